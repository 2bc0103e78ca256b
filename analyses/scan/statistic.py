"""Kulldorff's (1997) scan: the best of many zones in each block, against the best in each shuffle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, NotTestable
from ...core.inference.corrections import correct, sig_class
from ...core.inference.foci import FociResult
from ...core.inference.shuffle_test import BlockTest, LayerTest, Trial, shuffle_test
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import BlockSample, block_samples
from ...core.options import Correction, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import MAX_SHARE, SIDE, Side
from .foci import TIED, FocusSearch, ScanFocus
from .likelihood import BestZone, Remainder
from .zones import scan_plan, zone_families

_SMALLEST_ZONE = 3
# A score this far above that of every shuffle needs no fresh shuffles, nor does one this far short of significance.
_CLEAR, _FAR_SHORT = 1.5, 0.5
# No fresh shuffles are made until the foci hold this share of a block's total.
_CHANGED = 0.02
# A block of more trees has only a quarter as many fresh shuffles, which is ample for foci that are in doubt.
_LARGE = 20_000


@dataclass(frozen=True, eq=False)
class Scan(FociResult):
    """The result for a layer. A tree has the ``sig`` of its focus, and 0 outside the foci."""

    foci: tuple[ScanFocus, ...]  # the significant ones, strongest first
    sides: tuple[int, ...]
    max_share: float


def scan(
    lattice: Lattice,
    values: Floats,
    side: Side = SIDE.default,
    max_share: float = MAX_SHARE.default,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> Scan:
    """Find the foci that hold up to ``max_share`` of a block.

    ``Side.BY_FIELD`` looks for high foci in a status, and for both high and low ones in a measurement.
    """
    if not 0 < max_share <= 0.5:
        raise InputError(
            tr(
                "The largest share of a block is {share:g}. Enter one above 0 and at most 0.5, such as 0.25 for a "
                "quarter.",
                share=max_share,
            )
        )
    samples = block_samples(lattice, values)
    by_field = (1,) if samples[0].presence else (1, -1)
    sides = {Side.BY_FIELD: by_field, Side.HIGH: (1,), Side.LOW: (-1,), Side.BOTH: (1, -1)}[SIDE.read(side)]
    scans: dict[int, _BlockScan] = {}
    trials: list[Trial | NotTestable] = []
    for (index, sample), part in progress.part(0, 0.15).over(list(enumerate(samples))):
        try:
            scans[index] = _BlockScan(sample, sides, max_share, part)
            trials.append(scans[index].trial())
        except NotTestable as reason:
            trials.append(reason)
    test = _any_block(shuffle_test(trials, testing, progress.part(0.15, 0.85)))
    foci: list[ScanFocus] = []
    for index, part in progress.part(0.85, 1).over([index for index in scans if test.blocks[index].sig]):
        foci += scans.pop(index).foci(test.blocks[index], testing, part)
    foci.sort(key=lambda focus: (-abs(focus.sig), -round(focus.score, 4), focus.sample.fingerprint))
    sig = np.full(len(lattice), np.nan)
    for sample, block in zip(samples, test.blocks):
        sig[sample.trees] = np.nan if block.reason else 0
    for focus in foci:
        sig[focus.trees] = focus.sig
    return Scan(tuple(samples), test, tuple(foci), sig, sides, max_share)


def _any_block(test: LayerTest) -> LayerTest:
    """Test whether any block has a focus, by Simes (1986), or by Bonferroni under the family-wise correction."""
    if np.isnan(test.p_value):
        return test
    strict = test.testing.correction == Correction.FWER
    q_values = correct(test.block_p, Correction.FWER if strict else Correction.FDR)
    p_value = float(np.nanmin(q_values))
    direction = max(block.direction for block in test.blocks if block.p_value == np.nanmin(test.block_p))
    return replace(test, p_value=p_value, sig=float(sig_class(p_value, direction, test.testing.alpha)))


class _BlockScan:
    """One block's zones, and the best scores of its latest shuffles."""

    def __init__(self, sample: BlockSample, sides: tuple[int, ...], max_share: float, progress: Progress) -> None:
        sample.require_testable(one_row=True)
        self._sample, self._sides, self._most = sample, sides, int(max_share * len(sample) + 1e-9)
        if self._most < _SMALLEST_ZONE:
            raise NotTestable(tr("the largest focus allowed would hold fewer than {count} trees", count=_SMALLEST_ZONE))
        if sample.presence and sample.values.sum() == 1:
            raise NotTestable(tr("only one tree is affected"))
        self._plan = scan_plan(sample)
        self._families = zone_families(self._plan, self._most, progress.part(0, 0.6))
        self._best = BestZone(Remainder(sample), self._families, sides, self._most, progress.part(0.6, 1))
        self._observed = self._best.observed()
        self._null: list[Floats] = []

    def trial(self) -> Trial:
        """Return the block's statistic, and the way to shuffle it."""
        return Trial(self._observed, self._draw, len(self._sample), self._sample.fingerprint, scored=True)

    def _draw(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        self._null = []
        for batch in self._best.shuffled(rng, count):
            self._null.append(np.abs(batch))
            yield batch[:, None]

    def foci(self, test: BlockTest, testing: Testing, progress: Progress) -> Iterator[ScanFocus]:
        """Yield the significant foci. Their p-values are corrected by the same factor as the block's."""
        factor = test.q_value / test.p_value
        for number, (focus, null) in enumerate(self._search(testing.alpha / factor, testing, progress)):
            p_value = (1 + len(null) - int(np.searchsorted(null, focus.score - TIED))) / (len(null) + 1)
            p_value = max(p_value, test.p_value) if number else test.p_value
            if sig := float(sig_class(p_value * factor, focus.side, testing.alpha)):
                yield replace(focus, p_value=p_value, q_value=p_value * factor, sig=sig)

    def _search(self, level: float, testing: Testing, progress: Progress) -> list[tuple[ScanFocus, Floats]]:
        """Return the foci, each with the sorted best scores of the shuffles that judge it.

        Taking out a focus lowers the incidence, and so raises the score of every chance clump. Doubtful foci are
        therefore judged by shuffles of what is left once the first and the clear ones are out.
        """
        del self._best  # with a million trees there is no memory for two
        block, first = Remainder(self._sample), np.sort(np.concatenate(self._null))
        later, least, total = first, _critical(first, level), block.baseline.total
        search = FocusSearch(block, self._plan, self._families, self._sides, self._most, least)
        # Zones are summed in single precision, so the best one may score slightly less when it is scored again.
        search.take(min(first[-1] + _CLEAR, 0.999 * abs(self._observed[0])), progress.part(0, 0.5))
        clear, progress = len(search.foci), progress.part(0.5, 1)
        if search.reaches(least - _FAR_SHORT, progress):
            if block.baseline.total < (1 - _CHANGED) * total:
                rng = np.random.default_rng([testing.seed, self._sample.fingerprint])
                asked = testing.permutations // (4 if len(self._sample) > _LARGE else 1)
                count = min(len(first), max(asked, int(10 / level)))
                rest = BestZone(block, self._families, self._sides, self._most, progress.part(0, 0.3))
                later = np.sort(np.abs(np.concatenate(list(rest.shuffled(rng, count)))))
            search.take(max(_critical(later, level), least - _FAR_SHORT), progress.part(0.3, 1))
        return [(focus, first if number < clear else later) for number, focus in enumerate(search.foci)]


def _critical(null: Floats, level: float) -> float:
    """Return the least score whose p-value among the sorted ``null`` is at most ``level``."""
    return float(null[-max(int(level * (len(null) + 1) + 1e-6), 1)]) + 3 * TIED
