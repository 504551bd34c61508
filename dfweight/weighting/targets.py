"""The controls of a config, each with its scope and its targets by label."""

import math
from dataclasses import dataclass

import numpy as np

from dfweight._arrays import Sparse
from dfweight._phrases import figure
from dfweight.config.controls import Control
from dfweight.config.loading import Config
from dfweight.errors import CalibrationError, DataError
from dfweight.findings import Findings
from dfweight.sample.sample import Sample
from dfweight.tables.inputs import Inputs
from dfweight.tables.labels import MISSING, cross, tidy
from dfweight.tables.table import Table
from dfweight.weighting.sizes import KnownSizes, Scope
from dfweight.weighting.target_errors import read_errors

_SUM_LABELS = {"total", "totals", "grand total"}


@dataclass(frozen=True)
class Targets:
    control: Control
    name: str
    where: str
    scope: Scope
    cells: dict[tuple[str, ...], float]
    errors: Sparse | None = None  # L, such that LL′ is the covariance of the targets

    @property
    def counts_units(self) -> bool:
        return self.control.sum is None


def read_targets(config: Config, sample: Sample, inputs: Inputs, findings: Findings) -> list[Targets]:
    """The frames' sizes, the overlap's size, then the `controls`."""
    settings = config.settings
    stated: list[tuple[Control, tuple[str | int, ...]]] = [
        (Control(name=f"size of frame {name}", frame=name, total=frame.size), ("frames", name, "size"))
        for name, frame in settings.frames.items()
        if frame.size is not None
    ]
    if settings.overlap_size is not None:
        overlap = Control(name="overlap_size", domain=tuple(settings.frames), total=settings.overlap_size)
        stated.append((overlap, ("overlap_size",)))
    stated += [(control, ("controls", index)) for index, control in enumerate(settings.controls)]
    found = []
    for control, key in stated:
        with findings.attempt():
            where = config.document.locate(*key)
            table = None
            if control.file:
                table = _without_sum_row(inputs.table(control.file, control.read, [*control.by, "total"]), control)
                cells = _from_table(table, control)
            else:
                cells = {tuple(map(tidy, labels)): total for labels, total in control.inline_targets.items()}
                if len(cells) < len(control.inline_targets):
                    raise DataError("two labels differ only in spaces.", where=where, remedy="Keep one.")
            frames = control.domain or ([control.frame] if control.frame else [])
            scope = Scope(sample.domain_of(frames), exact=control.domain is not None)
            errors = read_errors(control, list(cells), table, inputs, where)
            found.append(Targets(control, control.name or _default_name(control), where, scope, cells, errors))
    return found


def known_sizes(targets: list[Targets], sample: Sample) -> KnownSizes:
    sizes = KnownSizes(sample.domains)
    for stated in targets:
        if stated.counts_units:
            sizes.state(stated.scope, math.fsum(stated.cells.values()), stated.name)
    return sizes


def refuse_negative_domains(sizes: KnownSizes, sample: Sample) -> None:
    """The linear distance would meet such sizes, with negative weights for a whole domain."""
    for domain in sample.domains:
        scope = Scope(domain, exact=True)
        size, sources = sizes.size(scope), sizes.sources(scope)
        if size is not None and size < -1e-9 * sum(sources.values()):
            stated = ", ".join(f"{name} is {figure(total)}" for name, total in sources.items())
            raise CalibrationError(
                f"the controls leave {figure(size)} units for the domain {sample.domain_name(domain)}: {stated}.",
                remedy="Correct the sizes: an overlap cannot be larger than a frame it is part of.",
                details={
                    "reason": "disagree",
                    "controls": [{"name": n, "target": t} for n, t in sources.items()],
                },
            )


def _default_name(control: Control) -> str:
    name = f"sum of {control.sum}" if control.sum else "count"
    if control.by:
        name += f" by {' and '.join(control.by)}"
    if control.frame:
        return f"{name} on frame {control.frame}"
    if control.domain:
        return f"{name} in domain {'+'.join(control.domain)}"
    return "population size" if name == "count" else name


def _from_table(table: Table, control: Control) -> dict[tuple[str, ...], float]:
    totals = table.required_numbers("total")
    if not control.sum:
        table.refuse("total", totals < 0, "a negative count", "Correct the targets.")
    columns = [table.required_labels(column) for column in control.by]
    cells, _ = cross([column.codes for column in columns], len(table))
    table.refuse(
        control.by[0] if control.by else "total",
        np.bincount(cells)[cells] > 1,
        "a target that is repeated",
        "Keep one row for each combination of the `by` columns, or list all of the file's breakdown in `by`.",
    )
    return {
        tuple(column.names[column.codes[row]] for column in columns): float(total) for row, total in enumerate(totals)
    }


def _without_sum_row(table: Table, control: Control) -> Table:
    """Drop a last row that is labelled "Total" and holds the sum of the others."""
    columns = [table.labels(column) for column in control.by]
    last = {column.names[column.codes[-1]].casefold() for column in columns if column.codes[-1] != MISSING}
    if len(table) < 2 or not last or not last <= _SUM_LABELS:
        return table
    above = np.arange(len(table)) < len(table) - 1
    totals = table.numbers("total")
    summed = math.fsum(totals[above])
    rounding = 0.5 * len(table) if (totals == totals.round()).all() else 0
    table.refuse(
        "total",
        ~above & (abs(totals - summed) > min(max(rounding, 1e-6 * abs(summed)), 1e-2 * abs(summed))),
        f'a "Total" that is not the sum of the rows above it, {figure(summed)}',
        "Look for a missing or a wrong row, or remove the Total row.",
    )
    table.source.detected["total_row"] = int(table.positions[-1])
    return table.select(above)
