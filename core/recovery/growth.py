"""Let patches take the trees that they explain, re-estimating each lattice locally as it spreads."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Ints
from ..progress import Progress
from .grid import evidence
from .patches import Patches, best_of, local_grids, spread

TILES_AT_ONCE = 12_000
# No tree counts for more than this in its neighbours' favour, so that a few exact ones cannot carry the rest.
MOST_EVIDENCE = 2.0
# What each tree must show on average, lest a loose lattice creep over ground that has none.
TOLL = 0.1
# The log odds that a tree is in the same patch as a neighbour.
KINSHIP = 0.3
# Neighbours lie within this many steps of the longer kind.
NEIGHBOURLY = 3.2
# A patch crosses no wider gap than this many steps without a seed on the far side.
LEAP = 8


def grow(patches: Patches, tiles: Ints, sweeps: int, progress: Progress) -> Ints:
    """Judge the trees of ``tiles``, then those near any that changed. Returns the tiles still astir."""
    stand = patches.stand
    for sweep in range(sweeps):
        if not len(tiles) or not len(patches):
            break
        changed = np.zeros(len(stand.centre), dtype=bool)
        for part in np.array_split(tiles, 1 + len(tiles) // TILES_AT_ONCE):
            progress(sweep / sweeps)
            changed[_claim(patches, part)] = True
        patches.refit()
        tiles = around(patches, changed)
    return tiles


def around(patches: Patches, marked: Bools) -> Ints:
    """The marked tiles and those beside them."""
    return np.flatnonzero(marked[patches.stand.tile_near[:, :7]].any(axis=1))


def _claim(patches: Patches, tiles: Ints) -> Ints:
    """Give each tree to the patch that best explains it and its neighbours. Returns the tiles of those that moved."""
    stand = patches.stand
    local = local_grids(patches, tiles)
    wanted = np.zeros(len(stand.centre), dtype=bool)
    wanted[tiles] = True
    trees = np.flatnonzero(wanted[stand.tile])
    which, model = spread(local.tile, stand.tile[trees], len(stand.centre))
    tree, label, grid = trees[which], local.label[model], local.grid[model]
    site, error = grid.nearest(stand.point[tree])
    odds = patches.scatter[label].odds(error, grid.area)
    score = evidence(odds)

    near = stand.near[tree, 1:]
    step = np.abs(patches.grid.across)[label]
    beside = stand.reach[tree, 1:] < NEIGHBOURLY * step[:, None]
    is_kin = patches.label[near] == label[:, None]
    kin = np.count_nonzero(beside & is_kin, axis=1)
    # Deep inside a patch there is nothing to decide.
    contested = np.flatnonzero(kin < near.shape[1] - 1)
    key, asked = tree * len(patches) + label, near[contested] * np.int64(len(patches)) + label[contested, None]
    found = np.minimum(np.searchsorted(key, asked), len(key) - 1)
    # A neighbour that is not being judged speaks only for its own patch.
    gain = np.where(key[found] == asked, score[found], patches.score[near[contested]] * is_kin[contested])
    pooled = np.full(len(tree), MOST_EVIDENCE * near.shape[1])
    pooled[contested] = ((np.minimum(gain, MOST_EVIDENCE) - TOLL) * beside[contested]).sum(axis=1)
    support = np.minimum(score, MOST_EVIDENCE) + pooled + KINSHIP * kin
    fit = np.flatnonzero((support > 0) & (stand.reach[tree, 3] < LEAP * step))
    fit = fit[best_of(tree[fit], (score + 0.25 * pooled + KINSHIP * kin)[fit])]

    before = patches.label[trees]
    patches.label[trees] = -1
    patches.put(tree[fit], label[fit], site[fit], error[fit], odds[fit])
    return stand.tile[trees[patches.label[trees] != before]]
