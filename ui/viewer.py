"""Processing's Results Viewer, which would call every entry "Report"."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QDockWidget, QWidget

from ..algorithms.shared.base import ICON
from ..host.project.naming import REPORTS
from ..host.versions import CHANGED


class Viewer:
    """The entries for the plugin's reports. All of it is Processing's internals, and is done without if they change."""

    def __init__(self, window: QWidget) -> None:
        self._window = window
        self._watched: Any = None

    def start_naming(self) -> None:
        """Name the entries that Processing adds from now on."""
        with suppress(*CHANGED):
            self._watched = _results()  # kept, since QGIS may unload Processing first
            self._watched.resultAdded.connect(self._rename)

    def stop_naming(self) -> None:
        """Undo ``start_naming``."""
        with suppress(*CHANGED):
            self._watched.resultAdded.disconnect(self._rename)

    def add(self, path: str) -> None:
        """List a report. Unannounced, since the viewer would open and take half of the panel's room."""
        with suppress(*CHANGED):
            results = _results()
            blocked = results.blockSignals(True)
            try:
                results.addResult(icon=QIcon(ICON), name=_name(path), timestamp=time.localtime(), result=path)
            finally:
                results.blockSignals(blocked)
            self._refill()

    def follow(self, moved: Mapping[str, str]) -> None:
        """Reports have new paths."""
        with suppress(*CHANGED):
            for entry in _results().getResults():
                entry.filename = moved.get(entry.filename, entry.filename)
            self._refill()

    def _rename(self) -> None:
        with suppress(*CHANGED):
            entry = self._watched.getResults()[-1]
            if entry.filename in REPORTS:
                entry.name = _name(entry.filename)
                self._refill()

    def _refill(self) -> None:
        for dock in self._window.findChildren(QDockWidget):
            if type(dock).__name__ == "ResultsDock":
                viewer: Any = dock
                viewer.fillTree()
                viewer.treeResults.setCurrentItem(viewer.treeResults.topLevelItem(0))


def _name(path: str) -> str:
    """The viewer shows a name both as text and as HTML, so it must hold no tag."""
    return REPORTS[path].name.replace("<", "\N{FULLWIDTH LESS-THAN SIGN}")


def _results() -> Any:
    from processing.core.ProcessingResults import resultsList

    return resultsList
