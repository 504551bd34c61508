"""Dependent constraints, which are the normal case: every margin implies the population size."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dfweight._arrays import Floats, Ints, Mask
from dfweight.calibration.matrix import Matrix

_NOISE = 1e-8


@dataclass(frozen=True)
class Rank:
    basis: Ints  # constraints that are independent, and imply the rest
    null: Floats  # one column v for each of the rest, with Xv = 0 and as few entries as that allows
    _scale: Floats
    _orthonormal: Floats

    def consistent(self, gap: Floats) -> Floats:
        """The part of a gap that weights can close.

        The rest, be it rounding or a real disagreement, is shared out in proportion to the targets, so that
        the rounding of a large total never lands on a small category.
        """
        if self.null.shape[1] == 0:
            return gap
        scaled = gap.T / self._scale
        closable: Floats = ((scaled - scaled @ self._orthonormal @ self._orthonormal.T) * self._scale).T
        return closable


def find_rank(x: Matrix, scale: Floats, binding: Mask | None = None) -> Rank:
    """Pivoted Cholesky of X′X. Without weights, the counts in it are exact whatever the weights' range.

    A constraint that is not `binding` counts as a column of zeros.
    """
    gram = x.gram(np.ones(x.rows))
    if binding is not None:
        gram *= np.outer(binding, binding)
    size = len(gram)
    length = np.sqrt(np.diag(gram))
    length[length == 0] = 1
    rank, order, factor = 0, np.arange(size), gram
    if gram.any():
        unit = gram / length / length[:, None]
        factor, pivots, rank, _ = linalg.lapack.dpstrf(unit, tol=max(1e-12, size * 1e-14))
        order = pivots - 1
    null = np.zeros((size, size - rank))
    null[order[rank:], np.arange(size - rank)] = 1
    if 0 < rank < size:
        null[order[:rank]] = -linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    null[np.abs(null) < _NOISE] = 0
    null /= length[:, None]
    orthonormal = np.linalg.qr(null * scale[:, None]).Q if rank < size else null
    return Rank(np.sort(order[:rank]), null, scale, orthonormal)
