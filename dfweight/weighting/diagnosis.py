"""Says why no weights meet the controls, in the user's own labels."""

from dataclasses import replace

import numpy as np

from dfweight._arrays import Floats
from dfweight._phrases import count, figure, listing
from dfweight.calibration.distances import Linear
from dfweight.calibration.solver import solve
from dfweight.errors import CalibrationError
from dfweight.weighting.chain import Weights
from dfweight.weighting.constraints import Constraint, describe

_MOST_NAMED = 12


def met_or_explained(weights: Weights) -> Weights:
    if not weights.met:
        raise explain_failure(weights)
    return weights


def explain_failure(weights: Weights) -> CalibrationError:
    from dfweight.calibration.feasibility import find_conflict  # scipy.optimize is slow to import

    settings = weights.chain.settings
    conflict = find_conflict(weights.problem, weights.solution, settings.tolerance)
    if conflict is None:
        return _not_converged(weights)
    involved = [weights.chain.constraints.each[index] for index in conflict.constraints]
    if conflict.kind == "disagree":
        reason = "disagree"
        what, remedy = _disagreement(involved, conflict.coefficients)
    elif any(bound is not None for bound in settings.bounds):
        reason = "bounds"
        bounds = ", ".join("null" if bound is None else figure(bound) for bound in settings.bounds)
        what = f"no weights with g within the bounds [{bounds}] meet {_these(involved)}."
        remedy = "Widen `calibration.bounds`, merge thin categories, or check the targets."
    else:
        reason = "positive"
        what = f"no positive weights meet {_these(involved)}."
        remedy = "Check the targets against the sample, merge thin categories, or drop one of these controls."
    return CalibrationError(what, remedy=remedy, details={"reason": reason, "controls": describe(involved)})


def avoiding_negative_weights(weights: Weights) -> str:
    """What would meet the same controls without negative weights; tried out, not guessed."""
    from dfweight.calibration.feasibility import find_conflict

    settings = weights.chain.settings
    problem = replace(weights.problem, distance=Linear(), lower=np.maximum(weights.problem.lower, 0))
    solution = solve(problem, settings.tolerance, max(settings.max_iterations, 100))
    if solution.converged:
        upper = "null" if settings.bounds[1] is None else figure(settings.bounds[1])
        return (
            f"`bounds: [0, {upper}]` under `calibration` meets the same controls without them; "
            "`distance: raking` also keeps weights from being negative."
        )
    conflict = find_conflict(problem, solution, settings.tolerance)
    if conflict is None:
        return "Try `distance: raking`, or merge thin categories."
    involved = [weights.chain.constraints.each[index] for index in conflict.constraints]
    return f"Only negative weights can meet {_these(involved)}. Check those targets, or merge categories."


def _these(constraints: list[Constraint]) -> str:
    named = [f"{constraint.name} = {figure(constraint.target)}" for constraint in constraints]
    if len(named) == 1:
        return f"the control {named[0]}"
    controls = dict.fromkeys(constraint.control.name for constraint in constraints)
    summary = f" (all from {', '.join(controls)})" if len(named) > _MOST_NAMED else ""
    return f"these controls together: {listing(named, most=_MOST_NAMED)}{summary}"


def _disagreement(involved: list[Constraint], coefficients: Floats) -> tuple[str, str]:
    if len(involved) == 1:
        only = involved[0]
        return (
            f"{only.name} has the target {figure(only.target)}, but no sample unit with weight adds to it.",
            "Check the column, or merge the category with another.",
        )
    coefficients = (coefficients / coefficients[0]).round(9)
    if (coefficients > 0).all():
        coefficients[1:] *= -1
        sides = [[(involved[0], 1.0)], list(zip(involved[1:], coefficients[1:], strict=True))]
    else:
        pairs = list(zip(involved, coefficients, strict=True))
        sides = [[(constraint, sign * by) for constraint, by in pairs if sign * by > 0] for sign in (1, -1)]
    sums = [sum(by * constraint.target for constraint, by in side) for side in sides]
    digits = 10 if figure(sums[0]) != figure(sums[1]) else 15
    first, second = (
        f"{_expression(side)} comes to {figure(total, digits)}" for side, total in zip(sides, sums, strict=True)
    )
    return (
        f"the controls disagree: {first}, but {second}. In this sample both measure the same thing.",
        "Correct one of them, or drop one. Nothing is rescaled unasked.",
    )


def _expression(side: list[tuple[Constraint, float]]) -> str:
    """A sum of constraints, in which a control that is there in full goes by its own name."""
    by_control: dict[int, list[tuple[Constraint, float]]] = {}
    for constraint, by in side:
        by_control.setdefault(id(constraint.control), []).append((constraint, by))
    terms = []
    for members in by_control.values():
        control = members[0][0].control
        whole = np.isclose(sum(constraint.target for constraint, _ in members), sum(control.cells.values()))
        if whole and len(members) > 1 and len({by for _, by in members}) == 1:
            named = [(control.name, members[0][1])]
        else:
            named = [(constraint.name, by) for constraint, by in members]
        terms += [name if by == 1 else f"{by:.6g} × {name}" for name, by in named]
    return " + ".join(terms[:_MOST_NAMED]) + (" + …" if len(terms) > _MOST_NAMED else "")


def _not_converged(weights: Weights) -> CalibrationError:
    gaps = np.nan_to_num(np.abs(weights.problem.targets - weights.achieved) / weights.problem.scale, nan=1e300)
    worst = [weights.chain.constraints.each[index] for index in np.argsort(-gaps)[:3]]
    settings = weights.chain.settings
    return CalibrationError(
        f"calibration did not converge in {count(weights.solution.iterations, 'iteration')}, though no conflict "
        f"among the controls was found. The largest relative gap is {gaps.max():.3g}, on {worst[0].name}; the "
        f"tolerance is {settings.tolerance:g}.",
        remedy="Raise `calibration.max_iterations` or `calibration.tolerance`. If the targets lie at the very "
        "edge of what the bounds or the distance allow, widen the bounds.",
        details={"reason": "not converged", "controls": describe(worst)},
    )
