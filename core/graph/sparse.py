"""Sparse matrices, and the connected parts and chains of a graph.

All sparse matrices are built here, because SciPy 1.13.0, which QGIS for Windows long shipped, does not add up repeated
entries in ``csr_matrix((data, (i, j)))``.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Floats, Ints, run_starts


def sparse_matrix(values: Array, row: Ints, col: Ints, shape: tuple[int, int] | None = None) -> sparse.csr_matrix:
    """Return the matrix with ``values`` at ``row`` and ``col``. Values at one place are added up."""
    return sparse.coo_matrix((values, (row, col)), shape).tocsr()


def sparse_rows(values: Array, col: Ints, starts: Ints, width: int) -> sparse.csr_matrix:
    """Return the matrix whose row ``i`` has the entries from ``starts[i]`` to ``starts[i + 1]``, as given."""
    return sparse.csr_matrix((values, col, starts), (len(starts) - 1, width))


def components(links: Ints, count: int) -> Ints:
    """Number the connected parts of a graph of ``count`` points, whose ``links`` have the shape (2, links)."""
    graph = sparse_matrix(np.ones(len(links[0])), links[0], links[1], (count, count))
    return connected_components(graph, directed=False)[1]


def in_order(after: Ints, cut: Floats) -> tuple[Ints, Ints]:
    """Sort linked items, such as the trees of a curved row, chain by chain. Return the order and each item's chain.

    ``after`` is each item's successor, or -1. A ring ends at the item whose ``cut`` is highest.
    """
    count, linked = len(after), np.flatnonzero(after >= 0)
    chain = components(np.array([linked, after[linked]]), count)
    rings = np.flatnonzero((np.bincount(chain, after < 0) == 0)[chain])
    rings = rings[np.lexsort((-cut[rings], chain[rings]))]
    ahead = after.copy()
    ahead[rings[run_starts(chain[rings])]] = -1
    # Each pass doubles how far an item looks ahead.
    to_end, moving = (ahead >= 0).astype(np.int64), np.flatnonzero(ahead >= 0)
    while len(moving):
        to_end[moving] += to_end[ahead[moving]]
        ahead[moving] = ahead[ahead[moving]]
        moving = moving[ahead[moving] >= 0]
    order = np.empty(count, dtype=np.int64)
    order[np.cumsum(np.bincount(chain))[chain] - 1 - to_end] = np.arange(count)
    return order, chain
