"""Stage 3: one direction of the rows for each planting, and its lattices' sites in the numbering of ``core.lattice``.

A planting is a set of adjoining lattices with the same axes, whichever of the user's blocks they lie in. Its axes are
ruled out in turn: by the hints, by a longer spacing, by crossing strips, and by being less straight. If several are
left, the rows follow the longest side of the block, or else the axis nearest to north-south.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, pair_keys, run_starts
from ..graph.sparse import components
from ..lattice.blocks import EQUAL_SPACING, AxisChoice
from . import constants as c
from .basis import Basis, cross, dot, norm, rounded, total
from .hints import NEXT_ROW, ROW_STEPS, Wanted
from .patches import Patches, SiteTable
from .points import Finder

EASTISH = np.exp(1j * np.radians(90 - c.EASTISH))


@dataclass(frozen=True, eq=False)
class Lattices:
    """The lattices with their rows chosen. The first arrays have an element for each tree, the others for each lattice."""

    label: Ints  # -1 for a tree on no site
    site: Array  # col + i row
    centre: Array  # of the tree's site, or the tree's own point if it has none
    steps: Basis
    triangular: Bools
    choice: list[AxisChoice | None]


def choose_rows(patches: Patches, placed: Bools, wanted: Wanted) -> Lattices:
    """Choose the direction of the rows, and renumber the sites of the ``placed`` trees to follow it."""
    trees, short = np.flatnonzero(placed), patches.grid.reduced()
    label = patches.label[trees]
    site = rounded(Basis(short.origin, short.lag(patches.grid.along), short.lag(patches.grid.across))[label].step(patches.site[trees]))
    axis, choice = _row_axes(patches, trees, site, wanted)
    along, across = short.step(ROW_STEPS[axis]), short.step(NEXT_ROW[axis])
    back = np.where(dot(along, EASTISH) < 0, -1, 1)
    along, across = along * back, across * back
    lean = dot(across, along) / norm(along)
    triangular = wanted.staggered(np.abs(lean - np.rint(lean)) > c.STAGGERED)
    steps = Basis(short.origin, along, across - np.where(triangular, np.floor(lean), np.rint(lean)) * along)
    sites = np.zeros(len(placed), dtype=complex)
    sites[trees] = rounded(Basis(short.origin, steps.lag(short.along), steps.lag(short.across))[label].step(site))
    centre = patches.points.point - patches.error * placed
    return Lattices(np.where(placed, patches.label, -1), sites, centre, steps, triangular, choice)


def _row_axes(patches: Patches, trees: Ints, site: Array, wanted: Wanted) -> tuple[Ints, list[AxisChoice | None]]:
    """Return each lattice's rows as an index into ``ROW_STEPS`` on its reduced basis, and whether that was a choice."""
    short, count = patches.grid.reduced(), len(patches)
    steps, allowed = short[:, None].step(ROW_STEPS), _allowed(short, wanted)
    leader = _leaders(patches, short)
    # Each axis is known by the nearest of the leader's, in whose row of a table the planting's figures are summed.
    axis = np.abs(cross(steps[:, :, None] / np.abs(steps[:, :, None]), (steps / np.abs(steps))[leader, None])).argmin(2)
    length = np.log(np.abs(steps))
    # Only an axis of about the shortest spacing can be the same as such an axis of another lattice.
    voting = allowed & (length < np.where(allowed, length, np.inf).min(axis=1, keepdims=True) + 2.5 * EQUAL_SPACING)
    cell = pair_keys(leader[:, None], axis, len(ROW_STEPS))

    def pooled(values: Floats) -> Floats:
        return total(cell[voting], np.broadcast_to(values, cell.shape)[voting], cell.size)[cell]

    size = patches.size[:, None]
    length = np.where(voting, pooled(size * length) / np.maximum(pooled(size), 1), np.inf)
    left = length < length.min(axis=1, keepdims=True) + EQUAL_SPACING
    if (left.sum(axis=1) == 1).all():
        return left.argmax(axis=1), [None] * count
    breaks, kinks, kink, side, row_length = _axis_figures(patches, trees, site, steps, left)

    breaks = pooled(breaks)
    fewest = np.where(left, breaks, np.inf).min(axis=1, keepdims=True)
    left &= breaks <= c.STRIPS * fewest + c.SURE * np.sqrt(fewest) + 10
    # Kinks that share trees make the log of a mean of n kinks vary by about 1 / n. A very few are too skewed to test.
    weight = np.clip(pooled(kinks) - 3, 0, c.MOST_KINKS) * left
    crooked = np.log(np.maximum(pooled(kink) / np.maximum(pooled(kinks), 1), c.LEAST_KINK))
    precision = weight[:, :, None] * weight[:, None] / np.maximum(weight[:, :, None] + weight[:, None], 1e-9)
    left &= ((crooked[:, :, None] - crooked[:, None]) * np.sqrt(precision)).max(axis=2) < c.SURE
    chosen = left.sum(axis=1) > 1

    side = np.where(left & (pooled(side) >= c.SIDE * pooled(row_length)), pooled(side), 0)
    left &= side * c.LONGER_SIDE >= side.max(axis=1, keepdims=True)
    heading = np.take_along_axis((steps / np.abs(steps))[leader], axis, axis=1)
    best = np.where(left, np.round(np.abs(heading.real), 4), np.inf).argmin(axis=1)
    reasons = (None, AxisChoice.NORTH, AxisChoice.SIDE)
    return best, [reasons[index] for index in chosen * (1 + side.any(axis=1))]


def _allowed(grid: Basis, wanted: Wanted) -> Bools:
    """Return which of ``ROW_STEPS`` agree best with the hints."""
    along, across = grid[:, None].step(ROW_STEPS), grid[:, None].step(NEXT_ROW)
    misfit = wanted.row_misfits(grid)
    best = misfit.min(axis=1, keepdims=True)
    allowed = misfit <= (best + 0.3 if wanted.hints.azimuth is None else np.maximum(best, 1))
    # A staggered planting that is not equilateral has its rows where the stagger is half a step.
    lean = dot(across, along) / norm(along)
    lean = np.abs(lean - np.rint(lean))
    halved = allowed & (lean > 0.42) & (np.abs(along) < 1.5 * np.abs(along[:, :1]))
    oblique = (lean[:, 0] > c.STAGGERED) & (lean[:, 0] < 0.4) & halved.any(axis=1)
    return np.where(oblique[:, None], halved, allowed)


def _leaders(patches: Patches, short: Basis) -> Ints:
    """Return for each lattice the largest of its planting."""
    points = patches.points
    if len(patches) < 2:
        return np.arange(len(patches))
    owner = np.full(len(points.centre), -1)
    np.maximum.at(owner, points.tile, patches.label)
    centre, owner = points.centre[owner >= 0], owner[owner >= 0]
    anywhere = np.zeros(len(owner), dtype=int)
    distance, near = Finder(centre, anywhere).nearest(centre, anywhere, c.NEARBY_TILES)
    tile, rank = np.nonzero((owner[near] != owner[:, None]) & (distance < c.ADJOINING * np.abs(short.across[owner, None])))
    one, other = links = np.array(np.divmod(np.unique(pair_keys(owner[tile], owner[near[tile, rank]], len(patches))), len(patches)))
    lags = np.array([short[one].lag(short.along[other]), short[one].lag(short.across[other])])
    whole = rounded(lags)
    same = (np.abs(short[one].step(lags - whole) / short[one].step(lags)) < np.radians(c.PARALLEL)).all(axis=0)
    planting = components(links[:, same & (np.abs(cross(*whole)) == 1)], len(patches))
    order = np.lexsort((-patches.size, planting))
    return order[run_starts(planting[order])][planting]


def _axis_figures(patches: Patches, trees: Ints, site: Array, steps: Array, asked: Bools) -> Floats:
    """Measure the lines of each lattice along each axis that is ``asked`` for.

    Return how often they are broken; the number and the sum of their kinks, which are how far trees stand aside from
    the line between their neighbours; the length of the longest line at the lattice's edge; and their mean length.
    """
    count = len(patches)
    table = SiteTable(patches.label[trees], site)
    trees, site = trees[table.order], site[table.order]
    label, point = patches.label[trees], patches.points.point[trees]
    figures = np.zeros((5, *asked.shape))
    for index in np.flatnonzero(asked.any(axis=0)):
        lag = ROW_STEPS[index]
        ahead = table.find(label, site + lag)
        behind = np.full(len(ahead) + 1, -1)
        behind[ahead] = np.arange(len(ahead))
        whole = np.flatnonzero((ahead >= 0) & (behind[:-1] >= 0))
        step, bulge = steps[label[whole], index], point[whole] - (point[ahead[whole]] + point[behind[whole]]) / 2
        kink = np.abs(cross(step, bulge)) / np.abs(steps[:, index] * steps[:, 0])[label[whole]]

        ends = np.flatnonzero((ahead < 0) | (behind[:-1] < 0))
        line, place = cross(lag, site[ends]), dot(lag, site[ends]) / norm(lag)
        order = np.lexsort((place, line, label[ends]))
        owner, line, place = label[ends][order], line[order], place[order]
        first = np.flatnonzero(run_starts(owner, line))
        length, owner = np.maximum.reduceat(place, first) - place[first] + 1, owner[first]
        lines = np.bincount(owner, minlength=count)
        # The outermost line may be a stray's.
        rank = np.arange(len(owner)) - (np.cumsum(lines) - lines)[owner]
        outer = np.minimum(rank, lines[owner] - 1 - rank) < 2
        np.maximum.at(figures[3, :, index], owner[outer], length[outer])
        figures[0, :, index] = np.bincount(label[ahead < 0], minlength=count) - lines
        figures[1, :, index] = np.bincount(label[whole], minlength=count)
        figures[2, :, index] = total(label[whole], np.clip(kink, c.LEAST_KINK, c.MOST_KINK), count)
        figures[4, :, index] = total(owner, length, count) / np.maximum(lines, 1)
    return figures
