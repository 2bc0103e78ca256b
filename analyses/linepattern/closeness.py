"""Two ways for lines to lie together: crowded, and parallel to their neighbours. Each for a block, and for a line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array, Floats, Ints, as_xy
from ...core.errors import NotTestable
from ...core.inference.shuffle_test import Trial
from ...core.inference.shuffles import predicted, shuffles
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .line_set import LineSet
from .placing import WINDOW, Placing

# A line is crowded if its neighbours are nearer than this share of their usual distance in random patterns.
# It falls as the block grows, lest the many lines that are a little close outweigh one dense gap.
_SIZES, _CLOSE = np.log([300, 10_000]), (0.7, 0.45)
_SHARPNESS = 10  # of that threshold
_GAUGE = 3000  # random lines by which the usual distance is found
_FEWEST_PATTERNS = 12
_BATCH = 50_000
# Scores of lines in random patterns, among which each line's own is ranked; and the most patterns for that.
_POOL, _POOL_PATTERNS = 100_000, 200
_TOUCHING = 1e-3  # metres
# A scored trial is judged by the size of its score. Lifting all scores above 0 makes the test one-sided.
_LIFT = 100.0


@dataclass(eq=False)
class Measure:
    """A figure of a block that is high where its lines lie together."""

    lines: Ints  # index into the sheaf: those that it can score
    observed: float
    by_chance: Floats = field(default_factory=lambda: np.empty(0))  # the random patterns made so far

    def simulate(self, rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        """The figure in ``count`` random patterns."""
        raise NotImplementedError

    def local_scores(self, rng: np.random.Generator, progress: Progress) -> tuple[Floats, Floats]:
        """A score for each of ``lines``, and a pool of such scores in random patterns."""
        raise NotImplementedError

    def trial(self, most: int, fingerprint: int, progress: Progress) -> Trial:
        """Beyond ``most`` random patterns, the rest are predicted."""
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
        """The figure is a little skewed, so a predicted p-value never goes below its rank among the patterns made."""
        beyond = int(np.sum(self.by_chance >= self.observed - 1e-7))
        return max(judged, (1 + beyond) / (1 + len(self.by_chance))) if beyond else judged

    def local_p(self, rng: np.random.Generator, progress: Progress = SILENT) -> Floats:
        """For each of ``lines``, the share of lines in random patterns that score as high."""
        scores, pool = self.local_scores(rng, progress)
        return (1 + len(pool) - np.searchsorted(np.sort(pool), scores - 1e-9)) / (1 + len(pool))


class Crowding(Measure):
    """How far the lines' mean distances to their neighbours fall short of ``close``, on a logarithmic scale.

    Lines that are not close add next to nothing, so that one gap in a large stand is not averaged away.
    """

    def __init__(self, placing: Placing, seed: int, progress: Progress = SILENT) -> None:
        self._placing = placing
        super().__init__(placing.lines, np.nan)
        rng = np.random.default_rng([seed, len(self.lines)])
        usual = np.concatenate(list(self._random(rng, -(-_GAUGE // len(self.lines)), progress.part(0, 0.6))))
        self.close = float(np.interp(np.log(len(self.lines)), _SIZES, _CLOSE) * np.exp(np.log(usual).mean()))
        self._apart = _apart(placing.points[None], placing.nearest, progress.part(0.6, 1))
        self.share, self.usual_share = float(np.mean(self._apart < self.close)), float(np.mean(usual < self.close))
        self.observed = float(self._figure(self._apart)[0])

    def simulate(self, rng: np.random.Generator, count: int, progress: Progress) -> Floats:
        return np.concatenate([self._figure(self._placing.leeway * own) for own in self._random(rng, count, progress)])

    def local_scores(self, rng: np.random.Generator, progress: Progress) -> tuple[Floats, Floats]:
        pool = [own[:, : self._placing.moved].ravel() for own in self._random(rng, self._pooled, progress)]
        return -self._apart[0], -self._placing.leeway * np.concatenate(pool)

    def _random(self, rng: np.random.Generator, count: int, progress: Progress) -> Iterator[Floats]:
        """The distances in random patterns, some patterns at a time."""
        size = max(1, _BATCH // len(self.lines))
        for done, part in progress.over(range(0, count, size)):
            patterns = self._placing.patterns(rng, min(size, count - done), part.part(0, 0.4))
            yield _apart(patterns, self._placing.nearest, part.part(0.4, 1))

    def _figure(self, apart: Floats) -> Floats:
        """The last logarithm makes it nearly normal."""
        return np.log(np.log1p((self.close / apart) ** _SHARPNESS).mean(axis=1))


class Likeness(Measure):
    """Moran's I of the bearings as unit vectors, between a line and its nearest six. Chance shuffles the bearings."""

    def __init__(self, line_set: LineSet, lines: Ints, progress: Progress = SILENT) -> None:
        unit = np.exp(1j * line_set.fold * line_set.bearing[lines])
        spread = np.std(unit)
        if spread < 1e-3:
            raise NotTestable(tr("all the lines are parallel"))
        self._values = ((unit - unit.mean()) / spread).astype(np.complex64)
        self._near = np.empty((WINDOW, len(lines)), dtype=np.int64)
        for own, _, near in _neighbours(as_xy(line_set.middle[lines]), WINDOW, progress):
            # Among lines on one spot, a line need not come first in its own list.
            self._near[:, own] = np.where(near[:, 1:] == own[:, None], near[:, :1], near[:, 1:]).T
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
        return (values.conj() * self._around(values)).real.mean(axis=1, dtype=float) / WINDOW


def _neighbours(points: Floats, count: int, progress: Progress) -> Iterator[tuple[Ints, Floats, Ints]]:
    """Some points at a time, with the distances and indices of the ``count + 1`` nearest, themselves included."""
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    for start, _ in progress.over(range(0, len(points), _BATCH)):
        own = tree.indices[start : start + _BATCH]
        distances, near = tree.query(points[own], count + 1)
        yield own, distances, near


def _apart(patterns: Floats, count: int, progress: Progress) -> Floats:
    """Each point's mean distance to its ``count`` nearest, in patterns shaped (patterns, points, axes)."""
    # Set side by side and well apart, many small patterns take one search.
    points = patterns - patterns[0, 0]
    points[..., 0] += 10 * np.abs(points).max() * np.arange(len(points))[:, None]
    found = np.empty(points[..., 0].size)
    for own, distances, _ in _neighbours(points.reshape(len(found), -1), count, progress):
        found[own] = distances[:, 1:].mean(axis=1)
    return np.maximum(found, _TOUCHING).reshape(points.shape[:2])
