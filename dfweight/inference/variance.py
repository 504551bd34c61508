"""Variances of the statistics by the method that the config asks for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dfweight._arrays import Floats
from dfweight._parallel import ordered_map
from dfweight._phrases import count, listing
from dfweight.config.estimates import Variance
from dfweight.errors import CalibrationError
from dfweight.findings import Findings
from dfweight.inference.jackknife import Jackknife
from dfweight.inference.replication import Engine, combine, until_failure
from dfweight.inference.statistics import Statistics
from dfweight.sample.records import Records
from dfweight.weighting.chain import Weights
from dfweight.weighting.diagnosis import explain_failure


@dataclass(frozen=True)
class Variances:
    values: Floats
    df: int
    facts: dict[str, Any]  # for the diagnostics


def find_variances(
    weights: Weights,
    statistics: Statistics,
    settings: Variance,
    records: Records,
    findings: Findings,
    jobs: int,
) -> Variances:
    scheme = Jackknife(weights.chain.sample.design, settings.center)
    engine = Engine(weights, statistics, scheme)
    sums = ordered_map(engine.sums, engine.blocks(), jobs)
    strict = settings.failed_replicates == "fail"
    result = combine(until_failure(sums) if strict else sums, len(statistics.numerator))
    if result.failed and (strict or len(result.failed) == len(scheme)):
        raise _replicate_error(engine, result.failed[0], records, strict)
    if result.failed:
        findings.warn(
            f"{count(len(result.failed), 'replicate')} of {len(scheme):,} could not be calibrated and "
            f"dropped out (number {listing([str(index + 1) for index in result.failed])}), so standard "
            "errors may be too small. Merge thin categories, or widen the bounds."
        )
    facts = {"method": settings.method, "replicates": len(scheme), "failed_replicates": len(result.failed)}
    return Variances(
        np.where(result.kept + len(result.failed) < len(scheme), np.nan, result.variances), scheme.df, facts
    )


def _replicate_error(engine: Engine, replicate: int, records: Records, strict: bool) -> CalibrationError:
    multipliers = engine.scheme.multipliers(range(replicate, replicate + 1))[:, 0]
    cause = explain_failure(engine.replicator.refit(multipliers))
    escape = " `variance.failed_replicates: drop` leaves such replicates out." if strict else " All replicates fail."
    return CalibrationError(
        f"{engine.scheme.describe(replicate, records)} cannot be calibrated: {cause.what}",
        remedy=cause.remedy + escape,
        details=cause.details | {"replicate": replicate + 1},
    )
