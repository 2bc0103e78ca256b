"""The quick way in and out of a GeoPackage gives what the general way gives, and is taken only for a plain file."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
)
from running import column, make_layer, processing, records, run, turned

from plantation_lattice.core import recovery
from plantation_lattice.host.read import plain_file
from plantation_lattice.host.versions import new_field
from plantation_lattice.host.write import sinks
from plantation_lattice.survey.lattice import cache
from support import grid_sites

ROW, COL = grid_sites(20, 24, empty=0.05)
XY, COUNT = turned(ROW, COL), len(ROW)
RANDOM = np.random.default_rng(0)
FIELDS = {
    "fid": 3 * np.arange(COUNT) + 5,
    "état": np.array(["sick", "well", "well", None, "", "Wéll 'x' \"y\""], dtype=object)[
        RANDOM.integers(6, size=COUNT)
    ],
    "girth": np.where(RANDOM.random(COUNT) < 0.05, np.nan, RANDOM.normal(size=COUNT)),
    'tag "no"': 2**60 + np.arange(COUNT),
    "role": np.full(COUNT, None, dtype=object),
}
JOBS = {
    "fitlattice": ({}, ("OUTPUT", "SITES")),
    "clustering": ({"FIELD": "état", "PRESENT": "sick"}, ("OUTPUT",)),
    "hotspots": ({"FIELD": "girth"}, ("OUTPUT", "CELLS")),
    "latticevariance": ({"FIELD": "girth"}, ("OUTPUT",)),
}


def saved(folder, xy=XY):
    parameters = {"INPUT": make_layer(FIELDS, xy), "OUTPUT": str(folder / "trees.gpkg")}
    return processing.run("native:savefeatures", parameters)["OUTPUT"]


@pytest.fixture
def quick(monkeypatch):
    """Which of the quick ways were taken."""
    taken = set()

    def watch(owner, name):
        original = getattr(owner, name)

        def watched(*given):
            found = original(*given)
            taken.update([name] if found or name == "fill" else [])
            return found

        monkeypatch.setattr(owner, name, watched)

    monkeypatch.setattr(sinks, "MIN_BULK_FEATURES", 10)
    watch(sinks, "fill")
    watch(plain_file, "_stream")
    yield taken
    QgsProject.instance().clear()


def contents(path):
    layer = QgsVectorLayer(path)
    with closing(sqlite3.connect(path.partition("|")[0])) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    return (
        [(field.name(), field.typeName(), field.length()) for field in layer.fields()],
        records(layer),
        {
            feature.id(): bytes(feature.geometry().asWkb())
            for feature in layer.getFeatures(layer.extent().buffered(1e-6))
        },
        (layer.crs().authid(), layer.featureCount(), layer.extent().toString(2), layer.renderer().type()),
        len([name for name in tables if name.startswith(("rtree", "trigger"))]),
    )


@pytest.mark.parametrize("algorithm", JOBS)
@pytest.mark.parametrize("table", [False, True])
def test_both_ways_write_the_same(tmp_path, quick, monkeypatch, algorithm, table):
    path, (parameters, outputs) = saved(tmp_path), JOBS[algorithm]

    def written(trees, way):
        (tmp_path / way).mkdir()
        targets = {
            name: saved(tmp_path / way) + f"|layername={name}" if table else str(tmp_path / way / f"{name}.gpkg")
            for name in outputs
        }
        result = run(algorithm, trees, **parameters, **targets)
        return [result["FINDING"], *(contents(result[name]) for name in outputs)]

    fast = written(path, "fast")
    assert quick == {"_stream", "fill"}
    quick.clear()
    monkeypatch.setattr(sinks, "MIN_BULK_FEATURES", 10**9)
    assert written(QgsProcessingFeatureSourceDefinition(path), "general") == fast
    assert not quick


@pytest.mark.parametrize("target", ["{}/new.gpkg|layername=hot", "/vsimem/bulk.gpkg", "{}/new.shp", "TEMPORARY_OUTPUT"])
def test_what_cannot_be_filled_in_bulk_is_written_the_general_way(tmp_path, quick, target):
    output = run("fitlattice", saved(tmp_path), OUTPUT=target.format(tmp_path))["OUTPUT"]
    assert (column(output, "grid_flag"), quick) == (["ok"] * COUNT, {"_stream"})


def test_a_report_has_all_its_tables(tmp_path, quick):
    file = run("estatereport", saved(tmp_path), **JOBS["clustering"][0], FOLDER=str(tmp_path))["LAYERS"]
    assert [len(records(f"{file}|layername={name}")) for name in ("trees", "blocks")] == [COUNT, 1]


@pytest.mark.parametrize("change", ["edit", "filter", "selection", "expression", "no position"])
def test_a_layer_that_is_not_its_file_goes_the_general_way(tmp_path, quick, change):
    xy = np.vstack([XY[:-1], [np.nan, np.nan]]) if change == "no position" else XY
    trees = layer = QgsProject.instance().addMapLayer(QgsVectorLayer(saved(tmp_path, xy)))
    if change == "edit":
        layer.startEditing()
        layer.deleteFeature(5)
    elif change == "filter":
        layer.setSubsetString("fid > 5")
    elif change == "selection":
        layer.selectByExpression("fid > 5")
        trees = QgsProcessingFeatureSourceDefinition(layer.id(), True)
    elif change == "expression":
        layer.addExpressionField("1", new_field("one", "int"))
    result = run("fitlattice", trees, OUTPUT=str(tmp_path / "out.gpkg"))
    assert column(result["OUTPUT"], "grid_flag").count("ok") == COUNT - (change != "expression")
    assert "fill" not in quick


def test_a_crs_that_the_user_has_set_is_the_outputs(tmp_path, quick):
    layer = QgsVectorLayer(saved(tmp_path))
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32647"))
    output = QgsVectorLayer(run("fitlattice", layer, OUTPUT=str(tmp_path / "out.gpkg"))["OUTPUT"])
    assert (output.crs().authid(), output.featureCount(), "fill" in quick) == ("EPSG:32647", COUNT, True)


def test_a_lattice_is_recovered_once_and_again_after_any_edit(monkeypatch):
    calls, recover = [], recovery.recover
    monkeypatch.setattr(recovery, "recover", lambda *given: calls.append(1) or recover(*given))
    cache.clear_cache()
    layer = make_layer({"girth": FIELDS["girth"], "side": 1 * (COL < 12)}, XY)
    first = records(run("hotspots", layer, FIELD="girth")["OUTPUT"])
    run("latticevariance", layer, FIELD="girth")
    assert (records(run("hotspots", layer, FIELD="girth")["OUTPUT"]), len(calls)) == (first, 1)
    layer.startEditing()
    layer.changeGeometry(1, QgsGeometry.fromWkt("POINT(501000 301000)"))
    assert column(run("fitlattice", layer)["OUTPUT"], "grid_flag")[0] == "off-grid"
    assert run("fitlattice", layer, BLOCK_FIELD="side")["SUMMARY"].featureCount() == 2
    assert len(calls) == 3
