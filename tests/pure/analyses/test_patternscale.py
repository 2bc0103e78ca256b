"""The scale of pattern on arrays: its false alarms, and the beta-binomial fit against SciPy's distribution."""

import numpy as np
import pytest
from scipy import optimize, stats

from plantation_lattice.analyses.patternscale.incidence import beta_binomial
from plantation_lattice.analyses.patternscale.statistic import pattern_scale
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.options import Correction, Pattern, Testing
from support import grid_sites


def test_false_alarms():
    row, col = grid_sites(13, 15, empty=0.3)
    blocks = 600
    values = np.random.default_rng(3).lognormal(size=blocks * len(row))
    lattice = from_sites(np.tile(row, blocks), np.tile(col, blocks), Pattern.SQUARE, np.repeat(range(blocks), len(row)))
    result = pattern_scale(lattice, values, Testing(correction=Correction.NONE, permutations=199))
    assert 0.025 < np.mean([block.p_value <= 0.05 for block in result.test.blocks]) < 0.07
    assert 0.025 < np.mean([result.mead(scales.nest, 2).p_value <= 0.05 for scales in result.scales]) < 0.07


@pytest.mark.parametrize(("size", "p", "theta"), [(4, 0.1, 0.2), (16, 0.5, 2.0), (64, 0.03, 0.05), (1000, 0.8, 0.01)])
def test_the_fit_equals_a_direct_maximisation(size, p, theta):
    rng = np.random.default_rng(size)
    trees = rng.binomial(size - 1, 0.8, 150) + 1
    affected = rng.binomial(trees, rng.beta(p / theta, (1 - p) / theta, 150))
    direct = optimize.minimize(
        lambda logs: -stats.betabinom.logpmf(affected, trees, *np.exp(logs)).sum(),
        np.log([p / theta, (1 - p) / theta]),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-9},
    )
    (alpha, beta), fit = np.exp(direct.x), beta_binomial(affected, trees)
    assert (fit.p, fit.theta) == pytest.approx((alpha / (alpha + beta), 1 / (alpha + beta)), rel=1e-4)
    gain = -direct.fun - stats.binom.logpmf(affected, trees, affected.sum() / trees.sum()).sum()
    assert fit.p_value == pytest.approx(stats.chi2.sf(2 * gain, 1) / 2, rel=1e-4, abs=0)


def test_the_ends_of_the_model():
    even, split = (beta_binomial(np.array(affected * 10), np.full(20, 4)) for affected in ([1, 1], [0, 4]))
    assert (even.p, even.theta, even.p_value) == (0.25, 0, 1)
    assert split.p == pytest.approx(0.5)
    assert np.isnan(split.theta)
    assert split.p_value < 1e-6


def test_false_alarms_of_the_beta_binomial():
    rng, trees = np.random.default_rng(0), np.full(100, 4)
    assert 3 <= sum(beta_binomial(rng.binomial(trees, 0.2), trees).p_value <= 0.05 for _ in range(300)) <= 21
