"""Field forms, dates, dragged-in files and double records are read rightly, or not at all."""

import numpy as np
import pytest
from qgis.core import QgsEditorWidgetSetup, QgsProcessingException, QgsVectorLayer
from qgis.PyQt.QtCore import QDate
from running import CRS, Log, column, make_layer, processing, records, run, turned

from support import data_path, grid_sites, read_case, read_data

ROW, COL = grid_sites(14, 20)
XY = turned(ROW, COL)
SICK = (np.random.default_rng(2).random(len(ROW)) < 0.1 + 0.3 * (COL < 5)).astype(int)
CODES = {
    "Healthy": "1",
    "Rot": "2",
    "Replant": "3",
    "Not found": "4",
    "<NULL>": "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}",
}


def case(name):
    columns = read_case(name)
    return make_layer(columns, np.column_stack([columns["x"], columns["y"]]))


def with_map(layer, field, codes):
    setup = QgsEditorWidgetSetup("ValueMap", {"map": [{label: code} for label, code in codes.items()]})
    layer.setEditorWidgetSetup(layer.fields().indexOf(field), setup)
    return layer


def block_of(layer, field="sick", log=None, **parameters):
    (block,) = records(run("clustering", layer, log, FIELD=field, **parameters)["SUMMARY"])
    return block


@pytest.fixture(scope="module")
def clean():
    block = block_of(make_layer({"sick": SICK}, XY))
    assert (block["trees"], block["affected"]) == (len(SICK), SICK.sum())
    return block


def test_a_box_that_is_ticked_only_for_sick_trees():
    layer, log = case("field_form.csv"), Log()
    truth = block_of(layer, "truth")
    assert (truth["affected"], truth["trees"], truth["verdict"]) == (39, 500, "clustered")
    assert block_of(layer, "ticked", BLANK=1) == truth
    assert "BLANK" in run("clustering", layer, log, FIELD="ticked")["FINDING"]
    assert any("BLANK" in warning for warning in log.warnings)


def test_a_year_of_onset():
    layer = case("field_form.csv")
    block = block_of(layer, "onset", PRESENT="<= 2022", BLANK=1)
    assert (block["affected"], block["trees"]) == (21, 500)
    finding = run("clustering", layer, FIELD="onset", PRESENT="<= 2022")["FINDING"]
    assert 'Left out: 461 of 500 records (92%), with no value in "onset"' in finding
    assert "BLANK" in finding


def test_blank_does_not_turn_a_gap_or_a_measurement_into_zero():
    cells = np.array(["NA", "felled", *np.where(SICK, "x", "")[2:].tolist()], dtype=object)
    assert block_of(make_layer({"sick": cells}, XY), PRESENT="x", EMPTY="felled", BLANK=1)["trees"] == len(SICK) - 2
    log, girth = Log(), np.where(SICK, np.nan, ROW + 0.5 * COL)
    result = run("hotspots", make_layer({"girth": girth}, XY), log, FIELD="girth", BLANK=1)
    assert column(result["SUMMARY"], "trees") == [len(SICK) - SICK.sum()]
    assert "not taken as 0" in log.text


def test_several_choices_in_a_cell():
    layer, log = case("field_form.csv"), Log()
    finding = run("clustering", layer, log, FIELD="symptoms", PRESENT="rot")["FINDING"]
    assert "rot wilt (25) is counted as unaffected" in finding
    assert "contains rot" in log.text
    for present in ("contains rot", "*rot*", "rot, rot wilt"):
        assert block_of(layer, "symptoms", PRESENT=present) == block_of(layer, "truth")
    assert "rot wilt" not in run("clustering", layer, FIELD="symptoms", PRESENT='"rot"')["FINDING"]


@pytest.mark.parametrize(
    ("sick", "healthy", "present"),
    [
        (["{rot}", '{"wilt","rot"}', "['rot', 'scab']"], ["{wilt}", "{carrot}"], "rot"),
        (["{2}", "{1,2}"], ["{1}", "{12,21}"], "2"),
        (["wilt;rot", "Rot|scab", "rot, wilt"], ["rotten", "carrot wilt"], "contains rot"),
        (["sick"], ["not sick", "healthy"], "sick"),
    ],
)
def test_lists_of_choices(clean, sick, healthy, present):
    words = [(sick if ill else healthy)[index % len(sick if ill else healthy)] for index, ill in enumerate(SICK)]
    result = run("clustering", make_layer({"sick": words}, XY), FIELD="sick", PRESENT=present)
    assert records(result["SUMMARY"]) == [clean]
    assert "counted as unaffected" not in result["FINDING"]


def test_a_value_map_is_a_status_with_labels(tmp_path):
    layer = with_map(case("field_form.csv"), "code", CODES)
    with pytest.raises(QgsProcessingException, match=r"has the values Healthy \(.*Rot \(.*count as affected"):
        run("hotspots", layer, FIELD="code")
    by_label = run("hotspots", layer, FIELD="code", PRESENT="rot", EMPTY="Not found", REPORT=str(tmp_path / "r.html"))
    by_code = run("hotspots", case("field_form.csv"), FIELD="code", PRESENT="2", EMPTY="4")
    assert (by_label["VERDICT"], by_label["P_VALUE"]) == ("hot spot", by_code["P_VALUE"])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "affected: Rot" in page
    assert "Not found (" in page


def test_the_labels_of_a_value_map_go_before_its_codes(clean):
    assert block_of(with_map(make_layer({"sick": 1 - SICK}, XY), "sick", {"Yes": "0", "No": "1"})) == clean
    log = Log()
    block_of(with_map(make_layer({"sick": 1 - SICK}, XY), "sick", {"Sick": "0", "Healthy": "1"}), log=log)
    assert any("Healthy" in warning and "taken as affected" in warning for warning in log.warnings)
    scale = with_map(make_layer({"score": COL % 3}, XY), "score", {"0: none": "0", "1: slight": "1", "2: severe": "2"})
    assert column(run("hotspots", scale, FIELD="score")["SUMMARY"], "mean") == [pytest.approx((COL % 3).mean())]


def test_the_null_of_a_value_map_is_not_healthy():
    result = run("clustering", case("form_null.csv"), FIELD="health", PRESENT="sick")
    assert (result["VERDICT"], result["P_VALUE"]) == ("random", 0.558)
    assert "Left out: 160 of" in result["FINDING"]


@pytest.mark.parametrize(
    ("early", "late", "present"),
    [
        (["2024-06-30", "2024-06-30T23:10:00", "2023/1/5"], ["2024-07-01 00:00", "2025-01-01"], "<= 2024-06-30"),
        (["30/06/2024", "01/02/2024"], ["01/07/2024", "6.12.2024"], "<= 2024-06-30"),
        (["06/30/2024", "01/07/2024"], ["07/01/2024"], "< 1 July 2024"),
        (["30 Jun 2024", "March 3, 2024"], ["1-Jul-2024"], "<= 30/06/2024"),
        (["2024-12-31"], ["2025-01-01"], "<= 2024"),
    ],
)
def test_dates_are_compared(clean, early, late, present):
    words = [(early if ill else late)[index % len(early if ill else late)] for index, ill in enumerate(SICK)]
    assert block_of(make_layer({"sick": words}, XY), PRESENT=present) == clean


def test_a_date_field(clean):
    layer = QgsVectorLayer(f"Point?crs={CRS}&field=onset:date", "trees", "memory")
    features = list(make_layer({"onset": SICK}, XY).getFeatures())
    for feature, sick in zip(features, SICK):
        feature.setAttributes([QDate(2024, 6, 30) if sick else None])
    layer.dataProvider().addFeatures(features)
    assert block_of(layer, "onset", PRESENT="<= 2024-06-30", BLANK=1) == clean


@pytest.mark.parametrize(
    ("cells", "present", "message"),
    [
        (["01/02/2024", "03/04/2024"], "<= 2024-02-15", "whether the day or the month comes first"),
        (["13/02/2024", "02/13/2024"], "<= 2024-02-15", "whether the day or the month comes first"),
        (["2024-01-05", "2024-03-01"], "<= 01/02/2024", "whether the day or the month comes first"),
        (["2024-01-05", "spring"], "<= 2024-02-15", r"not dates: spring"),
    ],
)
def test_doubtful_dates_are_refused(cells, present, message):
    with pytest.raises(QgsProcessingException, match=message):
        block_of(make_layer({"sick": np.array(cells)[SICK]}, XY), PRESENT=present)


@pytest.mark.parametrize("present", ["", "1", "yes", "true", "> 0"])
def test_a_column_that_qgis_read_as_boolean(clean, present):
    layer = QgsVectorLayer(f"Point?crs={CRS}&field=sick:boolean", "trees", "memory")
    features = list(make_layer({"sick": SICK}, XY).getFeatures())
    for feature, sick in zip(features, SICK):
        feature.setAttributes([bool(sick)])
    layer.dataProvider().addFeatures(features)
    assert block_of(layer, PRESENT=present) == clean


def test_the_citrus_surveys_as_delimited_text():
    layer = QgsVectorLayer(f"{data_path('citrus_tristeza.csv').as_uri()}?geomType=none", "citrus", "delimitedtext")
    assert block_of(layer, "ctv_1981", PRESENT="1", ROW_FIELD="row", COL_FIELD="col")["join_obs"] == 44


def dragged_in(tmp_path, header, xy=XY, before=(), after=(), mark=","):
    lines = [mark.join(f"{cell:.12g}" for cell in (*point, sick)) for point, sick in zip(xy, SICK)]
    if mark == ";":
        lines = [line.replace(".", ",") for line in lines]
    (tmp_path / "trees.csv").write_text("\n".join([*before, header, *after, *lines]) + "\n", encoding="utf-8")
    return str(tmp_path / "trees.csv")


@pytest.mark.parametrize(
    "header", ["x,y,sick", "X;Y;sick", "Easting (m),Northing (m),sick", "POINT_X,POINT_Y,sick", "xcoord,ycoord,sick"]
)
def test_a_dragged_in_file_with_x_and_y(clean, tmp_path, header):
    result = run("clustering", dragged_in(tmp_path, header, mark=";" if ";" in header else ","), FIELD="sick")
    assert records(result["SUMMARY"]) == [clean]
    points = [feature.geometry().asPoint() for feature in result["OUTPUT"].getFeatures()]
    np.testing.assert_allclose([(point.x(), point.y()) for point in points], XY, atol=1e-4)


@pytest.mark.parametrize("header", ["lon,lat,sick", "GPS_Longitude,GPS_Latitude,sick", "x,y,sick"])
def test_a_dragged_in_file_in_degrees(clean, tmp_path, header):
    parameters = {"INPUT": make_layer({}, XY), "TARGET_CRS": "EPSG:4326", "OUTPUT": "TEMPORARY_OUTPUT"}
    layer = processing.run("native:reprojectlayer", parameters)["OUTPUT"]
    lonlat = [(tree.geometry().asPoint().x(), tree.geometry().asPoint().y()) for tree in layer.getFeatures()]
    result = run("clustering", dragged_in(tmp_path, header, lonlat), FIELD="sick")
    assert records(result["SUMMARY"]) == [clean]
    assert result["OUTPUT"].crs().authid() == result["SUMMARY"].crs().authid() == "EPSG:4326"
    assert result["OUTPUT"].extent().toString(7) == layer.extent().toString(7)


def test_the_oil_palm_survey_dragged_in():
    result = run("clustering", str(data_path("oilpalm_health.csv")), FIELD="health", PRESENT="Unhealthy")
    assert (result["VERDICT"], result["OUTPUT"].crs().authid()) == ("clustered", "EPSG:4326")


@pytest.mark.parametrize(
    "lines",
    [
        {"before": ["Palm census 2024"]},
        {"before": ["Palm census,,", ",,"]},
        {"before": ["Estate: North, surveyed in May"]},
        {"before": ["# Exported: 2024-05-01", "# By the field office", ""]},
        {"before": ["sep=,"]},
        {"before": ["Position,Position,Health"]},
        {"after": ["m,m,"]},
        {"after": ["x,y,sick"]},
    ],
)
def test_field_names_that_are_not_on_the_first_line(tmp_path, lines):
    with pytest.raises(QgsProcessingException, match=r"not on its first line.*Delete any title"):
        run("clustering", dragged_in(tmp_path, "x,y,sick", **lines), FIELD="sick")


@pytest.mark.parametrize("header", ["a,b,sick", "x_old,y_new,sick"])
def test_a_table_with_no_coordinates_is_told_its_fields(tmp_path, header):
    with pytest.raises(QgsProcessingException, match=r"no geometry.*Its fields: .*sick.*row and position"):
        run("clustering", dragged_in(tmp_path, header), FIELD="sick")


def test_a_census_with_the_sick_trees_added_again_is_refused():
    with pytest.raises(QgsProcessingException, match=r'disagree in "health" at 21 of the sites. Keep one record'):
        run("clustering", case("census_and_waypoints.csv"), FIELD="health", PRESENT="sick")


@pytest.mark.parametrize("way", ["map", "numbers", "table", "stored"])
@pytest.mark.parametrize("disagree", [False, True])
def test_records_that_disagree_are_never_settled_unsaid(way, disagree):
    twice = np.flatnonzero(SICK == 0)[:2]
    fields = {"sick": [*SICK, disagree, 0], "row": np.append(ROW, ROW[twice]), "col": np.append(COL, COL[twice])}
    layer = make_layer(fields, None if way == "table" else np.vstack([XY, XY[twice] + 0.4]))
    layer = run("fitlattice", layer)["OUTPUT"] if way == "stored" else layer
    numbers = {"ROW_FIELD": "row", "COL_FIELD": "col"} if way in ("numbers", "table") else {}
    assert ("disagree" in run("clustering", layer, FIELD="sick", **numbers)["FINDING"]) == disagree


@pytest.mark.parametrize("algorithm", ["clustering", "hotspots", "distanceclass", "latticevariance", "rasterise"])
def test_a_few_lost_records_are_said_if_they_are_affected(algorithm):
    def finding(status):
        layer = make_layer({"sick": [*SICK, status]}, np.vstack([XY, [np.nan, np.nan]]))
        return run(algorithm, layer, FIELD="sick")["FINDING"]

    assert "Left out" not in finding(0)
    lost = f"Left out: 1 of 281 records (0.4%), with no position. They include 1 of the {SICK.sum() + 1} affected."
    assert finding(1).endswith(lost)


def test_blocks_that_could_not_be_tested_count_as_left_out():
    fields = {"sick": np.append(SICK, SICK[ROW == 0]), "b": np.repeat(["field", "hedge"], [280, 20])}
    layer = make_layer(fields, np.vstack([XY, XY[ROW == 0] + 200]))
    finding = run("clustering", layer, FIELD="sick", BLOCK_FIELD="b")["FINDING"]
    assert "Left out: 20 of 300 records (6.7%), in blocks that could not be tested" in finding


def test_the_finding_on_one_plot_among_smallholdings_accounts_for_every_record():
    data = read_data("coconut_smallholdings.csv")
    scattered = np.column_stack([data["x"], data["y"]])
    plot = 9.0 * np.column_stack(grid_sites(15, 20)) + scattered.max(axis=0) + 100
    mango = np.r_[data["species"] == "Mango", np.arange(300) % 7 == 0]
    layer = make_layer({"mango": 1 * mango}, np.vstack([scattered, plot]))
    result = run("distanceclass", layer, FIELD="mango", MAX_LAG=2, PERMUTATIONS=19)
    assert "Left out: 10,631 of 10,931 records" in result["FINDING"]
