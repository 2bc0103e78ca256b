"""Contour terraces on random hills. Lengths are in spacings."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Floats, Ints, pair_keys, run_starts
from ..lattice.chains import in_order

# Hills are a sum of waves. The long ones make summits and saddles, and the short ones spurs.
WAVES, SHORTEST, LONGEST = 12, 16.0, 60.0  # lengths in usual gaps
# A terrace is inserted where it leaves this share of the usual gap on each side. The share varies over the ground,
# and the gap is up to twice it.
TIGHTEST, LOOSEST = 0.6, 0.83
# How many times the height between terraces is halved, from the steepest slope to the flattest.
HALVINGS = 4
# Nobody cuts a terrace for fewer trees.
FEWEST_TREES = 6


def terrace_sites(size: complex, gap: float, rng: np.random.Generator) -> tuple[Array, Ints, Ints]:
    """Sites from the corner of a parcel, with their terraces from the lowest up, and their positions."""
    cell = gap / 1.5  # fine enough that no two terraces of one set cross the same triangle
    x, y = (np.linspace(0, side, int(side / cell) + 2) for side in (size.real, size.imag))
    height = _waves(x, y, SHORTEST * gap, LONGEST * gap, rng)
    share = (1 + np.tanh(_waves(x, y, LONGEST * gap, 2 * LONGEST * gap, rng))) / 2
    rise = np.hypot(*np.gradient(height, y, x)) * gap * (TIGHTEST + (LOOSEST - TIGHTEST) * share)
    ground, corners = (x + 1j * y[:, None]).ravel(), _triangles(len(y), len(x))
    height, rise = height.ravel() / rise.max(), (rise.ravel() / rise.max())[corners].mean(axis=0)
    # Whole heights have a terrace everywhere, and the heights between them where the slope leaves room.
    sets = [(2.0, 0.0, 1.0)] + [(2 / 2**k, 1 / 2**k, 1 / 2**k) for k in range(HALVINGS + 1)]
    found, terraces = [], 0
    for interval, first, steepest in sets:
        start, stop, level, line = _contours(ground, (height - first) / interval, corners[:, rise <= steepest])
        if len(line):
            site, piece, col = space_out(start, stop, line, FEWEST_TREES)
            found.append((site, level[piece] * interval + first, line[piece] + terraces, col))
            terraces += line.max() + 1
    if not sum(len(part[0]) for part in found):
        return np.array([size / 2]), np.zeros(1, dtype=int), np.zeros(1, dtype=int)
    site, level, line, col = (np.concatenate(column) for column in zip(*found))
    order = np.lexsort((col, line, level))
    return site[order], np.cumsum(run_starts(line[order])), col[order]


def space_out(start: Array, stop: Array, line: Ints, fewest: int) -> tuple[Array, Ints, Ints]:
    """Evenly spaced sites on lines of straight pieces, in order: where, on which piece, and at which position."""
    length = np.abs(stop - start)
    whole, reached = np.bincount(line, length), np.cumsum(length)
    count = np.rint(whole).astype(int)
    count[count < fewest] = 0
    own = np.repeat(np.arange(len(count)), count)
    col = np.arange(len(own)) - (np.cumsum(count) - count)[own]
    way = (np.cumsum(whole) - whole)[own] + (col + 0.5) * whole[own] / count[own]
    piece = np.searchsorted(reached, way)
    return stop[piece] + (start - stop)[piece] * (reached[piece] - way) / length[piece], piece, col


def _waves(x: Floats, y: Floats, shortest: float, longest: float, rng: np.random.Generator) -> Floats:
    """A smooth random surface with variance 1, shaped (y, x)."""
    length = np.geomspace(shortest, longest, WAVES)
    number = 2 * np.pi / length * np.exp(1j * np.pi * (rng.permutation(WAVES) + rng.random(WAVES)) / WAVES)
    weight = length**2 / np.sqrt(np.sum(length**4) / 2) * np.exp(2j * np.pi * rng.random(WAVES))
    return ((np.exp(1j * np.outer(y, number.imag)) * weight) @ np.exp(1j * np.outer(number.real, x))).real


def _triangles(rows: int, cols: int) -> Ints:
    """The corners (3, triangles), anticlockwise, of the halves of each cell of a mesh."""
    low = (np.arange(rows - 1)[:, None] * cols + np.arange(cols - 1)).ravel()
    return np.hstack([[low, low + 1, low + cols], [low + 1, low + cols + 1, low + cols]])


def _contours(ground: Array, height: Floats, corners: Ints) -> tuple[Array, Array, Floats, Ints]:
    """The pieces of the contours at whole heights, in order: their two ends, heights and lines. Uphill is left."""
    band = np.floor(height).astype(np.int32)[corners]
    level = band.max(axis=0)
    crossed = level > band.min(axis=0)
    corners, above, level = corners[:, crossed], (band == level)[:, crossed], level[crossed]
    if not len(level):
        return ground[:0], ground[:0], level, level
    ends, keys, each = [], [], np.arange(len(level))
    for high in (above, ~above):
        side = (high & ~np.roll(high, -1, axis=0)).argmax(axis=0)
        one, two = corners[side, each], corners[(side + 1) % 3, each]
        ends.append(ground[one] + (ground[two] - ground[one]) * (level - height[one]) / (height[two] - height[one]))
        keys.append(pair_keys(np.minimum(one, two), np.maximum(one, two), len(ground)))
    by_key = np.argsort(keys[0], kind="stable")
    after = by_key[np.minimum(np.searchsorted(keys[0][by_key], keys[1]), len(level) - 1)]
    order, line = in_order(np.where((keys[0][after] == keys[1]) & (level[after] == level), after, -1), ends[1].real)
    return ends[0][order], ends[1][order], level[order], line[order]
