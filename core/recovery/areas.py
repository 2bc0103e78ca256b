"""Areas in which to look for rows, from the bearings between neighbours."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Bools, Ints, members
from ..progress import Progress
from .grid import dot, total
from .hints import BEARING_SLACK, Wanted
from .patches import best_of
from .stand import Stand

BEARINGS = 36
# The commonest bearing to a neighbour must be this many times as common as the average.
CLEAR_BEARING = 1.7
# Tiles lie on one bearing when they are within this many degrees.
ALIKE = 12
FEWEST_TREES = 20


def find_areas(
    stand: Stand, pool: Bools, whole: bool, wanted: Wanted, progress: Progress
) -> list[tuple[Ints, complex]]:
    """The pooled trees in areas of adjoining tiles on one bearing, each with its direction.

    With ``whole``, an area is instead all the adjoining tiles, wherever most of them are on one bearing.
    """
    is_open = np.bincount(stand.tile, pool) > 0.3 * np.bincount(stand.tile)
    trees = np.flatnonzero(pool & is_open[stand.tile])
    if len(trees) < 3:
        return []
    heading, clear = _headings(stand, trees, wanted, progress.part(0, 0.7))
    progress(0.7)
    near, reach = stand.tile_near[:, :9], stand.tile_reach[:, :9]
    adjoin = (
        is_open[:, None] & is_open[near] & np.isfinite(reach) & (reach <= 6 * np.minimum(reach[:, 2:3], reach[near, 2]))
    )
    alike = dot(heading[:, None] ** 2, heading[near] ** 2) > np.cos(np.radians(2 * ALIKE))
    area = _components(near, adjoin & alike & clear[:, None] & clear[near])
    count = len(stand.centre)
    direction = np.exp(0.5j * np.angle(total(area, heading**2, count)))
    size = np.bincount(area[stand.tile[trees]], clear[stand.tile[trees]], count)
    if whole:
        part, area = area, _components(near, adjoin)
        order = np.argsort(area, kind="stable")
        main = part[order[best_of(area[order], size[part[order]])]]
        direction, size = direction[main], size[main]
        size = size * (size >= 0.4 * np.bincount(area[stand.tile[trees]], minlength=len(size)))
    searched = np.ones(len(size))
    searched[area] = np.bincount(stand.group)[stand.tile_group]
    enough = size >= np.minimum(FEWEST_TREES, 0.7 * searched)
    parts = members(np.where(enough, np.cumsum(enough) - 1, -1)[area[stand.tile[trees]]], int(enough.sum()))
    return [(trees[part], way) for part, way in zip(parts, direction[enough])]


def _components(near: Ints, linked: Bools) -> Ints:
    first, rank = np.nonzero(linked)
    links = sparse.coo_matrix((np.ones(len(first)), (first, near[first, rank])), (len(near), len(near)))
    return connected_components(links, directed=False)[1]


def _headings(stand: Stand, trees: Ints, wanted: Wanted, progress: Progress) -> tuple[Array, Bools]:
    """The commonest direction to a near neighbour round each tile, and whether it stands out."""
    count = len(stand.centre)
    step = stand.point[stand.near[trees, 1:5]] - stand.point[trees, None]
    bearing = np.floor(np.angle(step) / np.pi * BEARINGS).astype(int) % BEARINGS
    weight = (step != 0) * np.array([1, 1, 0.5, 0.5])
    votes = total((stand.tile[trees, None] * BEARINGS + bearing).ravel(), weight.ravel(), count * BEARINGS)
    progress(0.5)
    tile, rank = np.nonzero(np.isfinite(stand.tile_reach))
    pooling = sparse.coo_matrix((np.exp(-rank / 12), (tile, stand.tile_near[tile, rank])), (count, count)).tocsr()
    votes = ndimage.gaussian_filter1d(pooling @ votes.reshape(count, BEARINGS), 1.2, axis=1, mode="wrap")
    mean = votes.mean(axis=1)
    directions = np.exp(1j * np.pi * (np.arange(BEARINGS) + 0.5) / BEARINGS)
    if wanted.hints.azimuth is not None:
        votes *= wanted.turn(directions * stand.unit[stand.tile_group, None]) <= BEARING_SLACK
    return directions[votes.argmax(axis=1)], votes.max(axis=1) > CLEAR_BEARING * mean
