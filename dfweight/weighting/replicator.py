"""Reruns the chain on replicates, by the quickest route that gives the same answer as refitting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfweight._arrays import Floats, Ints, Mask, Sparse
from dfweight.calibration.delete_one import DeleteOne
from dfweight.calibration.distances import Linear
from dfweight.calibration.nearby import Nearby
from dfweight.weighting.chain import Weights
from dfweight.weighting.steps import Rescale

# A replicate's totals are finished by adding β′·gap (equation 12), so the error left is of second order.
TOTALS_TOLERANCE = 1e-8
# Exported weights get no such finish, and a delete-one replicate differs from the full sample by only 1/n.
WEIGHTS_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Replicates:
    weights: Floats  # rows by replicates
    gap: Floats  # constraints by replicates
    failed: Mask


class Replicator:
    """Finds how the totals of the columns of `values` (rows by variables) differ in each replicate."""

    def __init__(self, full: Weights, values: Sparse) -> None:
        self.full = full
        self.chain = full.chain
        self.values = values

    @property
    def has_closed_form(self) -> bool:
        problem = self.full.problem
        linear = isinstance(problem.distance, Linear) or len(problem.targets) == 0
        return linear and not problem.truncated and all(isinstance(step, Rescale) for step in self.chain.steps)

    def closed_form_changes(self, stratum: Ints, scale: float, deleted: Ints) -> tuple[Floats, Mask]:
        return self._delete_one.changes(stratum, scale, deleted)

    def changes(self, replicates: Replicates) -> Floats:
        """Variables by replicates; NaN for a replicate that cannot be calibrated."""
        changes: Floats = self.values.T @ replicates.weights + self._beta.T @ replicates.gap
        changes -= self._full_totals[:, None]
        changes[:, replicates.failed] = np.nan
        return changes

    def replicates(self, multipliers: Floats, tolerance: float, deleted: Ints | None = None) -> Replicates:
        """Weight each column of `multipliers`. `deleted` names the one row that each lacks, if so."""
        patterns = self.chain.patterns
        base = self.chain.base_weights(multipliers)
        removed = None
        if deleted is not None:
            pattern = patterns.of_rows(deleted)
            removed = pattern, self.full.base[deleted] / np.maximum(self.full.problem.d[pattern], 1e-300)
        settled = self._nearby.solve(patterns.collapse(base), tolerance, removed)
        settled.g[:, ~settled.solved] = 0
        weights = np.multiply(base, patterns.expand(settled.g), out=base)
        failed = np.zeros(len(settled.solved), dtype=bool)
        for index in np.flatnonzero(~settled.solved):
            refit = self.refit(multipliers[:, index])
            failed[index] = not refit.met
            weights[:, index] = 0 if failed[index] else refit.final
            settled.gap[:, index] = 0 if failed[index] else refit.solution.gap
        return Replicates(weights, self.full.solution.rank.consistent(settled.gap), failed)

    def refit(self, multipliers: Floats) -> Weights:
        warm = self.chain.run(multipliers, self.full.solution)
        return warm if warm.met else self.chain.run(multipliers)

    @cached_property
    def _nearby(self) -> Nearby:
        return Nearby(self.full.problem, self.full.solution)

    @cached_property
    def _beta(self) -> Floats:
        """How the totals move with the targets, at the full-sample solution."""
        per_weight = self._nearby.weights / np.maximum(self.full.problem.d, 1e-300)
        weights = self.full.base * self.chain.patterns.expand(per_weight)
        return self._nearby.curvature.solve(self.chain.constraints.x.cross(weights, self.values))

    @cached_property
    def _full_totals(self) -> Floats:
        solution = self.full.solution
        totals: Floats = self.values.T @ self.full.final + self._beta.T @ solution.rank.consistent(solution.gap)
        return totals

    @cached_property
    def _delete_one(self) -> DeleteOne:
        full = self.full
        return DeleteOne(self.chain.constraints.x, full.base, full.g, self.values, full.solution.rank.basis)
