"""Find the patches of a stand: sow, grow and join, at one window size after another."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..progress import Progress
from .basis import evidence, sparseness, total
from .hints import Wanted
from .patches import Patches
from .points import PointIndex
from . import constants as c
from ..options import PatternChoice
from ..lattice.blocks import Flag
from .duplicates import refuse_superposed
from .parting import part_at_roads
from .placing import place, take_stragglers
from .points import components, lots
from .soundness import are_sound, unfilled
from .patches import leap, spread
from .basis import belief, moments, least_squares
from .joining import join_apart, join_touching
from .growth import TOLL, around, grow, fit_locally
from .seeds import Sowing, sow, FEWEST_TREES
from ..arrays import members, Array, pair_keys
from .basis import Basis, rounded, dot

# Windows for most plantings, then for noisy ones, then for small or sharply bent ones.
SOWINGS = (Sowing(40, choosy=True), *map(Sowing, (40, 120, 320, 40, 20, 20)))
SWEEPS = 2
MOST_SPURTS = 100
# The evidence that it costs to draw an outline round one tree.
BORDER_COST = 3.0
# The evidence that it costs to have one more lattice.
PATCH_COST = 20.0
MOSTLY_BORDER = 0.1
# The mean evidence a tree of a lattice that is plain to the eye: an error of about 15%.
DISTINCT = 0.9


def find_patches(points: PointIndex, wanted: Wanted, progress: Progress) -> Patches:
    """Cover as much of the layer as stands on lattices."""
    patches = Patches(points)
    scout(patches, wanted, progress.part(0, 0.2))
    if len(patches):
        join_touching(patches, c.PLAIN, progress.part(0.2, 0.2))
        _spread(patches, (patches.label[points.near] != patches.label[:, None]).any(axis=1), wanted, progress.part(0.2, 0.3))
    barred = np.zeros(len(points.centre), dtype=bool)
    if np.count_nonzero(patches.label < 0) > c.HUGE:
        # On terraces and in woods a full search is slow and finds nothing, so a sample of the ground is tried first.
        cell = rounded(points.centre / 40)
        barred = lots(pair_keys(cell.real, cell.imag.astype(int), 2**20)) > 0.1
        asked = (patches.label < 0) & ~barred[points.tile]
        _search(patches, barred, wanted, progress.part(0.3, 0.4))
        barred = barred & False | (patches.each(are_sound(patches, wanted.has_distance), False)[asked].mean() < 0.1)
    _search(patches, barred, wanted, progress.part(0.4, 1))
    return patches


def _search(patches: Patches, barred: Bools, wanted: Wanted, progress: Progress) -> None:
    for attempt, size in enumerate(c.SOWINGS):
        step = progress.part(1 - 0.4**attempt, 1 - 0.4 ** (attempt + 1))
        free = patches.label < 0
        if sow(patches, Sowing(size, choosy=not attempt and 'choosy' not in c.OFF), attempt, wanted, step.part(0, 0.2), barred):
            _spread(patches, free & (patches.label >= 0), wanted, step.part(0.2, 0.9))


def _spread(patches: Patches, sown: Bools, wanted: Wanted, progress: Progress) -> None:
    """Grow and join until the patches stop gaining ground."""
    points = patches.points
    tiles = around(patches, np.bincount(points.tile, sown) > 0)
    before = 0
    for spurt in range(MOST_SPURTS):
        step = progress.part(0, 0.9).part(1 - 0.7**spurt, 1 - 0.7 ** (spurt + 1))
        tiles = grow(patches, tiles, SWEEPS, step.part(0, 0.7))
        patches.keep(patches.sum(patches.weight) >= 4)
        stalled = not len(tiles) or len(patches.held) - before < 3 + 0.002 * before
        before = len(patches.held)
        join_touching(patches, c.PLAIN, step.part(0.7, 1))
        if stalled:
            break
    # Only when borders are complete can a bend be told from two blocks at nearly one bearing.
    join_touching(patches, c.BENT, progress.part(0.9, 0.9))
    if 'challenge' not in c.OFF: _challenge(patches, progress.part(0.9, 1))
    patches.keep(_worthy(patches) & (wanted.has_distance | ('hollow' in c.OFF) | ~unfilled(patches)[0]))


def _settle(patches: Patches, progress: Progress) -> None:
    """Fit each patch afresh to all its trees, so that their sites owe nothing to the way in which it grew."""
    points, held = patches.points, patches.held
    patches.refit()
    label, off = patches.label[held], np.zeros(len(points), dtype=complex)
    grid = patches.grid[label]
    off[held] = grid.lag(points.point[held] - grid.at(patches.site[held])) * patches.weight[held]
    # Neighbours stray the same way from a straight lattice where the rows bend, but not by error.
    other = points.near[:, 4]
    straight = patches.mean(dot(off, off[other]) * (patches.label[other] == patches.label)) < c.DRIFT**2
    trees = held[straight[label]]
    grid = patches.grid[patches.label[trees]]
    site, error = grid.nearest(points.point[trees])
    patches.put(trees, patches.label[trees], site, error, patches.scatter[patches.label[trees]].odds(error, grid.area))
    for _, step in progress.over(range(2)):
        fit_locally(patches, held[~straight[label]], step)
    patches.refit()


def _challenge(patches: Patches, progress: Progress) -> None:
    """Dissolve each patch that is mostly border if its neighbours explain its trees about as well.

    The last row of one block and the first of the next make a lattice of their own.
    """
    points = patches.points
    beside = patches.label[points.near[:, 1:7]]
    foreign = ((beside != patches.label[:, None]) & (beside >= 0)).mean(axis=1)
    trees = np.flatnonzero(patches.each(patches.mean(foreign) > MOSTLY_BORDER, False))
    if not len(trees):
        return
    label, site, error, odds = patches.label[trees], patches.site[trees], patches.error[trees], patches.odds[trees]
    patches.label[trees] = -1
    grow(patches, np.unique(points.tile[trees]), 3, progress)
    loss = evidence(odds) - BORDER_COST * foreign[trees] / 2 - patches.score[trees] * (patches.label[trees] >= 0)
    back = (total(label, loss, len(patches)) > PATCH_COST)[label]
    patches.put(trees[back], label[back], site[back], error[back], odds[back])
    patches.refit()


def _worthy(patches: Patches) -> Bools:
    """Which patches have more evidence than chance would give, with their outline free to follow it."""
    points = patches.points
    border = (patches.label[points.near[:, 1:7]] != patches.label[:, None]).mean(axis=1)
    worth = patches.sum(patches.score - BORDER_COST * border) - patches.size * (
        TOLL + sparseness(patches.grid.area, patches.room)
    )
    return worth > least_evidence(points.group_size[patches.group])


def least_evidence(trees: Ints) -> Floats:
    """The evidence that a find needs. The more trees are searched, the more chance can offer."""
    return np.minimum(12 + 2.5 * np.log(trees), 1.2 * trees)


def find_lattices(points: PointIndex, wanted: Wanted, given: bool, progress: Progress) -> tuple[Patches, Ints]:
    """Return the lattices that can be trusted, and each tree's flag."""
    if wanted.hints.pattern is PatternChoice.IRREGULAR:
        return Patches(points), np.zeros(len(points), dtype=bool)
    patches = find_patches(points, wanted, progress.part(0, 0.7))
    refuse_superposed(patches)
    if 'strag' not in c.OFF: take_stragglers(patches, progress.part(0.75, 0.8))
    join_touching(patches, c.PLAIN, progress.part(0.8, 0.85))
    join_touching(patches, c.BENT, progress.part(0.85, 0.85))
    if not given and 'part' not in c.OFF:
        part_at_roads(patches, progress.part(0.85, 0.85))
    join_apart(patches, c.OVER_GAPS, progress.part(0.85, 0.9), patches.group)
    periodic = patches.label >= 0
    patches.keep(are_sound(patches, wanted.has_distance))
    if given:
        join_apart(patches, c.FORCED, progress.part(0.9, 0.95), patches.group)
    _settle(patches, progress.part(0.95, 1))
    _add_tiny(patches, wanted)
    patches.keep(wanted.allows(patches.grid.reduced()))
    return patches, periodic


def _add_tiny(patches: Patches, wanted: Wanted) -> None:
    """Give a patch to each block that has too few trees for any evidence, if they plainly form a row or a grid."""
    points = patches.points
    bare = (points.group_size < FEWEST_TREES) & (np.bincount(points.group, patches.label >= 0) == 0)
    for trees in members(np.where(bare, np.cumsum(bare) - 1, -1)[points.group], int(bare.sum())):
        point = points.point[trees] - points.point[trees[0]]
        for grid in _tiny_lattices(point):
            site = rounded(grid.lag(point))
            error = point - grid.at(site)
            error -= error.mean()
            # Two trees make a row; three make a triangle of any shape, so a grid must be about full.
            sites = (np.ptp(site.imag) + 1) * (np.ptp((grid.at(site) / grid.along).real) + 1)
            full = len(trees) >= 0.6 * sites or not site.imag.any()
            if full and np.abs(error).max() < 0.3 * np.abs(grid.along) and len(np.unique(site)) == len(site):
                patches.put(trees, np.full(len(trees), len(patches)), site, error, np.full(len(trees), 100.0))
                patches.add(grid)
                break
    if bare.any():
        patches.refit()


def _tiny_lattices(point: Array) -> list[Basis]:
    """Return the rectangular and the triangular lattice on the shortest step between a few trees."""
    steps = (point[:, None] - point)[np.triu_indices(len(point), 1)] if len(point) > 1 else np.ones(1, dtype=complex)
    shortest = steps[np.abs(steps).argmin()]
    alike = steps[np.abs((steps / shortest) ** 2 - 1) < 0.8]
    along = np.mean(alike * np.sign(dot(alike, shortest)), keepdims=True)
    aside = np.abs((steps / along).imag)
    aside = aside[aside > 0.6]
    # A single row is given a wide gap, so that it stays the row.
    gap = np.mean(aside[aside < 1.4 * aside.min()]) if len(aside) else 2
    return [Basis(0 * along, along, along * (lean + 1j * gap)) for lean in (0, 0.5)]


LARGE = 5000
SCOUTING = Sowing(80, share=0.2, choosy=True)
STRIDES = 8
# A tile is taken if its trees show this share of the evidence that the seed's did.
AS_GOOD = 0.45
# A seed that cannot grow to this many times its size may lie astride two blocks.
THRIVING = 2.5


def scout(patches: Patches, wanted: Wanted, progress: Progress) -> None:
    """Cover what straight lattices can of a large points."""
    if patches.points.group_size.max() > LARGE and sow(patches, SCOUTING, 50, wanted, progress.part(0, 0.4)):
        _extend(patches, progress.part(0.4, 1))


def _extend(patches: Patches, progress: Progress) -> None:
    """Give each patch the adjoining tiles that its straight lattice fits, and drop the patches that gain few.

    A straight lattice cannot creep into a neighbouring block as a flexible one can, so seeds may be far apart.
    """
    points, held, count = patches.points, patches.held, len(patches)
    sown, needed = patches.size, AS_GOOD * patches.mean(patches.score)
    by_tile = np.argsort(points.tile, kind="stable")
    tile_of = points.tile[by_tile]
    owner = np.full(len(points.centre), -1)
    owner[points.tile[held]] = patches.label[held]
    # The seeds' own tiles go first, so that each is taken whole.
    tiles = np.flatnonzero(owner >= 0)
    label, sums = owner[tiles], np.zeros((12, count))
    owner[:], patches.label[:] = -1, -1
    for stride in range(STRIDES):
        progress(stride / STRIDES)
        which, index = spread(tile_of, tiles, len(owner))
        trees, own = by_tile[index], label[which]
        grid = patches.grid[own]
        site, error = grid.nearest(points.point[trees])
        odds = patches.scatter[own].odds(error, grid.area)
        fits = total(which, evidence(odds) - needed[own], len(tiles)) > 0
        owner[tiles[fits]] = label[fits]
        trees, own, site, error, odds = (item[fits[which]] for item in (trees, own, site, error, odds))
        patches.put(trees, own, site, error, odds)
        sums += [total(own, term, count) for term in moments(site, points.point[trees], belief(odds))]
        patches.grid = least_squares(sums, patches.grid, 0.01)
        tiles = np.flatnonzero(owner < 0)
        near = points.tile_near[tiles, 1:7]
        beside = np.where(points.tile_reach[tiles, 1:7] < leap(patches)[owner[near]], owner[near], -1)
        label = beside[np.arange(len(tiles)), (beside >= 0).argmax(axis=1)]
        tiles, label = tiles[label >= 0], label[label >= 0]
    patches.refit()
    patches.keep(patches.size > THRIVING * sown)
