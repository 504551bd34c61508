"""The columns of X and their targets, and how they stand to the cells that users state."""

from functools import cached_property

import numpy as np
from scipy import sparse

from dfweight.calibration.matrix import Matrix
from dfweight.controls.equation import Constraint
from dfweight.support.arrays import Floats, Ints, Sparse
from dfweight.support.structs import struct


@struct
class Cells:
    """The controls as users state them. Any x here has the Z of the constraints, or sums or a choice of its rows."""

    e: Sparse  # X of the cells is Z·e
    each: list[Constraint]
    wholes: list[Ints]  # the sets of cells whose targets are shares of their joint total

    @cached_property
    def stated(self) -> Floats:
        return np.array([cell.target for cell in self.each], dtype=float)

    def totals(self, x: Matrix, weights: Floats) -> Floats:
        return Matrix(x.z, self.e).exact_totals(weights)

    def units(self, totals: Floats) -> Floats:
        """What each stated target counts in: the total of its whole for a share, and otherwise 1."""
        units = np.ones(len(totals))
        for members in self.wholes:
            units[members] = totals[members].sum()
        return units

    def targets(self, totals: Floats) -> Floats:
        return self.stated * self.units(totals)


@struct
class Constraints:
    x: Matrix
    each: list[Constraint]
    cells: Cells
    of_cell: Sparse  # constraints by cells: 1 where a constraint holds that cell to its target
    floating: list[Ints]  # the sets of constraints whose targets are shares of their joint total under the base weights
    errors: Sparse = None  # by constraint, L of the stated targets; None if all are exact

    @cached_property
    def tolerances(self) -> Floats:
        return np.array([0 if own.side else own.control.settings.tolerance for own in self.each], dtype=float)

    @cached_property
    def sides(self) -> Floats:
        """+1 where X′w must be at least the target, −1 where at most, and otherwise 0."""
        return np.array([constraint.side for constraint in self.each], dtype=float)

    @cached_property
    def _stated(self) -> Floats:
        return np.array([own.target if own.centre is None else 0 for own in self.each], dtype=float)

    def targets(self, x: Matrix, d: Floats) -> Floats:
        """The targets under the base weights d: a vector, or a column for each column of d."""
        targets = np.tile(self._stated, (*d.shape[1:], 1)).T
        totals = x.totals(d) if self.floating else d
        for members in self.floating:
            targets[members] *= totals[members].sum(axis=0)
        return targets

    def through_targets(self, beta: Floats, x: Matrix, d: Floats) -> Floats:
        """The part of β′·targets that moves with the base weights, as coefficients of their totals."""
        coefficients = np.zeros_like(beta)
        for members in self.floating:
            coefficients[members] = self._stated[members] @ beta[members]
        return coefficients

    def target_errors(self, x: Matrix, d: Floats, w: Floats) -> Sparse:
        """L in the constraints' own units, under the base weights d and the final weights w of the rows of x."""
        slopes = [own.centre / own.target if own.centre else 1 for own in self.each]
        units = self.of_cell @ self.cells.units(self.cells.totals(x, w))
        return sparse.diags_array(units * slopes) @ self.errors

    def misses(self, x: Matrix, d: Floats, w: Floats) -> Floats:
        """X′w, less what it would be if the stated targets were exactly true."""
        totals = self.cells.totals(x, w)
        misses: Floats = self.of_cell @ (totals - self.cells.targets(totals))
        return misses
