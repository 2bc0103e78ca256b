"""The same trees, kept as people really keep them, give the same result."""

import unicodedata

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from running import CRS, NUMBERED, ORIGIN, Log, column, make_layer, processing, records, run, turned

from plantation_lattice.host.versions import new_field
from support import grid_sites

ROW, COL = grid_sites(14, 30, empty=0.08, seed=1)
XY = turned(ROW, COL, gap=4)
SICK = (np.random.default_rng(2).random(len(ROW)) < 0.15 + 0.2 * (COL < 8)).astype(int)


def result_of(layer, log=None, **parameters):
    (block,) = records(run("clustering", layer, log, **{"FIELD": "sick", **parameters})["SUMMARY"])
    return {**block, "block": None}


@pytest.fixture(scope="module")
def clean():
    block = result_of(make_layer({"sick": SICK}, XY))
    sick = set(zip(ROW[SICK == 1], COL[SICK == 1]))
    joins = sum((r + a, c + b) in sick for r, c in sick for a, b in ((0, 1), (1, -1), (1, 0), (1, 1)))
    assert (block["trees"], block["join_obs"]) == (len(ROW), joins)
    return block


@pytest.fixture
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


def reprojected(crs):
    parameters = {"INPUT": make_layer({"sick": SICK}, XY), "TARGET_CRS": crs, "OUTPUT": "TEMPORARY_OUTPUT"}
    return processing.run("native:reprojectlayer", parameters)["OUTPUT"]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "PROJ:+proj=tmerc +lon_0=105 +datum=WGS84 +units=us-ft"])
def test_any_crs_is_measured_in_ground_metres(clean, crs):
    layer = reprojected(crs)
    assert result_of(layer) == clean
    fit = run("fitlattice", layer)
    (block,) = records(fit["SUMMARY"])
    assert (block["spacing"], block["row_gap"], block["azimuth"]) == pytest.approx((3, 4, 63), rel=0.003)
    assert fit["SITES"].crs() == layer.crs()
    assert fit["SITES"].extent().contains(layer.extent())
    assert fit["SITES"].extent().width() < 1.1 * layer.extent().width()


def test_web_mercator_far_north_is_not_taken_at_face_value():
    stretch = 1 / np.cos(np.radians(60))
    layer = make_layer({}, (XY - ORIGIN) * stretch + (1e6, 8_399_738), "EPSG:3857")
    assert column(run("fitlattice", layer)["SUMMARY"], "spacing") == [pytest.approx(3, rel=0.005)]


@pytest.mark.parametrize(("true", "claimed"), [("EPSG:4326", ""), ("EPSG:4326", CRS), (CRS, "EPSG:4326"), (CRS, "")])
def test_a_missing_or_wrong_crs(clean, true, claimed):
    layer, log = reprojected(true), Log()
    layer.setCrs(QgsCoordinateReferenceSystem(claimed))
    assert result_of(layer, log) == clean
    assert "CRS" in log.text
    assert column(run("fitlattice", layer)["SUMMARY"], "spacing") == [pytest.approx(3, rel=0.003)]


@pytest.mark.parametrize(
    ("kind", "wkt"),
    [
        ("MultiPoint", "MULTIPOINT(({x} {y}))"),
        ("PointZM", "POINT ZM({x} {y} 40 7)"),
        ("Polygon", "POLYGON(({w} {y}, {x} {s}, {e} {y}, {x} {n}, {w} {y}))"),
    ],
)
def test_geometry_kinds(clean, kind, wkt):
    shapes = [wkt.format(x=x, y=y, w=x - 1, e=x + 1, s=y - 2, n=y + 2) for x, y in XY]
    layer = make_layer({"sick": SICK}, wkt=shapes, kind=kind)
    assert result_of(layer) == clean
    assert run("clustering", layer, FIELD="sick")["OUTPUT"].wkbType() == layer.wkbType()


@pytest.mark.parametrize(
    ("kind", "wkt", "message"),
    [("MultiPoint", "MULTIPOINT((0 0), (1 1))", "singleparts"), ("LineString", "LINESTRING(0 0, 1 1)", "holds lines")],
)
def test_geometry_that_is_no_single_tree(kind, wkt, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("fitlattice", make_layer({"id": [1]}, wkt=[wkt], kind=kind))


def test_blanks_failed_fixes_strays_and_doubles_are_kept_and_counted(clean):
    extra = [(np.nan, np.nan), (0, 0), ORIGIN + 1e6, XY[5] + 0.5]
    layer, log = make_layer({"sick": [*SICK, 1, 1, 1, SICK[5]]}, np.vstack([XY, extra])), Log()
    assert result_of(layer, log) == {**clean, "left_out": 1}  # the duplicate
    assert "1 duplicate, 1 off-grid, 2 with no geometry" in log.text
    trees = records(run("fitlattice", layer)["OUTPUT"])
    assert [tree["grid_flag"] for tree in trees[-4:]] == ["no geometry", "no geometry", "off-grid", "duplicate"]
    assert trees[-1]["grid_row"] is None


def test_feature_order_does_not_choose_between_records_at_one_point():
    xy, sick = np.vstack([XY, XY[:9]]), np.append(SICK, 1 - SICK[:9])
    assert result_of(make_layer({"sick": sick}, xy)) == result_of(make_layer({"sick": sick[::-1]}, xy[::-1]))


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "csv", "xlsx", "ods"])
def test_file_formats(clean, tmp_path, suffix):
    layer = make_layer({"sick": SICK, "row": ROW, "col": COL}, XY)
    path = processing.run("native:savefeatures", {"INPUT": layer, "OUTPUT": str(tmp_path / f"t.{suffix}")})["OUTPUT"]
    assert result_of(path, **(NUMBERED if suffix in ("csv", "xlsx", "ods") else {})) == clean


def test_delimited_text(clean, tmp_path):
    lines = [f"{x:.3f};{y:.3f};{sick:.1f}".replace(".", ",") for (x, y), sick in zip(XY, SICK)]
    (tmp_path / "t.csv").write_text("\r\n".join(["x;y;sick", *lines]), encoding="utf-8-sig")
    uri = f"{(tmp_path / 't.csv').as_uri()}?delimiter=;&decimalPoint=,&xField=x&yField=y&crs={CRS}"
    assert result_of(QgsVectorLayer(uri, "trees", "delimitedtext")) == clean


def test_selection_and_filter(clean, project):
    layer = make_layer({"sick": [*SICK, *(1 - SICK)], "year": np.repeat([1, 2], len(SICK))}, np.vstack([XY, XY]))
    project.addMapLayer(layer)
    layer.selectByExpression("year = 1")
    assert result_of(QgsProcessingFeatureSourceDefinition(layer.id(), True)) == clean
    layer.setSubsetString("year = 1")
    assert result_of(layer) == clean


def test_joined_and_virtual_fields(clean, project):
    trees = make_layer({"id": np.arange(len(XY))}, XY)
    survey = make_layer({"id": np.arange(len(XY))[::-1], "sick": SICK[::-1]}, name="survey")
    project.addMapLayers([trees, survey])
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(survey)
    join.setJoinFieldName("id")
    join.setTargetFieldName("id")
    trees.addJoin(join)
    trees.addExpressionField("if(survey_sick, 'yes', 'no')", new_field("virtual", "text"))
    assert result_of(trees, FIELD="survey_sick") == result_of(trees, FIELD="virtual") == clean
    assert column(run("clustering", trees, FIELD="virtual")["OUTPUT"], "survey_sick") == SICK.tolist()


def test_awkward_field_names_and_a_repeated_fid(clean, tmp_path):
    name, log = 'état "de" l\'arbre', Log()
    layer = make_layer({"fid": np.arange(len(XY)) // 2, name: SICK, "Role": ["mine"] * len(XY)}, XY)
    assert result_of(layer, FIELD=name) == clean
    trees = records(run("clustering", layer, log, FIELD=name, OUTPUT=str(tmp_path / "out.gpkg"))["OUTPUT"])
    assert [(tree["fid_2"], tree["Role"]) for tree in trees] == [(index // 2, "mine") for index in range(len(XY))]
    assert [tree["role_2"] == "affected" for tree in trees] == (SICK == 1).tolist()
    assert "fid_2" in log.text


def test_a_second_fit_replaces_the_grid_fields():
    once = run("fitlattice", make_layer({"sick": SICK}, XY))["OUTPUT"]
    assert records(run("fitlattice", once)["OUTPUT"]) == records(once)


@pytest.mark.parametrize(
    ("healthy", "sick", "present"),
    [
        (["0", "0.0", " 0"], ["1", "1.0", "1,0"], ""),
        (["No", "n", "FALSE"], ["YES ", "y", "True"], ""),
        (["ok"], ["Dépéri", unicodedata.normalize("NFD", "dépéri "), "DEAD"], "dépéri,dead"),
        (["0", "-2", "2,5"], ["3", "3,5", "1e2"], ">= 2,6"),
        (["-"], ["+"], "+"),
        (["none"], ["dead, standing"], "dead, standing"),
        (["<5"], ["<b>A&B</b>", 'O\'Neil "7"', "=1+1"], '<b>A&B</b>, "O\'Neil ""7""", =1+1'),
    ],
)
def test_spellings_of_a_status(clean, healthy, sick, present):
    words = [(sick if ill else healthy)[index % len(sick if ill else healthy)] for index, ill in enumerate(SICK)]
    assert result_of(make_layer({"sick": words}, XY), PRESENT=present) == clean


def test_empty_values_are_neither_healthy_nor_zero():
    blanks = ["NA", "n/a", "-", "NaN", "", None, " Felled", "-9999"]
    layer = make_layer({"sick": np.array([*blanks, *map(str, SICK[8:])], dtype=object)}, XY)
    assert result_of(layer, EMPTY="felled, -9999") == {
        **result_of(make_layer({"sick": SICK[8:]}, XY[8:])),
        "left_out": 8,
    }


def letters(number):
    return (letters(number // 26 - 1) if number >= 26 else "") + chr(65 + number % 26)


@pytest.mark.parametrize("with_geometry", [False, True])
@pytest.mark.parametrize(
    ("row", "col"),
    [
        (ROW - 7, -COL),
        (ROW * 10 + 10**9, COL * 2),
        ([f"R{row + 1:02}" for row in ROW], [letters(col) for col in COL]),
        ([f" {row}.0" for row in ROW], COL.astype(float)),
    ],
)
def test_row_and_position_labels(clean, row, col, with_geometry):
    log = Log()
    layer = make_layer({"sick": SICK, "row": row, "col": col}, XY if with_geometry else None)
    assert result_of(layer, log, **NUMBERED) == clean
    assert not log.warnings


@pytest.mark.parametrize(
    ("row", "col", "said"),
    [
        (ROW, np.where(ROW % 2, 29 - COL, COL), "serpentine"),
        (ROW, ROW * 30 + np.where(ROW % 2, 29 - COL, COL), "serpentine"),
        (ROW + (ROW >= 8), COL + (COL >= 13), "skipped"),
        (ROW, COL + ROW % 3, "different places"),
    ],
)
def test_numbering_that_disagrees_with_the_map(clean, row, col, said):
    log = Log()
    assert result_of(make_layer({"sick": SICK, "row": row, "col": col}, XY), log, **NUMBERED) == clean
    assert any(said in warning for warning in log.warnings)


def test_numbers_that_have_nothing_to_do_with_the_map_are_refused():
    layer = make_layer({"sick": SICK, "row": ROW, "col": COL}, np.random.default_rng(0).permutation(XY))
    with pytest.raises(QgsProcessingException, match="do not stand in rows"):
        result_of(layer, **NUMBERED)


@pytest.mark.parametrize("backward", [0, 1])
def test_triangular_numberings(backward):
    row, col = grid_sites(11, 20, triangular=True, empty=0.1)
    row, sick = row + backward, SICK[: len(row)]
    xy = turned(row, col, triangular=True)
    expected = result_of(make_layer({"sick": sick}, xy))
    assert expected["neighbours"] == 6
    for position, where in [
        (col + row // 2, xy),
        (col + (row + 1) // 2, xy),
        (col + row / 2, xy),
        (col + row / 2, None),
        (2 * col + row, None),
    ]:
        log = Log()
        assert result_of(make_layer({"sick": sick, "row": row, "col": position}, where), log, **NUMBERED) == expected
        assert not log.warnings
    assert result_of(run("fitlattice", make_layer({"sick": sick}, xy))["OUTPUT"]) == expected


def test_numbers_that_restart_in_each_block(clean):
    fields = {"sick": np.tile(SICK, 2), "row": np.tile(ROW, 2), "col": np.tile(COL, 2)}
    layer = make_layer({**fields, "estate": ["E"] * 2 * len(ROW), "parcel": np.repeat(["1.1", "1.10"], len(ROW))})
    with pytest.raises(QgsProcessingException, match='Field "parcel"'):
        result_of(layer, **NUMBERED)
    blocks = records(run("clustering", layer, FIELD="sick", BLOCK_FIELD="parcel", **NUMBERED)["SUMMARY"])
    assert [(b["block"], b["join_obs"]) for b in blocks] == [("1.1", clean["join_obs"]), ("1.10", clean["join_obs"])]


@pytest.mark.parametrize(("label", "message"), [("7b?2", "no row or position label"), ("B1", "different forms")])
def test_unreadable_labels(label, message):
    layer = make_layer({"sick": SICK, "row": [label] + [f"A{row}" for row in ROW[1:]], "col": COL})
    with pytest.raises(QgsProcessingException, match=message):
        result_of(layer, **NUMBERED)


def test_a_huge_row_number_allocates_no_giant_grid(clean):
    layer = make_layer({"sick": [*SICK, 0], "row": [*ROW, 10**9], "col": [*COL, 10**9]})
    block = result_of(layer, **NUMBERED)
    assert (block["join_obs"], block["iso_obs"]) == (clean["join_obs"], clean["iso_obs"] + 1)
    assert QgsRasterLayer(run("rasterise", layer, FIELD="sick", LAYOUT=1, **NUMBERED)["OUTPUT"]).width() < 100
    far = 10**9 * (np.median(ROW) < ROW)
    halves = make_layer({"sick": SICK, "row": ROW + far, "col": COL + far})
    with pytest.raises(QgsProcessingException, match="limit is"):
        run("rasterise", halves, FIELD="sick", LAYOUT=1, **NUMBERED)


@pytest.mark.parametrize("numbered", [False, True])
def test_blocks_that_cannot_be_tested_do_not_stop_the_others(clean, numbered):
    keep = {"good": ROW >= 0, "row": ROW == 3, "two": np.arange(len(ROW)) < 2, "none": ROW < 6, "all": ROW < 6}
    sick = {"none": 0 * SICK, "all": 0 * SICK + 1}
    fields = {
        "b": np.concatenate([[name] * mask.sum() for name, mask in keep.items()]),
        "sick": np.concatenate([sick.get(name, SICK)[mask] for name, mask in keep.items()]),
        "row": np.concatenate([ROW[mask] for mask in keep.values()]),
        "col": np.concatenate([COL[mask] for mask in keep.values()]),
    }
    layer = make_layer(fields, np.vstack([XY[mask] + 200 * at for at, mask in enumerate(keep.values())]))
    result = run("clustering", layer, FIELD="sick", BLOCK_FIELD="b", **(NUMBERED if numbered else {}))
    blocks = {block["block"]: block for block in records(result["SUMMARY"])}
    assert {**blocks.pop("good"), "block": None} == clean
    assert {(block["verdict"], block["sig"]) for block in blocks.values()} == {("not testable", None)}
    reasons = {"row": "one row", "two": "too few", "none": "no tree is affected", "all": "every tree is affected"}
    assert all(reason in blocks[name]["reason"] for name, reason in reasons.items())
