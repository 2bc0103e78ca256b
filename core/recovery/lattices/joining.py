"""Join patches that continue one another's lattice, and part a patch that has grown over a road into another block.

Each pair of trees that face each other across a border votes for the renumbering that would make their sites one
lattice. Two patches join if most of their border votes alike.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay

from ...arrays import Array, Floats, Ints, as_xy, members, pair_keys, ranks, run_starts
from ...graph.sparse import components
from ...progress import Progress
from .. import constants as c
from ..basis import Basis, rounded, total
from ..constants import JoinTerms
from ..hints import ROW_STEPS
from ..points import Finder
from .growth import fit_locally
from .patches import Patches, SiteTable, best_of


def join_touching(patches: Patches, terms: JoinTerms, progress: Progress) -> None:
    """Join patches whose trees are neighbours."""
    if len(patches) > 1:
        label, near = np.where(patches.weight > 0.5, patches.label, -1).astype(np.int32), patches.points.near
        one, rank = np.nonzero(label.take(near) > np.where(label < 0, len(patches), label)[:, None])
        _join(patches, one, near[one, rank], terms, progress)


def join_apart(patches: Patches, terms: JoinTerms, progress: Progress) -> None:
    """Join patches that face each other across open ground within one of the user's blocks."""
    points, several = patches.points, np.bincount(patches.group, minlength=len(patches.points.group_size)) > 1
    sure = np.flatnonzero((patches.label >= 0) & (patches.weight > 0.5) & several[points.group])
    # One tree speaks for each tile.
    sure = sure[np.unique(points.tile[sure], return_index=True)[1]]
    groups = members((np.cumsum(several) - 1)[points.group[sure]], int(several.sum()))
    if edges := [sure[trees[_facing(points.point[sure[trees]])]] for trees, _ in progress.part(0, 0.5).over(groups)]:
        one, other = np.concatenate(edges).T
        differ = patches.label[one] != patches.label[other]
        _join(patches, one[differ], other[differ], terms, progress.part(0.5, 1))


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
    here, there = patches.basis[patches.label[one]], patches.basis[patches.label[other]]
    apart = patches.points.point[other] - patches.error[other] - patches.points.point[one] + patches.error[one]
    steps, lag = here.mismatch(there), here.lag(apart)
    offset, gap = np.abs(lag - rounded(lag)), np.abs(apart) / np.sqrt(here.area)
    # A bend shears a lattice, but hardly changes the area of a site.
    agree = (steps < terms.steps) & (np.abs(there.area / here.area - 1) < c.FLEX + terms.steps / 3)
    agree &= offset < terms.offset
    along, across, site = rounded(here.lag(there.along)), rounded(here.lag(there.across)), patches.site[other]
    change = Basis(patches.site[one] + rounded(lag) - site.real * along - site.imag * across, along, across)
    weight = (gap < np.maximum(terms.gap, np.sqrt(patches.size[patches.label[other]]))) / np.maximum(gap / 2, 1) ** 2
    return weight, agree / (0.05 + offset + 3 * steps), change.where(agree, Basis.unchanged(len(one)))


def _join(patches: Patches, one: Ints, other: Ints, terms: JoinTerms, progress: Progress) -> None:
    """Join over pairs of trees.

    Each patch takes only its best partner in a round, so that the last decisions, those between blocks, rest on the
    whole border and not on a spot where two lattices coincide.
    """
    if not len(one):
        return
    count, size = len(patches), patches.sum(patches.weight)
    # The larger patch has the better steps to measure by.
    one, other = np.where(size[patches.label[one]] >= size[patches.label[other]], [one, other], [other, one])
    weight, merit, change = _votes(patches, one, other, terms)
    label, partner = patches.label[one], patches.label[other]
    least = np.minimum(patches.width, np.sqrt(size)) if terms.long_border else np.zeros(count)

    root, into = np.arange(count), Basis.unchanged(count)
    while True:
        progress(0.5)
        apart = (root[label] != root[partner]) & (weight > 0)
        label, partner, weight, merit = (item[apart] for item in (label, partner, weight, merit))
        change = change[apart]
        between = into[label].after(change.after(into[partner].inverse()))
        goes, takes, renumber = _elect(root[label], root[partner], between, weight, merit, size, least, terms.share)
        if not len(goes):
            break
        parent, step = np.arange(count), Basis.unchanged(count)
        parent[goes] = takes
        step.origin[goes], step.along[goes], step.across[goes] = renumber.parts
        while (parent[parent] != parent).any():
            parent, step = parent[parent], step[parent].after(step)
        root, into, size = parent[root], step[root].after(into), total(parent, size, count)

    if (root != np.arange(count)).any():
        held = patches.held
        patches.site[held] = into[patches.label[held]].at(patches.site[held])
        patches.label[held] = root[patches.label[held]]
        patches.keep(root == np.arange(count))
        patches.refit()


def _elect(
    label: Ints, partner: Ints, change: Basis, weight: Floats, merit: Floats, size: Floats, least: Floats, share: float
) -> tuple[Ints, Ints, Basis]:
    """Return which patches go into which, and how their sites are renumbered. Each goes into a larger one.

    A renumbering needs a ``share`` of the votes on its border, and the ``least`` number for the patch that goes.
    """
    rank = ranks(np.round(size, 6))
    swap = rank[label] < rank[partner]
    goes, takes = np.where(swap, label, partner), np.where(swap, partner, label)
    change = change.inverse().where(swap, change)
    border = np.unique(pair_keys(goes, takes, len(size)), return_inverse=True)[1]
    agree = np.flatnonzero(merit > 0)
    if not len(agree):
        return goes[:0], takes[:0], change[:0]
    keys = [part[agree] for item in change.parts for part in (item.real, item.imag)]
    order = np.lexsort([*keys, border[agree]])
    agree, starts = agree[order], np.flatnonzero(run_starts(border[agree][order], *(key[order] for key in keys)))
    votes, worth = np.add.reduceat(weight[agree], starts), np.add.reduceat((weight * merit)[agree], starts)
    motion = agree[starts]
    carried = votes >= np.maximum(share * np.bincount(border, weight)[border[motion]], least[goes[motion]])
    motion, worth = motion[carried], worth[carried]
    # A patch waits while its best partner is a smaller one that has yet to come to it.
    best = np.zeros(len(size))
    np.maximum.at(best, takes[motion], worth)
    pick = best_of(goes[motion], worth)
    motion = motion[pick[worth[pick] >= best[goes[motion[pick]]] / 2]]
    return goes[motion], takes[motion], change[motion]


def part_at_roads(patches: Patches, progress: Progress) -> None:
    """Make a patch of each island of adjoining sites. Those that do continue one another must be joined again."""
    island = _islands(patches)
    core = np.flatnonzero(island >= 0)
    if not len(core):
        return
    point, label = patches.points.point, patches.label
    parent = label[core[np.unique(island[core], return_index=True)[1]]]
    rest = np.flatnonzero(np.isin(label, parent) & (island < 0))
    nearest = Finder(point[core], label[core]).nearest(point[rest], label[rest], 1, progress.part(0.4, 0.5))[1]
    island[rest] = island[core[nearest[:, 0]]]

    whole = ~np.isin(np.arange(len(patches)), parent)
    patches.label = np.where(island >= 0, len(patches) + island, label)
    patches.add(patches.basis[parent])
    patches.refit()
    patches.keep(np.r_[whole, np.ones(len(parent), dtype=bool)])
    fit_locally(patches, np.flatnonzero(island >= 0), progress.part(0.5, 1))


def _islands(patches: Patches) -> Ints:
    """Return each tree's island, in the patches that have several that can stand alone; else -1."""
    island, trees = np.full(len(patches.points), -1), np.flatnonzero((patches.label >= 0) & (patches.weight > 0.5))
    if not len(trees):
        return island
    table = SiteTable(patches.label[trees], patches.site[trees])
    trees = trees[table.order]
    label, site = patches.label[trees], patches.site[trees]
    near = np.column_stack([table.find(label, site + lag) for lag in ROW_STEPS])
    # Runs of trees along the rows are few, and so are the links between two runs.
    run = np.r_[0, np.cumsum(near[:-1, 0] < 0)]
    links = [np.array([run[to >= 0], run[to[to >= 0]]]) for to in near.T[1:]]
    part = components(np.hstack([pairs[:, run_starts(*pairs)] for pairs in links]), run[-1] + 1)[run]
    size, owner = np.bincount(part), label[np.unique(part, return_index=True)[1]]
    alone = (size >= c.ISLAND_TREES) & (2 * np.bincount(part, (near >= 0).sum(axis=1)) >= c.ISLAND_FILLED * size)
    alone &= np.bincount(owner, alone)[owner] > 1
    island[trees] = np.where(alone, np.cumsum(alone) - 1, -1)[part]
    return island
