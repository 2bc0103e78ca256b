"""Two sittings in the QGIS window, for test_reopening.py: the first saves its work, and the second reopens it.

TOUR_TREES is a file of trees, whose field "health" has the value TOUR_SICK.
"""

import os

import qgis.utils
from qgis.core import Qgis, QgsLayoutExporter, QgsVectorLayer
from qgis.PyQt.QtCore import QSize, Qt, QTimer
from qgis.PyQt.QtWidgets import QApplication, QPushButton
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
    project,
    reply_with,
    seen,
    settle,
    start,
    until,
    viewer_entries,
    window,
)

PROJECT = OUT / "estate.qgz"


def look(name):
    yield from settle()
    window.grab().save(str(OUT / f"{name}.png"))


def messages():
    return [f"{item.title()} {item.text()}".strip() for item in iface.messageBar().items()]


def export(name):
    for index, layout in enumerate(sorted(project.layoutManager().layouts(), key=lambda layout: layout.name())):
        exporter, settings = QgsLayoutExporter(layout), QgsLayoutExporter.PdfExportSettings()
        settings.textRenderFormat = Qgis.TextRenderFormat.AlwaysText
        exporter.renderPageToImage(0, QSize(), 100).save(str(OUT / f"{name}_{index}.png"))
        exporter.exportToPdf(str(OUT / f"{name}_{index}.pdf"), settings)


def open_question_dialog(algorithm):
    """Open the dialog of a question, and return the values that it is filled in with."""
    part("question").setCurrentIndex(part("question").findData(algorithm))
    part("run").click()
    yield from settle()
    (dialog,) = (
        widget for widget in QApplication.allWidgets() if hasattr(widget, "runAlgorithm") and widget.isVisible()
    )
    values = {name: dialog.mainWidget().wrappers[name].parameterValue() for name in ("FIELD", "PRESENT")}
    dialog.close()
    return values


def choose_sick(trees):
    yield from choose(trees, "health")
    next(item for item in listed() if item.text(0) == os.environ["TOUR_SICK"]).setCheckState(2, Qt.CheckState.Checked)


def prepare_report(folder, meanwhile):
    """Arrange to answer the folder dialog with a new folder, and to run an action while the report is made."""

    def during(percent):
        if percent > 30:
            part("progress").valueChanged.disconnect(during)
            QTimer.singleShot(0, meanwhile)

    (OUT / folder).mkdir()
    reply_with(OUT / folder)
    part("progress").valueChanged.connect(during)


def first():
    install_plugin()
    trees = project.addMapLayer(QgsVectorLayer(os.environ["TOUR_TREES"], "North estate"))
    yield from settle()
    iface.messageBar().clearWidgets()
    action("panel").trigger()
    yield from look("opened")
    yield from choose_sick(trees)
    seen["spread"] = yield from open_question_dialog("spread")
    prepare_report("client", lambda: window.grab().save(str(OUT / "running.png")))
    seen["report"] = yield from answer("estate")
    part("pdf").click()
    part("folder").click()
    yield from look("reported")
    for algorithm in ("rasterise", "distanceclass", "scan"):
        part("question").setCurrentIndex(part("question").findData(algorithm))
        yield from answer("run")
        yield from look(algorithm)
        reply_with(OUT / f"{algorithm}.pdf")
        part("map").click()
    seen["viewer"] = viewer_entries()
    export("before")
    iface.messageBar().clearWidgets()
    project.setFileName(str(PROJECT))
    iface.actionSaveProject().trigger()
    yield from look("warned")
    seen["warned"] = [part("unsaved").text(), *messages()]
    buttons = iface.messageBar().currentItem().findChildren(QPushButton)
    next(button for button in buttons if button.text() == "Save them too").click()
    part("numbering").setCollapsed(False)
    yield from look("saved")
    seen["saved"] = [part("unsaved").isVisible(), project.isDirty(), messages()]


def second():
    seen["reopening"] = []
    for path in (OUT / "client" / "estate_report.qgz", PROJECT):
        iface.addProject(str(path))
        yield from settle()
        seen["reopening"] += messages()
    seen["valid"] = [layer.isValid() for layer in project.mapLayers().values()]
    export("after")
    action("panel").trigger()
    yield from look("reopened")
    seen["unsaved"] = part("unsaved").isVisible()
    yield from choose_sick(project.mapLayersByName("North estate")[0])
    prepare_report("stopped", lambda: qgis.utils.unloadPlugin(PLUGIN))
    part("estate").click()
    yield from until(lambda: panel() is None)
    seen["left"] = os.listdir(OUT / "stopped")


start(second() if PROJECT.exists() else first())
