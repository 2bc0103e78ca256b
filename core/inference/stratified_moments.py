"""Exact moments, under shuffles within strata, of how many sets of trees hold only marked trees."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints
from ..progress import SILENT, Progress
from ..sparse import sparse_matrix, sparse_rows
from .moments import Moments

# The variance sets each mixture of strata that some set has against every other.
_MOST_MIXTURES = 1000
_SETS_AT_ONCE = 50_000


def marked_set_moments(sets: sparse.csr_matrix, marked: Bools, strata: Ints, progress: Progress = SILENT) -> Moments:
    """``sets`` is (sets, trees), of 0 and 1. The sd is NaN where the strata are too many or too mixed to list.

    Verhagen's (1971) equations 4 to 8, with a set's size replaced by its number of trees in each stratum.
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
    # First as if no two sets shared a tree, then put right those that do.
    alone = _chances(kinds, chance)
    variance = counts @ (_chances(kinds[:, None] + kinds, chance) - np.outer(alone, alone)) @ counts
    holders = sets.T.tocsr()
    for start, _ in progress.over(range(0, len(codes), _SETS_AT_ONCE)):
        shared = digits[start : start + _SETS_AT_ONCE] @ holders
        apart = np.repeat(codes[start : start + _SETS_AT_ONCE], np.diff(shared.indptr)) + codes[shared.indices]
        for sign, own in ((1, apart - shared.data), (-1, apart)):
            kinds, counts = np.unique(own, return_counts=True)
            variance += sign * counts @ _chances(kinds, chance)
    return Moments(mean, float(np.sqrt(variance)) if variance > 1e-11 * mean else 0.0)


def _chances(codes: Ints, chance: Floats) -> Floats:
    product = np.ones(codes.shape)
    for own in chance:
        codes, digit = np.divmod(codes, len(own))
        product *= own[digit]
    return product
