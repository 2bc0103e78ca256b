"""``matchsurvey`` in QGIS: layers, tables, fields and advice."""

import numpy as np
import pytest
from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsProcessingException, QgsVectorLayer
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from running import CRS, NUMBERED, Log, column, data_layer, make_layer, opened, processing, records, run, turned
from scipy.spatial import cKDTree

from support import grid_sites, read_case, read_data

ROW, COL = grid_sites(15, 20, empty=0.08)
XY, IDS = turned(ROW, COL, spacing=8, gap=8), np.arange(len(ROW))


def census(**fields):
    return make_layer({"id": IDS, **fields}, XY)


def match(trees, survey, **parameters):
    return run("matchsurvey", trees, SURVEY=survey, **parameters)


def expected(ids):
    return [tree if tree in ids else None for tree in IDS]


def in_degrees(layer):
    parameters = {"INPUT": layer, "TARGET_CRS": "EPSG:4326", "OUTPUT": "TEMPORARY_OUTPUT"}
    return processing.run("native:reprojectlayer", parameters)["OUTPUT"]


def test_a_shifted_flight_in_another_crs_with_trees_gone_and_new(tmp_path):
    seen = IDS[IDS % 23 != 10]
    new = turned([7, 7], [24, 25], spacing=8, gap=8)
    survey = make_layer(
        {"tag": np.append(seen, [-1, -2, -3])}, np.vstack([XY[seen], new, [np.nan] * 2]) + np.array([11, -6])
    )
    result = match(census(), in_degrees(survey), REPORT=str(tmp_path / "match.html"))
    assert column(result["OUTPUT"], "tag") == expected(seen)
    assert column(result["OUTPUT"], "found") == np.isin(IDS, seen).tolist()
    assert set(column(result["OUTPUT"], "match")) == {"sure", "none"}
    assert [tuple(record.values()) for record in records(result["UNMATCHED"])] == [
        (-1, "no tree"),
        (-2, "no tree"),
        (-3, "no position"),
    ]
    first = next(result["UNMATCHED"].getFeatures()).geometry().asPoint()
    assert [first.x(), first.y()] == pytest.approx(new[0], abs=0.05)
    assert f"gone or missed: {len(IDS) - len(seen)}. New trees: 2." in result["FINDING"]
    assert "11 m east and 6 m south" in result["FINDING"]
    assert (tmp_path / "match.html").read_text(encoding="utf-8").count("data:image/png") == 2
    assert result["OUTPUT"].renderer().type() != "singleSymbol"
    assert column(match(census(), survey, ALIGN=False)["OUTPUT"], "tag") != expected(seen)


@pytest.mark.parametrize("header", ["x,y", "lon,lat"])
def test_a_dragged_in_csv(header, tmp_path):
    layer = make_layer({"tag": IDS[::30]}, XY[::30] + 0.5)
    points = [
        feature.geometry().asPoint() for feature in (layer if header == "x,y" else in_degrees(layer)).getFeatures()
    ]
    lines = [f"{point.x():.8f},{point.y():.8f},{tag}" for point, tag in zip(points, IDS[::30])]
    (tmp_path / "cases.csv").write_text("\n".join([f"{header},tag", *lines]))
    result = match(census(), str(tmp_path / "cases.csv"), KIND=1, FIELDS=["tag"])
    assert [tag and int(tag) for tag in column(result["OUTPUT"], "tag")] == expected(IDS[::30])
    assert result["OUTPUT"].fields().names() == ["id", "tag", "found", "match", "match_dist", "outcome"]
    assert "nothing was shifted" in result["FINDING"]
    assert max(filter(None, column(result["OUTPUT"], "match_dist"))) == pytest.approx(0.707, abs=0.01)
    assert sum(column(match(census(), layer, KIND=1, MAX_DIST=0.6)["OUTPUT"], "found")) == 0


@pytest.mark.parametrize("name", ["", "out.gpkg"])
def test_copied_fields_keep_their_types_and_overwrite_nothing(name, tmp_path):
    kinds = {"fid": "integer", "id": "long", "id_2": "string(7)", "day": "date", "at": "datetime", "ok": "boolean"}
    kinds |= {"found": "double", "grid_row": "integer"}
    survey = QgsVectorLayer(f"Point?crs={CRS}" + "".join(f"&field={k}:{v}" for k, v in kinds.items()), "s", "memory")
    cells = [1, 2**60 + 1, "007", QDate(2024, 3, 4), QDateTime(QDate(2024, 3, 4), QTime(5, 6, 7)), False, 0.1, 99]
    for xy in (XY[5], XY[5] + 500):
        feature = QgsFeature(survey.fields())
        feature.setAttributes(cells)
        feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*xy)))
        assert survey.dataProvider().addFeatures([feature])[0]
    files = {key: str(tmp_path / f"{key}{name}") for key in ("OUTPUT", "UNMATCHED") if name}
    result = match(census(grid_row=ROW), survey, KIND=1, **files)
    assert column(result["OUTPUT"], "id") == IDS.tolist()
    assert column(result["OUTPUT"], "grid_row") == ROW.tolist()
    for output, at, names in (
        ("OUTPUT", 5, ["fid_2", "id_3", "id_2", "day", "at", "ok", "found_2", "grid_row_2"]),
        ("UNMATCHED", 0, ["fid_2", *list(kinds)[1:]]),
    ):
        layer = opened(result[output])
        assert [records(layer)[at][field] for field in names] == cells
        assert [layer.fields().field(field).type() for field in names] == [field.type() for field in survey.fields()]
    assert records(result["OUTPUT"])[6]["ok"] is None


def test_the_waypoints_of_a_focus_become_a_status():
    data = read_case("census_and_waypoints.csv")
    xy, sick = np.column_stack([data["x"], data["y"]]), data["health"] == "sick"
    trees, cases = (make_layer({"health": data["health"][part]}, xy[part]) for part in (~sick, sick))
    output = match(trees, cases, KIND=1)["OUTPUT"]
    assert set(np.flatnonzero(column(output, "found"))) == set(cKDTree(xy[~sick]).query(xy[sick])[1])
    result = run("clustering", output, FIELD="found", PERMUTATIONS=199)
    assert "21 of 500 trees are affected" in result["FINDING"]
    assert result["VERDICT"] == "clustered"
    assert "plantation:matchsurvey" in run("clustering", cases, FIELD="health", PRESENT="sick")["FINDING"]
    assert "plantation:matchsurvey" not in result["FINDING"]
    with pytest.raises(QgsProcessingException, match=r"disagree.*plantation:matchsurvey"):
        run("clustering", make_layer({"health": data["health"]}, xy), FIELD="health", PRESENT="sick")


def test_a_case_goes_to_the_record_of_a_doubled_tree_that_the_tests_use():
    trees = make_layer({}, np.vstack([XY, XY[100:104] + 1.2]))
    output = match(trees, make_layer({}, XY[100:104] + 1.1), KIND=1)["OUTPUT"]
    finding = run("clustering", output, FIELD="found", PERMUTATIONS=19)["FINDING"]
    assert f"4 of {len(XY)} trees are affected" in finding
    assert "disagree" not in finding


@pytest.mark.parametrize("stored", [False, True])
def test_a_doubled_tree_is_found_or_gone_once(stored):
    felled, kept, moved = (np.flatnonzero((row == ROW) & (COL > 4) & (COL < 9)) for row in (4, 7, 10))
    doubles = XY[np.concatenate([felled, kept, moved])] + 1.5
    trees = make_layer({}, np.vstack([XY, doubles]))
    seen = XY + 1.5 * np.isin(IDS, moved)[:, None]
    result = match(run("fitlattice", trees)["OUTPUT"] if stored else trees, make_layer({}, np.delete(seen, felled, 0)))
    assert column(result["OUTPUT"], "found") == (~np.isin(IDS, felled)).tolist() + [None] * len(doubles)
    assert f"gone or missed: {len(felled)}. New trees: 0." in result["FINDING"]
    assert f"has twice: {len(doubles)}." in result["FINDING"]


def test_a_record_on_the_second_position_of_a_tree_goes_to_that_tree():
    seen = XY.copy()
    seen[100] += 1.5
    result = match(make_layer({}, np.vstack([XY, seen[100]])), make_layer({}, seen), MAX_DIST=1)
    assert column(result["OUTPUT"], "found") == [1] * len(XY) + [None]
    assert np.flatnonzero(np.array(column(result["OUTPUT"], "match")) == "doubtful").tolist() == [100]
    assert result["UNMATCHED"].featureCount() == 0


def test_a_full_survey_is_matched_to_a_census_that_has_no_lattice():
    log = Log()
    result = run("matchsurvey", make_layer({}, np.vstack([XY, XY])), log, SURVEY=make_layer({}, XY))
    assert sorted(column(result["OUTPUT"], "outcome")) == ["duplicate"] * len(XY) + ["sure"] * len(XY)
    assert "has no lattice" in log.text


def test_a_second_detector_on_a_real_estate():
    first, second = (read_data(f"oilpalm_estate{suffix}.csv") for suffix in ("", "_second"))
    result = match(data_layer("oilpalm_estate.csv", CRS), data_layer("oilpalm_estate_second.csv", CRS))
    rows = records(result["OUTPUT"])
    distance, nearest = cKDTree(np.column_stack([first["x"], first["y"]])).query(np.column_stack([*second.values()]))
    close = np.flatnonzero(distance < 1)
    assert np.mean([rows[nearest[at]]["x_2"] == second["x"][at] for at in close]) > 0.97
    assert sum(row["found"] == 1 for row in rows) + result["UNMATCHED"].featureCount() == len(distance)
    assert "may have missed many" in result["FINDING"]
    flags = column(run("fitlattice", data_layer("oilpalm_estate.csv", CRS))["OUTPUT"], "grid_flag")
    doubles = [(row["outcome"], row["found"]) for row, flag in zip(rows, flags) if flag == "duplicate"]
    assert len(doubles) > 2000
    assert set(doubles) == {("duplicate", None)}


@pytest.mark.parametrize("mapped", [True, False])
def test_a_table_by_the_crews_own_numbers_in_blocks(mapped):
    block = np.where(COL < 10, "01", "02")
    trees = make_layer({"block": block, "row": ROW + 1, "col": COL % 10 + 1}, XY if mapped else None)
    some = np.append(IDS[::9], 9)
    table = {"b": np.append(block[some].astype(int), 3), "r": [f"R{row + 1:02}" for row in [*ROW[some], 0]]}
    survey = make_layer({**table, "p": np.append(COL[some] % 10 + 1, 1), "tag": np.append(some, -1)})
    named = {**NUMBERED, "BLOCK_FIELD": "block", "SURVEY_ROW": "r", "SURVEY_COL": "p", "KIND": 1}
    result = match(trees, survey, **named, SURVEY_BLOCK="b")
    assert column(result["OUTPUT"], "tag") == expected(some)
    assert np.flatnonzero(np.array(column(result["OUTPUT"], "match")) == "doubtful").tolist() == [9]
    assert column(result["UNMATCHED"], "reason") == ["duplicate", "no tree"]
    with pytest.raises(QgsProcessingException, match="several blocks"):
        match(trees, survey, **named)


@pytest.mark.parametrize("stored", [True, False])
def test_a_table_by_fitted_numbers_in_two_blocks(stored):
    trees = make_layer({"id": np.arange(2 * len(XY))}, np.vstack([XY, XY + np.array([600, 0])]))
    fitted = run("fitlattice", trees)["OUTPUT"]
    names = ("id", "grid_block", "grid_row", "grid_col")
    result = match(fitted if stored else trees, make_layer({name: column(fitted, name)[::-1] for name in names}))
    assert column(result["OUTPUT"], "id_2") == column(trees, "id")
    assert ("Fit planting lattice" in result["FINDING"]) != stored


def test_trees_beyond_a_partial_survey_are_not_called_gone():
    felled = np.hypot(ROW - 7, COL - 5) < 3.2
    seen = (COL < 12) & ~felled
    log = Log()
    for survey, parameters in (
        (make_layer({}, XY[seen]), {}),
        (make_layer({"row": ROW[seen], "col": COL[seen]}), NUMBERED),
    ):
        result = run("matchsurvey", census(row=ROW, col=COL), log, SURVEY=survey, **parameters)
        outcomes = np.select([seen, felled], ["sure", "gone"], "not covered")
        assert column(result["OUTPUT"], "outcome") == outcomes.tolist()
        assert column(result["OUTPUT"], "found") == np.select([seen, felled], [1, 0], None).tolist()
        assert f"cleared whole: {(COL >= 12).sum()}." in result["FINDING"]


@pytest.mark.parametrize(
    ("survey", "parameters", "words"),
    [
        (lambda: make_layer({}, XY + 5000), {}, "true CRS"),
        (lambda: make_layer({}, XY[:0]), {}, "is empty"),
        (lambda: make_layer({"tag": IDS}), {}, "row and position fields"),
        (lambda: make_layer({}, XY), {"MAX_DIST": 0}, "above 0"),
        (lambda: make_layer({"row": ROW, "col": COL}), {}, "Set them as its row and position"),
        (lambda: make_layer({"row": ROW + 100, "col": COL}), NUMBERED, '"row" 100'),
        (
            lambda: make_layer({"row": [*ROW, *ROW], "col": [*COL, *COL], "year": np.repeat([1, 2], len(ROW))}),
            NUMBERED,
            '"year".*plantation:progress',
        ),
    ],
)
def test_refusals_name_the_remedy(survey, parameters, words):
    with pytest.raises(QgsProcessingException, match=words):
        match(census(row=ROW, col=COL), survey(), **parameters)
