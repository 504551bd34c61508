"""Solves a block of problems that lie near a solved one, as matrix products.

Each starts at the known solution and steps with the known Hessian, which has a rank-one correction when the
problem lacks one row. A problem that does not settle this way is left for the full solver.
"""

from dataclasses import dataclass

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

    def solve(self, d: Floats, tolerance: float, removed: tuple[Ints, Floats] | None = None) -> Settled:
        """Solve for each column of `d`. `removed` gives a row of X for each, and the share of it that is gone."""
        problem, solution = self.problem, self.solution
        held = np.flatnonzero(~solution.free)
        targets = problem.targets[:, None]
        correct = self._rank_one(*removed) if removed else None
        multipliers = np.zeros((len(targets), d.shape[1]))
        g = np.broadcast_to(solution.g[:, None], d.shape)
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
                z += solution.z[:, None]
                g = problem.g(z)
                g[held] = solution.g[held, None]
        return Settled(np.require(g, requirements=["W", "C"]), gap, hopeful & (error <= tolerance))

    def _rank_one(self, rows: Ints, shares: Floats) -> tuple[Floats, Floats]:
        """x and u such that (H − c·xx′)⁻¹ = H⁻¹ + u·x′H⁻¹, by the Sherman-Morrison formula."""
        x = self.problem.x.take(rows).explicit().toarray().T
        direction = self.curvature.solve(x)
        lost = self.weights[rows] * shares
        remaining = 1 - lost * np.einsum("ij,ij->j", x, direction)
        return x, direction * np.where(remaining > 1e-6, lost / np.maximum(remaining, 1e-6), 0)
