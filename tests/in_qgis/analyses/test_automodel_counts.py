"""The auto-binomial and auto-Poisson models, against SciPy's laws, and the counts that they refuse."""

import numpy as np
import pytest
from automodel_cases import block
from qgis.core import QgsProcessingException
from running import NUMBERED, Log, column, make_layer, records, run
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

from scripts.studies.automodel import COUNT_CASES, draw_counts


def fit(trees, log=None, **settings):
    return run("automodel", make_layer(trees), log, **{"FIELD": "count", "PERMUTATIONS": 99, **NUMBERED, **settings})


def drawn(name, size=18):
    return draw_counts(COUNT_CASES[name], np.random.default_rng(0), size)


@pytest.mark.parametrize("name", ["binomial, 2 to 20 trials", "Poisson, competition"])
def test_the_fit_maximises_the_product_of_conditional_chances(name, tmp_path):
    trees, poisson, log = drawn(name, 30), "Poisson" in name, Log()
    count = trees["count"]
    given = np.minimum(count, np.ceil(np.percentile(count, 99))) if poisson else count
    rows, cols = (np.abs(np.subtract.outer(trees[axis], trees[axis])) for axis in ("row", "col"))
    near = [(rows == 0) & (cols == 1), (rows == 1) & (cols == 0)]
    sums = [own @ given + (2 - own.sum(axis=1)) * given.mean() for own in near]
    design = np.column_stack([np.ones(len(count)), trees["soil"], *sums]) / 100

    def misfit(at):
        if poisson:
            return -stats.poisson.logpmf(count, np.exp(design @ at)).sum()
        return -stats.binom.logpmf(count, trees["trials"], expit(design @ at)).sum()

    family = {"FAMILY": 2} if poisson else {"FAMILY": 1, "TRIALS": "trials"}
    result = fit(trees, log, COVARIATES=["soil"], REPORT=str(tmp_path / "r.html"), **family)
    assert column(result["TABLE"], "estimate") == pytest.approx(minimize(misfit, np.zeros(4)).x / 100, abs=1e-3)
    assert result["VERDICT"] == ("regular" if poisson else "clustered")
    assert not log.warnings


def test_one_trial_is_the_auto_logistic_model():
    trees = block()
    status = fit(trees, FIELD="sick")
    assert records(fit(trees, FIELD="sick", FAMILY=1, TRIALS="1")["TABLE"]) == records(status["TABLE"])
    # Beside a block with more trials, it is fitted as counts.
    both = {name: np.tile(own, 2) for name, own in trees.items()}
    both["trials"] = np.repeat([1, 3], len(trees["row"]))
    counts = fit(both, FIELD="sick", FAMILY=1, TRIALS="trials", BLOCK_FIELD="trials")
    for field in ("estimate", "std_err"):
        assert column(counts["TABLE"], field)[:3] == pytest.approx(column(status["TABLE"], field))


@pytest.mark.parametrize("settings", [{}, {"METHOD": 1}, {"MODEL": 2}])
def test_overdispersion_and_a_positive_poisson_weight_are_said(settings):
    trees, log = drawn("binomial, overdispersed"), Log()
    trees["count"] += 4 * (trees["row"] > 8) * trees["count"]
    result = fit(trees, log, FAMILY=2, **settings)
    assert "Overdispersion in block 1" in log.text and column(result["SUMMARY"], "dispersion")[0] > 2
    assert ("exists only for competition" in log.text) == ("MODEL" not in settings)


@pytest.mark.parametrize(
    ("first", "settings", "message"),
    [
        (-1, {"FAMILY": 2}, r"are negative: -1 \(1\)"),
        (2.5, {"FAMILY": 2}, r"not whole numbers: 2.5 \(1\)"),
        (11, {"FAMILY": 1, "TRIALS": "trials"}, "above its trials.*11 out of 10"),
        (1, {"FAMILY": 1, "TRIALS": "soil"}, '"soil" must hold counts'),
        (1, {"FAMILY": 1}, "needs .*TRIALS"),
        (1, {"TRIALS": "trials"}, "is for a binomial count"),
        (1, {"FAMILY": 2, "MODEL": 1}, "is for measurements"),
    ],
)
def test_bad_counts_are_refused_with_the_cause(first, settings, message):
    trees = drawn("binomial, 10 trials")
    trees["count"][0] = first
    with pytest.raises(QgsProcessingException, match=message):
        fit(trees, **settings)
