"""Recognise coordinates that were rounded so coarsely that the grid of the rounding could pass for the planting."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import as_xy
from . import constants as c
from .points import PointIndex


def rounding_step(points: PointIndex) -> float:
    """Return the longer side of the cell to which the points were rounded, or 0.

    The steps between neighbours are then whole numbers of cells, however the map was turned or projected since. So are
    those of an exact planting, but its trees fill adjoining cells both ways, and rounded trees stand too far apart.
    """
    some = np.flatnonzero(np.isfinite(points.reach[:, -1]))
    some = some[:: 1 + len(some) // 1000]
    if len(some) < c.FEWEST_TREES:
        return 0.0
    spacing = np.median(points.reach[some, 1])
    steps, slack = (points.point[points.near[some, 1:]] - points.point[some, None]) / spacing, c.FINEST_ROUNDING / 4
    kinds = np.unique(np.round(steps / slack)) * slack
    if not 5 <= len(kinds) < steps.size / 2:
        return 0.0
    apart = kinds[cKDTree(as_xy(kinds)).query(as_xy(kinds), 5)[1]] - kinds[:, None]
    apart = np.take_along_axis(apart, (np.abs(apart) > 2 * slack).argmax(axis=1)[:, None], axis=1)
    steps = as_xy(steps / np.exp(0.25j * np.angle(np.sum(apart**4 * (np.abs(apart) < 1.5 * np.median(np.abs(apart)))))))
    gaps = np.diff(np.sort(np.abs(steps).reshape(-1, 2), axis=0), axis=0, prepend=0)
    if not (gaps > 2 * slack).any(axis=0).all():
        return 0.0
    cell = np.array([np.sort(wide := gap[gap > 2 * slack])[(len(wide) - 1) // 4] for gap in gaps.T])
    cell = np.sum(steps * np.rint(steps / cell), axis=(0, 1)) / np.maximum(
        np.sum(np.rint(steps / cell) ** 2, axis=(0, 1)), 1
    )
    # Rows that run along the grid a whole number of cells apart show the cell one way only.
    if one_way := cell.max() >= c.LONGEST_CELL * cell.min():
        cell[:] = cell.min()
    cells = np.abs(np.rint(steps / cell))
    whole = np.mean(np.abs(steps / cell - np.rint(steps / cell)) < 0.15) > 0.95
    # An exact triangular planting keeps to the black squares of a chessboard.
    whole &= np.mean(cells.sum(axis=2) % 2) > 0.1
    filled = cell.prod() * spacing**2 / np.median(points.room[some])
    adjoining = (max if one_way else min)(cells[cells.sum(axis=2) == 1].sum(axis=0)) / (2 * len(some))
    return float(cell.max() * spacing) if whole and (adjoining < 0.4 * filled or filled < c.EMPTIEST) else 0.0
