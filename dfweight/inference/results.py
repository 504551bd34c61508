"""The rows of `estimates.csv`."""

import math
from dataclasses import dataclass

import numpy as np

from dfweight._arrays import Floats
from dfweight._phrases import count, listing
from dfweight.findings import Findings
from dfweight.inference.estimands import JOINER, Estimand
from dfweight.inference.intervals import critical_value, interval, simple_random_variance
from dfweight.inference.statistics import Statistics
from dfweight.inference.variance import Variances
from dfweight.sample.design import Design
from dfweight.tables.labels import MISSING

_ROUNDING = 1e-11  # a standard error this small beside the terms of its total is zero


@dataclass(frozen=True)
class EstimateRow:
    """A number that does not exist is NaN."""

    statistic: str
    variable: str
    level: str
    by: str
    group: str
    estimate: float
    se: float
    cv: float
    ci_low: float
    ci_high: float
    df: int
    deff: float
    n: int
    n_missing: int
    method: str
    where: str

    @property
    def name(self) -> str:
        name = f"{self.statistic} of {self.variable}" + (f" = {self.level}" if self.level else "")
        conditions = [f"{self.by} = {self.group}"] if self.by else []
        conditions += [self.where] if self.where else []
        return name + (f" [{'; '.join(conditions)}]" if conditions else "")


def standard_errors(statistics: Statistics, variances: Floats, design: Design) -> Floats:
    errors = np.sqrt(variances)
    errors[errors <= _ROUNDING * statistics.magnitudes[statistics.numerator] / np.abs(statistics.divisors)] = 0
    if statistics.is_ratio.any():
        # Within one PSU a ratio shows no spread, which says nothing about its sampling error.
        errors[statistics.is_ratio & design.rests_on_one_psu(statistics.values)[statistics.denominator]] = np.nan
    return errors


def estimate_rows(
    estimands: list[Estimand], statistics: Statistics, variances: Variances, design: Design, level: float
) -> list[EstimateRow]:
    all_errors = standard_errors(statistics, variances.values, design)
    critical = critical_value(level, variances.df)
    rows: list[EstimateRow] = []
    for estimand in estimands:
        levels = estimand.levels.names if estimand.levels else [""]
        part = slice(len(rows), len(rows) + len(estimand.groups) * len(levels))
        sizes = np.bincount(estimand.group[estimand.group != MISSING], minlength=len(estimand.groups))
        estimates = np.where(np.repeat(sizes, len(levels)) > 0, statistics.estimates[part], np.nan)
        errors = np.where(np.isnan(estimates), np.nan, all_errors[part])
        low, high = interval(estimand, estimates, errors, critical)
        deff = errors**2 / simple_random_variance(estimand, estimates, statistics.weights)
        for index, (estimate, error) in enumerate(zip(estimates.tolist(), errors.tolist(), strict=True)):
            group, position = divmod(index, len(levels))
            rows.append(
                EstimateRow(
                    statistic=estimand.settings.statistic,
                    variable=estimand.variable,
                    level=levels[position],
                    by=JOINER.join(estimand.settings.by),
                    group=estimand.groups[group],
                    estimate=estimate,
                    se=error,
                    cv=error / abs(estimate) if estimate else math.nan,
                    ci_low=float(low[index]),
                    ci_high=float(high[index]),
                    df=variances.df,
                    deff=float(deff[index]),
                    n=int(sizes[group]),
                    n_missing=int(estimand.missing[group]),
                    method=variances.facts["method"],
                    where=estimand.where,
                )
            )
    return rows


def warn_of_blanks(rows: list[EstimateRow], findings: Findings) -> None:
    if undefined := [row.name for row in rows if math.isnan(row.estimate)]:
        findings.warn(
            f"{count(len(undefined), 'estimate is', 'estimates are')} blank, having no rows or a denominator "
            f"of 0: {listing(undefined)}."
        )
    if unsure := [row.name for row in rows if math.isnan(row.se) and not math.isnan(row.estimate)]:
        findings.warn(
            f"{count(len(unsure), 'standard error is', 'standard errors are')} blank, because the estimate "
            f"rests on too few PSUs: {listing(unsure)}. Merge these groups with others."
        )
