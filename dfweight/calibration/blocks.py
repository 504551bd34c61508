"""Finds the block structure of a Gram matrix: many areas, tied together by a few national constraints."""

import numpy as np
from scipy import sparse

from dfweight.support.arrays import Floats, Ints, Sparse
from dfweight.support.structs import struct

DENSE_UP_TO = 400  # constraints; below this, one dense block is quickest
_LARGEST_BORDER = 0.3


@struct
class Blocks:
    """No row of X counts in two of `inner`. The `border` may meet all of them."""

    inner: list[Ints]
    border: Ints


def find_blocks(gram: Sparse | Floats) -> Blocks:
    """Try borders of the most connected constraints, and keep the one that makes factoring cheapest."""
    size = gram.shape[0]
    best, least = Blocks([], np.arange(size)), float(size) ** 3
    if not sparse.issparse(gram):
        return best
    from scipy.sparse import csgraph

    links = sparse.csr_array(gram != 0)
    degree = np.diff(links.indptr)
    order = np.argsort(-degree, kind="stable")
    ranked = degree[order]
    drops = 1 + np.argsort(ranked[1:] / np.maximum(ranked[:-1], 1), kind="stable")[:8]
    for width in {0, *drops.tolist(), *(2**power for power in range(12))}:
        if width > _LARGEST_BORDER * size:
            continue
        rest = np.sort(order[width:])
        _, block = csgraph.connected_components(links[rest][:, rest], directed=False)
        sizes = np.bincount(block)
        if (cost := float(((sizes + float(width)) ** 2 * sizes).sum() + width**3)) < least:
            inner = np.split(rest[np.argsort(block, kind="stable")], np.cumsum(sizes)[:-1])
            best, least = Blocks(inner, np.sort(order[:width])), cost
    return best


def dense_part(gram: Sparse, rows: Ints, columns: Ints) -> Floats:
    part: Floats = gram[rows][:, columns].toarray() if sparse.issparse(gram) else gram[rows[:, None], columns]
    return part
