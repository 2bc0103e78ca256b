"""The correlogram and spectrum, against Bartlett's Table XII, plain definitions and fields with known waves."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import NUMBERED, column, data_layer, make_layer, records, run, turned

from support import grid_sites

# Bartlett 1975, Table XII: t from -3 to 3 down, s from 0 to 4 across. His .2415 is a misprint for .2411.
TABLE_XII = [
    [0.1880, 0.1602, 0.1509, 0.1276, 0.1352],
    [0.1510, 0.0234, 0.0020, -0.0137, -0.1039],
    [0.2923, 0.1853, 0.1349, 0.0788, 0.0878],
    [1.0000, 0.5252, 0.4055, 0.3639, 0.3561],
    [0.2923, 0.2354, 0.1799, 0.1205, 0.1399],
    [0.1510, 0.1285, 0.0999, 0.0749, 0.0859],
    [0.1880, 0.1935, 0.2483, 0.2411, 0.2284],
]


def on_map(row, col, values, degrees=27.0, triangular=False, **parameters):
    layer = make_layer({"v": values}, turned(row, col, degrees, 3.0, 5.0, triangular=triangular))
    return run("correlogram", layer, **{"FIELD": "v", "PERMUTATIONS": 99, **parameters})


def test_table_xii():
    result = run("correlogram", data_layer("wheat_mercer_hall.csv"), FIELD="grain", **NUMBERED)
    lags = {(cell["lag_row"], cell["lag_col"]): cell for cell in records(result["OUTPUT"])}
    for t, line in enumerate(TABLE_XII, -3):
        for s, printed in enumerate(line):
            if s or t:
                # Bartlett's s counts down the map, and our rows count up it.
                assert lags[s, -t if s else abs(t)]["corr"] == pytest.approx(printed, abs=1.5e-4)
    assert (lags[1, 0]["pairs"], lags[1, 0]["sig"], lags[2, 2]["sig"], result["VERDICT"]) == (475, 3, 0, "alike")
    (block,) = records(result["SUMMARY"])
    assert (block["r_along"], block["r_across"]) == pytest.approx((0.2923, 0.5252), abs=1e-4)


def test_spectrum_is_the_plain_sum():
    row, col = grid_sites(9, 12, empty=0.1)
    values = np.random.default_rng(0).normal(size=len(row))
    result = run("correlogram", make_layer({"row": row, "col": col, "v": values}), FIELD="v", **NUMBERED)
    cells = records(result["SPECTRUM"])
    standard = (values - values.mean()) / values.std()
    # Half of the 108 frequencies, less zero; the one other that is its own opposite counts whole.
    assert len(cells) == (108 - 2) / 2 + 1
    for cell in cells:
        wave = np.exp(2j * np.pi * (row * cell["freq_row"] + col * cell["freq_col"]))
        assert cell["raw"] == pytest.approx(abs(standard @ wave) ** 2 / len(row))
        assert cell["period"] == pytest.approx(1 / np.hypot(cell["freq_row"], cell["freq_col"]))
    raw, smooth = (np.array([cell[name] for cell in cells]) for name in ("raw", "smooth"))
    assert smooth.mean() == pytest.approx(raw.mean(), rel=0.05)
    assert smooth.std() < raw.std() / 2


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize(("period", "bearing"), [(21.0, 153.0), (14.0, 20.0)])
def test_a_wave_is_named_in_metres_and_bearing(period, bearing, triangular, tmp_path):
    rng = np.random.default_rng(1)
    row, col = grid_sites(36, 40, triangular, empty=0.1)
    xy = turned(row, col, 27.0, 3.0, 5.0, 0, triangular=triangular)
    way = xy @ [np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]
    values = np.cos(2 * np.pi * way / period) + rng.normal(size=len(row)) + row / 10
    result = on_map(row, col, values, triangular=triangular, REPORT=str(tmp_path / "report.html"))
    (block,) = records(result["SUMMARY"])
    assert (block["period"], block["amplitude"]) == (pytest.approx(period, rel=0.03), pytest.approx(1, abs=0.15))
    assert block["bearing"] == pytest.approx(bearing, abs=2)
    assert f"every {block['period']:.3g} m on a bearing of {block['bearing']:.0f}°" in result["FINDING"]
    # The wave repeats only 4.5 times in the smallest case, so the nearest Fourier frequency is an eighth off.
    peak = max((cell for cell in records(result["SPECTRUM"]) if cell["period"] < 30), key=lambda cell: cell["raw"])
    assert (peak["period"], peak["bearing"]) == (pytest.approx(period, rel=0.13), pytest.approx(bearing, abs=6))


def test_the_verdict_follows_the_nearest_lags():
    row, col = grid_sites(24, 30)
    noise = np.random.default_rng(8).normal(size=len(row))
    # Half a wave apart these trees are exact opposites, and more strikingly so than neighbours are alike.
    assert on_map(row, col, 2 * np.cos(np.pi * (row + 1.3 * col) / 4.6) + noise, MAX_LAG=2)["VERDICT"] == "alike"
    assert on_map(row, col, (-1.0) ** (row + col) + noise)["VERDICT"] == "unlike"


def test_one_row_in_six_is_not_named_by_an_overtone():
    row, col = grid_sites(48, 30)
    sick = np.random.default_rng(2).random(len(row)) < np.where(row % 6 == 1, 0.5, 0.05)
    result = on_map(row, col, sick * 1)
    assert column(result["SUMMARY"], "period") == [pytest.approx(30, rel=0.03)]
    assert "along the rows" in result["FINDING"]


def test_colour_has_the_sign_of_the_correlation():
    row, col = grid_sites(12, 14)
    values = col + 2.0 * (row % 2) + np.random.default_rng(5).normal(size=len(row)) + 6 * (-1.0) ** col
    cells = records(on_map(row, col, values, MAX_LAG=13)["OUTPUT"])
    assert {np.sign(cell["sig"]) for cell in cells if cell["sig"]} == {-1, 1}
    assert all(cell["sig"] * cell["corr"] > 0 for cell in cells if cell["sig"])
    assert all((cell["sig"] is None) == (cell["pairs"] < 5) for cell in cells)


def test_bearing_and_order_change_nothing():
    rng = np.random.default_rng(6)
    row, col = grid_sites(12, 15, empty=0.05)
    values, order = rng.normal(size=len(row)), rng.permutation(len(row))
    first, second = on_map(row, col, values), on_map(row[order], col[order], values[order], 200.0)
    assert first["P_VALUE"] == second["P_VALUE"]
    assert sorted(column(first["OUTPUT"], "corr")) == pytest.approx(sorted(column(second["OUTPUT"], "corr")))


def test_rows_only_a_transect_and_nothing_to_test(tmp_path):
    report = tmp_path / "report.html"
    row, col = grid_sites(6, 120)
    values = np.cos(col * np.pi / 4) + 0.5 * np.random.default_rng(7).normal(size=len(row))
    rows = on_map(row, col, values, PATTERN=3, REPORT=str(report))
    assert (set(column(rows["OUTPUT"], "lag_row")), records(rows["SPECTRUM"])) == ({0}, [])
    assert "needs a second axis" in report.read_text(encoding="utf-8")
    table = make_layer({"row": row[:120], "col": col[:120], "v": values[:120]})
    transect = run("correlogram", table, FIELD="v", **NUMBERED, REPORT=str(report))
    assert column(transect["SUMMARY"], "period") == [pytest.approx(8, rel=0.02)]
    flat = on_map(row, col, np.zeros(len(row)), REPORT=str(report))
    assert flat["VERDICT"] == "not testable"
    for name in ("OUTPUT", "SPECTRUM", "SUMMARY"):
        assert flat[name].fields().names() == transect[name].fields().names()
    with pytest.raises(QgsProcessingException, match="1 to 100"):
        on_map(row, col, values, MAX_LAG=101)


def test_a_measurements_interval_is_said_to_be_of_the_correlation(tmp_path):
    report = tmp_path / "report.html"
    run("correlogram", data_layer("wheat_mercer_hall.csv"), FIELD="grain", REPORT=str(report), **NUMBERED)
    assert "above average (95% interval of the correlation: +0." in report.read_text(encoding="utf-8")
    assert ">+0.525<" in report.read_text(encoding="utf-8")
