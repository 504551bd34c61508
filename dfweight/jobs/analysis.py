"""The work that the commands share: read and check everything, weight, estimate."""

from dataclasses import asdict, dataclass

import numpy as np

from dfweight._phrases import SHOWN, count, listing
from dfweight.config.loading import Config
from dfweight.findings import Findings
from dfweight.inference.estimands import Estimand, read_estimands
from dfweight.inference.results import EstimateRow, estimate_rows, warn_of_blanks
from dfweight.inference.statistics import as_statistics
from dfweight.inference.variance import find_variances
from dfweight.jobs.run import Run
from dfweight.report.checks import apply_checks
from dfweight.report.diagnostics import weighting_record
from dfweight.report.record import Record, plain
from dfweight.sample.loading import load_sample
from dfweight.sample.records import Records
from dfweight.weighting.chain import Chain, Weights
from dfweight.weighting.diagnosis import avoiding_negative_weights, explain_failure
from dfweight.weighting.planning import plan_chain

_PRACTICALLY_ZERO = 1e-6


@dataclass(frozen=True)
class Survey:
    config: Config
    records: Records
    chain: Chain
    estimands: list[Estimand]


@dataclass(frozen=True)
class Analysis:
    weights: Weights
    estimates: list[EstimateRow]
    record: Record


def read_survey(config: Config, run: Run) -> Survey:
    """Read all inputs. The faults found wait in `run.findings`."""
    settings, findings = config.settings, run.findings
    files = [frame.file for frame in settings.frames.values()] + [control.file for control in settings.controls]
    run.inputs.refuse_unused([*settings.frames, *filter(None, files)])
    sample, records = load_sample(settings, run.inputs, findings)
    chain = plan_chain(config, sample, records, run.inputs, findings)
    estimands = read_estimands(config, records, chain.base_weights(np.ones((1, 1)))[:, 0] > 0, findings)
    if settings.estimates:
        with findings.attempt():
            sample.design.require_variance()
    return Survey(config, records, chain, estimands)


def weigh(survey: Survey, findings: Findings) -> Weights:
    findings.stop_if_failed()
    weights = survey.chain.run()
    if not weights.met:
        raise explain_failure(weights)
    _warn_of_odd_weights(weights, survey.records, findings)
    return weights


def analyse(survey: Survey, run: Run) -> Analysis:
    settings, findings = survey.config.settings, run.findings
    weights = weigh(survey, findings)
    record = run.heading() | weighting_record(weights, settings, survey.records)
    rows: list[EstimateRow] = []
    facts = None
    if survey.estimands:
        statistics = as_statistics(survey.estimands, weights.final)
        variances = find_variances(weights, statistics, settings.variance, survey.records, findings, run.jobs)
        design = weights.chain.sample.design
        rows = estimate_rows(survey.estimands, statistics, variances, design, settings.variance.level)
        warn_of_blanks(rows, findings)
        facts = variances.facts | {"df": variances.df, "level": settings.variance.level}
    record = plain(record | {"variance": facts, "estimates": [{"name": row.name} | asdict(row) for row in rows]})
    record["checks"] = plain(apply_checks(settings.checks, record, findings))
    findings.stop_if_failed()
    record |= {"warnings": findings.warnings, "outputs": []}
    return Analysis(weights, rows, record)


def _warn_of_odd_weights(weights: Weights, records: Records, findings: Findings) -> None:
    if len(negative := np.flatnonzero(weights.final < 0)):
        findings.warn(
            f"{count(len(negative), 'weight is', 'weights are')} negative: "
            f"{listing(records.name_rows(negative[:SHOWN]), len(negative))}. {avoiding_negative_weights(weights)}"
        )
    vanishing = weights.active & (np.abs(weights.g) < _PRACTICALLY_ZERO * weights.problem.level)
    if len(rows := np.flatnonzero(vanishing)):
        findings.warn(
            f"Calibration leaves {count(len(rows), 'row')} with a weight of zero, or practically zero: "
            f"{listing(records.name_rows(rows[:SHOWN]), len(rows))}. If those rows should count, look for a "
            "target of 0 or set a positive lower bound."
        )
