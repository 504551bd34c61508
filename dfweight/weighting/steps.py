"""The steps that lead from design weights to base weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dfweight._arrays import Floats, Ints, Sparse, summing_matrix


class Step(ABC):
    name: str

    @abstractmethod
    def apply(self, weights: Floats) -> Floats:
        """The weights after the step. Each column is the full sample or one replicate."""

    @abstractmethod
    def pull_back(self, weights: Floats, values: Floats) -> Floats:
        """The derivative of Σ after·value by each weight before the step, for each column of `values`."""


@dataclass(frozen=True)
class Rescale(Step):
    """Multiplies each row's weight by a factor that is the same in every replicate."""

    name: str
    factors: Floats

    def apply(self, weights: Floats) -> Floats:
        return weights * self.factors[:, None]

    def pull_back(self, weights: Floats, values: Floats) -> Floats:
        return values * self.factors[:, None]


@dataclass(frozen=True)
class Redistribute(Step):
    """Moves weight between kinds of rows within classes, by factors that depend on the kinds' sums of weights."""

    kinds: ClassVar[int]
    cell: Ints  # of each row: kind × classes + class
    classes: int

    @abstractmethod
    def factors(self, sums: NDArray[Any]) -> NDArray[Any]:
        """Kinds by classes by replicates, like `sums`. It must accept complex numbers."""

    @cached_property
    def _summing(self) -> Sparse:
        return summing_matrix(self.cell, self.kinds * self.classes)

    def sums(self, weights: Floats) -> Floats:
        sums: Floats = self._summing @ weights
        return sums.reshape(self.kinds, self.classes, -1)

    def _by_row(self, by_cell: Floats) -> Floats:
        return by_cell.reshape(self.kinds * self.classes, -1).take(self.cell, axis=0)

    def apply(self, weights: Floats) -> Floats:
        return weights * self._by_row(self.factors(self.sums(weights)))

    def pull_back(self, weights: Floats, values: Floats) -> Floats:
        sums, totals = self.sums(weights[:, None]), self.sums(weights[:, None] * values)
        # An imaginary step gives the factors' derivatives exactly, with no difference to lose digits in.
        step = 1e-20 * weights.mean()
        slopes = self.factors(sums + 1j * step * np.eye(self.kinds)[:, None, :]).imag / step
        indirect = np.einsum("kcj,kcv->jcv", slopes, totals)
        return values * self._by_row(self.factors(sums)) + self._by_row(indirect)


def quotient(numerator: NDArray[Any], denominator: NDArray[Any]) -> NDArray[Any]:
    """The quotient, or 0 where the denominator is a sum over no rows."""
    empty = denominator.real == 0
    return np.where(empty, 0, numerator / np.where(empty, 1, denominator))
