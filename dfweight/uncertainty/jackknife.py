"""The stratified jackknife: each replicate drops one PSU and scales up the rest (equation 10)."""

from functools import cached_property

import numpy as np

from dfweight.sample.design import Design
from dfweight.sample.records import Records
from dfweight.support.arrays import Floats, Ints, Mask, order_by
from dfweight.uncertainty.schemes import NO_PSU, ON_ESTIMATE, SEVERAL_ROWS, ByPsu


class Jackknife(ByPsu):
    """For a lonely PSU under `lonely_psu: center`, the rest of its frame stands in for its stratum."""

    drops_psus = True

    def __init__(self, design: Design, center: str, strata: Mask) -> None:
        self.design = design
        order = order_by(design.stratum)
        self.dropped = order[strata[design.stratum[order]]]
        self.strata = design.stratum[self.dropped]
        self.frames = design.frame[self.strata]
        self._centered = design.centered[self.strata]
        size = np.where(design.centered, design.frame_sizes, design.sizes)[self.strata]
        self.scales = size / (size - 1)
        self.coefficients = (1 - design.own_fraction[self.dropped]) / self.scales ** np.where(self._centered, 2, 1)
        self.pools = np.where(self._centered | (center == "estimate"), ON_ESTIMATE, self.strata)

    @cached_property
    def dropped_psus(self) -> Ints:
        return np.where(self._centered, NO_PSU, self.dropped)

    @cached_property
    def deleted_rows(self) -> Ints:
        row = np.empty(len(self.design.stratum), dtype=np.int64)
        row[self.design.psu] = np.arange(len(self.design.psu))
        clustered = np.bincount(self.design.stratum[self.design.psu]) > self.design.sizes
        return np.where(clustered[self.strata] | self._centered, SEVERAL_ROWS, row[self.dropped])

    def psu_multipliers(self, replicates: range) -> Floats:
        design = self.design
        strata = self.strata[replicates]
        scaled = np.where(
            self._centered[replicates],
            design.frame[:, None] == design.frame[strata],
            np.arange(len(design.frame))[:, None] == strata,
        )
        multipliers = np.where(scaled, self.scales[replicates], 1.0).take(design.stratum, axis=0)
        multipliers[self.dropped[replicates], np.arange(len(replicates))] = 0
        return multipliers

    def describe(self, replicate: int, records: Records) -> str:
        rows = np.flatnonzero(self.design.psu == self.dropped[replicate])
        (first,) = records.name_rows(rows[:1])
        unit = first if len(rows) == 1 else f"the PSU of {first}"
        return f", which drops {unit} from {self.design.names[self.strata[replicate]]},"
