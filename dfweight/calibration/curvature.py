"""Solves with the Hessian X′·diag(d·F′)·X of the dual."""

import numpy as np
from scipy import linalg

from dfweight._arrays import Floats, Ints

_RIDGES = (0.0, 1e-13, 1e-10, 1e-7, 1e-4, 1.0)


class Curvature:
    """The Hessian on a basis of the constraints, scaled to a unit diagonal and factored."""

    def __init__(self, hessian: Floats, basis: Ints) -> None:
        self._basis = basis
        part = hessian[np.ix_(basis, basis)]
        self._length = np.sqrt(np.maximum(np.diag(part), np.finfo(float).tiny))
        part /= self._length
        part /= self._length[:, None]
        for ridge in _RIDGES:  # weights of very different sizes can make it singular to rounding
            np.fill_diagonal(part, 1 + ridge)
            self._factor, failed = linalg.lapack.dpotrf(part) if len(basis) else (part, 0)
            if not failed:
                break

    def solve(self, right: Floats) -> Floats:
        """H⁻¹ times a vector or a block of vectors; zero outside the basis."""
        solution = np.zeros(right.shape)
        if right.size and len(self._basis):
            scaled, _ = linalg.lapack.dpotrs(self._factor, (right[self._basis].T / self._length).T)
            solution[self._basis] = (scaled.T / self._length).T
        return solution
