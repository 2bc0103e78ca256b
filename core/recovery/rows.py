"""Find the areas that are better told as rows than as lattices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Bools, Floats, Ints, members
from ..lattice import Flag
from ..options import Pattern, PatternChoice
from ..progress import Progress
from .grid import dot, norm, total
from .hints import BEARING_SLACK, ROW_STEPS, Wanted
from .numbering import EASTISH
from .patches import Patches
from .positions import count_positions
from .search import least_evidence
from .stand import Finder, Stand
from .tracing import trace

BEARINGS = 36
# The commonest bearing to a neighbour must be this many times as common as the average.
CLEAR_BEARING = 1.7
ONE_ROW = 1.3
# A few sliding rows line up by chance. Such a strip has a stranger in the next row for over this share of its trees.
FLANKED = 0.07
# Rows slide when they are out of step by more than this sd, in steps.
SLIDE = 0.14
# Rows claim less than a lattice does, so against a doubtful one they need only this share of its evidence.
FAVOUR = 0.75
# With more error than this along the rows, positions are as good as random.
SHAPELESS = 0.225
PATCH_COST = 20.0


@dataclass(frozen=True, eq=False)
class RowBlock:
    """The trees of one traced area."""

    trees: Ints
    site: Array
    flag: Ints
    layout: Pattern


def find_rows(patches: Patches, wanted: Wanted, progress: Progress) -> list[RowBlock]:
    """Trace rows among the free trees and doubtful patches, and take from the patches what rows explain better."""
    stand = patches.stand
    width = _rows_across(patches)
    adrift = (width < ONE_ROW) | (patches.noise > SHAPELESS) | _slides(patches)
    pool = np.append(adrift | (width < 3.5) | (_flanked(patches, progress.part(0, 0.1)) > FLANKED), True)[patches.label]
    size = np.maximum(patches.sum(np.ones(len(stand))), 1)
    # What each tree is worth to its patch, less its share of the cost of having one.
    claim = patches.score - np.append(PATCH_COST / size, 0)[patches.label]
    claim *= np.append(np.where(adrift, FAVOUR, 1) * (width >= ONE_ROW), 0)[patches.label]
    searched = np.bincount(stand.group)
    found = []
    for (trees, heading), step in progress.part(0.3, 1).over(_areas(stand, pool, wanted, progress.part(0.1, 0.3))):
        in_pieces = np.unique(patches.label[trees], return_counts=True)[1].max() < 0.7 * len(trees)
        least = least_evidence(searched[stand.group[trees[0]]])
        needed = max(claim[trees].sum() * (FAVOUR if in_pieces else 1), least, least / 2 + 0.35 * len(trees))
        block = _fit(stand, trees, heading, needed, wanted, step)
        if block is not None:
            found.append(block)
            patches.label[trees] = -1
    patches.keep((patches.sum(np.ones(len(stand))) > 0.5 * size) & (width >= ONE_ROW))
    return found


def _fit(
    stand: Stand, trees: Ints, heading: complex, needed: float, wanted: Wanted, progress: Progress
) -> RowBlock | None:
    group = stand.group[trees[:1]]
    unit = stand.unit[group[0]]
    heading = heading if dot(heading * unit, EASTISH) > 0 else -heading
    rows = trace(stand.point[trees], heading, (wanted.hints.spacing or 0) / abs(unit), progress)
    if rows is None or (rows.row >= 0).mean() < 0.8:
        return None
    along = count_positions(rows, stand.source[trees])
    if rows.evidence + along.evidence < needed or (along.flag == Flag.OK).mean() < 0.75:
        return None
    asked = {PatternChoice.RECTANGULAR: Pattern.RECTANGULAR, PatternChoice.TRIANGULAR: Pattern.TRIANGULAR}
    single = not rows.gap
    if asked.get(wanted.hints.pattern, along.layout) is not along.layout and not single:
        return None
    if wanted.misfit(np.array([along.spacing * heading]), np.array([rows.gap or np.nan]), group)[0] > 1:
        return None
    return RowBlock(trees, along.col + 1j * rows.row, along.flag, along.layout)


def _rows_across(patches: Patches) -> Floats:
    """About how many rows each patch is across at its narrowest, from the spread of its sites."""
    weight = np.maximum(patches.sum(patches.weight), 1e-9)
    site = patches.site - np.append(patches.sum(patches.weight * patches.site) / weight, 0)[patches.label]
    size, skew = (patches.sum(patches.weight * term) / weight for term in (norm(site), site**2))
    return np.sqrt(6 * np.maximum(size - np.abs(skew), 0) + 1)


def _slides(patches: Patches) -> Bools:
    """Which patches have rows whose trees all err the same way along them."""
    stand, count = patches.stand, len(patches)
    loose = np.sqrt(patches.scatter.size) > 0.09 * np.abs(patches.grid.along)
    trees = np.flatnonzero(np.append(loose, False)[patches.label])[:200_000]
    label, near = patches.label[trees], stand.near[trees, 1:7]
    lag = np.where(patches.label[near] == label[:, None], patches.site[near] - patches.site[trees, None], 0)
    slides = np.zeros(count, dtype=bool)
    for step in ROW_STEPS:
        which, rank = np.nonzero(lag == step)
        own, vector = label[which], patches.grid.step(step)[label[which]]
        first, second = (dot(patches.error[end], vector) / norm(vector) for end in (trees[which], near[which, rank]))
        shared = total(own, first * second, count)
        slides |= shared > np.maximum(0.2 * total(own, first**2, count), SLIDE**2 * np.bincount(own, minlength=count))
    return slides


def _flanked(patches: Patches, progress: Progress) -> Floats:
    """The share of each patch's trees that have a tree of no patch, or of another, where their next row should be."""
    stand = patches.stand
    if len(patches) < 2 and len(patches.held) >= (1 - FLANKED / 2) * len(stand):
        return np.zeros(len(patches))
    trees = patches.held[:: 1 + min(len(stand) // 20_000, 3)]
    label = patches.label[trees]
    across = patches.grid.across[label]
    finder, foreign = Finder(stand.point, stand.group), np.zeros(len(trees))
    for side, step in progress.over((1, -1)):
        distance, found = finder.nearest(stand.point[trees] + side * across, stand.group[trees], 1, step)
        foreign += (distance[:, 0] < 0.7 * np.abs(across)) & (patches.label[found[:, 0]] != label)
    return total(label, foreign / 2, len(patches)) / np.maximum(np.bincount(label, minlength=len(patches)), 1)


def _areas(stand: Stand, pool: Bools, wanted: Wanted, progress: Progress) -> list[tuple[Ints, complex]]:
    """The pooled trees in areas of adjoining tiles whose neighbours lie on one bearing, and that bearing."""
    count = len(stand.centre)
    is_open = np.bincount(stand.tile, pool) > 0.4 * np.bincount(stand.tile)
    trees = np.flatnonzero(pool & is_open[stand.tile])
    if len(trees) < 3:
        return []
    heading, clear = _headings(stand, trees, wanted)
    progress(0.7)
    is_open &= clear
    reach = stand.tile_reach[:, :9]
    near = stand.tile_near[:, :9]
    usual = np.minimum(reach[:, 2:3], reach[near, 2])
    alike = dot(heading[:, None] ** 2, heading[near] ** 2) > np.cos(np.radians(2 * 12))
    first, rank = np.nonzero(is_open[:, None] & is_open[near] & alike & np.isfinite(reach) & (reach <= 6 * usual))
    links = sparse.coo_matrix((np.ones(len(first)), (first, near[first, rank])), (count, count))
    areas, area = connected_components(links, directed=False)
    trees = trees[is_open[stand.tile[trees]]]
    mean = np.sqrt(total(area, heading**2, areas))
    searched = np.bincount(stand.group)
    sizes = np.bincount(area[stand.tile[trees]], minlength=areas)
    enough = np.zeros(areas, dtype=bool)
    enough[area] = sizes[area] >= np.minimum(20, 0.7 * searched[stand.tile_group])
    parts = members(np.where(enough, np.cumsum(enough) - 1, -1)[area[stand.tile[trees]]], int(enough.sum()))
    return [(trees[part], np.exp(1j * np.angle(turn))) for part, turn in zip(parts, mean[enough])]


def _headings(stand: Stand, trees: Ints, wanted: Wanted) -> tuple[Array, Bools]:
    """The commonest direction to a near neighbour round each tile, and whether it stands out."""
    count = len(stand.centre)
    step = stand.point[stand.near[trees, 1:5]] - stand.point[trees, None]
    bearing = np.floor(np.angle(step) / np.pi * BEARINGS).astype(int) % BEARINGS
    weight = (step != 0) * np.array([1, 1, 0.5, 0.5])
    votes = total((stand.tile[trees, None] * BEARINGS + bearing).ravel(), weight.ravel(), count * BEARINGS)
    tile, rank = np.nonzero(np.isfinite(stand.tile_reach))
    pooling = sparse.coo_matrix((np.exp(-rank / 12), (tile, stand.tile_near[tile, rank])), (count, count)).tocsr()
    votes = ndimage.gaussian_filter1d(pooling @ votes.reshape(count, BEARINGS), 1.2, axis=1, mode="wrap")
    mean = votes.mean(axis=1)
    directions = np.exp(1j * np.pi * (np.arange(BEARINGS) + 0.5) / BEARINGS)
    if wanted.hints.azimuth is not None:
        votes *= wanted.turn(directions * stand.unit[stand.tile_group, None]) <= BEARING_SLACK
    return directions[votes.argmax(axis=1)], votes.max(axis=1) > CLEAR_BEARING * mean
