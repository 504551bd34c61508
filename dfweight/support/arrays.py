"""The array types that the packages exchange, and exact sums."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; scipy ships no types


def split_for_summing(values: Floats) -> Floats:
    """Two columns that add up to `values`: one whose sums are exact, and a tiny remainder.

    Adding millions of equal weights one by one loses more digits than the calibration tolerance allows.
    """
    grid = np.spacing(2 * np.abs(values).sum())
    coarse = np.round(values / grid) * grid
    return np.column_stack([coarse, values - coarse])
