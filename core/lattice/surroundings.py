"""Small parts of a block within which a broad trend, or the edge, makes little difference."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, pair_keys
from ..options import Pattern
from .blocks import plan_xy
from .census import Census

# The side of a tile, in steps from tree to tree.
TILE = 8
# How many of the outermost lines of trees are kept apart, from each other and from the inner trees.
RINGS = 3
# The edge is found on cells of half a step. Gaps up to twice this many cells wide are no edge.
_BRIDGE = 4
# Keeps evenly spaced trees off the borders of cells and tiles, where rounding errors would decide.
_NUDGE = 0.0137


def tiles(census: Census) -> Ints:
    """Each tree's tile, from 0 with none unused. Neither feature order nor the map's bearing changes them."""
    return _tiles(_own_plan(census))


def surroundings(census: Census) -> Ints:
    """Strata, from 0 with none unused, of trees alike in tile, in distance from the edge and in their own stratum."""
    plan = _own_plan(census)
    codes = _renumbered(_tiles(plan) * (RINGS + 1) + _rings(plan))
    if census.strata is None:
        return codes
    return np.unique(pair_keys(codes, census.strata, census.strata.max() + 1), return_inverse=True)[1]


def _own_plan(census: Census) -> Floats:
    """Positions (2, trees) in steps, on axes that follow from the census's own order."""
    lattice = census.on_grid and census.grid.layout is not Pattern.ROWS
    if lattice:
        point = _points(plan_xy(census.row, census.col, census.grid.layout))
        steps = np.diff(point)
        axis = steps[np.round(np.abs(steps), 6).argmin()]
    else:
        point = _points(census.block.xy[census.members]) / census.block.step
        axis = point[-1] - point[0]
    point = (point - point[0]) * np.exp(-1j * np.angle(axis))
    side = np.sign(point.imag[(np.abs(point.imag) > 1e-3).argmax()])
    gap = np.sqrt(0.75) if lattice and census.grid.layout is Pattern.TRIANGULAR else 1.0
    plan = np.array([point.real, point.imag * side / gap])
    return plan - plan.min(axis=1, keepdims=True) + _NUDGE


def _points(xy: Floats) -> Array:
    return xy[:, 0] + 1j * xy[:, 1]


def _renumbered(codes: Ints) -> Ints:
    if codes.max() > 10 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _tiles(plan: Floats) -> Ints:
    def cut(side: float) -> Ints:
        extent = np.round(plan.max(axis=1, keepdims=True) - _NUDGE + 1, 4)
        along, across = (plan * (np.ceil(extent / side) / extent)).astype(np.int64)
        return _renumbered(along * (across.max() + 1) + across)

    codes = cut(TILE)
    # Where trees stand much closer along the row than across it, such a tile holds too many.
    crowding = (np.bincount(codes) ** 2).sum() / len(codes) / TILE**2
    return cut(TILE / np.sqrt(crowding)) if crowding > 1.2 else codes


def _rings(plan: Floats) -> Ints:
    """0 for the outermost trees, 1 for the next, and so on to ``RINGS`` for all the inner ones."""
    margin, cells = _BRIDGE + 1, []
    for own in np.rint(2 * plan).astype(np.int64):
        # Wide open ground is left off the canvas.
        used = np.flatnonzero(np.bincount(own))
        place = np.zeros(used[-1] + 1, dtype=np.int64)
        place[used] = margin + np.cumsum(np.minimum(np.diff(used, prepend=used[0]), 4 * margin))
        cells.append(place[own])
    planted = np.zeros([own.max() + margin + 1 for own in cells], dtype=bool)
    planted[tuple(cells)] = True
    outside = ~_grown(planted, _BRIDGE)
    outside, ring = _grown(outside, _BRIDGE), np.zeros(plan.shape[1], dtype=np.int64)
    for _ in range(RINGS):
        outside = _grown(outside, 2)
        ring += ~outside[tuple(cells)]
    return ring


def _grown(mask: Bools, cells: int) -> Bools:
    """Dilation by an octagon: by a square and a cross in turn."""
    for turn in range(cells):
        grown = mask.copy()
        grown[1:] |= mask[:-1]
        grown[:-1] |= mask[1:]
        source = mask if turn % 2 else grown.copy()
        grown[:, 1:] |= source[:, :-1]
        grown[:, :-1] |= source[:, 1:]
        mask = grown
    return mask
