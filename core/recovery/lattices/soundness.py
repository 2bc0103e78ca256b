"""Which patches are true lattices. Rows that slide past each other line up here and there by chance."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Bools, Floats, Ints, run_starts
from .. import constants as c
from ..basis import dot, norm, total
from ..hints import ROW_STEPS, Wanted
from .patches import Patches, SiteTable


def are_sound(patches: Patches, wanted: Wanted) -> Bools:
    """Return which patches can be trusted.

    A patch is judged by its fit, and by how much of its area it fills, since chance gives scraps that lie side by side.
    """
    if not len(patches):
        return np.zeros(0, dtype=bool)
    basis, size, width, foreign = patches.basis, patches.size, patches.width, patches.foreign
    area, area_size = patches.of_any_tree(patches.points.area), np.bincount(patches.points.area)

    def in_area(values: Array) -> Array:
        return total(area, values, len(area_size))[area]

    share, order = size / area_size[area], np.lexsort((-size, area))
    whole = (share > c.WHOLE) | (size > c.BEYOND_CHANCE)
    inner = foreign == 0
    astray = in_area(patches.sum(inner & (patches.weight < 0.5))) / np.maximum(in_area(patches.sum(inner)), 1)
    fits = (patches.mean(patches.score) > c.FAINT) & (patches.noise < c.SHAPELESS) & (astray < (1 + whole) * c.ASTRAY)

    # Chance seldom gives a patch the very steps of the largest in its area.
    largest = order[run_starts(area[order])][np.unique(area, return_inverse=True)[1]]
    vouched = (share > c.COVERED) | ((basis[largest].mismatch(basis) < 2 * c.ALIKE) & (size < size[largest]))
    foreign = patches.mean(foreign)
    fair = fits & (foreign < (1 + vouched) * c.FAIR) & (width > c.ONE_ROW)

    # Where rows stand well apart, a narrow strip lines up by chance, the more so amid others. It gives away the
    # wider patches beside it, as does one whose rows slide.
    distinct = (basis.area > c.DISTINCT_ROWS * norm(basis.along)) & ~whole
    sliding, narrow = _sliding(patches), width < np.where(foreign > 0, c.FEW_ROWS, c.SHORTEST_ROW + 1)
    strips = size * (distinct & (narrow | sliding))
    like_strips = np.abs(in_area(strips * basis.along**2) / np.maximum(in_area(strips), 1) / basis.along**2 - 1)
    fair &= ~distinct | ((strips == 0) & (like_strips > c.ROUGHLY_ALIKE))

    hollow, paired = unfilled(patches, fair)
    fair &= ~sliding & ~(hollow & (not wanted.has_distance)) & ~(paired & ((width > 3) | ~whole))
    alone = (foreign < c.ALONE) & ((share > 1 - c.WHOLE) | (size > c.AREA_TREES))
    return fair & (alone | (in_area(share * fair) > c.COVERED))


def _sample(patches: Patches, asked: Bools) -> tuple[Ints, Ints, SiteTable]:
    """Return the trees of the ``asked`` patches in the order of their sites, a sample of them, and their sites."""
    trees = np.flatnonzero(patches.each(asked, False))
    table = SiteTable(patches.label[trees], patches.site[trees])
    trees = trees[table.order]
    stride = (1 + patches.size // c.BEYOND_CHANCE)[patches.label[trees]]
    return trees, trees[np.arange(len(trees)) % stride == 0], table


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
        in_steps = dot(difference, step[label]) / norm(step[label])
        return total(label, np.minimum(in_steps**2, 1), count) / size / 6, size

    by_lag, sliding = {lag: second_differences(lag) for lag in ROW_STEPS}, np.zeros(count, dtype=bool)
    for lag in ROW_STEPS:
        step = patches.basis.step(lag)
        within, first = variance(*by_lag[lag], step)
        between, second = variance(*by_lag[1j if lag == 1 else 1], step)
        telling = (np.abs(step / patches.basis.along) < c.DISTINCT_ROWS) & (np.minimum(first, second) >= c.FEWEST_TREES)
        by_chance = 2 * c.SURE * within * np.sqrt(1 / first + 1 / second)
        sliding |= telling & (between - within > np.maximum(c.SLIDE**2, by_chance))
    return sliding


def unfilled(patches: Patches, asked: Bools) -> tuple[Bools, Bools]:
    """Return which ``asked`` patches keep to every second or third site along some axis, and which to pairs of sites.

    The first are finer than their trees need. The second are made of double rows.
    """
    count = len(patches)
    hollow, paired = np.zeros((2, count), dtype=bool)
    _, some, table = _sample(patches, asked & (patches.basis.area < 0.8 * patches.room))
    label = patches.label[some]
    size = np.bincount(label, minlength=count)
    for lag in ROW_STEPS if len(some) else ():
        filled = table.find(label, patches.site[some] + lag * np.arange(1, 4)[:, None]) >= 0
        first, second, third = (total(label, at_lag, count) for at_lag in filled)
        further = np.maximum(second, third)
        hollow |= (further >= np.maximum(c.FEWEST_PAIRS, size / 2)) & (first < c.HOLLOW * further)
        paired |= (first >= np.maximum(c.FEWEST_PAIRS, size / 4)) & (second < c.HOLLOW * first)
    return hollow, paired
