"""The facts about a set of weights. No respondent's data goes in, beyond row numbers and ids."""

import numpy as np

from dfweight._arrays import Floats, Mask
from dfweight.config.settings import Settings
from dfweight.report.record import Record
from dfweight.sample.records import Records
from dfweight.weighting.chain import Weights

MOST_ROWS_LISTED = 200


def weighting_record(weights: Weights, settings: Settings, records: Records) -> Record:
    chain, solution = weights.chain, weights.solution
    negative = np.flatnonzero(weights.final < 0)[:MOST_ROWS_LISTED]
    return {
        "method": settings.method,
        "eta": chain.eta,
        "eta_rule": settings.eta_rule,
        "frames": _frames(weights, records),
        "domains": _domains(weights),
        "calibration": {
            "distance": settings.calibration.distance,
            "bounds": settings.calibration.bounds,
            "tightest_bounds": None,
            "converged": weights.met,
            "iterations": solution.iterations,
            "max_error": weights.max_error,
            "tolerance": settings.calibration.tolerance,
            "constraints": len(chain.constraints.each),
            "independent_constraints": len(solution.rank.basis),
            "trace": solution.trace,
        },
        "weights": _summary(weights, weights.active)
        | {
            "rows": len(weights.final),
            "negative_rows": [
                {"row": row + 1, "source": name}
                for row, name in zip(negative, records.name_rows(negative), strict=True)
            ],
        },
        "controls": _controls(weights),
    }


def spread(values: Floats) -> Record:
    if len(values) == 0:
        return {"n": 0, "sum": 0.0} | dict.fromkeys(("min", "max", "kish_deff", "effective_n"))
    total, squares = float(values.sum()), float(values @ values)
    return {
        "n": len(values),
        "sum": total,
        "min": values.min(),
        "max": values.max(),
        "kish_deff": len(values) * squares / total**2 if total else None,
        "effective_n": total**2 / squares if squares else None,
    }


def _summary(weights: Weights, rows: Mask) -> Record:
    final, g = weights.final[rows], weights.g[rows]
    return spread(final) | {
        "negative": np.count_nonzero(final < 0),
        "base_sum": weights.base[rows].sum(),
        "min_g": g.min() if len(g) else None,
        "max_g": g.max() if len(g) else None,
    }


def _frames(weights: Weights, records: Records) -> list[Record]:
    sample = weights.chain.sample
    return [
        {
            "name": frame.name,
            "rows": len(frame.table),
            "strata": np.count_nonzero(sample.design.frame == index),
            "psus": sample.design.sizes[sample.design.frame == index].sum(),
            "size": frame.settings.size,
            "design_sum": sample.design_weights[frame.rows].sum(),
            "weights": _summary(weights, weights.active & (sample.frame == index)),
        }
        for index, frame in enumerate(records.frames)
    ]


def _domains(weights: Weights) -> list[Record]:
    sample, shares = weights.chain.sample, weights.chain.shares
    return [
        {
            "domain": sample.domain_name(domain),
            "frame": sample.frame_names[frame],
            "rows": np.count_nonzero(rows),
            "share": None if shares is None else shares[domain, frame],
            "design_sum": sample.design_weights[rows].sum(),
            "weights": _summary(weights, rows & weights.active),
        }
        for domain in sample.domains
        for frame in sample.frames_of(domain)
        if (rows := sample.drawn(frame, domain)).any()
    ]


def _controls(weights: Weights) -> list[Record]:
    problem = weights.problem
    before = problem.x.totals(problem.d)
    return [
        {
            "name": constraint.name,
            "control": constraint.control.name,
            "target": problem.targets[index],
            "before": before[index],
            "after": weights.achieved[index],
            "gap_before": (before[index] - problem.targets[index]) / problem.scale[index],
            "gap_after": (weights.achieved[index] - problem.targets[index]) / problem.scale[index],
            "sample_count": constraint.sample_count,
        }
        for index, constraint in enumerate(weights.chain.constraints.each)
    ]
