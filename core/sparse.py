"""The one place where sparse matrices are built, and the connected parts of a graph.

SciPy 1.13.0, which QGIS for Windows long shipped, does not add up repeated entries in ``csr_matrix((data, (i, j)))``.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Array, Ints


def sparse_matrix(values: Array, row: Ints, col: Ints, shape: tuple[int, int] | None = None) -> sparse.csr_matrix:
    """The matrix with ``values`` at ``row`` and ``col``. Values at one place are added up."""
    return sparse.coo_matrix((values, (row, col)), shape).tocsr()


def sparse_rows(values: Array, col: Ints, starts: Ints, width: int) -> sparse.csr_matrix:
    """The matrix whose row ``i`` has the entries from ``starts[i]`` to ``starts[i + 1]``. They are kept as given."""
    return sparse.csr_matrix((values, col, starts), (len(starts) - 1, width))


def components(links: Ints, count: int) -> Ints:
    """Number the connected parts of a graph of ``count`` points, whose ``links`` have the shape (2, links)."""
    graph = sparse_matrix(np.ones(len(links[0])), links[0], links[1], (count, count))
    return connected_components(graph, directed=False)[1]
