"""Join patches that continue one another's lattice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay

from ...arrays import Array, Bools, Floats, Ints, members, pair_keys, ranks, run_starts
from ...progress import Progress
from ..grid import Basis, cross, rounded, total
from ..patches import Local, Patches, best_of, local_grids, spread
from ..stand import lots

# Lattices join across no wider gap than this many steps.
WIDEST_GAP = 25
# The weight of the contacts along one step of a border.
CONTACTS_PER_STEP = 3.5
MOST_OUTPOSTS = 30_000


@dataclass(frozen=True)
class JoinTerms:
    """When two patches count as one."""

    steps: float  # the share by which their steps may differ
    offset: float  # how far their sites may lie apart, in standard deviations of a tree
    least: float  # the same in steps, however exact the trees
    share: float  # how much of their border must agree on one numbering
    border: float = 0.0  # how long that part must be, as a share of the side of the smaller patch
    gap: float = WIDEST_GAP


PLAIN = JoinTerms(steps=0.04, offset=2.0, least=0.12, share=0.8)
SEAMLESS = JoinTerms(steps=0.12, offset=2.0, least=0.12, share=0.8, border=0.5)
LOOSE = JoinTerms(steps=0.2, offset=2.0, least=0.12, share=0.55, border=0.5)
OVER_GAPS = JoinTerms(steps=0.035, offset=1.5, least=0.1, share=0.5)
GROWN = JoinTerms(steps=0.12, offset=1.5, least=0.1, share=0.5)
FORCED = JoinTerms(steps=0.2, offset=np.inf, least=1.0, share=0.0, gap=np.inf)


def join_touching(patches: Patches, terms: JoinTerms, progress: Progress, astir: Bools | None = None) -> None:
    """Join patches in the same or adjoining tiles, if one of the two is ``astir``."""
    if len(patches) < 2:
        return
    stand, held = patches.stand, patches.held
    low, high = np.full(len(stand.centre), len(patches)), np.full(len(stand.centre), -1)
    order = held[np.argsort(patches.label[held], kind="stable")]
    high[stand.tile[order]], low[stand.tile[order[::-1]]] = patches.label[order], patches.label[order[::-1]]
    near = stand.tile_near[:, :6]
    mixed = (np.minimum(low[:, None], low[near]) < np.maximum(high[:, None], high[near])) & (high[near] >= 0)
    if astir is not None:
        moved = np.bincount(stand.tile, patches.each(astir, False)) > 0
        mixed &= moved[:, None] | moved[near]
    first, rank = np.nonzero(mixed & (high >= 0)[:, None])
    second = near[first, rank]
    pairs = np.unique(pair_keys(np.minimum(first, second), np.maximum(first, second), len(near)))
    _join(patches, pairs // len(near), pairs % len(near), terms, 1.0, progress)


def join_apart(patches: Patches, terms: JoinTerms, progress: Progress, family: Ints) -> None:
    """Join patches that face each other across open ground, if they are of one ``family`` and it is not -1."""
    stand, held = patches.stand, patches.held
    label = np.full(len(stand.centre), -1)
    label[stand.tile[held]] = patches.label[held]
    sizes = np.bincount(family[family >= 0])
    tiles = members(np.append(family, -1)[label], len(sizes))
    edges = []
    for split in np.flatnonzero(sizes > 1):
        progress(0)
        own = tiles[split]
        own = own[lots(np.arange(len(own))) < MOST_OUTPOSTS / max(len(own), 1)]
        edges.append(own[_facing(stand.centre[own])])
    if not edges:
        return
    first, second = np.concatenate(edges).T
    differ = label[first] != label[second]
    _join(patches, first[differ], second[differ], terms, 3.0, progress)


def _facing(point: Array) -> Ints:
    """Pairs of points with no other between them: the short sides of the Delaunay triangles."""
    if len(point) < 5:
        return np.column_stack(np.triu_indices(len(point), 1))
    point = point - point.mean()
    corners = Delaunay(np.column_stack([point.real, point.imag]), qhull_options="QJ").simplices
    sides = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)
    length = np.abs(point[sides[..., 0]] - point[sides[..., 1]])
    return sides[length < length.max(axis=1, keepdims=True)]


def _join(patches: Patches, first: Ints, second: Ints, terms: JoinTerms, width: float, progress: Progress) -> None:
    """Join over pairs of tiles. Each patch takes only its best partner in a round, so that the last
    decisions, those between blocks, rest on the whole border and not on a spot where two lattices coincide."""
    if not len(first):
        return
    local = _occupied(patches, np.union1d(first, second), width, progress)
    tiles = len(patches.stand.centre)
    pair, one = spread(local.tile, first, tiles)
    pair, other = spread(local.tile, second[pair], tiles)
    one = one[pair]
    differ = local.label[one] != local.label[other]
    one, other = one[differ], other[differ]
    weight, merit, change = _compare(patches, local, one, other, terms)
    label, partner = local.label[one], local.label[other]

    count = len(patches)
    root, into = np.arange(count), Basis.unchanged(count)
    size = patches.sum(patches.weight)
    while True:
        progress(0.5)
        apart = (root[label] != root[partner]) & (weight > 0)
        label, partner, weight, merit = (item[apart] for item in (label, partner, weight, merit))
        change = change[apart]
        between = _after(into[label], _after(change, _inverse(into[partner])))
        goes, takes, renumber = _elect(root[label], root[partner], between, weight, merit, size, terms)
        if not len(goes):
            break
        parent, step = np.arange(count), Basis.unchanged(count)
        parent[goes] = takes
        step.origin[goes], step.along[goes], step.across[goes] = renumber.origin, renumber.along, renumber.across
        while (parent[parent] != parent).any():
            parent, step = parent[parent], _after(step[parent], step)
        root, into, size = parent[root], _after(step[root], into), total(parent, size, count)

    stays = root == np.arange(count)
    if stays.all():
        return
    held = patches.held
    patches.site[held] = into[patches.label[held]].at(patches.site[held])
    patches.label[held] = root[patches.label[held]]
    patches.keep(stays)
    patches.refit()


def _occupied(patches: Patches, tiles: Ints, width: float, progress: Progress) -> Local:
    """The local lattices of the patches that have trees in each tile."""
    columns = []
    for part in np.array_split(tiles, 1 + len(tiles) // 30_000):
        progress(0)
        local = local_grids(patches, part, width)
        grid = local.grid
        found = (local.tile, local.label, grid.origin, grid.along, grid.across, local.own)
        columns.append([column[local.own > 0.5] for column in found])
    tile, label, origin, along, across, own = (np.concatenate(column) for column in zip(*columns))
    return Local(tile, label, Basis(origin, along, across), own)


def _compare(patches: Patches, local: Local, one: Ints, other: Ints, terms: JoinTerms) -> tuple[Floats, Floats, Basis]:
    """For each contact: its weight, how well it agrees (0 if not), and the other's sites in the one's numbering."""
    here, there = local.grid[one], local.grid[other]
    start, stop = patches.stand.centre[local.tile[one]], patches.stand.centre[local.tile[other]]
    site = there.nearest((start + stop) / 2)[0]
    same_site, offset = here.nearest(there.at(site))
    along, across = rounded(here.lag(there.along)), rounded(here.lag(there.across))
    steps = np.maximum(np.abs(here.step(along) / there.along - 1), np.abs(here.step(across) / there.across - 1))
    agree = (cross(along, across) == 1) & (steps < terms.steps)

    sds = np.minimum(*(patches.scatter[local.label[side]].distance(offset) for side in (one, other))) ** 0.5
    lag = np.abs(here.lag(offset))
    slip = np.minimum(np.maximum(sds / terms.offset, lag / max(0.3, terms.least)), lag / terms.least)
    agree &= slip < 1
    gap = np.abs(stop - start) / np.sqrt(here.area)
    weight = np.minimum(local.own[one], local.own[other]) * (gap < terms.gap) / np.maximum(gap / 4, 1) ** 2
    change = Basis(same_site - site.real * along - site.imag * across, along, across)
    merit = np.where(agree, 1 / (0.05 + lag + 3 * steps), 0)
    return weight, merit, change.where(agree, Basis.unchanged(len(one)))


def _elect(
    label: Ints, partner: Ints, change: Basis, weight: Floats, merit: Floats, size: Floats, terms: JoinTerms
) -> tuple[Ints, Ints, Basis]:
    """Which patches go into which, and how their sites are renumbered. Each goes into a larger one."""
    rank = ranks(size)
    swap = rank[label] < rank[partner]
    goes, takes = np.where(swap, label, partner), np.where(swap, partner, label)
    change = _inverse(change).where(swap, change)
    border = np.unique(pair_keys(goes, takes, len(size)), return_inverse=True)[1]
    length = np.bincount(border, weight)
    agree = np.flatnonzero(merit > 0)
    keys = [part[agree] for item in (change.origin, change.along, change.across) for part in (item.real, item.imag)]
    order = np.lexsort([*keys, border[agree]])
    starts = np.flatnonzero(run_starts(border[agree][order], *(key[order] for key in keys)))
    if not len(starts):
        return goes[:0], takes[:0], change[:0]
    agree = agree[order]
    votes, worth = np.add.reduceat(weight[agree], starts), np.add.reduceat((weight * merit)[agree], starts)
    motion = agree[starts]
    carried = votes >= terms.share * length[border[motion]]
    carried &= votes >= terms.border * CONTACTS_PER_STEP * np.sqrt(size[goes[motion]])
    motion, worth = motion[carried], worth[carried]
    # A patch waits while its best partner is a smaller one that has yet to come to it.
    best = np.zeros(len(size))
    np.maximum.at(best, takes[motion], worth)
    pick = best_of(goes[motion], worth)
    motion = motion[pick[worth[pick] >= 0.5 * best[goes[motion[pick]]]]]
    return goes[motion], takes[motion], change[motion]


def _after(second: Basis, first: Basis) -> Basis:
    return Basis(second.at(first.origin), second.step(first.along), second.step(first.across))


def _inverse(change: Basis) -> Basis:
    return Basis(change.lag(-change.origin), change.lag(np.array(1 + 0j)), change.lag(np.array(1j)))
