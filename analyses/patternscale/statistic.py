"""At what size of quadrat does the pattern lie?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.errors import NotTestable
from ...core.inference.shuffle_test import BlockTest, LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import crossed_shuffles, standard_scores
from ...core.lattice.blocks import Lattice
from ...core.lattice.quadrats import quadrat_grid, require_variation
from ...core.lattice.samples import BlockSample, lattice_samples
from ...core.options import Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .incidence import BetaBinomial, PowerLaw, affected_counts, beta_binomial, power_law
from .mead import Mead, mead_test
from .quadrats import Nest, nest, variance_shares


@dataclass(frozen=True, eq=False)
class Scales:
    """One block's quadrats. The parts of its test are the levels from the second to the last but one."""

    nest: Nest
    ratios: Floats  # for each part, the mean square between quadrats over the variance of single trees
    found: int | None  # the level at which the pattern lies, if there is a pattern

    @cached_property
    def fits(self) -> list[BetaBinomial]:
        """For a presence, the beta-binomial at each size but the last."""
        return [beta_binomial(affected_counts(self.nest, level), level.trees) for level in self.nest.levels[:-1]]


@dataclass(frozen=True, eq=False)
class PatternScale:
    """The result for a layer, with an element for each block."""

    samples: tuple[BlockSample, ...]
    scales: tuple[Scales | None, ...]
    test: LayerTest
    progress: Progress
    _meads: dict[tuple[Nest, int], Mead] = field(default_factory=dict)

    @property
    def presence(self) -> bool:
        """Whether the values are a status."""
        return self.samples[0].presence

    @cached_property
    def law(self) -> PowerLaw | None:
        """For a presence, the binary power law over the blocks that were tested."""
        return power_law([own.nest for own in self.scales if own]) if self.presence else None

    def mead(self, quadrats: Nest, level: int) -> Mead:
        """Mead's test of one level, run when first asked for."""
        if level and (quadrats, level) not in self._meads:
            self._meads[quadrats, level] = mead_test(quadrats, level, self.test.testing, self.progress)
        return self._meads.get((quadrats, level), Mead())


def pattern_scale(
    lattice: Lattice, values: Floats, testing: Testing = Testing(), progress: Progress = SILENT
) -> PatternScale:
    """Test whether quadrats of any size differ more, or less, than under shuffling, and find that size."""
    samples = lattice_samples(lattice, values)
    nests: list[Nest | None] = [None] * len(samples)
    trials: list[Trial | NotTestable] = []
    for (index, sample), _ in progress.part(0, 0.1).over(list(enumerate(samples))):
        try:
            require_variation(sample)
            nests[index] = quadrats = nest(quadrat_grid(sample, lattice.numbered))
            trials.append(_trial(quadrats))
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.1, 0.95))
    scales = [
        Scales(own, trial.observed, _scale(own, block)) if own and isinstance(trial, Trial) else None
        for (own, trial, block), _ in progress.part(0.95, 1).over(list(zip(nests, trials, test.blocks)))
    ]
    return PatternScale(tuple(samples), tuple(scales), test, progress.part(1, 1))


def chance_variance(sample: BlockSample) -> tuple[float, str]:
    """What a sum of squares is divided by to give chi-square, and for which kind of value.

    Bartlett's counts are taken as Poisson, so their variance is their mean.
    """
    mean = float(sample.values.mean())
    if sample.presence:
        return mean * (1 - mean), "presence"
    if sample.values.min() >= 0 and (sample.values == np.rint(sample.values)).all():
        return mean, "count"
    return float(sample.values.var(ddof=1)), "measurement"


def _trial(quadrats: Nest) -> Trial:
    """Each part is the whole variation between quadrats of one size.

    Greig-Smith's own mean squares would not do: large patches push those of small quadrats below
    chance, which would read as regularity.
    """
    sample, levels = quadrats.quadrats.sample, quadrats.levels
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

    return Trial(ratios(scores[None, quadrats.order].astype(float))[0], draw, len(sample), sample.fingerprint)


def _scale(quadrats: Nest, test: BlockTest) -> int | None:
    """Of the sizes that are significant, the one with the greatest share of the variance; if regular, the least.

    The peak of the mean squares would not do: they stay high at every size above that of the patches.
    """
    if not test.sig:
        return None
    shares = variance_shares(quadrats.levels)[1:] * test.direction
    return 1 + int(np.where(test.part_sig * test.direction > 0, shares, -np.inf).argmax())
