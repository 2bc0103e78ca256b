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
from .coarsening import coarsen
from .duplicates import refuse_superposed
from .parting import part_at_roads
from .placing import place, take_stragglers
from .points import components, lots
from .suspects import suspects, rows_across
from .joining import join_apart, join_touching
from .growth import TOLL, around, grow, fit_locally
from .scouting import LARGE, scout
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
        barred = barred & False | (patches.each(_sound(patches, wanted, progress.part(0.4, 0.4)), False)[asked].mean() < 0.1)
    _search(patches, barred, wanted, progress.part(0.4, 1))
    if 'stands' not in c.OFF: patches.keep(_stands_out(patches))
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
        if 'coarsen' not in c.OFF: coarsen(patches, wanted)
        stalled = not len(tiles) or len(patches.held) - before < 3 + 0.002 * before
        before = len(patches.held)
        join_touching(patches, c.PLAIN, step.part(0.7, 1))
        if stalled:
            break
    # Only when borders are complete can a bend be told from two blocks at nearly one bearing.
    join_touching(patches, c.BENT, progress.part(0.9, 0.9))
    if 'challenge' not in c.OFF: _challenge(patches, progress.part(0.9, 1))
    patches.keep(_worthy(patches))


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


def _stands_out(patches: Patches) -> Bools:
    """Which patches to keep. Among trees that are mostly on no lattice, a faint one is at best a trace of the past."""
    points = patches.points
    covered = np.bincount(points.group, patches.label >= 0) > 0.5 * points.group_size
    return covered[patches.group] | (patches.mean(patches.score) > DISTINCT)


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
    periodic = patches.label >= 0
    patches.keep(_sound(patches, wanted, progress.part(0.85, 0.9)))
    join_apart(patches, c.FORCED if given else c.OVER_GAPS, progress.part(0.9, 0.95), patches.group)
    _settle(patches, progress.part(0.95, 1))
    _add_tiny(patches, wanted)
    patches.keep(wanted.allows(patches.grid.reduced()))
    return patches, periodic


def _sound(patches: Patches, wanted: Wanted, progress: Progress) -> Bools:
    points = patches.points
    signs, width = suspects(patches, progress), rows_across(patches)
    sound = ~signs.adrift & ~(signs.hollow & (not wanted.has_distance)) & (patches.mean(patches.score) > c.FAINT)
    foreign = patches.mean((patches.label[points.near[:, 1:7]] != patches.label[:, None]).mean(axis=1))
    sound &= (width >= c.ONE_ROW) & ~signs.unsure
    inner = (patches.label[points.near] == patches.label[:, None]).all(axis=1)
    near = points.tile_near[:, :7]
    area = components(near, points.tile_reach[:, :7] < 3 * points.tile_reach[near, 2])[points.tile]
    area_size, astray = np.bincount(area), patches.sum(inner & (patches.weight < 0.5)) / np.maximum(patches.sum(inner), 1)
    whole = (patches.size > c.WHOLE * patches.mean(area_size[area])) | (patches.size > c.LARGE_LATTICE)
    tidy = sound & (foreign < c.FAIR) & (astray < np.where(whole, 2, 1) * c.ASTRAY)
    covered = np.bincount(area, patches.each(tidy, False)) / area_size
    return tidy & ((foreign < c.ALONE) | (patches.mean(covered[area]) > c.COVERED))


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
