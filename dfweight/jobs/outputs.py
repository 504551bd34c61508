"""The tables that the commands write."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import pyarrow as pa

from dfweight._phrases import quoted, suggestion
from dfweight.config.settings import Output
from dfweight.errors import DataError
from dfweight.sample.records import Records
from dfweight.tables.labels import Matcher
from dfweight.weighting.chain import Weights

_ADDED = ("frame", "domain", "base", "g", "weight")
_ARROW_TYPES: dict[Any, pa.DataType] = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}


def kept_columns(records: Records, output: Output) -> dict[str, list[str | None]]:
    """The input columns of the weights file, each with its name in every frame's file."""
    columns: dict[str, list[str | None]] = {}
    for index, frame in enumerate(records.frames):
        earlier = Matcher(columns)
        for name in frame.table.header:
            found = earlier.find(name)
            same = name if found is None else earlier.names[found]
            if same != name and (same in frame.table.header or columns[same][index]):
                same = name
            columns.setdefault(same, [None] * len(records.frames))[index] = name
    if output.columns is not None:
        matcher = Matcher(columns)
        chosen = []
        for name in output.columns:
            if (found := matcher.find(name)) is None:
                raise DataError(
                    f"`output.columns` lists {name!r}, which no frame's file has.",
                    remedy=suggestion(name, matcher.names, "columns"),
                )
            chosen.append(matcher.names[found])
        columns = {name: columns[name] for name in chosen}
    added = {(output.prefix + name).casefold() for name in _ADDED}
    if taken := [name for name in columns if name.casefold() in added]:
        raise DataError(
            f"the input already has {quoted(taken)}, which dfweight would add.",
            remedy="Choose another `output.prefix`, or leave them out with `output.columns`.",
        )
    return columns


def weights_table(weights: Weights, records: Records, output: Output) -> pa.Table:
    table = {}
    for name, spellings in kept_columns(records, output).items():
        chunks: list[pa.Array] = []
        for frame, spelling in zip(records.frames, spellings, strict=True):
            chunks += frame.table.cells[spelling].chunks if spelling else [pa.repeat("", len(frame.table))]
        table[name] = pa.chunked_array(chunks, pa.string())
    for name, labels in records.added.items():
        table[name] = pa.array(labels.names, pa.string()).take(labels.codes)
    for name, values in (("base", weights.base), ("g", weights.g), ("weight", weights.final)):
        table[output.prefix + name] = pa.array(values)
    return pa.table(table)


def rows_table(rows: Sequence[Any]) -> pa.Table:
    """Dataclass rows as a table, with nulls for NaN."""
    return pa.table(
        {
            field.name: pa.array([getattr(row, field.name) for row in rows], _ARROW_TYPES[field.type], from_pandas=True)
            for field in fields(rows[0])
        }
    )
