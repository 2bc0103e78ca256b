"""The score of a zone: the log likelihood ratio of one level inside and another outside, against one level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, xlogy

from ...core.arrays import Array, Floats, Ints
from ...core.lattice.samples import BlockSample

# Normal scores are cut off at so many standard deviations, and counted in so many steps to each.
_REACH, _STEPS = 3, 8


@dataclass(frozen=True)
class Baseline:
    """The trees that a zone is compared with, its own among them."""

    trees: float
    total: float
    variance: float | None  # within strata; None for a status

    def score(self, trees: Array, total: Array, expected: Array) -> Floats:
        """Negative for a zone below expectation. Bernoulli for a status (Kulldorff 1997), and otherwise normal."""
        trees, total, expected = (np.asarray(own, dtype=float) for own in (trees, total, expected))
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
    """The values as small whole numbers: 0 and 1, or normal scores, in which no wild value outweighs a patch."""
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
        self._strata = np.zeros(len(sample), dtype=np.int64) if sample.strata is None else sample.strata
        self._count = int(self._strata.max()) + 1
        self._tally = self._tallied(np.arange(len(sample)))

    def _tallied(self, trees: Ints) -> Floats:
        """For each stratum: trees, and the sums of their grades, squared grades and values."""
        graded = self.grades[trees].astype(float)
        weights = np.ones(len(trees)), graded, graded**2, self.sample.values[trees]
        return np.array([np.bincount(self._strata[trees], own, self._count) for own in weights])

    def take_out(self, trees: Ints) -> None:
        """Leave a focus out of all that follows."""
        self.left[trees] = False
        self._tally -= self._tallied(trees)

    @property
    def baseline(self) -> Baseline:
        """Of the trees that are left."""
        trees, total, squares, _ = self._tally
        variance = (squares - total**2 / np.maximum(trees, 1)).sum() / max(trees.sum(), 1)
        return Baseline(trees.sum(), total.sum(), None if self.sample.presence else variance)

    def columns(self, trees: Ints | slice = slice(None)) -> Floats:
        """What ``Baseline.score`` takes, a row for each tree: 1, its grade and its expected grade; 0 if taken out."""
        expected = (self._tally[1] / np.maximum(self._tally[0], 1))[self._strata[trees]]
        return np.column_stack([np.ones(len(expected)), self.grades[trees], expected]) * self.left[trees, None]

    def score(self, trees: Ints) -> float:
        """Of some trees as one zone."""
        return float(self.baseline.score(*self.columns(trees).sum(axis=0)))

    def expected(self, trees: Ints) -> float:
        """The expected sum of some trees' own values."""
        return float((self._tally[3] / np.maximum(self._tally[0], 1))[self._strata[trees]].sum())
