"""Where sites lie on the ground: a straight lattice, plus the drift of the real rows from it.

``fit_frame`` fits that to the trees. On curved rows it needs their local shape: which way they run, and what lies
beside them. A ``point`` is a complex number.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..arrays import Array, Floats, Ints, as_complex, as_xy, run_starts
from ..errors import NotTestable
from ..graph.natural_neighbours import planted_window, within
from ..options import Pattern
from ..progress import SILENT, Progress
from .raster import lay_out

# The next row is looked for this many spacings to the side, nearest first.
_PROBES = (1.0, 1.9, 2.9, 4.2)
# In spacings: a tree of the next row is at least _LEAST_GAP aside, and at most _ASKEW further ahead than aside.
_LEAST_GAP, _ASKEW = 0.4, 0.5
# Drift is smoothed over about this many steps: enough to average GPS error out, yet follow a bend.
_SMOOTHING = 2.0
# Rows are straight if nine in ten of the chords over _CHORD trees are within _STRAIGHT degrees of their mean.
_CHORD, _STRAIGHT = 8, 10
# On curved rows, a cell reaches halfway to the next row, but takes that to be at most this many usual gaps away.
_WIDEST = 2.0
# The usual gap is taken from about this many trees.
_SAMPLED = 5000
# A cell's corners as (row, col) steps from its centre, in order round it.
SQUARE_CELL = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2
HEXAGON_CELL = np.array([(-1, -1), (-2, 1), (-1, 2), (1, 1), (2, -1), (1, -2)]) / 3

# (the site's row, a fractional row, a fractional col) -> metres east and north of the straight lattice
Drift = Callable[[Array, Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Frame:
    """Ground geometry of one grid."""

    origin: Floats
    along: Floats  # one step along the row
    across: Floats  # one step to the next row
    corners: Floats
    drift: Drift | None = None
    row_wise: bool = False  # each row follows its own trees, so cells of adjoining rows share no corners

    @property
    def spacing(self) -> float:
        """Distance between trees in a row."""
        return float(np.hypot(*self.along))

    @property
    def cell_area(self) -> float:
        """Ground area of one site."""
        return abs(float(self.along[0] * self.across[1] - self.along[1] * self.across[0]))

    @property
    def row_gap(self) -> float:
        """Distance between rows, at right angles."""
        return self.cell_area / self.spacing

    @property
    def shorter(self) -> float:
        """The shorter of the spacing and the row gap."""
        return min(self.spacing, self.row_gap)

    @property
    def azimuth(self) -> float:
        """Bearing of the rows, from 0 up to 180 degrees."""
        return round(float(np.degrees(np.arctan2(*self.along))), 6) % 180

    def step(self, lag_row: Array | float, lag_col: Array | float) -> Floats:
        """Return the ground vector of a lag."""
        return np.multiply.outer(lag_row, self.across) + np.multiply.outer(lag_col, self.along)

    def locate(self, row: Array, col: Array, offset: Floats | None = None) -> Floats:
        """Return the ground coordinates of sites, or of points at ``offset`` (..., 2) steps from their centres."""
        to_row, to_col = (row, col) if offset is None else (row + offset[..., 0], col + offset[..., 1])
        return self.at(row, to_row, to_col)

    def at(self, row: Array, to_row: Array, to_col: Array) -> Floats:
        """Return the ground coordinates at a fractional row and col, seen from a site in ``row``."""
        xy = self.origin + self.step(to_row, to_col)
        if self.drift is not None:
            xy += self.drift(np.broadcast_to(row, to_row.shape), to_row, to_col)
        return xy

    def cells(self, row: Ints, col: Ints) -> Floats:
        """Return the corners of each site's cell, shaped (sites, corners, 2)."""
        return self.locate(row[:, None], col[:, None], self.corners)


def fit_frame(row: Ints, col: Ints, xy: Floats, layout: Pattern) -> Frame:
    """Fit the geometry to trees sorted by row and col."""
    corners = HEXAGON_CELL if layout is Pattern.TRIANGULAR else SQUARE_CELL
    # The user's own numbers give a site even to a tree with a wrong coordinate, which must not drag the cells along.
    if len(xy) > 1 and (step := float(np.median(np.hypot(*np.diff(xy, axis=0).T)))) > 0:
        near = within(xy, planted_window(xy, step))
        row, col, xy = row[near], col[near], xy[near]
    next_in_row = np.flatnonzero((np.diff(row) == 0) & (np.diff(col) == 1))
    if layout is Pattern.ROWS and are_curved(row, xy):
        return _curved_frame(row, col, as_complex(xy))
    if layout is not Pattern.ROWS:
        along, across = _straight_steps(row, col, xy, layout)
        origin, residual = _anchor(row, col, xy, along, across)
        frame = Frame(origin, along, across, corners)
        if _drifts(residual, next_in_row, frame.spacing):
            drift = _smooth_drift(row, col, residual)
            frame = Frame(origin, along, across, corners, drift)
            residual = xy - frame.locate(row, col)
        # Numbers that skip an alley fit no smooth lattice. Cells must then go where the trees are.
        strayed = np.hypot(*residual.T) > 0.75 * max(frame.spacing, frame.row_gap)
        if strayed.mean() <= 0.02:
            return frame
    along, across = _row_steps(row, col, xy, next_in_row, layout)
    origin, residual = _anchor(row, col, xy, along, across)
    return Frame(origin, along, across, corners, _row_drift(row, col, residual), row_wise=True)


def _straight_steps(row: Ints, col: Ints, xy: Floats, layout: Pattern) -> tuple[Floats, Floats]:
    """Fit the two steps by least squares. An axis that the trees do not span is completed as in a regular planting."""
    sites = np.column_stack([col - col.mean(), row - row.mean()])
    scale = np.maximum(np.abs(sites).max(axis=0), 1)
    steps, _, rank, _ = np.linalg.lstsq(sites / scale, xy - xy.mean(axis=0), rcond=1e-12)
    along, across = steps / scale[:, None]
    if rank == 2 and abs(along[0] * across[1] - along[1] * across[0]) > 1e-6 * (along @ along):
        return along, across
    # As complex numbers, a regular planting's step across is a fixed multiple of its step along.
    turn = np.exp(1j * np.pi / 3) if layout is Pattern.TRIANGULAR else 1j
    plan, ground = sites @ [1, turn], as_complex(xy - xy.mean(axis=0))
    step = np.vdot(plan, ground) / max(np.vdot(plan, plan).real, 1e-12) or 1 + 0j
    along, across = as_xy(np.array([step, step * turn]))
    return along, across


def _row_steps(row: Ints, col: Ints, xy: Floats, next_in_row: Ints, layout: Pattern) -> tuple[Floats, Floats]:
    """Return the typical steps to the next tree and the next row, which neither alleys nor shifted rows upset."""
    along, across = _straight_steps(row, col, xy, layout)
    if len(next_in_row):
        steps = as_complex(xy[next_in_row + 1] - xy[next_in_row])
        usual = steps[np.abs(steps) <= 2 * np.median(np.abs(steps))]
        # Rows may be numbered in either direction: turn every step to agree with their common axis.
        axis = np.sqrt(np.sum(usual**2))
        signs = np.sign((usual * axis.conjugate()).real)
        step = np.mean(usual * signs) * (1 if signs.sum() >= 0 else -1)
        along = as_xy(step) if step else along
    normal = np.array([-along[1], along[0]]) / np.hypot(*along)
    starts = np.flatnonzero(run_starts(row))
    side = np.add.reduceat((xy - xy[0]) @ normal, starts) / np.diff([*starts, len(row)])
    gap = np.median(np.diff(side) / np.diff(row[starts])) if len(starts) > 1 else 0.0
    across = normal * (gap or np.hypot(*along))
    return along, across + along / 2 if layout is Pattern.TRIANGULAR else across


def _anchor(row: Ints, col: Ints, xy: Floats, along: Floats, across: Floats) -> tuple[Floats, Floats]:
    rest = xy - np.outer(row, across) - np.outer(col, along)
    origin = rest.mean(axis=0)
    return origin, rest - origin


def _drifts(residual: Floats, next_in_row: Ints, spacing: float) -> bool:
    """Return whether neighbours stray the same way, as they do on a bend but not by GPS error."""
    spread = np.mean(np.sum(residual**2, axis=1))
    if len(next_in_row) < 10 or spread < (0.01 * spacing) ** 2:
        return False
    shared = np.mean(np.sum(residual[next_in_row] * residual[next_in_row + 1], axis=1))
    return bool(shared / spread > max(0.1, 2 / np.sqrt(len(next_in_row))))


def _smooth_drift(row: Ints, col: Ints, residual: Floats) -> Drift | None:
    try:
        raster = lay_out(row, col, 8)
    except NotTestable:
        return None
    weight = ndimage.gaussian_filter(raster.paint(np.ones(len(row))), _SMOOTHING, mode="constant")
    known = weight > 0.02
    nearest = tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))
    field = np.zeros((2, *raster.shape))
    # Smoothing what is left over, twice more, removes the flattening at the edges of the block.
    for _ in range(3):
        left = raster.paint(residual.T - field[:, raster.i, raster.j])
        field += ndimage.gaussian_filter(left, (0, _SMOOTHING, _SMOOTHING), mode="constant") / np.maximum(weight, 0.02)
    planes = [plane[nearest] for plane in field]
    rows, first_row = np.unique(row, return_index=True)
    cols, first_col = np.unique(col, return_index=True)

    def drift(_: Array, to_row: Floats, to_col: Floats) -> Floats:
        at = [np.interp(to_row, rows, raster.i[first_row]), np.interp(to_col, cols, raster.j[first_col])]
        return np.stack([ndimage.map_coordinates(plane, at, order=1, mode="nearest") for plane in planes], axis=-1)

    return drift


class _RowAxis:
    """The rows of a grid laid end to end on one axis, so that one interpolation serves them all."""

    def __init__(self, row: Ints, col: Ints) -> None:
        starts = np.flatnonzero(run_starts(row))
        self._rows, self._first, self._last = row[starts], col[starts], col[np.append(starts[1:], len(row)) - 1]
        self._base = np.concatenate([[0], np.cumsum(self._last - self._first + 1)[:-1]]) - self._first
        self.trees = self._base[np.searchsorted(self._rows, row)] + col  # each tree's place on the axis

    def nearest(self, row: Array, col: Floats) -> tuple[Ints, Floats, Floats]:
        """Move sites into a row with trees and between its ends. Return their row, col and place on the axis."""
        index = np.minimum(np.searchsorted(self._rows, np.rint(row)), len(self._rows) - 1)
        col = np.clip(col, self._first[index], self._last[index])
        return self._rows[index], col, self._base[index] + col


def _row_drift(row: Ints, col: Ints, residual: Floats) -> Drift:
    axis = _RowAxis(row, col)

    def drift(site_row: Array, _: Floats, to_col: Floats) -> Floats:
        at = axis.nearest(site_row, to_col)[2]
        return np.stack([np.interp(at, axis.trees, part) for part in residual.T], axis=-1)

    return drift


def are_curved(row: Ints, xy: Floats) -> bool:
    """Return whether the bearing of rows changes from place to place. The trees are sorted by row and col."""
    return chord_turns(row, xy) > _STRAIGHT


def chord_turns(row: Ints, xy: Floats) -> float:
    """Return the degrees from their mean bearing that nine in ten stretches of row keep within; 0 if there are few."""
    chords = as_complex(xy[_CHORD:] - xy[:-_CHORD])[row[_CHORD:] == row[:-_CHORD]]
    if len(chords) < 10:
        return 0.0
    turns = np.abs(np.angle(chords**2 * np.sum(np.exp(2j * np.angle(chords))).conjugate())) / 2
    return float(np.degrees(np.quantile(turns, 0.9)))


def _curved_frame(row: Ints, col: Ints, point: Array) -> Frame:
    """Fit steps of the median lengths at the mean bearing, and a drift that leads from them to the curves."""
    steps = (np.diff(point) / np.maximum(np.diff(col), 1))[np.diff(row) == 0]
    spacing, tangent = float(np.median(np.abs(steps))) or 1.0, tangents(row, point)
    some = np.arange(0, len(row), 1 + len(row) // _SAMPLED)
    gap = usual_gap(flanks(row, point, tangent, spacing, some)[1], spacing)
    heading = np.exp(0.5j * np.angle(np.sum(steps**2)))
    along, across, origin = map(as_xy, (spacing * heading, 1j * gap * heading, point.mean()))
    axis = _RowAxis(row, col)
    widths = lru_cache(None)(lambda: _widths(row, point, tangent, spacing, gap))

    def drift(site_row: Array, to_row: Floats, to_col: Floats) -> Floats:
        in_row, in_col, at = axis.nearest(site_row, to_col)
        ahead, aside = np.exp(1j * np.angle(np.interp(at, axis.trees, tangent))), to_row - in_row
        place = _on_curve(at, axis.trees, point, tangent) + (to_col - in_col) * spacing * ahead
        if aside.any():
            place += 1j * ahead * aside * np.where(aside > 0, *(np.interp(at, axis.trees, side) for side in widths()))
        return as_xy(place) - origin - np.multiply.outer(to_row, across) - np.multiply.outer(to_col, along)

    return Frame(origin, along, across, SQUARE_CELL, drift, row_wise=True)


def _on_curve(at: Floats, trees: Ints, point: Array, tangent: Array) -> Array:
    """Interpolate between trees, on the cubic that leaves one tree and meets the next along their tangents."""
    first = np.minimum(np.searchsorted(trees, at, side="right") - 1, len(trees) - 2)
    share, chord = (at - trees[first]) / (trees[first + 1] - trees[first]), point[first + 1] - point[first]
    leaving, meeting = (tangent[tree] * np.abs(chord) - chord for tree in (first, first + 1))
    return point[first] + share * chord + share * (1 - share) * ((1 - share) * leaving - share * meeting)


def _widths(row: Ints, point: Array, tangent: Array, spacing: float, gap: float) -> Floats:
    """Return the gap to the left and to the right of each tree. An outer row takes the gap on its other side."""
    found = np.abs(flanks(row, point, tangent, spacing, np.arange(len(row)))[1].imag)
    found = np.minimum(np.nan_to_num(np.where(np.isnan(found), found[::-1], found), nan=gap), _WIDEST * gap)
    # The median of five in the row passes over an empty site in the next.
    first, last = np.searchsorted(row, row), np.searchsorted(row, row, side="right") - 1
    return np.median(found[:, np.clip(np.arange(len(row)) + np.arange(-2, 3)[:, None], first, last)], axis=1)


def tangents(row: Ints, point: Array, reach: int = 2) -> Array:
    """Return the unit direction at each tree, from up to ``reach`` trees each way. Trees are sorted by row and col."""
    index = np.arange(len(row))
    first, last = np.searchsorted(row, row), np.searchsorted(row, row, side="right") - 1
    reach_here = np.clip(np.minimum(index - first, last - index), 1, reach)
    ahead = point[np.minimum(index + reach_here, last)] - point
    behind = point - point[np.maximum(index - reach_here, first)]
    # The tangent of the circle through the three: beside a gap, the shorter chord counts for more.
    direction = ahead * np.abs(behind) ** 2 + behind * np.abs(ahead) ** 2
    return np.exp(1j * np.angle(np.where(direction == 0, ahead + behind, direction)))


def flanks(
    row: Ints, point: Array, tangent: Array, spacing: Floats | float, asked: Ints, progress: Progress = SILENT
) -> tuple[Ints, Array]:
    """Find the tree of the next row to the left and to the right of each ``asked`` tree.

    Return its index (2, asked), or -1, and the step to it with the real part along the row, or NaN.
    """
    finder = cKDTree(as_xy(point), balanced_tree=False, compact_nodes=False)
    tree, side = np.tile(asked, 2), np.repeat([1, -1], len(asked))
    found, steps = np.full(len(tree), -1), np.full(len(tree), complex(np.nan, np.nan))
    for probe, _ in progress.over(_PROBES):
        waiting = np.flatnonzero(found < 0)
        start = tree[waiting]
        unit = np.broadcast_to(spacing, len(row))[start]
        other = finder.query(as_xy(point[start] + 1j * side[waiting] * tangent[start] * probe * unit))[1]
        step = (point[other] - point[start]) / tangent[start]
        aside = step.imag * side[waiting]
        least = np.maximum(_LEAST_GAP * unit, np.abs(step.real) - _ASKEW * unit)
        good = (row[other] != row[start]) & (aside > least)
        found[waiting[good]], steps[waiting[good]] = other[good], step[good]
    return found.reshape(2, -1), steps.reshape(2, -1)


def usual_gap(steps: Array, spacing: float) -> float:
    """Return the median distance to the next row, from the steps of ``flanks``. A lone row gets its spacing."""
    gaps: Floats = np.abs(steps.imag[np.isfinite(steps)])
    return float(np.median(gaps)) if len(gaps) else spacing
