"""Helpers for sparse matrices. They stand apart since scipy is slow to import, and reading a file needs none of it."""

import numpy as np
from scipy import sparse

from dfweight.support.arrays import Floats, Ints, Sparse

_SMALL, _FEW_COLUMNS = 20_000, 40


def quickest(matrix: Sparse) -> Sparse:
    """A small sparse matrix as a plain array, since each sparse operation has a fixed cost of 0.1 ms."""
    return matrix.toarray() if sparse.issparse(matrix) and is_small(*matrix.shape) else matrix


def is_small(rows: int, columns: int) -> bool:
    return rows * columns <= _SMALL and columns <= _FEW_COLUMNS


def is_mostly_filled(matrix: Sparse) -> bool:
    """Then a plain array is no larger, and products with it are quicker."""
    return not sparse.issparse(matrix) or bool(3 * matrix.nnz >= 2 * matrix.shape[0] * matrix.shape[1])


def compact(matrix: Sparse) -> Floats | Sparse:
    return as_array(matrix) if is_mostly_filled(matrix) else matrix


def transposed(matrix: Sparse) -> Floats | Sparse:
    """In a form whose rows are quick to take."""
    return matrix.T.tocsr() if sparse.issparse(matrix) else matrix.T


def rows_of(matrix: Floats | Sparse, rows: Ints) -> Floats:
    """As a plain array."""
    return as_array(matrix[rows]) if sparse.issparse(matrix) else matrix.take(rows, axis=0)


def as_array(matrix: Sparse) -> Floats:
    array: Floats = matrix.toarray() if sparse.issparse(matrix) else matrix
    return array


def summing_matrix(groups: Ints, size: int) -> Sparse:
    """The matrix that sums rows by group. A row with a negative group is left out."""
    kept = groups >= 0
    index = np.int32 if max(size, len(groups)) < 2**31 else np.int64
    starts = np.zeros(len(groups) + 1, dtype=index)
    np.cumsum(kept, out=starts[1:])
    return sparse.csc_array((np.ones(starts[-1]), groups[kept].astype(index), starts), shape=(size, len(groups)))
