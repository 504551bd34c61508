"""Turns controls into the columns of X and their targets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dfweight._arrays import Floats, Mask, Sparse
from dfweight._phrases import count, figure, listing
from dfweight.calibration.matrix import Matrix, Term, from_terms
from dfweight.errors import CalibrationError
from dfweight.findings import Findings
from dfweight.sample.records import Records
from dfweight.sample.sample import Sample
from dfweight.tables.labels import MISSING
from dfweight.weighting.cells import assign_cells, cell_label
from dfweight.weighting.targets import Targets


@dataclass(frozen=True)
class Constraint:
    """One column of X: a cell of a control, or one sample's part of that cell."""

    control: Targets
    labels: tuple[str, ...]
    target: float
    sample_count: int
    part: str = ""  # the frame whose sample must meet this part of a split target

    @property
    def name(self) -> str:
        details = [cell_label(self.control.control.by, self.labels)] if self.labels else []
        details += [f"{self.part} sample"] if self.part else []
        return self.control.name + (f" [{', '.join(details)}]" if details else "")


@dataclass(frozen=True)
class Part:
    """The constraints of one control."""

    term: Term
    each: list[Constraint]
    errors: Sparse | None = None


@dataclass(frozen=True)
class Constraints:
    x: Matrix
    each: list[Constraint]
    errors: Sparse = None  # L, such that LL′ is the covariance of the targets; None if all are exact

    @cached_property
    def targets(self) -> Floats:
        return np.array([constraint.target for constraint in self.each], dtype=float)


def control_parts(
    controls: list[Targets], sample: Sample, records: Records, active: Mask, shares: Floats | None, findings: Findings
) -> list[Part]:
    """The constraints on the `active` rows. With Hartley `shares`, overlap controls are split (equation 7)."""
    parts = []
    for targets in controls:
        with findings.attempt():
            rows = active & targets.scope.holds(sample.domain)
            values = None
            if targets.control.sum:
                with findings.attempt():
                    values = records.numbers(targets.control.sum, rows, required=True)
            term = Term(assign_cells(targets, records, rows, findings), len(targets.cells), values)
            split = {"": 1.0}
            if shares is not None and targets.control.split and len(targets.control.domain or ()) > 1:
                term, split = _split(term, sample, shares[targets.scope.frames])
            counts = iter(np.bincount(term.codes + 1, minlength=term.width + 1)[1:].tolist())
            each = [
                Constraint(targets, labels, share * total, next(counts), part)
                for labels, total in targets.cells.items()
                for part, share in split.items()
            ]
            _refuse_empty(each)
            errors = None if targets.errors is None else sparse.kron(targets.errors, np.c_[list(split.values())])
            parts.append(Part(term, each, errors))
    return parts


def join_parts(parts: list[Part], rows: int) -> Constraints:
    errors = None
    if any(part.errors is not None for part in parts):
        blocks = [sparse.csr_array((len(part.each), 1)) if part.errors is None else part.errors for part in parts]
        errors = sparse.csr_array(sparse.block_diag(blocks))
    each = [constraint for part in parts for constraint in part.each]
    return Constraints(from_terms([part.term for part in parts], rows), each, errors)


def _split(term: Term, sample: Sample, shares: Floats) -> tuple[Term, dict[str, float]]:
    parts = {sample.frame_names[frame]: float(shares[frame]) for frame in np.flatnonzero(shares)}
    position = np.cumsum(shares > 0, dtype=np.int32) - 1
    codes = np.where(term.codes == MISSING, MISSING, term.codes * len(parts) + position[sample.frame])
    return replace(term, codes=codes, width=term.width * len(parts)), parts


def _refuse_empty(constraints: list[Constraint]) -> None:
    empty = [constraint for constraint in constraints if constraint.target and not constraint.sample_count]
    if empty:
        remedy = "Check the labels and the overlap columns, or merge the category with another."
        if any(constraint.part for constraint in empty):
            remedy += " With `split: false`, the other sample's units can carry the whole target."
        names = [f"{constraint.name} = {figure(constraint.target)}" for constraint in empty]
        raise CalibrationError(
            f"{count(len(empty), 'target has', 'targets have')} no sample units to carry weight: {listing(names)}.",
            where=empty[0].control.where,
            remedy=remedy,
            details={"reason": "empty", "controls": describe(empty)},
        )


def describe(constraints: list[Constraint]) -> list[dict[str, str | float]]:
    return [
        {"name": constraint.name, "target": constraint.target, "sample_count": constraint.sample_count}
        for constraint in constraints
    ]
