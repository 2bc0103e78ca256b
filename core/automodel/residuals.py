"""Which trees differ from what their neighbours predict by more than chance allows."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtr

from ..arrays import Floats
from ..progress import SILENT, Progress
from ..significance import two_sided
from .fitting import Fit

# A tail's shape is judged from this share of the trees, and from at least this many.
TAIL_SHARE, TAIL_TREES = 0.04, 25
# The residuals' spread on each side is at least what this quantile implies.
SHOULDER = 0.975


def residual_p_values(fit: Fit, progress: Progress = SILENT) -> Floats:
    """A two-sided p-value for each tree.

    A status has its fitted chance. A measurement must stand out twice, and gets the larger p-value:
    on its own scale, where skewness alone would raise alarms, and among normal scores, which remove
    skewness but stretch the ends of a smooth gradient.
    """
    scheme, sample = fit.scheme, fit.scheme.sample
    if sample.presence:
        return np.minimum(2 * np.where(sample.values == 1, fit.fitted, 1 - fit.fitted), 1)
    residuals = sample.values - (fit.fitted - sample.centre) / sample.scale
    plain = _tails(fit, fit.weights, sample.values, residuals, residuals, residuals, 0.0)

    progress(0.3)
    scores, least, most = normal_scores(sample.values)
    progress(0.6)
    left = sample.detrended(scores)
    sums = scheme.sums(left)
    weights = np.linalg.pinv(sums @ sums.T) @ (sums @ left)
    predicted = scores - left + weights @ sums
    tied = max(1 - scores.var(), 0.0)
    ranked = _tails(fit, weights, scores, scores - predicted, least - predicted, most - predicted, tied)
    return two_sided(*np.maximum(plain, ranked))


def normal_scores(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each value's mean normal score, and the least and most that it could be with ties broken.

    Ranks cannot say how far out the last value lies, so the bounds of one that lies beyond even a
    Pareto tail are moved out to where that tail puts it.
    """
    count = len(values)
    _, level, ties = np.unique(values, return_inverse=True, return_counts=True)
    through = np.cumsum(ties)
    density = np.exp(-(ndtri(np.append(0, through) / count) ** 2) / 2) / np.sqrt(2 * np.pi)
    scores = (-np.diff(density) * count / ties)[level]
    least, most = ndtri((through - ties + 0.5) / count)[level], ndtri((through - 0.5) / count)[level]
    least = np.maximum(least, -ndtri(_pareto_tail(values)))
    most = np.minimum(most, ndtri(_pareto_tail(-values)))
    return scores, least, most


def _pareto_tail(values: Floats) -> Floats:
    """The chance of a value as high, if the distance above the median has a Pareto tail; 1 short of that tail."""
    chance, count = np.ones(len(values)), max(TAIL_TREES, round(TAIL_SHARE * len(values)))
    if 4 * count > len(values):
        return chance
    above = values - np.median(values)
    start = np.partition(above, -count - 1)[-count - 1]
    tail = np.flatnonzero(above > start)
    if start <= 0 or 2 * len(tail) < count:
        return chance
    excess = np.log(above[tail] / start)
    # Hill's (1975) estimate, with the top quarter pulled in so that a few outliers do not hide each other.
    kept = 3 * len(tail) // 4
    total = np.minimum(excess, np.sort(excess)[kept - 1]).sum()
    # The predictive tail, which allows for the error of that estimate.
    chance[tail] = np.maximum(len(tail) / len(values) * (1 + excess / total) ** -kept, 1e-300)
    return chance


def _tails(
    fit: Fit, weights: Floats, values: Floats, residuals: Floats, least: Floats, most: Floats, tied: float
) -> Floats:
    """The chances of a residual as low as ``most`` and as high as ``least``. ``tied`` is variance hidden by ties."""
    scheme, count = fit.scheme, len(values)
    freedom = count - len(fit.estimate) - 1
    others = np.maximum(residuals @ residuals - residuals**2, 0) / freedom
    # A tree with missing neighbours is harder to predict.
    unknown = (np.abs(weights[scheme.term]) @ (scheme.table == count)) ** 2 * scheme.sample.detrended(values).var()
    shoulders = np.quantile(residuals, [1 - SHOULDER, SHOULDER]) / ndtri(SHOULDER)
    low, high = (np.sqrt(np.maximum(others + tied, shoulder**2) + unknown + 1e-24) for shoulder in shoulders)
    return stdtr(freedom, np.array([most / low, -least / high]))
