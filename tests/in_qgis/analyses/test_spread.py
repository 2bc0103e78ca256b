"""Spread through processing.run, against Bartlett's Table XXII and simulated epidemics."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRenderContext
from running import NUMBERED, Log, column, data_layer, make_layer, records, run, turned

from support import grid_sites, read_case, read_data

FIELDS = {"FIELD": "a", "LATER_FIELD": "b"}


def on_table(row, col, earlier, later, feedback=None, **parameters):
    layer = make_layer({"row": row, "col": col, "a": earlier, "b": later})
    return run("spread", layer, feedback, **FIELDS, **NUMBERED, **parameters)


def beside(row, col, sick):
    """Affected neighbours of eight, in the same row and in the next rows."""
    rows, cols = np.abs(row[:, None] - row[sick]), np.abs(col[:, None] - col[sick])
    return ((rows == 0) & (cols == 1)).sum(axis=1), ((rows == 1) & (cols <= 1)).sum(axis=1)


def epidemic(along, across, size=50, seed=0):
    rng = np.random.default_rng(seed)
    row, col = grid_sites(size, size, empty=0.05)
    earlier = rng.random(len(row)) < 0.12
    hazard = 0.03 + np.array([along, across]) @ beside(row, col, earlier)
    return row, col, earlier * 1, (earlier | (rng.random(len(row)) > np.exp(-hazard))) * 1


def test_table_xxii(tmp_path):
    # Bartlett 1975. Each healthy hop is set in a patch of its own, with its affected neighbours round it.
    totals, diseased = [111, 48, 35, 30, 19, 9, 3], [14, 9, 15, 11, 11, 4, 2]
    ring = [(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, -1)]
    hops = [(near, int(at < ill)) for near, (total, ill) in enumerate(zip(totals, diseased)) for at in range(total)]
    sites = []
    for index, (near, ill) in enumerate(hops):
        row, col = 3 * (index // 16), 3 * (index % 16)
        sites += [(row, col, 0, ill)] + [(row + down, col + right, 1, 1) for down, right in ring[:near]]
    result = on_table(*np.array(sites).T, REPORT=str(tmp_path / "report.html"))
    rows = [row for row in records(result["TABLE"]) if row["direction"] == "all"]
    assert [(row["trees"], row["new_cases"]) for row in rows] == list(zip(totals, diseased))
    assert [row["expected"] for row in rows] == pytest.approx([28.7, 12.4, 9.1, 7.8, 4.9, 2.3, 0.8], abs=0.05)
    assert [row["linear"] for row in rows] == pytest.approx([14.7, 10.8, 11.1, 12.3, 9.6, 5.4, 2.1], abs=0.1)
    (block,) = records(result["SUMMARY"])
    assert (round(block["rate"], 4), round(block["slope"], 3), round(block["mean_near"], 3)) == (0.2588, 0.093, 1.361)
    assert result["VERDICT"] == "spreading"
    # Printed as 32.24, from expectations rounded to one decimal.
    assert "32.3 on 5 degrees" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("along", "across"), [(0.15, 0.15), (0.5, 0.0)])
def test_risk_recovers_the_epidemic(along, across):
    row, col, earlier, later = epidemic(along, across)
    result = on_table(row, col, earlier, later)
    trees = records(result["OUTPUT"])
    now = np.array(beside(row, col, later == 1))
    assert [tree["near_now"] for tree in trees] == now.sum(axis=0).tolist()
    assert [tree["risk"] is None for tree in trees] == (later == 1).tolist()
    risk = np.array([tree["risk"] for tree in trees], dtype=float)[later == 0]
    truth = 1 - np.exp(-0.03 - np.array([along, across]) @ now)[later == 0]
    assert np.abs(risk - truth).mean() < 0.03
    assert ("same row counts for more" in result["FINDING"]) == (along > across)
    (block,) = records(result["SUMMARY"])
    assert (block["along"] - block["across"] > 3 * block["along_se"]) == (along > across)


def test_the_map_shows_risk_relative_to_the_block():
    trees = on_table(*epidemic(0.3, 0.3, 30))["OUTPUT"]
    healthy = [tree for tree in records(trees) if tree["risk"] is not None]
    times = np.array([tree["risk"] for tree in healthy]) / np.mean([tree["risk"] for tree in healthy])
    assert [tree["rel_risk"] for tree in healthy] == pytest.approx(times)
    classes = np.array(["background", "under 1.5 times", "1.5 to 2 times", "2 to 3 times", "over 3 times"])
    wanted = classes[np.digitize(times, [1.1, 1.5, 2, 3])]
    assert [tree["rel_class"] for tree in healthy] == wanted.tolist()
    assert trees.renderer().usedAttributes(QgsRenderContext()) == {"rel_class"}


def test_no_evidence_raises_no_alarm():
    row, col, earlier, later = epidemic(0, 0)
    result = on_table(row, col, earlier, later)
    assert result["VERDICT"] == "random"
    assert set(column(result["OUTPUT"], "risk_class")) == {"affected", "background"}
    (risk,) = set(column(result["OUTPUT"], "risk")) - {None}
    assert risk == pytest.approx(later[earlier == 0].mean())


def test_clones_in_alternate_rows_are_quoted_on_the_axis_that_decides():
    case = read_case("alternate_clones.csv")
    x, y, earlier, later = (case[name] for name in ("x", "y", "earlier", "later"))
    result = run("spread", make_layer({"a": earlier, "b": later}, np.column_stack([x, y])), **FIELDS)
    # The block is square, so the fit may take either of its axes for the rows.
    near = ((y[:, None] == y[earlier == 1]) & (np.abs(x[:, None] - x[earlier == 1]) == 9)).any(axis=1)
    close, apart = (later[(earlier == 0) & group] for group in (near, ~near))
    assert close.mean() > apart.mean()
    assert f"{close.mean():.1%} of the {len(close):,} with an affected neighbour " in result["FINDING"]
    assert f"{apart.mean():.1%} of the {len(apart):,} with none" in result["FINDING"]
    assert "more often" in result["FINDING"]
    assert "does not hold for neighbours all round" in result["FINDING"]


@pytest.mark.parametrize("seed", [189, 190, 206])
def test_no_risk_is_raised_where_neighbours_all_round_add_nothing(seed):
    """Clones in alternate rows, in fields where one axis is significant and the fitted hazard is flat."""
    rng, (row, col) = np.random.default_rng(seed), grid_sites(40, 40)
    chance = np.where(row % 2, 0.04, 0.16)
    earlier = 1 * (rng.random(1600) < chance)
    later = earlier | (rng.random(1600) < chance)
    result = on_table(row, col, earlier, later)
    risks = [risk for risk in column(result["OUTPUT"], "risk") if risk is not None]
    assert result["VERDICT"] == "spreading"
    assert risks == pytest.approx([later[earlier == 0].mean()] * len(risks))
    assert set(column(result["OUTPUT"], "risk_class")) == {"affected", "background"}
    assert "raised risk" not in result["FINDING"]


def test_trees_that_fall_ill_only_between_two_cases_are_quoted_so():
    earlier = np.tile([1, 0, 1, 0, 0, 0, 1, 0, 0, 0], 30)
    later = np.tile([1, 1, 1, 0, 0, 0, 1, 0, 0, 0], 30)
    later[4::10], later[8::20] = 1, 1
    later[[3, 5]] = 1
    earlier, later = (
        np.concatenate([status, np.tile(end, 60)]) for status, end in ((earlier, [1, 0]), (later, [1, 1]))
    )
    finding = on_table(np.zeros(420, int), np.arange(420), earlier, later)["FINDING"]
    # With none: 45 of 60 fell ill. With one: 2 of 120, and the last of the row. With two: all 89.
    assert "more often" in finding
    assert "100.0% of the 89 with 2 or more affected neighbours, and 26.5% of the 181 with fewer" in finding


def test_certain_spread_stays_inside_0_and_1():
    row, col, earlier, _ = epidemic(0, 0, 20)
    later = earlier | (sum(beside(row, col, earlier == 1)) > 0)
    risks = set(column(on_table(row, col, earlier, later)["OUTPUT"], "risk")) - {None}
    assert 0 < min(risks) < 0.02
    assert 0.98 < max(risks) <= 1


def test_words_of_one_survey_and_every_change():
    row, col = grid_sites(3, 4)
    earlier = ["ok", "ok", "ok", "sick", "sick", "sick", None, "ok", "ok", "ok", "ok", None]
    later = ["OK", "dead", "felled", "ok", "dead", "felled", "ok", "sick", "ok", "ok", "ok", None]
    log = Log()
    result = on_table(row, col, earlier, later, log, PRESENT="sick, dead", EMPTY="felled")
    changes = ["healthy", "new case", "vanished", "recovered", "affected", "vanished", "appeared", "new case"]
    assert column(result["OUTPUT"], "change") == [*changes, "healthy", "healthy", "healthy", None]
    (block,) = records(result["SUMMARY"])
    assert [block[name] for name in ("at_risk", "new_cases", "recovered", "vanished", "appeared")] == [6, 2, 1, 2, 1]
    # The felled tree was a source until it went.
    assert column(result["OUTPUT"], "near_then")[10] == 1
    assert not any("empty value" in warning for warning in log.warnings)


def test_a_number_field_beside_a_text_field():
    row, col, earlier, later = epidemic(0.2, 0.2, 12)
    words = np.where(later, "yes", "no")
    assert on_table(row, col, earlier, words)["FINDING"] == on_table(row, col, earlier, later)["FINDING"]


def test_refusals_and_swapped_surveys():
    row, col, earlier, later = epidemic(0.2, 0.2, 12)
    with pytest.raises(QgsProcessingException, match="both surveys"):
        run("spread", make_layer({"row": row, "col": col, "a": earlier}), FIELD="a", LATER_FIELD="a", **NUMBERED)
    with pytest.raises(QgsProcessingException, match="No tree has a status in both"):
        on_table(row, col, earlier, later * np.nan)
    with pytest.raises(QgsProcessingException, match='No tree has "sik"'):
        on_table(row, col, earlier, later, PRESENT="sik")
    log = Log()
    result = on_table(row, col, later, earlier, log)
    assert (result["VERDICT"], set(column(result["OUTPUT"], "risk"))) == ("not testable", {None})
    assert "right order" in log.text


def test_untestable_blocks_beside_a_tested_one(tmp_path):
    row, col, earlier, later = epidemic(0.4, 0.4, 20)
    columns = {"row": np.tile(row, 4), "col": np.tile(col, 4), "part": np.repeat([1, 2, 3, 4], len(row))}
    columns["a"] = np.concatenate([earlier, 0 * earlier, 1 + 0 * earlier, np.nan * earlier])
    columns["b"] = np.concatenate([later, later, later, np.nan * later])
    report = str(tmp_path / "report.html")
    result = run("spread", make_layer(columns), **FIELDS, **NUMBERED, BLOCK_FIELD="part", REPORT=report)
    assert column(result["SUMMARY"], "verdict") == ["spreading"] + ["not testable"] * 3


@pytest.mark.parametrize("triangular", [False, True])
def test_bearing_and_order_change_nothing(triangular):
    rng = np.random.default_rng(2)
    row, col = grid_sites(14, 14, triangular)
    earlier = rng.random(len(row)) < 0.2
    later = earlier | (rng.random(len(row)) < 0.2)
    p_values = set()
    for degrees in (0, 27, 117, 200):
        order = rng.permutation(len(row))
        xy = turned(row, col, degrees, triangular=triangular, seed=degrees)[order]
        layer = make_layer({"a": earlier[order] * 1, "b": later[order] * 1}, xy)
        p_values.add(run("spread", layer, **FIELDS)["P_VALUE"])
    assert len(p_values) == 1


def test_real_surveys_give_risk_maps():
    citrus = run("spread", data_layer("citrus_tristeza.csv"), FIELD="ctv_1984", LATER_FIELD="ctv_1985", **NUMBERED)
    data = read_data("citrus_tristeza.csv")
    assert [risk is not None for risk in column(citrus["OUTPUT"], "risk")] == (data["ctv_1985"] == 0).tolist()
    hops = read_data("hop_virus_long.csv")
    order = np.lexsort((hops["y"], hops["x"], hops["year"])).reshape(2, -1)
    earlier, later = hops["virus"][order]
    layer = make_layer({"a": earlier, "b": later}, np.column_stack([hops["x"], hops["y"]])[order[0]], "")
    result = run("spread", layer, **FIELDS)
    assert [risk is not None for risk in column(result["OUTPUT"], "risk")] == (later == 0).tolist()
    assert column(result["SUMMARY"], "new_cases") == [np.sum(later > earlier)]
    # The virus runs along the rows, and only six healthy hops had no affected neighbour.
    assert column(result["SUMMARY"], "local_p")[0] <= 0.05
    assert column(result["SUMMARY"], "ratio_near")[0] > 1
