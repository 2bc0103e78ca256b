"""Which patches are true lattices. Rows that slide past each other line up here and there by chance."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Bools, Floats, Ints
from . import constants as c
from .basis import dot, norm, total
from .hints import ROW_STEPS
from .patches import Patches, SiteTable
from .points import components


def are_sound(patches: Patches, hinted: bool) -> Bools:
    """Return which patches can be trusted. A ``hinted`` distance vouches for sites that are never filled."""
    points, size, width = patches.points, patches.size, patches.width
    same = patches.label[points.near] == patches.label[:, None]
    foreign, inner = 1 - patches.mean(same[:, 1:7].mean(axis=1)), same.all(axis=1)
    near = points.tile_near[:, :7]
    area = components(near, points.tile_reach[:, :7] < 3 * points.tile_reach[near, 2])[points.tile]
    area_size = np.bincount(area)
    inner &= patches.label >= 0
    astray = patches.mean((np.bincount(area, inner & (patches.weight < 0.5)) / np.maximum(np.bincount(area, inner), 1))[area])
    whole = (size > c.WHOLE * patches.mean(area_size[area])) | (size > c.LARGE)
    # Chance seldom gives a patch the very steps of the largest in its area.
    largest = np.zeros(len(area_size), dtype=int)
    by_size = patches.held[np.argsort(size[patches.label[patches.held]], kind="stable")]
    largest[area[by_size]] = patches.label[by_size]
    home = np.zeros(len(patches), dtype=int)
    home[patches.label[by_size]] = area[by_size]
    alike = (patches.grid[largest[home]].mismatch(patches.grid) < c.ALIKE) & (size < size[largest[home]])
    fair = (foreign < c.FAIR * np.where(alike | (size > c.COVERED * patches.mean(area_size[area])), 2, 1)) & (astray < np.where(whole, 2, 1) * c.ASTRAY)
    fair &= (patches.mean(patches.score) > c.FAINT) & (patches.noise < c.SHAPELESS) & (width > c.ONE_ROW)
    # Where rows stand well apart, a narrow strip lines up by chance, and gives away the wider ones beside it.
    along, distinct = patches.grid.along**2, (patches.grid.area > c.DISTINCT_ROWS * norm(patches.grid.along)) & (size < c.LARGE) & (size < c.WHOLE * patches.mean(area_size[area]))
    strips = patches.each(distinct & (width < c.FEW_ROWS), False)
    usual = patches.mean((total(area, strips * patches.each(along, 0), len(area_size)) / np.maximum(np.bincount(area, strips), 1))[area])
    fair &= ~distinct | ((width >= c.FEW_ROWS) & (np.abs(usual / along - 1) > 0.1))
    if fair.any():
        hollow, paired = unfilled(patches)
        if c.OFF=='s': print('   ',size,fair,_sliding(patches),hollow,paired,foreign.round(2),astray.round(2))
        fair &= ~_sliding(patches) & ~(paired & ((width > 3) | ~whole)) & ~(hollow & (not hinted))
    covered = np.bincount(area, patches.each(fair, False)) / area_size
    return fair & (((foreign < c.ALONE) & (size > np.minimum(patches.mean(area_size[area]) / 10, c.AREA_TREES))) | (patches.mean(covered[area]) > c.COVERED))


def _sample(patches: Patches, asked: Bools) -> tuple[Ints, Ints, SiteTable]:
    """Return all the trees of the ``asked`` patches in the order of their sites, a sample of them, and their sites."""
    trees = np.flatnonzero(patches.each(asked, False))
    table = SiteTable(patches.label[trees], patches.site[trees])
    trees = trees[table.order]
    return trees, trees[np.arange(len(trees)) % (1 + patches.size // c.MOST_SAMPLED)[patches.label[trees]] == 0], table


def _sliding(patches: Patches) -> Bools:
    """Return which patches keep step along some axis but not across it.

    That shows in the second differences of the positions, which no bend upsets.
    """
    count, point = len(patches), patches.points.point
    trees, some, table = _sample(patches, np.ones(count, dtype=bool))

    def second_differences(lag: complex) -> tuple[Ints, Array]:
        found = table.find(patches.label[some], patches.site[some] + np.array([[lag], [-lag]]))
        both = (found >= 0).all(axis=0)
        return patches.label[some[both]], point[trees[found[:, both]]].sum(axis=0) - 2 * point[some[both]]

    def variance(label: Ints, difference: Array, step: Array) -> tuple[Floats, Floats]:
        size = np.bincount(label, minlength=count) + 1e-9
        return total(label, np.minimum((dot(difference, step[label]) / norm(step[label])) ** 2, 1), count) / size / 6, size

    by_lag, sliding = {lag: second_differences(lag) for lag in ROW_STEPS}, np.zeros(count, dtype=bool)
    for lag in ROW_STEPS:
        step = patches.grid.step(lag)
        (within, first), (between, second) = variance(*by_lag[lag], step), variance(*by_lag[1j if lag == 1 else 1], step)
        telling = (norm(step) < 1.3**2 * norm(patches.grid.along)) & (np.minimum(first, second) >= 10)
        sliding |= telling & (between - within > np.maximum(c.SLIDE**2, c.SLIDE_SURE * within * np.sqrt(1 / first + 1 / second)))
    return sliding


def unfilled(patches: Patches) -> tuple[Bools, Bools]:
    """Return which patches keep to every second or third site along some axis, and which to pairs of sites.

    The first are finer than their trees need. The second are made of double rows.
    """
    count, roomy = len(patches), patches.grid.area < 0.8 * patches.room
    hollow, paired = np.zeros((2, count), dtype=bool)
    _, some, table = _sample(patches, roomy)
    label = patches.label[some]
    size = np.bincount(label, minlength=count)
    for lag in ROW_STEPS if len(some) else ():
        filled = table.find(label, patches.site[some] + lag * np.arange(1, 4)[:, None]) >= 0
        first, second, third = (total(label, own, count) for own in filled)
        further = np.maximum(second, third)
        hollow |= (further >= np.maximum(c.FEWEST_PAIRS, 0.5 * size)) & (first < c.HOLLOW * further)
        paired |= (first >= np.maximum(c.FEWEST_PAIRS, 0.25 * size)) & (second < c.HOLLOW * first)
    return hollow, paired
