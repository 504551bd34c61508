"""The margins that two controls share: sets of cells of each that count the same units."""

import numpy as np

from dfweight.controls.targets import Targets
from dfweight.support.arrays import Floats, Ints, Sparse
from dfweight.support.structs import struct
from dfweight.tables.labels import MISSING, Matcher, loose, match_combinations, tidy

Narrowing = frozenset[tuple[str, frozenset[str]]]


@struct
class Margin:
    """What some groups of a control's cells must add up to."""

    groups: list[Ints]
    sizes: Floats
    errors: Sparse | None = None
    source: str = ""  # the name of the control that says so
    slack: Floats | float = 0.0  # how far the weights may miss the sizes


def narrowing(targets: Targets) -> Narrowing:
    """The control's `where`, in a form that is equal for equal scopes."""
    where = targets.settings.where.items()
    return frozenset((str(loose(column)), frozenset(map(tidy, values))) for column, values in where)


def shared_margin(targets: Targets, other: Targets, columns: tuple[str, ...]) -> Margin | None:
    """The sums of `other` by those of the `by` columns of `targets`, which `other` must have too.

    Both must have the same quantity and frames. The margin may cover only some cells of `targets`.
    """
    theirs = _own_names(other, columns)
    inside, other_inside = _inside(targets, other), _inside(other, targets)
    if len(theirs) < len(columns) or inside is None or other_inside is None:
        return None
    own, others = _groups(targets, columns, inside), _groups(other, theirs, other_inside)
    found, places = match_combinations(list(own), list(others)), list(others.values())
    pairs = [(cells, places[at]) for cells, at in zip(own.values(), found, strict=True) if at != MISSING]
    if not pairs:
        return None
    sizes, errors = other.sums([cells for _, cells in pairs])
    return Margin([cells for cells, _ in pairs], sizes, errors, other.name, other.settings.tolerance * np.abs(sizes))


def shared_columns(targets: Targets, other: Targets) -> tuple[str, ...]:
    return _own_names(targets, other.settings.by)


def _own_names(targets: Targets, columns: tuple[str, ...]) -> tuple[str, ...]:
    """Those of `columns` that the control is broken down by, as it spells them."""
    by = Matcher(targets.settings.by)
    return tuple(by.names[at] for column in columns if (at := by.find(column)) is not None)


def _inside(targets: Targets, other: Targets) -> set[int] | None:
    """The cells that lie within the `where` of `other`; None if it cuts across them, or reaches beyond them."""
    inside, own = set(range(len(targets.cells))), dict(narrowing(targets))
    for column, values in narrowing(other):
        if by := _own_names(targets, (column,)):
            groups = {label: cells for (label,), cells in targets.grouped(by).items()}
            labels = Matcher(groups)
            found = [at for value in values if (at := labels.find(value)) is not None]
            if len(found) < len(values) and not _own_names(other, by):
                return None
            inside &= {cell for at in found for cell in groups[labels.names[at]].tolist()}
        elif own.get(column) != values:
            return None
    return inside


def _groups(targets: Targets, columns: tuple[str, ...], inside: set[int]) -> dict[tuple[str, ...], Ints]:
    groups = {
        labels: [cell for cell in cells.tolist() if cell in inside]
        for labels, cells in targets.grouped(columns).items()
    }
    return {labels: np.array(cells) for labels, cells in groups.items() if cells}
