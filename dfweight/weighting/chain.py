"""The weighting chain: design weights, steps to base weights, calibration. Replicates rerun the same chain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfweight._arrays import Floats, Mask
from dfweight.calibration.distances import named_distance
from dfweight.calibration.patterns import Patterns, find_patterns
from dfweight.calibration.problem import Problem
from dfweight.calibration.solver import Solution, solve
from dfweight.config.calibration import Calibration
from dfweight.sample.sample import Sample
from dfweight.weighting.combining import OVERLAP
from dfweight.weighting.constraints import Constraints
from dfweight.weighting.steps import Step


@dataclass(frozen=True)
class Chain:
    sample: Sample
    steps: tuple[Step, ...]
    constraints: Constraints
    settings: Calibration
    active: Mask  # the rows that carry weight; the others were screened out
    shares: Floats | None = None  # Hartley's, by domain and frame

    @property
    def eta(self) -> float | None:
        return float(self.shares[OVERLAP, 0]) if self.shares is not None and self.shares.shape[1] == 2 else None

    @cached_property
    def stages(self) -> list[Floats]:
        """The full sample's design weights, and its weights after each step."""
        stages = [self.sample.design_weights]
        for step in self.steps:
            stages.append(step.apply(stages[-1][:, None])[:, 0])
        return stages

    def to_design_weights(self, values: Floats) -> Floats:
        """Weighted values whose design variance is, to first order, that of Σ base weight·value."""
        for step, before in zip(reversed(self.steps), reversed(self.stages[:-1]), strict=True):
            values = step.pull_back(before, values)
        return values * self.sample.design_weights[:, None]

    @cached_property
    def patterns(self) -> Patterns:
        return find_patterns(self.constraints.x)

    def base_weights(self, multipliers: Floats) -> Floats:
        """The base weights when the design weights are multiplied by each column of `multipliers`."""
        weights: Floats = self.sample.design_weights[:, None] * multipliers
        for step in self.steps:
            weights = step.apply(weights)
        return weights

    def problem(self, base_weights: Floats) -> Problem:
        lower, upper = self.settings.limits
        return Problem(
            self.patterns.x,
            self.patterns.collapse(base_weights),
            self.constraints.targets,
            named_distance(self.settings.distance, lower, upper),
            np.array(lower),
            np.array(upper),
        )

    def run(self, multipliers: Floats | None = None, start: Solution | None = None) -> "Weights":
        """Weight the full sample, or one replicate. The caller must look at `Weights.met`."""
        base = self.stages[-1] if multipliers is None else self.base_weights(multipliers[:, None])[:, 0]
        problem = self.problem(base)
        solution = solve(problem, self.settings.tolerance, self.settings.max_iterations, start)
        g = np.where(base > 0, self.patterns.expand(solution.g), 1.0)
        return Weights(self, base, g, base * g, problem, solution)


@dataclass(frozen=True)
class Weights:
    chain: Chain
    base: Floats
    g: Floats
    final: Floats
    problem: Problem
    solution: Solution

    @property
    def active(self) -> Mask:
        """The rows with a base weight, which in a replicate are fewer than those of the chain."""
        return self.base > 0

    @cached_property
    def achieved(self) -> Floats:
        """The controls, recomputed from the final weights and the rows' own values."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self.chain.constraints.x.exact_totals(self.final)

    @property
    def max_error(self) -> float:
        return float(self.problem.error(self.problem.targets - self.achieved))

    @property
    def met(self) -> bool:
        """Whether the final weights meet every control and bound, whatever the solver believes."""
        lower, upper = self.chain.settings.limits
        g = self.g[self.active]
        return self.max_error <= self.chain.settings.tolerance and bool(((g >= lower) & (g <= upper)).all())
