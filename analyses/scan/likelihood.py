"""The score of a zone, and the best score in the field and in each of many shuffles.

The score is the log likelihood ratio of one level inside the zone and another outside, against one level for all. Zones
are summed in whole numbers, for hundreds of shuffles at once. Only the few sums that pass a limit, worked out
beforehand for each zone, are then scored.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, xlogy

from ...core.arrays import Array, Floats, Ints, batch_sizes
from ...core.inference.shuffles import packed_shuffles, shuffles
from ...core.lattice.samples import BlockSample
from ...core.progress import Progress
from .zones import ZoneFamily

# Normal scores are cut off at this many standard deviations, and rounded to this many steps in each.
_REACH, _STEPS = 3, 8
# Scores count from this far below the logarithm of the number of zones. Nearly every shuffle has a better one.
_DEPTH = 5.0
# One pass holds this many trees times shuffles, within these limits on the number of shuffles.
_HELD, _FEWEST, _MOST = 34_000_000, 64, 1024


@dataclass(frozen=True)
class Baseline:
    """The trees that a zone is compared with, including those inside it."""

    trees: float
    total: float
    variance: float | None  # within strata; None for a status

    def score(self, trees: Array, total: Array, expected: Array) -> Floats:
        """Return the log likelihood ratio of zones, with a minus sign for those below expectation.

        The model is Bernoulli for a status (Kulldorff 1997), and normal for a measurement.
        """
        trees, total, expected = (np.asarray(sums, dtype=float) for sums in (trees, total, expected))
        excess = total - expected
        if self.variance is not None:
            spread = 2 * self.variance * trees * (1 - trees / self.trees)
            return excess * np.abs(excess) / np.where(spread > 1e-9, spread, np.inf)
        outside = self.total - expected
        cells = (expected, 1), (trees - expected, -1), (outside, -1), (self.trees - trees - outside, 1)
        ratio = np.zeros(excess.shape)
        for usual, sign in cells:
            seen = np.maximum(usual + sign * excess, 0)
            ratio += xlogy(seen, seen / np.maximum(usual, 1e-12))
        return np.maximum(ratio, 0) * np.sign(excess)


def grades(sample: BlockSample) -> Array:
    """Return the values as small whole numbers: 0 and 1, or normal scores, in which no outlier outweighs a patch."""
    if sample.presence:
        return sample.values.astype(np.uint8)
    residual = sample.values
    if sample.strata is not None:
        residual = sample.values - sample.expected
        spread = np.sqrt(np.bincount(sample.strata, residual**2) / np.bincount(sample.strata))[sample.strata]
        residual = (residual / np.where(spread > 1e-12 * np.abs(sample.expected), spread, np.inf)).round(9)
    _, level, counts = np.unique(residual, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / len(sample))
    return np.rint((np.clip(scores, -_REACH, _REACH) + _REACH) * _STEPS).astype(np.uint8)[level]


class Remainder:
    """The trees of a block that are in no focus so far, and what is expected of them."""

    def __init__(self, sample: BlockSample) -> None:
        self.sample, self.grades = sample, grades(sample)
        self.left = np.ones(len(sample), dtype=bool)
        self._strata = sample.stratum
        self._count = int(self._strata.max()) + 1
        self._tally = self._tallied(np.arange(len(sample)))

    def _tallied(self, trees: Ints) -> Floats:
        """Return, for each stratum, the number of trees and the sums of their grades, squared grades and values."""
        graded = self.grades[trees].astype(float)
        weights = np.ones(len(trees)), graded, graded**2, self.sample.values[trees]
        return np.array([np.bincount(self._strata[trees], weight, self._count) for weight in weights])

    def take_out(self, trees: Ints) -> None:
        """Leave a focus out of all that follows."""
        self.left[trees] = False
        self._tally -= self._tallied(trees)

    @property
    def baseline(self) -> Baseline:
        """The baseline of the trees that are left."""
        trees, total, squares, _ = self._tally
        variance = (squares - total**2 / np.maximum(trees, 1)).sum() / max(trees.sum(), 1)
        return Baseline(trees.sum(), total.sum(), None if self.sample.presence else variance)

    def columns(self, trees: Ints | slice = slice(None)) -> Floats:
        """Return a row for each tree: 1, its grade and its expected grade, or zeros if it was taken out.

        ``Baseline.score`` takes the sums of these columns over a zone.
        """
        expected = (self._tally[1] / np.maximum(self._tally[0], 1))[self._strata[trees]]
        return np.column_stack([np.ones(len(expected)), self.grades[trees], expected]) * self.left[trees, None]

    def score(self, trees: Ints) -> float:
        """Return the score of some trees as one zone."""
        return float(self.baseline.score(*self.columns(trees).sum(axis=0)))

    def expected(self, trees: Ints) -> float:
        """Return the expected sum of some trees' values, in the units of the field and not in grades."""
        return float((self._tally[3] / np.maximum(self._tally[0], 1))[self._strata[trees]].sum())


@dataclass(frozen=True, eq=False)
class _ZoneLimits:
    """One family's zones (sizes, centres), and for each side the sums beyond which they are worth scoring."""

    family: ZoneFamily
    trees: Floats
    expected: Floats
    limits: dict[int, Array]
    dtype: np.dtype


class BestZone:
    """The scan statistic of one block, on the ``sides`` 1 (high), -1 (low) or both."""

    def __init__(
        self, block: Remainder, families: Sequence[ZoneFamily], sides: Sequence[int], most: int, progress: Progress
    ) -> None:
        self._block, self._baseline, self._most, self._progress = block, block.baseline, most, progress.part(1, 1)
        self._top = int(block.grades.max())
        self._floor = max(np.log(sum(len(family.ends) * family.table.shape[1] for family in families)) - _DEPTH, 0.1)
        columns = block.columns()[:, [0, 2]]
        self._zones = [self._zone_limits(family, columns, sides) for family, _ in progress.over(families)]

    def observed(self) -> Floats:
        """Return the statistic in the field: one score, which is negative if its zone is low."""
        return self._statistic((self._block.grades * self._block.left)[:, None])

    def shuffled(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        """Yield the statistic for ``count`` shuffles of the trees that are left, in batches."""
        left = self._block.left
        for batch, used in self._shuffles(rng, count):
            whole = batch
            if len(batch) < len(left):
                whole = np.zeros((len(left), batch.shape[1]), dtype=np.uint8)
                whole[left] = batch
            yield self._statistic(whole)[:used]

    def _shuffles(self, rng: np.random.Generator, count: int) -> Iterator[tuple[Array, int]]:
        """Yield batches of grades (trees, shuffles), each with the number of its shuffles to use."""
        sample, left = self._block.sample, self._block.left
        grades = self._block.grades[left]
        strata = None if sample.strata is None else np.unique(sample.strata[left], return_inverse=True)[1]
        width = int(np.clip(_HELD // len(sample) // 64 * 64, _FEWEST, _MOST))
        if sample.presence:
            for bits, used in packed_shuffles(grades == 1, rng, count, strata):
                for start in range(0, used, width):
                    octets = bits.view(np.uint8)[:, start // 8 : (start + width) // 8]
                    yield np.unpackbits(octets, axis=1, bitorder="little"), used - start
            return
        for size in batch_sizes(count, width):
            batches = []
            for batch in shuffles(grades.astype(np.int64), rng, size, strata):
                self._progress(1)
                batches.append(batch.astype(np.uint8))
            yield np.concatenate(batches).T, width

    def _statistic(self, arrangements: Array) -> Floats:
        """Return the best score in each arrangement of grades, which are shaped (trees, arrangements)."""
        count = arrangements.shape[1]
        padded = np.zeros((len(arrangements), -(-count // 8) * 8), dtype=np.uint8)
        padded[:, :count] = arrangements
        best = {1: np.zeros(padded.shape[1]), -1: np.zeros(padded.shape[1])}
        cells = None
        for zones in self._zones:
            if zones.family.cells is not cells:
                cells = zones.family.cells
                in_cells = cells.sums(padded.astype(self._dtype_for(cells.largest * self._top), copy=False))
            self._update_best(best, zones, in_cells.astype(zones.dtype, copy=False), count)
        return np.where(best[1] >= best[-1], best[1], -best[-1])[:count]

    def _update_best(self, best: dict[int, Floats], zones: _ZoneLimits, in_cells: Array, count: int) -> None:
        """Raise each side's best scores to those of one family, where these are higher."""
        passed: dict[int, list[tuple[Ints, Array]]] = {side: [] for side in zones.limits}
        width, centres_in_all = in_cells.shape[1], zones.trees.shape[1]
        for size, centres, total in zones.family.sums(in_cells):
            if not size:
                self._progress(1)
            for side, limit in zones.limits.items():
                at = np.flatnonzero((np.greater if side > 0 else np.less)(total, limit[size, centres, None]))
                at = at[at % width < count] if count < width else at
                passed[side].append((at + (size * centres_in_all + centres.start) * width, total.ravel()[at]))
        for side, found in passed.items():
            at, total = map(np.concatenate, zip(*found))
            zone, arrangement = np.divmod(at, width)
            score = self._baseline.score(zones.trees.ravel()[zone], total, zones.expected.ravel()[zone])
            np.maximum.at(best[side], arrangement, side * score - zones.family.penalty)

    def _dtype_for(self, largest: float) -> np.dtype:
        """Return the smallest integer type that holds sums up to ``largest``."""
        return np.min_scalar_type(int(min(largest, self._baseline.total)) + 1)

    def _zone_limits(self, family: ZoneFamily, columns: Floats, sides: Sequence[int]) -> _ZoneLimits:
        trees, expected = family.totals(columns, self._progress)
        dtype = self._dtype_for(float(trees.max()) * self._top)
        limits = {side: np.empty(trees.shape, dtype) for side in sides}
        for centres in self._progress.batches(trees.shape[1], max(1, 500_000 // len(trees))):
            part = np.s_[:, centres]
            # Most zones are alike in both, so the pair is read as one number and solved once.
            kinds, kind = np.unique(np.stack([trees[part], expected[part]], -1).view(np.int64), return_inverse=True)
            size, usual = kinds.view(np.float32).reshape(-1, 2).T.astype(float)
            for side in sides:
                limit = self._limit(size, usual, side, self._floor + family.penalty)
                limit = np.where(size > self._most, side * np.inf, limit).clip(0, np.iinfo(dtype).max)
                limits[side][part] = limit[kind].reshape(len(trees), -1)
        return _ZoneLimits(family, trees, expected, limits, dtype)

    def _limit(self, trees: Floats, expected: Floats, side: int, floor: float) -> Floats:
        """Find by bisection the furthest whole sum on one side that scores under ``floor``."""
        near = side * np.floor(side * expected)
        far = np.minimum(trees * self._top, self._baseline.total) + 1 if side > 0 else 0 * trees - 1
        while (open_ := np.abs(far - near) > 1).any():
            middle = (near + far) // 2
            under = side * self._baseline.score(trees, middle, expected) < floor
            near, far = np.where(open_ & under, middle, near), np.where(open_ & ~under, middle, far)
        return near
