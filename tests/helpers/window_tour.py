"""A new user's first tour, run inside the QGIS window by test_window.py."""

import sys
from pathlib import Path

import qgis.utils
from qgis.core import QgsApplication, QgsLayoutItemMap, QgsVectorLayer
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, QThreadPool
from qgis.PyQt.QtWidgets import QApplication
from window_driver import (
    OUT,
    PLUGIN,
    action,
    answer,
    choose,
    iface,
    install_plugin,
    listed,
    panel,
    part,
    picture,
    project,
    reply_with,
    seen,
    settle,
    start,
    until,
    viewer_entries,
    window,
)


def styles(layers):
    """Return the name of each layer, and the field by which it is coloured."""
    spatial = [layer for layer in layers if layer.isSpatial()]
    return sorted([layer.name(), getattr(layer.renderer(), "classAttribute", str)()] for layer in spatial)


def added_since(before):
    return [layer for key, layer in project.mapLayers().items() if key not in before]


def run_dialog(algorithm, parameters, name):
    from plantation_lattice.host.versions import show_algorithm_dialog

    before = set(project.mapLayers())
    dialog = show_algorithm_dialog(algorithm, parameters)
    assert dialog.isVisible()
    dialog.resize(900, 720)
    yield from picture(dialog, name)
    dialog.runButton().click()
    yield from until(dialog.wasExecuted)
    results = {key: value for key, value in dialog.results().items() if isinstance(value, (str, float))}
    dialog.close()
    return {"styles": styles(added_since(before)), "results": results, "viewer": viewer_entries()}


def run_batch(algorithm, rows):
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    before = set(project.mapLayers())
    dialog = BatchAlgorithmDialog(QgsApplication.processingRegistry().createAlgorithmById(algorithm), window)
    dialog.show()
    table = dialog.mainWidget()
    while table.batchRowCount() < len(rows):
        table.addRow()
    for row, values in enumerate(rows):
        for name, value in values.items():
            column = table.parameter_to_column[name]
            if dialog.algorithm().parameterDefinition(name).isDestination():
                table.tblParameters.cellWidget(row + 1, column).setValue(value)
            else:
                table.wrappers[row][column].setParameterValue(value, table.context_generator.processingContext())
    table.checkLoadLayersOnCompletion.setChecked(True)
    dialog.runButton().click()
    yield from until(dialog.runButton().isEnabled)
    dialog.close()
    return styles(added_since(before))


def presence():
    provider = QgsApplication.processingRegistry().providerById("plantation")
    return {
        "algorithms": sorted(algorithm.name() for algorithm in provider.algorithms()) if provider else [],
        "buttons": sum(entry.objectName().startswith(PLUGIN) for entry in iface.pluginToolBar().actions()),
        "menus": sum(entry.text() == "Plantation Lattice" for entry in iface.pluginMenu().actions()),
        "panels": len(window.findChildren(QgsDockWidget, "PlantationLatticePanel")),
    }


def install():
    install_plugin()
    seen["installed"] = presence()
    action("panel").trigger()
    seen["imported_at_start"] = [name for name in ("scipy", "matplotlib") if sys.modules.get(name)]
    seen["notice"] = part("notice").text()
    seen["example"] = yield from answer("example")


def let_threads_end():
    """End the idle threads, as half a minute's wait would."""
    yield from settle()
    yield from until(lambda: not QgsApplication.taskManager().countActiveTasks())
    for pool in (QThreadPool.globalInstance(), *QgsApplication.taskManager().findChildren(QThreadPool)):
        pool.waitForDone()
    yield from settle()
    seen["systems"] = [holder.crs().toWkt() for holder in (project, *project.mapLayers().values())]


def use_the_panel(trees):
    seen["values"] = [[item.text(0), item.text(1), item.checkState(2) == Qt.CheckState.Checked] for item in listed()]
    seen["true_counts"] = [feature["health"] for feature in trees.getFeatures()]
    seen["panel_styles"] = styles(project.mapLayers().values())
    yield from picture(window, "window")
    part("report").click()
    reply_with(OUT / "panel.pdf")
    part("map").click()

    seen["lattice"] = yield from answer("lattice")
    yield from picture(window, "lattice")
    part("question").setCurrentIndex(part("question").findData("scan"))
    seen["hotspots"] = yield from answer("run")
    reply_with(OUT / "hotspots.pdf")
    part("map").click()

    before = set(project.mapLayers())
    part("run").click()
    part("cancel").click()
    yield from until(lambda: part("finding").isVisible())
    seen["cancelled"] = [part("heading").text(), len(added_since(before))]

    part("question").setCurrentIndex(0)
    yield from choose(trees, "growth")
    seen["measurement"] = yield from answer("run")


def use_processing(trees):
    status = {"INPUT": trees, "FIELD": "health", "PRESENT": "Sick"}
    files = {"OUTPUT": str(OUT / "roles.shp"), "SUMMARY": str(OUT / "blocks.gpkg")}
    seen["dialog"] = yield from run_dialog("plantation:clustering", status, "dialog")
    seen["model"] = yield from run_dialog(
        "plantation:diseasesurvey", {**status, "TITLE": "Example estate", "map:Map": str(OUT / "model.pdf")}, "model"
    )
    rows = [
        {"INPUT": trees.id(), "FIELD": "health", "PRESENT": "Sick", **files},
        {"INPUT": trees.id(), "FIELD": "health_2", "PRESENT": "Sick", "OUTPUT": str(OUT / "later.gpkg")},
    ]
    seen["batch"] = yield from run_batch("plantation:clustering", rows)
    outputs = {
        "variance:Groups": "groups.gpkg",
        "variance:Blocks": "yield.gpkg",
        "rank:Shapes": "shapes.gpkg",
        "map:Map": "batch.pdf",
    }
    row = {"INPUT": trees.id(), "FIELD": "growth", **{key: str(OUT / name) for key, name in outputs.items()}}
    seen["model_batch"] = yield from run_batch("plantation:yieldstudy", [row])
    seen["reopened"] = styles(QgsVectorLayer(path, Path(path).name) for path in files.values())

    # By now the contexts of those runs are gone.
    seen["layouts"] = {}
    for layout in project.layoutManager().layouts():
        (item,) = (item for item in layout.items() if isinstance(item, QgsLayoutItemMap))
        seen["layouts"][layout.name()] = [project.mapLayer(layer.id()) is not None for layer in item.layers()]

    for name in ("diseasesurvey", "yieldstudy"):
        action(name).trigger()
        (designer,) = (
            w for w in QApplication.topLevelWidgets() if w.inherits("QgsModelDesignerDialog") and w.isVisible()
        )
        designer.resize(1750, 1080)
        seen[name] = designer.model().validate()[0]
        yield from picture(designer, name)
        designer.close()
        yield from settle()


def disable_and_enable(trees):
    """Unload and load the plugin as the plugin manager does, during a run."""
    yield from choose(trees, "growth")
    part("run").click()
    qgis.utils.unloadPlugin(PLUGIN)
    yield from until(lambda: panel() is None)
    seen["disabled"] = presence()
    qgis.utils.loadPlugin(PLUGIN)
    qgis.utils.startPlugin(PLUGIN)
    seen["enabled"] = presence()
    action("panel").trigger()
    yield from choose(trees, "health")
    next(item for item in listed() if item.text(0) == "Sick").setCheckState(2, Qt.CheckState.Checked)
    seen["again"] = yield from answer("run")
    project.clear()
    yield from settle()
    seen["after_clearing"] = [part("run").isEnabled(), part("finding").isVisible()]


def tour():
    yield from install()
    if seen["notice"]:
        return
    trees = part("layer").currentLayer()
    yield from let_threads_end()
    yield from use_the_panel(trees)
    yield from use_processing(trees)
    yield from disable_and_enable(trees)


start(tour())
