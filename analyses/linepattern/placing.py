"""Where the lines of a block could have lain by chance, each keeping its bearing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array, Floats, Ints, as_xy, members
from ...core.errors import NotTestable
from ...core.geometry.region import Region, planted_region
from ...core.graph.natural_neighbours import typical_spacing
from ...core.inference.shuffles import shuffles
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .line_set import LineSet

MIN_LINES = 10
WINDOW = 6  # neighbours
_BELTS, _FEWEST_IN_BELT = 3, 5
# Roads, unplanted strips and clipped lines leave part of an outline unused. This allows for over a quarter of it.
_LEEWAY = 0.85
# The usual disc would hug a few clumps, and hide them. So unless it finds two parcels, the outline of a small block is
# drawn by a wider one: this share of the spread of the middles, and at most about six mean spacings.
_FEW, _DISC, _DISC_SPACINGS = 5000, 0.6, 15
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Placing:
    """Lines as points of a space in which near means together. Those that chance may move come first."""

    lines: Ints  # index into the sheaf
    points: Floats  # (lines, axes)
    moved: int
    scatter: Callable[[np.random.Generator, int, Progress], Floats]  # so many patterns (patterns, moved, axes)
    free: Ints  # index into the sheaf: the lines whose place says nothing of their bearing
    pieces: int = 1  # separate parcels of ground
    nearest: int = WINDOW  # neighbours by which crowding is judged
    leeway: float = _LEEWAY  # distances in random patterns are multiplied by this before they are compared

    def patterns(self, rng: np.random.Generator, count: int, progress: Progress = SILENT) -> Floats:
        """Random patterns, each shaped like ``points``."""
        fixed = np.tile(self.points[self.moved :], (count, 1, 1))
        return np.concatenate([self.scatter(rng, count, progress), fixed], axis=1)


def placing(line_set: LineSet, progress: Progress = SILENT) -> Placing:
    """The kind of chance that fits the lines."""
    if len(line_set) < MIN_LINES:
        raise NotTestable(tr("too few lines ({count})", count=len(line_set)))
    if len(line_set.standing):
        return _among_trees(line_set)
    return _across(line_set) if line_set.crosses else _in_outline(line_set, progress)


def _among_trees(line_set: LineSet) -> Placing:
    """Any of the trees could have fallen."""
    trees = as_xy(np.concatenate([line_set.middle, np.sort(line_set.standing)]))
    fallen = np.arange(len(trees)) < len(line_set)

    def scatter(rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        picks = []
        for batch in shuffles(fallen, rng, count):
            picks.append(batch.nonzero()[1].reshape(len(batch), -1))
            progress(0.5)
        return trees[np.concatenate(picks)]

    return Placing(
        np.arange(len(line_set)), trees[: len(line_set)], len(line_set), scatter, np.arange(len(line_set)), leeway=1
    )


def _across(line_set: LineSet) -> Placing:
    """A line from side to side could have lain at any offset p at which its bearing meets the stand (Bartlett §1.3).

    Its point is the foot of the perpendicular from the centre, and its doubled bearing. The scale makes a small turn
    count as much as it moves the line's ends.
    """
    normal, centre = 1j * line_set.heading, line_set.middle.mean()
    offset, low, high = (
        ((own - centre) * normal.conj()).real
        for own in (line_set.middle, line_set.farthest(-normal), line_set.farthest(normal))
    )
    turn = normal**2 * np.median(line_set.length) / 4

    def as_points(offsets: Floats) -> Floats:
        foot = offsets * normal
        return np.stack(np.broadcast_arrays(foot.real, foot.imag, turn.real, turn.imag), axis=-1)

    def scatter(rng: np.random.Generator, count: int, _: Progress) -> Floats:
        return as_points(low + (high - low) * rng.random((count, len(line_set))))

    return Placing(np.arange(len(line_set)), as_points(offset), len(line_set), scatter, np.arange(0), nearest=2)


def _in_outline(line_set: LineSet, progress: Progress) -> Placing:
    """A short line could have lain anywhere inside the outline of the middles, at about the same depth.

    Within a line's length of the rim, middles thin out and their place depends on their bearing. So lines there keep
    to their own belt, and their bearings are not compared.
    """
    points, first = np.unique(line_set.middle, return_index=True)
    progress(0)
    spacing, width = np.array([typical_spacing(as_xy(points))]), float(np.quantile(line_set.length, 0.75))

    def zoned(disc: float, progress: Progress) -> tuple[Region, Ints, Ints]:
        try:
            ground, order = planted_region(points, spacing, progress.part(0, 0.9), disc)
        except NotTestable:
            raise NotTestable(tr("the lines lie in single file or on a few spots")) from None
        belt = _belts(ground, width)(ground.points, progress.part(0.9, 1))
        return ground, first[order], np.where(ground.inner, belt, -1)

    ground, lines, belt = zoned(0, progress)
    free = np.sort(lines[belt == _BELTS]) if width else np.arange(len(line_set))
    if len(points) <= _FEW and ground.pieces != 2:
        ground, lines, belt = zoned(np.std(points) * min(_DISC, _DISC_SPACINGS / np.sqrt(len(points))), SILENT)
    belt_of = _belts(ground, width)
    moved = {at: own for at, own in enumerate(members(belt, _BELTS + 1)) if len(own) >= _FEWEST_IN_BELT}
    inner = sum(map(len, moved.values()))
    if inner < MIN_LINES:
        raise NotTestable(tr("nearly every line lies on the edge of the stand"))
    fixed = np.bincount(ground.triangles.ravel(), minlength=len(points)) > 0
    for own in moved.values():
        fixed[own] = False
    kept = np.concatenate([*moved.values(), np.flatnonzero(fixed)])

    def scatter(rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        found: dict[int, list[Array]] = {at: [] for at in moved}
        lacking = {at: count * len(own) for at, own in moved.items()}
        while left := sum(lacking.values()):
            progress(1 - left / (count * inner))
            spots = ground.scatter(min(count * inner // 3 + 100, _CHUNK), rng)
            belts = belt_of(spots, SILENT)
            for at in moved:
                found[at].append(spots[belts == at][: lacking[at]])
                lacking[at] -= len(found[at][-1])
        patterns = np.hstack([np.concatenate(own).reshape(count, -1) for own in found.values()])
        return as_xy(patterns.ravel()).reshape(count, inner, 2)

    return Placing(lines[kept], as_xy(ground.points[kept]), inner, scatter, free, ground.pieces)


def _belts(ground: Region, width: float) -> Callable[[Array, Progress], Ints]:
    """A function that numbers the belts within ``width`` of the rim from 0, and gives the interior ``_BELTS``."""
    tail, head = ground.points[ground.edges].T
    rim = cKDTree(as_xy((tail + (head - tail) * np.arange(4)[:, None] / 4).ravel()))

    def belt_of(spots: Array, progress: Progress) -> Ints:
        belt = np.full(len(spots), _BELTS)
        for start, _ in progress.over(range(0, len(spots) if width else 0, _CHUNK)):
            part = slice(start, start + _CHUNK)
            belt[part] = _BELTS * np.minimum(rim.query(as_xy(spots[part]), distance_upper_bound=width)[0] / width, 1)
        return belt

    return belt_of
