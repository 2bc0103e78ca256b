"""Ferrandino's (1996) distance-class analysis, judged by a shuffle test, with the reach and direction of clustering."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import stdtr

from ...core.arrays import Bools, Floats, Ints
from ...core.graph.lattice_neighbours import neighbour_lags, neighbour_table
from ...core.graph.neighbour_graph import window
from ...core.inference.corrections import correct
from ...core.inference.shuffle_test import BlockTest, LayerTest, Trial, prepare_trials, shuffle_test
from ...core.inference.shuffles import shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.lags import Lags, checked_lag, sample_lags
from ...core.lattice.outline import as_image
from ...core.lattice.raster import lay_out
from ...core.lattice.samples import BlockSample, lattice_samples
from ...core.options import Neighbours, Pattern, Testing
from ...core.progress import SILENT, Progress
from . import CORRECTION, FOLDED
from .pair_counts import DISCS, ClassScorer, LagClasses, chi_square, classify, hypergeometric_tail

# The standard errors from 0 at which a correlation settles a block's side: of one nearest lag, and of a disc of lags.
_CLEAR_LAG, _CLEAR_DISC = 3.0, 1.5
# A first correlation of fewer standard errors than this is noise, so no reach is measured from it.
_DISCERNIBLE = 1.645
# Pairs further apart than this many steps are taken as independent in the test of direction.
_BANDWIDTH = 3
_FEWEST_PAIRS = 20


@dataclass(frozen=True)
class NearCorrelation:
    """The correlation of near trees, whose sign tells a clustered block from a regular one."""

    corr: float
    score: float  # in standard errors
    steps: float  # it is of the trees within this many steps
    one_axis: bool = False  # or only of next trees on one axis


@dataclass(frozen=True, eq=False)
class CorrelationProfile:
    """The correlation at each ground distance on one axis."""

    distance: Floats
    corr: Floats
    pairs: Ints

    @property
    def reach(self) -> float:
        """The distance at which the correlation has fallen to 1/e of its first value, by linear interpolation.

        It is 0 if the first correlation is noise, infinite if it has not fallen by the last lag, and NaN with no lag.
        """
        if not len(self.corr):
            return np.nan
        if self.corr[0] * np.sqrt(self.pairs[0]) < _DISCERNIBLE:
            return 0.0
        level = self.corr[0] / np.e
        fallen = np.flatnonzero(self.corr <= level)
        if not len(fallen):
            return np.inf
        ends = [fallen[0], fallen[0] - 1]
        return float(np.interp(level, self.corr[ends], self.distance[ends]))


@dataclass(frozen=True, eq=False)
class ClassCounts:
    """One block's classes, and the affected pairs in each."""

    classes: LagClasses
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
        """Each class's χ² (eq. 7)."""
        sample = self.classes.lags.sample
        return chi_square(self.affected, self.classes.pairs, int(sample.values.sum()), len(sample))

    @cached_property
    def profiles(self) -> tuple[CorrelationProfile, CorrelationProfile]:
        """The correlation along the row and across rows. A triangular odd row's two nearest lags are averaged."""
        lags, corr = self.classes.lags, self.lag_corr
        frame = lags.sample.grid.frame

        def profile(on_axis: Bools, steps: Ints, length: float) -> CorrelationProfile:
            used = on_axis & np.isfinite(corr)
            pairs = np.bincount(steps[used], lags.pairs[used])
            found = np.flatnonzero(pairs)
            mean = np.bincount(steps[used], (corr * lags.pairs)[used])[found] / pairs[found]
            return CorrelationProfile(found * length, mean, pairs[found])

        along = profile(lags.row == 0, lags.col, frame.spacing)
        return along, profile(np.abs(lags.along) < 0.75, lags.row, frame.row_gap)

    def near_correlation(self, sig: Floats) -> NearCorrelation:
        """Return the correlation that gives the block its side.

        It is that of an axis on which next trees are clearly alike, or else of the smallest clear disc, or else of the
        clearest disc.

        Counts would mislead. A tree on the edge is in fewer pairs, so diseased edges leave every class short of
        affected pairs. Evenly spaced affected trees give a great excess at their own spacing, so one disc stops just
        short of the nearest class whose ``sig`` shows an excess.
        """
        steps, corr = self.classes.steps[self.classes.of_lag], np.nan_to_num(self.lag_corr)
        pairs = self.classes.lags.pairs * np.isfinite(self.lag_corr)
        discs = []
        short = steps[steps < self.classes.steps[sig > 0].min(initial=np.inf)].max(initial=0)
        radii = sorted({*DISCS, min(float(short), DISCS[-1])})
        for radius in radii if steps.min() <= DISCS[-1] else [float(steps.max())]:
            if count := pairs @ (steps <= radius):
                mean = float((corr * pairs) @ (steps <= radius) / count)
                discs.append(NearCorrelation(mean, mean * count**0.5, radius))
        clear = next((disc for disc in discs if abs(disc.score) >= _CLEAR_DISC), None)
        scores = corr * np.sqrt(pairs) * (steps <= 1)
        if scores.max() >= _CLEAR_LAG and not (clear and clear.score > 0):
            return NearCorrelation(float(corr[scores.argmax()]), float(scores.max()), 1, one_axis=True)
        return clear or max(discs, key=lambda disc: abs(disc.score), default=NearCorrelation(0, 0, 1))


class ClusterShape(NamedTuple):
    """The size and shape of a block's clusters. All but ``core`` are NaN unless the block is clustered."""

    core: float = np.nan  # classes with a significant excess that join up with the tree itself
    along: float = np.nan  # see ``CorrelationProfile.reach``
    across: float = np.nan
    direction: float = np.nan  # 1 along the rows, -1 across them, 0 neither
    direction_q: float = np.nan


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """The result for a layer, with an element for each block. A block's test has a part for each class."""

    samples: tuple[BlockSample, ...]
    counts: tuple[ClassCounts | None, ...]
    clusters: tuple[ClusterShape, ...]
    test: LayerTest


def distanceclass(
    lattice: Lattice,
    affected: Floats,
    folded: bool = FOLDED.default,
    max_lag: float | None = None,
    testing: Testing = Testing(correction=CORRECTION.default),
    progress: Progress = SILENT,
) -> DistanceClasses:
    """Test at which lags pairs of affected trees are common or rare. ``affected`` is 1, 0, or NaN at an empty site."""
    max_lag = checked_lag(max_lag)
    samples = lattice_samples(lattice, affected, max_lag)
    counts, trials = prepare_trials(samples, partial(_prepare, folded, max_lag), progress.part(0, 0.1))
    test = shuffle_test(trials, testing, progress.part(0.1, 0.97))
    blocks = [_signed_block(found, block) if found else block for found, block in zip(counts, test.blocks)]
    test = _signed_layer(test, counts, blocks)
    clusters = _cluster_shapes(counts, test, progress.part(0.97, 1))
    return DistanceClasses(tuple(samples), tuple(counts), clusters, test)


def _prepare(folded: bool, max_lag: int, sample: BlockSample, progress: Progress) -> tuple[ClassCounts, Trial]:
    sample.require_variation(one_row=sample.grid.layout is Pattern.ROWS)
    affected, cases = sample.values == 1, int(sample.values.sum())
    classes = classify(sample_lags(sample, max_lag), folded)
    score = ClassScorer(classes, progress.part(0, 0.7))
    counts, corr = classes.count(affected), classes.lags.within_correlation()
    progress(0.8)
    p_hyper = hypergeometric_tail(counts, classes.pairs, cases, len(sample))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        return map(score, shuffles(sample.values, rng, count, sample.strata))

    trial = Trial(score(affected[None])[0], draw, len(sample), sample.fingerprint, scored=True)
    return ClassCounts(classes, counts, score.expected, score.sd, corr, p_hyper), trial


def _signed_block(counts: ClassCounts, test: BlockTest) -> BlockTest:
    """Drop the last part, which is no class, and take the block's direction from the correlation of near trees."""
    direction = -1.0 if counts.near_correlation(test.part_sig[:-1]).corr < 0 else 1.0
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


def _signed_layer(test: LayerTest, counts: list[ClassCounts | None], blocks: list[BlockTest]) -> LayerTest:
    """Give the layer the side of its significant blocks or, with none, of all its blocks' correlations."""
    tested = [
        (len(found.classes.lags.sample), found.near_correlation(block.part_sig), block)
        for found, block in zip(counts, blocks)
        if found
    ]
    vote = sum(trees * block.sig for trees, _, block in tested)
    vote = vote or sum(trees**0.5 * near.score for trees, near, _ in tested)
    return replace(test, blocks=tuple(blocks), sig=float(np.sign(vote) * abs(test.sig) + 0.0) if vote else test.sig)


def _cluster_shapes(counts: list[ClassCounts | None], test: LayerTest, progress: Progress) -> tuple[ClusterShape, ...]:
    clusters = [ClusterShape() if block.reason else ClusterShape(0) for block in test.blocks]
    clustered = {index: found for index, found in enumerate(counts) if found and test.blocks[index].sig > 0}
    directions = [_direction_test(found.classes.lags) for found, _ in progress.over(list(clustered.values()))]
    q_values = correct(np.array([p_value for _, p_value in directions]), test.testing.correction)
    for (index, found), (side, _), q_value in zip(clustered.items(), directions, q_values):
        along, across = found.profiles
        core = _core_size(found.classes, test.blocks[index].part_sig)
        clusters[index] = ClusterShape(core, along.reach, across.reach, side * (q_value <= test.testing.alpha), q_value)
    return tuple(clusters)


def _core_size(classes: LagClasses, sig: Floats) -> int:
    """Count the classes with a significant excess that join up with the origin of the diagram."""
    lags, excess = classes.lags, sig[classes.of_lag] > 0
    middle = max(lags.row.max(), np.abs(lags.col).max())
    image = np.pad([[True]], middle)
    for side in (1, -1):
        image[middle + side * lags.row, middle + side * lags.col] = excess
    labels, _ = ndimage.label(image, as_image(neighbour_lags(lags.sample.grid.layout)))
    joined = labels[middle + lags.row, middle + lags.col] == labels[middle, middle]
    return len(np.unique(classes.of_lag[joined]))


def _direction_test(lags: Lags) -> tuple[float, float]:
    """Test whether trees at one ground distance covary more along the row (+1) or across rows (-1).

    Return that side and the p-value, which are both NaN where there are too few pairs. Shuffling would destroy the
    clustering that is assumed here, so the standard error comes from how the contrast varies over the block.
    """
    sample = lags.sample
    if sample.grid.layout is Pattern.ROWS:
        return np.nan, np.nan
    contrast, shares, centred = 0.0, np.zeros(len(sample)), sample.values - sample.expected
    for lag, weight in _contrasted_lags(lags):
        beside = neighbour_table(sample.row, sample.col, np.array([lag]))[0]
        tail = np.flatnonzero(beside < len(sample))
        if len(tail) < _FEWEST_PAIRS:
            return np.nan, np.nan
        products = centred[tail] * centred[beside[tail]]
        contrast += weight * products.mean()
        for end in (tail, beside[tail]):
            shares[end] += weight * (products - products.mean()) / (2 * len(tail))
    footprint = window(sample.grid.layout, Neighbours.BY_PATTERN, _BANDWIDTH)
    raster = lay_out(sample.row, sample.col, 2 * _BANDWIDTH)
    squares, trees = (
        np.sum(ndimage.correlate(raster.paint(values), footprint, mode="wrap") ** 2) / footprint.sum()
        for values in (shares, np.ones(len(sample)))
    )
    # How many windows' worth of independent evidence the block holds.
    windows = len(sample) ** 2 / trees
    if windows < 2:
        return np.nan, np.nan
    error = np.sqrt(squares * windows / (windows - 1))
    score = abs(contrast) / max(error, 1e-12)
    return float(np.sign(contrast)), float(2 * stdtr(1.5 * (windows - 1), -score))


def _contrasted_lags(lags: Lags) -> list[tuple[tuple[int, int], float]]:
    """Return lags along the row with positive weights, and lags as long across it with negative weights."""
    grid = lags.sample.grid
    if grid.layout is Pattern.TRIANGULAR:
        along, across = [(0, 1)], [(1, 0), (1, -1)]
        ratio = np.hypot(grid.frame.row_gap / grid.frame.spacing, 0.5)
    else:
        along, across, ratio = [(0, 1)], [(1, 0)], grid.frame.row_gap / grid.frame.spacing
    weighted = []
    # The axis with the shorter step is interpolated at the length of the other's.
    for units, steps, sign in ((along, max(ratio, 1), 1), (across, max(1 / ratio, 1), -1)):
        steps = round(steps, 1)
        for whole, weight in ((int(steps), 1 - steps % 1), (int(steps) + 1, steps % 1)):
            weighted += [((row * whole, col * whole), sign * weight / len(units)) for row, col in units if weight]
    return weighted
