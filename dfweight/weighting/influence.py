"""How calibrated totals respond, to first order, to the design weights and to the targets (equations 16, 20)."""

from functools import cached_property

import numpy as np
from scipy import linalg

from dfweight._arrays import Floats, Sparse
from dfweight.calibration.curvature import Curvature
from dfweight.weighting.chain import Weights

_FIXED = 1e-3  # a smaller part of a target's error that clashes with the other controls is rounding


class Influence:
    """The regression of the columns of `values` on X, fitted with the base weights."""

    def __init__(self, weights: Weights, values: Sparse) -> None:
        self.weights = weights
        chain, problem, solution = weights.chain, weights.problem, weights.solution
        self._free = chain.patterns.expand(solution.free.astype(float))
        curvature = Curvature(problem.x.gram(problem.d * solution.free), solution.rank.basis)
        self.beta = curvature.solve(chain.constraints.x.cross(weights.base * self._free, values))

    def of_rows(self, values: Floats, beta: Floats, calibrated: bool) -> Floats:
        """Each row's weighted residual, carried back through every step to the design weight."""
        chain = self.weights.chain
        residuals = (values - chain.constraints.x.times(beta)) * (self.weights.g if calibrated else self._free)[:, None]
        return chain.to_design_weights(residuals)

    def target_variance(self, beta: Floats) -> Floats:
        """β′Σβ, with Σ conditional on the targets agreeing with each other."""
        effects = self.weights.chain.constraints.errors.T @ beta
        effects -= self.fixed_directions @ (self.fixed_directions.T @ effects)
        variance: Floats = (effects**2).sum(axis=0)
        return variance

    @cached_property
    def fixed_directions(self) -> Floats:
        """A basis of the targets' errors that redundant controls rule out."""
        errors, null = self.weights.chain.constraints.errors, self.weights.solution.rank.null
        clashes = errors.T @ null
        sizes = np.linalg.norm(abs(errors).T @ np.abs(null), axis=0)
        clashes = clashes[:, np.linalg.norm(clashes, axis=0) > _FIXED * sizes]
        basis: Floats = linalg.orth(clashes / np.linalg.norm(clashes, axis=0), rcond=1e-9) if clashes.size else clashes
        return basis
