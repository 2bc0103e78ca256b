"""Findings, layers and lists cite the address, whether it is fitted, stored, edited or the user's own."""

import csv
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from running import NUMBERED, ORIGIN, Log, column, data_layer, make_layer, opened, records, run

from plantation_lattice.core.lattice.blocks import AxisChoice, Flag, assemble, regroup
from plantation_lattice.core.options import Pattern
from plantation_lattice.survey.lattice import siting
from support import grid_sites, read_case, read_data

# A plot whose rows each start one site further east. Rows and positions are from 0.
LOST = [(3, 9), (6, 14), (6, 15)]
ROW, COL = np.array([(r, c + r) for r, c in zip(*grid_sites(12, 20)) if (r, c + r) not in LOST]).T
# The last tree is squeezed into a row, and has no site.
ROW, COL = np.append(ROW, 6), np.append(COL, 10.5)
XY = ORIGIN + np.column_stack([6.0 * COL, 8.0 * ROW])
SICK = 1 * (np.hypot(ROW - 6, COL - 10.5) < 2.3)
TREES = {"id": np.arange(len(ROW)), "sick": SICK}
STATUS = {"FIELD": "sick", "PERMUTATIONS": 99}


def address(row, col):
    """Rows are counted from the north, and their sites from the east."""
    return 12 - int(row), int(np.ceil(20 + row - col)) + int(row == 6 and col < 10.5)


ADDRESSES = [address(*site) for site in zip(ROW, COL)]


def cited(output, names=("row_no", "tree_no")):
    return [tuple(record[name] for name in names) for record in records(output)]


@pytest.fixture
def recovered(monkeypatch):
    """Have recovery return the plot as it is defined above."""

    def recover(xy, *_):
        zero, flag = 0 * ROW, np.where(COL % 1, Flag.OFF_GRID, Flag.OK)
        lattice = regroup(assemble(xy, zero, ROW, COL.astype(int), flag, ["1"], [Pattern.SQUARE]), zero, ["1"])
        (block,) = lattice.blocks
        block = replace(block, grids=(replace(block.grids[0], axis_choice=AxisChoice.NORTH),))
        return replace(lattice, blocks=(block,), counted=np.array(ADDRESSES, float).T, rounding=1.11)

    monkeypatch.setattr(siting, "cached_recover", recover)


@pytest.fixture
def fields(recovered):
    """The fields of the fitted plot."""
    trees = records(run("fitlattice", make_layer(TREES, XY))["OUTPUT"])
    words = {"grid_block", "grid_flag", "grid_type", "grid_fit"}
    return {name: np.array([tree[name] for tree in trees], object if name in words else float) for name in trees[0]}


def cells(layer, log=None, **parameters):
    found = records(run("hotspots", layer, log, FIELD="id", **parameters)["CELLS"])
    return [(cell["row_no"], cell["tree_no"]) for cell in sorted(found, key=lambda cell: cell["value"])]


def test_the_layers_of_a_fit(recovered):
    fit = run("fitlattice", make_layer(TREES, XY))
    assert cited(fit["OUTPUT"]) == ADDRESSES
    assert column(fit["OUTPUT"], "grid_col") == [*(COL[:-1] + 1), None]
    assert cited(fit["SITES"]) == [*ADDRESSES[:-1], *(address(*site) for site in LOST)]
    assert cited(fit["ROWS"], ("row_no", "grid_row")) == [(row, 13 - row) for row in range(1, 13)]
    assert column(fit["SUMMARY"], "rows") == [12]
    for line in fit["ROWS"].getFeatures():
        east = [point.x() for point in line.geometry().vertices()]
        assert east == pytest.approx(sorted(XY[12 - line["row_no"] == ROW, 0], reverse=True))
    for words in ("237 of 238 trees", "Off the sites: 1.", "address: 238.", "north-south", "AZIMUTH", "about 1.1 m"):
        assert words in fit["FINDING"]


@pytest.mark.parametrize("stored", [False, True])
def test_every_analysis_cites_the_address(fields, stored, tmp_path):
    layer, log = make_layer(fields if stored else TREES, XY), Log()
    assert cells(layer, log) == ADDRESSES
    assert not [warning for warning in log.warnings if "row_no" in warning]
    assert ("coordinates are rounded" in log.text) != stored
    assert "row {}, position {}".format(*ADDRESSES[-1]) in run("scan", layer, **STATUS)["FINDING"]
    lines = cited(run("rowruns", layer, **STATUS)["OUTPUT"], ("grid_row", "row_no", "row_name"))
    assert lines == [(row, 13 - row, str(13 - row)) for row in range(1, 13)]
    labels = column(run("hotspots", layer, FIELD="sick")["OUTPUT"], "row_label")
    assert {(ADDRESSES[at], label) for at, label in enumerate(labels) if label} == {
        ((r, 1), str(r)) for r in (1, 5, 10)
    }

    result = run("estatereport", layer, **STATUS, FOLDER=str(tmp_path))
    tables = {name: opened(f"{result['LAYERS']}|layername={name}") for name in ("trees", "gaps", "rows")}
    assert cited(tables["trees"]) == ADDRESSES
    assert cited(tables["gaps"]) == [address(*site) for site in LOST]
    assert cited(tables["rows"], ("row_no", "row")) == [(row, str(row)) for row in range(1, 13)]
    with open(result["CREW_CSV"], encoding="utf-8-sig", newline="") as file:
        stops = list(csv.DictReader(file))
    assert all((stop["row"], stop["position"]) == (stop["row_no"], stop["tree_no"]) for stop in stops)
    walk = [(int(stop["row_no"]), int(stop["tree_no"])) for stop in stops]
    assert {ADDRESSES[at] for at in np.flatnonzero(SICK)} <= set(walk)
    assert [row for row, _ in walk] == sorted(row for row, _ in walk)
    along = [number for row, number in walk if row == 6]
    assert along in (sorted(along), sorted(along, reverse=True))


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("names", [("row_no", "tree_no"), ("row", "position"), ("grid_row", "grid_col")])
def test_a_survey_is_matched_by_what_it_cites(fields, stored, names):
    by_site = names[0] == "grid_row"
    numbers = (ROW + 1, np.where(COL % 1, np.nan, COL + 1)) if by_site else np.array(ADDRESSES).T
    survey = make_layer({"seen": TREES["id"], **dict(zip(names, numbers))})
    result = run("matchsurvey", make_layer(fields if stored else TREES, XY), SURVEY=survey)
    assert column(result["OUTPUT"], "seen") == [*TREES["id"][:-1], None if by_site else TREES["id"][-1]]


def test_an_edited_address_is_cited_unless_another_tree_has_it(fields):
    fields["tree_no"][[0, -1]] = 77, 78
    assert cells(make_layer(fields, XY)) == [(12, 77), *ADDRESSES[1:-1], (6, 78)]
    fields["row_no"][-1], fields["tree_no"][-1], log = 12, 77, Log()
    assert cells(make_layer(fields, XY), log) == [*ADDRESSES[:-1], (None, None)]
    assert "row 12, position 77" in "".join(log.warnings)


def test_edited_sites_are_the_address_of_their_block_alone(fields):
    fields["grid_block"] = np.where(ROW < 7, "South", "North")
    fields["grid_col"][ROW < 7] += 40
    log, sites = Log(), [(None, None) if col % 1 else (row + 1, col + 41) for row, col in zip(ROW, COL)]
    assert cells(make_layer(fields, XY), log) == [sites[at] if ROW[at] < 7 else ADDRESSES[at] for at in TREES["id"]]
    assert any("In block South," in warning and "row_no and tree_no" in warning for warning in log.warnings)


@pytest.mark.parametrize("pasted", [False, True])
def test_an_added_tree_takes_the_address_of_its_gap(fields, pasted):
    row, col = np.array([*LOST[:2], (2, 22), (5, 12.5)]).T
    added = {name: np.repeat(old[:1] if pasted else np.nan, 4).astype(old.dtype) for name, old in fields.items()}
    added = {name: np.where(new != new, None, new) if new.dtype == object else new for name, new in added.items()}
    grown = {**{name: np.append(fields[name], added[name]) for name in fields}, "id": np.arange(len(ROW) + 4)}
    found = cells(make_layer(grown, np.vstack([XY, ORIGIN + np.column_stack([6 * col, 8 * row])])))
    assert found == [*ADDRESSES, address(*LOST[0]), address(*LOST[1]), (None, None), (None, None)]


def test_an_older_layer_cites_its_sites_and_keeps_its_own_row_no(fields):
    del fields["grid_key"]
    layer, log = make_layer({**fields, "row_no": ROW + 500}, XY), Log()
    assert cells(layer) == [*zip(ROW[:-1] + 1, COL[:-1] + 1), (None, None)]
    refitted = run("fitlattice", layer, log)["OUTPUT"]
    assert '"row_no" → "row_no_2"' in "".join(log.warnings)
    again = run("fitlattice", refitted)["OUTPUT"]
    assert sorted(again.fields().names()) == sorted(refitted.fields().names())
    assert (cited(again), column(again, "row_no_2")) == (ADDRESSES, (ROW + 500).tolist())


@pytest.mark.parametrize("half", [0, 0.5])
def test_the_users_numbers_are_the_address(half):
    row, col = ROW[:-1], COL[:-1]
    numbers = {"row": np.array(list("ABCDEFGHIJKL"))[row], "col": 60 + half - col}
    fit = run("fitlattice", make_layer(numbers, XY[:-1]), **NUMBERED)
    assert cited(fit["OUTPUT"]) == list(zip(row + 1, numbers["col"]))
    assert set(cited(fit["SITES"])[-3:]) == {(row + 1, 60 + half - col) for row, col in LOST}
    assert column(fit["ROWS"], "row_name") == list("ABCDEFGHIJKL")


@pytest.mark.parametrize("older", [False, True])
def test_two_fitted_blocks_in_one_of_the_users_keep_their_rows_apart(older, tmp_path):
    xy = np.vstack([XY[:-1], XY[:-1] + np.array([600, 0])])
    columns = {"id": np.arange(len(xy)), "sick": np.tile(SICK[:-1], 2), "estate": np.ones(len(xy))}
    fitted, log = run("fitlattice", make_layer(columns, xy))["OUTPUT"], Log()
    if older:
        fitted.dataProvider().deleteAttributes([fitted.fields().indexOf("grid_key")])
        fitted.updateFields()
    assert len(set(cells(fitted, log, BLOCK_FIELD="estate"))) == len(xy) / (1 + older)
    assert any("numbered afresh" in warning for warning in log.warnings) != older
    result = run("estatereport", fitted, **STATUS, BLOCK_FIELD="estate", FOLDER=str(tmp_path))
    assert opened(f"{result['LAYERS']}|layername=rows").featureCount() == 24


def test_each_row_of_a_real_estate_counts_its_sites_from_1():
    layer = data_layer("oilpalm_health.csv", "EPSG:32648")
    fit, rows = run("fitlattice", layer), defaultdict(list)
    names = ("grid_block", "row_no", "tree_no")
    places = [
        *cited(fit["OUTPUT"], names),
        *(site[:3] for site in cited(fit["SITES"], (*names, "state")) if site[3] == "missing"),
    ]
    for block, row, number in places:
        if number is not None:
            rows[block, row].append(number)
    assert {min(numbers) for numbers in rows.values()} == {1}
    assert all(len(set(numbers)) == len(numbers) for numbers in rows.values())
    assert len(rows) == fit["ROWS"].featureCount() == sum(column(fit["SUMMARY"], "rows"))
    raw, stored = (records(run("hotspots", trees, FIELD="x")["CELLS"]) for trees in (layer, fit["OUTPUT"]))
    assert [[cell[name] for name in names] for cell in raw] == [[cell[name] for name in names] for cell in stored]


def test_the_finding_agrees_with_the_summary_and_adds_up():
    layer = data_layer("oilpalm_estate.csv", "EPSG:32648")
    fit = run("fitlattice", layer)
    counts = re.findall(r"([\d,]+) of [\d,]+ trees|(?:sites|twice|block|position): ([\d,]+)", fit["FINDING"])
    assert sum(int("".join(count).replace(",", "")) for count in counts) == layer.featureCount()
    assert set(re.findall("good|fair|poor", fit["FINDING"])) == set(column(fit["SUMMARY"], "fit")) - {None}


def test_a_block_with_no_rows_is_named_and_has_no_address():
    loose = ORIGIN + 1000 + np.random.default_rng(0).random((150, 2)) * 100
    alone = run("fitlattice", make_layer({}, loose))
    assert alone["FINDING"] == "The planting is irregular. No lattice and no rows were found among the 150 trees."
    blocks = np.repeat(["grid", "wild"], [len(XY) - 1, 150])
    fit = run("fitlattice", make_layer({"b": blocks}, np.vstack([XY[:-1], loose])), BLOCK_FIELD="b")
    assert "No rows were found in block wild." in fit["FINDING"]
    assert set(cited(fit["OUTPUT"])[-150:]) == {(None, None)}


def test_five_decimals_are_named_and_give_no_false_gaps():
    data = read_case("five_decimals.csv")
    fitted = run("fitlattice", make_layer({}, np.column_stack([data["lon"], data["lat"]]), "EPSG:4326"))
    (block,) = records(fitted["SUMMARY"])
    assert (block["spacing"], block["row_gap"]) == pytest.approx((2, 3), rel=0.02)
    assert (block["trees"], block["rows"], block["missing"]) == (660, 22, 0)
    assert "rounded" in fitted["FINDING"]


@pytest.mark.parametrize("name", ["oilpalm_hand_lined", "coconut_smallholdings"])
def test_untidy_trees_are_all_accounted_for_and_test_alike_once_fitted(name):
    data = read_data(f"{name}.csv")
    xy = np.column_stack([data["x"], data["y"]])
    raw = make_layer({"sick": 1 * (np.random.default_rng(1).random(len(xy)) < 0.1)}, xy - xy.min(axis=0) + ORIGIN)
    fitted = run("fitlattice", raw)
    counts = re.findall(r"(?:Recorded twice|left out): (\d+)", fitted["FINDING"])
    assert sum(column(fitted["SUMMARY"], "trees")) + sum(map(int, counts)) == len(xy)
    one, other = (run("clustering", layer, **STATUS) for layer in (raw, fitted["OUTPUT"]))
    assert column(one["SUMMARY"], "trees") == column(other["SUMMARY"], "trees")
    assert one["P_VALUE"] == other["P_VALUE"]
