"""Stage 1: records of one tree, and layers in which trees lie on top of each other.

A detector finds a tree twice where a seam between image tiles cuts its crown. Each record is the middle of a part of
the crown, so the two may be half a spacing apart, which is as far as an interplanted tree. But they face each other
across the seam, and other such pairs lie along it. The search sees each such tree once, midway between its records.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, as_complex, run_starts
from ..errors import InputError
from ..matching import match_within
from ..progress import Progress
from ..text import tr
from . import constants as c
from .basis import total
from .lattices.patches import Patches
from .points import Finder, PointIndex, index_points
from .rounding import rounding_step


class Overlap(InputError):
    """Trees pile up on one another: repeated records, or several plantings in the same coordinates."""


@dataclass(frozen=True, eq=False)
class DistinctTrees:
    """The trees that some records stand for."""

    points: PointIndex
    rounding: float  # the cell to which the coordinates were rounded, or 0
    # These have an element for each distinct position of a record.
    record: Ints  # the first record there
    tree: Ints  # an index into ``points``
    shift: Array  # from the tree's point, which is not 0 where a seam cut the tree


def distinct_trees(ground: Array, group: Ints, progress: Progress) -> DistinctTrees:
    """Merge the records at one point, and those that face each other across a seam. Refuse a layer of piles."""
    record, copies = _distinct_points(ground, group)
    _refuse_overlap(np.average(copies > 1, weights=copies), c.PILED_SHARE)
    middle, group, tree = ground[record], group[record], np.arange(len(record))
    points = index_points(middle, group, progress.part(0, 0.8))
    copies, cell = copies[points.source], rounding_step(points)
    # Coarse rounding lines up pairs as a seam does.
    rounding, coarse = cell * points.unit, cell > 0 and cell > c.ON_SEAM * np.median(points.reach[:, 1])
    _refuse_overlap(np.average(_twinned(points.reach) | (copies > 1), weights=copies), c.PILED_SHARE)
    # Where seams cross, a crown is cut in four.
    for _, step in progress.part(0.8, 1).over(range(0 if coarse else 2)):
        pairs = points.source[_seam_pairs(points)]
        if not pairs.size:
            break
        into = np.arange(len(middle))
        into[pairs.max(axis=0)] = pairs.min(axis=0)
        kept, into = np.unique(into, return_inverse=True)
        middle, group, tree = total(into, middle, len(kept)) / np.bincount(into), group[kept], into[tree]
        points = index_points(middle, group, step)
    shift = (ground[record] - middle[tree]) / points.unit
    return DistinctTrees(points, rounding, record, np.argsort(points.source, kind="stable")[tree], shift)


def keep_best_records(trees: DistinctTrees, patches: Patches) -> Ints:
    """Return the record that stands for each tree, and move a tree that a seam cut to the record nearest to a site."""
    holder, cut = np.empty(len(trees.points), dtype=np.int64), np.flatnonzero(trees.shift)
    holder[trees.tree] = trees.record
    tree, shift = trees.tree[cut], trees.shift[cut]
    held = np.flatnonzero(patches.label[tree] >= 0)
    # With no site to go by, the south-western record is kept.
    cost, lag, error = shift.real + shift.imag, np.zeros_like(shift), np.zeros_like(shift)
    basis = patches.basis[patches.label[tree[held]]]
    lag[held], error[held] = basis.nearest(basis.origin + patches.error[tree[held]] + shift[held])
    cost[held] = np.abs(error[held])
    order = np.lexsort((cost, tree))
    best = order[run_starts(tree[order])]
    tree = tree[best]
    holder[tree], patches.error[tree] = trees.record[cut[best]], error[best]
    patches.site[tree] += lag[best]
    trees.points.point[tree] += shift[best]
    return holder


def second_parts(trees: DistinctTrees, loose: Bools, on_site: Bools, spacing: Floats) -> Bools:
    """Return which ``loose`` trees are parts of the crown of a tree ``on_site``. Only a layer with seams has any."""
    points, found = trees.points, np.zeros(len(loose), dtype=bool)
    if trees.shift.any():
        near = points.near[loose, 1:]
        close = np.abs(points.point[near] - points.point[loose, None]) < c.WIDEST_DOUBLE * spacing[loose, None]
        found[loose] = (close & on_site[near]).any(axis=1)
    return found


def _distinct_points(point: Array, group: Ints) -> tuple[Ints, Ints]:
    """Return the first record at each point of each group, from west to east, and how many records that point has."""
    order = np.argsort(point, kind="stable")
    order = order[np.argsort(group[order], kind="stable")]
    starts = np.flatnonzero(run_starts(group[order], point[order]))
    return order[starts], np.diff(starts, append=len(order))


def _seam_pairs(points: PointIndex) -> Ints:
    """Return the pairs (2, pairs) of points that are one tree. There are none unless close pairs line up as seams."""
    pairs, spacing = _close_pairs(points)
    if len(spacing) < c.NEARBY_PAIRS:
        return pairs[:, :0]
    group, ends = points.group[pairs[0]], points.point[pairs]
    apart = np.abs(ends[1] - ends[0])
    heading = (ends[1] - ends[0]) / apart
    axis = np.exp(1j * np.angle(np.sum(heading**4)) / 4)
    found, shown = np.zeros(len(spacing), dtype=bool), False
    for normal in (axis, 1j * axis):
        facing = np.flatnonzero(np.abs((heading / normal).real) > np.cos(np.radians(c.ASKEW)))
        if len(facing) < c.NEARBY_PAIRS:
            continue
        beside, ahead = _in_line(ends.mean(axis=0) / normal, group, spacing, facing)
        # Chance lines up fewer than one for each pair.
        if beside[facing].mean() > max(1, ahead[facing].mean()):
            found[facing[beside[facing] > 0]] = True
            # Where seams cross, the parts of a crown face any way.
            found |= (beside > 1) & (apart < (c.WIDEST_DOUBLE - c.ALIKE) * spacing)
            # Tiles have seams both ways, so plain ones in either direction vouch for those in the other.
            shown |= bool(beside[facing].sum() > c.SIDE_BY_SIDE * ahead[facing].sum() + c.NEARBY_PAIRS)
    pairs, apart = pairs[:, found & shown], apart[found & shown]
    return pairs[:, match_within(pairs, apart)]


def _close_pairs(points: PointIndex) -> tuple[Ints, Floats]:
    """Return each pair that is too close for two planted trees, once, and the spacing there."""
    clearance = points.reach[:, 1]
    trees = np.flatnonzero(clearance < c.WIDEST_DOUBLE * clearance[points.near[:, -4:]].max(axis=1))
    # The upper quartile of the distances between nearest neighbours some way off, since doubles shorten many.
    around = points.near[points.near[trees, -3:]].reshape(len(trees), 3 * points.near.shape[1])
    spacing = np.sort(clearance[around], axis=1)[:, 3 * around.shape[1] // 4]
    other = points.near[trees, 1:4]
    asked = np.bincount(trees, minlength=len(points)) > 0
    close = (points.reach[trees, 1:4] < c.WIDEST_DOUBLE * spacing[:, None]) & (~asked[other] | (other < trees[:, None]))
    which, rank = np.nonzero(close)
    return np.array([trees[which], other[which, rank]]), spacing[which]


def _in_line(middle: Array, group: Ints, spacing: Floats, facing: Ints) -> tuple[Ints, Ints]:
    """Count for each pair the nearest that are ``facing`` along the real axis and lie beside it, and ahead of it."""
    distance, near = Finder(middle[facing], group[facing]).nearest(middle, group, c.NEARBY_PAIRS)
    step = middle[facing[near]] - middle[:, None]
    slack = c.ON_SEAM * spacing[:, None] + c.SPLAY * np.abs(step)
    apart = np.isfinite(distance) & (distance > c.WIDEST_DOUBLE * spacing[:, None])
    return np.sum(apart & (np.abs(step.real) < slack), axis=1), np.sum(apart & (np.abs(step.imag) < slack), axis=1)


def overlaps(xy: Floats, block: Ints | None = None) -> bool:
    """Return whether many trees stand on or right beside another of their block, as in no single planting."""
    known = np.isfinite(xy).all(axis=1)
    if not known.any():
        return False
    group = np.zeros(len(xy), dtype=int) if block is None else np.unique(block, return_inverse=True)[1]
    first, copies = _distinct_points(as_complex(xy[known]), group[known])
    point, group = as_complex(xy[known][first]), group[known][first]
    reach = Finder(point, group).nearest(point, group, 1 + c.NEIGHBOURS)[0]
    return bool(np.average(_crowded(reach, group) | (copies > 1), weights=copies) > c.CROWDED_SHARE)


def refuse_superposed(patches: Patches) -> None:
    """Refuse a layer in which one of the largest lattices runs on through ground that is crowded with other trees."""
    points = patches.points
    # A denser block on the same grid is no overlap: it fills a lattice of its own.
    filled = patches.basis.area > 0.6 * patches.room
    mixed = ~patches.each(filled & (patches.mean(patches.weight) > 0.8), False)
    if mixed.mean() < c.CROWDED_SHARE / 3:
        return
    for label in np.argsort(-patches.size, kind="stable")[:3]:
        basis, scatter = patches.basis[label], patches.scatter[label]
        in_group = points.group == patches.group[label]
        trees = np.flatnonzero(mixed & in_group & (points.reach[:, 1] < 0.6 * abs(basis.along)))
        on_site = np.count_nonzero(scatter.distance(basis.nearest(points.point[trees])[1]) < 4)
        by_chance = len(trees) * 2 * np.pi * np.sqrt(scatter.size**2 - abs(scatter.skew) ** 2) / basis.area
        if on_site - 1.5 * by_chance > max(c.CROWDED_SHARE / 3 * in_group.sum(), 30) and on_site < 0.8 * len(trees):
            _refuse_overlap(_crowded(points.reach, points.group).mean(), c.CROWDED_SHARE)


def _refuse_overlap(share: Floats | np.floating, limit: float) -> None:
    if share > limit:
        raise Overlap(
            tr(
                "Trees overlap: {share:.0%} of them stand on or right beside another, as when a layer holds several "
                "surveys or several plantings. Select one of them, or choose a block field that parts them.",
                share=share,
            )
        )


def _twinned(reach: Floats) -> Bools:
    """Return which trees have a few others far nearer than the next. A small plot far from the rest is no pile."""
    jump = np.isfinite(reach[:, 2:6]) & (reach[:, 2:6] >= c.TWIN_JUMP * reach[:, 1:5])
    return jump.any(axis=1) & np.isfinite(reach[:, -1])


def _crowded(reach: Floats, group: Ints) -> Bools:
    count = np.bincount(group)
    ordered = reach[np.lexsort((reach[:, 1], group)), 1]
    usual = ordered[np.minimum(np.cumsum(count) - count + 3 * count // 4, len(group) - 1)]
    return _twinned(reach) | (reach[:, 1] < c.CLOSE * usual[group])
