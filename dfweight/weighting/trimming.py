"""Caps the base weights, and spreads what is cut off over the others in proportion."""

from dataclasses import dataclass

import numpy as np

from dfweight._arrays import Floats
from dfweight._phrases import figure
from dfweight.config.calibration import Trim
from dfweight.errors import DataError
from dfweight.weighting.steps import Step

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Trimming(Step):
    """Replicates hold the cap. It applies to each copy of a unit, so a unit drawn twice may weigh twice the cap."""

    name = "trimming"
    cap: float

    def apply(self, weights: Floats, copies: Floats) -> Floats:
        caps = np.broadcast_to(self.cap * copies, weights.shape)
        total = weights.sum(axis=0)
        capped = weights > caps
        while True:
            room, rest = total - (caps * capped).sum(axis=0), (weights * ~capped).sum(axis=0)
            trimmed = np.where(capped, caps, weights * np.divide(room, rest, out=np.zeros_like(room), where=rest > 0))
            if not (over := trimmed > caps).any():
                return np.where((rest > 0) | (room <= _ROUNDING * total), trimmed, np.nan)
            capped |= over

    def pull_back(self, weights: Floats, values: Floats) -> Floats:
        after = self.apply(weights[:, None], np.ones((1, 1)))[:, 0]
        receiving = np.where(after < self.cap, after, 0)
        mean = receiving @ values / (receiving.sum() or 1)
        kept = np.divide(after, weights, out=np.zeros_like(after), where=weights > 0)[:, None]
        pulled: Floats = kept * values + (1 - kept) * mean
        return pulled

    def failure(self, weights: Floats) -> str:
        return f"its base weights cannot keep their sum under the `trim` cap of {figure(self.cap, 6)}."


def trimming_step(settings: Trim, weights: Floats) -> Trimming:
    positive = weights[weights > 0]
    if settings.max is not None:
        cap = settings.max
    elif settings.quantile is not None:
        cap = float(np.quantile(positive, settings.quantile))
    else:
        assert settings.iqr is not None
        low, median, high = np.quantile(positive, [0.25, 0.5, 0.75])
        cap = float(median + settings.iqr * (high - low))
    if cap < positive.mean() * (1 - _ROUNDING):
        raise DataError(
            f"`calibration.trim` caps the base weights at {figure(cap, 6)}, below their mean of "
            f"{figure(positive.mean(), 6)}, so their sum cannot be kept.",
            remedy="Raise the cap.",
        )
    return Trimming(cap)
