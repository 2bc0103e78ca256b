"""One tree to a site: who keeps it, who moves next door, and who is a duplicate or off the grid."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Bools, Ints, run_starts
from ..lattice.blocks import Flag
from ..progress import Progress
from .basis import cross, dot, norm
from .patches import Patches, best_of, local_grids, site_keys, spread

# A tree is on its site within this many standard deviations, or else within this share of the spacing.
FARTHEST = 4.5
NEAR_ENOUGH = 0.36
# Two points on one site are one tree when they are within this share of the spacing.
SAME_TREE = 0.35
DISTINCT_ROWS = 1.3
AROUND = np.array([1, -1, 1j, -1j, 1 + 1j, -1 - 1j, 1 - 1j, -1 + 1j])


def take_stragglers(patches: Patches, progress: Progress) -> None:
    """Let patches close their holes and take the trees at their edges. ``place`` judges each on its own merit."""
    for held_neighbours in (5, 5, 4, 4, 3, 3):
        _take(patches, held_neighbours, progress)


def _take(patches: Patches, held_neighbours: int, progress: Progress) -> None:
    points = patches.points
    free = np.flatnonzero(patches.label < 0)
    free = free[(patches.label[points.near[free]] >= 0).sum(axis=1) >= held_neighbours]
    for trees in np.array_split(free, 1 + len(free) // 50_000):
        progress(0)
        if not len(trees):
            continue
        local = local_grids(patches, np.unique(points.tile[trees]))
        which, model = spread(local.tile, points.tile[trees], len(points.centre))
        tree, label, grid = trees[which], local.label[model], local.grid[model]
        site, error = grid.nearest(points.point[tree])
        beside = points.reach[tree] < 3 * np.abs(grid.across)[:, None]
        fit = np.flatnonzero((beside & (patches.label[points.near[tree]] == label[:, None])).sum(axis=1) >= 2)
        fit = fit[best_of(tree[fit], -patches.scatter[label[fit]].distance(error[fit]))]
        odds = patches.scatter[label[fit]].odds(error[fit], grid.area[fit])
        patches.put(tree[fit], label[fit], site[fit], error[fit], odds)


def place(patches: Patches, progress: Progress) -> Ints:
    """Each tree's flag. Trees that lose their site to another are moved where a free one is near enough."""
    flag = np.full(len(patches.points), Flag.OFF_GRID, dtype=np.int8)
    held = patches.held
    trees = held[_plausible(patches, held, patches.error[held])]
    winner = _winners(patches, trees)
    progress(0.4)
    loser, rival = trees[winner != trees], winner[winner != trees]
    flag[trees[winner == trees]] = Flag.OK
    point, spacing = patches.points.point, np.abs(patches.grid.along)[patches.label[loser]]
    apart = np.abs(point[loser] - point[rival]) / spacing
    flag[loser[apart < 0.5]] = Flag.DUPLICATE
    # The noisier the planting, the closer two real trees can points.
    two = apart > np.clip(1 - 4.5 * patches.noise[patches.label[loser]], 0.15, SAME_TREE)
    _move_over(patches, loser[two], rival[two], flag)
    return flag


def _plausible(patches: Patches, trees: Ints, error: Array, farthest: float = FARTHEST) -> Bools:
    label = patches.label[trees]
    near = norm(error) < NEAR_ENOUGH**2 * norm(patches.grid.along)[label]
    # Where rows stand well apart, a tree on the line of one belongs to it, however it was paced.
    grid, scatter = patches.grid, patches.scatter
    leeway = 2.5 * scatter.sd(1j * grid.along) * np.abs(grid.along) * (grid.area > DISTINCT_ROWS * norm(grid.along))
    along = grid.along[label]
    in_row = (np.abs(cross(along, error)) < leeway[label]) & (np.abs(dot(along, error)) < 0.5 * norm(along))
    return near | in_row | (scatter[label].distance(error) < farthest**2)


def _winners(patches: Patches, trees: Ints) -> Ints:
    """For each tree, the one that keeps its site: the nearest, and of two as near the western."""
    key = site_keys(patches.label[trees], patches.site[trees])
    order = np.argsort(key, kind="stable")
    alone = run_starts(key[order])
    shared = order[~(alone & np.append(alone[1:], True))]
    miss = np.round(norm(patches.error[trees[shared]]), 12)
    shared = shared[np.lexsort((patches.points.source[trees[shared]], miss, key[shared]))]
    starts = run_starts(key[shared])
    winner = trees.copy()
    winner[shared] = trees[shared[starts]][np.cumsum(starts) - 1]
    return winner


def _move_over(patches: Patches, loser: Ints, rival: Ints, flag: Ints) -> None:
    """Of two trees on a site, move the one that loses less by it to a free site next door."""
    if not len(loser):
        return
    placed = np.flatnonzero(flag == Flag.OK)
    taken = np.sort(site_keys(patches.label[placed], patches.site[placed]))
    mover = np.repeat(np.column_stack([loser, rival]).ravel(), len(AROUND))
    lag = np.tile(AROUND, 2 * len(loser))
    pair = np.arange(len(mover)) // (2 * len(AROUND))
    label = patches.label[mover]
    site, error = patches.site[mover] + lag, patches.error[mover] - patches.grid[label].step(lag)
    key = site_keys(label, site)
    free = taken[np.minimum(np.searchsorted(taken, key), len(taken) - 1)] != key
    fit = np.flatnonzero(free & _plausible(patches, mover, error, FARTHEST - 0.5))
    scatter = patches.scatter[label]
    cost = scatter.distance(error) - scatter.distance(patches.error[mover])
    fit = fit[best_of(pair[fit], -cost[fit])]
    fit = fit[np.argsort(cost[fit], kind="stable")]
    for once in (key, rival[pair]):
        fit = fit[np.sort(np.unique(once[fit], return_index=True)[1])]
    patches.site[mover[fit]], patches.error[mover[fit]] = site[fit], error[fit]
    flag[loser[pair[fit]]] = Flag.OK
