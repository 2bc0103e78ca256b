"""The user's fields, whatever their names and types, reach every format."""

import json
import os
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from destinations import COL, ROW, SICK, XY, analyse, save, trees
from osgeo import ogr, osr
from qgis.core import QgsGeometry, QgsPoint, QgsProcessingException, QgsProject
from running import Log, column, make_layer, opened, records, run

DATABASES = ["new.gpkg", "new.gpkg|layername=t", "old.gpkg|layername=t", "new.sqlite", "old.sqlite|layername=t"]
FILES = ["new.shp", "new.csv", "new.xlsx", "new.ods", "new.fgb", "new.geojson"]


def target(folder, name):
    if name.startswith("old"):
        save(folder / name.partition("|")[0])
    return f"{folder}/{name}"


def source(path, fields):
    """A file of the trees with further fields, each given as its type, its subtype and how to fill it."""
    dataset = ogr.GetDriverByName("GPKG" if path.suffix == ".gpkg" else "GeoJSON").CreateDataSource(str(path))
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32648)
    table = dataset.CreateLayer("trees", crs, ogr.wkbPoint)
    for name in ("row", "col", "sick"):
        table.CreateField(ogr.FieldDefn(name, ogr.OFTInteger))
    for name, (kind, subtype, _) in fields.items():
        field = ogr.FieldDefn(name, kind)
        field.SetSubType(subtype)
        table.CreateField(field)
    for index, cells in enumerate(np.column_stack([ROW, COL, SICK]).tolist()):
        feature = ogr.Feature(table.GetLayerDefn())
        feature["row"], feature["col"], feature["sick"] = cells
        for name, (kind, _, cell) in fields.items() if index != 1 else ():
            if kind == ogr.OFTBinary:
                feature.SetFieldBinaryFromHexString(name, cell)
            else:
                feature[name] = cell
        feature.SetGeometry(ogr.CreateGeometryFromWkt("POINT ({} {})".format(*XY[index])))
        table.CreateFeature(feature)
    return str(path)


def stamped(folder):
    fields = {"seen": (ogr.OFTDateTime, 0, "2024-03-05T10:20:30"), "photo": (ogr.OFTBinary, 0, "00FF01")}
    return source(folder / "trees.gpkg", fields)


def assert_stamps(path, table):
    with closing(sqlite3.connect(path)) as database:
        seen, photo = database.execute(f"SELECT seen, photo FROM {table}").fetchone()
    assert (seen.removesuffix(".000"), photo) == ("2024-03-05T10:20:30", b"\x00\xff\x01")


@pytest.mark.parametrize("name", ["new.gpkg|layername=t", "old.gpkg|layername=t", "new.sqlite|layername=t"])
def test_a_table_keeps_times_without_a_zone_and_bytes(tmp_path, name):
    analyse(stamped(tmp_path), OUTPUT=target(tmp_path, name))
    assert_stamps(tmp_path / name.partition("|")[0], "t")


def test_bytes_go_to_a_shapefile_as_digits(tmp_path):
    assert column(analyse(stamped(tmp_path), OUTPUT=f"{tmp_path}/new.shp")["OUTPUT"], "photo")[:2] == ["00FF01", None]


def test_the_estate_report_keeps_them_too_in_a_folder_that_qgis_misreads(tmp_path):
    log = Log()
    result = run(
        "estatereport", stamped(tmp_path), log, FIELD="sick", PERMUTATIONS=99, FOLDER=f"{tmp_path}/my%20estate"
    )
    assert_stamps(result["LAYERS"], "trees")
    assert ('has "%20" in its path' in log.text) != opened(result["LAYERS"]).isValid()
    folder = (tmp_path / "my%20estate").rename(tmp_path / "my estate")
    assert len(os.listdir(folder)) == 5
    project = QgsProject()
    assert project.read(str(folder / "estate_report.qgz"))
    assert {layer.isValid() for layer in project.mapLayers().values()} == {True}
    assert all(layer.source().startswith(str(folder)) for layer in project.mapLayers().values())


@pytest.mark.parametrize("name", ["new.gpkg", "new.gpkg|layername=t", "new.shp"])
def test_a_folder_that_qgis_misreads_is_written_to_and_named(tmp_path, name):
    (tmp_path / "my%20estate").mkdir()
    log = Log()
    output = analyse(log=log, OUTPUT=f"{tmp_path}/my%20estate/{name}")["OUTPUT"]
    assert ('has "%20" in its path' in log.text) != opened(output).isValid()
    (tmp_path / "my%20estate").rename(tmp_path / "my estate")
    assert column(output.replace("%20", " "), "sick") == SICK.tolist()


@pytest.mark.parametrize("name", DATABASES)
def test_fields_named_like_the_columns_of_a_database_are_kept(tmp_path, name):
    layer, log = trees(geom=["a"] * 64, geometry=["b"] * 64, ogc_fid=SICK), Log()
    output = opened(analyse(layer, log, OUTPUT=target(tmp_path, name))["OUTPUT"])
    assert {(record["geom"], record["geometry"]) for record in records(output)} == {("a", "b")}
    assert column(output, "ogc_fid_2" if "sqlite" in name else "ogc_fid") == SICK.tolist()
    assert ('saved as "ogc_fid_2"' in log.text) == ("sqlite" in name)
    assert np.allclose([tuple(feature.geometry().asPoint()) for feature in output.getFeatures()], XY, 0, 1e-6)


@pytest.mark.parametrize("name", DATABASES + FILES)
def test_json_and_lists_are_kept(tmp_path, name):
    fields = {
        "form": (ogr.OFTString, ogr.OFSTJSON, '{"pests": [1, "é", null]}'),
        "tags": (ogr.OFTStringList, 0, ["x", "y,z"]),
        "counts": (ogr.OFTIntegerList, 0, [1, 2]),
    }
    output = analyse(source(tmp_path / "trees.geojson", fields), OUTPUT=target(tmp_path, name))["OUTPUT"]
    first, blank, *_ = sorted(records(output), key=lambda record: (int(record["row"]), int(record["col"])))
    cells = [json.loads(first[field]) if isinstance(first[field], str) else first[field] for field in fields]
    assert cells[0]["pests"][:2] == [1, "é"]
    assert not cells[0]["pests"][2]
    assert cells[1:] == [["x", "y,z"], [1, 2]]
    assert not any(blank[field] for field in fields)


def test_text_that_a_shapefile_cuts_short_is_reported(tmp_path):
    log = Log()
    analyse(trees(fits=["x" * 254] * 64, long=["é" * 128] * 64), log, OUTPUT=f"{tmp_path}/new.shp")
    assert ['"long"' in text for text in log.warnings if "cut short" in text] == [True]


@pytest.mark.parametrize("suffix", ["shp", "kml", "gml"])
def test_records_whose_coordinates_are_not_numbers_are_kept(tmp_path, suffix):
    layer, odd = trees(), [(np.nan, np.nan), (XY[1, 0], np.nan), (np.inf, XY[2, 1])]
    layer.dataProvider().changeGeometryValues({key: QgsGeometry(QgsPoint(*xy)) for key, xy in enumerate(odd, 1)})
    output = opened(analyse(layer, OUTPUT=f"{tmp_path}/new.{suffix}")["OUTPUT"])
    assert [feature.geometry().isEmpty() for feature in output.getFeatures()] == [True] * 3 + [False] * 61


def test_the_false_positions_in_a_mapinfo_file_are_reported(tmp_path):
    log = Log()
    analyse(trees(np.vstack([[np.nan, np.nan], XY[1:]])), log, OUTPUT=f"{tmp_path}/new.tab")
    assert "false position to the records that have none (1)" in log.text


def test_a_height_that_is_no_number_goes_to_a_shapefile_as_zero(tmp_path):
    wkt, log = [f"PointZ ({x} {y} 5)" for x, y in XY], Log()
    layer = make_layer({"row": ROW, "col": COL, "sick": SICK}, wkt=wkt, kind="PointZ")
    point = QgsPoint(*XY[0], 5)
    point.setZ(np.nan)
    layer.dataProvider().changeGeometryValues({1: QgsGeometry(point)})
    output = opened(analyse(layer, log, OUTPUT=f"{tmp_path}/new.shp")["OUTPUT"])
    assert [feature.geometry().vertexAt(0).z() for feature in output.getFeatures()] == [0] + [5] * 63
    assert "saved as 0" in log.text


def test_the_users_own_grid_block_is_kept_and_a_fits_is_replaced():
    log = Log()
    fitted = run("fitlattice", trees(grid_block=["mine"] * 64), log)["OUTPUT"]
    assert '"grid_block" → "grid_blo_2"' in "".join(log.warnings)
    again = run("fitlattice", fitted, log)["OUTPUT"]
    assert "replaces the fields of an earlier fit: grid_block" in log.text
    assert again.fields().names() == fitted.fields().names()
    assert {(record["grid_block"], record["grid_blo_2"]) for record in records(again)} == {("1", "mine")}


def test_a_coordinate_that_has_no_longitude_is_named_as_a_cause(tmp_path):
    layer = trees(np.vstack([[50_001_234, 30_004_567], XY[1:]]))
    with pytest.raises(QgsProcessingException, match="one wrong coordinate can cause that"):
        analyse(layer, OUTPUT=f"{tmp_path}/new.kml")
