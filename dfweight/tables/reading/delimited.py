"""Reads delimited text: with pyarrow when each line is one full row, else line by line."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from dfweight.config.read import Read
from dfweight.errors import DataError
from dfweight.support.arrays import Ints
from dfweight.support.phrases import SHOWN, count, listing
from dfweight.support.text import FALLBACK, detect_encoding, line_of, partly_utf8
from dfweight.tables.arrow import from_texts
from dfweight.tables.reading.assembling import assemble, warn_of_guessed_encoding
from dfweight.tables.reading.dialect import Dialect, detect_dialect, separator_of_matrix
from dfweight.tables.source import Source
from dfweight.tables.table import Lines, Table

MAX_COLUMNS = 20_000
_HEAD_BYTES = 1 << 20
# From this many columns, small blocks cut a file into very many short pieces, and `Lines` is worth its memory.
_WIDE = 32
_CHEAP_BYTES = 16 << 20  # up to this size, `Lines` is kept for a narrow file too
_BATCH_ROWS = 50_000
_LINE_END = re.compile(rb"\r\n|\r|\n")


def read_delimited(data: bytes, source: Source, options: Read, expected: Sequence[str] | None) -> Table:
    """With `expected` None, the file has no header."""
    data = _as_utf8(data, source, options.encoding)
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    separator = options.separator or (separator_of_matrix(head) if expected is None else None)
    dialect = detect_dialect(head, expected or (), separator, options.skip_rows)
    if dialect is None:
        raise DataError("there is no header and no data.", where=source.name, remedy="Check the export.")
    if len(dialect.header) > MAX_COLUMNS:
        raise DataError(
            f"there are {len(dialect.header):,} columns; the limit is {MAX_COLUMNS:,}.",
            where=source.name,
            remedy="Check the line ends, or remove columns.",
        )
    if expected is None:
        names = [f"{index + 1}" for index in range(len(dialect.header))]
        while not dialect.header[len(names) - 1].strip():
            names.pop()
        dialect = replace(dialect, header=names + [""] * (len(dialect.header) - len(names)), header_end=dialect.skipped)
    source.detected |= {"separator": dialect.separator, "skipped_rows": dialect.skipped}
    ends = [end.end() for end in islice(_LINE_END.finditer(data), dialect.header_end)]
    start = max(ends, default=0) if len(ends) == dialect.header_end else len(data)
    regular = None if options.rows else _parse_regular(data, start, dialect)
    columns, lines, text = regular or (*_parse_by_line(data[start:], dialect, source, options.rows), None)
    table = assemble(source, dialect.header, columns, lines, "line")
    whole = text is not None and table.cells.shape == (len(text), len(columns))
    return replace(table, lines=Lines(table.cells, text)) if whole else table


def _as_utf8(data: bytes, source: Source, stated: str | None) -> bytes:
    encoding = stated or detect_encoding(data)
    if not stated and encoding == FALLBACK and (mixed := partly_utf8(data)):
        data, encoding = mixed.encode(), "utf-8"
        source.findings.warn(
            "encoding-guessed",
            f"{source.name} is only partly UTF-8, and the rest was read as Windows-1252. Save it in one encoding, "
            "or name its code page with `read: {encoding: ..}`.",
        )
    source.detected["encoding"] = encoding
    remedy = "Save the file as CSV in UTF-8, or name its encoding with `read: {encoding: ..}`."
    if stated or encoding != "utf-8":
        try:
            data = data.decode(encoding).removeprefix("\ufeff").encode()
        except UnicodeError as error:
            line = f", line {line_of(error)}" if isinstance(error, UnicodeDecodeError) else ""
            raise DataError(f"the file is not {encoding} text.", where=source.name + line, remedy=remedy) from error
    if (position := data.find(b"\0")) >= 0:
        line_number = data.count(b"\n", 0, position) + 1
        raise DataError("the file holds binary data.", where=f"{source.name}, line {line_number}", remedy=remedy)
    if encoding == FALLBACK and not stated:
        warn_of_guessed_encoding(source, "is not UTF-8")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS programs


def _parse_regular(
    data: bytes, start: int, dialect: Dialect
) -> tuple[list[pa.ChunkedArray], Ints, pa.Array | None] | None:
    """The columns, each row's line number, and the text for `Lines`."""
    end = len(data)
    while end > start and data[end - 1] in b"\r\n":
        end -= 1
    quotes = data.find(b'"', start) >= 0
    if quotes and not _quotes_enclose_fields(data, start, dialect.separator):
        return None
    names = [str(index) for index in range(len(dialect.header))]
    wide = len(names) >= _WIDE
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=4 << 20 if wide else 1 << 20),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, quote_char=quotes and '"', newlines_in_values=quotes),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    bounds = np.concatenate([[start - 1], *_line_ends(data, start, end), [end]])
    if table.num_rows != len(bounds) - 1:
        return None
    text = None
    plain = dialect.separator == "," and not quotes and data.find(b"\r") < 0 and not data.startswith(BOM_UTF8, start)
    if (wide or len(data) <= _CHEAP_BYTES) and plain and start > 0 and len(data) < 2**31:
        text = pa.StringArray.from_buffers(table.num_rows, pa.py_buffer(bounds.astype(np.int32)), pa.py_buffer(data))
    return table.columns, np.arange(table.num_rows) + dialect.header_end + 1, text


def _quotes_enclose_fields(data: bytes, start: int, separator: str) -> bool:
    """Whether each quote opens a field, closes one, or is doubled. pyarrow would read `"1"5` as 15."""
    codes = np.frombuffer(data, dtype=np.uint8)[start:]
    is_edge = np.isin(np.arange(256), list(f'{separator}"\r\n'.encode()))
    last, inside = len(codes) - 1, 0
    for at in range(0, len(codes), _HEAD_BYTES):
        quotes = np.flatnonzero(codes[at : at + _HEAD_BYTES] == ord('"')) + at
        before, after = quotes[inside::2] - 1, quotes[1 - inside :: 2] + 1
        if not is_edge[codes[before[before >= 0]]].all():
            return False
        while len(after):  # spaces may follow a field
            after = after[after <= last]
            after = after[~is_edge[codes[after]]]
            if (codes[after] != ord(" ")).any():
                return False
            after += 1
        inside = (inside + len(quotes)) % 2
    return not inside


def _line_ends(data: bytes, start: int, end: int) -> list[Ints]:
    codes = np.frombuffer(data, dtype=np.uint8)[:end]
    return [np.flatnonzero(codes[at : at + _HEAD_BYTES] == ord("\n")) + at for at in range(start, end, _HEAD_BYTES)]


def _parse_by_line(
    body: bytes, dialect: Dialect, source: Source, most: int | None
) -> tuple[list[pa.ChunkedArray], Ints]:
    width = len(dialect.header)
    named = max(index for index, name in enumerate(dialect.header) if name.strip()) + 1
    csv.field_size_limit(max(csv.field_size_limit(), min(len(body), 2**31 - 1)))
    text = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=dialect.separator, strict=True)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    batch: list[list[str]] = []
    lines: list[int] = []
    swallowing: list[str] = []
    ragged: list[tuple[int, int]] = []

    def flush() -> None:
        for index, column in enumerate(chunks):
            column.append(from_texts([row[index] for row in batch]))
        batch.clear()

    line, filled = dialect.header_end + 1, 0
    try:
        for row in reader:
            if len(row) == width or not "".join(row).strip():
                row = row if len(row) == width else [""] * width
            elif len(row) < named or "".join(row[width:]).strip():
                ragged.append((line, len(row)))
            if dialect.header_end + reader.line_num > line and _holds_a_row(row, dialect):
                swallowing.append(f"line {line}")
            batch.append(row if len(row) == width else (row + [""] * width)[:width])
            lines.append(line)
            line = dialect.header_end + reader.line_num + 1
            if len(batch) == _BATCH_ROWS:
                flush()
            if most and (filled := filled + bool("".join(row).strip())) == most:
                break
    except csv.Error as error:
        raise DataError(
            f"a quoted value is not closed properly ({error}).",
            where=f"{source.name}, line {line}",
            remedy='Double each " inside a quoted value, and check that the file is not cut off.',
        ) from error
    if ragged:
        rows = listing([f"line {line} has {found}" for line, found in ragged[:SHOWN]], len(ragged))
        raise DataError(
            f"{count(len(ragged), 'row does', 'rows do')} not have the header's {width} fields: {rows}.",
            where=source.name,
            remedy=f"Quote values that hold {dialect.separator!r}, check that the file is not cut off, "
            "or set `read.separator` and `read.skip_rows`.",
        )
    if swallowing:
        source.findings.warn(
            "stray-quotes",
            f"{source.name}: a quoted value that starts on {listing(swallowing)} runs over lines that look like rows "
            "of their own. If its quotes are strays, those rows are lost; remove the quotes.",
        )
    flush()
    return [pa.chunked_array(column) for column in chunks], np.array(lines, dtype=np.int64)


def _holds_a_row(row: list[str], dialect: Dialect) -> bool:
    """Whether some line of a record that spans several has all the fields of a row, as does its first."""
    first, *others = dialect.separator.join(row).splitlines() or [""]
    full = len(dialect.header) - 1
    return (
        full > 0
        and first.count(dialect.separator) >= full
        and any(line.count(dialect.separator) == full for line in others)
    )
