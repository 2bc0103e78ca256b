"""Scores that put all the distance classes of a block on one scale, for the shuffle test."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import Array, Floats, Ints
from ...core.inference.moments import join_moments
from ...core.progress import SILENT, Progress
from .pair_counts import Classes
from .stratified import Null, stratified_null

# The classes within each of these many steps are also scored together, to find weak but wide clustering.
DISCS = (1.0, 1.5, 3.0, 6.0)
# Leaves about three quarters of the allowed false alarms to the single classes.
_DISC_WEIGHT = 1.1
# The score near which a class becomes significant.
_LIMIT = 3.0
_CHUNK = 4_000_000


class Scorer:
    """Signed scores, positive for an excess: one for each class, and last the strongest of any class or disc."""

    def __init__(self, classes: Classes, progress: Progress = SILENT) -> None:
        sample = classes.lags.sample
        trees, affected = len(sample), int(sample.values.sum())
        self._classes = classes
        self._discs = (classes.steps[:, None] <= np.array(DISCS)).astype(float)
        self._null = (_plain_null if sample.strata is None else stratified_null)(classes, self._discs, progress)
        self.expected, self.sd = self._null.expected, self._null.sd
        # A stratum with no affected tree, or no other, leaves some classes with a fixed count.
        self._centre = np.clip(self.expected, 1e-9, classes.pairs * (1 - 1e-9))
        binomial = np.sqrt(self._centre * (1 - self._centre / classes.pairs))
        self._stretch = binomial / np.where(self.sd > 0, self.sd, np.inf)
        # A class's share of the false alarms falls as the square of its length, so each doubling of
        # distance gets the same share, and the many far classes do not drown the few near ones.
        self._weight = _LIMIT / np.sqrt(_LIMIT**2 + 4 * np.log(classes.steps))
        # A disc's sum is skewed by a rare status, and by the triangles that its pairs form. A rough figure
        # serves, since it shares out the false alarms and the shuffles fix their total.
        root = np.sqrt(np.maximum(classes.pairs @ self._discs, 1))
        self._skew = (trees - 2 * affected) ** 2 / (affected * (trees - affected) * root) + 2.4 * root / trees

    def __call__(self, affected: Array) -> Floats:
        """Score presences shaped (arrangements, sites)."""
        counts = self._classes.count(affected)
        if counts.max() < len(counts):
            table = self._deviance(np.arange(counts.max() + 1)[:, None])
            scores = table.take(counts * len(self._classes) + np.arange(len(self._classes)))
        else:
            scores = self._deviance(counts)
        discs = self.disc_scores(affected, counts)
        # Wilson and Hilferty's (1931) cube root makes the long upper tail about normal.
        discs = np.where(discs > 0, 6 / self._skew * (np.cbrt(1 + self._skew * discs / 2) - 1), discs)
        rivals = np.column_stack([scores.max(axis=1), scores.min(axis=1), _DISC_WEIGHT * discs])
        strongest = np.take_along_axis(rivals, np.abs(rivals).argmax(axis=1)[:, None], axis=1)
        # With few affected trees the strongest score often ties, which would make the test too cautious.
        return np.hstack([scores, strongest * (1 + 1e-4 * np.abs(rivals).sum(axis=1, keepdims=True))])

    def disc_scores(self, affected: Array, counts: Ints) -> Floats:
        """The sum over each disc's pairs of the product of their deviations from the incidence, standardised."""
        return (counts @ self._discs - affected @ self._null.exposure - self._null.disc_mean) / self._null.disc_sd

    def _deviance(self, counts: Ints) -> Floats:
        """The signed root of the binomial deviance, once a count's deviation is scaled to the binomial's sd."""
        pairs, expected = self._classes.pairs, self._centre
        deviation = (counts - expected) * self._stretch
        count = np.clip(expected + deviation, 1e-12, pairs * (1 - 1e-12))
        half = count * np.log(count / expected) + (pairs - count) * np.log((pairs - count) / (pairs - expected))
        # A deviation stretched past the end of the binomial's range still has to rank above a smaller one.
        beyond = 1e-3 * (expected + deviation - count)
        return (np.sign(deviation) * np.sqrt(2 * np.maximum(half, 0)) + beyond) * self._weight


def _plain_null(classes: Classes, discs: Floats, progress: Progress) -> Null:
    sample = classes.lags.sample
    affected, incidence = int(sample.values.sum()), sample.values.mean()
    paths, degrees = _degrees(classes, discs, progress)
    mean, sd = _product_moments(degrees, affected)
    moments = join_moments(classes.pairs, paths, len(sample), affected)
    return Null(*moments, incidence * degrees, mean - incidence**2 * (classes.pairs @ discs), sd)


def _degrees(classes: Classes, discs: Floats, progress: Progress) -> tuple[Floats, Floats]:
    """Each class's sum over trees of d(d - 1), for a tree in d of its pairs; and each tree's d in each disc."""
    lags = classes.lags
    cells, shifts = lags.shape[0] * lags.shape[1], lags.row * lags.shape[1] + lags.col
    occupied = np.zeros(cells, dtype=np.int8)
    occupied[lags.flat] = 1
    shifted = sliding_window_view(np.tile(occupied, 2), cells)
    paths, degrees = np.empty(len(classes)), np.zeros((len(lags.flat), discs.shape[1]))
    size = max(1, _CHUNK // cells)
    for start, _ in progress.over(range(0, len(classes), size)):
        part = slice(start, start + size)
        first, last = shifts[classes.members[:, part]]
        degree = shifted[first] + shifted[cells - first]
        if classes.folded:
            degree += (shifted[last] + shifted[cells - last]) * (first != last)[:, None]
        paths[part] = (degree * (degree - 1) * occupied).sum(axis=1, dtype=np.int32)
        near = discs[part].any(axis=1)
        if near.any():
            degrees += degree[near][:, lags.flat].T @ discs[part][near]
    return paths, degrees


def _product_moments(degrees: Floats, affected: int) -> tuple[Floats, Floats]:
    """Mean and sd, under shuffling, of the numerator of Moran's I for each column of ``degrees``.

    The sd is infinite where the numerator cannot vary, which makes its score 0.
    """
    n = float(len(degrees))
    variance = affected / n * (1 - affected / n)
    kurtosis = 1 / variance - 3
    s0 = degrees.sum(axis=0)
    s1, s2 = 2 * s0, 4 * (degrees**2).sum(axis=0)
    square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * (
        (n * n - n) * s1 - 2 * n * s2 + 6 * s0**2
    )
    spread = square / ((n - 1) * (n - 2) * (n - 3)) - (s0 / (n - 1)) ** 2
    sd = np.sqrt(np.where(spread > 1e-9 * s0, spread, np.inf))
    return -variance / 2 * s0 / (n - 1), variance / 2 * sd
