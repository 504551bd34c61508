"""Trims by redoing the last calibration with the limits as bounds on the weights."""

from dataclasses import field, replace
from typing import Any

import numpy as np

from dfweight.errors import CalibrationError, DataError
from dfweight.support.arrays import Floats
from dfweight.support.phrases import figure
from dfweight.support.structs import struct
from dfweight.weighting.calibrating.calibrator import Calibrated
from dfweight.weighting.calibrating.diagnosis import explain_failure
from dfweight.weighting.calibrating.planner import add_solved
from dfweight.weighting.planning import Planning
from dfweight.weighting.steps.calibration import Calibrating
from dfweight.weighting.steps.trimming import Trimming


@struct
class Recalibrating(Calibrating):
    name = "trimming"

    trimming: Trimming = field(kw_only=True)  # which states the limits

    @property
    def untrimmed(self) -> Floats:
        return self.trimming.before

    def diagnose(self, failed: Calibrated, *, suggest: bool) -> CalibrationError:
        error = explain_failure(failed, suggest_bounds=False)
        if error.details["reason"] == "bounds":
            error.remedy = (self._nearest_limits() if suggest else "") or "Widen the limits, or use `keep: sum`."
        return error

    def _nearest_limits(self) -> str:
        """The same for every group, and tried out."""
        from dfweight.weighting.calibrating.widening import nearest_bounds

        calibrator, trimming = self.calibrated.calibrator, self.trimming
        least, most = calibrator.settings.weight_limits
        widest = max(float(trimming.lower.min()), least), min(float(trimming.upper.max()), most)
        plain = replace(self.calibrated, calibrator=replace(calibrator, trim_limits=None))
        limits = tuple(None if np.isinf(limit) else limit for limit in widest)
        found = nearest_bounds(plain.with_settings(weight_bounds=limits)) or {}
        if list(found) != ["weight_bounds"] or calibrator.settings.bounds_weights:
            return ""
        keys = zip(("min", "max"), found["weight_bounds"], strict=True)
        stated = " and ".join(f"`{key}: {figure(limit)}`" for key, limit in keys if limit is not None)
        return f"The nearest limits that work: {stated}."

    def facts(self) -> dict[str, Any]:
        return self.trimming.facts_of(self.calibrated.final)


def plan_recalibration(trimming: Trimming, planning: Planning) -> None:
    link = next(link for link in reversed(planning.chain.links) if isinstance(link.step, Calibrating))
    assert isinstance(link.step, Calibrating)
    last = link.step.calibrated
    lower, upper = trimming.limits_by_row
    if earlier := last.calibrator.trim_limits:
        lower, upper = np.maximum(lower, earlier[0]), np.minimum(upper, earlier[1])
    averaging = last.calibrator.averaging
    if averaging and any(len(averaging.differing(limits)) for limits in (lower, upper)):
        raise DataError(
            f"rows that share a weight within {averaging.column!r} fall into different groups of `by`.",
            remedy="Trim by columns that are the same within each such group.",
        )
    calibrated = Calibrated(replace(last.calibrator, trim_limits=(lower, upper)), last.base)
    add_solved(Recalibrating(calibrated, link.step.sources, link.start, trimming=trimming), planning)
