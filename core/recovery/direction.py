"""Stage 3: one direction of the rows for each planting, and its lattices' sites in the numbering of ``core.lattice``.

A planting is a set of adjoining lattices with the same axes, whichever of the user's blocks they lie in. Its axes are
ruled out in turn: by the hints, by a longer spacing, by crossing strips, and by being less straight. If several are
left, the rows follow the longest side of the block, or else the axis nearest to north-south.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, distinct_pairs, pair_keys, run_starts
from ..graph.sparse import components
from ..lattice.blocks import EQUAL_SPACING, AxisChoice
from . import constants as c
from .basis import Basis, cross, dot, rounded, total
from .hints import NEXT_ROW, ROW_STEPS, Wanted, stagger
from .lattices.patches import Patches, SiteTable
from .points import Finder

EASTISH = np.exp(1j * np.radians(90 - c.EASTISH))


@dataclass(frozen=True, eq=False)
class Lattices:
    """The lattices with their rows chosen. Three arrays have an element for each tree, and three for each lattice."""

    label: Ints  # -1 for a tree on no site
    site: Array  # col + i row
    centre: Array  # of the tree's site, or the tree's own point if it has none
    steps: Basis
    triangular: Bools
    choice: list[AxisChoice | None]


def choose_rows(patches: Patches, placed: Bools, wanted: Wanted) -> Lattices:
    """Choose the direction of the rows, and renumber the sites of the ``placed`` trees to follow it."""
    trees, short = np.flatnonzero(placed), patches.basis.reduced()
    label = patches.label[trees]
    site = _renumbered(patches.site[trees], label, patches.basis, short)
    axis, choice = _row_axes(patches, trees, site, wanted)
    along, across = short.step(ROW_STEPS[axis]), short.step(NEXT_ROW[axis])
    back = np.where(dot(along, EASTISH) < 0, -1, 1)
    along, across = along * back, across * back
    lean, triangular = (across / along).real, wanted.staggered(stagger(along, across) > c.STAGGERED)
    steps = Basis(short.origin, along, across - np.where(triangular, np.floor(lean), np.rint(lean)) * along)
    sites = np.zeros(len(placed), dtype=complex)
    sites[trees] = _renumbered(site, label, short, steps)
    centre = patches.points.point - patches.error * placed
    return Lattices(np.where(placed, patches.label, -1), sites, centre, steps, triangular, choice)


def _renumbered(site: Array, label: Ints, old: Basis, new: Basis) -> Array:
    """Return sites on another basis of the same lattices."""
    return site.real * rounded(new.lag(old.along))[label] + site.imag * rounded(new.lag(old.across))[label]


def _row_axes(patches: Patches, trees: Ints, site: Array, wanted: Wanted) -> tuple[Ints, list[AxisChoice | None]]:
    """Return each lattice's rows as an index into ``ROW_STEPS`` on its reduced basis, and whether that was a choice."""
    short, size = patches.basis.reduced(), patches.size[:, None]
    steps, leader = short[:, None].step(ROW_STEPS), _leaders(patches, short)
    way = steps / np.abs(steps)
    # Each axis goes by the nearest of the leader's, and a planting's figures are summed in a cell for each of those.
    axis = np.abs(cross(way[:, :, None], way[leader, None])).argmin(axis=2)
    cell = pair_keys(leader[:, None], axis, len(ROW_STEPS))
    excess = np.where(_allowed(short, wanted), np.log(np.abs(steps)), np.inf)
    excess = np.minimum(excess - excess.min(axis=1, keepdims=True), 1)
    voting = excess < c.PARALLEL

    def pooled(values: Floats) -> Floats:
        return total(cell[voting], np.broadcast_to(values, cell.shape)[voting], cell.size)[cell]

    # A lattice gives up its own shortest step for the planting's only if that is not much longer. The steps of a
    # triangular one that was lined by eye vary more.
    leeway = EQUAL_SPACING * np.where(stagger(short.along, short.across) > c.STAGGERED, 5, 2.5)[:, None]
    length = np.where(excess < leeway, pooled(size * excess) / np.maximum(pooled(size), 1), np.inf)
    left = length < length.min(axis=1, keepdims=True) + EQUAL_SPACING
    if (left.sum(axis=1) == 1).all():
        return left.argmax(axis=1), [None] * len(patches)

    breaks, kinks, kink = map(pooled, _line_figures(patches, trees, site, steps, left))
    fewest = np.where(left, breaks, np.inf).min(axis=1, keepdims=True)
    # A few more breaks come from chance, and from a ragged edge.
    left &= breaks <= c.STRIPS * fewest + c.SURE * np.sqrt(fewest) + c.FEWEST_TREES
    left = _straightest(left, kinks, kink)
    chosen = left.sum(axis=1) > 1

    filled = np.maximum(1 - fewest[:, 0] / pooled(size).max(axis=1), 0.1)
    side = np.take_along_axis(_sides(patches, trees, leader, steps, chosen, filled)[leader], axis, axis=1) * left
    left &= side * c.LONGER_SIDE >= side.max(axis=1, keepdims=True)
    eastward = np.round(np.abs(np.take_along_axis(way[leader], axis, axis=1).real), 4)
    reasons = (None, AxisChoice.NORTH, AxisChoice.SIDE)
    return np.where(left, eastward, np.inf).argmin(axis=1), [reasons[at] for at in chosen * (1 + side.any(axis=1))]


def _straightest(left: Bools, kinks: Floats, kink: Floats) -> Bools:
    """Of the axes that are ``left``, keep only the straightest, where it is significantly so against the others."""
    # The log of the mean of n kinks varies by about 1 / n, as they share trees. A very few are too skewed to test.
    weight = np.clip(kinks - 3, 0, c.MOST_KINKS) * left
    crooked = np.log(np.maximum(kink / np.maximum(kinks, 1), c.LEAST_KINK))
    others = np.maximum(weight.sum(axis=1, keepdims=True) - weight, 1e-9)
    lead = ((weight * crooked).sum(axis=1, keepdims=True) - weight * crooked) / others - crooked
    score = lead * np.sqrt(weight * others / (weight + others))
    best = score.max(axis=1, keepdims=True)
    return np.where(best > c.STRAIGHTER, score == best, left)


def _allowed(basis: Basis, wanted: Wanted) -> Bools:
    """Return which of ``ROW_STEPS`` agree best with the hints."""
    along, misfit = basis[:, None].step(ROW_STEPS), wanted.row_misfits(basis)
    best = misfit.min(axis=1, keepdims=True)
    allowed = misfit <= (np.maximum(best, 1) if wanted.way else best + 0.3)
    # A staggered planting that is not equilateral has its rows where the stagger is half a step.
    shift = stagger(along, basis[:, None].step(NEXT_ROW))
    halved = allowed & (shift > 0.42) & (np.abs(along) < 1.5 * np.abs(along[:, :1]))
    oblique = (shift[:, 0] > c.STAGGERED) & (shift[:, 0] < 0.4) & halved.any(axis=1)
    return np.where(oblique[:, None], halved, allowed)


def _leaders(patches: Patches, short: Basis) -> Ints:
    """Return for each lattice the largest of its planting."""
    points = patches.points
    if len(patches) < 2:
        return np.arange(len(patches))
    # A tree is at the edge of its lattice if its neighbours lie to one side of it, or are not all on that lattice.
    aside = np.abs(points.point[points.near].mean(axis=1) - points.point) > points.reach[:, -1] / 4
    edge = np.flatnonzero((patches.label >= 0) & (aside | (patches.label[points.near[:, -1]] != patches.label)))
    owner, anywhere = patches.label[edge], np.zeros(len(edge), dtype=int)
    distance, near = Finder(points.point[edge], anywhere).nearest(points.point[edge], anywhere, 3 * c.ADJOINING)
    tree, rank = np.nonzero(distance < c.ADJOINING * np.abs(short.across[owner, None]))
    one, other = links = distinct_pairs(np.array([owner[tree], owner[near[tree, rank]]]), len(patches))
    planting = components(links[:, short[one].mismatch(short[other]) < c.PARALLEL], len(patches))
    order = np.lexsort((-patches.size, planting))
    return order[run_starts(planting[order])][planting]


def _line_figures(patches: Patches, trees: Ints, site: Array, steps: Array, asked: Bools) -> Floats:
    """Measure the lines of each lattice along each axis that is ``asked`` for.

    Return how often they are broken, and the number and the sum of their kinks. A kink is how far a tree stands aside
    from the line between its two neighbours.
    """
    count, table = len(patches), SiteTable(patches.label[trees], site)
    trees, site = trees[table.order], site[table.order]
    label, point = patches.label[trees], patches.points.point[trees]
    figures = np.zeros((3, *asked.shape))
    for index in np.flatnonzero(asked.any(axis=0)):
        ahead, behind = table.find(label, site + ROW_STEPS[index]), np.full(len(trees) + 1, -1)
        behind[ahead] = np.arange(len(ahead))
        ends, inner = np.flatnonzero(ahead < 0), np.flatnonzero((ahead >= 0) & (behind[:-1] >= 0))
        line = label[ends] + 1j * cross(ROW_STEPS[index], site[ends])
        order = np.lexsort((-dot(ROW_STEPS[index], site[ends]), line))
        breaks = ends[order[~run_starts(line[order])]]
        # A line along a ragged edge is broken by the edge, and has no trees on its outer side.
        for beside in (NEXT_ROW[index], -NEXT_ROW[index]):
            lags = beside + ROW_STEPS[index] * np.arange(-1, 2)
            breaks = breaks[np.any([table.find(label[breaks], site[breaks] + lag) >= 0 for lag in lags], axis=0)]
        bulge = point[inner] - (point[ahead[inner]] + point[behind[inner]]) / 2
        kink = np.abs(cross(steps[label[inner], index], bulge)) / np.abs(steps[:, index] * steps[:, 0])[label[inner]]
        figures[0, :, index] = np.bincount(label[breaks], minlength=count)
        figures[1, :, index] = np.bincount(label[inner], minlength=count)
        figures[2, :, index] = total(label[inner], np.clip(kink, c.LEAST_KINK, c.MOST_KINK), count)
    return figures


def _sides(patches: Patches, trees: Ints, leader: Ints, steps: Array, asked: Bools, filled: Floats) -> Floats:
    """Return the length of each planting's side along each axis of its leader, or 0 where no side runs so.

    A side is an outer strip of the planting that is nearly as long as the planting is on average.
    """
    sides, trees = np.zeros(steps.shape), trees[asked[patches.label[trees]]]
    trees = trees[np.argsort(leader[patches.label[trees]], kind="stable")]
    firsts = run_starts(leader[patches.label[trees]])
    starts, planting = np.flatnonzero(firsts), np.cumsum(firsts) - 1
    leaders, centre = leader[patches.label[trees[starts]]], (patches.points.point - patches.error)[trees]

    def extent(values: Floats, among: Bools) -> Floats:
        return np.add(*(np.maximum.reduceat(np.where(among, sign * values, -np.inf), starts) for sign in (1, -1)))

    for index in range(len(ROW_STEPS)) if len(trees) else ():
        step = steps[leaders, index]
        spacing, place = np.abs(step), centre * (np.abs(step) / step)[planting]
        gap, low = patches.basis.area[leaders] / spacing, np.minimum.reduceat(place.imag, starts)
        depth = place.imag - low[planting]
        width = np.maximum.reduceat(depth, starts)
        strip = np.maximum(c.SIDE_DEPTH * width, gap / 2)[planting]
        length = spacing + np.maximum(
            *(extent(place.real, from_edge < strip) for from_edge in (depth, width[planting] - depth))
        )
        ground = np.bincount(planting) * gap * spacing / filled[leaders]
        # The tip of a long planting is no side.
        is_side = (length * (width + gap) >= c.SIDE * ground) & (2 * length > np.sqrt(ground))
        sides[leaders, index] = np.where(is_side, length, 0)
    return sides
