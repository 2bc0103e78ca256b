"""The local shape of curved rows: which way they run, and what lies beside them. Points are complex numbers.

The way from a site to the ground: a straight lattice, plus the drift of the real rows from it.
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
PROBES = (1.0, 1.9, 2.9, 4.2)
# A tree of the next row is at least this many spacings aside, and no further ahead than aside by more than this.
LEAST_GAP, ASKEW = 0.4, 0.5
# Drift is smoothed over about this many steps: enough to average GPS error out, yet follow a bend.
SMOOTHING = 2.0
# Rows are straight if nine in ten of the chords over this many trees are within so many degrees of their mean.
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


def tangents(row: Ints, point: Array, reach: int = 2) -> Array:
    """The unit direction at each tree, from up to ``reach`` trees each way. Trees are sorted by row and col."""
    index = np.arange(len(row))
    first, last = np.searchsorted(row, row), np.searchsorted(row, row, side="right") - 1
    reach_here = np.clip(np.minimum(index - first, last - index), 1, reach)
    ahead, behind = (
        point[np.minimum(index + reach_here, last)] - point,
        point - point[np.maximum(index - reach_here, first)],
    )
    # The tangent of the circle through the three: beside a gap, the shorter chord counts for more.
    way = ahead * np.abs(behind) ** 2 + behind * np.abs(ahead) ** 2
    return np.exp(1j * np.angle(np.where(way == 0, ahead + behind, way)))


def flanks(
    row: Ints, point: Array, tangent: Array, spacing: float, asked: Ints, progress: Progress = SILENT
) -> tuple[Ints, Array]:
    """The tree of the next row to the left and to the right of each ``asked`` tree (2, asked), or -1.

    Also the way to it, with the real part along the row; NaN where there is none.
    """
    finder = cKDTree(as_xy(point), balanced_tree=False, compact_nodes=False)
    tree, side = np.tile(asked, 2), np.repeat([1, -1], len(asked))
    found, way = np.full(len(tree), -1), np.full(len(tree), complex(np.nan, np.nan))
    for probe, _ in progress.over(PROBES):
        left = np.flatnonzero(found < 0)
        own = tree[left]
        other = finder.query(as_xy(point[own] + 1j * side[left] * tangent[own] * probe * spacing))[1]
        step = (point[other] - point[own]) / tangent[own]
        aside = step.imag * side[left]
        good = (row[other] != row[own]) & (aside > np.maximum(LEAST_GAP * spacing, np.abs(step.real) - ASKEW * spacing))
        found[left[good]], way[left[good]] = other[good], step[good]
    return found.reshape(2, -1), way.reshape(2, -1)


def usual_gap(way: Array, spacing: float) -> float:
    """The median distance to the next row, from ``flanks``. A lone row has its spacing."""
    gaps: Floats = np.abs(way.imag[np.isfinite(way)])
    return float(np.median(gaps)) if len(gaps) else spacing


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
    def azimuth(self) -> float:
        """Bearing of the rows, from 0 up to 180 degrees."""
        return round(float(np.degrees(np.arctan2(*self.along))), 6) % 180

    def step(self, lag_row: Array | float, lag_col: Array | float) -> Floats:
        """The ground vector of a lag."""
        return np.multiply.outer(lag_row, self.across) + np.multiply.outer(lag_col, self.along)

    def locate(self, row: Array, col: Array, offset: Floats | None = None) -> Floats:
        """Ground coordinates of sites, or of points at ``offset`` (..., 2) steps from their centres."""
        to_row, to_col = (row, col) if offset is None else (row + offset[..., 0], col + offset[..., 1])
        return self.at(row, to_row, to_col)

    def at(self, row: Array, to_row: Array, to_col: Array) -> Floats:
        """Ground coordinates at a fractional row and col, seen from a site in ``row``."""
        xy = self.origin + self.step(to_row, to_col)
        if self.drift is not None:
            xy += self.drift(np.broadcast_to(row, to_row.shape), to_row, to_col)
        return xy

    def cells(self, row: Ints, col: Ints) -> Floats:
        """The corners of each site's cell, shaped (sites, corners, 2)."""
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


def are_curved(row: Ints, xy: Floats) -> bool:
    """Whether the bearing of rows changes from place to place. The trees are sorted by row and col."""
    return chord_turns(row, xy) > _STRAIGHT


def chord_turns(row: Ints, xy: Floats) -> float:
    """The degrees from their mean bearing that nine in ten stretches of row keep within; 0 if there are too few."""
    chords = as_complex(xy[_CHORD:] - xy[:-_CHORD])[row[_CHORD:] == row[:-_CHORD]]
    if len(chords) < 10:
        return 0.0
    turns = np.abs(np.angle(chords**2 * np.sum(np.exp(2j * np.angle(chords))).conjugate())) / 2
    return float(np.degrees(np.quantile(turns, 0.9)))


def _curved_frame(row: Ints, col: Ints, point: Array) -> Frame:
    """Steps of the median lengths at the mean bearing, and a drift that leads from them to the curves."""
    steps = (np.diff(point) / np.maximum(np.diff(col), 1))[np.diff(row) == 0]
    spacing, tangent = float(np.median(np.abs(steps))) or 1.0, tangents(row, point)
    some = np.arange(0, len(row), 1 + len(row) // _SAMPLED)
    gap = usual_gap(flanks(row, point, tangent, spacing, some)[1], spacing)
    heading = np.exp(0.5j * np.angle(np.sum(steps**2)))
    along, across, origin = (_as_xy(each) for each in (spacing * heading, 1j * gap * heading, point.mean()))
    starts = np.flatnonzero(run_starts(row))
    ends = np.append(starts[1:], len(row)) - 1
    base = np.concatenate([[0], np.cumsum(col[ends] - col[starts] + 1)[:-1]]) - col[starts]
    strung = np.repeat(base, ends - starts + 1) + col
    widths = lru_cache(None)(lambda: _widths(row, point, tangent, spacing, gap))

    def drift(site_row: Array, to_row: Floats, to_col: Floats) -> Floats:
        index = np.minimum(np.searchsorted(row[starts], np.rint(site_row)), len(starts) - 1)
        within = np.clip(to_col, col[starts[index]], col[ends[index]])
        at, aside = base[index] + within, to_row - row[starts[index]]
        way = np.exp(1j * np.angle(np.interp(at, strung, tangent)))
        place = _on_curve(at, strung, point, tangent) + (to_col - within) * spacing * way
        if aside.any():
            place += 1j * way * aside * np.where(aside > 0, *(np.interp(at, strung, side) for side in widths()))
        return _as_xy(place) - origin - np.multiply.outer(to_row, across) - np.multiply.outer(to_col, along)

    return Frame(origin, along, across, SQUARE_CELL, drift, row_wise=True)


def _as_xy(point: Array) -> Floats:
    return np.stack([point.real, point.imag], axis=-1)


def _on_curve(at: Floats, strung: Ints, point: Array, tangent: Array) -> Array:
    """Points between trees, on the cubic that leaves one tree and meets the next in their own directions."""
    first = np.minimum(np.searchsorted(strung, at, side="right") - 1, len(strung) - 2)
    share, chord = (at - strung[first]) / (strung[first + 1] - strung[first]), point[first + 1] - point[first]
    leaving, meeting = (tangent[tree] * np.abs(chord) - chord for tree in (first, first + 1))
    return point[first] + share * chord + share * (1 - share) * ((1 - share) * leaving - share * meeting)


def _widths(row: Ints, point: Array, tangent: Array, spacing: float, gap: float) -> Floats:
    """The gap to the left and to the right of each tree. An outer row takes the gap on its other side."""
    found = np.abs(flanks(row, point, tangent, spacing, np.arange(len(row)))[1].imag)
    found = np.minimum(np.nan_to_num(np.where(np.isnan(found), found[::-1], found), nan=gap), _WIDEST * gap)
    # The median of five in the row passes over an empty site in the next.
    first, last = np.searchsorted(row, row), np.searchsorted(row, row, side="right") - 1
    return np.median(found[:, np.clip(np.arange(len(row)) + np.arange(-2, 3)[:, None], first, last)], axis=1)


def _anchor(row: Ints, col: Ints, xy: Floats, along: Floats, across: Floats) -> tuple[Floats, Floats]:
    rest = xy - np.outer(row, across) - np.outer(col, along)
    origin = rest.mean(axis=0)
    return origin, rest - origin


def _straight_steps(row: Ints, col: Ints, xy: Floats, layout: Pattern) -> tuple[Floats, Floats]:
    """Least squares. An axis that the trees do not span is completed as in a regular planting."""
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
    return np.array([step.real, step.imag]), np.array([(step * turn).real, (step * turn).imag])


def _row_steps(row: Ints, col: Ints, xy: Floats, next_in_row: Ints, layout: Pattern) -> tuple[Floats, Floats]:
    """Typical steps between next trees and next rows, which neither alleys nor sliding rows upset."""
    along, across = _straight_steps(row, col, xy, layout)
    if len(next_in_row):
        steps = as_complex(xy[next_in_row + 1] - xy[next_in_row])
        usual = steps[np.abs(steps) <= 2 * np.median(np.abs(steps))]
        # Rows may be numbered in either direction: turn every step to agree with their common axis.
        axis = np.sqrt(np.sum(usual**2))
        signs = np.sign((usual * axis.conjugate()).real)
        step = np.mean(usual * signs) * (1 if signs.sum() >= 0 else -1)
        along = np.array([step.real, step.imag]) if step else along
    normal = np.array([-along[1], along[0]]) / np.hypot(*along)
    starts = np.flatnonzero(run_starts(row))
    side = np.add.reduceat((xy - xy[0]) @ normal, starts) / np.diff([*starts, len(row)])
    gap = np.median(np.diff(side) / np.diff(row[starts])) if len(starts) > 1 else 0.0
    across = normal * (gap or np.hypot(*along))
    return along, across + along / 2 if layout is Pattern.TRIANGULAR else across


def _drifts(residual: Floats, next_in_row: Ints, spacing: float) -> bool:
    """Whether neighbours stray the same way, as they do on a bend but not by GPS error."""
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
    weight = ndimage.gaussian_filter(raster.paint(np.ones(len(row))), SMOOTHING, mode="constant")
    known = weight > 0.02
    nearest = tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))
    field = np.zeros((2, *raster.shape))
    # Smoothing what is left over, twice more, removes the flattening at the edges of the block.
    for _ in range(3):
        left = raster.paint(residual.T - field[:, raster.i, raster.j])
        field += ndimage.gaussian_filter(left, (0, SMOOTHING, SMOOTHING), mode="constant") / np.maximum(weight, 0.02)
    planes = [plane[nearest] for plane in field]
    rows, first_row = np.unique(row, return_index=True)
    cols, first_col = np.unique(col, return_index=True)

    def drift(_: Array, to_row: Floats, to_col: Floats) -> Floats:
        at = [np.interp(to_row, rows, raster.i[first_row]), np.interp(to_col, cols, raster.j[first_col])]
        return np.stack([ndimage.map_coordinates(plane, at, order=1, mode="nearest") for plane in planes], axis=-1)

    return drift


def _row_drift(row: Ints, col: Ints, residual: Floats) -> Drift:
    starts = np.flatnonzero(run_starts(row))
    rows, first, last = row[starts], col[starts], col[np.append(starts[1:], len(row)) - 1]
    # The rows are strung end to end, so that one interpolation serves them all.
    base = np.concatenate([[0], np.cumsum(last - first + 1)[:-1]]) - first
    strung = base[np.searchsorted(rows, row)] + col

    def drift(site_row: Array, _: Floats, to_col: Floats) -> Floats:
        index = np.minimum(np.searchsorted(rows, np.rint(site_row)), len(rows) - 1)
        at = base[index] + np.clip(to_col, first[index], last[index])
        return np.stack([np.interp(at, strung, axis) for axis in residual.T], axis=-1)

    return drift
