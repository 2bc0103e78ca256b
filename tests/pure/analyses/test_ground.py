"""Strata, the restricted permutation test and the effects of clustering and spread, on arrays."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from plantation_lattice.analyses.clustering.statistic import clustering
from plantation_lattice.analyses.spread.statistic import spread
from plantation_lattice.core.inference.intervals import risk_ratio
from plantation_lattice.core.inference.restricted_permutation import local_strata
from plantation_lattice.core.inference.shuffle_test import Trial, shuffle_test
from plantation_lattice.core.inference.shuffles import packed_shuffles, shuffles
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.samples import block_samples
from plantation_lattice.core.options import Testing
from plantation_lattice.core.recovery import recover
from scripts.studies import confounding
from support import grid_sites

MANY = Testing(permutations=49_999)


def arrangements(marked, strata):
    """Every way of placing each stratum's marked trees."""
    ways = [combinations(np.flatnonzero(strata == code), int(marked[strata == code].sum())) for code in set(strata)]
    return np.array([np.isin(np.arange(len(marked)), sum(chosen, ())) for chosen in product(*ways)])


@pytest.mark.parametrize("lone", [0, 12])
@pytest.mark.parametrize("packed", [False, True])
def test_every_arrangement_within_strata_is_equally_likely(packed, lone):
    strata = np.array([0, 1, 2, 0, 1, 0, 1, 2, 0, 1, 1, *range(3, 3 + lone)])
    marked = np.array([1, 1, 0, 1, 1, 0, 1, 1, 0, 0, 1, *np.arange(lone) % 2]) == 1
    rng = np.random.default_rng(0)
    if packed:
        batches = packed_shuffles(marked, rng, 6000, strata)
        drawn = [np.unpackbits(bits.view(np.uint8), axis=1, bitorder="little").T[:used] for bits, used in batches]
    else:
        drawn = list(shuffles(marked, rng, 6000, strata))
    seen = Counter(map(tuple, np.vstack(drawn) == 1))
    assert set(seen) == set(map(tuple, arrangements(marked, strata)))
    assert stats.chisquare(list(seen.values())).pvalue > 0.001


def test_clustering_within_strata_matches_enumeration():
    row, col = (sites[:-1] for sites in grid_sites(4, 5))
    strata, sick = np.where(col == col.max(), 2, row % 2), np.isin(np.arange(19), [0, 1, 5, 6, 9, 10, 11])
    beside = np.maximum(np.abs(row[:, None] - row), np.abs(col[:, None] - col)) == 1
    ways = np.vstack([sick, arrangements(sick, strata)])
    near = 1 * ways @ beside
    counts = np.array([~ways & (near == 0), ways & (near == beside.sum(axis=0)), ways * near / 2]).sum(axis=2)
    result = clustering(replace(from_sites(row, col), strata=strata), 1.0 * sick, testing=MANY)
    (found,) = result.counts
    assert [moments.mean for moments in found.moments] == pytest.approx(counts[:, 1:].mean(axis=1))
    assert [moments.sd for moments in found.moments] == pytest.approx(counts[:, 1:].std(axis=1))
    assert (found.pairs.observed, found.pairs.expected) == pytest.approx((counts[2, 0], counts[2, 1:].mean()))
    assert result.test.blocks[0].part_p == pytest.approx(2 * (counts[:, 1:] >= counts[:, :1]).mean(axis=1), abs=0.005)


def test_spread_within_strata_matches_enumeration():
    earlier = np.array([1, 0, 0, 0, 1, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0])
    new, strata = np.isin(np.arange(16), [1, 3, 5, 11]), 1 * (np.arange(16) > 6)
    near, well = np.convolve(earlier, [1, 0, 1], "same"), earlier == 0
    ways = arrangements(new[well], strata[well])
    lattice = replace(from_sites(np.zeros(16, int), np.arange(16)), strata=strata)
    result = spread(lattice, earlier, earlier + new, testing=MANY)
    assert result.test.blocks[0].part_p[0] == pytest.approx(2 * np.mean(ways @ near[well] >= near @ new), abs=0.01)
    exposure = result.blocks[0].exposure
    assert (exposure.trees * exposure.expected) @ (exposure.along + exposure.across) == pytest.approx(
        np.mean(ways @ near[well])
    )


def test_risk_follows_the_strata():
    rng, (row, col) = np.random.default_rng(0), grid_sites(70, 70)
    lattice, earlier = replace(from_sites(row, col), strata=1 * (row > 35)), 1.0 * (rng.random(4900) < 0.1)
    factor = np.where(lattice.strata, 3, 1)
    near = spread(lattice, earlier, earlier).near_then
    result = spread(lattice, earlier, np.maximum(earlier, rng.random(4900) > np.exp(-factor * (0.02 + 0.04 * near))))
    assert np.nanmean(np.abs(result.risk + np.expm1(-factor * (0.02 + 0.04 * result.near_now)))) < 0.02


def test_risk_ratio():
    # One table has Katz's interval, on a variance of 1/a - 1/m + 1/b - 1/n.
    found = risk_ratio(np.array([[100], [200]]), np.array([[30], [20]]))
    reach = np.exp(1.96 * np.sqrt(1 / 30 - 1 / 100 + 1 / 20 - 1 / 200))
    assert (found.value, found.low, found.high) == pytest.approx((3, 3 / reach, 3 * reach), rel=1e-4)
    # Twice as likely in each stratum, though less likely over both.
    assert risk_ratio(np.array([[900, 100], [100, 900]]), np.array([[18, 40], [1, 180]])).value == pytest.approx(2)
    unbounded = risk_ratio(np.array([[100], [200]]), np.array([[30], [0]]))
    assert 1 < unbounded.low < unbounded.value == np.inf


def test_local_strata_keep_the_outer_lines_apart():
    row, col = np.indices((24, 32)).reshape(2, -1)
    (sample,) = block_samples(from_sites(row, col), 1.0 * (row * col % 7 == 1))
    depth = np.minimum(np.minimum(row, 23 - row), np.minimum(col, 31 - col)).clip(max=3)
    wanted, found = (row // 8 * 4 + col // 8) * 4 + depth, local_strata(sample)
    assert len(set(zip(wanted[sample.trees], found))) == len(set(wanted)) == len(set(found))


@pytest.mark.parametrize("ground", ["triangular", "terraces"])
def test_the_restricted_test_tells_contagion_from_the_edge(ground):
    edges, contagion = (
        confounding.rates(ground, cause, count, Testing(permutations=199))
        for cause, count in (("edges", 30), ("contagion", 10))
    )
    assert (edges[:, 0] > 0.3).all()
    assert (edges[:, 1] <= 0.1).all()
    assert (contagion[:, 1] >= 0.9).all()


@pytest.mark.parametrize("ground", confounding.GROUNDS)
def test_bearing_and_order_leave_the_restricted_test_alone(ground):
    rng, (lattice, xy) = np.random.default_rng(1), confounding.ground(ground)
    earlier, new = rng.random((2, len(xy))) < 0.02 + 0.6 * (xy[:, 0] - xy[:, 0].min()) / np.ptp(xy[:, 0])
    order, moved = rng.permutation(len(xy)), xy @ [9, 9j] * np.exp(2.1j)
    found = []
    for fitted, at in ((lattice, slice(None)), (recover(np.column_stack([moved.real, moved.imag])[order]), order)):
        first, second = (
            clustering(fitted, 1.0 * earlier[at]),
            spread(fitted, 1.0 * earlier[at], 1.0 * (earlier | new)[at]),
        )
        found.append([*first.restricted.local_p, *second.restricted.local_p, first.counts[0].pairs.variance])
    assert min(found[0]) > 0.01
    assert found[0] == pytest.approx(found[1])


def test_blocks_that_are_significant_only_together_are_tested_again_together():
    block, row, col = np.indices((40, 10, 10)).reshape(3, -1)
    sick = np.random.default_rng(0).random(4000) < np.where((row % 9 == 0) | (col % 9 == 0), 0.2, 0.4)
    result = clustering(from_sites(row, col, block=block), 1.0 * sick, testing=Testing(permutations=199))
    assert result.test.sig > 0
    assert np.isnan(result.restricted.local_p).all()
    assert result.restricted.together > 0.05


def test_the_layer_never_opposes_every_block():
    def draw(rng, count):
        yield rng.normal(size=(count, 4))

    trials = [Trial(np.array([-6.0, 2.5, 2.5, 2.5]), draw, 100, index) for index in range(30)]
    test = shuffle_test(trials, Testing())
    assert all(block.sig < 0 for block in test.blocks)
    assert test.sig < 0
