"""Gather lattices, and the trees that stand on none, into blocks."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from ..arrays import Bools, Floats, Ints, members, pair_keys
from ..graph.natural_neighbours import STRAY_SPACINGS, clusters, natural_links, nearest, typical_spacing
from ..graph.sparse import components, sparse_matrix
from ..lattice.blocks import Flag, Grid, Lattice
from ..options import Pattern
from ..progress import SILENT, Progress
from . import constants as c

# Trees with no site are an area of their own if this many of them lie over this many links from any lattice.
AREA_TREES, BESIDE = 100, 3
# A smaller group joins the nearest block within this many times the usual distance between trees.
OUTPOST = 40
# A sliver has fewer trees than this, or over this share of them on its border with a far larger block.
SLIVER_TREES, SLIVER_BORDER = 80, 0.35
# Rows are a band beside a larger block if this share of their trees adjoin it: if curved, and if straight.
CURVED_BAND, STRAIGHT_BAND = 0.12, 0.22
# Two lattices are one planting if the trees on the two sides of their seam are at most this many times as far apart
# as elsewhere, and their steps differ by under the first share; or the second, where they were lined by eye.
TIGHT, ALIKE, ROUGHLY_ALIKE = 1.3, 0.05, 0.2
# Such a lattice has at least this many trees with no site beside it for each of its own.
BY_EYE = 0.05


def gather(lattice: Lattice, *, merge: bool, near: Ints | None = None, progress: Progress = SILENT) -> Ints:
    """A block for each record: -1, an index into the lattice's blocks, or a further number for an irregular area.

    Records that have a block keep it, unless ``merge`` joins it to one that it touches. ``near`` holds a few nearest
    records of each, if they are known.
    """
    standing = np.flatnonzero(np.isin(lattice.flag, (Flag.OK, Flag.OFF_GRID)) & ~np.isnan(lattice.xy[:, 0]))
    xy, part, count = lattice.xy[standing], lattice.block[standing], len(lattice.blocks)
    block = np.full(len(lattice), -1)
    if near is not None:
        block[standing] = np.arange(len(standing))
        near = block[near[standing]]
        near = np.where(near < 0, np.arange(len(standing))[:, None], near)
    asked = count and ((part < 0).any() or (merge and count > 1))
    links = natural_links(xy, part, near, progress) if asked else np.empty((2, 0), dtype=np.int64)
    if (part < 0).any():
        part = _take_in(xy, part, links, count)
    if merge and links.size:
        part = np.append(_merged(xy, part, links, lattice.grids), -1)[part]
    if merge and count > 1:
        part = _adopted(xy, part, lattice.grids)
    block[:] = -1
    block[standing] = part
    return block


def _take_in(xy: Floats, part: Ints, links: Ints, count: int) -> Ints:
    """Give each tree with no part that of the lattice or the irregular area that is fewest links away."""
    part, usual = part.copy(), typical_spacing(xy)
    if not np.isfinite(usual):
        return np.maximum(part, 0)
    graph = sparse_matrix(np.hypot(*(xy[links[0]] - xy[links[1]]).T) + 1e-9, links[0], links[1], (len(xy), len(xy)))

    def spread_from(sources: Bools, *, by_links: bool = False) -> tuple[Floats, Ints]:
        if not sources.any():
            return np.full(len(xy), np.inf), np.zeros(len(xy), dtype=int)
        found = dijkstra(graph, False, np.flatnonzero(sources), True, by_links, min_only=True)
        return found[0], found[2]

    deep = np.flatnonzero(spread_from(part >= 0, by_links=True)[0] > BESIDE)
    if len(deep):
        area = clusters(xy[deep], 4 * usual)
        size = np.bincount(area)
        large = size >= (AREA_TREES if count else min(AREA_TREES, size.max()))
        part[deep] = np.where(large, count + np.cumsum(large) - 1, -1)[area]
    # An area reaches up to the lattices beside it.
    for sources, reach in ((part >= count, BESIDE - 1), (None, np.inf)):
        way, source = spread_from(part >= 0 if sources is None else sources, by_links=sources is not None)
        taken = (part < 0) & (way <= reach) & np.isfinite(way)
        part[taken] = part[source[taken]]
    rest, held = np.flatnonzero(part < 0), np.flatnonzero(part >= 0)
    if len(rest):
        distance, host = (own[:, 0] for own in nearest(xy[held], xy[rest], 1))
        group = clusters(xy[rest], STRAY_SPACINGS * usual / 2)
        for own in members(group, group.max() + 1):
            closest = own[distance[own].argmin()]
            if distance[closest] <= (OUTPOST if len(own) > 1 else STRAY_SPACINGS) * usual:
                part[rest[own]] = part[held[host[closest]]]
            elif len(own) > 1:
                part[rest[own]] = max(part.max() + 1, count)
    return part


def _merged(xy: Floats, part: Ints, links: Ints, grids: tuple[Grid, ...]) -> Ints:
    """For each part, the one that it goes into. The first parts are the ``grids``, and the rest irregular areas."""
    count = max(part.max() + 1, len(grids))
    tree, other = np.hstack([links, links[::-1]])
    across = (part[tree] != part[other]) & (np.minimum(part[tree], part[other]) >= 0)
    tree, other = tree[across], other[across]
    length = np.hypot(*(xy[tree] - xy[other]).T)
    order = np.argsort(length, kind="stable")
    shortest = order[np.unique(pair_keys(tree[order], part[other[order]], count), return_index=True)[1]]
    tree, beyond, length = tree[shortest], part[other[shortest]], length[shortest]

    seams, seam = np.unique(pair_keys(part[tree], beyond, count), return_inverse=True)
    held = np.bincount(part[part >= 0], minlength=count)
    leeway = [ROUGHLY_ALIKE if own > (1 + BY_EYE) * len(grid.trees) or grid.frame.drift else ALIKE for grid, own in zip(grids, held)]
    joined = [
        (one, two)
        for one, two, own in zip(*np.divmod(seams, count), members(seam, len(seams)))
        if one < two < len(grids)
        and len(own) >= 4
        and _one_planting(grids[one], grids[two], length[own], max(leeway[one], leeway[two]))
    ]
    group = components(np.array(joined, dtype=int).reshape(-1, 2).T, count)
    into = np.unique(group, return_index=True)[1][group]
    size = np.bincount(into[part[part >= 0]], minlength=count)
    for small in sorted(np.unique(into[part[tree]]).tolist(), key=lambda own: size[own]):
        border = (into[part[tree]] == small) & (into[beyond] != small)
        if not border.any():
            continue
        host, edge = np.bincount(into[beyond[border]]).argmax(), len(np.unique(tree[border]))
        scrap = (host >= len(grids) and (small >= len(grids) or size[small] < AREA_TREES)) or edge > SLIVER_BORDER * size[small]
        band = small < len(grids) and edge > (CURVED_BAND if grids[small].curved else STRAIGHT_BAND) * size[small]
        sliver = size[small] < SLIVER_TREES or (scrap and 3 * size[small] <= size[host])
        if size[small] <= size[host] and (band or sliver):
            # A band does not part the lattices on its two sides.
            beside = np.unique(into[beyond[border]]) if band and host < len(grids) else []
            for guest in {small, *(own for own in beside if own < len(grids) and _alike(grids[host], grids[own], ALIKE))} - {host}:
                into[into == guest], size[host] = host, size[host] + size[guest]
    return into


def _adopted(xy: Floats, part: Ints, grids: tuple[Grid, ...]) -> Ints:
    """Put each small block in a far larger one that it lies beside, if it is of rows or of much the same lattice."""
    size = np.bincount(part + 1)[1:]
    small = np.append(size < c.MINOR * size.max(), False)[part] & (part < len(grids))
    if not small.any():
        return part
    trees, others = np.flatnonzero(small), np.flatnonzero(~small & (part >= 0))
    distance, near = (found[:, 0] for found in nearest(xy[others], xy[trees], 1))
    into = np.append(np.arange(len(size)), -1)
    for guest, own in enumerate(members(part[trees], len(size))):
        if len(own) and (host := part[others[near[own[distance[own].argmin()]]]]) < len(grids):
            beside = distance[own].min() < STRAY_SPACINGS * grids[host].frame.spacing
            alike = grids[guest].layout is Pattern.ROWS or _alike(grids[guest], grids[host], ROUGHLY_ALIKE)
            into[guest] = host if beside and alike and size[guest] < c.MINOR * size[host] else guest
    return into[part]


def _one_planting(one: Grid, two: Grid, seam: Floats, leeway: float) -> bool:
    """Return whether two grids that touch are the same planting. ``seam`` holds the shortest ways across."""
    if one.curved or two.curved:
        return one.layout is two.layout
    # The next tree is a step away along the rows, or a gap away across them.
    return _alike(one, two, leeway) and np.median(seam) <= TIGHT * max(one.frame.spacing, one.frame.row_gap)


def _alike(one: Grid, two: Grid, leeway: float) -> bool:
    """Return whether the steps of two grids differ by less than a share."""
    first, second = one.frame, two.frame
    if Pattern.ROWS in (one.layout, two.layout):
        turn = complex(*second.along) / complex(*first.along)
        return min(abs(turn - 1), abs(turn + 1)) < leeway and abs(second.row_gap / first.row_gap - 1) < leeway
    steps = np.array([second.along, second.across]) @ np.linalg.inv([first.along, first.across])
    return bool(np.abs(steps - np.rint(steps)).max() < leeway and abs(round(np.linalg.det(np.rint(steps)))) == 1)
