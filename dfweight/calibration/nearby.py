"""Solves a block of problems that lie near a solved one, as matrix products.

Each starts at the known solution and steps with the known Hessian, which has a rank-one correction when the
problem lacks one row. A problem that does not settle this way is left for the full solver.
"""

from dataclasses import dataclass, replace

import numpy as np

from dfweight._arrays import Floats, Ints, Mask
from dfweight.calibration.curvature import Curvature
from dfweight.calibration.problem import Problem
from dfweight.calibration.solver import Solution, hessian_weights

_MOST_STEPS = 40
_SLOWEST_PROGRESS = 0.8


@dataclass(frozen=True)
class Settled:
    g: Floats  # rows by problems
    gap: Floats  # constraints by problems
    solved: Mask


class Nearby:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem = problem
        self.solution = solution
        self.weights = hessian_weights(problem, solution.g, damping=1e-10) * solution.free
        self.curvature = Curvature(problem.x.gram(self.weights), solution.rank.basis)

    def solve(
        self,
        d: Floats,
        targets: Floats,
        bounds: tuple[Floats, Floats],
        tolerance: float,
        removed: tuple[Ints, Floats] | None = None,
    ) -> Settled:
        """Solve for each column of `d`. `removed` gives a row of X for each, and the share of it that is gone.

        Constraints with slack are taken to bind as in the known solution, which is verified at the end.
        """
        problem, solution = self.problem, self.solution
        bounded = replace(problem, lower=bounds[0], upper=bounds[1])
        held = np.flatnonzero(~solution.free)
        slack = (problem.tolerances * np.abs(targets.T)).T
        side = np.sign(solution.multipliers)[:, None]
        targets = targets - side * slack
        correct = self._rank_one(*removed) if removed else None
        multipliers = np.zeros((len(targets), d.shape[1]))
        g = np.broadcast_to(solution.g[:, None], d.shape)
        if bounds[0].ndim:
            g = np.clip(g, *bounds)
        previous = np.full(d.shape[1], np.inf)
        hopeful = np.ones(d.shape[1], dtype=bool)
        with np.errstate(all="ignore"):  # a problem that diverges is handed on
            for steps in range(_MOST_STEPS + 1):
                gap = targets - problem.x.totals(d * g)
                closable = solution.rank.consistent(gap)
                error = problem.error(closable)
                hopeful &= (error <= tolerance) | (error < _SLOWEST_PROGRESS * previous)
                moving = hopeful & (error > tolerance)
                if not moving.any() or steps == _MOST_STEPS:
                    break
                previous = error
                step = self.curvature.solve(np.where(moving, closable, 0))
                if correct is not None:
                    step += correct[1] * np.einsum("ij,ij->j", correct[0], step)
                multipliers += step
                z = problem.x.times(multipliers)
                if problem.q.ndim:
                    z *= problem.q[:, None]
                z += solution.z[:, None]
                g = bounded.g(z)
                g[held] = solution.g[held, None]
        solved = hopeful & (error <= tolerance)
        if bounds[0].ndim:
            solved &= (np.less_equal(*bounded.reach) | (d == 0)).all(axis=0)
        if slack.any():
            as_assumed = np.where(
                side == 0,
                (np.abs(gap) <= slack) | (slack == 0),
                side * (solution.multipliers[:, None] + multipliers) >= 0,
            )
            solved &= as_assumed.all(axis=0)
        return Settled(np.require(g, requirements=["W", "C"]), closable, solved)

    def _rank_one(self, rows: Ints, shares: Floats) -> tuple[Floats, Floats]:
        """x and u such that (H − c·xx′)⁻¹ = H⁻¹ + u·x′H⁻¹, by the Sherman-Morrison formula."""
        x = self.problem.x.take(rows).explicit().toarray().T
        direction = self.curvature.solve(x)
        lost = self.weights[rows] * shares
        remaining = 1 - lost * np.einsum("ij,ij->j", x, direction)
        return x, direction * np.where(remaining > 1e-6, lost / np.maximum(remaining, 1e-6), 0)
