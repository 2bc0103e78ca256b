"""Each form of destination, by success, cancel and failure."""

import csv
import shutil
import sqlite3
import warnings
from contextlib import closing
from urllib.parse import quote

import numpy as np
import pytest
from destinations import SICK, XY, analyse, appending, at, contents, save, stopped, trees
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from running import CRS, NUMBERED, Log, column, make_layer, opened, processing, records, run

from plantation_lattice.host.write.formats import ensure_crs
from plantation_lattice.host.write.places import Place

FORMS = [
    "{}/new.gpkg",
    "{}/earlier.gpkg",
    "{}/earlier.shp",
    "{}/earlier.geojson",
    "{}/estate.gpkg|layername=hot",
    "{}/estate.gpkg|layername=earlier",
    "{}/new.gpkg|layername=hot",
    "ogr:dbname='{}/estate.gpkg' table=\"earlier\" (geom)",
    "ogr:dbname='{}/estate.gpkg' table=hot (shape)",
    'ogr:dbname=\'{}/estate.gpkg\' table="o\'ak \\"7\\"" (geom)',
    "ogr:dbname='{}/estate.sqlite' table=\"earlier\" (geom)",
    "spatialite://dbname='{}/estate.sqlite' table=\"earlier\" (geom)",
    "spatialite://dbname='{}/estate.sqlite' table=\"hot\" (geom)",
]


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    for name in ("earlier.gpkg", "earlier.shp", "earlier.geojson"):
        save(folder / name)
    save(f"ogr:dbname='{folder}/estate.gpkg' table=\"trees\" (geom)", trees())
    save(f"ogr:dbname='{folder}/estate.gpkg' table=\"earlier\" (geom)")
    options = ["SPATIALITE=YES", "INIT_WITH_EPSG=NO"]
    gdal.VectorTranslate(
        f"{folder}/estate.sqlite", f"{folder}/estate.gpkg", format="SQLite", datasetCreationOptions=options
    )
    (folder / "earlier.qix").write_text("an index of the old records")
    (folder / "report.html").write_text("an earlier report")
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "work")


@pytest.mark.parametrize("form", FORMS)
def test_a_run_changes_nothing_until_it_succeeds(folder, form):
    outputs = {"OUTPUT": form.format(folder), "SUMMARY": f"{folder}/blocks.shp"}
    before = contents(folder)
    for percent in (70, 95):
        stopped("Cancelled. No output was written", log=at(percent), **outputs)
        assert contents(folder) == before

    # The last file to take its place finds that it cannot.
    stopped("blocks.shp cannot be written", log=at(70, (folder / "blocks.dbf").mkdir), **outputs)
    (folder / "blocks.dbf").rmdir()
    assert contents(folder) == before

    for _ in range(2):
        log = Log()
        with warnings.catch_warnings(record=True) as python_warnings:
            warnings.simplefilter("always")
            output = opened(analyse(log=log, **outputs)["OUTPUT"])
        assert not log.warnings
        assert not [warning for warning in python_warnings if "saveStyle" in str(warning.message)]
        assert column(output, "sick") == SICK.tolist()
        assert output.crs().authid() == CRS
        assert output.renderer().classAttribute() == "role"
    if "estate" in form:
        assert output.hasSpatialIndex() == output.SpatialIndexPresence.SpatialIndexPresent
    for name in ("estate.gpkg", "estate.sqlite"):
        assert column(f"{folder}/{name}|layername=trees", "sick") == SICK.tolist()
    assert (folder / "earlier.qix").exists() != form.endswith(".shp")
    assert not list(folder.glob(".*"))


def test_a_report_and_a_raster_outlive_a_cancel(folder):
    raster = {"FIELD": "sick", "OUTPUT": f"{folder}/map.tif", **NUMBERED}
    run("rasterise", trees(), **raster)
    before = contents(folder)
    stopped("Cancelled", log=at(99), REPORT=f"{folder}/report.html")
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("rasterise", trees(), at(99), LAYOUT=1, **raster)
    assert contents(folder) == before
    assert QgsRasterLayer(raster["OUTPUT"]).crs().authid() == CRS


@pytest.mark.parametrize("name", ["new.gpkg", "estate.gpkg"])
def test_two_tables_go_into_one_file(folder, name):
    result = analyse(OUTPUT=f"{folder}/{name}|layername=a", SUMMARY=f"{folder}/{name}|layername=b")
    assert [len(records(result[output])) for output in ("OUTPUT", "SUMMARY")] == [64, 1]


def test_a_locked_database_is_a_message_and_no_file_changes(folder, monkeypatch):
    monkeypatch.setenv("SQLITE_BUSY_TIMEOUT", "50")
    before = contents(folder)
    with closing(sqlite3.connect(folder / "estate.gpkg")) as other:
        other.execute("BEGIN IMMEDIATE")
        stopped("Close it elsewhere", OUTPUT=f"{folder}/earlier.shp", SUMMARY=f"{folder}/estate.gpkg|layername=earlier")
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["a.gpkg", "b.shp", "c.gpkg|layername=hot"])
def test_a_file_in_memory_is_kept_as_one_on_disk_is(name):
    target = f"/vsimem/{name}"
    analyse(trees(mark=SICK), OUTPUT=target)
    stopped("Cancelled", log=at(99), OUTPUT=target)
    assert column(target, "mark") == SICK.tolist()
    stopped("would overwrite the input", opened(target), OUTPUT=target)
    assert column(analyse(trees(other=SICK), OUTPUT=target)["OUTPUT"], "other") == SICK.tolist()
    assert not [name for name in gdal.ReadDirRecursive("/vsimem/") if ".lattice" in name]


@pytest.mark.parametrize("name", ["earlier.shp", "earlier.gpkg", "estate.gpkg|layername=earlier"])
def test_an_append_comes_last_and_keeps_the_records_and_style(folder, name):
    target, blocks = f"{folder}/{name}", f"{folder}/estate.gpkg|layername=blocks"
    before = contents(folder)
    stopped("No output was written", log=at(70), OUTPUT=appending(target), SUMMARY=blocks)
    stopped(
        "cannot be written",
        log=at(66, (folder / "b.dbf").mkdir),
        OUTPUT=appending(target),
        SUMMARY=f"{folder}/b.shp",
    )
    (folder / "b.dbf").rmdir()
    assert contents(folder) == before
    analyse(OUTPUT=appending(target), SUMMARY=blocks)
    assert column(target, "old") == [7, 8, 9, *SICK]
    assert opened(target).renderer().type() == "singleSymbol"
    assert len(records(blocks)) == 1


def test_a_cancel_during_an_append_says_what_was_left(folder):
    target = f"{folder}/earlier.gpkg"
    with pytest.raises(QgsProcessingException, match=r"Cancelled\. 4,000 of 5,000 records were added to .*earlier"):
        run("simulate", None, at(70), ROWS=50, COLS=100, GAPS=0, OUTPUT=appending(target))
    assert len(records(target)) == 4003


def virtual(source):
    return QgsVectorLayer(f"?layer=ogr:{quote(source, safe='')}:t", "virtual", "virtual")


def test_no_spelling_of_the_input_gets_past_the_guard(folder, project):
    odd = shutil.copy(folder / "estate.gpkg", folder / "o'neil.gpkg")
    (folder / "link.gpkg").symlink_to(folder / "estate.gpkg")
    table, lite = f"{folder}/estate.gpkg|layername=trees", f"dbname='{folder}/estate.sqlite' table=\"trees\" (geom)"
    named = project.addMapLayer(QgsVectorLayer(table, "palms"))
    before = contents(folder)
    for source, target in [
        (f"{odd}|layername=trees", f"ogr:dbname='{folder}/o\\'neil.gpkg' table=\"trees\" (geom)"),
        (table, f"ogr:dbname='{folder}/estate.gpkg' table=TREES (geom)"),
        (table, f"{folder}/link.gpkg"),
        (table, f"{folder}/estate"),
        (table, appending(table)),
        (f"{folder}/estate.gpkg", table),
        (f"{folder}/estate.gpkg|subset=SELECT * FROM trees", table),
        (QgsVectorLayer(lite, "trees", "spatialite"), f"spatialite://{lite}"),
        (f"{folder}/estate.sqlite|layername=trees", f"spatialite://{lite}"),
        (virtual(table), table),
        (QgsVectorLayer(f"?layer_ref={named.id()}:t", "virtual", "virtual"), table),
        (QgsVectorLayer("?query=SELECT * FROM palms", "virtual", "virtual"), f"{folder}/estate.gpkg"),
    ]:
        stopped("would overwrite the input layer", source, OUTPUT=target)
    assert contents(folder) == before


@pytest.mark.parametrize("source", ["{}", "{}|layername=trees", "{}|layerid=0"])
def test_a_table_beside_the_input_can_be_written_and_rewritten(folder, project, source):
    layer = project.addMapLayer(QgsVectorLayer(source.format(folder / "estate.gpkg"), "palms"))
    for _ in range(2):
        result = analyse(layer, OUTPUT=f"{folder}/estate.gpkg|layername=hot")
    assert column(result["OUTPUT"], "sick") == column(layer, "sick") == SICK.tolist()


@pytest.mark.parametrize("name", ["earlier.gpkg", "earlier.shp", "estate.gpkg|layername=earlier"])
def test_a_layer_that_is_open_shows_the_new_result(folder, project, name):
    layer = project.addMapLayer(QgsVectorLayer(f"{folder}/{name}", "open"))
    assert column(layer, "old") == [7, 8, 9]
    analyse(OUTPUT=layer.source())
    assert column(layer, "sick") == SICK.tolist()
    assert layer.renderer().classAttribute() in layer.fields().names()
    project.clear()
    assert column(f"{folder}/{name}", "sick") == SICK.tolist()
    assert opened(f"{folder}/{name}").renderer().classAttribute() == "role"


def test_processing_is_told_to_load_the_file_and_not_its_draft(folder, project):
    context, target = QgsProcessingContext(), f"{folder}/new.gpkg"
    output = QgsProcessingOutputLayerDefinition(target, project)
    processing.run("plantation:clustering", {"INPUT": trees(), "FIELD": "sick", "OUTPUT": output}, context=context)
    assert {path: details.outputName for path, details in context.layersToLoadOnCompletion().items()} == {
        target: "OUTPUT"
    }


def test_other_peoples_styles_are_kept(folder):
    source = save(folder / "trees.shp", trees())
    opened(source).saveNamedStyle(f"{folder}/trees.qml")
    before, log = (folder / "trees.qml").read_bytes(), Log()
    run("rasterise", source, log, FIELD="sick", OUTPUT=f"{folder}/trees.tif", **NUMBERED)
    assert (folder / "trees.qml").read_bytes() == before
    assert "holds another style" in log.text

    analyse(OUTPUT=f"{folder}/roles.shp")
    before = (folder / "roles.qml").read_bytes()
    analyse(OUTPUT=f"{folder}/roles.geojson")
    assert (folder / "roles.qml").read_bytes() == before

    target = f"{folder}/estate.gpkg|layername=hot"
    analyse(OUTPUT=target)
    with closing(sqlite3.connect(folder / "estate.gpkg")) as database, database:
        database.execute("UPDATE layer_styles SET description = 'mine'")
    for _ in range(2):
        analyse(OUTPUT=target)
    assert sorted(opened(target).listStylesInDatabase()[3]) == ["Plantation Lattice", "mine"]


def test_gpx_is_refused_with_a_remedy(tmp_path):
    stopped("GPX file cannot hold.*Choose a GeoPackage", OUTPUT=f"{tmp_path}/trees.gpx")


def test_flatgeobuf_keeps_every_tree_or_is_refused(tmp_path):
    assert len(records(analyse(OUTPUT=f"{tmp_path}/all.fgb")["OUTPUT"])) == 64
    layer = trees(np.vstack([[np.nan, np.nan], XY[1:]]))
    try:
        assert len(records(analyse(layer, OUTPUT=f"{tmp_path}/some.fgb")["OUTPUT"])) == 64
    except QgsProcessingException as error:
        assert "no position (1 of 64)" in str(error)
        assert not list(tmp_path.glob("some*"))


@pytest.mark.parametrize("target", ["{}/new.gpkg", "{}/new.shp", "TEMPORARY_OUTPUT"])
def test_an_unsaved_tree_is_written(folder, target):
    layer = opened(f"{folder}/estate.gpkg|layername=trees")
    layer.startEditing()
    feature = QgsFeature(layer.fields())
    feature.setAttributes(["Autogenerate", 8, 0, 1])
    feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*(2 * XY[56] - XY[48]))))
    assert layer.addFeature(feature)
    assert sum(column(analyse(layer, OUTPUT=target.format(folder))["OUTPUT"], "sick")) == SICK.sum() + 1
    layer.rollBack()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_sheet_of_trees_has_their_coordinates(tmp_path, suffix):
    log = Log()
    rows = records(analyse(log=log, OUTPUT=f"{tmp_path}/trees.{suffix}")["OUTPUT"])
    assert np.allclose([[float(row["x"]), float(row["y"])] for row in rows], XY, 0, 1e-4)
    assert f"The coordinates are in {CRS}" in log.text


def test_coordinates_that_are_fields_already_are_not_repeated(tmp_path):
    analyse(trees(x=XY[:, 0], y=XY[:, 1]), OUTPUT=f"{tmp_path}/trees.csv")
    with (tmp_path / "trees.csv").open(encoding="utf-8-sig") as file:
        assert [name for name in next(csv.reader(file)) if name[0] in "xy"] == ["x", "y"]


def test_a_format_that_drops_the_crs_is_reported(tmp_path):
    layer, log = trees(), Log()
    layer.setCrs(QgsCoordinateReferenceSystem("PROJ:+proj=tmerc +lon_0=101.3 +x_0=500000 +ellps=WGS84 +units=m"))
    analyse(layer, log, OUTPUT=f"{tmp_path}/trees.geojson", SUMMARY=f"{tmp_path}/blocks.gpkg")
    assert [text.partition(" was saved")[0] for text in log.warnings if "without its CRS" in text] == [
        f"{tmp_path}/trees.geojson"
    ]


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_a_lost_crs_is_put_back(tmp_path, suffix):
    path = tmp_path / f"trees.{suffix}"
    save(path, make_layer({"sick": SICK}, XY, crs=""))
    assert opened(str(path)).crs().authid() != CRS
    assert ensure_crs(Place(path), QgsCoordinateReferenceSystem(CRS))
    assert opened(str(path)).crs().authid() == CRS
