"""Neighbour models against Bartlett (1975, chapter 4) and R's spatialreg 1.2-6."""

import numpy as np
import pytest
from running import NUMBERED, data_layer, make_layer, records, run

from plantation_lattice.analyses.automodel import Method, Model, Terms


def wheat(model, method, terms):
    settings = {"MODEL": int(model), "METHOD": int(method), "TERMS": int(terms), "PERMUTATIONS": 99}
    return run("automodel", data_layer("wheat_mercer_hall.csv"), FIELD="grain", **NUMBERED, **settings)


def estimates(result):
    return {row["term"]: row["estimate"] for row in records(result["TABLE"])}


@pytest.mark.parametrize(
    ("model", "method", "terms", "published"),
    [
        (Model.ONE_SIDED, Method.WHITTLE, Terms.ALONG_ACROSS, {"across": 0.488, "along": 0.202}),
        (
            Model.ONE_SIDED,
            Method.WHITTLE,
            Terms.DIAGONALS,
            {"across": 0.402, "along": 0.168, "across_2": 0.172, "along_2": 0.092},
        ),
        (Model.SIMULTANEOUS, Method.WHITTLE, Terms.COMMON, {"common": 0.159}),
        # Printed as .213 and .102, which is not the minimum of kU.
        (Model.SIMULTANEOUS, Method.WHITTLE, Terms.ALONG_ACROSS, {"across": 0.221, "along": 0.097}),
        (Model.CONDITIONAL, Method.WHITTLE, Terms.ALONG_ACROSS, {"across": 0.368, "along": 0.107}),
        (Model.CONDITIONAL, Method.CODING, Terms.ALONG_ACROSS, {"across": 0.343, "along": 0.147}),
        (
            Model.CONDITIONAL,
            Method.CODING,
            Terms.DIAGONALS,
            {"across": 0.358, "along": 0.152, "diag_right": -0.016, "diag_left": -0.032},
        ),
    ],
)
def test_tables_13_to_15(model, method, terms, published):
    found = estimates(wheat(model, method, terms))
    assert {term: found[term] for term in published} == pytest.approx(published, abs=0.0006)


def coding_sets(terms, field):
    rows = records(wheat(Model.CONDITIONAL, Method.CODING, terms)["CODINGS"])
    order = ("across", "along", "diag_right", "diag_left")
    rows.sort(key=lambda row: order.index(row["term"]))
    sets = [[row for row in rows if row["coding"] == number] for number in {row["coding"] for row in rows}]
    return np.array(
        [[row[field] for row in coding] for coding in sorted(sets, key=lambda coding: coding[0]["estimate"])]
    )


def test_the_two_codings_of_table_14():
    published = np.array([(0.332, 0.128), (0.354, 0.166)])
    assert coding_sets(Terms.ALONG_ACROSS, "estimate") == pytest.approx(published, abs=0.0005)
    assert coding_sets(Terms.ALONG_ACROSS, "std_err") == pytest.approx(0.03, abs=0.01)


def test_the_four_codings_of_tables_15_and_16():
    published = [
        (0.318, 0.085, 0.016, 0.011),
        (0.344, 0.043, 0.079, -0.062),
        (0.361, 0.236, -0.092, -0.041),
        (0.407, 0.243, -0.067, -0.034),
    ]
    assert coding_sets(Terms.DIAGONALS, "estimate") == pytest.approx(np.array(published), abs=0.0005)
    first = [coding_sets(Terms.DIAGONALS, field)[1, 0] for field in ("trees", "ss_resid", "ss_total")]
    assert first == pytest.approx([108, 10.89, 20.71], abs=0.005)


@pytest.mark.parametrize(
    ("model", "weight", "log_likelihood"),
    [(Model.SIMULTANEOUS, 0.160579, -244.9683), (Model.CONDITIONAL, 0.238535, -243.9051)],
)
def test_exact_likelihood_agrees_with_spatialreg(model, weight, log_likelihood):
    result = wheat(model, Method.LIKELIHOOD, Terms.COMMON)
    assert estimates(result)["common"] == pytest.approx(weight, abs=1e-6)
    assert records(result["SUMMARY"])[0]["log_lik"] == pytest.approx(log_likelihood, abs=1e-4)


def test_diagonals_gain_nothing_on_the_wheat():
    gains = {row["order"]: row["chi2_p"] for row in records(wheat(0, Method.CODING, Terms.DIAGONALS)["ORDERS"])}
    assert gains["along and across"] < 0.01 and gains["second"] > 0.2


def test_balsam_fir_of_tables_17_and_18():
    counts = (
        "0123434221 0202423342 1111415223 4125203211 3143100270 4200203232 2220347433 2312385512 1121445323 3161354743"
    )
    row, col = np.divmod(np.arange(100), 10)
    layer = make_layer({"row": row + 1, "col": col + 1, "firs": [int(digit) for digit in counts.replace(" ", "")]})
    cells = records(run("automodel", layer, FIELD="firs", **NUMBERED)["COUNTS"])
    cells = [cell for cell in cells if cell["table"] == "one-sided row-1 col-1"]
    assert [cell["observed"] for cell in cells if cell["class"] == "low"] == [2, 11, 8, 3, 0]
    assert [cell["observed"] for cell in cells if cell["class"] == "high"] == [0, 7, 2, 7, 5]
    assert (cells[0]["chi2"], cells[0]["df"]) == pytest.approx((19.69, 8), abs=0.005)
    assert cells[0]["chi2_p"] == pytest.approx(0.01, abs=0.002)
