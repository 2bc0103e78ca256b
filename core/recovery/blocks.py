"""Stage 6: gather the grids, and the trees that stand on none, into blocks."""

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


def gather(lattice: Lattice, *, merge: bool, near: Ints | None = None, progress: Progress = SILENT) -> Ints:
    """Return each record's block: -1, an index into the lattice's blocks, or a further number for an irregular area.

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

    deep = np.flatnonzero(spread_from(part >= 0, by_links=True)[0] > c.BESIDE)
    if len(deep):
        area = clusters(xy[deep], 4 * usual)
        size = np.bincount(area)
        large = size >= (c.AREA_TREES if count else min(c.AREA_TREES, size.max()))
        part[deep] = np.where(large, count + np.cumsum(large) - 1, -1)[area]
    # An area reaches up to the lattices beside it.
    for sources, reach in ((part >= count, c.BESIDE - 1), (None, np.inf)):
        way, source = spread_from(part >= 0 if sources is None else sources, by_links=sources is not None)
        taken = (part < 0) & (way <= reach) & np.isfinite(way)
        part[taken] = part[source[taken]]
    rest, held = np.flatnonzero(part < 0), np.flatnonzero(part >= 0)
    if len(rest):
        distance, host = (found[:, 0] for found in nearest(xy[held], xy[rest], 1))
        group = clusters(xy[rest], STRAY_SPACINGS * usual / 2)
        for lost in members(group, group.max() + 1):
            closest = lost[distance[lost].argmin()]
            if distance[closest] <= (c.OUTPOST if len(lost) > 1 else STRAY_SPACINGS) * usual:
                part[rest[lost]] = part[held[host[closest]]]
            elif len(lost) > 1:
                part[rest[lost]] = max(part.max() + 1, count)
    return part


def _merged(xy: Floats, part: Ints, links: Ints, grids: tuple[Grid, ...]) -> Ints:
    """Return for each part the one that it goes into. The first parts are the ``grids``, and the rest have no rows."""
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

    def by_eye(index: int) -> bool:
        return bool(held[index] > (1 + c.ALIKE) * len(grids[index].trees) or grids[index].frame.drift)

    joined = [
        (one, two)
        for one, two, ways in zip(*np.divmod(seams, count), members(seam, len(seams)))
        if one < two < len(grids)
        and len(ways) > c.SHORTEST_ROW
        and _one_planting(grids[one], grids[two], length[ways], by_eye(one) or by_eye(two))
    ]
    group = components(np.array(joined, dtype=int).reshape(-1, 2).T, count)
    into = np.unique(group, return_index=True)[1][group]
    size = np.bincount(into[part[part >= 0]], minlength=count)
    for small in sorted(np.unique(into[part[tree]]).tolist(), key=size.__getitem__):
        border = (into[part[tree]] == small) & (into[beyond] != small)
        if not border.any():
            continue
        host, edge = np.bincount(into[beyond[border]]).argmax(), len(np.unique(tree[border])) / size[small]
        lost = host >= len(grids) and (small >= len(grids) or size[small] < c.AREA_TREES)
        sliver = size[small] < c.SLIVER_TREES or ((lost or edge > c.SLIVER_BORDER) and 3 * size[small] <= size[host])
        band = small < len(grids) and edge > (c.CURVED_BAND if grids[small].curved else c.STRAIGHT_BAND)
        if size[small] <= size[host] and (band or sliver):
            guests = [small]
            if band and host < len(grids):
                # A band does not part the lattices on its two sides.
                beside = np.setdiff1d(into[beyond[border]], host)
                guests += [far for far in beside[beside < len(grids)] if _alike(grids[host], grids[far], c.ALIKE)]
            into[np.isin(into, guests)], size[host] = host, size[host] + size[guests].sum()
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
    for guest, asked in enumerate(members(part[trees], len(size))):
        if len(asked) and (host := part[others[near[asked[distance[asked].argmin()]]]]) < len(grids):
            beside = distance[asked].min() < STRAY_SPACINGS * grids[host].frame.spacing
            alike = grids[guest].layout is Pattern.ROWS or _alike(grids[guest], grids[host], c.ROUGHLY_ALIKE)
            into[guest] = host if beside and alike and size[guest] < c.MINOR * size[host] else guest
    return into[part]


def _one_planting(one: Grid, two: Grid, seam: Floats, by_eye: bool) -> bool:
    """Return whether two grids that touch are the same planting. ``seam`` holds the shortest ways across."""
    if one.curved or two.curved:
        return one.layout is two.layout
    # The next tree is a step away along the rows, or a gap away across them.
    tight = np.median(seam) <= c.TIGHT * max(one.frame.spacing, one.frame.row_gap)
    return bool(tight) and _alike(one, two, c.ROUGHLY_ALIKE if by_eye else c.ALIKE)


def _alike(one: Grid, two: Grid, leeway: float) -> bool:
    """Return whether the steps of two grids differ by less than a share."""
    first, second = one.frame, two.frame
    if Pattern.ROWS in (one.layout, two.layout):
        turn = complex(*second.along) / complex(*first.along)
        return min(abs(turn - 1), abs(turn + 1)) < leeway and abs(second.row_gap / first.row_gap - 1) < leeway
    steps = np.array([second.along, second.across]) @ np.linalg.inv([first.along, first.across])
    return bool(np.abs(steps - np.rint(steps)).max() < leeway and abs(round(np.linalg.det(np.rint(steps)))) == 1)
