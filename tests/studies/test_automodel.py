"""Neighbour models on arrays, against simulated truth."""

import numpy as np
import pytest
from automodel_cases import block
from scipy.special import expit

from plantation_lattice.analyses.automodel import Method, Model, Terms, gaussian
from plantation_lattice.analyses.automodel.fitting import Choice
from plantation_lattice.analyses.automodel.statistic import automodel
from plantation_lattice.core.errors import Cancelled
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.options import Pattern, Testing
from plantation_lattice.core.progress import Progress
from scripts.studies import automodel as study
from support import grid_sites, read_data

QUICK = Testing(permutations=19)


@pytest.mark.parametrize(
    "name",
    [
        "conditional, likelihood, triangular",
        "conditional, coding",
        "simultaneous, likelihood",
        "one-sided, likelihood",
        "auto-logistic, pseudo-likelihood, 15 x 15",
    ],
)
def test_intervals_cover_the_truth(name):
    shares, sound = study.coverage(study.CASES[name], 200)
    assert sound >= 195
    assert 0.92 <= np.mean(list(shares.values())) <= 0.98
    assert min(shares.values()) >= 0.9


def test_whittles_intervals_cover_the_truth():
    case = study.ModelCase(Choice(Model.SIMULTANEOUS, Method.WHITTLE), 0.15, 0.1, size=16, cut=True)
    shares, _ = study.coverage(case, 120)
    assert 0.92 <= np.mean(list(shares.values())) <= 0.98


@pytest.mark.parametrize("name", ["very skewed", "counts, mostly zero", "log-normal patches"])
def test_skewness_colours_few_maps(name):
    assert study.false_colours(study.FIELDS[name], 100) <= 0.07


@pytest.mark.parametrize("presence", [False, True])
def test_a_trend_passes_for_dependence_only_until_it_is_allowed_for(presence):
    (row, col), rng = grid_sites(20, 20), np.random.default_rng(1)
    lattice, alarms = from_sites(row, col), np.zeros(2)
    for _ in range(60):
        values = (rng.random(400) < expit(0.35 * (row - 14))) * 1.0 if presence else row / 6 + rng.standard_normal(400)
        testing = Testing(permutations=99)
        results = (automodel(lattice, values, Choice(trend=trend), None, testing) for trend in (False, True))
        alarms += [result.test.p_value <= 0.05 for result in results]
    assert alarms[0] > 40 and alarms[1] <= 6


def test_large_blocks_reach_the_same_maximum_by_their_shortcuts(monkeypatch):
    trees = block(50, 60, triangular=True)
    arguments = from_sites(trees["row"], trees["col"], Pattern.TRIANGULAR), trees["girth"], Choice(), None, QUICK
    plain = automodel(*arguments).fits[0]
    monkeypatch.setattr(gaussian, "PART", 400)
    monkeypatch.setattr(gaussian, "_MAX_BAND", 50_000)
    large = automodel(*arguments).fits[0]
    assert large.estimate == pytest.approx(plain.estimate, abs=1e-5)
    assert large.std_err == pytest.approx(plain.std_err, rel=0.01)


def test_odd_small_blocks_end_in_a_fit_or_a_reason():
    rng = np.random.default_rng(3)
    for turn in range(150):
        triangular = bool(turn % 2)
        row, col = grid_sites(int(rng.integers(1, 8)), int(rng.integers(8, 30)), triangular, rng.choice([0, 0.4]), turn)
        kinds = [rng.poisson(0.3, len(row)), (row + col) % 2, (row + col) % 3, row, rng.lognormal(0, 4, len(row))]
        values = kinds[turn % 5].astype(float)
        model, method = [(0, 0), (0, 1), (2, 0), (2, 1), (1, 0), (0, 2), (1, 2)][
            rng.integers(4 if values.max() < 2 else 7)
        ]
        choice = Choice(Model(model), Method(method), Terms(rng.integers(3)), bool(rng.integers(2)))
        lattice = from_sites(row, col, Pattern.TRIANGULAR if triangular else Pattern.SQUARE)
        result = automodel(lattice, values, choice, None, QUICK)
        if fit := result.fits[0]:
            assert np.isfinite(fit.estimate).all() and (fit.std_err > 0).all() and np.isfinite(result.p_value).all()
        else:
            assert result.test.blocks[0].reason


@pytest.mark.parametrize("size", [-4, 4, None])
def test_planted_outliers_come_near_the_top_of_the_list(size):
    trees = read_data("orange_yield.csv") if size is None else block(30, 30)
    values = trees["yield" if size is None else "girth"]
    ranks = study.planted_ranks(trees["row"].astype(int), trees["col"].astype(int), values, size, 30)
    assert np.median(ranks) <= 2
    assert np.mean(ranks <= 10) >= 0.85


def test_overdispersed_counts_with_unequal_trials_keep_their_error_rates():
    shares, sound = study.count_rates(study.COUNT_CASES["the same, overdispersed"], 60)
    assert sound == 60 and shares["warned"] == 1
    assert max(shares["verdict"], shares["coloured"]) <= 0.12
    assert np.mean([shares[term] for term in ("intercept", "along", "across")]) >= 0.9


def test_a_fit_can_be_cancelled():
    def listener(share):
        if share > 0.1:
            raise Cancelled

    trees = block()
    with pytest.raises(Cancelled):
        automodel(from_sites(trees["row"], trees["col"]), trees["girth"], progress=Progress(listener).part(0, 0.2))
