"""A CRS loses its definition when the thread that first built it ends, as a task's thread does after 30 s idle.

Each test has a UTM zone that no other test uses, so that nothing has built it before.
"""

import time

import pytest
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.PyQt.QtCore import QEventLoop, QThreadPool
from running import Log, make_layer, opened, run, turned

from support import grid_sites


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


def in_a_task(name, **parameters):
    """Run an algorithm as the window does, show its layer, and let the task's thread end."""
    context, loop, log, results = QgsProcessingContext(), QEventLoop(), Log(), {}
    context.setProject(QgsProject.instance())
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(name)
    task = QgsProcessingAlgRunnerTask(algorithm, {**parameters, "OUTPUT": "TEMPORARY_OUTPUT"}, context, log)
    task.executed.connect(lambda _, outputs: (results.update(outputs), loop.quit()))
    manager = QgsApplication.taskManager()
    manager.addTask(task)
    loop.exec()
    layer = context.takeResultLayer(QgsProcessingUtils.mapLayerFromString(results["OUTPUT"], context).id())
    QgsProject.instance().addMapLayer(layer)
    assert layer.crs().toWkt()
    for pool in (QThreadPool.globalInstance(), *manager.findChildren(QThreadPool)):
        pool.waitForDone()
    # A thread frees what it owns just after Qt counts it as ended.
    time.sleep(1)
    return layer


def saved_crs(trees, path):
    """What a saved output says of its CRS, read from the file itself."""
    run("fitlattice", trees, OUTPUT=str(path))
    beside = path.with_suffix(".prj")
    return beside.read_text() if beside.exists() else ""


def test_simulated_trees_keep_their_crs_when_their_thread_ends(tmp_path):
    trees = in_a_task("plantation:simulate", ROWS=8, COLS=8, CRS="EPSG:32711")
    assert "zone 11S" in trees.crs().toWkt()
    assert "zone 11S" in QgsCoordinateReferenceSystem("EPSG:32711").toWkt()
    assert "Zone_11S" in saved_crs(trees, tmp_path / "fitted.shp")


def test_the_crs_of_an_input_that_is_given_by_its_path_is_kept(tmp_path):
    table = tmp_path / "trees.csv"
    table.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in turned(*grid_sites(8, 8))))
    source = f"delimitedtext://{table.as_uri()}?xField=x&yField=y&crs=EPSG:32712"
    assert "zone 12S" in in_a_task("plantation:fitlattice", INPUT=source).crs().toWkt()


def test_a_crs_that_another_algorithm_has_lost_is_restored(tmp_path):
    xy = turned(*grid_sites(8, 8))
    table = make_layer({"x": xy[:, 0], "y": xy[:, 1]})
    settings = {"INPUT": table, "XFIELD": "x", "YFIELD": "y", "TARGET_CRS": "EPSG:32713"}
    trees = in_a_task("native:createpointslayerfromtable", **settings)
    if trees.crs().toWkt():
        pytest.skip("this QGIS keeps the CRS")
    assert "Zone_13S" in saved_crs(trees, tmp_path / "fitted.shp")
    assert "zone 13S" in opened(str(tmp_path / "fitted.shp")).crs().toWkt()
