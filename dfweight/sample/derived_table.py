"""A table with derived columns beside those of its file."""

from dataclasses import fields, replace
from typing import Any

import pyarrow as pa

from dfweight.support.arrays import Floats, Mask
from dfweight.support.structs import struct
from dfweight.tables.labels import Labels
from dfweight.tables.table import Table


@struct
class DerivedTable(Table):
    """The file's codes for no answer do not apply to the `computed` columns: there a 9 is a 9."""

    computed: frozenset[str] = frozenset()

    def labels(self, column: str, **options: Any) -> Labels:
        return Table.labels(self._reading(column), column, **options)

    def numbers(self, column: str, rows: Mask | None = None) -> Floats:
        return Table.numbers(self._reading(column), column, rows)

    def _reading(self, column: str) -> Table:
        return replace(self, missing=()) if self.own_name(column) in self.computed else self


def with_labels(table: Table, name: str, labels: Labels) -> Table:
    text = pa.array(["", *labels.names], pa.string()).take(labels.codes + 1)
    return replace(table, cells=table.cells.append_column(name, text))


def with_computed(table: Table, name: str, labels: Labels, *, numeric: bool) -> Table:
    table = with_labels(table, name, labels)
    parts = {field.name: getattr(table, field.name) for field in fields(table) if field.init}
    parts["computed"] = parts.get("computed", frozenset()) | {name}
    parts["numeric"] = table.numeric | {name} if numeric else table.numeric
    return DerivedTable(**parts)
