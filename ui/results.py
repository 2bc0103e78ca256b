"""Showing a run's results: its finding in the panel, its layers in the project, its map as a PDF, and its report."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count
from typing import Any

from qgis.core import Qgis, QgsCsException, QgsMapLayer, QgsProject, QgsRectangle  # type: ignore[attr-defined]
from qgis.gui import QgisInterface, QgsMapCanvas
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QDockWidget, QHBoxLayout, QVBoxLayout, QWidget

from ..algorithms.shared.base import ICON
from ..core.text import tr
from ..host.project.results import REPORTS
from ..host.style.projection import framed_extent
from ..host.style.stacking import add_stacked
from ..host.versions import API_ERRORS
from .runner import AlgorithmJob
from .widgets import boxed, button, embolden, message_label, on_click, open_outside, push_with_button, wait_cursor

_RESULT_GROUP = "plantation_lattice/result"


@dataclass(frozen=True)
class Attachments:
    """The files and layers that came with a finding. Each that is present gets a button."""

    report: str = ""
    pdf: str = ""
    folder: str = ""
    layers: tuple[str, ...] = ()  # ids of those that can be mapped
    title: str = ""  # for their map, unless the user gives one


class FindingView(QWidget):
    """A finding, with its warnings and buttons. It is hidden while there is none."""

    shown = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.attachments = Attachments()
        self._heading, self._finding = message_label("heading"), message_label("finding")
        self._warnings = message_label("warnings", warning=True)
        embolden(self._heading)
        self._openers = {
            "report": button("report", tr("Open the details"), tr("Charts, tables and the method, in your browser.")),
            "pdf": button("pdf", tr("Open the PDF"), tr("The report for the client.")),
            "folder": button("folder", tr("Open the folder"), tr("The PDF, layers, project and crew's list.")),
        }
        for name, opener in self._openers.items():
            on_click(opener, lambda name=name: open_outside(getattr(self.attachments, name)))  # type: ignore[misc]
        self.map = button("map", tr("Make the map…"), tr("Saves a PDF, and adds its layout to the project."))
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 10, 0, 0)
        self._actions = boxed(QHBoxLayout(), *self._openers.values(), self.map)
        for widget in (self._heading, self._finding, self._actions, self._warnings):
            self._column.addWidget(widget)
        self.hide()

    def display(
        self, heading: str, text: str, warnings: Sequence[str] = (), attachments: Attachments | None = None
    ) -> None:
        """Show a finding, or why there is none."""
        self.attachments = attachments or Attachments()
        self._heading.setText(heading)
        self._finding.setText(text)
        self._warnings.setText("\n\n".join(warnings))
        self._warnings.setVisible(bool(warnings))
        for name, opener in self._openers.items():
            opener.setVisible(bool(getattr(self.attachments, name)))
        self.map.setVisible(bool(self.attachments.layers))
        # The estate report's finding is long, and would push its buttons out of sight.
        self._column.removeWidget(self._actions)
        self._column.insertWidget(1 if self.attachments.pdf else 2, self._actions)
        self.show()
        self.shown.emit()

    def clear(self) -> None:
        """Remove the finding."""
        self.attachments = Attachments()
        self._finding.clear()
        self.hide()

    def follow(self, moved: Mapping[str, str]) -> None:
        """Point at the new path of the report, if it has moved."""
        self.attachments = replace(self.attachments, report=moved.get(self.attachments.report, self.attachments.report))


def show_layers(
    canvas: QgsMapCanvas, name: str, layers: Sequence[QgsMapLayer], trees: QgsMapLayer | None = None
) -> None:
    """Add a group on top. The ``trees`` and earlier results are switched off, since they would show through."""
    project = QgsProject.instance()
    root = project.layerTreeRoot()
    for group in root.findGroups():
        if group.customProperty(_RESULT_GROUP):
            group.setItemVisibilityChecked(False)
            group.setExpanded(False)
    if trees is not None and (node := root.findLayer(trees.id())) is not None:
        node.setItemVisibilityChecked(False)
    names = chain([name], (f"{name} ({number})" for number in count(2)))
    group = root.insertGroup(0, next(free for free in names if root.findGroup(free) is None))
    group.setCustomProperty(_RESULT_GROUP, True)
    add_stacked(project, group, layers)
    if drawn := [layer for layer in layers if layer.isSpatial()]:
        _bring_into_view(canvas, drawn, trees)


def _bring_into_view(canvas: QgsMapCanvas, layers: Sequence[QgsMapLayer], trees: QgsMapLayer | None) -> None:
    """Zoom to the layers, unless some of the trees are in view already and no diagram beside them is cut off."""
    try:
        extent, *others = (_extent(canvas, layer) for layer in layers)
        planted = _extent(canvas, trees) if trees is not None and trees.isSpatial() else None
    except QgsCsException:
        return
    for other in others:
        if not other.isEmpty():
            extent.combineExtentWith(other)
    seen = canvas.extent()
    away = not seen.intersects(extent) or seen.width() > 20 * max(extent.width(), extent.height())
    cut = planted is not None and seen.contains(planted) and not seen.contains(extent)
    if not extent.isEmpty() and (away or cut):
        extent.scale(1.1)
        canvas.setExtent(extent)
        canvas.refresh()


def _extent(canvas: QgsMapCanvas, layer: QgsMapLayer) -> QgsRectangle:
    extent = framed_extent(layer)[0]
    return QgsRectangle(
        canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent() if extent is None else extent)
    )


def print_map(iface: QgisInterface, layers: Sequence[QgsMapLayer], title: str, path: str) -> str:
    """Save a map of some layers as a PDF, and open it. Return the error, or blank."""
    job = AlgorithmJob("reportmap")
    with wait_cursor():
        parameters = {"LAYERS": list(layers), "TITLE": title, "OUTPUT": path}
        results, succeeded = job.algorithm.run(parameters, job.context, job.log)
    if not succeeded:
        return "\n".join(job.log.errors)
    edit = partial(_edit_layout, iface, results["LAYOUT"])
    push_with_button(
        iface.messageBar(), tr("The map is saved."), Qgis.MessageLevel.Success, 15, tr("Edit the layout"), edit
    )
    open_outside(results["OUTPUT"])
    return ""


def _edit_layout(iface: QgisInterface, name: str) -> None:
    if (layout := QgsProject.instance().layoutManager().layoutByName(name)) is not None:
        iface.openLayoutDesigner(layout)


class ResultsViewer:
    """The plugin's entries in Processing's Results Viewer, which would call every one of them "Report".

    This uses Processing's internals, and does nothing if they have changed.
    """

    def __init__(self, window: QWidget) -> None:
        self._window = window
        self._watched: Any = None

    def start_naming(self) -> None:
        """Name the entries that Processing adds from now on."""
        with suppress(*API_ERRORS):
            self._watched = _results_list()  # kept, since QGIS may unload Processing first
            self._watched.resultAdded.connect(self._rename)

    def stop_naming(self) -> None:
        """Undo ``start_naming``."""
        with suppress(*API_ERRORS):
            self._watched.resultAdded.disconnect(self._rename)

    def add(self, path: str) -> None:
        """List a report with no signal, since the viewer would open and take half of the panel's room."""
        with suppress(*API_ERRORS):
            results = _results_list()
            blocked = results.blockSignals(True)
            try:
                results.addResult(icon=QIcon(ICON), name=_entry_name(path), timestamp=time.localtime(), result=path)
            finally:
                results.blockSignals(blocked)
            self._refill()

    def follow(self, moved: Mapping[str, str]) -> None:
        """Point the entries at the new paths of reports that have moved."""
        with suppress(*API_ERRORS):
            for entry in _results_list().getResults():
                entry.filename = moved.get(entry.filename, entry.filename)
            self._refill()

    def _rename(self) -> None:
        with suppress(*API_ERRORS):
            entry = self._watched.getResults()[-1]
            if entry.filename in REPORTS:
                entry.name = _entry_name(entry.filename)
                self._refill()

    def _refill(self) -> None:
        for dock in self._window.findChildren(QDockWidget):
            if type(dock).__name__ == "ResultsDock":
                viewer: Any = dock
                viewer.fillTree()
                viewer.treeResults.setCurrentItem(viewer.treeResults.topLevelItem(0))


def _entry_name(path: str) -> str:
    """Return a report's name with no tag in it, since the viewer shows it both as text and as HTML."""
    return REPORTS[path].name.replace("<", "\N{FULLWIDTH LESS-THAN SIGN}")


def _results_list() -> Any:
    from processing.core.ProcessingResults import resultsList

    return resultsList
