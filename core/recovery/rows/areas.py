"""Areas in which to look for rows, from the bearings between neighbours."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...arrays import Array, Bools, Floats, Ints, members
from ...graph.sparse import sparse_matrix
from ...progress import Progress
from ..grid import dot, total
from ..hints import BEARING_SLACK, Wanted
from ..stand import PointIndex, components

BEARINGS = 36
# The middle of each bin. No edge lies where the steps of an exact grid do.
DIRECTIONS = np.exp(1j * np.pi * (np.arange(BEARINGS) + 0.13) / BEARINGS)
# The commonest bearing to a neighbour must be this many times as common as the average.
CLEAR_IN_TILE = 1.7
CLEAR_IN_AREA = 1.2
# Tiles lie on one bearing when they are within this many degrees.
ALIKE = 12
FEWEST_TREES = 20


def find_areas(
    stand: PointIndex, pool: Bools, whole: bool, wanted: Wanted, progress: Progress
) -> list[tuple[Ints, Array]]:
    """The pooled trees in areas of adjoining tiles, each with the commonest directions between its neighbours.

    Unless ``whole``, an area ends where that direction changes.
    """
    is_open = np.bincount(stand.tile, pool) > 0.3 * np.bincount(stand.tile)
    trees = np.flatnonzero(pool & is_open[stand.tile])
    if len(trees) < 3:
        return []
    votes = _votes(stand, trees)
    progress(0.4)
    near, reach = stand.tile_near[:, :9], stand.tile_reach[:, :9]
    usual = np.minimum(reach[:, 2:3], reach[near, 2])
    linked = is_open[:, None] & is_open[near] & np.isfinite(reach) & (reach <= 6 * usual)
    count = len(near)
    if not whole:
        tile, rank = np.nonzero(np.isfinite(stand.tile_reach))
        around = sparse_matrix(np.exp(-rank / 12), tile, stand.tile_near[tile, rank], (count, count))
        profile = _profile(around @ votes, stand.tile_group, wanted)
        heading, height = DIRECTIONS[profile.argmax(axis=1)], profile.max(axis=1)
        linked &= (height[:, None] > CLEAR_IN_TILE) & (height[near] > CLEAR_IN_TILE)
        linked &= dot(heading[:, None] ** 2, heading[near] ** 2) > np.cos(np.radians(2 * ALIKE))
    progress(0.8)
    area = components(near, linked)
    group = stand.tile_group[np.unique(area, return_index=True)[1]]
    size = np.bincount(area[stand.tile[trees]], minlength=len(group))
    profile = _profile(sparse_matrix(np.ones(count), area, np.arange(count)) @ votes, group, wanted)
    enough = (size >= np.minimum(FEWEST_TREES, 0.7 * stand.group_size[group])) & (profile.max(axis=1) > CLEAR_IN_AREA)
    parts = members(np.where(enough, np.cumsum(enough) - 1, -1)[area[stand.tile[trees]]], int(enough.sum()))
    return [(trees[part], _peaks(heights)) for part, heights in zip(parts, profile[enough])]


def _peaks(profile: Floats) -> Array:
    """The directions that stand out, highest first. Where rows are no farther apart than trees, several do."""
    is_peak = (profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1))
    peaks = np.flatnonzero(is_peak & (profile > max(1, 0.5 * profile.max())))
    return DIRECTIONS[peaks[np.argsort(-profile[peaks], kind="stable")[:3]]]


def _votes(stand: PointIndex, trees: Ints) -> Floats:
    """For each tile, a histogram of the directions from its trees to their four nearest neighbours."""
    step = stand.point[stand.near[trees, 1:5]] - stand.point[trees, None]
    bearing = np.floor(np.angle(step) / np.pi * BEARINGS + 0.37).astype(int) % BEARINGS
    cell, weight = stand.tile[trees, None] * BEARINGS + bearing, (step != 0) * np.array([1, 1, 0.5, 0.5])
    return total(cell.ravel(), weight.ravel(), len(stand.centre) * BEARINGS).reshape(-1, BEARINGS)


def _profile(votes: Floats, group: Ints, wanted: Wanted) -> Floats:
    """Each histogram smoothed and set against its mean, with 0 for the directions that the hints rule out."""
    votes = ndimage.gaussian_filter1d(votes, 1.2, axis=1, mode="wrap")
    votes /= votes.mean(axis=1, keepdims=True) + 1e-9
    if wanted.hints.azimuth is not None:
        votes *= (wanted.turn(DIRECTIONS * wanted.unit[:, None]) <= BEARING_SLACK)[group]
    return votes
