"""The toolbar button and the entries in the Plugins menu."""

from __future__ import annotations

from functools import partial
from html import escape
from typing import Callable

from qgis.core import QgsProcessingModelAlgorithm
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction, QWidget

from ..algorithms.shared.base import ICON
from ..algorithms.shared.models import FOLDER, descriptions
from ..core.errors import InputError
from ..core.text import tr
from ..host.versions import show_model_designer
from .panel import Panel
from .results import ResultsViewer

NAME = "Plantation Lattice"


class Menu:
    """Everything that the plugin adds to the window. The panel is made when it is first opened."""

    def __init__(self, iface: QgisInterface) -> None:
        self._iface = iface
        self._panel: Panel | None = None
        self._viewer = ResultsViewer(iface.mainWindow())
        self._viewer.start_naming()
        self._actions: list[QAction] = []
        self._designers: list[QWidget] = []
        self._button = self._add("panel", tr("Plantation Lattice panel"), self._toggle)
        self._button.setIcon(QIcon(ICON))
        self._button.setCheckable(True)
        iface.addToolBarIcon(self._button)
        for name, (title, *_) in descriptions().items():
            self._add(name, tr("Edit a copy of the model {title}…", title=title), partial(self._edit_model, name))

    def remove(self) -> None:
        """Remove the panel, the button and the menu entries."""
        self._viewer.stop_naming()
        if self._panel is not None:
            self._panel.shut_down()
            self._iface.removeDockWidget(self._panel)
            self._panel.deleteLater()
            self._panel = None
        self._iface.removeToolBarIcon(self._button)
        for action in self._actions:
            self._iface.removePluginMenu(NAME, action)
            action.deleteLater()

    def _add(self, name: str, text: str, chosen: Callable[[], None]) -> QAction:
        action = QAction(text, self._iface.mainWindow())
        action.setObjectName(f"plantation_lattice_{name}")
        action.triggered.connect(lambda: chosen())
        self._iface.addPluginToMenu(NAME, action)
        self._actions.append(action)
        return action

    def _toggle(self) -> None:
        wanted = self._button.isChecked()
        if self._panel is None:
            self._panel = Panel(self._iface)
            # As a tab, so that it has the window's full height beside the toolbox.
            self._iface.addTabifiedDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self._panel, [], True)
            self._panel.visibilityChanged.connect(self._button.setChecked)
        self._panel.setUserVisible(wanted)

    def _edit_model(self, name: str) -> None:
        """Open a copy of a model in the designer. It has no file, so saving it cannot overwrite the plugin's."""
        model = QgsProcessingModelAlgorithm()
        path = FOLDER / f"{name}.model3"
        model.fromFile(str(path))
        try:
            self._designers.append(show_model_designer(model))
        except InputError as error:
            remedy = tr("Open it from the Processing menu, and in it a copy of {path}.", path=path)
            self._iface.messageBar().pushWarning(NAME, escape(f"{error} {remedy}"))
