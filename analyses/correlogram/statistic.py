"""The correlation at every lag (Bartlett 1975, Table XII), and the search for a periodicity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.errors import NotTestable
from ...core.inference.corrections import correct
from ...core.inference.shuffle_test import BlockTest, LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.lags import Lags, checked_lag, sample_lags
from ...core.lattice.samples import BlockSample, lattice_samples, stratum_variance, within_strata
from ...core.options import Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .spectrum import Wave, periodicity

MIN_PAIRS = 5
# The default greatest lag is half a small block's length, but no less than this.
_SHORTEST_DEFAULT = 3


@dataclass(frozen=True, eq=False)
class Correlations:
    """Pearson's correlation at each lag of one block. The parts of the block's test are the ``tested`` lags."""

    lags: Lags
    corr: Floats
    tested: Bools

    def clearest_part(self, test: BlockTest) -> int:
        """Return the part of the test that leads the verdict: the strongest of the nearest most significant lags."""
        level = np.abs(test.part_sig)
        distance = np.where(level == level.max(), self.lags.distance[self.tested], np.inf)
        strength = np.abs(np.nan_to_num(self.corr[self.tested]))
        return int(np.where(distance <= 1.1 * distance.min(), strength, -1).argmax())

    def leading_lag(self, test: BlockTest) -> int:
        """Return the index of the clearest lag of a significant block, or else of the first lag that was tested."""
        return int(np.flatnonzero(self.tested)[self.clearest_part(test) if test.sig else 0])


@dataclass(frozen=True, eq=False)
class Correlogram:
    """The result for a layer. The tuples, ``wave_q`` and ``test.blocks`` have an element for each block."""

    samples: tuple[BlockSample, ...]
    blocks: tuple[Correlations | None, ...]
    waves: tuple[Wave | str, ...]  # the likeliest periodicity, or why none was sought
    wave_q: Floats  # its p-value, corrected for the number of blocks
    test: LayerTest

    def period(self, block: int) -> Wave | None:
        """Return a block's periodicity, if it has one that is significant."""
        wave = self.waves[block]
        return wave if isinstance(wave, Wave) and self.wave_q[block] <= self.test.testing.alpha else None


def correlogram(
    lattice: Lattice,
    values: Floats,
    max_lag: float | None = None,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> Correlogram:
    """Test at which lags trees are more alike, or less, than by chance. ``values`` is NaN at an empty site."""
    reach = checked_lag(max_lag)
    samples = lattice_samples(lattice, values, reach)
    blocks: list[Correlations | None] = [None] * len(samples)
    trials: list[Trial | NotTestable] = []
    waves: list[Wave | str] = []
    for (index, sample), part in progress.part(0, 0.1).over(list(enumerate(samples))):
        try:
            sample.require_testable(one_row=True)
            lags = sample_lags(sample, reach if max_lag else min(reach, _half_length(sample)))
            blocks[index] = correlations = Correlations(lags, lags.within_correlation(), lags.pairs >= MIN_PAIRS)
            trials.append(_trial(correlations))
        except NotTestable as reason:
            trials.append(reason)
        part(0)
        try:
            waves.append(periodicity(sample, testing.alpha, part))
        except NotTestable as reason:
            waves.append(str(reason))
    wave_p = np.array([wave.p_value if isinstance(wave, Wave) else np.nan for wave in waves])
    test = _signed_by_nearest(shuffle_test(trials, testing, progress.part(0.1, 1)), blocks)
    return Correlogram(tuple(samples), tuple(blocks), tuple(waves), correct(wave_p, testing.correction), test)


def _signed_by_nearest(test: LayerTest, blocks: list[Correlations | None]) -> LayerTest:
    """Sign each verdict by the nearest of the most significant lags.

    Where there are bands, crest and trough are about equally extreme, so the most extreme lag could have either sign.
    """
    tests, balance = list(test.blocks), 0.0
    for index, (correlations, block) in enumerate(zip(blocks, test.blocks)):
        if correlations and abs(block.sig) > 0 and block.part_sig.any():
            side = float(block.part_direction[correlations.clearest_part(block)])
            tests[index] = replace(block, sig=side * abs(block.sig), direction=side)
            balance += side * len(correlations.lags.sample)
    return replace(test, blocks=tuple(tests), sig=float(np.sign(balance) * abs(test.sig)) if balance else test.sig)


def _half_length(sample: BlockSample) -> int:
    length = max(np.ptp(sample.row), np.ptp(sample.grid.position(sample.row, sample.col))) + 1
    return max(int(length) // 2, _SHORTEST_DEFAULT)


def _variance_share(lags: Lags) -> Floats:
    """Return the variance of each lag's products over the block's usual. It is infinite where the strata fix them."""
    if lags.sample.strata is None:
        return np.ones(len(lags))
    variance = stratum_variance(lags.sample)
    share = lags.products(variance / variance.mean()) / lags.pairs
    return np.where(share > 1e-9, share, np.inf)


def _trial(correlations: Correlations) -> Trial:
    """Score each lag's covariance about the means of its two ends, which has the sign of its correlation."""
    lags, sample = correlations.lags, correlations.lags.sample
    if not correlations.tested.any():
        raise NotTestable(tr("no lag has {count} pairs of trees", count=MIN_PAIRS))
    if np.isnan(correlations.corr[correlations.tested]).all():
        raise NotTestable(tr("too few trees differ from the rest"))
    deviations = within_strata(sample)
    standard, chance = (deviations - deviations.mean()) / deviations.std(), lags.chance / deviations.var()
    pairs = lags.pairs[correlations.tested]
    error = np.sqrt((pairs - 1) * _variance_share(lags)[correlations.tested])
    skew = np.maximum(np.mean(standard**3) ** 2 / np.sqrt(pairs), 1e-4)

    def scores(values: Floats) -> Floats:
        tail, head = lags.sums(values)
        z = (lags.products(values) - chance - tail * head / lags.pairs)[..., correlations.tested] / error
        # Where cases are rare, lags with few pairs have long tails. A cube root puts all on one scale.
        return np.sign(z) * 6 / skew * (np.cbrt(1 + skew * np.abs(z) / 2) - 1)

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        size = max(1, 150_000 // (lags.shape[0] * lags.shape[1]))
        for batch in shuffles(standard, rng, count, sample.strata):
            for start in range(0, len(batch), size):
                yield scores(batch[start : start + size])

    return Trial(scores(standard), draw, len(sample), sample.fingerprint, scored=True)
