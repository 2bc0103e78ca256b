"""Lattice variance through processing.run, against published figures and plain definitions."""

import re
from itertools import combinations

import numpy as np
import pytest
from latticevariance_cases import WORDS, smooth
from running import NUMBERED, Log, column, data_layer, make_layer, opened, records, run, turned
from scipy import stats

from plantation_lattice.analyses.latticevariance import GroupShape
from support import grid_sites, read_data


def analyse(layer, **parameters):
    result = run("latticevariance", layer, **{"FIELD": "v", **parameters})
    return result, records(result["SUMMARY"])[0], {row["shape"]: row for row in records(result["TABLE"])}


def numbered(row, col, values, triangular=False):
    return make_layer({"row": row, "col": col + row // 2 if triangular else col, "v": values})


@pytest.mark.parametrize("from_map", [False, True])
def test_reference_values(from_map):
    def block(file, field):
        data = read_data(file)
        layer = make_layer({field: data[field]}, turned(data["row"], data["col"])) if from_map else data_layer(file)
        return analyse(layer, FIELD=field, **({} if from_map else NUMBERED))

    result, summary, table = block("orange_yield.csv", "yield")
    assert summary["variance"] == pytest.approx(2915.238, abs=5e-4)
    assert (summary["rho_1"], summary["rho_2"]) == pytest.approx((0.536819, 0.443947), abs=5e-7)
    square = [table["2x2"][name] for name in ("groups", "var_obs", "var_shell", "var_indep")]
    assert square == pytest.approx([250, 1863.064, 1834.840, 728.810], abs=5e-4)
    chi2 = 249 * 1863.064 / 1834.840
    assert (table["2x2"]["chi2"], table["2x2"]["chi2_p"]) == pytest.approx((chi2, 2 * stats.chi2.sf(chi2, 249)), 1e-4)
    assert np.var(column(result["OUTPUT"], "mean"), ddof=1) == pytest.approx(1863.064, abs=5e-4)
    assert (result["VERDICT"], summary["sig"]) == ("patchy", 3)
    # Moran's I by R's spdep.
    assert block("wheat_mercer_hall.csv", "grain")[1]["rho_1"] == pytest.approx(0.405528, abs=5e-7)


@pytest.mark.parametrize("from_map", [False, True])
@pytest.mark.parametrize(
    ("triangular", "word", "seed"),
    [(False, "L3", 0), (False, "2x3+1", 1), (False, "3x1", 2)]
    + [(True, word, seed) for seed, word in enumerate(["2x2", "L3", "hex7", "3x3", "2x3+1", "3x1", "2x1", "3x3-1"])],
)
def test_figures_equal_those_of_the_trees_inside_the_mapped_polygons(triangular, word, seed, from_map):
    from qgis.core import QgsPointXY

    row, col = grid_sites(11, 16, triangular, 0.04, seed)
    row = row + seed % 2  # either stagger
    values, xy = smooth(row, col, seed), turned(row, col, 27 + 70 * seed, jitter=0, triangular=triangular)
    position = col + row // 2 if triangular else col
    layer = make_layer({"row": row, "col": position, "v": values}, xy)
    result, summary, table = analyse(layer, SHAPE=WORDS.index(word) + 1, PARTIAL=2, **({} if from_map else NUMBERED))
    found, points = table[word], [QgsPointXY(*point) for point in xy]
    groups = []
    for feature in opened(result["OUTPUT"]).getFeatures():
        polygon = feature.geometry()
        groups.append([index for index, point in enumerate(points) if polygon.contains(point)])
        assert polygon.isGeosValid()
        assert polygon.area() == pytest.approx(found["size"] * 9 * (0.75**0.5 if triangular else 1))
        assert feature["mean"] == pytest.approx(values[groups[-1]].mean())
    assert np.shape(groups) == (found["groups"], found["size"])
    assert len(np.unique(groups)) == np.size(groups)
    assert found["var_obs"] == pytest.approx(values[groups].mean(axis=1).var(ddof=1))

    point = (xy - xy[0]) @ [1, 1j] / 3
    lag, scores = point[:, None] - point, stats.zscore(values)
    products = np.outer(scores, scores)
    shells = np.sqrt([1, 3, 4, 7, 9] if triangular else [1, 2, 4, 5, 8])
    rho = [products[np.isclose(abs(lag), shell)].mean() for shell in shells]
    assert [summary[f"rho_{shell}"] for shell in range(1, 6)] == pytest.approx(rho)
    for group in (groups[0], groups[-1]):
        lags = [lag[pair] for pair in combinations(group, 2)]
        full = sum(products[abs(lag - step) < 1e-4].mean() for step in lags)
        near = sum(rho[shell] for step in lags for shell in (0, 1) if np.isclose(abs(step), shells[shell]))
        expected = values.var(ddof=1) / len(group) * (1 + 2 / len(group) * np.array([full, near]))
        assert [found["var_full"], found["var_shell"]] == pytest.approx(expected)


def test_tilings_start_at_the_first_numbers_and_smith_is_a_weighted_fit():
    row, col = grid_sites(13, 17)
    values = smooth(row, col)
    _, summary, table = analyse(numbered(row, col, values), **NUMBERED)
    points = []
    for word in (word for word in table if len(word) == 3):
        rows, cols = map(int, word.split("x"))
        boxes = values.reshape(13, 17)[: 13 // rows * rows, : 17 // cols * cols].reshape(13 // rows, rows, -1, cols)
        means = boxes.mean(axis=(1, 3))
        assert table[word]["var_obs"] == pytest.approx(means.var(ddof=1))
        points.append(np.log([rows * cols, values.var(ddof=1) / means.var(ddof=1)]) * np.sqrt(means.size - 1))
    (slope,) = np.linalg.lstsq(np.array(points)[:, :1], np.array(points)[:, 1], rcond=None)[0]
    assert (summary["smith_b"], table["3x3"]["var_smith"]) == pytest.approx((slope, values.var(ddof=1) / 9**slope))


@pytest.mark.parametrize("triangular", [False, True])
def test_turning_the_map_changes_nothing(triangular):
    row, col = grid_sites(11, 19, triangular, 0.1)
    values, seen = smooth(row, col, weight=0.3), []
    for degrees, mirror in ((0, 1), (117, 1), (200, 1), (290, -1)):
        order = np.random.default_rng(degrees).permutation(len(row))
        xy = turned(row, col, degrees, jitter=0.02, triangular=triangular)
        xy[:, 0] = 500_000 + mirror * (xy[:, 0] - 500_000)
        seen.append(analyse(make_layer({"v": values[order]}, xy[order]))[1:])
    for summary, table in seen[1:]:
        assert summary == pytest.approx(seen[0][0])
        assert list(table) == list(seen[0][1])
        assert all(table[word] == pytest.approx(seen[0][1][word]) for word in table)


@pytest.mark.parametrize("empty", [0, 0.3])
def test_the_advised_plots_give_the_mean_19_times_in_20(empty):
    row, col = grid_sites(60, 60, empty=empty)
    values = 3 * smooth(row, col) - 45
    _, _, table = analyse(numbered(row, col, values), **NUMBERED)
    box = row // 2 * 30 + col // 2
    totals, trees = np.bincount(box, values, 900), np.bincount(box, minlength=900)
    rng = np.random.default_rng(1)
    drawn = np.array([rng.choice(900, table["2x2"]["plots_5"], replace=False) for _ in range(4000)])
    error = totals[drawn].sum(axis=1) / trees[drawn].sum(axis=1) / values.mean() - 1
    assert 0.94 < np.mean(abs(error) <= 0.05) < 0.97
    assert 0.25 < table["2x2"]["plots_10"] / table["2x2"]["plots_5"] < 0.33


@pytest.mark.parametrize("gaps", [False, True])
def test_no_more_plots_are_asked_for_than_fit(gaps):
    """A rare disease takes nearly every tree, and 20 x 20 sites hold only 36 whole plots of 3 x 3."""
    row, col = grid_sites(20, 20)
    sick = (np.random.default_rng(0).random(400) < 0.1).astype(float)
    sick[gaps & (row % 2 == 0) & (col % 6 == 3)] = np.nan
    result, _, table = analyse(numbered(row, col, sick), SHAPE=GroupShape.R3X3.value, **NUMBERED)
    for word in (word for word in table if len(word) == 3):
        rows, cols = map(int, word.split("x"))
        assert all((table[word][name] or 0) <= (20 // rows) * (20 // cols) for name in ("plots_5", "plots_10"))
    assert table["3x3"]["plots_5"] is None
    # A plot with a gap in it still fits.
    assert (table["2x2"]["plots_5"] > table["2x2"]["groups"]) == gaps
    assert "no overlap" in result["FINDING"]


def test_competition_within_rows_and_shapes_that_do_not_suit():
    row, col = grid_sites(6, 40, empty=0.1)
    values = smooth(row, col, weight=0) + (-1) ** col
    log = Log()
    result, _, table = analyse(numbered(row, col, values), PATTERN=3, **NUMBERED)
    assert (result["VERDICT"], list(table)) == ("competition", ["1x2", "1x3", "1x4", "1x8"])
    assert set(column(result["OUTPUT"], "shape")) == {"1x4"}
    result = run("latticevariance", numbered(row, col, values), log, FIELD="v", PATTERN=3, SHAPE=8, **NUMBERED)
    assert not records(result["OUTPUT"])
    assert "do not suit the pattern" in log.text


def test_gaps_keep_the_verdict_and_can_be_mapped(tmp_path):
    row, col = grid_sites(20, 20, empty=0.45)
    layer, log = numbered(row, col, smooth(row, col)), Log()
    result = run("latticevariance", layer, log, FIELD="v", REPORT=str(tmp_path / "r.html"), **NUMBERED)
    assert result["VERDICT"] == "patchy"
    assert sum(column(result["OUTPUT"], "trees")) == len(row)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "to within 10%" in page
    assert page.count("<img") == 2
    result = run("latticevariance", layer, log, FIELD="v", SHAPE=GroupShape.R5X5.value, PARTIAL=2, **NUMBERED)
    assert not records(result["OUTPUT"])
    assert "No group in block 1 is complete" in log.text


def test_outputs_keep_their_fields_when_nothing_can_be_tested(tmp_path):
    row, col = grid_sites(5, 5)
    result, summary, table = analyse(numbered(row, col, np.full(25, 3.5)), REPORT=str(tmp_path / "r.html"), **NUMBERED)
    assert (result["VERDICT"], summary["reason"], table) == ("not testable", "every tree has the same value", {})
    assert {"var_obs", "chi2_p", "plots_5"} < set(opened(result["TABLE"]).fields().names())


def plot_worth(row, col, values, side):
    """By laying a square plot in every place: its trees, and the scattered trees that give as steady a mean."""
    row, col = row - row.min(), col - col.min()
    images = np.zeros((2, row.max() + 1, col.max() + 1))
    images[:, row, col] = np.ones(len(row)), values - values.mean()
    trees, total = np.lib.stride_tricks.sliding_window_view(images, (side, side), axis=(1, 2)).sum(axis=(3, 4))
    trees, total = trees[trees > 0], total[trees > 0]
    return trees.mean(), values.var() * trees.mean() ** 2 / np.mean(total**2)


@pytest.mark.parametrize("thinning", ["none", "at random", "of rows"])
def test_a_plot_is_worth_its_trees_and_not_its_sites(thinning):
    row, col = grid_sites(60, 60, empty=0.6 * (thinning == "at random"))
    row, col = (axis[(row % 3 != 1) | (thinning != "of rows")] for axis in (row, col))
    values = 20 + np.sin(row / 3) + np.sin(col / 3) + np.random.default_rng(2).normal(size=len(row))
    finding = analyse(numbered(row, col, values), **NUMBERED, PERMUTATIONS=99)[0]["FINDING"]
    trees, worth = plot_worth(row, col, values, 3)
    assert float(re.search(r"as much as ([\d.]+) scattered", finding)[1]) == pytest.approx(worth, abs=0.1)
    assert finding.startswith("Plots of 3x3 trees" if thinning == "none" else f"Plots of 3x3 sites ({trees:.1f} trees")
    assert ("plots of 2x2 trees" in finding) == (thinning == "none")


def test_a_plot_of_thinned_spruce_is_worth_about_four_trees():
    data = read_data("spruce_thinned.csv")
    third = data["plot"] == 3
    layer = make_layer({"v": data["dbh"][third]}, np.column_stack([data["x"], data["y"]])[third], "")
    sited = [tree for tree in records(run("fitlattice", layer)["OUTPUT"]) if tree["grid_flag"] == "ok"]
    _, worth = plot_worth(*(np.array([tree[name] for tree in sited]) for name in ("grid_row", "grid_col", "v")), 3)
    said = re.search(r"3x3 sites .* as much as ([\d.]+) scattered", analyse(layer)[0]["FINDING"])
    assert float(said[1]) == pytest.approx(worth, rel=0.1)
    assert run("patternscale", layer, FIELD="v")["FINDING"].startswith("Groups of 2x2 sites")
