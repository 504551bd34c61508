"""The variance that a design effect compares with."""

import numpy as np

from dfweight.estimation.estimands import Estimand, counted_rows
from dfweight.support.arrays import Floats
from dfweight.tables.labels import MISSING


def simple_random_variance(estimand: Estimand, estimates: Floats, weights: Floats, without_replacement: bool) -> Floats:
    """The variance had each group's rows been a simple random sample (equation 14)."""
    counted = counted_rows(weights)
    used = (estimand.group != MISSING) & counted
    # Weights that are scaled to the sample's size do not tell the sampling fraction.
    counts_population = without_replacement and weights.sum() > 1.01 * np.count_nonzero(counted)
    rows, groups = estimand.rows_among(counted), len(estimand.groups)
    chosen = slice(None) if used.all() else np.flatnonzero(used)
    group, weights = estimand.group[chosen].astype(np.intp), weights[chosen]

    def sums(values: Floats) -> Floats:
        return values.sum(keepdims=True) if groups == 1 else np.bincount(group, values, groups).astype(float)

    size = sums(weights)
    with np.errstate(invalid="ignore", divide="ignore"):
        unsampled = 1 - counts_population * rows / size
        factor = np.where(unsampled > 1e-9, unsampled, np.nan) / (rows - 1)
        if estimand.levels:
            variance = np.repeat(factor, len(estimand.levels.names)) * estimates * (1 - estimates)
        else:
            y, *x = (values[chosen] for values in estimand.values)
            divisor = sums(weights * x[0]) if x else size
            fitted = (sums(weights * y) / divisor)[group]
            residuals = y - (fitted * x[0] if x else fitted)
            spread = sums(weights * residuals**2)
            spread[spread <= 1e-26 * sums(np.abs(weights) * y**2)] = 0
            variance = factor * spread * size / (1 if estimand.settings.total else divisor**2)
    return np.where((variance > 0) & np.isfinite(variance), variance, np.nan)
