"""A population: who is on which frame, its columns, and the true totals that serve as controls."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from dfweight.config.controls import Control
from dfweight.config.frames import Frame, Overlap
from dfweight.config.study import Information, TrueControl
from dfweight.controls.targets import Targets, targets_for
from dfweight.errors import DataError
from dfweight.sample.design import Design
from dfweight.sample.frames import FrameRows
from dfweight.sample.groups import read_groups
from dfweight.sample.membership import on_frame
from dfweight.sample.records import MAX_LEVELS, Records
from dfweight.sample.sample import Sample
from dfweight.support.arrays import Floats, Ints, Mask
from dfweight.support.findings import Findings
from dfweight.support.phrases import count
from dfweight.support.structs import struct
from dfweight.tables.labels import MISSING, Labels, cross
from dfweight.tables.table import Table


@struct
class Population:
    table: Table
    census: Sample  # every unit once, with weight 1
    records: Records
    _numbers: dict[str, Floats] = field(default_factory=dict)
    _labels: dict[str, Labels] = field(default_factory=dict)

    def numbers(self, column: str) -> Floats:
        if column not in self._numbers:
            self._numbers[column] = self.table.numbers(column, np.zeros(len(self.table), dtype=bool))
        return self._numbers[column]

    def labels(self, column: str) -> Labels:
        if column not in self._labels:
            self._labels[column] = self.records.labels(column, np.ones(len(self.table), dtype=bool))
        return self._labels[column]

    def on_frame(self, index: int) -> Mask:
        units: Mask = self.census.domain >> index & 1 == 1
        return units

    def controls(self, information: Information) -> list[Targets]:
        names = self.census.frame_names
        quantities = [
            TrueControl(name=f"size of frame {name}", frame=name) for name in names if information.frame_sizes
        ]
        if information.overlap_size:
            quantities.append(TrueControl(name="overlap_size", domain=tuple(names)))
        for column in information.overlap_means:
            self.records.numbers(column, self.census.in_overlap, required=True)
        return [self._true_targets(quantity) for quantity in (*quantities, *information.controls)]

    def _true_targets(self, quantity: TrueControl) -> Targets:
        control = Control.model_construct(**dict(quantity) | {"shares": None})
        rows = targets_for(control, {}, self.census).scope.holds(self.census.domain)
        values = self.records.numbers(control.sum, rows, required=True) if control.sum else np.ones(len(rows))
        if control.count_distinct:
            groups = read_groups(control.count_distinct, self.census, self.records, self.census.domain > 0)
            values = 1 / np.bincount(groups)[groups]
        columns = []
        for name in control.by:
            columns.append(self.records.labels(name, rows, required=True, most=MAX_LEVELS))
        cell, examples = cross([np.where(rows, 0, MISSING), *(column.codes for column in columns)], len(rows))
        keys = [tuple(column.names[column.codes[row]] for column in columns) for row in examples]
        totals = dict(zip(keys, np.bincount(cell[rows], values[rows]).tolist(), strict=True))
        targets = targets_for(control, totals or {(): 0.0}, self.census)
        if not quantity.shares:
            return targets
        if targets.sum <= 0 or min(targets.cells.values()) < 0:
            raise DataError(
                f"{targets.name!r} has no shares, since a total is negative or all are 0.",
                where=self.table.source.name,
                remedy="Remove `shares`.",
            )
        return replace(targets, are_shares=True).scaled(1 / targets.sum)


def read_population(table: Table, frames: Mapping[str, str], findings: Findings) -> Population:
    everyone = np.ones(len(table), dtype=bool)
    domain = np.zeros(len(table), dtype=np.int32)
    for index, (name, column) in enumerate(frames.items()):
        domain[on_frame(table, Overlap(column=column), name, everyone)] |= 1 << index
    if uncovered := int((domain == 0).sum()):
        findings.warn(
            "units-on-no-frame",
            f"{table.source.name}: {count(uncovered, 'unit is', 'units are')} on no frame. They count in the "
            "true values, so their absence shows as bias, and not in the controls.",
        )
    nothing = np.zeros(len(table), dtype=np.int32)
    design = Design(np.arange(len(table)), nothing, nothing[:1], np.ones(1), ["the population"])
    census = Sample(list(frames), nothing, domain, np.ones(len(table)), design)
    rows = FrameRows("population", Frame.model_construct(), table, slice(0, len(table)))
    domains = Labels(domain, [census.domain_name(code) for code in range(domain.max() + 1)])
    return Population(table, census, Records([rows], {"dfw_domain": domains}))


class DrawnRecords(Records):
    """The records of a sample, looked up in its population, where they have been checked already."""

    population: Population
    units: Ints

    def __init__(self, population: Population, units: Ints, added: Mapping[str, Labels]) -> None:
        super().__init__([], added)
        self.__dict__.update(population=population, units=units)

    def __len__(self) -> int:
        return len(self.units)

    def numbers(self, column: str, rows: Mask, *, required: bool = False) -> Floats:
        return np.where(rows, self.population.numbers(column)[self.units], np.nan)

    def labels(
        self,
        column: str,
        rows: Mask,
        *,
        required: bool = False,
        like: Sequence[str] | None = (),
        ordered: bool = True,
        most: int | None = None,
    ) -> Labels:
        labels = self.added.get(column) or self.population.labels(column)
        codes = labels.codes if column in self.added else labels.codes[self.units]
        return Labels(np.where(rows, codes, MISSING), labels.names)

    def categories(self, column: str, rows: Mask, findings: Findings) -> Labels:
        return self.labels(column, rows)

    def refuse(self, column: str, bad: Mask, found: str, remedy: str, *, show: bool = True) -> None:
        self.population.records.refuse(
            column, np.bincount(self.units, bad, len(self.population.table)) > 0, found, remedy, show=show
        )

    def name_rows(self, rows: Ints) -> list[str]:
        return self.population.records.name_rows(self.units[rows])
