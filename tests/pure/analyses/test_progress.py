"""The curves, counts, rings and forecasts of an epidemic, on arrays."""

from dataclasses import replace

import numpy as np
import pytest
from progress_cases import outbreak
from scipy import stats

from plantation_lattice.analyses.progress.findings import forecast_sentence
from plantation_lattice.analyses.progress.risk import auc_within
from plantation_lattice.analyses.progress.statistic import combined, epidemic, fit_curves
from plantation_lattice.analyses.spread.statistic import spread
from plantation_lattice.core.inference.shuffle_test import BlockTest, LayerTest
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.options import Testing

QUICK = Testing(permutations=199)
TIMES = np.array([0.0, 1, 3, 4, 7, 9, 12])
CURVES = {
    "monomolecular": (0.12, lambda t: 1 - 0.97 * np.exp(-0.12 * t)),
    "logistic": (0.5, lambda t: 1 / (1 + 32 * np.exp(-0.5 * t))),
    "gompertz": (0.25, lambda t: np.exp(-3.5 * np.exp(-0.25 * t))),
}


def run(row, col, status, times=None, strata=None):
    times = np.arange(len(status), dtype=float) if times is None else np.array(times, dtype=float)
    return epidemic(replace(from_sites(row, col), strata=strata), status, times, testing=QUICK)


@pytest.mark.parametrize("model", CURVES)
def test_curves_recover_simulated_rates_at_uneven_intervals(model):
    rate, curve = CURVES[model]
    rng, trees = np.random.default_rng(1), np.full(len(TIMES), 2000)
    assert fit_curves(TIMES, curve(TIMES), trees).curves[0].rate == pytest.approx(rate, rel=1e-4)
    shares = [(rng.random((2000, 1)) < curve(TIMES)).mean(axis=0) for _ in range(10)]
    best = [fit_curves(TIMES, share, trees).curves[0] for share in shares]
    assert {fit.model for fit in best} == {model}
    assert np.mean([fit.rate for fit in best]) == pytest.approx(rate, rel=0.03)


def test_two_surveys_a_plateau_and_a_fall():
    two = fit_curves(np.array([0.0, 4]), np.array([0.2, 0.5]), np.full(2, 100))
    assert (two.curves[0].model, two.curves[0].rate) == ("logistic", pytest.approx(np.log(4) / 4, rel=1e-4))
    assert two.audpc == pytest.approx(1.4)
    assert fit_curves(np.arange(5.0), np.array([0.01, 0.1, 0.4, 0.41, 0.41]), np.full(5, 900)).poor
    assert not fit_curves(np.arange(3.0), np.array([0.5, 0.4, 0.2]), np.full(3, 900)).curves


def test_felled_missed_and_recovered_trees_by_hand():
    trees = ["1--", "0-0", "0-1", "101", "00-", "011", "-00", "---", *["000"] * 8]
    status = np.array([[np.nan if mark == "-" else float(mark) for mark in tree] for tree in trees]).T
    counts = {name: count[0].tolist() for name, count in run(*np.divmod(np.arange(16), 4), status).counts.items()}
    assert (counts["trees"], counts["affected"]) == ([14, 14, 14], [2, 2, 4])
    assert (counts["new_cases"], counts["late_cases"], counts["recovered"]) == ([0, 1, 1], [0, 0, 1], [0, 1, 0])
    assert (counts["gone_cases"], counts["missed"]) == ([0, 1, 1], [0, 2, 1])


@pytest.mark.parametrize("at", [1, 3])
def test_a_survey_of_only_the_sick_has_no_incidence(at):
    row, col, status = outbreak(contagion=0.3)
    status[at, status[at] == 0] = np.nan
    assert np.isnan(run(row, col, status).incidence[0]).tolist() == [survey == at for survey in range(4)]


def test_rings_against_plain_distances_and_within_strata():
    row, col, status = outbreak()
    apart, strata = np.hypot(row - row[:, None], col - col[:, None]), row % 2
    trees = cases = expected = 0
    for earlier, later in zip(status, status[1:]):
        near = (earlier == 0) & (apart[:, earlier == 1].min(axis=1) < 1.5)
        trees, cases = trees + near.sum(), cases + later[near].sum()
        expected += sum(
            (near & inside).sum() * later[(earlier == 0) & inside].mean() for inside in (strata == 0, strata == 1)
        )
    found = run(row, col, status, strata=strata).rings.excess
    assert (found.trees[0], found.cases[0], found.expected[0]) == (trees, cases, pytest.approx(expected))


@pytest.mark.parametrize(("contagion", "reach", "rings"), [(0, 1, {0}), (0.15, 1, {1}), (0.1, 2, {2, 3})])
def test_the_ring_is_as_wide_as_the_disease_reaches(contagion, reach, rings):
    result = run(*outbreak(50, 3, 0.02, contagion, reach=reach))
    assert result.rings.to_inspect in rings
    assert (result.test.sig > 0) == (contagion > 0)


def test_a_forecast_is_the_risk_of_spread_scored_on_the_next_survey():
    row, col, status = outbreak(30, 3)
    result, healthy = run(row, col, status, [0, 1, 3]), status[1] == 0
    risk, ill = spread(from_sites(row, col), *status[:2], testing=QUICK).risk[healthy], status[2, healthy] == 1
    (found,) = result.forecasts
    assert found.auc == pytest.approx(np.mean(np.sign(risk[ill, None] - risk[~ill])) / 2 + 0.5)
    assert found.foretold == pytest.approx(np.sum(2 * risk - risk**2))
    assert "map was worth following" in forecast_sentence(result)
    status[2] = np.maximum(status[1], np.random.default_rng(0).random(900) < 0.15)
    assert "not shown to be worth following" in forecast_sentence(run(row, col, status))


def test_a_difference_between_blocks_is_no_skill():
    block, ill = np.repeat([0, 1], 4), np.array([1, 0, 0, 0, 1, 1, 1, 0]) == 1
    assert auc_within(block, 0.1 + block / 2, ill) == 0.5


def test_intervals_add_up_only_where_they_agree():
    def joint(*sides):
        tests = [LayerTest((BlockTest("", 0.04, 0.04, side, side),), 0.04, side, QUICK) for side in sides]
        return combined(tests, QUICK)

    assert joint(1, 1).p_value == pytest.approx(stats.combine_pvalues([0.04, 0.04])[1])
    assert [joint(*sides).sig for sides in ((1, 1), (-1, -1), (1, -1), (-1,))] == [1, -1, 0, -1]
