"""The scale of pattern through processing.run, against Bartlett (1975) and plain definitions."""

from itertools import combinations

import numpy as np
import pytest
from running import NUMBERED, column, data_layer, make_layer, opened, records, run, turned
from scipy import stats

from support import grid_sites

# Table VI: Kershaw's transect, sixteen quadrats to a line.
NARDUS = (
    "0000000220000000 0000000000012440 2342100000002000 0014313221013520 "
    "0000000153452100 0000201000000000 0000000000000100 0000000000001022"
)


def analyse(layer, **parameters):
    result = run("patternscale", layer, **{"FIELD": "v", **parameters})
    return result, records(result["SUMMARY"])[0], {row["shape"]: row for row in records(result["TABLE"])}


def numbered(row, col, values, **parameters):
    return analyse(make_layer({"row": row, "col": col, "v": values}), **NUMBERED, **parameters)


def patches(row, col, side, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(99, 99))[row // side, col // side] + rng.normal(size=len(row))


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([9, 1, 4, 0, 4, 3, 1, 4, 2, 5, 1, 6, 3, 4, 0, 12, 5, 5, 4, 3, 3, 8, 2, 6, 5], (8.1, 4.7, 47.0)),
        ([5, 2, 5, 1, 4, 4, 2, 6, 1, 3, 1, 5, 5, 4, 1, 12, 4, 5, 3, 5, 2, 9, 2, 7, 2], (6.3, 3.5, 41.5)),
    ],
)
def test_tables_iva_and_ivb(counts, expected):
    cells = numbered(*grid_sites(5, 5), counts)[2]["1x1"]
    assert [cells[f"chi2_{name}"] for name in ("rows", "cols", "total")] == pytest.approx(expected)
    assert [cells[f"df_{name}"] for name in ("rows", "cols", "total")] == [4, 4, 24]
    assert cells["total_p"] < 0.05 < min(cells["rows_p"], cells["cols_p"])


@pytest.mark.parametrize("way", ["row", "column", "map"])
def test_table_vi(way):
    counts, (row, col) = [int(digit) for digit in NARDUS.replace(" ", "")], grid_sites(1, 128)
    if way == "map":
        result, _, table = analyse(make_layer({"v": counts}, turned(row, col)))
    else:
        result, _, table = numbered(*((row, col) if way == "row" else (col, row)), counts)
    sizes = list(table.values())
    assert [size["df"] for size in sizes] == [64, 32, 16, 8, 4, 2, 1]
    assert [size["chi2"] for size in sizes] == pytest.approx(
        [56.64, 39.36, 87.72, 56.74, 26.90, 24.21, 8.38], abs=0.006
    )
    assert (sizes[3]["size"], sizes[3]["mead"], sizes[3]["mead_p"]) == pytest.approx((8, 49, 3753 / 6561))
    assert result["VERDICT"] == "clustered"


def test_unequal_quadrats_equal_a_plain_analysis_of_variance():
    row, col = grid_sites(11, 21, empty=0.25, seed=1)
    values = patches(row, col, 4)
    table = numbered(row, col, values)[2]
    assert list(table) == ["1x1", "2x2", "4x4", "8x8", "11x16"]

    def together(*keys):
        return np.all([key[:, None] == key for key in keys], axis=0).astype(float)

    def averaging(same):
        return same / same.sum(axis=1)

    same = [together(row // side, col // side) for side in (1, 2, 4, 8, 16, 32)]
    forms = [averaging(smaller) - averaging(larger) for smaller, larger in zip(same, same[1:])]
    squares = np.array([values @ form @ values for form in forms])
    expectations = np.array([[np.sum(form * shared) for shared in same[:-1]] for form in forms])
    shares = np.linalg.solve(expectations, squares) * expectations.sum(axis=0) / squares.sum()
    for name, expected in (("ss", squares), ("df", list(map(np.trace, forms))), ("var_share", shares)):
        assert [size[name] for size in table.values()] == pytest.approx(expected)
    for name, keys in (("rows", [row // 4]), ("cols", [col // 4]), ("total", [row // 4, col // 4])):
        between = np.sum((averaging(together(*keys)) @ values - values.mean()) ** 2)
        assert table["4x4"][f"chi2_{name}"] == pytest.approx(between / values.var(ddof=1))
    assert table["4x4"]["ratio"] == pytest.approx(table["4x4"]["chi2_total"] / 17)


def test_shuffled_p_values_equal_enumeration():
    row, col = grid_sites(4, 4)
    sick = np.isin(np.arange(16), [0, 1, 4, 10, 11, 15]).astype(int)
    every = np.array([np.isin(np.arange(16), chosen) for chosen in combinations(range(16), 6)])
    null, seen = (status.reshape(-1, 2, 2, 2, 2).sum(axis=(2, 4)).reshape(-1, 4) - 1.5 for status in (every, sick))
    found = numbered(row, col, sick, PERMUTATIONS=49_999)[2]["2x2"]
    assert found["chi2"] == pytest.approx(np.sum(seen**2) / (4 * 6 / 16 * 10 / 16))
    assert found["mead"] == pytest.approx(abs(seen).sum())
    assert found["mead_p"] == pytest.approx(np.mean(abs(null).sum(axis=1) >= abs(seen).sum()), abs=0.004)
    assert found["p_value"] == pytest.approx(2 * np.mean(np.sum(null**2, axis=1) >= np.sum(seen**2)), abs=0.006)


@pytest.mark.parametrize("side", [2, 4, 8])
def test_planted_patches_are_found_at_their_size(side):
    row, col = grid_sites(45, 70, empty=0.2)
    result, summary, table = numbered(row, col, patches(row, col, side))
    assert (summary["verdict"], summary["scale"], summary["along"]) == (
        "clustered",
        f"{side}x{side}",
        pytest.approx(side),
    )
    assert summary["mead_p"] == 0.001
    assert table[f"{2 * side}x{2 * side}"]["mead_p"] > 0.02
    assert summary["var_share"] == pytest.approx(0.5, abs=0.15)
    assert f"{side}x{side} sites" in result["FINDING"]  # a fifth of them have no tree


def test_each_block_gets_its_own_scale():
    row, col = grid_sites(32, 32)
    values = np.concatenate([patches(row, col, 2), patches(row, col, 8), np.ones(len(row))])
    fields = {"row": np.tile(row, 3), "col": np.tile(col, 3), "b": np.repeat(["a", "b", "c"], len(row)), "v": values}
    result = analyse(make_layer(fields), BLOCK_FIELD="b", **NUMBERED)[0]
    assert column(result["SUMMARY"], "scale") == ["2x2", "8x8", None]
    assert "The scale is 2x2 trees in block a; 8x8 trees in block b." in result["FINDING"]


def test_a_chessboard_is_regular_and_a_slope_is_called_a_trend():
    row, col = grid_sites(16, 16)
    _, summary, _ = numbered(row, col, (row + col) % 2)
    assert (summary["verdict"], summary["scale"]) == ("regular", "2x2")
    result, _, table = numbered(row, col, row + col + 0.5)
    assert "trend across the block" in result["FINDING"]
    assert {size["verdict"] for size in list(table.values())[1:]} == {"clustered"}


def test_rows_only_keeps_quadrats_within_rows():
    row, col = grid_sites(9, 12, empty=0.1)
    values = 2 * np.random.default_rng(0).normal(size=9)[row] + patches(row, col, 1)
    result, summary, table = numbered(row, col, values, PATTERN=3)
    assert (list(table), summary["scale"]) == (["1x1", "1x2", "1x4", "1x8", "1x12"], "1x12")
    assert table["1x2"]["chi2_cols"] is None
    assert column(result["OUTPUT"], "mean") == pytest.approx([values[row == number].mean() for number in range(9)])


@pytest.mark.parametrize(("triangular", "side"), [(False, 2), (False, 8), (True, 4), (True, 8)])
def test_quadrats_hold_their_trees_and_turning_changes_nothing(triangular, side):
    from qgis.core import QgsPointXY

    row, col = grid_sites(19, 27, triangular, 0.1)
    values, seen = patches(row, col + triangular * (row // 2), side), []
    for degrees, by_numbers in ((10, False), (130, False), (220, False), (50, True)):
        xy = turned(row, col, degrees, jitter=0.02, triangular=triangular)
        layer = make_layer({"v": values, "row": row, "col": col + triangular * (row // 2)}, xy)
        result, summary, table = analyse(layer, **(NUMBERED if by_numbers else {}))
        seen.append([size[name] for size in table.values() for name in ("ss", "mead_p", "p_value")])
        points, held = [QgsPointXY(*point) for point in xy], []
        for feature in opened(result["OUTPUT"]).getFeatures():
            polygon = feature.geometry()
            inside = [index for index, point in enumerate(points) if polygon.contains(point)]
            assert polygon.isGeosValid()
            assert (feature["trees"], feature["mean"]) == pytest.approx((len(inside), values[inside].mean()))
            held += inside
        assert sorted(held) == list(range(len(row)))
    assert seen[1] == pytest.approx(seen[0])
    assert seen[2] == pytest.approx(seen[0])
    assert summary["scale"] == f"{side}x{side}"


def test_report_on_a_narrow_field(tmp_path):
    path = tmp_path / "report.html"
    result, _, table = analyse(data_layer("endive_footrot.csv"), FIELD="disease", REPORT=str(path), **NUMBERED)
    assert (result["VERDICT"], len(table)) == ("clustered", 8)
    assert path.read_text(encoding="utf-8").count("<img") == 2


def test_outputs_keep_their_fields_when_nothing_can_be_tested(tmp_path):
    result, summary, table = numbered(*grid_sites(2, 2), [1.5, 2, 3, 4], REPORT=str(tmp_path / "r.html"))
    assert (result["VERDICT"], table) == ("not testable", {})
    assert "too small" in summary["reason"]
    assert {"ms", "mead_p", "chi2_rows", "sig"} < set(opened(result["TABLE"]).fields().names())
    assert "mean" in opened(result["OUTPUT"]).fields().names()


def test_the_power_law_is_a_regression_over_blocks(tmp_path):
    rng, (block, row, col) = np.random.default_rng(0), np.indices((5, 12, 12)).reshape(3, -1)
    chance = rng.beta(0.3 + np.arange(5)[:, None, None], 5, (5, 6, 6)).repeat(2, 1).repeat(2, 2)
    sick, report = 1 * (rng.random(chance.shape) < chance), tmp_path / "report.html"
    layer = make_layer({"block": block, "row": row, "col": col, "v": sick.ravel()})
    result = run("patternscale", layer, BLOCK_FIELD="block", REPORT=str(report), FIELD="v", PERMUTATIONS=99, **NUMBERED)
    shares = sick.reshape(5, 6, 2, 6, 2).mean(axis=(2, 4)).reshape(5, -1)
    mean = shares.mean(axis=1)
    line = stats.linregress(np.log10(mean * (1 - mean) / 4), np.log10(shares.var(axis=1, ddof=1)))
    for summary in records(result["SUMMARY"]):
        assert (summary["power_a"], summary["power_b"]) == pytest.approx((10**line.intercept, line.slope))
    fits = [size["bb_p"] for size in records(result["TABLE"]) if size["shape"] == "2x2"]
    assert fits == pytest.approx(mean, abs=0.01)
    assert "Binary power law" in report.read_text(encoding="utf-8")
