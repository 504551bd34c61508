"""Multiplies each row's weight by a factor that is the same in every replicate."""

from dfweight.support.arrays import Floats
from dfweight.support.structs import struct
from dfweight.weighting.expansion import Earlier, Expansion, Jet
from dfweight.weighting.step import Block, Pulled, Step


@struct
class Rescale(Step):
    proportional = True

    name: str
    before: Floats
    factors: Floats

    def apply(self, weights: Floats, block: Block) -> Floats:
        return weights * self.factors[:, None]

    def pull_back(self, values: Floats, residuals: str = "exact") -> Pulled:
        return Pulled(values * self.factors[:, None])

    def expand(self, weights: Jet, earlier: Earlier) -> Expansion:
        return Expansion(weights.scaled(self.factors))
