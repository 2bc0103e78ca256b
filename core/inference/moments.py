"""Exact means and variances of counts when the marked trees of a block are chosen at random.

The counts are of joins, of isolated trees and, under shuffles within strata, of any sets that hold only marked trees.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from math import perm, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Bools, Floats, Ints
from ..graph.lattice_neighbours import adjacency
from ..graph.sparse import sparse_matrix, sparse_rows
from ..progress import SILENT, Progress

# For each neighbourhood, the coefficient of q^a in E[S²] / N on a complete torus, without the last
# term (Verhagen 1971, eqs 19, 29, 39 and 46).
_TORUS_PAIRS = {
    8: {9: 1, 12: 4, 14: 4, 15: 4, 16: 8, 17: 4},
    4: {5: 1, 8: 8, 9: 4},
    6: {7: 1, 10: 6, 12: 6, 13: 6},
    2: {3: 1, 4: 2, 5: 2},
}
# The variance sets each mixture of strata that some set has against every other.
_MOST_MIXTURES = 1000
_SETS_AT_ONCE, _TREES_AT_ONCE = 50_000, 100_000


class Moments(NamedTuple):
    """A count's mean and standard deviation under the null hypothesis."""

    mean: float
    sd: float


def join_moments(joins: Array, paths: Array, trees: int, marked: int) -> tuple[Floats, Floats]:
    """Return the mean and sd of how many of ``joins`` pairs are marked at both ends (Moran 1948).

    ``paths`` is the sum over trees of d(d - 1), where a tree belongs to d of the pairs.
    """
    two, three, four = (Fraction(perm(marked, size), max(perm(trees, size), 1)) for size in (2, 3, 4))
    joins = np.asarray(joins, dtype=float)
    variance = joins * float(two - four) + paths * float(three - four) + joins**2 * float(four - two**2)
    return joins * float(two), np.sqrt(np.where(variance > 1e-12 * joins * float(two), variance, 0))


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """How many trees, and ordered pairs of trees, cover each number of sites with their neighbours.

    These are the tallies of Verhagen's (1971) index values: alpha(a) and alpha(a, b).
    """

    singles: Ints
    pairs: Ints


def tally_neighbourhoods(table: Ints, progress: Progress = SILENT) -> Neighbourhoods:
    """Tally a neighbour table, at a cost linear in the trees."""
    count = table.shape[1]
    closed = adjacency(np.vstack([table, np.arange(count, dtype=table.dtype)]))
    size = np.diff(closed.indptr)
    singles = np.bincount(size, minlength=len(table) + 2)
    # Count as if no two neighbourhoods shared a site, and then correct the pairs that do.
    pairs = np.convolve(singles, singles)
    for batch in progress.batches(count, _TREES_AT_ONCE):
        shared: sparse.csr_matrix = (closed if count <= _TREES_AT_ONCE else closed[batch]) @ closed
        apart = np.repeat(size[batch], np.diff(shared.indptr)) + size[shared.indices]
        pairs += np.bincount(apart - shared.data, minlength=len(pairs)) - np.bincount(apart, minlength=len(pairs))
    return Neighbourhoods(singles, pairs)


def isolated_moments(tally: Neighbourhoods, marked: int) -> Moments:
    """Return the moments of the number of unmarked trees with no marked neighbour.

    These are Verhagen's (1971) equations 4 to 8, less the empty sites. The sums are in whole numbers, because on a
    large block the variance is a tiny difference of huge terms.
    """
    trees = int(tally.singles.sum())
    longest = min(len(tally.pairs) - 1, trees)
    # The chance that a given ``size`` sites are all unmarked, times perm(trees, longest).
    clear = [perm(trees - marked, size) * perm(trees - size, longest - size) for size in range(longest + 1)]
    mean, square = (
        Fraction(sum(count * chance for count, chance in zip(counts.tolist(), clear)), clear[0])
        for counts in (tally.singles, tally.pairs)
    )
    return Moments(float(mean), sqrt(square - mean**2))


def large_lattice_moments(trees: int, marked: int, neighbours: int) -> Moments:
    """Return the large-lattice moments of isolated trees (Verhagen 1971, eqs 18-19, 28-29, 38-39 and 45-46)."""
    q = 1 - marked / trees
    near = _TORUS_PAIRS[neighbours]
    excess = sum(count * (q**size - q ** (2 * neighbours + 2)) for size, count in near.items())
    return Moments(trees * q ** (neighbours + 1), sqrt(trees * excess))


def marked_set_moments(sets: sparse.csr_matrix, marked: Bools, strata: Ints, progress: Progress = SILENT) -> Moments:
    """Return the moments of how many ``sets`` hold only marked trees, under shuffles within strata.

    These are Verhagen's (1971) equations 4 to 8, with a set's size replaced by its mixture: its number of trees in each
    stratum. ``sets`` is (sets, trees), of 0 and 1. The sd is NaN where the strata are too many or too mixed to list.
    """
    if not sets.shape[0]:
        return Moments(0.0, 0.0)
    sizes, base = np.bincount(strata), 2 * int(np.diff(sets.indptr).max()) + 1
    taken = np.arange(base - 1)
    steps = np.maximum(np.bincount(strata, marked)[:, None] - taken, 0) / np.maximum(sizes[:, None] - taken, 1)
    # For each stratum, the chance that so many of its trees are all marked.
    chance = np.cumprod(np.column_stack([np.ones(len(sizes)), steps]), axis=1)
    mixture = sets @ sparse_matrix(np.ones(len(strata), dtype=np.int64), np.arange(len(strata)), strata)
    mean = float(np.multiply.reduceat(chance[mixture.indices, mixture.data], mixture.indptr[:-1]).sum())
    if base ** len(sizes) >= 2**63:
        return Moments(mean, np.nan)
    # A mixture is one number with a digit for each stratum, so that mixtures add as sizes do.
    digits = sparse_rows(base ** strata[sets.indices].astype(np.int64), sets.indices, sets.indptr, sets.shape[1])
    codes = digits @ np.ones(len(strata), dtype=np.int64)
    kinds, counts = np.unique(codes, return_counts=True)
    if len(kinds) > _MOST_MIXTURES:
        return Moments(mean, np.nan)
    # Sum as if no two sets shared a tree, and then correct the pairs that do.
    alone = _chances(kinds, chance)
    variance = counts @ (_chances(kinds[:, None] + kinds, chance) - np.outer(alone, alone)) @ counts
    holders = sets.T.tocsr()
    for batch in progress.batches(len(codes), _SETS_AT_ONCE):
        shared = digits[batch] @ holders
        apart = np.repeat(codes[batch], np.diff(shared.indptr)) + codes[shared.indices]
        for sign, unions in ((1, apart - shared.data), (-1, apart)):
            kinds, counts = np.unique(unions, return_counts=True)
            variance += sign * counts @ _chances(kinds, chance)
    return Moments(mean, float(np.sqrt(variance)) if variance > 1e-11 * mean else 0.0)


def _chances(codes: Ints, chance: Floats) -> Floats:
    """Return, for each coded mixture, the chance that all its trees are marked."""
    product = np.ones(codes.shape)
    for by_count in chance:
        codes, digit = np.divmod(codes, len(by_count))
        product *= by_count[digit]
    return product
