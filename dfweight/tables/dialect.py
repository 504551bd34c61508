"""Finds the separator and the header of delimited text."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from dfweight.tables.labels import loose

SEPARATORS = (",", ";", "\t", "|")
_LINES_SEARCHED = 100
_EXCEL_HINT = re.compile(r'"?sep=([ !#-~\t])"?[,;\t ]*[\r\n]', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    separator: str
    skipped: int  # lines above the header
    header: list[str]
    header_end: int  # the header's last line, from 1


def detect_dialect(
    head: str, expected: Sequence[str], separator: str | None = None, skip_rows: int | None = None
) -> Dialect | None:
    """Choose the separator and line under which most of the `expected` columns appear.

    Ties go to the reading whose later rows are as wide as its header, then to the wider and earlier header.
    """
    hint = _EXCEL_HINT.match(head)
    if hint:
        separator = separator or hint[1]
    first = max(skip_rows or 0, bool(hint))
    lines = list(islice(io.StringIO(head, newline=""), first, first + 2 * _LINES_SEARCHED))
    wanted = {loose(name) for name in expected}
    best: tuple[tuple[int, bool, int], Dialect] | None = None
    for candidate in [separator] if separator else SEPARATORS:
        records = _records(lines, candidate)
        for index, (start, end, cells) in enumerate(records[: _LINES_SEARCHED if skip_rows is None else 1]):
            names = {loose(cell) for cell in cells if cell.strip()}
            below = records[index + 1 : index + 11]
            regular = all(len(row) == len(cells) for _, _, row in below)
            found = len(wanted & names)
            filled = sum(bool(cell.strip()) for cell in cells)
            score = (found, regular and (found > 0 or filled > 1), filled)
            if best is None or score[0] > best[0][0] or _better_shape(score, best, candidate):
                best = score, Dialect(candidate, first + start, cells, first + end)
    return best[1] if best else None


def _better_shape(score: tuple[int, bool, int], best: tuple[tuple[int, bool, int], Dialect], separator: str) -> bool:
    """A later line replaces a header with the same expected columns only if that one is a lone title."""
    return score > best[0] and (separator != best[1].separator or best[0][2] == 1 < score[2])


def _records(lines: list[str], separator: str) -> list[tuple[int, int, list[str]]]:
    """The records that are not empty, each with the number of lines before it and up to its end."""
    reader = csv.reader(lines, delimiter=separator)
    records, start = [], 0
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                records.append((start, reader.line_num, cells))
            start = reader.line_num
    except csv.Error:
        pass  # the full parse reports it, with its line
    return records
