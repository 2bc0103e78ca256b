"""Ferrandino's (1996) distance-class analysis, judged by a shuffle test whose false-alarm rate is right."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...core.arrays import Floats, Ints
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import neighbour_lags
from ...core.inference.corrections import correct
from ...core.inference.shuffle_test import BlockTest, LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.lags import checked_lag, sample_lags
from ...core.lattice.outline import as_image
from ...core.lattice.samples import BlockSample, lattice_samples
from ...core.options import DEFAULT_LAG, Correction, Pattern, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .pair_counts import Classes, chi_square, classify, hypergeometric_tail
from .reach import Profile, direction_test, profiles
from .scores import DISCS, Scorer

FWER = Testing(correction=Correction.FWER)
# The standard errors from 0 at which a correlation settles a block's side: of one nearest lag, and of a disc of lags.
_CLEAR_LAG, _CLEAR_DISC = 3.0, 1.5


@dataclass(frozen=True)
class Likeness:
    """The correlation of near trees, whose sign tells a clustered block from a regular one."""

    corr: float
    score: float  # in standard errors
    steps: float  # of the trees within this many steps
    one_axis: bool = False


@dataclass(frozen=True, eq=False)
class Pairs:
    """One block's classes, and the affected pairs in each."""

    classes: Classes
    affected: Ints
    expected: Floats
    sd: Floats  # under shuffling, which is not the hypergeometric sd
    lag_corr: Floats  # for each signed lag
    p_hyper: Floats

    @property
    def corr(self) -> Floats:
        """Each class's correlation. A folded class has the mean of its lags', weighted by their pairs."""
        weight = self.classes.lags.pairs * np.isfinite(self.lag_corr)
        total = self.classes.total(weight)
        return self.classes.total(np.nan_to_num(self.lag_corr) * weight) / np.where(total > 0, total, np.nan)

    @property
    def chi2(self) -> Floats:
        """Eq. 7 for each class."""
        sample = self.classes.lags.sample
        return chi_square(self.affected, self.classes.pairs, int(sample.values.sum()), len(sample))

    @cached_property
    def profiles(self) -> tuple[Profile, Profile]:
        """The correlation along the row, and across rows."""
        return profiles(self.classes.lags, self.lag_corr)

    def likeness(self, sig: Floats) -> Likeness:
        """Of an axis on which next trees are clearly alike; else of the smallest clear disc; else of the clearest.

        Counts would not do. A tree on the edge is in fewer pairs, so diseased edges leave every class short of
        affected pairs; and evenly spaced affected trees give a great excess at their own spacing. So one
        disc stops just short of the nearest class whose ``sig`` shows an excess.
        """
        steps, corr = self.classes.steps[self.classes.of_lag], np.nan_to_num(self.lag_corr)
        pairs = self.classes.lags.pairs * np.isfinite(self.lag_corr)
        discs = []
        short = steps[steps < self.classes.steps[sig > 0].min(initial=np.inf)].max(initial=0)
        radii = sorted({*DISCS, min(float(short), DISCS[-1])})
        for radius in radii if steps.min() <= DISCS[-1] else [float(steps.max())]:
            if count := pairs @ (steps <= radius):
                mean = float((corr * pairs) @ (steps <= radius) / count)
                discs.append(Likeness(mean, mean * count**0.5, radius))
        clear = next((disc for disc in discs if abs(disc.score) >= _CLEAR_DISC), None)
        scores = corr * np.sqrt(pairs) * (steps <= 1)
        if scores.max() >= _CLEAR_LAG and not (clear and clear.score > 0):
            return Likeness(float(corr[scores.argmax()]), float(scores.max()), 1, one_axis=True)
        return clear or max(discs, key=lambda disc: abs(disc.score), default=Likeness(0, 0, 1))


@dataclass(frozen=True)
class Cluster:
    """The size and shape of a block's clusters. All but ``core`` are NaN unless the block is clustered."""

    core: float = np.nan  # classes with a significant excess that join up with the tree itself
    along: float = np.nan  # see ``Profile.reach``
    across: float = np.nan
    direction: float = np.nan  # 1 along the rows, -1 across them, 0 neither
    direction_q: float = np.nan


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """The result for a layer, with an element for each block. A block's test has a part for each class."""

    samples: tuple[BlockSample, ...]
    pairs: tuple[Pairs | None, ...]
    clusters: tuple[Cluster, ...]
    folded: bool
    max_lag: int
    test: LayerTest


def distanceclass(
    lattice: Lattice,
    affected: Floats,
    folded: bool = False,
    max_lag: float | None = None,
    testing: Testing = FWER,
    progress: Progress = SILENT,
) -> DistanceClasses:
    """Test at which lags pairs of affected trees (1, against 0; NaN at an empty site) are common or rare."""
    max_lag = checked_lag(max_lag)
    samples = lattice_samples(lattice, affected, int(max_lag or DEFAULT_LAG))
    pairs: list[Pairs | None] = [None] * len(samples)
    trials: list[Trial | NotTestable] = []
    for (index, sample), part in progress.part(0, 0.1).over(list(enumerate(samples))):
        try:
            pairs[index], trial = _prepare(sample, folded, max_lag, part)
            trials.append(trial)
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.1, 0.97))
    test = _whole(test, pairs, [_named(own, block) if own else block for own, block in zip(pairs, test.blocks)])
    clusters = _clusters(pairs, test, progress.part(0.97, 1))
    return DistanceClasses(tuple(samples), tuple(pairs), clusters, folded, max_lag, test)


def _prepare(sample: BlockSample, folded: bool, max_lag: int, progress: Progress) -> tuple[Pairs, Trial]:
    sample.require_testable(one_row=sample.grid.layout is Pattern.ROWS)
    affected, count = sample.values == 1, int(sample.values.sum())
    if count == 1:
        raise NotTestable(tr("only one tree is affected"))
    if count == len(sample) - 1:
        raise NotTestable(tr("only one tree is unaffected"))
    classes = classify(sample_lags(sample, max_lag), folded)
    score = Scorer(classes, progress.part(0, 0.7))
    counts, corr = classes.count(affected), classes.lags.within_correlation()
    progress(0.8)
    p_hyper = hypergeometric_tail(counts, classes.pairs, count, len(sample))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        return map(score, shuffles(sample.values, rng, count, sample.strata))

    trial = Trial(score(affected[None])[0], draw, len(sample), sample.fingerprint, scored=True)
    return Pairs(classes, counts, score.expected, score.sd, corr, p_hyper), trial


def _named(pairs: Pairs, test: BlockTest) -> BlockTest:
    """Drop the last part, which is no class, and take the block's direction from the correlation of near trees."""
    direction = -1.0 if pairs.likeness(test.part_sig[:-1]).corr < 0 else 1.0
    return replace(
        test,
        direction=direction,
        sig=abs(test.sig) * direction + 0.0,
        part_p=test.part_p[:-1],
        part_q=test.part_q[:-1],
        part_direction=test.part_direction[:-1],
        part_sig=test.part_sig[:-1],
        part_range=test.part_range[:, :-1],
    )


def _whole(test: LayerTest, pairs: list[Pairs | None], blocks: list[BlockTest]) -> LayerTest:
    """The layer takes the direction of its significant blocks, or failing those of all its blocks' correlations."""
    tested = [
        (len(own.classes.lags.sample), own.likeness(block.part_sig), block) for own, block in zip(pairs, blocks) if own
    ]
    vote = sum(trees * block.sig for trees, _, block in tested)
    vote = vote or sum(trees**0.5 * likeness.score for trees, likeness, _ in tested)
    return replace(test, blocks=tuple(blocks), sig=float(np.sign(vote) * abs(test.sig) + 0.0) if vote else test.sig)


def _clusters(pairs: list[Pairs | None], test: LayerTest, progress: Progress) -> tuple[Cluster, ...]:
    clusters = [Cluster() if block.reason else Cluster(0) for block in test.blocks]
    clustered = {index: own for index, own in enumerate(pairs) if own and test.blocks[index].sig > 0}
    leanings = [direction_test(own.classes.lags) for own, _ in progress.over(list(clustered.values()))]
    q_values = correct(np.array([p_value for _, p_value in leanings]), test.testing.correction)
    for (index, own), (side, _), q_value in zip(clustered.items(), leanings, q_values):
        along, across = own.profiles
        core = _core(own.classes, test.blocks[index].part_sig)
        clusters[index] = Cluster(core, along.reach, across.reach, side * (q_value <= test.testing.alpha), q_value)
    return tuple(clusters)


def _core(classes: Classes, sig: Floats) -> int:
    lags, excess = classes.lags, sig[classes.of_lag] > 0
    middle = max(lags.row.max(), np.abs(lags.col).max())
    image = np.pad([[True]], middle)
    for side in (1, -1):
        image[middle + side * lags.row, middle + side * lags.col] = excess
    labels, _ = ndimage.label(image, as_image(neighbour_lags(lags.sample.grid.layout)))
    joined = labels[middle + lags.row, middle + lags.col] == labels[middle, middle]
    return len(np.unique(classes.of_lag[joined]))
