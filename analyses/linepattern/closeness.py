"""Whether lines lie together: crowded, or parallel to their neighbours.

Each of the two measures is tested for a block and for each line. Crowding is compared with random patterns from a null
model of where the lines could have lain.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array, Floats, Ints, as_xy, batch_sizes, members
from ...core.errors import NotTestable
from ...core.geometry.region import Region, planted_region
from ...core.graph.natural_neighbours import typical_spacing
from ...core.inference.shuffle_test import Trial
from ...core.inference.shuffles import predicted, shuffles
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .line_set import LineSet

# A line is crowded if its neighbours are nearer than this share of their usual distance in random patterns.
# It falls as the block grows, so that many lines that are a little close do not outweigh one dense gap.
_SIZES, _CLOSE = np.log([300, 10_000]), (0.7, 0.45)
_SHARPNESS = 10  # of that threshold
_REFERENCE_LINES = 3000  # random lines by which the usual distance is found
_FEWEST_PATTERNS = 12
_BATCH = 50_000
# Scores of lines in random patterns, among which each line's score is ranked; and the most patterns for that.
_POOL, _POOL_PATTERNS = 100_000, 200
_TOUCHING = 1e-3  # metres
# A scored trial is judged by the size of its score. Lifting all scores above 0 makes the test one-sided.
_LIFT = 100.0
MIN_FOR_CLOSENESS = 10
NEIGHBOURS = 6
_BELTS, _FEWEST_IN_BELT = 3, 5
# Roads, unplanted strips and clipped lines leave part of an outline unused. This allows for over a quarter of it.
_LEEWAY = 0.85
# The usual disc would hug a few clumps, and hide them. So unless it finds two parcels, the outline of a small block is
# drawn by a wider one: this share of the spread of the middles, and at most about six mean spacings.
_FEW, _DISC, _DISC_SPACINGS = 5000, 0.6, 15
_CHUNK = 100_000


@dataclass(eq=False)
class ClosenessMeasure:
    """A figure of a block that is high where its lines lie together."""

    lines: Ints  # index into the line set: those that it can score
    observed: float
    by_chance: Floats = field(default_factory=lambda: np.empty(0))  # the random patterns made so far

    def simulate(self, rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        """Return the figure in ``count`` random patterns."""
        raise NotImplementedError

    def local_scores(self, rng: np.random.Generator, progress: Progress) -> tuple[Floats, Floats]:
        """Return a score for each of ``lines``, and a pool of such scores in random patterns."""
        raise NotImplementedError

    def trial(self, most: int, fingerprint: int, progress: Progress) -> Trial:
        """Return the trial for the shuffle engine. It makes at most ``most`` random patterns, and predicts the rest."""
        most = max(most, _FEWEST_PATTERNS)

        def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
            if (lacking := min(count, most) - len(self.by_chance)) > 0:
                self.by_chance = np.append(self.by_chance, self.simulate(rng, lacking, progress))
            made = self.by_chance[:, None]
            yield np.maximum(_LIFT + (made[:count] if count <= len(made) else predicted(made, rng, count)), 0)

        return Trial(np.array([_LIFT + self.observed]), draw, len(self.lines), fingerprint, scored=True)

    @property
    def _pooled(self) -> int:
        return min(-(-_POOL // len(self.lines)), _POOL_PATTERNS)

    def p_value(self, judged: float) -> float:
        """Raise a predicted p-value to the figure's rank among the patterns made, as the figure is a little skewed."""
        beyond = int(np.sum(self.by_chance >= self.observed - 1e-7))
        return max(judged, (1 + beyond) / (1 + len(self.by_chance))) if beyond else judged

    def local_p(self, rng: np.random.Generator, progress: Progress = SILENT) -> Floats:
        """Return for each of ``lines`` the share of lines in random patterns that score as high."""
        scores, pool = self.local_scores(rng, progress)
        return (1 + len(pool) - np.searchsorted(np.sort(pool), scores - 1e-9)) / (1 + len(pool))


class Crowding(ClosenessMeasure):
    """How far the lines' mean distances to their neighbours fall short of ``close``, on a logarithmic scale.

    Lines that are not close add next to nothing, so that one gap in a large stand is not averaged away.
    """

    def __init__(self, model: LineNullModel, seed: int, progress: Progress = SILENT) -> None:
        self._model = model
        super().__init__(model.lines, np.nan)
        rng = np.random.default_rng([seed, len(self.lines)])
        usual = np.concatenate(list(self._random(rng, -(-_REFERENCE_LINES // len(self.lines)), progress.part(0, 0.6))))
        self.close = float(np.interp(np.log(len(self.lines)), _SIZES, _CLOSE) * np.exp(np.log(usual).mean()))
        self._apart = _apart(model.points[None], model.nearest, progress.part(0.6, 1))
        self.share, self.usual_share = float(np.mean(self._apart < self.close)), float(np.mean(usual < self.close))
        self.observed = float(self._figure(self._apart)[0])

    def simulate(self, rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        return np.concatenate(
            [self._figure(self._model.leeway * apart) for apart in self._random(rng, count, progress)]
        )

    def local_scores(self, rng: np.random.Generator, progress: Progress) -> tuple[Floats, Floats]:
        pool = [apart[:, : self._model.moved].ravel() for apart in self._random(rng, self._pooled, progress)]
        return -self._apart[0], -self._model.leeway * np.concatenate(pool)

    def _random(self, rng: np.random.Generator, count: int, progress: Progress) -> Iterator[Floats]:
        """Yield the distances in random patterns, some patterns at a time."""
        for size, part in progress.over(batch_sizes(count, max(1, _BATCH // len(self.lines)))):
            patterns = self._model.patterns(rng, size, part.part(0, 0.4))
            yield _apart(patterns, self._model.nearest, part.part(0.4, 1))

    def _figure(self, apart: Floats) -> Floats:
        # The outer logarithm makes the figure nearly normal.
        return np.log(np.log1p((self.close / apart) ** _SHARPNESS).mean(axis=1))


class BearingCorrelation(ClosenessMeasure):
    """Moran's I of the bearings as unit vectors, between a line and its nearest six. Chance shuffles the bearings."""

    def __init__(self, line_set: LineSet, lines: Ints, progress: Progress = SILENT) -> None:
        unit = np.exp(1j * line_set.fold * line_set.bearing[lines])
        spread = np.std(unit)
        if spread < 1e-3:
            raise NotTestable(tr("all the lines are parallel"))
        self._values = ((unit - unit.mean()) / spread).astype(np.complex64)
        self._near = np.empty((NEIGHBOURS, len(lines)), dtype=np.int64)
        for batch, _, near in _neighbours(as_xy(line_set.middle[lines]), NEIGHBOURS, progress):
            # Among lines on one spot, a line need not come first in its own list.
            self._near[:, batch] = np.where(near[:, 1:] == batch[:, None], near[:, :1], near[:, 1:]).T
        super().__init__(lines, float(self._figure(self._values[None])[0]))

    def simulate(self, rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        found: list[float] = []
        for batch in shuffles(self._values, rng, count):
            found += self._figure(batch).tolist()
            progress(len(found) / count)
        return np.array(found)

    def local_scores(self, rng: np.random.Generator, progress: Progress) -> tuple[Floats, Floats]:
        pool = []
        for batch in shuffles(self._values, rng, self._pooled):
            pool.append(self._scores(batch).ravel())
            progress(0.5)
        return self._scores(self._values[None])[0], np.concatenate(pool)

    def _around(self, values: Array) -> Array:
        return sum((values[:, near] for near in self._near[1:]), values[:, self._near[0]])

    def _scores(self, values: Array) -> Floats:
        return np.abs(values + self._around(values))

    def _figure(self, values: Array) -> Floats:
        return (values.conj() * self._around(values)).real.mean(axis=1, dtype=float) / NEIGHBOURS


def _neighbours(points: Floats, count: int, progress: Progress) -> Iterator[tuple[Ints, Floats, Ints]]:
    """Yield batches of points, with the distances and indices of their ``count + 1`` nearest, themselves included."""
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    for part in progress.batches(len(points), _BATCH):
        batch = tree.indices[part]
        distances, near = tree.query(points[batch], count + 1)
        yield batch, distances, near


def _apart(patterns: Floats, count: int, progress: Progress) -> Floats:
    """Return each point's mean distance to its ``count`` nearest, in patterns shaped (patterns, points, axes)."""
    # Set side by side and well apart, many small patterns take one search.
    points = patterns - patterns[0, 0]
    points[..., 0] += 10 * np.abs(points).max() * np.arange(len(points))[:, None]
    found = np.empty(points[..., 0].size)
    for batch, distances, _ in _neighbours(points.reshape(len(found), -1), count, progress):
        found[batch] = distances[:, 1:].mean(axis=1)
    return np.maximum(found, _TOUCHING).reshape(points.shape[:2])


@dataclass(frozen=True, eq=False)
class LineNullModel:
    """Where lines could lie by chance. Each is a point in a space where near means together, the movable first."""

    lines: Ints  # index into the line set
    points: Floats  # (lines, axes)
    moved: int
    scatter: Callable[[np.random.Generator, int, Progress], Floats]  # so many patterns (patterns, moved, axes)
    free: Ints  # index into the line set: the lines whose place says nothing of their bearing
    pieces: int = 1  # separate parcels of ground
    nearest: int = NEIGHBOURS  # neighbours by which crowding is judged
    leeway: float = _LEEWAY  # distances in random patterns are multiplied by this before they are compared

    def patterns(self, rng: np.random.Generator, count: int, progress: Progress = SILENT) -> Floats:
        """Return random patterns, each shaped like ``points``."""
        fixed = np.tile(self.points[self.moved :], (count, 1, 1))
        return np.concatenate([self.scatter(rng, count, progress), fixed], axis=1)


def null_model(line_set: LineSet, progress: Progress = SILENT) -> LineNullModel:
    """Return the null model that suits the lines. In each of them, a line keeps its bearing."""
    if len(line_set) < MIN_FOR_CLOSENESS:
        raise NotTestable(tr("too few lines ({count})", count=len(line_set)))
    if len(line_set.standing):
        return _among_trees(line_set)
    return _across(line_set) if line_set.crosses else _in_outline(line_set, progress)


def _among_trees(line_set: LineSet) -> LineNullModel:
    """Return the model in which any of the trees could have fallen."""
    trees = as_xy(np.concatenate([line_set.middle, np.sort(line_set.standing)]))
    fallen = np.arange(len(trees)) < len(line_set)

    def scatter(rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        picks = []
        for batch in shuffles(fallen, rng, count):
            picks.append(batch.nonzero()[1].reshape(len(batch), -1))
            progress(0.5)
        return trees[np.concatenate(picks)]

    return LineNullModel(
        np.arange(len(line_set)), trees[: len(line_set)], len(line_set), scatter, np.arange(len(line_set)), leeway=1
    )


def _across(line_set: LineSet) -> LineNullModel:
    """Return the model in which a line could cross the stand at any offset p (Bartlett 1975, §1.3).

    A line's point is the foot of its perpendicular from the centre, and its doubled bearing. The scale makes a small
    turn count as much as it moves the line's ends.
    """
    normal, centre = 1j * line_set.heading, line_set.middle.mean()
    offset, low, high = (
        ((place - centre) * normal.conj()).real
        for place in (line_set.middle, line_set.farthest(-normal), line_set.farthest(normal))
    )
    turn = normal**2 * np.median(line_set.length) / 4

    def as_points(offsets: Floats) -> Floats:
        foot = offsets * normal
        return np.stack(np.broadcast_arrays(foot.real, foot.imag, turn.real, turn.imag), axis=-1)

    def scatter(rng: np.random.Generator, count: int, _: Progress) -> Floats:
        return as_points(low + (high - low) * rng.random((count, len(line_set))))

    return LineNullModel(np.arange(len(line_set)), as_points(offset), len(line_set), scatter, np.arange(0), nearest=2)


def _in_outline(line_set: LineSet, progress: Progress) -> LineNullModel:
    """Return the model in which a short line could lie anywhere in the outline of the middles, at about its depth.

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
    moved = {at: inside for at, inside in enumerate(members(belt, _BELTS + 1)) if len(inside) >= _FEWEST_IN_BELT}
    inner = sum(map(len, moved.values()))
    if inner < MIN_FOR_CLOSENESS:
        raise NotTestable(tr("nearly every line lies on the edge of the stand"))
    fixed = np.bincount(ground.triangles.ravel(), minlength=len(points)) > 0
    for inside in moved.values():
        fixed[inside] = False
    kept = np.concatenate([*moved.values(), np.flatnonzero(fixed)])

    def scatter(rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        found: dict[int, list[Array]] = {at: [] for at in moved}
        lacking = {at: count * len(inside) for at, inside in moved.items()}
        while left := sum(lacking.values()):
            progress(1 - left / (count * inner))
            spots = ground.scatter(min(count * inner // 3 + 100, _CHUNK), rng)
            belts = belt_of(spots, SILENT)
            for at in moved:
                found[at].append(spots[belts == at][: lacking[at]])
                lacking[at] -= len(found[at][-1])
        patterns = np.hstack([np.concatenate(parts).reshape(count, -1) for parts in found.values()])
        return as_xy(patterns.ravel()).reshape(count, inner, 2)

    return LineNullModel(lines[kept], as_xy(ground.points[kept]), inner, scatter, free, ground.pieces)


def _belts(ground: Region, width: float) -> Callable[[Array, Progress], Ints]:
    """Return a function that numbers the belts within ``width`` of the rim from 0. The interior is ``_BELTS``."""
    tail, head = ground.points[ground.edges].T
    rim = cKDTree(as_xy((tail + (head - tail) * np.arange(4)[:, None] / 4).ravel()))

    def belt_of(spots: Array, progress: Progress) -> Ints:
        belt = np.full(len(spots), _BELTS)
        for part in progress.batches(len(spots) if width else 0, _CHUNK):
            belt[part] = _BELTS * np.minimum(rim.query(as_xy(spots[part]), distance_upper_bound=width)[0] / width, 1)
        return belt

    return belt_of
