"""The steps that lead from design weights to base weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from dfweight._arrays import Floats


class Step(ABC):
    name: str

    @abstractmethod
    def apply(self, weights: Floats) -> Floats:
        """The weights after the step. Each column is the full sample or one replicate."""


@dataclass(frozen=True)
class Rescale(Step):
    """Multiplies each row's weight by a factor that is the same in every replicate."""

    name: str
    factors: Floats

    def apply(self, weights: Floats) -> Floats:
        return weights * self.factors[:, None]
