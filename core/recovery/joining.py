"""Join patches that continue one another's lattice.

Each pair of trees that face each other across a border votes for the renumbering that would make their sites one
lattice. Two patches join if most of their border votes alike.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay

from ..arrays import Array, Floats, Ints, as_xy, members, pair_keys, ranks, run_starts
from ..progress import Progress
from . import constants as c
from .basis import Basis, cross, norm, rounded, total
from .constants import JoinTerms
from .patches import Patches, best_of


def join_touching(patches: Patches, terms: JoinTerms, progress: Progress) -> None:
    """Join patches whose trees are neighbours."""
    if len(patches) < 2:
        return
    label, near = np.where(patches.weight > 0.5, patches.label, -1), patches.points.near[:, 1:]
    one, rank = np.nonzero((label[near] > label[:, None]) & (label[:, None] >= 0))
    _join(patches, one, near[one, rank], terms, progress)


def join_apart(patches: Patches, terms: JoinTerms, progress: Progress, family: Ints) -> None:
    """Join patches that face each other across open ground, if they are of one ``family`` and it is not -1."""
    points, sure = patches.points, np.flatnonzero((patches.label >= 0) & (patches.weight > 0.5))
    # One tree speaks for each tile.
    sure = sure[np.unique(points.tile[sure], return_index=True)[1]]
    sizes = np.bincount(family[family >= 0])
    edges = [np.zeros((0, 2), dtype=int)]
    for (trees, size), _ in progress.over(list(zip(members(family[patches.label[sure]], len(sizes)), sizes))):
        if size > 1:
            edges.append(sure[trees[_facing(points.point[sure[trees]])]])
    one, other = np.concatenate(edges).T
    differ = patches.label[one] != patches.label[other]
    _join(patches, one[differ], other[differ], terms, progress)


def _facing(point: Array) -> Ints:
    """Return the pairs of points that have no other between them: the short sides of the Delaunay triangles."""
    if len(point) < 5:
        return np.column_stack(np.triu_indices(len(point), 1))
    corners = Delaunay(as_xy(point - point.mean()), qhull_options="QJ").simplices
    sides = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)
    length = np.abs(point[sides[..., 0]] - point[sides[..., 1]])
    return sides[length < length.max(axis=1, keepdims=True)]


def _votes(patches: Patches, one: Ints, other: Ints, terms: JoinTerms) -> tuple[Floats, Floats, Basis]:
    """Return each pair's weight, how well it agrees (0 if not), and the other's sites in the one's numbering."""
    here, there = patches.grid[patches.label[one]], patches.grid[patches.label[other]]
    along, across = rounded(here.lag(there.along)), rounded(here.lag(there.across))
    steps = here.mismatch(there)
    centre = patches.points.point - patches.error
    apart = centre[other] - centre[one]
    lag = here.lag(apart)
    offset, gap = np.abs(lag - rounded(lag)), np.abs(apart) / np.sqrt(here.area)
    agree = (steps < terms.steps) & (np.abs(there.area / here.area - 1) < terms.steps / 2.5 + 0.03) & (offset < terms.offset)
    site = patches.site[other]
    change = Basis(patches.site[one] + rounded(lag) - site.real * along - site.imag * across, along, across)
    weight = (gap < np.maximum(terms.gap, np.sqrt(patches.size[patches.label[other]]))) / np.maximum(gap / 2, 1) ** 2
    return weight, np.where(agree, 1 / (0.05 + offset + 3 * steps), 0), change.where(agree, Basis.unchanged(len(one)))


def _join(patches: Patches, one: Ints, other: Ints, terms: JoinTerms, progress: Progress) -> None:
    """Join over pairs of trees.

    Each patch takes only its best partner in a round, so that the last decisions, those between blocks, rest on the
    whole border and not on a spot where two lattices coincide.
    """
    # The larger patch has the better steps to measure by.
    one, other = np.where(patches.size[patches.label[one]] >= patches.size[patches.label[other]], [one, other], [other, one])
    weight, merit, change = _votes(patches, one, other, terms)
    label, partner = patches.label[one], patches.label[other]
    count = len(patches)
    root, into = np.arange(count), Basis.unchanged(count)
    size = patches.sum(patches.weight)
    least = terms.border * np.minimum(patches.width, np.sqrt(size)) if terms.border and len(one) else np.zeros(count)
    while True:
        progress(0.5)
        apart = (root[label] != root[partner]) & (weight > 0)
        label, partner, weight, merit = (item[apart] for item in (label, partner, weight, merit))
        change = change[apart]
        between = _after(into[label], _after(change, _inverse(into[partner])))
        goes, takes, renumber = _elect(root[label], root[partner], between, weight, merit, size, least, terms.share)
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


def _elect(
    label: Ints, partner: Ints, change: Basis, weight: Floats, merit: Floats, size: Floats, least: Floats, share: float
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
    carried = votes >= share * length[border[motion]]
    carried &= votes >= least[goes[motion]]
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
