"""Strata and effects in the analyses of lags, against enumeration and plain definitions."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy import ndimage, stats

from plantation_lattice.analyses.correlogram.statistic import correlogram
from plantation_lattice.analyses.distanceclass.pair_counts import ClassScorer, classify
from plantation_lattice.analyses.distanceclass.statistic import distanceclass
from plantation_lattice.analyses.latticevariance.statistic import group_ratio, lattice_variance
from plantation_lattice.analyses.patternscale.quadrats import nest, variance_ratio
from plantation_lattice.core.inference.intervals import lag_correlation, lag_risk_ratio
from plantation_lattice.core.inference.shuffles import crossed_within, shuffles
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.lags import sample_lags
from plantation_lattice.core.lattice.quadrats import quadrat_grid
from plantation_lattice.core.lattice.samples import lattice_samples
from plantation_lattice.core.options import Pattern, Testing
from support import grid_sites

QUICK = Testing(permutations=99)
ROW, COL = grid_sites(24, 24)
PLAIN = from_sites(ROW, COL)


@pytest.mark.parametrize(("layout", "folded"), [(Pattern.SQUARE, False), (Pattern.TRIANGULAR, True)])
def test_expected_pairs_equal_enumeration(layout, folded):
    row, col = grid_sites(3, 4, layout is Pattern.TRIANGULAR)
    lattice = replace(from_sites(row, col, layout), strata=row % 2)
    sample = lattice_samples(lattice, 1.0 * np.isin(np.arange(12), [0, 1, 4, 5, 11]))[0]
    ways = [combinations(np.flatnonzero(sample.strata == stratum), 3 - stratum) for stratum in (0, 1)]
    every = np.array([np.isin(np.arange(12), first + second) for first, second in product(*ways)], dtype=float)
    classes = classify(sample_lags(sample), folded)
    scorer, counts = ClassScorer(classes), classes.count(every)
    assert scorer.expected == pytest.approx(counts.mean(axis=0))
    assert scorer.disc_scores(every, counts).mean(axis=0) == pytest.approx(0, abs=1e-7)
    assert classes.lags.chance == pytest.approx(classes.lags.products(every - sample.expected).mean(axis=0))


def test_the_sd_is_that_of_the_shuffles():
    rng, clone = np.random.default_rng(0), (ROW // 6 + COL // 6) % 2
    sample = lattice_samples(replace(PLAIN, strata=clone), 1.0 * (rng.random(576) < 0.05 + 0.4 * clone))[0]
    classes = classify(sample_lags(sample, 4), False)
    counts = np.concatenate([classes.count(batch) for batch in shuffles(sample.values, rng, 3000, sample.strata)])
    assert ClassScorer(classes).sd == pytest.approx(counts.std(axis=0), rel=0.06)


def test_crossed_shuffles_keep_to_the_strata():
    strata, slots = np.array([2, 0, 1, 0, 2, 2, 3, 1]), np.array([7, 8, 0, 1, 2, 3, 4, 5, 6])
    drawn = np.concatenate(list(crossed_within(strata, np.arange(8.0), slots, np.random.default_rng(0), 400)))
    for slot, site in enumerate(slots):
        assert set(drawn[:, slot]) == ({0} if site == 8 else set(np.flatnonzero(strata == strata[site])))


@pytest.mark.parametrize("analysis", [distanceclass, correlogram, lattice_variance])
def test_runs_are_found_beside_an_immune_clone_and_in_tiny_strata(analysis):
    rng = np.random.default_rng(1)
    runs = 1.0 * np.repeat(rng.random(192) < 0.3, 3)
    assert analysis(replace(PLAIN, strata=ROW % 2), runs * (ROW % 2), testing=QUICK).test.sig > 0
    assert analysis(replace(PLAIN, strata=ROW * 4 + COL // 6), runs, testing=QUICK).test.sig > 0


def test_bands_of_a_clone_are_no_periodicity():
    clone = 1 * (ROW % 4 < 2)
    values = np.random.default_rng(2).normal(2 * clone)
    assert correlogram(PLAIN, values, 3, QUICK).period(0).period == pytest.approx(4, rel=0.05)
    assert correlogram(replace(PLAIN, strata=clone), values, 3, QUICK).period(0) is None


def effects(values):
    """The risk and correlation along the row, and the ratios of pairs and of 2 x 2 quadrats."""
    sample = lattice_samples(PLAIN, values.ravel())[0]
    lags, quadrats = sample_lags(sample, 1), nest(quadrat_grid(sample, True))
    pair, square = group_ratio(sample, "1x2")[0], variance_ratio(quadrats, quadrats.levels[1])
    return lag_risk_ratio(lags, np.array([0])), lag_correlation(lags, 0), pair, square


def patchy(rng):
    risk = ndimage.gaussian_filter(rng.normal(size=(24, 24)), 1, mode="wrap")
    return 1.0 * (risk + rng.normal(0, 0.2, risk.shape) > 0.3)


def test_effects_equal_their_definitions():
    sick = patchy(np.random.default_rng(3))
    tail, head, scores = sick[:, :-1].ravel(), sick[:, 1:].ravel(), stats.zscore(sick, axis=None)
    plain = [head[tail == 1].mean() / head.mean(), stats.pearsonr(tail, head)[0]]
    plain += [1 + np.mean(scores[:, 1:] * scores[:, :-1])]
    plain += [4 * sick.reshape(12, 2, 12, 2).mean(axis=(1, 3)).var(ddof=1) / sick.var(ddof=1)]
    assert [effect.value for effect in effects(sick)] == pytest.approx(plain)


def test_intervals_hold_the_mean_of_many_blocks():
    rng = np.random.default_rng(4)
    found = np.array([effects(patchy(rng)) for _ in range(300)])
    value, low, high = np.moveaxis(found, -1, 0)
    held = ((low <= value.mean(axis=0)) & (value.mean(axis=0) <= high)).mean(axis=0)
    assert ((held > 0.91) & (held < 0.99)).all(), held
