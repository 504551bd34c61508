"""Tells a problem with no solution from one that was not solved, and finds the constraints at fault."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, sparse

from dfweight._arrays import Floats, Ints
from dfweight.calibration.matrix import Matrix
from dfweight.calibration.patterns import find_patterns
from dfweight.calibration.problem import Problem
from dfweight.calibration.solver import Solution

_SMALLEST_MISS = 2e-9
_HIGHS = {"presolve": False, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True)
class Conflict:
    """Constraints that cannot be met together, though they can once any one of them is left out.

    `disagree`: no weights at all meet them; Σ coefficient·x is 0 for every row, but not for the targets.
    `out of reach`: no g within the distance's range and the bounds meets them.
    """

    kind: Literal["disagree", "out of reach"]
    constraints: Ints
    coefficients: Floats


def find_conflict(problem: Problem, solution: Solution, tolerance: float) -> Conflict | None:
    """Why the solver failed; None if the problem does have a solution."""
    if not problem.zeroed().any() and (conflict := _disagreement(problem, solution, tolerance)):
        return conflict
    everything = np.arange(len(problem.targets))
    proof = certificate(problem, everything)
    if proof is None:
        return None
    for constraint in np.argsort(np.abs(proof * problem.scale)):
        if proof[constraint]:
            others = np.flatnonzero((proof != 0) & (everything != constraint))
            if (smaller := certificate(problem, others)) is not None:
                proof = smaller
    return Conflict("out of reach", np.flatnonzero(proof), proof[proof != 0])


def _disagreement(problem: Problem, solution: Solution, tolerance: float) -> Conflict | None:
    null = solution.rank.null
    miss = np.abs(null.T @ solution.gap)
    allowed = np.abs(null.T) @ (tolerance * problem.scale / 2 + 1e-9 * np.abs(solution.gap))
    broken = null[:, miss > allowed]
    if broken.size == 0:
        return None
    shortest = broken[:, np.argmin(np.count_nonzero(broken, axis=0))]
    return Conflict("disagree", np.flatnonzero(shortest), shortest[shortest != 0])


def certificate(problem: Problem, constraints: Ints) -> Floats | None:
    """A proof that the constraints cannot be met, or None if they can.

    The proof is a vector y such that y·targets is more than Σ d·g·(x·y) can be for any g in reach. It is the
    dual solution of the linear program that makes the largest scaled gap as small as possible.
    """
    size = len(constraints)
    if size == 0:
        return None
    live = np.flatnonzero(problem.d > 0)
    x = problem.x.take(live).keep(constraints).explicit()
    x.sort_indices()
    patterns = find_patterns(Matrix(x, sparse.eye_array(size, format="csr")))
    d = problem.d[live]
    unit = problem.level * d.sum() / patterns.x.rows  # so that the variables are near 1
    sides = np.column_stack([np.broadcast_to(side, len(problem.d))[live] for side in problem.reach])
    limits = patterns.collapse(d[:, None] * sides) / unit
    scale = problem.scale[constraints]
    totals = sparse.diags_array(unit / scale) @ patterns.x.z.T
    identity, nothing = sparse.eye_array(size), sparse.csr_array((size, patterns.x.rows))
    ones = np.ones((size, 1))
    result = optimize.linprog(  # variables: the patterns' weights, the gaps, the largest gap
        np.append(np.zeros(patterns.x.rows + size), 1),
        A_ub=sparse.block_array([[nothing, identity, -ones], [nothing, -identity, -ones]]),
        b_ub=np.zeros(2 * size),
        A_eq=sparse.hstack([totals, identity, 0 * ones]),
        b_eq=problem.targets[constraints] / scale,
        bounds=np.vstack([limits, np.tile([-np.inf, np.inf], (size + 1, 1))]),
        method="highs-ds",
        options=_HIGHS,
    )
    if not result.success or result.fun < _SMALLEST_MISS:
        return None
    dual = result.eqlin.marginals
    proof = np.zeros(len(problem.targets))
    proof[constraints] = np.where(np.abs(dual) > 1e-11, dual, 0) / scale
    return proof
