"""Exact tail areas of the sum of a few values drawn from a block without replacement."""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.special import gammaln

from ..arrays import Floats, Ints
from ..progress import SILENT, Progress

# The transforms are good to about 1e-14, so no tail of a measurement is given as less than this.
SMALLEST_TAIL = 1e-12
# The sums of a window are told apart in this many steps for each tree of the block, within these limits.
_STEPS_PER_TREE, _FEWEST_STEPS, _MOST_STEPS = 8, 1024, 65_536
_MOST_HELD = 8_000_000


def count_tails(trees: int, affected: int, size: Ints, count: Ints) -> tuple[Floats, Floats]:
    """Return the hypergeometric chances of at most and of at least ``count`` affected among ``size`` trees."""
    steps = np.arange(size.max() + 1)
    # Running products, because differences of log-gammas lose digits on a large block.
    with np.errstate(divide="ignore"):
        factors = np.log(np.maximum(np.array([[affected], [trees - affected], [trees]]) - steps[:-1], 0))
    sick, healthy, either = np.cumsum(np.column_stack([np.zeros(3), factors]), axis=1) - gammaln(steps + 1)
    rest = steps[:, None] - steps
    chance = np.exp(np.where(rest >= 0, sick + healthy[rest] - either[:, None], -np.inf))
    at = size * len(steps) + count
    return chance.cumsum(axis=1).take(at), chance[:, ::-1].cumsum(axis=1)[:, ::-1].ravel().take(at)


def graded(values: Floats, size: int) -> Ints:
    """Round values to whole numbers of a fine step, for ``sum_tails`` on windows of up to ``size`` trees.

    Counts and other evenly spaced values keep their own step. The test is made on these numbers, so the
    rounding cannot upset its false-alarm rate.
    """
    ordered = np.sort(values)
    size = max(1, min(size, len(values) // 2))
    steps = min(max(_STEPS_PER_TREE * len(values), _FEWEST_STEPS, 40 * size), _MOST_STEPS, _MOST_HELD // size)
    step = (ordered[-size:] - ordered[:size]).sum() / steps
    gaps = np.diff(ordered)
    gaps = gaps[gaps > 1e-6 * step]
    # The steps that divide the least gap and are not much finer than ``step``, coarsest first.
    for divisor in gaps.min() / np.arange(1, min(2 * gaps.min() / step, 12) + 1e-6):
        if np.abs(gaps / divisor - np.rint(gaps / divisor)).max() < 1e-6:
            step = divisor
            break
    # The offset keeps a value that lies half-way from being rounded by its floating-point error.
    return np.floor((values - ordered[len(values) // 2]) / step + 0.500001).astype(np.int64)


def sum_tails(grades: Ints, size: Ints, total: Ints, progress: Progress = SILENT) -> tuple[Floats, Floats]:
    """Return the chances that ``size`` grades, drawn without replacement, add up to at most and at least ``total``."""
    # To draw more than half is to leave fewer than half, and only then is the recurrence stable.
    most = 2 * size > len(grades)
    size, total = np.where(most, len(grades) - size, size), np.where(most, grades.sum() - total, total)
    ordered = np.sort(grades)
    least, greatest = (np.append(0, np.cumsum(ends[: size.max()])) for ends in (ordered, ordered[::-1]))
    length = fft.next_fast_len(int(greatest[-1] - least[-1]) + 1, real=True)
    used = np.flatnonzero(np.bincount(size))
    chance = fft.irfft(_sum_spectra(grades, int(used[-1]), length, progress)[used], length)
    # The sums of one size span less than the transform, so each has a place of its own round the circle.
    below = np.cumsum(chance, axis=1)
    line, place = np.searchsorted(used, size), total % length
    start = (least[used] % length)[line]
    lower = below[line, place] - below[line, start] + chance[line, start] + np.where(place < start, below[line, -1], 0)
    upper = below[line, -1] - lower + chance[line, place]
    lower, upper = np.clip([lower, upper], SMALLEST_TAIL, 1)
    return np.where(most, upper, lower), np.where(most, lower, upper)


def _sum_spectra(grades: Ints, largest: int, length: int, progress: Progress) -> Floats:
    """Return the characteristic function of the sum of 0, 1, ... ``largest`` grades.

    That of k grades is the mean product of k of the trees' own functions: an elementary symmetric
    polynomial, which Newton's identities give from the power sums.
    """
    trees = len(grades)
    single = fft.fft(np.bincount(grades % length, minlength=length) / trees)
    size, back = np.arange(1, largest + 1)[:, None], np.arange(largest)
    weights = np.cumprod(-np.maximum(size - back, 0) / (trees - size + back + 1), axis=1) * -trees / size
    terms = (np.abs(weights) > 1e-18).sum(axis=1)
    frequency = np.arange(length // 2 + 1)
    powers = single.take(np.outer(np.arange(1, terms.max(initial=0) + 1), frequency), mode="wrap")
    spectra = np.ones((largest + 1, len(frequency)), dtype=complex)
    for done, count in enumerate(terms.tolist()):
        products = powers[:count] * spectra[done::-1][:count]
        spectra[done + 1] = (weights[done, :count] @ products.view(float)).view(complex)
        if done % 32 == 31:
            progress(done / largest)
    return spectra
