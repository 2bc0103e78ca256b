"""Seeded plantings whose true sites are known: straight rows, terraces, pivots and the banks of streams.

Points are complex numbers. The functions that lay out terraces, pivots and streams measure in spacings.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, Bools, Floats, Ints, as_complex, as_xy, expand_runs, pair_keys, run_starts
from ..errors import InputError
from ..graph.sparse import in_order
from ..options import MAX_TREES, Pattern
from ..text import tr
from .design import DEFAULT_ROAD, PAIRED, Design, RowForm

# A bent row leaves the straight line and comes back to it over this many trees.
BEND_TREES = 60
# The sd of a double detection about its tree, as a share of the shorter spacing.
DOUBLE_ERROR = 0.05
# No site is nearer to the edge of its parcel than this share of the shorter spacing.
VERGE = 0.4

# Terraces lie on hills that are a sum of waves. The long ones make summits and saddles, and the short ones spurs.
WAVES, SHORTEST, LONGEST = 12, 16.0, 60.0  # lengths in usual gaps
# A terrace is inserted where it leaves this share of the usual gap on each side. The share varies over the ground,
# and the gap is up to twice it.
TIGHTEST, LOOSEST = 0.6, 0.83
# How many times the height between terraces is halved, from the steepest slope to the flattest.
HALVINGS = 4
# Nobody cuts a terrace for fewer trees.
FEWEST_TREES = 6

# The pad at the centre of a pivot is bare to this radius, in spacings.
PAD = 2.0

# A stream is measured in the longer of the spacing and the gap. No bend is so tight that the outer bank row folds.
BANK_ROWS = 3
HALF_CHANNEL = 1.6
MEANDERS = ((44.0, 3.5), (23.0, 0.5))  # length and amplitude
# The grid keeps this far from the outer bank row.
CLEARANCE = 0.8


@dataclass(frozen=True, eq=False)
class Planting:
    """Points and the truth about them. Blocks count from 0, rows from 1; triangular cols are axial."""

    xy: Floats
    block: Ints
    row: Ints  # a double has its tree's site, a stray has row and col 0
    col: Ints
    stray: Bools
    double: Bools
    band: Bools  # in the curved rows beside a stream, which are numbered after those of the grid

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def real(self) -> Bools:
        """The points that are planted trees."""
        return ~(self.stray | self.double)


def plant(design: Design, rng: np.random.Generator) -> Planting:
    """Plant one block with a corner at the origin: its trees row by row, then doubles, then strays."""
    return plant_estate([design], rng)


def plant_estate(
    designs: Sequence[Design], rng: np.random.Generator, road: float | Sequence[float] = DEFAULT_ROAD
) -> Planting:
    """Plant blocks on a near-square grid of parcels, which lies at the first block's bearing.

    ``road`` is the width in metres of the road on two sides of every block, or of each; at 0 blocks touch.
    A block at another bearing fills its parcel with turned rows, so it has only about ``rows * cols`` sites.
    """
    if sum(design.rows * design.cols for design in designs) > MAX_TREES:
        raise InputError(tr("The estate has over {limit:,} sites. Plant fewer or smaller blocks.", limit=MAX_TREES))
    roads = np.broadcast_to(np.asarray(road, dtype=float), len(designs))
    per_line = int(np.ceil(np.sqrt(len(designs))))
    bearing = designs[0].azimuth
    parts = []
    corner, top = 0j, 0.0
    for index, design in enumerate(designs):
        if index % per_line == 0:
            corner = top * 1j
        z, *truth = _plant_block(design, _rotation(design.azimuth - bearing), rng)
        z = (z + corner) * _rotation(bearing - 90)
        parts.append((as_xy(z), np.full(len(z), index), *truth))
        top = max(top, corner.imag + design.parcel.imag + roads[index])
        corner += design.parcel.real + roads[index]
    return Planting(*(np.concatenate([part[k] for part in parts]) for k in range(len(fields(Planting)))))


def _rotation(clockwise: float) -> complex:
    return complex(np.exp(-1j * np.radians(clockwise)))


def _plant_block(design: Design, turn: complex, rng: np.random.Generator) -> tuple[Array, ...]:
    """Return a block's points, measured from the parcel's corner, with their row, col, stray, double and band."""
    half = design.parcel / 2
    z, row, col, band = _formed_sites(design, turn, rng)
    keep = np.flatnonzero(_inside(z * turn, design, rng))
    keep = np.sort(rng.permutation(keep)[min(round(design.empty * len(keep)), len(keep) - 1) :])
    z, row, col = z[keep], row[keep] - row[keep].min() + 1, col[keep] - col[keep].min() + 1
    band = band[keep]
    z = z + 1j * design.bend * design.spacing * np.sin(np.pi * (z.real + half.real) / (BEND_TREES * design.spacing))
    z = z + _position_errors(len(z), design.error * design.shorter, rng)

    twice = rng.permutation(len(z))[: round(design.doubles * len(z))]
    doubles = z[twice] + _position_errors(len(twice), DOUBLE_ERROR * design.shorter, rng)
    beside = rng.integers(len(z), size=round(design.strays * len(z)))
    strays = z[beside] + rng.uniform(-1, 1, (len(beside), 2)) @ np.array([design.spacing, 1j * design.gap])
    kind = np.repeat([0, 1, 2], [len(z), len(doubles), len(strays)])
    row, col = (np.concatenate([number, number[twice], np.zeros_like(beside)]) for number in (row, col))
    band = np.concatenate([band, band[twice], np.zeros(len(beside), dtype=bool)])
    return np.concatenate([z, doubles, strays]) * turn + half, row, col, kind == 2, kind == 1, band


def _inside(z: Array, design: Design, rng: np.random.Generator) -> Bools:
    """Return which points, measured from the parcel's centre, lie within its outline. The most central always does."""
    half = design.parcel / 2
    verge = 0.0 if design.layout is Pattern.ROWS else VERGE * min(design.spacing, design.gap)
    u, v = z.real / (half.real - verge), z.imag / (half.imag - verge)
    out = np.maximum(np.abs(u), np.abs(v))
    if design.ragged:
        knots = np.linspace(-np.pi, np.pi, 24, endpoint=False)
        out = out / (1 - design.ragged * np.interp(np.arctan2(v, u), knots, rng.random(len(knots)), period=2 * np.pi))
    return out <= max(1.0, out.min())


def _position_errors(count: int, sd: float, rng: np.random.Generator) -> Array:
    return as_complex(rng.normal(0, sd, (count, 2)))


def _formed_sites(design: Design, turn: complex, rng: np.random.Generator) -> tuple[Array, Ints, Ints, Bools]:
    """Return the sites, rows and cols in the design's form, and which sites are on the banks of a stream."""
    spacing, size, gap = design.spacing, design.parcel / design.spacing, design.gap / design.spacing
    if design.form is RowForm.TERRACES:
        z, row, col = _terrace_sites(size, gap, rng)
        z = (z - size / 2) * spacing / turn
    elif design.form is RowForm.PIVOT:
        z, row, col = _pivot_sites(min(size.real, size.imag) / 2, gap, rng)
        z = z * spacing
    else:
        z, row, col = _straight_sites(design, turn, rng)
    if design.form is RowForm.DOUBLE_ROWS:
        z = z + 1j * design.gap * (1 - PAIRED) * (0.5 - row % 2)
    if design.form is not RowForm.STREAM:
        return z, row, col, np.zeros(len(z), dtype=bool)
    clear, bank, bank_row, bank_col = _stream_sites(z * turn / spacing, size.real, gap, rng)
    band = np.repeat([False, True], [clear.sum(), len(bank)])
    row, col = np.r_[row[clear], bank_row + row.max() + 1], np.r_[col[clear], bank_col]
    return np.r_[z[clear], bank * spacing / turn], row, col, band


def _straight_sites(design: Design, turn: complex, rng: np.random.Generator) -> tuple[Array, Ints, Ints]:
    """Return enough sites to cover the turned parcel, measured from its centre with the rows along the real axis."""
    half = design.parcel / 2
    corners = np.array([half, half.conjugate()]) / turn
    more_cols = max(int(np.ceil((np.abs(corners.real).max() - half.real) / design.spacing - 1e-9)), 0)
    more_rows = max(int(np.ceil((np.abs(corners.imag).max() - half.imag) / design.gap - 1e-9)), 0)
    rows, cols = design.rows + 2 * more_rows, design.cols + 2 * more_cols
    row, position = np.divmod(np.arange(rows * cols), cols)
    along = position - more_cols + 0.5 + design.layout.lean * (row % 2)
    if design.layout is Pattern.ROWS:
        along = along + rng.uniform(-0.5, 0.5, rows)[row]
    z = along * design.spacing + 1j * (row - more_rows + 0.5) * design.gap - half
    return z, row, position - row // 2 if design.layout.lean else position


def _pivot_sites(radius: float, gap: float, rng: np.random.Generator) -> tuple[Array, Ints, Ints]:
    """Return sites on rings about the origin, with their rings from the middle outward, and their positions."""
    radii = np.arange(PAD, max(radius, PAD + gap / 2), gap)
    count = np.rint(2 * np.pi * radii).astype(int)
    row, col = expand_runs(count)
    return radii[row] * np.exp(2j * np.pi * (col + rng.random(len(count))[row]) / count[row]), row, col


def _stream_sites(grid: Array, length: float, gap: float, rng: np.random.Generator) -> tuple[Bools, Array, Ints, Ints]:
    """Return which sites of a ``grid`` a stream along the real axis spares, and its banks' sites, rows and cols."""
    unit = max(gap, 1.0)
    x = np.arange(-length / 2 - 10 * unit, length / 2 + 10 * unit, 0.25)
    y = sum(size * unit * np.sin(2 * np.pi * (x / (wave * unit) + rng.random())) for wave, size in MEANDERS)
    middle = x + 1j * y
    left = 1j * np.exp(1j * np.angle(np.gradient(middle)))
    offsets = (HALF_CHANNEL + np.arange(BANK_ROWS)) * unit
    banks = middle + np.r_[-offsets[::-1], offsets][:, None] * left
    line = np.repeat(np.arange(len(banks)), len(x) - 1)
    site, piece, col = _space_out(banks[:, :-1].ravel(), banks[:, 1:].ravel(), line, 1)
    width = offsets[-1] + CLEARANCE * unit
    clear = np.isinf(cKDTree(as_xy(middle)).query(as_xy(grid), distance_upper_bound=width)[0])
    return clear, site, line[piece], col


def _terrace_sites(size: complex, gap: float, rng: np.random.Generator) -> tuple[Array, Ints, Ints]:
    """Return sites from the corner of a parcel, with their terraces from the lowest up, and their positions."""
    cell = gap / 1.5  # fine enough that no two terraces of one set cross the same triangle
    x, y = (np.linspace(0, side, int(side / cell) + 2) for side in (size.real, size.imag))
    height = _random_surface(x, y, SHORTEST * gap, LONGEST * gap, rng)
    share = (1 + np.tanh(_random_surface(x, y, LONGEST * gap, 2 * LONGEST * gap, rng))) / 2
    rise = np.hypot(*np.gradient(height, y, x)) * gap * (TIGHTEST + (LOOSEST - TIGHTEST) * share)
    ground, corners = (x + 1j * y[:, None]).ravel(), _triangles(len(y), len(x))
    height, rise = height.ravel() / rise.max(), (rise.ravel() / rise.max())[corners].mean(axis=0)
    # Whole heights have a terrace everywhere, and the heights between them where the slope leaves room.
    sets = [(2.0, 0.0, 1.0)] + [(2 / 2**k, 1 / 2**k, 1 / 2**k) for k in range(HALVINGS + 1)]
    found, terraces = [], 0
    for interval, first, steepest in sets:
        start, stop, level, line = _contours(ground, (height - first) / interval, corners[:, rise <= steepest])
        if len(line):
            site, piece, col = _space_out(start, stop, line, FEWEST_TREES)
            found.append((site, level[piece] * interval + first, line[piece] + terraces, col))
            terraces += line.max() + 1
    if not sum(len(part[0]) for part in found):
        return np.array([size / 2]), np.zeros(1, dtype=int), np.zeros(1, dtype=int)
    site, level, line, col = (np.concatenate(column) for column in zip(*found))
    order = np.lexsort((col, line, level))
    return site[order], np.cumsum(run_starts(line[order])), col[order]


def _random_surface(x: Floats, y: Floats, shortest: float, longest: float, rng: np.random.Generator) -> Floats:
    """Return a smooth random surface with variance 1, shaped (y, x)."""
    length = np.geomspace(shortest, longest, WAVES)
    number = 2 * np.pi / length * np.exp(1j * np.pi * (rng.permutation(WAVES) + rng.random(WAVES)) / WAVES)
    weight = length**2 / np.sqrt(np.sum(length**4) / 2) * np.exp(2j * np.pi * rng.random(WAVES))
    return ((np.exp(1j * np.outer(y, number.imag)) * weight) @ np.exp(1j * np.outer(number.real, x))).real


def _triangles(rows: int, cols: int) -> Ints:
    """Return the corners (3, triangles), anticlockwise, of the halves of each cell of a mesh."""
    low = (np.arange(rows - 1)[:, None] * cols + np.arange(cols - 1)).ravel()
    return np.hstack([[low, low + 1, low + cols], [low + 1, low + cols + 1, low + cols]])


def _contours(ground: Array, height: Floats, corners: Ints) -> tuple[Array, Array, Floats, Ints]:
    """Return the pieces of the contours at whole heights, in order: their ends, heights and lines. Uphill is left."""
    band = np.floor(height).astype(np.int32)[corners]
    level = band.max(axis=0)
    crossed = level > band.min(axis=0)
    corners, above, level = corners[:, crossed], (band == level)[:, crossed], level[crossed]
    if not len(level):
        return ground[:0], ground[:0], level, level
    ends, keys, triangle = [], [], np.arange(len(level))
    for high in (above, ~above):
        side = (high & ~np.roll(high, -1, axis=0)).argmax(axis=0)
        tail, head = corners[side, triangle], corners[(side + 1) % 3, triangle]
        along, rise = ground[head] - ground[tail], height[head] - height[tail]
        ends.append(ground[tail] + along * (level - height[tail]) / rise)
        keys.append(pair_keys(np.minimum(tail, head), np.maximum(tail, head), len(ground)))
    by_key = np.argsort(keys[0], kind="stable")
    after = by_key[np.minimum(np.searchsorted(keys[0][by_key], keys[1]), len(level) - 1)]
    order, line = in_order(np.where((keys[0][after] == keys[1]) & (level[after] == level), after, -1), ends[1].real)
    return ends[0][order], ends[1][order], level[order], line[order]


def _space_out(start: Array, stop: Array, line: Ints, fewest: int) -> tuple[Array, Ints, Ints]:
    """Space sites evenly along lines of straight pieces. Return each site's point, piece and position."""
    length = np.abs(stop - start)
    whole, reached = np.bincount(line, length), np.cumsum(length)
    count = np.rint(whole).astype(int)
    count[count < fewest] = 0
    row, col = expand_runs(count)
    distance = (np.cumsum(whole) - whole)[row] + (col + 0.5) * whole[row] / count[row]
    piece = np.searchsorted(reached, distance)
    return stop[piece] + (start - stop)[piece] * (reached[piece] - distance) / length[piece], piece, col
