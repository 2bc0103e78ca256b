"""Stage 4: rows among the trees that stand on no lattice, as on terraces and the banks of streams.

The spacing and the direction are estimated at each tree, the trees are linked, and the chains are kept where they are
straighter and more even than chance would make them. An axis is a direction squared, which is the same both ways.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from ..arrays import Array, Bools, Floats, Ints
from ..graph.sparse import sparse_matrix, sparse_rows
from ..options import PatternChoice
from ..progress import Progress
from . import constants as c
from .basis import STRAY_SHARE, dot, evidence, norm, total
from .direction import Lattices
from .hints import Wanted
from .links import distinct_pairs, RowField, bridge, chains, link, links_of
from .points import Finder, PointIndex, components

_AXES = np.exp(2j * np.pi * np.arange(c.AXES) / c.AXES)
# How alike each axis is to each other.
_ALIKE = np.exp(-((np.angle(_AXES[:, None] / _AXES) / 0.7) ** 2) / 2).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Traced:
    """The rows that were traced. Arrays have an element for each tree of the layer."""

    field: RowField  # at every tree, on a lattice or not; the spacing is NaN where nothing tells it
    label: Ints  # the set of adjoining rows, or -1
    links: Ints  # (2, links) between the trees of those rows
    twin: Ints  # the tree of which a point is a second record, or -1


def trace_rows(points: PointIndex, lattices: Lattices, free: Bools, periodic: Bools, wanted: Wanted, progress: Progress) -> Traced:
    """Trace rows among the ``free`` trees, and among the trees at the edge of a lattice that may be on it by chance."""
    field, label, twin = _lattice_field(points, lattices), np.full(len(points), -1), np.full(len(points), -1)
    free = free & (wanted.hints.pattern is not PatternChoice.IRREGULAR)
    pool, near = _pool(points, lattices, free)
    if len(pool) > 1:
        spacing = _spacings(points, lattices, pool, near, wanted)
        field.spacing[pool] = np.where(free[pool], spacing, field.spacing[pool])
    asked = np.flatnonzero(free)
    other = points.near[asked, 1]
    same = (points.reach[asked, 1] < c.SAME_TREE * field.spacing[asked]) & (~free[other] | (points.reach[other, 2] > points.reach[asked, 2]))
    twin[asked[same]] = other[same]
    if same.any():
        free[asked[same]] = False
        pool, near = _pool(points, lattices, free)
    known = np.isfinite(field.spacing[pool])
    if not known.all():
        pool = pool[known]
        near = _neighbours(points, pool)
    if len(pool) < 2:
        return Traced(field, label, np.zeros((2, 0), dtype=int), twin)

    local = RowField(points.point[pool], points.group[pool], field.way[pool], field.spacing[pool])
    near = np.where(np.abs(local.point[near] - local.point[:, None]) < 6 * local.spacing[:, None], near, near[:, :1])
    mean, area = _averaging(local.point, near), components(near, near >= 0)
    axis = _first_axes(local, near, mean, area, wanted, progress.part(0.1, 0.4))
    pairs = np.array([np.repeat(np.arange(len(pool)), 8), near[:, 1:].ravel()])
    pairs = distinct_pairs(pairs[:, np.abs(np.subtract(*local.point[pairs])) < c.FIRST * local.spacing[pairs[0]]], len(pool))
    unlinked = np.full(2 * len(pool), -1)
    step = (local.point[pairs[1]] - local.point[pairs[0]]) / local.spacing[pairs[0]]
    # The steps that nearly follow the axes then sharpen them.
    for _ in progress.part(0.4, 0.6).over(range(c.SHARPEN)):
        along = replace(local, way=np.sqrt(axis)).steps(pairs)[0]
        weight = np.exp(-(along.imag**2 + (np.abs(along.real) - 1) ** 2) / (2 * c.SOFT**2))
        votes = total(pairs.ravel(), np.tile(weight * step**2 / norm(step), 2), len(pool))
        axis = np.exp(1j * np.angle(mean @ votes + c.SELF * votes + 0.05 * axis))
    local = replace(local, way=np.sqrt(axis))
    mate = bridge(local, link(local, unlinked, pairs), c.REACHES[1:], progress.part(0.6, 0.9), np.ones(len(pool), dtype=bool))

    order, chain = chains(local, mate)
    part = _clear_parts(_score(local, links_of(mate), points.room[pool]) + c.PERIODIC * np.clip(4 * (np.bincount(area, periodic[pool] & free[pool]) / np.bincount(area))[area] - 1, 0, 1), near, mean, order, chain, free[pool], field.way[pool] != 0, points.group_size[local.group])
    label[pool] = part
    own = free[pool] | (part >= 0)
    field.way[pool[own]], field.point[pool[own]] = local.way[own], local.point[own]
    links = links_of(mate)
    return Traced(field, label, pool[links[:, (part[links] >= 0).all(axis=0)]], twin)


def _lattice_field(points: PointIndex, lattices: Lattices) -> RowField:
    """Return the rows of the lattices, and for each other tree those of the nearest lattice."""
    on_site = lattices.label >= 0
    label, rest = lattices.label.copy(), np.flatnonzero(~on_site)
    if on_site.any() and len(rest):
        owner = np.full(len(points.centre), -1)
        owner[points.tile[on_site]] = label[on_site]
        tiles = np.flatnonzero(owner >= 0)
        distance, found = Finder(points.centre[tiles], points.tile_group[tiles]).nearest(points.point[rest], points.group[rest], 1)
        nearest = owner[tiles[found[:, 0]]]
        label[rest] = np.where(distance[:, 0] < c.ADJOINING * np.abs(lattices.steps.across[nearest]), nearest, -1)
    along = np.append(lattices.steps.along, 0)
    spacing = np.where(along == 0, np.nan, np.abs(along))
    return RowField(lattices.centre.copy(), points.group, (along / np.nan_to_num(spacing, nan=1))[label], spacing[label])


def _pool(points: PointIndex, lattices: Lattices, free: Bools) -> tuple[Ints, Ints]:
    """Return the trees to trace, and their nearest among themselves. Scattered strays on a lattice are left out."""
    if not free.any():
        return np.zeros(0, dtype=int), points.near[:0]
    border = free[points.near[:, 1:]].sum(axis=1) >= c.BORDER
    on_site = lattices.label >= 0
    pool = np.flatnonzero((on_site & border) | (free & (border[points.near].any(axis=1) | ~on_site[points.near].any(axis=1))))
    return pool, _neighbours(points, pool)


def _neighbours(points: PointIndex, trees: Ints) -> Ints:
    """Return the nearest of some trees among themselves."""
    index = np.full(len(points), -1)
    index[trees] = np.arange(len(trees))
    near, point, group = index[points.near[trees]], points.point[trees], points.group[trees]
    short = np.flatnonzero((near < 0).any(axis=1))
    if len(short):
        near[short] = Finder(point, group).nearest(point[short], group[short], 1 + c.NEIGHBOURS)[1]
    return near


def _spacings(points: PointIndex, lattices: Lattices, pool: Ints, near: Ints, wanted: Wanted) -> Floats:
    """Return for each pooled tree the commonest step, in the tiles around it, of three trees evenly in line."""
    if wanted.hints.spacing:
        return np.full(len(pool), wanted.hints.spacing / points.unit)
    step = (points.point[pool][near[:, 1:7]] - points.point[pool, None]).astype(np.complex64)
    one, two = (step[:, index] for index in np.triu_indices(step.shape[1], 1))
    length = np.abs(one - two) / 2
    length[~(np.abs(one + two) < 2 * c.IN_LINE * length)] = np.inf
    # A tree also lies midway between the next but one on each side, and often between trees of the next rows.
    for apart in np.abs(step[:, :3]).T:
        length[(apart[:, None] > c.SAME_TREE * length) & (apart[:, None] < 0.62 * length)] = np.inf
    tree, pair = np.nonzero(length < 1.5 * length.min(axis=1, keepdims=True))
    on_site = np.flatnonzero(lattices.label[pool] >= 0)
    # Trees of successive rows line up too, so a step counts for less the more it exceeds that to the nearest tree.
    weight = np.minimum(np.median(np.abs(step[:, 0])[near], axis=1)[tree] / length[tree, pair], 1) ** c.NEAREST_FIRST
    length = np.log(np.r_[length[tree, pair], np.abs(lattices.steps.along[lattices.label[pool[on_site]]])])
    if not len(length):
        return np.full(len(pool), np.nan)
    tiles, tile = np.unique(points.tile[pool], return_inverse=True)
    number = np.full(len(points.centre), -1)
    number[tiles] = np.arange(len(tiles))
    beside = number[points.tile_near[tiles]]
    reach = points.tile_reach[tiles]
    close = (beside >= 0) & (reach < 8 * np.minimum(reach[:, 1:2], np.sqrt(c.TILE_TREES * total(tile, points.room[pool], len(tiles)) / np.bincount(tile))[:, None]))
    around = sparse_matrix(np.ones(close.sum()), np.nonzero(close)[0], beside[close], (len(tiles), len(tiles)))
    width = 0.04
    middle = np.median(length)
    bins, voter = np.rint((length - middle) / width).astype(int), tile[np.r_[tree, on_site]]
    lowest = bins.min()
    votes = sparse_matrix(np.r_[weight, np.ones(len(on_site))], voter, bins - lowest, (len(tiles), np.ptp(bins) + 1)).toarray()
    votes = around @ (around @ ndimage.gaussian_filter1d(votes, 1.2, axis=1, mode="constant"))
    # Where rows are about as far apart as trees, the spacing of the whole area decides.
    area = components(beside, close)
    widely = (sparse_matrix(np.ones(len(area)), area, np.arange(len(area))) @ votes)[area]
    level = np.arange(votes.shape[1])
    mode = (votes * widely).argmax(axis=1)
    # The spacing itself is the middle of that peak in the whole area.
    for _ in range(3):
        weight = widely * np.exp(-np.minimum(((level - mode[:, None]) / 3) ** 2 / 2, 50)) + 1e-200
        mode = (weight * level).sum(axis=1) / weight.sum(axis=1)
    return np.where(votes.any(axis=1), np.exp((mode + lowest) * width + middle), np.nan)[tile]


def _averaging(point: Array, near: Ints) -> sparse.csr_matrix:
    """Return the matrix of a mean over each tree and its neighbours. The farthest has no weight, so that it may change."""
    distance = np.abs(point[near] - point[:, None])
    weight = 1 - (distance / (distance.max(axis=1, keepdims=True) + 1e-9)) ** c.TAPER
    weight /= weight.sum(axis=1, keepdims=True)
    return sparse_rows(weight.astype(np.float32).ravel(), near.ravel(), np.arange(len(near) + 1) * near.shape[1], len(near))


def _first_axes(field: RowField, near: Ints, mean: sparse.csr_matrix, area: Ints, wanted: Wanted, progress: Progress) -> Array:
    """Return the axis along which each tree and its neighbours have a tree one step away on both sides.

    Neighbours then confer by mean-field updates, which carry the direction in from where it is plain.
    """
    odds = mean @ _likelihoods(field, near)
    profile = sparse_matrix(1 / np.bincount(area)[area], area, np.arange(len(area))) @ odds
    usual = _AXES[profile.argmax(axis=1)][area]
    strength = (profile.max(axis=1) - profile.mean(axis=1))[area]
    preferred = np.where(field.way != 0, field.way**2, usual)
    strength = np.where(field.way != 0, c.PREFERENCE, strength)
    if wanted.hints.azimuth is not None:
        preferred, strength = np.full(len(area), np.exp(2j * np.radians(90 - wanted.hints.azimuth))), np.full(len(area), 5)
    odds = 2 * odds + (strength[:, None] * np.exp(2 * (dot(preferred[:, None], _AXES) - 1))).astype(np.float32)
    # Where two axes are as likely, their votes cancel, and the direction spreads in from where it is plain.
    wide = mean @ (mean @ odds)
    best = wide.argmax(axis=1)
    margin = wide.max(axis=1) - np.where(dot(_AXES[:, None], _AXES)[best] < 0, wide, -np.inf).max(axis=1)
    sure = c.PIN * np.minimum(margin / c.T0, 1) ** c.POW
    votes = spread = sure * _AXES[best]
    for _ in range(c.SPREAD):
        spread = votes + (1 - sure) * (mean @ spread)
    view = (c.INIT * dot(np.exp(1j * np.angle(spread))[:, None], _AXES)).astype(np.float32)
    for _ in progress.over(range(c.ROUNDS)):
        belief = np.exp(view)
        belief /= belief.sum(axis=1, keepdims=True)
        view = odds + c.CONFORMITY * (mean @ (belief @ _ALIKE))
    belief = np.exp(2 * view.astype(float))
    return np.exp(1j * np.arctan2(belief @ _AXES.imag, belief @ _AXES.real))


def _likelihoods(field: RowField, near: Ints) -> Floats:
    """Return the log odds (trees, axes) of a row through each tree."""
    step, bins = ((field.point[near[:, 1:7]] - field.point[:, None]) / field.spacing[:, None]).astype(np.complex64), 2 * c.AXES
    turn, share = np.divmod(np.angle(step) / np.pi * c.AXES, 1)
    cell = np.arange(len(near))[:, None] * bins + (turn.astype(int) + np.arange(2)[:, None, None]) % bins
    weight = np.exp(-np.minimum(((np.abs(step) - 1) / c.STEP_ERROR) ** 2, 40) / 2) * np.array([1 - share, share])
    votes = np.bincount(cell.ravel(), weight.ravel(), len(near) * bins).astype(np.float32).reshape(-1, bins)
    ways = np.exp(1j * np.pi * np.arange(bins) / c.AXES)
    spread = np.minimum((np.angle(ways[:, None] / ways) / c.STEP_ERROR) ** 2, 40)
    odds = c.EMPTY + votes @ (np.exp(-spread / 2) * (1 - c.EMPTY) / (2 * np.pi * c.STEP_ERROR**2)).astype(np.float32)
    return np.log(odds[:, : c.AXES] * odds[:, c.AXES :])


def _score(field: RowField, links: Ints, room: Floats) -> Floats:
    """Return each tree's evidence for a row: how near its next trees are to the line, and to a whole number of steps.

    The more ``room`` a tree has, the less likely is it that chance puts the next one in line.
    """

    def normal(miss: Floats, sd: float) -> Floats:
        return np.exp(-((miss / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))

    step = field.steps(links)[0]
    steps, gap = np.maximum(np.rint(np.abs(step.real)), 1), np.clip(room / field.spacing**2, *c.ROW_GAPS)[links].mean(axis=0)
    in_line = evidence((1 - STRAY_SHARE) * gap * normal(step.imag, c.LINE_ERROR))
    in_step = np.log(c.UNEVEN + (1 - c.UNEVEN) * normal(np.abs(step.real) - steps, c.STEP_ERROR))
    worth = np.maximum((in_line + in_step) / 2 - c.EMPTY_COST * (steps - 1), c.LOOSE_END)
    return c.LOOSE_END + total(links.ravel(), np.tile(worth - c.LOOSE_END, 2), len(field.point)) / 2


def _along_chains(values: Floats, chain: Ints, before: int, after: int) -> tuple[Floats, Ints]:
    """Return the sum of values over a stretch of its chain about each tree, and the number of trees in it."""
    index, running = np.arange(len(chain)), np.r_[0, np.cumsum(values)]
    low = np.maximum(index - before, np.searchsorted(chain, chain))
    high = np.minimum(index + after + 1, np.searchsorted(chain, chain, side="right"))
    return running[high] - running[low], high - low


def _clear_parts(score: Floats, near: Ints, mean: sparse.csr_matrix, order: Ints, chain: Ints, free: Bools, planted: Bools, group_size: Ints) -> Ints:
    """Return the set of rows that each tree is in, or -1."""

    def around(values: Floats) -> Floats:
        return (mean @ (mean @ (mean @ values)))[order]

    # A row is followed through a short bad stretch, and a short row is judged by the rows beside it.
    along, count = _along_chains(score[order], chain, c.STRETCH, c.STRETCH)
    beside = _along_chains(around(score), chain, c.STRETCH, c.STRETCH)[0]
    good = np.zeros(len(score), dtype=bool)
    good[order] = (along + beside) / 2 > c.LOCALLY * count
    # On the bank of a stream, a long row has to speak for itself.
    good[order] |= (along > c.CLEAR_ALONE * count) & (count > c.STRETCH)
    # Amid clear rows, a stretch with little evidence is a tight turn or a saddle.
    good[order] |= around(good.astype(float)) > 0.5
    good[order] &= count >= c.SHORTEST_ROW
    # A tree leaves its lattice only for a row that has free trees on both sides of it.
    before, after = (_along_chains(free[order], chain, *reach)[0] for reach in ((c.COMPANY, 0), (0, c.COMPANY)))
    good[order] &= np.minimum(before, after) > 0
    next_tree = np.arange(len(score))
    next_tree[order[:-1]] = np.where(np.diff(chain) == 0, order[1:], order[:-1])
    wide = np.column_stack([near[:, 1:], next_tree])
    part = components(wide, good[:, None] & good[wide])
    size, worth = np.bincount(part), np.bincount(part, score)
    whole = size > 0.7 * np.bincount(part, group_size) / size
    clear = ((size >= c.FEWEST_TREES) & (worth > c.CLEAR * size + c.LUCK * np.sqrt(size) * (np.bincount(part, planted) < size / 2))) | (whole & (size >= c.SHORTEST_ROW) & (worth > 2 * c.CLEAR * size))
    return np.where(clear, np.cumsum(clear) - 1, -1)[part]
