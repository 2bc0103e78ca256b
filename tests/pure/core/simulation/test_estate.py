"""The simulator on arrays, against Bartlett's Tables AI and AII and exact distributions."""

from itertools import product

import numpy as np
import pytest
from simulate_cases import neighbour_correlation, product_moment

from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.auto_models import auto_logistic, auto_normal
from plantation_lattice.core.simulation.design import Disease, DiseaseModel, Growth, GrowthModel
from plantation_lattice.core.simulation.estate import draw_disease, draw_growth, draw_later
from support import grid_sites

AXES = np.array([(0, 1), (1, 0)])


@pytest.mark.parametrize(
    ("weight", "table"),
    [(0.1, (0.1055, 0.0218, 0.0114)), (0.2, (0.2659, 0.1260, 0.0777)), (0.24, (0.4341, 0.2946, 0.2196))],
)
def test_auto_normal_has_the_correlations_of_table_a1(weight, table):
    values = auto_normal(*grid_sites(500, 500), AXES, np.full(2, weight), np.random.default_rng(1))
    field = values.reshape(500, 500)[10:-10, 10:-10]
    found = [product_moment(field, *lag) / np.mean(field**2) for lag in ((1, 0), (1, 1), (2, 0))]
    assert found == pytest.approx(table, abs=0.008)


@pytest.mark.parametrize(("epsilon", "moment"), [(0.2042, 0.1053), (0.4472, 0.2659), (0.6, 0.4332)])
def test_auto_logistic_has_the_product_moments_of_table_a2(epsilon, moment):
    # The table is for x = ±1 and epsilon = tanh 2γ. For 0 and 1 the weight is 4γ.
    weight = 2 * np.arctanh(epsilon)
    sick = auto_logistic(*grid_sites(250, 250), AXES, np.full(2, weight), -2 * weight, np.random.default_rng(2))
    field = 2 * sick.reshape(250, 250)[15:-15, 15:-15] - 1
    assert (product_moment(field, 0, 1) + product_moment(field, 1, 0)) / 2 == pytest.approx(moment, abs=0.012)


def many_small_plots(copies):
    """A triangular plot of five trees, repeated far apart, and its matrix of weights."""
    row, col = np.array([(0, 0), (0, 1), (0, 2), (1, 0), (1, 1)]).T
    lags, weights = np.array([(0, 1), (1, 0), (1, -1)]), np.array([0.2, -0.15, 0.1])
    matrix = np.zeros((5, 5))
    for (lag, weight), tree, other in product(zip(lags, weights), range(5), range(5)):
        if (row[other] - row[tree], col[other] - col[tree]) == tuple(lag):
            matrix[tree, other] = matrix[other, tree] = weight
    return (np.tile(row, copies), np.add.outer(5 * np.arange(copies), col).ravel(), lags), weights, matrix


def test_auto_normal_has_the_exact_covariance_at_borders():
    sites, weights, matrix = many_small_plots(40_000)
    draws = auto_normal(*sites, weights, np.random.default_rng(3)).reshape(-1, 5)
    assert np.cov(draws.T) == pytest.approx(np.linalg.inv(np.eye(5) - matrix), abs=0.025)


def test_auto_logistic_has_the_enumerated_distribution():
    sites, weights, matrix = many_small_plots(20_000)
    draws = auto_logistic(*sites, 6 * weights, -0.5, np.random.default_rng(4), 15).reshape(-1, 5)
    states = np.array(list(product((0, 1), repeat=5)))
    odds = np.exp(-0.5 * states.sum(axis=1) + 3 * np.einsum("si,ij,sj->s", states, matrix, states))
    found = np.bincount((draws @ 2 ** np.arange(4, -1, -1)).astype(int), minlength=32) / len(draws)
    assert found == pytest.approx(odds / odds.sum(), abs=0.007)


@pytest.mark.parametrize("model", DiseaseModel)
def test_disease_has_its_incidence_and_is_clustered_unless_random(model):
    sites, disease, rng = (*grid_sites(100, 100), Pattern.SQUARE), Disease(model, 0.2), np.random.default_rng(5)
    sick = draw_disease(*sites, disease, rng)
    later = draw_later(*sites, sick, disease, rng)
    assert sick.mean() == pytest.approx(0.2, abs=0.015 if model == DiseaseModel.AUTO_LOGISTIC else 0)
    assert (later >= sick).all()
    assert later.sum() - sick.sum() == round(0.05 * (sick == 0).sum())
    beside = np.roll(sick, 1) == 1
    ratio = later[(sick == 0) & beside].mean() / later[(sick == 0) & ~beside].mean()
    if model == DiseaseModel.RANDOM:
        assert abs(neighbour_correlation(sick, 100)) < 0.025 and 0.7 < ratio < 1.4
    else:
        assert neighbour_correlation(sick, 100) > 0.15 and ratio > 2


def test_independent_growth_has_its_stated_moments():
    sites, rng = (*grid_sites(300, 300), Pattern.SQUARE), np.random.default_rng(6)
    normal, skewed, counts = (draw_growth(*sites, Growth(GrowthModel(k), 0.9, 40, 0.5), rng) for k in range(3))
    assert (normal.mean(), normal.std(), skewed.mean(), skewed.std()) == pytest.approx((40, 20, 40, 20), rel=0.02)
    assert np.median(skewed) == pytest.approx(40 / 1.25**0.5, rel=0.01)
    assert (counts.mean(), (counts == 0).mean()) == pytest.approx((0.5, 0.75), abs=0.015)
    assert max(abs(neighbour_correlation(values, 300)) for values in (normal, skewed, counts)) < 0.01
