"""Spacing through processing.run, against Bartlett's Table VIII, plain distances and known point processes."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import ORIGIN, Log, column, data_layer, make_layer, records, run, turned
from scipy.spatial.distance import cdist
from spacing_cases import one_block, scattered

from plantation_lattice.analyses.spacing.statistic import periodogram, point_spectrum
from support import grid_sites, read_data

# Bartlett 1975, Table VIII: gulls' nests at each nearest-neighbour distance from 1 up.
BLACK_BACKED = [0, 5, 8, 27, 48, 71, 70, 79, 48, 47, 33, 20, 16, 5, 7, 2, 3, 2, 1, 0, 0, 1]
HERRING = [0, 7, 4, 8, 28, 34, 39, 68, 50, 55, 51, 41, 33, 11, 7, 20, 11, 10, 3, 5, 8, 2, 1, 1, 1, 1]


def on_points(xy, feedback=None, **parameters):
    layer = make_layer({"id": np.arange(len(xy))}, np.asarray(xy) + ORIGIN, "")
    return run("spacing", layer, feedback, **{"PERMUTATIONS": 99, **parameters})


def plain_nearest(xy):
    return np.sort(cdist(xy, xy), axis=1)[:, 1]


@pytest.mark.parametrize(("nests", "mean", "index"), [(BLACK_BACKED, 8.069, 1.133), (HERRING, 10.2485, 1.161)])
def test_table_viii(nests, mean, index):
    # The book gives distances, not positions, so each distance is laid out as a lone pair.
    distance = np.repeat(np.arange(1, len(nests) + 1), nests)
    first = 60.0 * np.column_stack(np.divmod(np.arange(len(distance)), 22))
    (block,) = records(on_points(np.vstack([first, first + np.outer(distance, (0.6, 0.8))]))["SUMMARY"])
    assert (block["nn_mean"], block["eberhardt"]) == pytest.approx((mean, index), abs=6e-4)


def test_random_points_expect_what_theory_says():
    (block,) = records(on_points(scattered(2000))["SUMMARY"])
    # Half the mean spacing, and Donnelly's allowance for the edge.
    assert block["nn_exp"] == pytest.approx(0.5 * np.sqrt(1e4 / 2000) + 0.0514 * 400 / 2000, rel=0.01)
    assert block["eber_exp"] == pytest.approx(4 / np.pi, abs=0.015)
    assert block["per_ha"] == pytest.approx(2000, rel=0.02)


def test_almonds(tmp_path):
    data = read_data("almond_no_grid.csv")
    result = run("spacing", data_layer("almond_no_grid.csv", "EPSG:32631"), REPORT=str(tmp_path / "report.html"))
    # Ground metres differ from the projection's by its scale factor.
    expected = plain_nearest(np.column_stack([data["x"], data["y"]]))
    assert column(result["OUTPUT"], "nn_dist") == pytest.approx(expected, rel=5e-4)
    assert all(feature.geometry().isGeosValid() for feature in result["SUMMARY"].getFeatures())
    assert "periodogram of" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("clumps", "spread"), [(6, 2.0), (25, 1.5), (60, 2.5)])
def test_clumps_are_not_hidden_by_the_outline(clumps, spread):
    rng = np.random.default_rng(1)
    xy = scattered(clumps)[np.arange(360) % clumps] + rng.uniform(-spread, spread, (360, 2))
    assert on_points(xy)["VERDICT"] == "clustered"


@pytest.mark.parametrize(("gap", "jitter"), [(3.0, 0.0), (3.0, 0.15), (18.0, 0.05)])
def test_a_planting_is_regular(gap, jitter):
    result = on_points(turned(*grid_sites(12, 30), gap=gap, jitter=jitter) - ORIGIN)
    assert result["VERDICT"] == "regular"
    assert column(result["SUMMARY"], "per_ha") == [pytest.approx(1e4 / 3 / gap, rel=0.08)]
    assert ("short but alike" in result["FINDING"]) == (gap > 3)


def test_outline_follows_a_ring():
    xy = scattered(1500, "ring")
    (feature,) = on_points(xy)["SUMMARY"].getFeatures()
    assert feature.geometry().isGeosValid()
    # It runs through the outermost points, a little inside the true edge. The convex hull would be 1.35.
    assert 0.88 < feature.geometry().area() / (np.pi * (50**2 - 26**2)) < 1


def test_duplicates_strays_and_blanks_change_no_figure():
    xy, log = scattered(200), Log()
    messy = on_points(np.vstack([xy, xy[:30], (5000, 0), (np.nan, np.nan)]), log)
    (clean,), (block,) = records(on_points(xy)["SUMMARY"]), records(messy["SUMMARY"])
    assert (block["nn_mean"], block["eberhardt"]) == pytest.approx((clean["nn_mean"], clean["eberhardt"]))
    assert block["nn_exp"] == pytest.approx(clean["nn_exp"], rel=0.02)
    assert (block["duplicates"], block["strays"], len(log.warnings)) == (30, 1, 3)
    distances = column(messy["OUTPUT"], "nn_dist")
    assert (distances[0], distances[200], distances[-1]) == (0, 0, None)
    assert distances[30:200] == pytest.approx(plain_nearest(xy)[30:])


def test_bearing_scale_and_order_change_nothing():
    xy = scattered(150, "ell", 3)
    moved = (xy @ [[0.8, 0.6], [-0.6, 0.8]] * 7 + 1e5)[np.random.default_rng(0).permutation(150)]
    assert on_points(xy)["P_VALUE"] == on_points(moved)["P_VALUE"]


def test_blocks_that_overlap_or_cannot_be_tested(tmp_path):
    line = np.outer(np.arange(20), (3, 4))
    parts = [turned(*grid_sites(9, 9)) - ORIGIN, scattered(80), line, line[:1], np.full((2, 2), np.nan), line[[1] * 12]]
    layer = make_layer({"part": np.repeat(np.arange(6), list(map(len, parts)))}, np.vstack(parts) + ORIGIN, "")
    result = run("spacing", layer, BLOCK_FIELD="part", REPORT=str(tmp_path / "report.html"))
    assert column(result["SUMMARY"], "block") == list("01235")  # no record of the other has a position
    assert column(result["SUMMARY"], "verdict") == ["regular", "random"] + ["not testable"] * 3
    assert column(result["OUTPUT"], "nn_dist")[81:182] == pytest.approx([*plain_nearest(parts[1]), *[5] * 20, None])
    assert on_points([(1, 2)], REPORT=str(tmp_path / "one.html"))["VERDICT"] == "not testable"
    with pytest.raises(QgsProcessingException, match="no geometry"):
        run("spacing", make_layer({"id": [1, 2]}))


def test_periodogram():
    points, first, second = scattered(30) @ [1, 1j], np.array([0.0, 0.13]), np.array([-0.2, 0.07])
    plain = [[np.exp(2j * np.pi * (p * points.real + q * points.imag)).sum() for q in second] for p in first]
    assert periodogram(points, first, second) == pytest.approx(np.array(plain), abs=1e-3)
    random = point_spectrum(one_block(scattered(300, "ell")).blocks[0], 1)
    assert (random.power.mean(), random.p_value > 0.05) == (pytest.approx(2, abs=0.15), True)
    rows = point_spectrum(one_block(turned(*grid_sites(14, 20), spacing=3, gap=5, jitter=0.2)).blocks[0], 1)
    peak = rows.frequency.flat[rows.power.argmax()]
    assert (1 / abs(peak), np.degrees(np.angle(peak)) % 180) == pytest.approx((5, 117), rel=0.03)
    assert rows.p_value == 0.01
