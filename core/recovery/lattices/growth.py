"""The ways in which patches take the trees that they explain."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from ...graph.sparse import sparse_matrix
from ...progress import Progress
from .. import constants as c
from ..basis import belief, dot, evidence, least_squares, moments, total
from .patches import Patches, SiteTable, best_of, local_fits, matches

_TREES_AT_ONCE = 80_000
# Added to scores, so that none is the 0 of a sparse table's empty cell.
_LIFT = 8.0


def extend_straight(patches: Patches, progress: Progress) -> None:
    """Give each patch the adjoining tiles that its straight lattice fits, and drop the patches that gain few.

    A straight lattice cannot creep into a neighbouring block as a flexible one can, so the seeds may be far apart.
    """
    points, held, count = patches.points, patches.held, len(patches)
    seeded, needed = patches.size, c.AS_GOOD * patches.mean(patches.score)
    by_tile = np.argsort(points.tile, kind="stable")
    tile_of, owner = points.tile[by_tile], np.full(len(points.centre), -1)
    owner[points.tile[held]] = patches.label[held]
    # The seeds' own tiles go first, so that each is taken whole.
    tiles = np.flatnonzero(owner >= 0)
    bidder, sums = owner[tiles], np.zeros((12, count))
    owner[:], patches.label[:] = -1, -1
    for _ in progress.over(range(c.COARSE_STRIDES * (count > 0))):
        which, index = matches(tile_of, tiles, len(owner))
        trees, label = by_tile[index], bidder[which]
        site, error, odds = patches.nearest(trees, label, patches.basis[label])
        fits = total(which, evidence(odds) - needed[label], len(tiles)) > 0
        owner[tiles[fits]] = bidder[fits]
        trees, label, site, error, odds = (item[fits[which]] for item in (trees, label, site, error, odds))
        patches.put(trees, label, site, error, odds)
        sums += [total(label, term, count) for term in moments(site, points.point[trees], belief(odds))]
        patches.basis = least_squares(sums, patches.basis)
        tiles = np.flatnonzero(owner < 0)
        beside = owner[points.tile_near[tiles, 1:7]]
        beside = np.where(points.tile_reach[tiles, 1:7] < patches.leap[beside], beside, -1)
        bidder = beside[np.arange(len(tiles)), (beside >= 0).argmax(axis=1)]
        tiles, bidder = tiles[bidder >= 0], bidder[bidder >= 0]
    patches.refit()
    patches.keep(patches.size > c.THRIVING * seeded)


def grow(patches: Patches, tiles: Ints, sweeps: int, progress: Progress) -> Ints:
    """Judge the trees of some tiles, and then those near any that changed patch. Return the tiles to judge next."""
    points = patches.points
    for _, step in progress.over(range(sweeps)):
        trees = np.flatnonzero(np.bincount(tiles, minlength=len(points.centre))[points.tile])
        if not len(trees) or not len(patches):
            break
        changed = [_claim(patches, trees[batch]) for batch in step.batches(len(trees), _TREES_AT_ONCE)]
        patches.refit()
        tiles = points.tiles_around(np.concatenate(changed))
    return tiles


def _claim(patches: Patches, trees: Ints) -> Ints:
    """Give each tree to the patch that best explains it and its neighbours. Return the trees that changed patch."""
    points, fits = patches.points, local_fits(patches, trees)
    near = points.near[fits.tree, 1:]
    is_kin, now = patches.label[near] == fits.label[:, None], patches.label[fits.tree]
    # A patch takes another's trees only along their border.
    open_to = np.flatnonzero((now < 0) | (now == fits.label) | is_kin.any(axis=1))
    tree, label, near, is_kin = fits.tree[open_to], fits.label[open_to], near[open_to], is_kin[open_to]
    site, error, odds = patches.nearest(tree, label, fits.basis[open_to])
    score = evidence(odds)

    beside = points.reach[tree, 1:] < c.NEIGHBOURLY * np.abs(patches.basis.across)[label, None]
    kin = np.count_nonzero(beside & is_kin, axis=1)
    # Deep inside a patch there is nothing to decide.
    contested = np.flatnonzero(kin < near.shape[1] - 1)
    others = near[contested]
    # A neighbour that is not being judged for this patch speaks only for its own.
    unjudged = np.where(is_kin[contested], patches.score[others], c.STRANGER * (patches.label[others] >= 0))
    gain = _look_up(tree, label, score, others, label[contested], unjudged)
    pooled = np.full(len(tree), c.MOST_EVIDENCE * near.shape[1])
    pooled[contested] = ((np.minimum(gain, c.MOST_EVIDENCE) - c.TOLL) * beside[contested]).sum(axis=1)
    support = np.minimum(score, c.MOST_EVIDENCE) + pooled + c.KINSHIP * kin
    within = np.abs(points.point[tree] - points.centre[points.tile[tree]]) < patches.leap[label] / 2
    fit = np.flatnonzero((support > 0) & within)
    fit = fit[best_of(tree[fit], (score + pooled / 4 + c.KINSHIP * kin)[fit])]

    before = patches.label[trees]
    patches.label[trees] = -1
    patches.put(tree[fit], label[fit], site[fit], error[fit], odds[fit])
    return trees[patches.label[trees] != before]


def _look_up(tree: Ints, label: Ints, score: Floats, others: Ints, asked: Ints, default: Floats) -> Floats:
    """Return the ``score`` of each row of ``others`` for the patch ``asked``, or the default where there is none."""
    if not others.size:
        return default
    table = sparse_matrix(score + _LIFT, tree, label, (max(tree[-1], others.max()) + 1, label.max() + 1))
    found = np.asarray(table[others.ravel(), np.repeat(asked, others.shape[1])]).reshape(others.shape)
    return np.where(found > 0, found - _LIFT, default)


def challenge(patches: Patches, progress: Progress) -> None:
    """Dissolve each patch that borders on a far larger one, if that explains its trees about as well.

    A noisy window can give a false lattice, and so can the last row of one block with the first of the next.
    """
    if len(patches) < 2:
        return
    beside, size = patches.label[patches.points.near[:, 1:7]], np.append(patches.size, 0)
    outgrown = patches.mean((size[beside] > 2 * size[patches.label, None]).mean(axis=1)) > c.CHALLENGED
    trees = np.flatnonzero(patches.each(outgrown, False))
    if not len(trees):
        return
    label, site, error, odds = patches.label[trees], patches.site[trees], patches.error[trees], patches.odds[trees]
    border = ((beside[trees] != label[:, None]) & (beside[trees] >= 0)).mean(axis=1)
    patches.label[trees] = -1
    grow(patches, np.unique(patches.points.tile[trees]), 6, progress)
    loss = evidence(odds) - c.BORDER_COST * border / 2 - patches.score[trees] * (patches.label[trees] >= 0)
    back = (total(label, loss, len(patches)) > c.PATCH_COST)[label]
    patches.put(trees[back], label[back], site[back], error[back], odds[back])
    patches.refit()


def take_stragglers(patches: Patches, progress: Progress) -> None:
    """Let the patches close their holes, and take the trees at their edges."""
    points = patches.points
    for held_neighbours, step in progress.over((5, 5, 4, 4, 3, 3)):
        free = np.flatnonzero(patches.label < 0)
        free = free[(patches.label[points.near[free]] >= 0).sum(axis=1) >= held_neighbours]
        for batch in step.batches(len(free), _TREES_AT_ONCE):
            fits = local_fits(patches, free[batch])
            tree, label = fits.tree, fits.label
            site, error, odds = patches.nearest(tree, label, fits.basis)
            beside = points.reach[tree] < c.NEIGHBOURLY * np.abs(fits.basis.across)[:, None]
            fit = np.flatnonzero((beside & (patches.label[points.near[tree]] == label[:, None])).sum(axis=1) >= 2)
            fit = fit[best_of(tree[fit], -patches.scatter[label[fit]].distance(error[fit]))]
            patches.put(tree[fit], label[fit], site[fit], error[fit], odds[fit])


def settle(patches: Patches, progress: Progress) -> None:
    """Fit each patch afresh to all its trees, so that their sites owe nothing to the way in which it grew."""
    if not len(patches):
        return
    patches.refit()
    table = SiteTable(patches.label[patches.held], patches.site[patches.held])
    held = patches.held[table.order]
    label, site = patches.label[held], patches.site[held]
    basis = patches.basis[label]
    off = basis.lag(patches.points.point[held] - basis.at(site)) * patches.weight[held]
    # Neighbours stray the same way from a straight lattice where the rows bend, but not by error.
    shared = total(label, dot(off, np.append(off, 0)[table.find(label, site + 1)]), len(patches))
    straight = (shared < c.DRIFT**2 * patches.size)[label]
    patches.put(held[straight], label[straight], *patches.nearest(held[straight], label[straight], basis[straight]))
    for _, step in progress.over(range(2)):
        fit_locally(patches, np.sort(held[~straight]), step)
    patches.refit()


def fit_locally(patches: Patches, trees: Ints, progress: Progress) -> None:
    """Give some trees the nearest site of their own patch, as it is fitted round their tile."""
    for batch in progress.batches(len(trees), _TREES_AT_ONCE):
        fits = local_fits(patches, trees[batch])
        same = fits.label == patches.label[fits.tree]
        tree, label = fits.tree[same], fits.label[same]
        patches.put(tree, label, *patches.nearest(tree, label, fits.basis[same]))
