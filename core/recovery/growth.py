"""Let patches take the trees that they explain, re-estimating each lattice locally as it spreads."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..graph.sparse import sparse_matrix
from ..progress import Progress
from .basis import evidence
from .patches import Patches, best_of, leap, local_grids, spread

TILES_AT_ONCE = 12_000
# No tree counts for more than this in its neighbours' favour, so that a few exact ones cannot carry the rest.
MOST_EVIDENCE = 2.0
# What each tree must show on average, lest a loose lattice creep over ground that has none.
TOLL = 0.1
# The log odds that a tree is in the same patch as a neighbour.
KINSHIP = 0.3
# The evidence that a tree deep in another patch is taken to give.
STRANGER = -0.5
# Added to scores so that none is the 0 of a sparse table's empty cell.
LIFT = 8.0
# Neighbours lie within this many steps of the longer kind.
NEIGHBOURLY = 3.2


def grow(patches: Patches, tiles: Ints, sweeps: int, progress: Progress) -> Ints:
    """Judge the trees of ``tiles``, then those near any that changed. Returns the tiles still astir."""
    points = patches.points
    for sweep in range(sweeps):
        if not len(tiles) or not len(patches):
            break
        changed = np.zeros(len(points.centre), dtype=bool)
        for part in np.array_split(tiles, 1 + len(tiles) // TILES_AT_ONCE):
            progress(sweep / sweeps)
            changed[_claim(patches, part)] = True
        patches.refit()
        tiles = around(patches, changed)
    return tiles


def around(patches: Patches, marked: Bools) -> Ints:
    """The marked tiles and those beside them."""
    return np.flatnonzero(marked[patches.points.tile_near[:, :7]].any(axis=1))


def _claim(patches: Patches, tiles: Ints) -> Ints:
    """Give each tree to the patch that best explains it and its neighbours. Returns the tiles of those that moved."""
    points = patches.points
    local = local_grids(patches, tiles)
    wanted = np.zeros(len(points.centre), dtype=bool)
    wanted[tiles] = True
    trees = np.flatnonzero(wanted[points.tile])
    which, model = spread(local.tile, points.tile[trees], len(points.centre))
    tree, label = trees[which], local.label[model]
    near = points.near[tree, 1:]
    is_kin = patches.label[near] == label[:, None]
    # A patch takes another's trees only along their border.
    open_to = np.flatnonzero((patches.label[tree] < 0) | (patches.label[tree] == label) | is_kin.any(axis=1))
    tree, label, near, is_kin = tree[open_to], label[open_to], near[open_to], is_kin[open_to]
    grid = local.grid[model[open_to]]
    site, error = grid.nearest(points.point[tree])
    odds = patches.scatter[label].odds(error, grid.area)
    score = evidence(odds)

    beside = points.reach[tree, 1:] < NEIGHBOURLY * np.abs(patches.grid.across)[label, None]
    kin = np.count_nonzero(beside & is_kin, axis=1)
    # Deep inside a patch there is nothing to decide.
    contested = np.flatnonzero(kin < near.shape[1] - 1)
    others = near[contested]
    # A neighbour that is not being judged for this patch speaks only for its own.
    unjudged = np.where(is_kin[contested], patches.score[others], STRANGER * (patches.label[others] >= 0))
    gain = _look_up(tree, label, score, others, label[contested], unjudged)
    pooled = np.full(len(tree), MOST_EVIDENCE * near.shape[1])
    pooled[contested] = ((np.minimum(gain, MOST_EVIDENCE) - TOLL) * beside[contested]).sum(axis=1)
    support = np.minimum(score, MOST_EVIDENCE) + pooled + KINSHIP * kin
    within = np.abs(points.point[tree] - points.centre[points.tile[tree]]) < leap(patches)[label] / 2
    fit = np.flatnonzero((support > 0) & within)
    fit = fit[best_of(tree[fit], (score + 0.25 * pooled + KINSHIP * kin)[fit])]

    before = patches.label[trees]
    patches.label[trees] = -1
    patches.put(tree[fit], label[fit], site[fit], error[fit], odds[fit])
    return points.tile[trees[patches.label[trees] != before]]


def _look_up(tree: Ints, label: Ints, score: Floats, others: Ints, asked: Ints, default: Floats) -> Floats:
    """The ``score`` of each row of ``others`` for the patch ``asked``, or the default where there is none."""
    if not others.size:
        return default
    table = sparse_matrix(score + LIFT, tree, label, (max(tree[-1], others.max()) + 1, label.max() + 1))
    found = np.asarray(table[others.ravel(), np.repeat(asked, others.shape[1])]).reshape(others.shape)
    return np.where(found > 0, found - LIFT, default)


def fit_locally(patches: Patches, trees: Ints, progress: Progress) -> None:
    """Give some trees the nearest site of their own patch, as it is fitted round their tile."""
    points = patches.points
    for batch in progress.batches(len(trees), TILES_AT_ONCE * 8):
        local = local_grids(patches, np.unique(points.tile[trees[batch]]))
        which, model = spread(local.tile, points.tile[trees[batch]], len(points.centre))
        own = local.label[model] == patches.label[trees[batch][which]]
        tree, grid = trees[batch][which[own]], local.grid[model[own]]
        site, error = grid.nearest(points.point[tree])
        patches.put(tree, patches.label[tree], site, error, patches.scatter[patches.label[tree]].odds(error, grid.area))
