"""Reads a control's targets from a table."""

import math
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from dfweight._phrases import figure
from dfweight.config.controls import Control, share_unit
from dfweight.errors import DataError
from dfweight.tables.inputs import Inputs
from dfweight.tables.labels import MISSING, cross
from dfweight.tables.numbers import matches
from dfweight.tables.table import Table

_SHARE_COLUMNS = ("share", "shares")
_SUM_LABELS = {"total", "totals", "grand total"}


class TargetTable:
    """It holds shares if the config says so, if its column is `share`, or if its values have percent signs."""

    def __init__(self, control: Control, file: str, inputs: Inputs) -> None:
        self.control = control
        table = inputs.table(file, control.read, [*control.by, "total", *_SHARE_COLUMNS])
        names = (*_SHARE_COLUMNS, "total") if control.shares else ("total", *_SHARE_COLUMNS)
        self.column = next((name for name in names if table.has(name)), names[0])
        percent = matches(table.text(self.column), r"%\s*$")
        self.are_shares = bool(control.shares or self.column != "total" or percent.any())
        self.unit = 100.0 if percent.any() else 1.0
        if percent.any():
            table.refuse(self.column, ~percent, "no percent sign, unlike the others", "Write all in one way.")
            table = _without_percent_signs(table)
        self.table = self._without_sum_row(table)
        self.values = self.table.required_numbers(self.column)
        if self.are_shares:
            unit = share_unit(math.fsum(self.values) / self.unit)
            if unit is None or (percent.any() and unit != 1):
                raise DataError(
                    f"the shares add up to {figure(math.fsum(self.values))}{'%' * bool(percent.any())}.",
                    where=f"{table.source.name}, column {self.column!r}",
                    remedy="List every category, as proportions of 1 or as percentages.",
                )
            self.unit *= unit

    def cells(self) -> dict[tuple[str, ...], float]:
        table, by = self.table, self.control.by
        if self.are_shares or not self.control.sum:
            table.refuse(self.column, self.values < 0, "a negative target", "Correct the targets.")
        columns = [table.required_labels(column) for column in by]
        cells, _ = cross([column.codes for column in columns], len(table))
        table.refuse(
            by[0] if by else self.column,
            np.bincount(cells)[cells] > 1,
            "a target that is repeated",
            "Keep one row for each combination of the `by` columns, or list all of the file's breakdown in `by`.",
        )
        return {
            tuple(column.names[column.codes[row]] for column in columns): value
            for row, value in enumerate(self.values.tolist())
        }

    def _without_sum_row(self, table: Table) -> Table:
        """Drop a last row that is labelled "Total" and holds the sum of the others."""
        columns = [table.labels(column) for column in self.control.by]
        last = {column.names[column.codes[-1]].casefold() for column in columns if column.codes[-1] != MISSING}
        if len(table) < 2 or not last or not last <= _SUM_LABELS:
            return table
        above = np.arange(len(table)) < len(table) - 1
        totals = table.required_numbers(self.column, above)
        summed = math.fsum(totals[above])
        digits = next((digits for digits in range(4) if (totals == totals.round(digits)).all()), 9)
        rounding = max(len(table) / 2 / 10**digits, 1e-6 * abs(summed))
        table.refuse(
            self.column,
            ~above & (abs(totals - summed) > min(rounding, 0.02 * abs(summed))),
            f'a "Total" that is not the sum of the rows above it, {figure(summed)}',
            "Look for a missing or a wrong row, or remove the Total row.",
        )
        table.source.detected["total_row"] = int(table.positions[-1])
        return table.select(above)


def _without_percent_signs(table: Table) -> Table:
    cells = table.cells
    for index, name in enumerate(table.header):
        column = cells.column(index)
        if matches(column, r"^[\s\x{a0}\x{202f}\d.,]*%\s*$|^\s*$").all():
            cells = cells.set_column(index, name, pc.replace_substring(column, "%", ""))
    return replace(table, cells=cells)
