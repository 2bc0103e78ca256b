"""Neighbour models through processing.run: their fits against plain definitions, their advice, and their refusals."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from automodel_cases import block
from qgis.core import QgsEditorWidgetSetup, QgsProcessingException
from running import NUMBERED, ORIGIN, Log, column, data_layer, make_layer, records, run, turned
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import multivariate_normal

from plantation_lattice.analyses.automodel import Model, fitting, gaussian
from scripts.studies.automodel import COUNT_CASES, draw_counts
from support import grid_sites, read_data

TABLES = ("SUMMARY", "TABLE", "ORDERS", "CODINGS", "COUNTS")
QUICK = {"ORDERS": None, "COUNTS": None, "PERMUTATIONS": 99}


def on_map(trees, triangular=False, degrees=27.0):
    return make_layer(trees, turned(trees["row"], trees["col"], degrees, jitter=0.02, triangular=triangular))


def adjoining(trees, lags):
    apart = np.stack([np.subtract.outer(trees[axis], trees[axis]) for axis in ("row", "col")], axis=-1)
    return sum((apart == sign * np.array(lag)).all(axis=-1) for lag in lags for sign in (1, -1)).astype(float)


def by_term(result, field="estimate"):
    return {row["term"]: row[field] for row in records(result["TABLE"])}


@pytest.mark.parametrize(("model", "triangular"), list(product((Model.CONDITIONAL, Model.SIMULTANEOUS), (False, True))))
def test_the_likelihood_is_the_multivariate_normal_one(model, triangular):
    trees = block(9, 13, triangular)
    trees["girth"] += 2 * trees["soil"]
    along, across = adjoining(trees, [(0, 1)]), adjoining(trees, [(1, 0), (1, -1)][: 1 + triangular])
    design, values = np.column_stack([np.ones(len(along)), trees["soil"]]), trees["girth"]

    def plain(weights):
        precision = np.eye(len(along)) - weights[0] * along - weights[1] * across
        if np.linalg.eigvalsh(precision)[0] <= 0:
            return -np.inf, None
        precision = precision @ precision if model == Model.SIMULTANEOUS else precision
        slopes = np.linalg.solve(design.T @ precision @ design, design.T @ precision @ values)
        left = values - design @ slopes
        spread = np.linalg.inv(precision) * (left @ precision @ left) / len(left)
        return multivariate_normal.logpdf(left, cov=spread), slopes

    best = minimize(lambda at: -plain(at)[0], [0.05, 0.05], method="Nelder-Mead", options={"xatol": 1e-6}).x
    height, slopes = plain(best)
    result = run("automodel", on_map(trees, triangular), FIELD="girth", MODEL=int(model), COVARIATES=["soil"])
    assert list(by_term(result).values()) == pytest.approx([*slopes, *best], rel=1e-4, abs=1e-5)
    assert column(result["SUMMARY"], "log_lik") == pytest.approx([height])
    fitted = design @ slopes + (best[0] * along + best[1] * across) @ (values - design @ slopes)
    assert column(result["OUTPUT"], "fitted") == pytest.approx(fitted, abs=1e-3)
    assert column(result["OUTPUT"], "residual") == pytest.approx(values - fitted, abs=1e-3)
    orders = {row["order"]: row for row in records(result["ORDERS"])}
    assert orders["none"]["log_lik"] == pytest.approx(plain([0, 0])[0])
    assert orders["along and across"]["aic"] == pytest.approx(2 * (5 - height))
    assert orders["along and across"]["chi2"] == pytest.approx(2 * (height - orders["common"]["log_lik"]), abs=1e-4)


def test_the_pseudo_likelihood_is_the_product_of_conditional_chances():
    trees = block()
    sick, matrices = trees["sick"], [adjoining(trees, [lag]) for lag in ((0, 1), (1, 0))]
    sums = [matrix @ sick + (2 - matrix.sum(axis=1)) * sick.mean() for matrix in matrices]
    design = np.column_stack([np.ones(len(sick)), trees["soil"], *sums])
    best = minimize(lambda at: -np.log(expit((2 * sick - 1) * (design @ at / 10))).sum(), np.zeros(4), tol=1e-8).x / 10
    result = run("automodel", on_map(trees), FIELD="sick", COVARIATES=["soil"])
    assert list(by_term(result).values()) == pytest.approx(best, abs=1e-3)
    assert column(result["OUTPUT"], "fitted") == pytest.approx(expit(design @ best), abs=1e-3)


def test_two_sided_tables_count_each_interior_tree_once():
    trees = block(20, 24, triangular=True, empty=0.02)
    matrix = adjoining(trees, [(0, 1), (1, 0), (1, -1)])
    interior = (matrix.sum(axis=1) == 6) & (trees["sick"] == 1)
    found = np.zeros(7)
    for cell in records(run("automodel", on_map(trees, True), FIELD="sick")["COUNTS"]):
        if cell["table"].startswith("two-sided") and cell["class"] == "affected":
            found[int(cell["neighbours"].removeprefix("nearest "))] += cell["observed"]
    assert found.tolist() == np.bincount((matrix @ trees["sick"])[interior].astype(int), minlength=7).tolist()


def test_a_runt_is_coloured_and_a_mistyped_giant_does_not_colour_its_neighbours():
    trees = block(30, 32)
    runt, giant = 200, 700
    trees["girth"][runt] -= 130
    trees["girth"][giant] += 300
    result = run("automodel", on_map(trees), FIELD="girth")
    found = {index: word for index, word in enumerate(column(result["OUTPUT"], "verdict")) if word != "as predicted"}
    assert found == {runt: "low", giant: "high"}
    assert result["OUTPUT"].renderer().classAttribute() == "sig"
    assert "1 lower, 1 higher" in result["FINDING"]


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {"FIELD": "girth", "TERMS": 2},
        {"FIELD": "girth", "MODEL": 1, "METHOD": 2},
        {"FIELD": "girth", "MODEL": 2, "TERMS": 2},
        {"FIELD": "sick", "METHOD": 1},
    ],
)
def test_bearing_and_feature_order_change_nothing(settings, triangular):
    trees = block(16, 22, triangular, 0.03)
    order = np.random.default_rng(0).permutation(len(trees["row"]))
    shuffled = {name: values[order] for name, values in trees.items()}
    quiet = {"ORDERS": None, "COUNTS": None, **settings}
    first = run("automodel", on_map(trees, triangular, 20), **quiet)
    second = run("automodel", on_map(shuffled, triangular, 215), **quiet)
    assert first["P_VALUE"] == second["P_VALUE"] is not None
    for field in ("estimate", "std_err"):
        assert by_term(first, field) == pytest.approx(by_term(second, field), rel=1e-6)
    assert np.array(column(first["OUTPUT"], "fitted"))[order] == pytest.approx(column(second["OUTPUT"], "fitted"))


def test_the_one_sided_model_finds_its_side():
    field = np.random.default_rng(2).standard_normal((30, 30))
    for row, col in product(range(1, 30), range(28, -1, -1)):
        field[row, col] += 0.3 * field[row - 1, col] + 0.5 * field[row, col + 1]
    row, col = grid_sites(30, 30)
    result = run("automodel", make_layer({"row": row, "col": col, "y": field.ravel()}), FIELD="y", MODEL=2, **NUMBERED)
    # A field read backwards has the same correlations, so the opposite corner is as good.
    assert column(result["SUMMARY"], "side")[0] in ("row-1 col+1", "row+1 col-1")
    assert (by_term(result)["across"], by_term(result)["along"]) == pytest.approx((0.3, 0.5), abs=0.06)


@pytest.mark.parametrize(("model", "method"), [(0, "pseudo-likelihood"), (1, "whittle")])
def test_a_block_past_the_limit_names_its_method(monkeypatch, model, method):
    layer, log = on_map(block(30, 32)), Log()
    exact = by_term(run("automodel", layer, FIELD="girth", MODEL=model, ORDERS=None))
    monkeypatch.setattr(fitting, "MAX_EXACT", 500)
    result = run("automodel", layer, log, FIELD="girth", MODEL=model, ORDERS=None)
    assert column(result["SUMMARY"], "method") == [method]
    assert "is used instead" in log.text
    assert by_term(result)["along"] == pytest.approx(exact["along"], abs=0.02)


def assert_refused(result, reason):
    assert reason in column(result["SUMMARY"], "reason")[0] and reason in result["FINDING"]
    assert (result["VERDICT"], result["P_VALUE"]) == ("not testable", None)
    assert {(tree["sig"], tree["fitted"]) for tree in records(result["OUTPUT"])} == {(None, None)}
    assert column(result["SUMMARY"], "sig") == [None]
    assert not records(result["TABLE"]) and "std_err" in result["TABLE"].fields().names()


@pytest.mark.parametrize("method", range(3))
def test_a_fit_at_the_edge_colours_nothing(method, tmp_path):
    row, col = grid_sites(25, 25)
    hill = np.sin(np.pi * (row + 1) / 26) * np.sin(np.pi * (col + 1) / 26)
    layer = make_layer({"row": row, "col": col, "y": hill + np.random.default_rng(0).normal(0, 0.002, 625)})
    result = run("automodel", layer, FIELD="y", METHOD=method, REPORT=str(tmp_path / "r.html"), **NUMBERED)
    assert_refused(result, "edge of the valid range")


def test_perfect_separation_colours_nothing():
    trees = block()
    trees["apart"] = ((trees["row"] % 3 == 0) & (trees["col"] % 3 == 0)) * 1
    trees["wet"] = (trees["soil"] > 21) * 1
    assert_refused(run("automodel", on_map(trees), FIELD="apart"), "perfectly")
    assert_refused(run("automodel", on_map(trees), FIELD="wet", COVARIATES=["soil"]), "perfectly")


def test_a_fit_that_does_not_converge_colours_nothing(monkeypatch):
    monkeypatch.setattr(gaussian, "_MAX_STEPS", 1)
    assert_refused(run("automodel", on_map(block()), FIELD="girth"), "does not converge")


def test_a_small_block_is_refused_while_the_other_is_fitted():
    large, small = block(), block(3, 4)
    trees = {name: np.concatenate([large[name], small[name]]) for name in large}
    trees["plot"] = np.repeat(["a", "b"], [len(large["row"]), len(small["row"])])
    result = run("automodel", make_layer(trees), FIELD="girth", BLOCK_FIELD="plot", **NUMBERED)
    alone = run("automodel", make_layer(large), FIELD="girth", **NUMBERED)
    assert by_term(result) == pytest.approx(by_term(alone))
    assert "too few trees" in column(result["SUMMARY"], "reason")[1]


def test_rows_only_have_one_term_and_say_so():
    layer, log = run("simulate", None, LAYOUT=3, ROWS=12, GROWTH_STRENGTH=0.6)["OUTPUT"], Log()
    found = by_term(run("automodel", layer, log, FIELD="growth", PATTERN=3, TREND=True))
    assert list(found) == ["intercept", "trend_row", "trend_col", "along"]
    assert found["along"] == pytest.approx(0.3, abs=0.08)
    assert "only the effect along the row" in log.text
    assert_refused(run("automodel", layer, FIELD="growth", PATTERN=3, TERMS=2), "second axis")


def test_covariates_that_are_blank_constant_two_valued_or_oddly_named(tmp_path):
    trees, log = block(), Log()
    trees.update(clone=np.where(trees["soil"] > 20, 7, 5), year=np.full(len(trees["row"]), 2019))
    trees["girth"] += 20 * trees["clone"]
    trees["along"] = trees["<b>$x"] = np.where(np.arange(len(trees["row"])) < 3, np.nan, trees["soil"] ** 2)
    result = run("automodel", on_map(trees), log, FIELD="girth", COVARIATES=["clone", "year", "along"])
    assert list(by_term(result)) == ["intercept", "clone", "along_field", "along", "across"]
    assert by_term(result)["clone"] == pytest.approx(20, abs=3)
    assert column(result["OUTPUT"], "fitted")[:3] == [None] * 3
    assert 'covariate "along", left out: 3' in log.text and '"year" is the same for every tree' in log.text
    assert_refused(run("automodel", on_map(trees), FIELD="girth", COVARIATES=["along", "<b>$x"]), "repeats the others")
    report = run("automodel", on_map(trees), FIELD="girth", COVARIATES=["<b>$x"], REPORT=str(tmp_path / "r.html"))
    assert "&lt;b&gt;$x" in (page := Path(report["REPORT"]).read_text()) and "<b>" not in page


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"FIELD": "sick", "MODEL": 1}, "simultaneous model is for measurements"),
        ({"FIELD": "sick", "METHOD": 2}, "method is for measurements"),
        ({"FIELD": "girth", "MODEL": 1, "METHOD": 1}, "Choose likelihood or Whittle"),
        ({"FIELD": "girth", "COVARIATES": ["girth"]}, "cannot explain itself"),
        ({"FIELD": "girth", "COVARIATES": ["height"]}, r"mostly numbers, but also tall \("),
        ({"FIELD": "girth", "COVARIATES": ["tag"]}, "classes, such as T0. Group them"),
    ],
)
def test_meaningless_choices_are_refused_with_the_remedy(settings, message):
    trees = block()
    trees["height"] = np.where(trees["soil"] > 25, "tall", trees["soil"].astype(str))
    trees["tag"] = [f"T{tree}" for tree in range(len(trees["row"]))]
    with pytest.raises(QgsProcessingException, match=message):
        run("automodel", on_map(trees), **settings)


@pytest.mark.parametrize(
    ("name", "settings", "verdict"),
    [("orange_yield.csv", {"FIELD": "yield"}, "patchy"), ("endive_footrot.csv", {"FIELD": "disease"}, "clustered")],
)
def test_real_surveys_give_every_output(name, settings, verdict, tmp_path):
    files = {output: str(tmp_path / f"{output}.gpkg") for output in ("OUTPUT", *TABLES)}
    result = run(
        "automodel", data_layer(name), METHOD=1, REPORT=str(tmp_path / "r.html"), **files, **settings, **NUMBERED
    )
    assert result["VERDICT"] == verdict
    assert all(records(result[output]) for output in files)
    assert max(len(field) for output in TABLES for field in records(result[output])[0]) <= 10
    assert "Which terms are needed?" in Path(result["REPORT"]).read_text()


def fit_terms(layer, log=None, **settings):
    result = run("automodel", layer, log, **QUICK, **NUMBERED, **settings)
    return result, {row["term"]: row["estimate"] for row in records(result["TABLE"])}


@pytest.mark.parametrize("field", ["girth", "sick"])
def test_text_and_value_maps_fit_as_columns_of_0_and_1_do(field):
    trees, names = block(), np.array(["GT 1", "PB 260", "RRIM 600"])
    code = np.searchsorted([17.5, 22.5], trees["soil"])
    layer = make_layer({**trees, "clone": names[code], "code": code, "gt": 1 * (code == 0), "rrim": 1 * (code == 2)})
    labels = [{name: str(at)} for at, name in enumerate(names.tolist())]
    layer.setEditorWidgetSetup(layer.fields().indexOf("code"), QgsEditorWidgetSetup("ValueMap", {"map": labels}))
    plain = fit_terms(layer, FIELD=field, COVARIATES=["gt", "rrim"])[1]
    for name in ("clone", "code"):
        log = Log()
        found = fit_terms(layer, log, FIELD=field, COVARIATES=[name])[1]
        assert list(found)[1:3] == [f"{name}: GT 1 vs PB 260", f"{name}: RRIM 600 vs PB 260"]
        assert list(found.values()) == pytest.approx(list(plain.values()))
        assert not log.warnings


def test_rare_and_one_sided_classes_are_set_aside_and_named():
    trees, log = block(20, 20), Log()
    trees["variety"] = np.where(trees["row"] < 4, "Immune", np.where(trees["soil"] > 20, "Dura", "Tenera"))
    trees["variety"][-2:] = "Tenara"
    trees["sick"] = trees["sick"] * (trees["row"] >= 4)
    result, found = fit_terms(make_layer(trees), log, FIELD="sick", COVARIATES=["variety"])
    kept = np.isin(trees["variety"], ["Dura", "Tenera"])
    rest = make_layer({name: values[kept] for name, values in trees.items()})
    assert len(found) == 4 and found == pytest.approx(fit_terms(rest, FIELD="sick", COVARIATES=["variety"])[1])
    assert f"set aside: {(~kept).sum()}, of Immune and Tenara" in result["FINDING"]
    assert 'Immune of "variety" is wholly' in log.text and 'Tenara of "variety" has under 5' in log.text


def test_the_finding_opens_with_the_ratio_of_chances():
    result, found = fit_terms(make_layer(block(20, 20)), FIELD="sick", TERMS=1)
    ratio = float(re.match(r"One affected neighbour, against none, .*? by ([\d.]+)\. ", result["FINDING"])[1])
    exact = expit(found["intercept"] + found["common"]) / expit(found["intercept"])
    assert ratio == float(f"{exact:.2g}")


def test_an_orange_tree_with_no_yield_heads_the_list(tmp_path):
    trees = read_data("orange_yield.csv")
    trees["yield"] = np.where((trees["row"] == 25) & (trees["col"] == 10), 0, trees["yield"])
    result = fit_terms(make_layer(trees), FIELD="yield", REPORT=str(tmp_path / "r.html"))[0]
    first = records(result["INSPECT"])[0]
    assert (first["side"], first["rank"], first["place"], first["value"]) == ("below", 1, "row 25, position 10", 0)
    assert "to inspect is the tree at row 25, position 10, with 0 where" in result["FINDING"]
    assert "A list to inspect, not a verdict" in Path(result["REPORT"]).read_text()


def test_the_list_works_off_the_lattice_and_spares_a_giants_neighbours():
    rng = np.random.default_rng(0)
    xy = rng.random((500, 2)) * 100
    girth = 100 + 5 * np.sin(xy[:, 0] / 9) + rng.normal(0, 5, 500)
    girth[[7, 8]] = 68, 200
    result = run("automodel", make_layer({"girth": girth}, xy + ORIGIN), FIELD="girth", TERMS=1, PATTERN=4, **QUICK)
    assert column(result["INSPECT"], "rank") == [*range(1, 11)] * 2
    for tree, point in zip((7, 8), list(result["INSPECT"].getFeatures())[::10]):
        x, y = xy[tree] + ORIGIN
        assert point.geometry().asPoint().distance(x, y) < 0.01
        assert point["place"] == f"x {x:.0f}, y {y:.0f}"


def fit_counts(trees, log=None, **settings):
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
    sums = [matrix @ given + (2 - matrix.sum(axis=1)) * given.mean() for matrix in near]
    design = np.column_stack([np.ones(len(count)), trees["soil"], *sums]) / 100

    def misfit(at):
        if poisson:
            return -stats.poisson.logpmf(count, np.exp(design @ at)).sum()
        return -stats.binom.logpmf(count, trees["trials"], expit(design @ at)).sum()

    family = {"FAMILY": 2} if poisson else {"FAMILY": 1, "TRIALS": "trials"}
    result = fit_counts(trees, log, COVARIATES=["soil"], REPORT=str(tmp_path / "r.html"), **family)
    assert column(result["TABLE"], "estimate") == pytest.approx(minimize(misfit, np.zeros(4)).x / 100, abs=1e-3)
    assert result["VERDICT"] == ("regular" if poisson else "clustered")
    assert not log.warnings


def test_one_trial_is_the_auto_logistic_model():
    trees = block()
    status = fit_counts(trees, FIELD="sick")
    assert records(fit_counts(trees, FIELD="sick", FAMILY=1, TRIALS="1")["TABLE"]) == records(status["TABLE"])
    # Beside a block with more trials, it is fitted as counts.
    both = {name: np.tile(values, 2) for name, values in trees.items()}
    both["trials"] = np.repeat([1, 3], len(trees["row"]))
    counts = fit_counts(both, FIELD="sick", FAMILY=1, TRIALS="trials", BLOCK_FIELD="trials")
    for field in ("estimate", "std_err"):
        assert column(counts["TABLE"], field)[:3] == pytest.approx(column(status["TABLE"], field))


@pytest.mark.parametrize("settings", [{}, {"METHOD": 1}, {"MODEL": 2}])
def test_overdispersion_and_a_positive_poisson_weight_are_said(settings):
    trees, log = drawn("binomial, overdispersed"), Log()
    trees["count"] += 4 * (trees["row"] > 8) * trees["count"]
    result = fit_counts(trees, log, FAMILY=2, **settings)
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
        fit_counts(trees, **settings)
