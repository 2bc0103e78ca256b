"""``plantation:linepattern`` in real QGIS."""

import re

import numpy as np
import pytest
from linepattern_cases import THETA, TOTALS, P
from qgis.core import QgsProcessingException
from running import ORIGIN, Log, close, column, make_layer, opened, processing, records, run
from scipy import stats

from support import read_data

RNG = np.random.default_rng


def text(points):
    return "(" + ", ".join(f"{point.real + ORIGIN[0]:.6f} {point.imag + ORIGIN[1]:.6f}" for point in points) + ")"


def line_layer(start, stop, crs="EPSG:32648", **fields):
    wkt = [f"LINESTRING{text(ends)}" for ends in zip(start, stop)]
    return make_layer({"id": np.arange(len(wkt)), **fields}, wkt=wkt, kind="LineString", crs=crs, name="stems")


def stems(foot, degrees, **fields):
    return line_layer(foot, foot + 12j * np.exp(-1j * np.radians(degrees)), **fields)


def points(foot, bearings):
    return make_layer({"fall": bearings}, np.column_stack([foot.real, foot.imag]) + ORIGIN)


def feet(count, seed=0):
    return RNG(seed).uniform(0, 200, (count, 2)) @ [1, 1j]


def pattern(layer, log=None, **parameters):
    return run("linepattern", layer, log, **{"PERMUTATIONS": 199, **parameters})


def falls(layer, log=None, **parameters):
    return pattern(layer, log, BEARING_FIELD="fall", DIRECTED=True, **parameters)


def test_table_xi_from_table_x():
    normal, half = np.exp(1j * THETA), np.sqrt(50**2 * 2 - P**2)
    result = pattern(line_layer(normal * (P - 1j * half), normal * (P + 1j * half), crs=""))
    power = np.zeros((11, 100))
    for row in records(result["TABLE"]):
        power[row["s"] + 5, row["q"] - 1] = row["power"]
        plain = np.exp(1j * (P / 2**0.5 * 2 * np.pi * row["q"] / 50 + THETA * row["s"])).sum()
        assert row["power"] == pytest.approx(2 / 50 * abs(plain) ** 2, abs=1e-3)
    totals = power.reshape(11, 10, 10).sum(axis=2)
    assert totals.mean() == pytest.approx(20.6, abs=0.05)
    assert np.corrcoef(totals.ravel(), TOTALS.ravel())[0, 1] > 0.915
    assert result["VERDICT"] == "random"


@pytest.mark.parametrize("directed", [True, False])
def test_the_mean_bearing_and_its_words(directed, tmp_path):
    degrees, turn = np.degrees(RNG(1).vonmises(np.radians(232), 6, 150)), 360 if directed else 180
    result = pattern(stems(feet(150), degrees), DIRECTED=directed, REPORT=str(tmp_path / "report.html"))
    (block,) = records(result["SUMMARY"])
    angles = 2 * np.pi * degrees / turn
    assert block["bearing"] == pytest.approx(stats.circmean(degrees, turn), abs=0.01)
    assert block["strength"] == pytest.approx(np.hypot(np.cos(angles).mean(), np.sin(angles).mean()), abs=1e-4)
    assert block["bear_low"] < 232 % turn < block["bear_high"]
    assert (block["lines"], block["verdict"], result["VERDICT"]) == (150, "aligned", "aligned")
    assert result["P_VALUE"] == pytest.approx(2 * block["bear_p"], abs=0)
    way = "south-west" if directed else "north-east to south-west"
    assert f"a bearing of {block['bearing']:.0f}° ({way})" in result["FINDING"]
    assert f"strong: {block['strength']:.2f}" in result["FINDING"]
    assert "no evidence that they lie together" in result["FINDING"]
    assert column(result["OUTPUT"], "line_bear") == pytest.approx(degrees % turn, abs=0.01)
    assert set(column(result["OUTPUT"], "sig")) == {0}
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("data:image/png") == 3
    assert max(len(name) for key in ("OUTPUT", "SUMMARY", "TABLE") for name in result[key].fields().names()) <= 10


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32647"])
def test_any_crs_and_any_order_give_bearings_from_true_north(crs):
    foot, degrees = feet(80) + 6_300_000j, RNG(2).normal(40, 30, 80)  # at 59° north, where the next zone is turned 5°
    order = RNG(0).permutation(80)
    moved = {"INPUT": stems(foot[order], degrees[order]), "TARGET_CRS": crs, "OUTPUT": "memory:"}
    layers = stems(foot, degrees), processing.run("native:reprojectlayer", moved)["OUTPUT"]
    expected, found = (records(pattern(layer)["SUMMARY"])[0] for layer in layers)
    assert found == {name: close(cell) for name, cell in expected.items()}
    assert found["bearing"] == pytest.approx(stats.circmean(degrees, 180), abs=0.01)


def test_bent_and_multi_part_lines_and_those_of_no_length():
    shapes = [
        [[0, 10, 10 + 10j]],
        [[0, 30j], [10 + 50j, 10 + 40j]],
        [[0, 10], [20, 20 + 30j]],
        [[5, 5]],
        [[0, 9, 9j, 0]],
        [[0, 10, 10 + 10j]],
    ]
    wkt = [f"MULTILINESTRING({', '.join(text(np.array(part) + 0j) for part in shape)})" for shape in shapes] + [""]
    layer = make_layer({"id": np.arange(7)}, wkt=wkt, kind="MultiLineString")
    for directed, third in ((False, 0), (True, np.degrees(np.arctan2(10, 30)))):
        result = pattern(layer, DIRECTED=directed)
        found = column(result["OUTPUT"], "line_bear")
        assert np.sin(np.radians(np.array(found[:3]) - [45, 0, third])) == pytest.approx(0, abs=1e-4)
        assert found[3:5] == [None, None]
        assert (result["VERDICT"], result["P_VALUE"]) == ("not testable", None)
        for words in ("2 of no length or with ends that meet", "1 recorded twice", "1 with no position"):
            assert words in result["FINDING"]


def test_arcs_with_heights():
    layer = make_layer({"id": [1]}, wkt=["CIRCULARSTRING Z (0 0 1, 9 1 2, 10 10 3)"], kind="CircularStringZ", crs="")
    assert column(pattern(layer)["OUTPUT"], "line_bear") == [pytest.approx(45)]


def test_bearings_as_crews_write_them():
    cells = {"NE": 45, " sw ": 225, "North-East": 45, "wnw": 292.5, "45°": 45, "45º": 45, "12,5": 12.5, "-30": 330}
    cells |= {"360": 0, "S 30° W": 210, "N45W": 315, "10° 30'": 10.5, "90 deg": 90, "": None, "NA": None, None: None}
    log = Log()
    result = falls(points(feet(len(cells)), np.array(list(cells), dtype=object)), log)
    assert column(result["OUTPUT"], "line_bear") == [close(degrees and float(degrees)) for degrees in cells.values()]
    assert "so -30 is 330°" in log.text
    assert 'Left out: 3 of 16 records (19%), with no bearing in "fall".' in result["FINDING"]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([10, 400], "value 400, which is outside the 0° to 360°.*grads"),
        (["10", "400"], "value 400, which is outside"),
        ([10, -9999], "value -9999, which is outside.*code for no bearing"),
        ([200, -1], "value -1 among bearings.*code for no bearing"),
        (["NE", "uphill"], "value uphill, which is no bearing"),
        (["NE", "N120E"], "value N120E, which is no bearing"),
        (["NE", "N-S"], "value N-S, which is no bearing"),
        ([np.nan, np.nan], "blank in every record"),
    ],
)
def test_bad_bearings_are_named(cells, words):
    with pytest.raises(QgsProcessingException, match=words):
        falls(points(feet(2), cells))


def test_layers_with_no_bearings_are_refused():
    with pytest.raises(QgsProcessingException, match=r"holds no lines, and no bearing field.*Its fields: fall"):
        pattern(points(feet(9), np.arange(9)))
    with pytest.raises(QgsProcessingException, match=r"Every line .* has no length"):
        pattern(line_layer(feet(9), feet(9)))
    with pytest.raises(QgsProcessingException, match="is empty"):
        pattern(line_layer([], []))
    with pytest.raises(QgsProcessingException, match=r"No feature .* has a line"):
        pattern(make_layer({"id": [1]}, wkt=[""], kind="LineString"))


def test_radians_are_doubted_in_the_finding():
    assert "is above 8" in falls(points(feet(30), RNG(0).uniform(0, 6.28, 30)))["FINDING"]


def test_a_grid_of_drains_favours_two_bearings():
    steps = np.arange(5, 200, 20)
    start, stop = np.append(steps, 1j * steps), np.append(steps + 200j, 1j * steps + 200)
    result = pattern(line_layer(start * np.exp(-0.35j), stop * np.exp(-0.35j)))
    assert result["VERDICT"] == "aligned"
    assert re.search(r"two bearings, 20° .* and 110° .* strength of 1.00", result["FINDING"])


def test_parallel_drains_in_bundles_and_evenly_spaced():
    bundled = np.repeat([10, 55, 130, 190], 6) + RNG(0).uniform(0, 6, 24)
    assert "lie together in bundles" in pattern(line_layer(bundled + 0j, bundled + 200j))["FINDING"]
    even = np.arange(0, 201, 10)
    result = pattern(line_layer(even + 0j, even + 200j), DIRECTED=True)
    assert result["VERDICT"] == "aligned"
    peak = max((row for row in records(result["TABLE"]) if row["q"] < 40), key=lambda row: row["power"])
    assert peak["wavelength"] == pytest.approx(10, rel=0.02)


def test_a_gap_in_a_real_census_is_found_and_coloured():
    data = read_data("oilpalm_health.csv")
    foot = data["x"] - data["x"].mean() + 1j * (data["y"] - data["y"].mean())
    gap = np.abs(foot - foot[np.abs(foot).argmin()]) < 40
    fell = RNG(3).random(len(foot)) < np.where(gap, 0.95, 0.06)
    result = falls(points(foot, np.where(fell, RNG(4).uniform(0, 360, len(foot)), np.nan)))
    sig = np.array(column(result["OUTPUT"], "sig"), dtype=float)
    assert result["VERDICT"] == "together"
    assert np.isnan(sig[~fell]).all()
    assert (sig[gap & fell] > 0).mean() > 0.7 > 0.1 > (sig[~gap & fell] > 0).mean()
    assert f"The map colours {np.sum(sig > 0)} of them" in result["FINDING"]
    assert f"taken as standing: {np.sum(~fell):,}" in result["FINDING"]
    assert "Left out" not in result["FINDING"]


def test_likeness_is_morans_i_of_the_six_nearest():
    foot = feet(120)
    degrees = np.where(foot.real < 100, 30, 210) + RNG(1).normal(0, 20, 120)
    result = falls(points(foot, degrees % 360))
    unit = np.exp(1j * np.radians(degrees))
    unit -= unit.mean()
    near = np.abs(foot[:, None] - foot).argsort(axis=1)[:, 1:7]
    plain = (unit[:, None].conj() * unit[near]).real.mean() / np.mean(np.abs(unit) ** 2)
    assert column(result["SUMMARY"], "alike") == [pytest.approx(plain, abs=1e-4)]
    assert f"correlation of {plain:.2f}" in result["FINDING"]


def test_blocks_are_answered_apart_and_saved_with_their_style(tmp_path):
    foot = np.concatenate([feet(90), feet(90, 1) + 300, feet(3, 2) + 600])
    degrees = np.concatenate([RNG(0).normal(70, 15, 90), RNG(1).uniform(0, 360, 93)])
    layer = stems(foot, degrees, part=np.repeat(["A", "B", "C"], [90, 90, 3]))
    files = {"OUTPUT": str(tmp_path / "lines.gpkg"), "REPORT": str(tmp_path / "report.html")}
    result = pattern(layer, BLOCK_FIELD="part", **files)
    assert column(result["SUMMARY"], "verdict") == ["aligned", "random", "not testable"]
    assert "In 1 of 2 blocks tested (A), the lines favour a bearing. Block A: the 90 lines" in result["FINDING"]
    assert "in blocks that could not be tested" in result["FINDING"]
    assert set(column(result["TABLE"], "block")) == {"A", "B"}
    saved = opened(result["OUTPUT"])
    assert saved.renderer().classAttribute() == "sig"
    assert saved.extent() == layer.extent()
