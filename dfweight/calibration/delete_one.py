"""The closed form of the delete-one jackknife under the linear distance (equation 11)."""

import numpy as np

from dfweight._arrays import Floats, Ints, Mask, Sparse
from dfweight.calibration.curvature import Curvature
from dfweight.calibration.matrix import Matrix

_LOST_RANK = 1e-6


class DeleteOne:
    """How the calibrated totals of the columns of y change when one row goes. All arrays are by row."""

    def __init__(self, x: Matrix, d: Floats, g: Floats, q: Floats, y: Sparse, basis: Ints) -> None:
        self.x, self.d, self.g, self.y, self.basis = x, d, g, y, basis
        self.q = np.broadcast_to(q, d.shape)
        self.gram = x.gram(d * q)
        self.cross = x.cross(d * q, y)

    def changes(self, stratum: Ints, a: float, deleted: Ints) -> tuple[Floats, Mask]:
        """Scale the `stratum`'s rows by a, then take out each of `deleted` in turn.

        Returns the changes (columns of y by deleted rows), and where they hold. They do not hold for a row
        that alone kept two constraints apart, such as the last row of a category.
        """
        x, y, extra = self.x.take(stratum), self.y[stratum], (a - 1) * self.d[stratum]
        curvature = Curvature(self.gram + x.gram(extra * self.q[stratum]), self.basis)
        beta = curvature.solve(self.cross + x.cross(extra * self.q[stratum], y))
        gap = -x.totals(extra * self.g[stratum])
        common = y.T @ (extra * self.g[stratum]) + beta.T @ gap

        rows = self.x.take(deleted).explicit()
        d, q = a * self.d[deleted], self.q[deleted]
        leverage = _leverage(rows, curvature.solve(np.eye(len(gap))))
        remaining = 1 - d * q * leverage
        holds = remaining > _LOST_RANK
        pull = d * (self.g[deleted] + q * (rows @ curvature.solve(gap))) / np.where(holds, remaining, 1)
        residuals = self.y[deleted].toarray() - rows @ beta
        return common[:, None] - residuals.T * pull, holds


def _leverage(rows: Sparse, inverse: Floats) -> Floats:
    """x·M⁻¹·x′ for each row, from the entries of M⁻¹ at each pair of its constraints."""
    entries = np.diff(rows.indptr)
    filled = np.arange(entries.max(initial=0)) < entries[:, None]
    columns, values = np.zeros(filled.shape, dtype=np.intp), np.zeros(filled.shape)
    columns[filled], values[filled] = rows.indices, rows.data
    leverage = np.zeros(len(entries))
    for column, value in zip(columns.T, values.T, strict=True):
        leverage += value * np.einsum("ij,ij->i", inverse[column[:, None], columns], values)
    return leverage
