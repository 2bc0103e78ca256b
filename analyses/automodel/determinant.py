"""log det(I - B), where B holds the weights of each tree's neighbours."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ...core.arrays import Floats
from ...core.graph.sparse import sparse_matrix
from .scheme import Scheme

# The most trees in a block for which one factorisation still lets a cancel through in about two seconds.
MAX_EXACT = 200_000
# A band of more cells than this is slower than a sparse factorisation, and larger.
_MAX_BAND = 40_000_000


class LogDeterminant:
    """For a two-sided scheme. Minus infinity where I - B is not positive definite, so that no such model exists."""

    def __init__(self, scheme: Scheme) -> None:
        observations = scheme.observations
        self._count = count = len(observations)
        lag, tree = np.nonzero(scheme.table < np.arange(count))
        self._term, other = scheme.term[lag], scheme.table[lag, tree]
        orders = [
            np.lexsort(keys) for keys in ((observations.col, observations.row), (observations.row, observations.col))
        ]
        if observations.table is not None:
            orders = [reverse_cuthill_mckee(sparse_matrix(np.ones(len(tree)), tree, other, (count, count)))]
        ranks = (np.argsort(order, kind="stable") for order in orders)
        rank = min(ranks, key=lambda rank: np.abs(rank[tree] - rank[other]).max(initial=0))
        self._first, self._apart = np.minimum(rank[tree], rank[other]), np.abs(rank[tree] - rank[other])
        self._width = int(self._apart.max(initial=0)) + 1

    def __call__(self, weights: Floats) -> float:
        entries = -weights[self._term]
        return self._banded(entries) if self._count * self._width <= _MAX_BAND else self._sparse(entries)

    def _banded(self, entries: Floats) -> float:
        band = np.zeros((self._width, self._count), order="F")
        band[0], band[self._apart, self._first] = 1, entries
        factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        return -np.inf if failed else 2 * float(np.log(factor[0]).sum())

    def _sparse(self, entries: Floats) -> float:
        half = sparse_matrix(entries, self._first, self._first + self._apart, (self._count, self._count))
        matrix = (half + half.T + sparse.identity(self._count)).tocsc()
        try:
            # With no pivoting, the diagonal of U has the signs of the eigenvalues.
            factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return -np.inf
        pivots = factor.U.diagonal()
        return float(np.log(pivots).sum()) if (pivots > 0).all() else -np.inf
