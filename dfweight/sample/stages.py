"""One stage of selection, and what it adds to the variance of a total."""

from functools import cached_property

import numpy as np

from dfweight.support.arrays import Floats, Ints, Sparse
from dfweight.support.sparse_arrays import summing_matrix
from dfweight.support.structs import struct


@struct
class Stage:
    """Units that were drawn within groups: PSUs in strata, households in PSUs, or respondents among those asked.

    Each unit adds factor · (its total − the mean total of its group)².
    """

    unit: Ints  # of each row; negative for none
    frame: Ints  # of each unit
    factor: Floats  # of each unit
    group: Ints | None = None  # of each unit; None if the values come centred

    @cached_property
    def _summing(self) -> Sparse | None:
        rows_are_units = len(self.unit) == len(self.frame) and np.array_equal(self.unit, np.arange(len(self.unit)))
        return None if rows_are_units else summing_matrix(self.unit, len(self.frame))

    @cached_property
    def _grouping(self) -> tuple[Sparse, Ints]:
        assert self.group is not None
        sizes = np.bincount(self.group)
        return summing_matrix(self.group, len(sizes)), np.maximum(sizes, 1)

    def totals(self, weighted: Floats) -> Floats:
        """Units by variables, from rows by variables."""
        totals: Floats = weighted if self._summing is None else self._summing @ weighted
        return totals

    def deviations(self, weighted: Floats) -> Floats:
        totals = self.totals(weighted)
        if self.group is None:
            return totals
        summing, sizes = self._grouping
        deviations: Floats = totals - (summing @ totals / sizes[:, None]).take(self.group, axis=0)
        return deviations

    def terms(self, weighted: Floats) -> Floats:
        """Each unit's part of the variance."""
        return self.deviations(weighted) ** 2 * self.factor[:, None]
