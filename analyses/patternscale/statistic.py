"""Test whether nested quadrats differ more or less than under shuffling, and find the size at which they do.

Mead's (1974) test then asks whether one size has a pattern, whatever the pattern at the others (Bartlett 1975, section
3.2). It shuffles the parts of the quadrats within each *set*, which is the quadrat of the next size up, and so leaves
all smaller and larger pattern as it is.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations

import numpy as np

from ...core.arrays import Floats, Ints, run_starts
from ...core.errors import NotTestable
from ...core.inference.shuffle_test import BlockTest, LayerTest, Trial, prepare_trials, shuffle_test
from ...core.inference.shuffles import crossed_shuffles, standard_scores
from ...core.lattice.blocks import Lattice
from ...core.lattice.quadrats import quadrat_grid
from ...core.lattice.samples import BlockSample, lattice_samples
from ...core.options import Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .incidence import BetaBinomial, PowerLaw, affected_counts, beta_binomial, power_law
from .quadrats import Nest, nest, variance_shares

# Up to this many sets of at most four parts have all their arrangements listed: three for each.
_EXACT_SETS = 10


@dataclass(frozen=True, eq=False)
class BlockScales:
    """One block's quadrats. The parts of its test are the levels from the second to the last but one."""

    nest: Nest
    ratios: Floats  # for each part, the mean square between quadrats over the variance of single trees
    found: int | None  # the level at which the pattern lies, if there is a pattern

    @cached_property
    def fits(self) -> list[BetaBinomial]:
        """For a presence, the beta-binomial at each size but the last."""
        return [beta_binomial(affected_counts(self.nest, level), level.trees) for level in self.nest.levels[:-1]]


@dataclass(frozen=True)
class MeadTest:
    """Mead's statistic, and the share of arrangements that reach it. Both are NaN if no part can change quadrat."""

    total: float = np.nan
    p_value: float = np.nan


@dataclass(frozen=True, eq=False)
class PatternScale:
    """The result for a layer, with an element for each block."""

    samples: tuple[BlockSample, ...]
    scales: tuple[BlockScales | None, ...]
    test: LayerTest
    progress: Progress
    _meads: dict[tuple[Nest, int], MeadTest] = field(default_factory=dict)

    @property
    def presence(self) -> bool:
        """Whether the values are a status."""
        return self.samples[0].presence

    @cached_property
    def law(self) -> PowerLaw | None:
        """For a presence, the binary power law over the blocks that were tested."""
        return power_law([scales.nest for scales in self.scales if scales]) if self.presence else None

    def mead(self, quadrats: Nest, level: int) -> MeadTest:
        """Return Mead's test of one level, which is run when it is first asked for."""
        if level and (quadrats, level) not in self._meads:
            self._meads[quadrats, level] = mead_test(quadrats, level, self.test.testing, self.progress)
        return self._meads.get((quadrats, level), MeadTest())


def pattern_scale(
    lattice: Lattice, values: Floats, testing: Testing = Testing(), progress: Progress = SILENT
) -> PatternScale:
    """Test whether quadrats of any size differ more, or less, than under shuffling, and find that size."""
    samples = lattice_samples(lattice, values)
    nests, trials = prepare_trials(samples, lambda sample, _: _trial(sample, lattice.numbered), progress.part(0, 0.1))
    test = shuffle_test(trials, testing, progress.part(0.1, 0.95))
    scales = [
        BlockScales(nested, trial.observed, _pattern_level(nested, block))
        if nested and isinstance(trial, Trial)
        else None
        for (nested, trial, block), _ in progress.part(0.95, 1).over(list(zip(nests, trials, test.blocks)))
    ]
    return PatternScale(tuple(samples), tuple(scales), test, progress.part(1, 1))


def _trial(sample: BlockSample, numbered: bool) -> tuple[Nest, Trial]:
    """Return the quadrats, and the trial whose parts are the whole variation between those of each size.

    Greig-Smith's nested mean squares would not do: large patches push those of small quadrats below chance, which
    would read as regularity.
    """
    sample.require_variation(one_row=True)
    quadrats = nest(quadrat_grid(sample, numbered))
    levels = quadrats.levels
    if len(levels) < 3:
        raise NotTestable(tr("it is too small to cut into quadrats of several trees"))
    steps = [np.searchsorted(smaller.starts, level.starts) for smaller, level in zip(levels, levels[1:-1])]
    weights = [(1 - 1 / len(sample)) / (len(level) - 1) / level.trees for level in levels[1:-1]]
    scores = standard_scores(sample.values)

    def ratios(totals: Floats) -> Floats:
        found = []
        for starts, weight in zip(steps, weights):
            totals = np.add.reduceat(totals, starts, axis=1)
            found.append(totals**2 @ weight)
        return np.column_stack(found)

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        return map(ratios, crossed_shuffles(scores, quadrats.order, rng, count))

    observed = ratios(scores[None, quadrats.order].astype(float))[0]
    return quadrats, Trial(observed, draw, len(sample), sample.fingerprint)


def _pattern_level(quadrats: Nest, test: BlockTest) -> int | None:
    """Return the significant size with the greatest share of the variance, or the least for a regular pattern.

    The peak of the mean squares would not do: they stay high at every size above that of the patches.
    """
    if not test.sig:
        return None
    shares = variance_shares(quadrats.levels)[1:] * test.direction
    return 1 + int(np.where(test.part_sig * test.direction > 0, shares, -np.inf).argmax())


def chance_variance(sample: BlockSample) -> tuple[float, str]:
    """Return what a sum of squares is divided by to give chi-square, and the kind of value that this assumes.

    Counts are taken as Poisson, as by Bartlett (1975), so their variance is their mean.
    """
    mean = float(sample.values.mean())
    if sample.presence:
        return mean * (1 - mean), "presence"
    if sample.values.min() >= 0 and (sample.values == np.rint(sample.values)).all():
        return mean, "count"
    return float(sample.values.var(ddof=1)), "measurement"


def mead_test(nest: Nest, index: int, testing: Testing, progress: Progress = SILENT) -> MeadTest:
    """Run Mead's test on the size ``nest.levels[index]``, which is neither the first nor the last.

    The statistic adds up how far each quadrat's total is from its share of its set's. On a complete transect that is
    Mead's sum of differences between pairs.
    """
    parts, quadrat, in_set = _mead_parts(nest, index)
    quadrats, sets = np.flatnonzero(run_starts(quadrat)), np.flatnonzero(run_starts(in_set))
    lengths, split = np.diff(sets, append=len(parts)), np.add.reduceat(run_starts(quadrat), sets, dtype=np.int64)
    if not ((split > 1) & (split < lengths)).any():
        return MeadTest()
    total = float(_mead_totals(parts[None], quadrats)[0])
    reach = total - 1e-9 * np.abs(parts).sum()
    if len(sets) <= _EXACT_SETS and lengths.max() <= 4:
        values, chances = _exact_mead_totals(np.split(parts, sets[1:]), np.split(quadrat, sets[1:]))
        return MeadTest(total, min(float(chances[values >= reach].sum()), 1.0))
    rng = np.random.default_rng([testing.seed, nest.sample.fingerprint, index])
    runs = [(int(count), int(length)) for length, count in zip(*np.unique(lengths, return_counts=True))]
    reached = 1
    for batch in crossed_shuffles(parts, np.arange(len(parts)), rng, testing.permutations, runs):
        reached += int((_mead_totals(batch, quadrats) >= reach).sum())
        progress(1)
    return MeadTest(total, reached / (testing.permutations + 1))


def _mead_parts(nest: Nest, index: int) -> tuple[Floats, Ints, Ints]:
    """Return each part's deviation from its set's mean, its quadrat and its set. The smallest sets come first."""
    part, level, larger = nest.levels[index - 1 : index + 2]
    quadrat, in_set = part.within(level), part.within(larger)
    length = np.bincount(in_set)
    deviation = part.total - part.trees * (larger.total / larger.trees)[in_set]
    # Gaps give parts unequal numbers of trees, and they are exchangeable only when scaled to one variance.
    deviation *= np.sqrt((larger.trees / length)[in_set] / part.trees)
    # Following the order of the block sample keeps the draws the same whichever way the map is turned.
    first = [np.minimum.reduceat(nest.order, size.starts) for size in (part, level, larger)]
    order = np.lexsort((first[0], first[1][quadrat], first[2][in_set], length[in_set]))
    return deviation[order], quadrat[order], in_set[order]


def _mead_totals(arrangements: Floats, quadrats: Ints) -> Floats:
    return np.abs(np.add.reduceat(arrangements, quadrats, axis=1)).sum(axis=1)


def _exact_mead_totals(sets: list[Floats], quadrats: list[Ints]) -> tuple[Floats, Floats]:
    """Return all the totals that the sets can give together, and the chance of each."""
    values, chances = np.zeros(1), np.ones(1)
    for parts, quadrat in zip(sets, quadrats):
        totals = _mead_totals(np.array(list(permutations(parts))), np.flatnonzero(run_starts(quadrat)))
        rounded = np.round(totals / (totals.max() or 1), 11)
        _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
        values, chances = np.add.outer(values, totals[first]).ravel(), np.outer(chances, counts / len(totals)).ravel()
    return values, chances
