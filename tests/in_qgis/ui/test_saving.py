"""Saving the panel's results. test_reopening.py does it in the real window."""

import unicodedata
from pathlib import Path

import numpy as np
import pytest
from installing import pdf_text
from panel_desk import COL, CORNER, ROW, trees, wait_for
from processing.core.ProcessingResults import resultsList
from qgis.core import QgsLayoutExporter, QgsProject, QgsRasterLayer, QgsVectorLayer
from running import make_layer, records, turned

from plantation_lattice.host.layout.export import pdf_settings
from plantation_lattice.host.style.caption import read_caption
from plantation_lattice.ui.runner import AlgorithmJob

project = QgsProject.instance()


def results():
    return {layer.name().partition(" – ")[0]: layer for layer in project.mapLayers().values() if " – " in layer.name()}


def analysed(desk, *algorithms, layer=None):
    desk.choose(layer or trees(sick=1 * CORNER, fid=ROW), "sick")
    findings = [desk.ask(algorithm) for algorithm in algorithms]
    wait_for(desk["save"].isVisible)
    return findings[-1]


def printed(path):
    (layout,) = project.layoutManager().layouts()
    QgsLayoutExporter(layout).exportToPdf(str(path), pdf_settings())
    return unicodedata.normalize("NFKC", pdf_text(path))  # a layout that was reopened may have ligatures


@pytest.mark.parametrize("crs", ["EPSG:32648", ""])
def test_layers_rasters_and_reports_are_saved_with_their_styles_and_stay_the_same_layers(desk, tmp_path, crs):
    layer = make_layer({"sick": 1 * CORNER, "fid": ROW}, turned(ROW, COL), crs, name="a/b|c.'<d>")
    finding = analysed(desk, "rasterise", "latticevariance", "clustering", layer=layer)
    wait_for(lambda: "6 layers and 2 reports" in desk["unsaved"].text())
    roles = results()["Tree roles"]
    before, ids = records(roles), set(project.mapLayers())
    roles.setSubsetString('"sick" = 1')
    desk.press("save", tmp_path)

    assert "Saved 6 layers and 2 reports" in desk["saved"].text()
    assert not desk["unsaved"].isVisible()
    assert desk["finding"].text() == finding
    assert set(project.mapLayers()) == ids
    assert roles.featureCount() == 16
    assert roles.crs().authid() == crs
    assert read_caption(roles).sentence == finding
    afresh = QgsVectorLayer(roles.source().partition("|subset")[0])
    assert [{name: record[name] for name in before[0]} for record in records(afresh)] == before
    assert (afresh.renderer().classAttribute(), read_caption(afresh)) == ("role", read_caption(roles))
    raster = results()["Lattice raster"]
    assert Path(raster.source()).parent == tmp_path
    assert read_caption(QgsRasterLayer(raster.source())) == read_caption(raster) is not None
    report = Path(resultsList.getResults()[-1].filename)
    assert report.parent == tmp_path
    assert "16 of 144" in report.read_text()
    assert not list(tmp_path.glob(".*"))


def test_beside_a_project_it_takes_one_click_and_replaces_nothing(desk, tmp_path):
    folder = tmp_path / "north_results"
    folder.mkdir()
    (folder / "lattice_results.gpkg").write_text("mine")
    analysed(desk, "clustering")
    assert project.write(str(tmp_path / "north.qgz"))
    assert "results are not saved" in desk.bar.currentItem().text()
    desk["save"].click()
    assert not desk.bar.items()
    assert project.isDirty()
    desk.ask("clustering")
    wait_for(desk["save"].isVisible)
    desk["save"].click()
    assert (folder / "lattice_results.gpkg").read_text() == "mine"
    assert sorted(path.name for path in folder.glob("*_?.gpkg")) == ["lattice_results_2.gpkg", "lattice_results_3.gpkg"]
    assert len(list(folder.glob("*.html"))) == 2


def test_a_refusal_says_why_and_leaves_the_results_as_they_were(desk, tmp_path):
    analysed(desk, "clustering")
    roles = results()["Tree roles"]
    roles.startEditing()
    desk.press("save", tmp_path)
    assert "Stop editing it" in desk["saved"].text()
    roles.rollBack()
    (tmp_path / "north_results").write_text("a file")
    project.write(str(tmp_path / "north.qgz"))
    desk["save"].click()
    assert "Choose a folder that is writable" in desk["saved"].text()
    assert (roles.providerType(), roles.featureCount()) == ("memory", 144)
    assert desk["unsaved"].isVisible()


def test_a_filter_that_a_geopackage_cannot_take_is_dropped_with_a_warning(desk, tmp_path):
    analysed(desk, "clustering")
    roles = results()["Tree roles"]
    assert roles.setSubsetString("to_int(sick) = 1")
    desk.press("save", tmp_path)
    assert "Set it again" in desk["saved"].text()
    assert len(records(roles)) == 144


def test_saving_the_example_keeps_its_field_ticks_and_finding(desk, tmp_path):
    desk["example"].click()
    wait_for(desk["finding"].isVisible)
    finding = desk["finding"].text()
    wait_for(desk["save"].isVisible)
    desk.press("save", tmp_path)
    assert desk["layer"].currentLayer().providerType() == "ogr"
    assert desk["finding"].text() == finding
    assert desk.analyse() == finding


@pytest.mark.parametrize("algorithm", ["clustering", "rasterise"])
def test_a_layout_whose_results_were_lost_prints_no_finding(desk, tmp_path, algorithm):
    name = "it's [% 1 %] \\ $CURRENT_DATE"
    desk.choose(trees(**{name: np.where(CORNER, 1, 0)}), name)
    finding = desk.ask(algorithm)
    job = AlgorithmJob("reportmap")
    assert job.algorithm.run({"LAYERS": list(results().values())}, job.context, job.log)[1]
    rasters = [Path(layer.source()) for layer in results().values() if isinstance(layer, QgsRasterLayer)]
    assert finding in printed(tmp_path / "before.pdf")
    project.write(str(tmp_path / "north.qgz"))
    project.clear()
    for path in rasters:
        path.unlink()  # as QGIS does when it ends
    project.read(str(tmp_path / "north.qgz"))
    text = printed(tmp_path / "after.pdf")
    assert finding not in text
    assert "No finding: the layers of this map are empty" in text
    wait_for(lambda: "Analyse the trees again" in desk["unsaved"].text())
    assert not desk["save"].isVisible()
