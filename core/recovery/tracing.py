"""Stage 4: rows among the trees that stand on no lattice, as on terraces and the banks of streams.

The spacing and the direction are estimated at each tree, the trees are linked, and the chains are kept where they are
straighter and more even than chance would make them. Both estimates change smoothly with the positions, so that a small
error seldom changes a link. An axis is a direction squared, which is the same both ways along a row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from ..arrays import Array, Bools, Floats, Ints, distinct_pairs
from ..graph.sparse import components, sparse_matrix, sparse_rows
from ..progress import Progress
from . import constants as c
from .basis import dot, evidence, norm, total
from .direction import Lattices
from .hints import Wanted
from .links import RowField, bridge, chains, link, links_of
from .points import Finder, PointIndex, linked_parts

_AXES = np.exp(2j * np.pi * np.arange(c.AXES) / c.AXES)
# How alike each axis is to each other, falling off over about 20°.
_ALIKE = np.exp(-((np.angle(_AXES[:, None] / _AXES) / 0.7) ** 2) / 2).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Traced:
    """The rows that were traced. Arrays have an element for each tree of the layer."""

    field: RowField  # at every tree, on a lattice or not; the spacing is NaN where nothing tells it
    label: Ints  # the set of adjoining rows, or -1
    links: Ints  # (2, links) between the trees of those rows
    twice: Bools  # it is a second record of a tree beside it


def trace_rows(
    points: PointIndex, lattices: Lattices, free: Bools, periodic: Bools, wanted: Wanted, progress: Progress
) -> Traced:
    """Trace rows among the ``free`` trees, and those at the edge of a lattice that may be on it by chance.

    ``periodic`` marks the trees that seemed to stand on a lattice, sound or not.
    """
    field, on_site, label = _lattice_field(points, lattices), lattices.label >= 0, np.full(len(points), -1)
    pool = _pool(points, on_site, free)
    if len(pool):
        spacing = _spacings(points, pool, np.where(on_site, field.spacing, np.nan)[pool], wanted)
        field.spacing[pool[free[pool]]] = spacing[free[pool]]
    # Of two records of one tree, the one with more room stays.
    twin = points.near[:, 1]
    twice = free & (points.reach[:, 1] < c.SAME_TREE * field.spacing)
    twice &= ~free[twin] | (points.reach[twin, 2] > points.reach[:, 2])
    pool = _pool(points, on_site, free & ~twice)
    pool = pool[np.isfinite(field.spacing[pool])]
    if len(pool) < c.SHORTEST_ROW:
        return Traced(field, label, np.zeros((2, 0), dtype=int), twice)

    point, spacing, near = points.point[pool], field.spacing[pool], _neighbours(points, pool)
    distance = np.abs(point[near] - point[:, None]) / spacing[:, None]
    # Trees that are too far off to share a row are no neighbours.
    near, distance = np.where(distance < c.FEW_ROWS, near, near[:, :1]), distance * (distance < c.FEW_ROWS)
    mean, area = _averaging(near, distance), linked_parts(near, near >= 0)
    tree, rank = np.nonzero(distance < c.REACHES[0])
    pairs = distinct_pairs(np.array([tree, near[tree, rank]]), len(pool))
    local = replace(field[pool], point=point)
    axis = _first_axes(local, near, mean, area, wanted, progress.part(0.2, 0.5))
    local = _sharpened(local, axis, pairs, mean)
    progress(0.6)
    mate = bridge(local, link(local, np.full(2 * len(pool), -1), pairs), c.REACHES[1:], progress.part(0.7, 0.9))

    links, share = links_of(mate), (np.bincount(area, (periodic & free)[pool]) / np.bincount(area))[area]
    bonus = c.PERIODIC * np.clip(4 * share - 1, 0, 1)
    score = _score(local, links, points.room[pool]) + bonus
    order, chain = chains(local, mate)
    # In such an area only the whole is in doubt, so each stretch of row gets the bonus twice.
    good = _in_clear_rows(score + bonus, mean, order, chain, free[pool])
    label[pool] = _sets(score, good, near, links, field.way[pool] != 0, points.group_size[local.group])
    traced = label[pool] >= 0
    field.way[pool[traced]], field.point[pool[traced]] = local.way[traced], point[traced]
    return Traced(field, label, pool[links[:, traced[links].all(axis=0)]], twice)


def _lattice_field(points: PointIndex, lattices: Lattices) -> RowField:
    """Return the rows of the lattices, and for each other tree those of an adjoining lattice, if there is one."""
    on_site = lattices.label >= 0
    label, rest = lattices.label.copy(), np.flatnonzero(~on_site)
    if on_site.any() and len(rest):
        owner = np.full(len(points.centre), -1)
        owner[points.tile[on_site]] = label[on_site]
        tiles = np.flatnonzero(owner >= 0)
        finder = Finder(points.centre[tiles], points.tile_group[tiles])
        distance, found = finder.nearest(points.point[rest], points.group[rest], 1)
        nearest = owner[tiles[found[:, 0]]]
        label[rest] = np.where(distance[:, 0] < c.ADJOINING * np.abs(lattices.steps.across[nearest]), nearest, -1)
    spacing = np.abs(lattices.steps.along)
    way = np.append(lattices.steps.along / spacing, 0)
    return RowField(lattices.centre.copy(), points.group, way[label], np.append(spacing, np.nan)[label])


def _pool(points: PointIndex, on_site: Bools, free: Bools) -> Ints:
    """Return the trees to trace. Scattered strays on a lattice are left out."""
    if not free.any():
        return np.zeros(0, dtype=int)
    border = free[points.near[:, 1:]].sum(axis=1) >= c.BORDER
    return np.flatnonzero(np.where(free, border[points.near].any(axis=1), on_site & border))


def _neighbours(points: PointIndex, trees: Ints) -> Ints:
    """Return the nearest of some trees among themselves."""
    index = np.full(len(points), -1)
    index[trees] = np.arange(len(trees))
    near, point, group = index[points.near[trees]], points.point[trees], points.group[trees]
    short = np.flatnonzero((near < 0).any(axis=1))
    if len(short):
        near[short] = Finder(point, group).nearest(point[short], group[short], 1 + c.NEIGHBOURS)[1]
    return near


def _spacings(points: PointIndex, pool: Ints, known: Floats, wanted: Wanted) -> Floats:
    """Return for each pooled tree the commonest step, in the tiles around it, of three trees evenly in line.

    The trees of lattices vote for their ``known`` spacings too.
    """
    if wanted.hints.spacing:
        return np.full(len(pool), wanted.hints.spacing / points.unit)
    near, on_site = _neighbours(points, pool), np.flatnonzero(np.isfinite(known))
    step = points.point[pool][near[:, 1:7]] - points.point[pool, None]
    apart = np.abs(step[:, :3])
    first, second = np.triu_indices(step.shape[1], 1)
    tree, pair = np.nonzero(dot(step[:, first], step[:, second]) < 0)
    one, two = step[tree, first[pair]], step[tree, second[pair]]
    length = np.abs(one - two) / 2
    # A tree also lies midway between the next but one on each side.
    between = ((apart[tree] > c.SAME_TREE * length[:, None]) & (apart[tree] < c.WIDEST_DOUBLE * length[:, None])).any(1)
    in_line = (np.abs(one + two) < 2 * c.IN_LINE * length) & ~between
    tree, length = tree[in_line], length[in_line]
    # Trees of successive rows line up too, so a step counts for less the more it exceeds that to the nearest tree.
    weight = np.r_[np.minimum(np.median(apart[near, 0], axis=1)[tree] / length, 1) ** 4, np.ones(len(on_site))]
    level = np.log(np.r_[length, known[on_site]]) / c.SPACING_BIN
    if not len(level):
        return np.full(len(pool), np.nan)
    middle = np.median(level)
    bins = np.rint(level - middle).astype(int).clip(-100, 100)

    tiles, tile = np.unique(points.tile[pool], return_inverse=True)
    number, area = np.full(len(points.centre), -1), np.empty(len(tiles), dtype=int)
    number[tiles], area[tile] = np.arange(len(tiles)), np.unique(points.area[pool], return_inverse=True)[1]
    beside = number[points.tile_near[tiles]]
    close = (beside >= 0) & (area[beside] == area[:, None])
    around = sparse_matrix(np.ones(close.sum()), np.nonzero(close)[0], beside[close], (len(tiles), len(tiles)))
    votes = sparse_matrix(weight, tile[np.r_[tree, on_site]], bins - bins.min(), (len(tiles), np.ptp(bins) + 1))
    votes = ndimage.gaussian_filter1d(votes.toarray(), 1.2, axis=1, mode="constant")
    # Where rows are about as far apart as trees, the whole area decides. The spacing is the middle of its peak there.
    widely = (sparse_matrix(np.ones(len(area)), area, np.arange(len(area))) @ votes)[area]
    mode, index = (around @ (around @ votes) * widely).argmax(axis=1), np.arange(votes.shape[1])
    for _ in range(3):
        weight = widely * _bell(index - mode[:, None], 3) + 1e-200
        mode = (weight * index).sum(axis=1) / weight.sum(axis=1)
    return np.where(widely.any(axis=1), np.exp((mode + bins.min() + middle) * c.SPACING_BIN), np.nan)[tile]


def _bell(miss: Floats, sd: float) -> Floats:
    """Return the normal density, cut off before it underflows."""
    return np.exp(-np.minimum((miss / sd) ** 2, 60) / 2) / (sd * np.sqrt(2 * np.pi))


def _averaging(near: Ints, distance: Floats) -> sparse.csr_matrix:
    """Return the matrix of a mean over each tree and its neighbours. The farthest has no weight, as it may change."""
    weight = 1 - (distance / (distance.max(axis=1, keepdims=True) + 1e-9)) ** 8
    weight = (weight / weight.sum(axis=1, keepdims=True)).astype(np.float32)
    return sparse_rows(weight.ravel(), near.ravel(), np.arange(len(near) + 1) * near.shape[1], len(near))


def _first_axes(
    field: RowField, near: Ints, mean: sparse.csr_matrix, area: Ints, wanted: Wanted, progress: Progress
) -> Array:
    """Return the axis along which each tree and its neighbours have a tree one step away on both sides.

    Neighbours then agree by mean-field updates. Where several axes are as likely, that of an adjoining lattice wins, or
    else the likeliest of the whole area.
    """
    odds = mean @ _likelihoods(field, near)
    profile = sparse_matrix(1 / np.bincount(area)[area], area, np.arange(len(area))) @ odds
    preferred = np.where(field.way != 0, field.way**2, _AXES[profile.argmax(axis=1)][area])
    strength = np.where(field.way != 0, c.PREFERENCE, (profile.max(axis=1) - profile.mean(axis=1))[area])
    if wanted.way:
        preferred[:], strength[:] = wanted.way**2, c.CONFORMITY
    prior = (strength[:, None] * np.exp(2 * (dot(preferred[:, None], _AXES) - 1))).astype(np.float32)
    odds = 2 * odds + prior
    # The updates would keep whichever of two likely axes they start from, so they start from where only one is likely.
    wide = mean @ (mean @ odds)
    best = wide.argmax(axis=1)
    margin = wide.max(axis=1) - np.where(dot(_AXES[:, None], _AXES)[best] < 0, wide, -np.inf).max(axis=1)
    sure = np.minimum(margin / c.PLAIN_AXIS, 1) ** 2 / 3
    spread = sure * _AXES[best]
    for _ in range(c.SPREADING):
        spread = sure * _AXES[best] + (1 - sure) * (mean @ spread)
    view = (c.CONFORMITY / 2 * dot(np.exp(1j * np.angle(spread))[:, None], _AXES)).astype(np.float32)
    for _ in progress.over(range(c.ROUNDS)):
        belief = np.exp(view)
        view = odds + c.CONFORMITY * (mean @ (belief / belief.sum(axis=1, keepdims=True) @ _ALIKE))
    belief = np.exp(2 * view.astype(float))
    return np.exp(1j * np.arctan2((belief * _AXES.imag).sum(axis=1), (belief * _AXES.real).sum(axis=1)))


def _likelihoods(field: RowField, near: Ints) -> Floats:
    """Return the log odds (trees, axes) of a row through each tree."""
    step, bins = (field.point[near[:, 1:7]] - field.point[:, None]) / field.spacing[:, None], 2 * c.AXES
    turn, share = np.divmod(np.angle(step) / np.pi * c.AXES, 1)
    cell = np.arange(len(near))[:, None] * bins + (turn.astype(int) + np.arange(2)[:, None, None]) % bins
    weight = _bell(np.abs(step) - 1, c.STEP_ERROR) * np.array([1 - share, share])
    votes = np.bincount(cell.ravel(), weight.ravel(), len(near) * bins).astype(np.float32).reshape(-1, bins)
    ways = np.exp(1j * np.pi * np.arange(bins) / c.AXES)
    odds = c.EMPTY + votes @ ((1 - c.EMPTY) * _bell(np.angle(ways[:, None] / ways), c.STEP_ERROR)).astype(np.float32)
    return np.log(odds[:, : c.AXES] * odds[:, c.AXES :])


def _sharpened(field: RowField, axis: Array, pairs: Ints, mean: sparse.csr_matrix) -> RowField:
    """Return the field with each axis moved to the mean of the single steps near it that nearly follow it."""
    step = field.point[pairs[1]] - field.point[pairs[0]]
    for _ in range(2):
        along = replace(field, way=np.sqrt(axis)).steps(pairs)[0]
        weight = _bell(np.hypot(along.imag, np.abs(along.real) - 1), 2 * c.STEP_ERROR)
        votes = total(pairs.ravel(), np.tile(weight * step**2 / norm(step), 2), len(axis))
        axis = np.exp(1j * np.angle(mean @ votes + axis / 20))
    return replace(field, way=np.sqrt(axis))


def _score(field: RowField, links: Ints, room: Floats) -> Floats:
    """Return each tree's evidence for a row: how near its next trees are to the line, and to a whole number of steps.

    The more ``room`` a tree has, the less likely it is that chance puts the next one in line.
    """
    step, gap = field.steps(links)[0], np.clip(room / field.spacing**2, *c.ROW_GAPS)[links].mean(axis=0)
    steps = np.maximum(np.rint(np.abs(step.real)), 1)
    in_line = evidence((1 - c.STRAY_SHARE) * gap * _bell(step.imag, c.LINE_ERROR))
    in_step = np.log(c.UNEVEN + (1 - c.UNEVEN) * _bell(np.abs(step.real) - steps, c.STEP_ERROR))
    worth = np.maximum((in_line + in_step) / 2 - c.EMPTY_COST * (steps - 1), c.LOOSE_END)
    return c.LOOSE_END + total(links.ravel(), np.tile(worth - c.LOOSE_END, 2), len(field.point)) / 2


def _in_clear_rows(score: Floats, mean: sparse.csr_matrix, order: Ints, chain: Ints, free: Bools) -> Bools:
    """Return which trees are in a stretch of row with enough evidence. ``order`` puts them along their chains."""
    index, first, last = np.arange(len(chain)), np.searchsorted(chain, chain), np.searchsorted(chain, chain, "right")

    def along(values: Array, before: int, after: int) -> Floats:
        running, found = np.r_[0, np.cumsum(values[order])], np.empty(len(order))
        found[order] = running[np.minimum(index + after + 1, last)] - running[np.maximum(index - before, first)]
        return found

    def around(values: Array) -> Floats:
        return mean @ (mean @ (mean @ values))

    # A row is followed through a short bad stretch, and a short row is judged by the rows beside it.
    good = along((score + around(score)) / 2 - c.LOCALLY, c.STRETCH, c.STRETCH) > 0
    # Amid clear rows, a stretch with little evidence is a tight turn or a saddle.
    good |= around(good * 1.0) > 0.5
    good[order] &= last - first >= c.SHORTEST_ROW
    # A tree leaves its lattice only for a row that has free trees on both sides of it.
    return good & (along(free, c.SHORTEST_ROW, 0) > 0) & (along(free, 0, c.SHORTEST_ROW) > 0)


def _sets(score: Floats, good: Bools, near: Ints, links: Ints, planted: Bools, group_size: Ints) -> Ints:
    """Number the sets of adjoining ``good`` trees that beat chance, and give the other trees -1.

    No luck need be ruled out on ground that is known to be ``planted``, nor for rows that fill a user's block.
    """
    pairs = np.hstack([links, [np.repeat(near[:, 0], near.shape[1]), near.ravel()]])
    part = components(pairs[:, good[pairs].all(axis=0)], len(good))
    size, worth = np.bincount(part), np.bincount(part, score)
    luck = c.LUCK * np.sqrt(size) * (np.bincount(part, planted) < size / 2)
    clear = (size >= c.FEWEST_TREES) & (worth > c.CLEAR * size + luck)
    fills = (size >= c.SHORTEST_ROW) & (np.bincount(part, 1 / group_size) > c.COVERED)
    clear |= fills & (worth > 3 * c.CLEAR * size)
    return np.where(clear, np.cumsum(clear) - 1, -1)[part]
