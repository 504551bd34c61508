"""Writes each estimate's statistics as totals of columns, and ratios of those."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from dfweight.estimation.estimands import Estimand
from dfweight.estimation.quantiles import quantiles
from dfweight.support.arrays import Floats, Ints, Sparse
from dfweight.tables.labels import MISSING
from dfweight.uncertainty.statistics import NO_DENOMINATOR, Statistics


class _Columns:
    """Collects blocks of columns. A block that recurs, such as the group sizes under many means, is kept once."""

    def __init__(self) -> None:
        self.blocks: list[Sparse] = []
        self._known: dict[tuple[float, ...], list[tuple[int, Sparse]]] = {}  # first columns and blocks, by some sums
        self._width = 0

    def add(self, codes: Ints, width: int, values: Floats | None = None) -> Ints:
        used = codes != MISSING
        rows = slice(None) if used.all() else used
        columns = codes[rows].astype(np.int32, copy=False)
        data = np.ones(len(columns)) if values is None else values[rows]
        starts = np.zeros(len(codes) + 1, np.int32)
        np.cumsum(used, out=starts[1:])
        block = sparse.csr_array((data, columns, starts), shape=(len(codes), width))
        alike = self._known.setdefault((width, data.sum(), columns.sum(), starts.sum()), [])
        first = next((first for first, other in alike if _same(block, other)), self._width)
        if first == self._width:
            alike.append((first, block))
            self._width += width
            self.blocks.append(block)
        return np.arange(width) + first


def _same(one: Sparse, other: Sparse) -> bool:
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in ("indptr", "indices", "data"))


def as_statistics(estimands: list[Estimand], weights: Floats) -> Statistics:
    """The statistics of all estimands: group by group, and within a group level by level.

    An estimand's differences follow its groups. A quantile's statistic is the share of values up to it. The
    shares below the quantiles follow after all the others.
    """
    columns = _Columns()
    parts: list[Ints] = [np.zeros((3, 0), dtype=np.int64)]  # of numerators, denominators and supports
    shares_below: list[Ints] = []
    differences: list[Ints] = []
    for estimand, places in zip(estimands, statistic_places(estimands), strict=True):
        group, groups, levels = estimand.group, len(estimand.groups), len(estimand.level_names)
        denominator = support = np.repeat(columns.add(group, groups), levels)
        if estimand.levels:
            cell = np.where(group == MISSING, MISSING, group * levels + estimand.levels.codes)
            numerator = columns.add(cell, groups * levels)
        elif estimand.settings.quantile:
            found, y = quantiles(estimand, weights, np.tile(estimand.settings.p, (groups, 1))), estimand.values[0]
            numerator, below = (
                np.column_stack([columns.add(group, groups, 1.0 * side(y, limit[group])) for limit in found.T]).ravel()
                for side in (np.less_equal, np.less)
            )
            shares_below.append(np.array([below, denominator, support]))
        else:
            numerator = columns.add(group, groups, estimand.values[0])
            if estimand.settings.total:
                denominator = np.full(groups, NO_DENOMINATOR)
            elif estimand.settings.ratio:
                denominator = columns.add(group, groups, estimand.values[1])
        parts.append(np.array([numerator, denominator, support]))
        if estimand.pairs:
            first, second = estimand.sides
            paired = second != MISSING
            parts.append(parts[-1][:, first])
            if not paired.all():  # a denominator of 0 leaves these undefined
                parts[-1][1, ~paired] = columns.add(np.full(len(group), MISSING), 1)
            differences.append(
                places[0][np.array([estimand.cell_count + np.arange(len(first)), first, second])[:, paired]]
            )
    values = sparse.hstack(columns.blocks or [sparse.csr_array((len(weights), 1))], format="csr")
    numerator, denominator, support = np.hstack(parts + shares_below)
    return Statistics(values, numerator, denominator, weights, support, np.hstack(differences) if differences else None)


def statistic_places(estimands: list[Estimand]) -> Iterator[Ints]:
    """Where `as_statistics` puts each estimand's: one line of places, and a second for a quantile's shares below."""
    first, later = 0, sum(estimand.statistic_count for estimand in estimands)
    for estimand in estimands:
        size = estimand.statistic_count
        yield np.array([first, later] if estimand.settings.quantile else [first])[:, None] + np.arange(size)
        first += size
        later += size if estimand.settings.quantile else 0
