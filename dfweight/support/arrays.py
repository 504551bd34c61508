"""The array types that the packages exchange, and quick or exact sums."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; scipy ships no types


def exactly(summing: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Sums of `values`, taken in two parts: one whose sums are exact, and a tiny remainder.

    Adding millions of equal weights one by one loses more digits than the calibration tolerance allows.
    """
    grid = np.spacing(2 * np.abs(values).sum())
    coarse = np.round(values / grid) * grid
    return summing(coarse) + summing(values - coarse)


def order_by(codes: Ints) -> Ints:
    """The stable order of codes that are not negative. numpy sorts those of 16 bits in linear time."""
    return np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")


def tally(codes: Ints, size: int) -> Ints:
    """How often each of `size` codes occurs, leaving out −1. With one code, `bincount` is at its slowest."""
    if size == 1:
        return np.array([np.count_nonzero(codes == 0)])
    return np.bincount(codes + 1, minlength=size + 1)[1:]
