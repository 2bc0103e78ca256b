"""Distance classes on arrays, against enumeration, SciPy and known patterns."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from scipy import stats

from plantation_lattice.analyses.distanceclass.pair_counts import ClassScorer, classify, hypergeometric_tail
from plantation_lattice.analyses.distanceclass.statistic import CorrelationProfile, distanceclass
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.lags import sample_lags
from plantation_lattice.core.lattice.samples import lattice_samples
from plantation_lattice.core.options import Correction, Pattern, Testing
from support import grid_sites

QUICK = Testing(correction=Correction.FWER, permutations=99)


def test_the_tail_holds_among_a_million_trees():
    """A class is then so small a sample of all pairs that its count is binomial."""
    counts, share = np.array([39_000, 40_000, 41_500]), comb(200_000, 2) / comb(10**6, 2)
    null = stats.binom(10**6, share)
    found = hypergeometric_tail(counts, np.full(3, 10**6), 200_000, 10**6)
    assert found == pytest.approx(np.minimum(null.cdf(counts), null.sf(counts - 1)), rel=1e-3, abs=0)


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("layout", [Pattern.SQUARE, Pattern.TRIANGULAR])
def test_moments_equal_enumeration(layout, folded):
    row, col = grid_sites(4, 4, layout is Pattern.TRIANGULAR, empty=0.2)
    every = np.array([np.isin(np.arange(13), chosen) for chosen in combinations(range(13), 5)], dtype=float)
    classes = classify(sample_lags(lattice_samples(from_sites(row, col, layout), every[0])[0]), folded)
    scorer, counts = ClassScorer(classes), classes.count(every)
    assert scorer.expected == pytest.approx(counts.mean(axis=0))
    assert scorer.sd == pytest.approx(counts.std(axis=0))
    products = classes.total(classes.lags.products(every - 5 / 13))
    discs = np.array([stats.zscore(products[:, classes.steps <= radius].sum(axis=1)) for radius in (1, 1.5, 3)])
    assert scorer.disc_scores(every, counts)[:, :3] == pytest.approx(discs.T, abs=1e-9)


@pytest.mark.parametrize("affected", [10, 160])
def test_false_alarms(affected):
    rng, lattice = np.random.default_rng(4), from_sites(*grid_sites(14, 14))
    fields = (rng.permutation(np.arange(196) < affected) for _ in range(200))
    assert 3 <= sum(distanceclass(lattice, sick, max_lag=6, testing=QUICK).test.sig != 0 for sick in fields) <= 18


def test_reach_is_where_the_correlation_has_fallen_to_one_over_e():
    distance, pairs = np.arange(3.0, 30, 3), np.full(9, 1000)
    assert CorrelationProfile(distance, 0.5 * np.exp(-distance / 9), pairs).reach == pytest.approx(12)
    assert CorrelationProfile(distance, 0.5 - distance / 1000, pairs).reach == np.inf
    assert CorrelationProfile(distance, np.full(9, 0.01), pairs).reach == 0


@pytest.mark.parametrize("every", [2, 3])
def test_evenly_spaced_affected_trees_are_regular(every):
    row, col = grid_sites(15, 15)
    result = distanceclass(from_sites(row, col), (row % every == 0) & (col % every == 0), testing=QUICK)
    assert result.test.sig < 0


def test_evenly_spaced_affected_trees_stay_regular_among_noise():
    """The great excess at three steps must not outvote the shortage nearer by."""
    rng, (row, col) = np.random.default_rng(1), grid_sites(20, 20)
    fields = rng.random((40, 400)) < np.where((row % 3 == 0) & (col % 3 == 0), 0.7, 0.03)
    lattice = from_sites(row, col)
    assert sum(distanceclass(lattice, sick, max_lag=3, testing=QUICK).test.sig < 0 for sick in fields) >= 39


def test_diseased_edges_are_never_regular_in_a_block_or_in_the_layer():
    rng, (block, row, col) = np.random.default_rng(7), np.indices((12, 40, 40)).reshape(3, -1)
    edge = (np.minimum(row, col) < 2) | (np.maximum(row, col) > 37)
    sick = rng.random(len(row)) < np.where(edge, 0.25, 0.07)
    testing = Testing(correction=Correction.NONE, permutations=99)
    test = distanceclass(from_sites(row, col, block=block), sick, testing=testing).test
    sigs = np.array([tested.sig for tested in test.blocks])
    assert sigs.min() >= 0
    assert np.count_nonzero(sigs) >= 6
    assert test.sig >= 0
