"""Runs along the rows, through Processing."""

from itertools import groupby

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import NUMBERED, ORIGIN, column, data_layer, make_layer, records, run, turned

from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Design, RowForm
from plantation_lattice.core.simulation.planting import plant
from plantation_lattice.report.styles import SIG_COLOURS
from support import grid_sites, read_data

ROW, COL = grid_sites(8, 40)


def planted(sick, **more):
    columns = {"row": ROW + 101, "col": COL + 1, "sick": 1.0 * sick, **more}
    return make_layer(columns, turned(ROW, COL, spacing=3, gap=5, jitter=0.005))


def test_endive_rows_and_block_against_a_plain_count():
    data = read_data("endive_footrot.csv")
    result = run("rowruns", data_layer("endive_footrot.csv"), FIELD="disease", **NUMBERED)
    rows = records(result["OUTPUT"])
    for row in rows:
        in_row = data["row"] == int(row["row_name"])
        status = data["disease"][in_row][np.argsort(data["col"][in_row])]
        sick = np.sum(status == "Y")
        assert (row["trees"], row["affected"], row["runs_obs"]) == (179, sick, len(list(groupby(status))))
        assert row["runs_exp"] == pytest.approx(1 + 2 * sick * (179 - sick) / 179)
    (block,) = records(result["SUMMARY"])
    assert (len(rows), block["runs_obs"], block["verdict"]) == (14, sum(row["runs_obs"] for row in rows), "clustered")
    assert block["runs_exp"] == pytest.approx(14 + 14 * 178 * 2 * 387 * 2119 / (2506 * 2505))


def test_rows_are_lines_with_their_own_names_lengths_and_colours(tmp_path):
    sick = np.select([ROW == 2, ROW == 5], [(COL >= 10) & (COL < 22), COL % 2 == 0], False)
    result = run("rowruns", planted(sick), FIELD="sick", REPORT=str(tmp_path / "a.html"), **NUMBERED)
    layer = result["OUTPUT"]
    rows = {row["row_name"]: row for row in records(layer)}
    assert {name: row["sig"] for name, row in rows.items() if row["sig"] is not None} == {"103": 3, "106": -3}
    assert (rows["103"]["len_sick"], rows["106"]["len_sick"]) == pytest.approx((36, 3), rel=0.01)
    assert (rows["101"]["len_well"], rows["101"]["reason"]) == (None, "fewer than two trees are affected")
    assert [row.geometry().length() for row in layer.getFeatures()] == pytest.approx([117] * 8, rel=0.01)
    colours = {entry.value(): entry.symbol().color().name() for entry in layer.renderer().categories()}
    assert (colours[3], colours[-3]) == (SIG_COLOURS[3], SIG_COLOURS[-3])
    assert "long in 1 of 2 rows tested: row 103." in result["FINDING"]
    assert "short in 1 of 2 rows tested: row 106." in result["FINDING"]
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("data:image/png") == 2


def test_a_blank_breaks_a_row_but_does_not_shorten_its_stretch():
    sick = np.where(COL == 15, np.nan, (COL >= 10) & (COL < 22))
    (block,) = records(run("rowruns", planted(sick), FIELD="sick")["SUMMARY"])
    assert (block["runs_obs"], block["left_out"]) == (8 * 4, 8)
    # Nine links within the stretch, and half of each of the two at its ends.
    assert block["len_sick"] == pytest.approx(30, rel=0.01)


def test_a_row_affected_from_end_to_end_counts_in_its_block_and_has_no_length():
    result = run("rowruns", planted(ROW == 3), FIELD="sick")
    assert (result["VERDICT"], column(result["SUMMARY"], "len_sick")) == ("clustered", [None])
    assert result["FINDING"].startswith("The rows break into 8 runs of like trees, against 76.5 by chance.")


@pytest.mark.parametrize(("correction", "factor"), [(1, 8), (2, 1)])
def test_rows_are_corrected_for_their_number(correction, factor):
    sick = (np.random.default_rng(0).random(len(ROW)) < 0.3) | ((ROW == 0) & (COL < 20))
    rows = records(run("rowruns", planted(sick), FIELD="sick", CORRECTION=correction)["OUTPUT"])
    first = min(rows, key=lambda row: row["p_value"])
    assert first["q_value"] == pytest.approx(factor * first["p_value"])


def test_the_ends_of_a_ring_are_joined_wherever_it_starts():
    planting = plant(Design(cols=40, error=0.02, form=RowForm.PIVOT), np.random.default_rng(1))
    point = (planting.xy - planting.xy.mean(axis=0)) @ [1, 1j]
    for way in (1, 1j, -1):
        layer = make_layer({"sick": 1 * ((point * way).real > 0.1 * np.abs(point))}, planting.xy + ORIGIN)
        rows = run("rowruns", layer, FIELD="sick")["OUTPUT"]
        assert column(rows, "runs_obs") == [2] * len(set(planting.row))
        assert all(row.geometry().constGet().isClosed() for row in rows.getFeatures())


def test_a_stretch_on_a_terrace_is_found_and_measured_along_the_curve():
    planting = plant(
        Design(Pattern.ROWS, 18, 36, 8.0, 10.0, error=0.03, form=RowForm.TERRACES), np.random.default_rng(2)
    )
    longest = np.flatnonzero(planting.row == np.bincount(planting.row).argmax())
    sick = np.isin(np.arange(len(planting)), longest[np.argsort(planting.col[longest])][8:18])
    result = run("rowruns", make_layer({"sick": 1 * sick}, planting.xy + ORIGIN), FIELD="sick")
    (row,) = (row for row in records(result["OUTPUT"]) if row["sig"])
    assert (row["affected"], row["len_sick"]) == pytest.approx((10, 80), rel=0.03)
    assert result["VERDICT"] == "clustered"


def test_a_susceptible_clone_is_no_run_once_it_is_a_stratum():
    clone = COL // 10 % 2
    layer = planted(np.random.default_rng(1).random(len(ROW)) < np.where(clone, 0.7, 0.05), clone=clone, position=COL)
    assert run("rowruns", layer, FIELD="sick")["VERDICT"] == "clustered"
    assert run("rowruns", layer, FIELD="sick", STRATA=["clone"])["VERDICT"] == "random"
    assert "no two trees of one stratum adjoin" in run("rowruns", layer, FIELD="sick", STRATA=["position"])["FINDING"]


def test_trees_in_no_row_are_left_out_and_said_to_be(tmp_path):
    rng = np.random.default_rng(4)
    xy = np.vstack([turned(ROW, COL, gap=5), ORIGIN + 400 + 40 * rng.random((80, 2))])
    layer = make_layer({"sick": 1 * (rng.random(400) < 0.3), "field": np.repeat(["a", "b"], [320, 80])}, xy)
    result = run("rowruns", layer, FIELD="sick", BLOCK_FIELD="field", REPORT=str(tmp_path / "a.html"))
    assert column(result["SUMMARY"], "left_out") == [0, 80]
    assert column(result["SUMMARY"], "reason") == [None, "none of its trees stands in a row"]
    assert "Left out: 80 of 400 records (20%), off the planting lattice" in result["FINDING"]
    assert "in no row, and are left out: 80" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_the_bearing_is_told_where_the_rows_could_run_another_way():
    result = run("rowruns", data_layer("oilpalm_health.csv", "EPSG:32648"), FIELD="health", PRESENT="Unhealthy")
    (block,) = records(result["SUMMARY"])
    assert f"Rows were taken to run at {block['azimuth']:.0f}° from north" in result["FINDING"]
    assert "taken to run" not in run("rowruns", planted(COL < 9), FIELD="sick")["FINDING"]


def test_a_measurement_and_a_stand_with_no_rows_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(QgsProcessingException, match="affected"):
        run("rowruns", planted(rng.random(len(ROW))), FIELD="sick")
    with pytest.raises(QgsProcessingException, match=r"in no rows.*row and position fields"):
        run("rowruns", make_layer({"sick": np.arange(200) % 2}, ORIGIN + 99 * rng.random((200, 2))), FIELD="sick")
