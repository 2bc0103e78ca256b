"""The foot of the panel, which says when results are not saved, and saves them."""

from __future__ import annotations

from contextlib import AbstractContextManager
from html import escape
from pathlib import Path
from typing import Callable

from qgis.core import Qgis, QgsProject
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEventLoop, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QApplication, QHBoxLayout, QVBoxLayout, QWidget

from ..core.errors import InputError
from ..core.progress import Progress
from ..core.text import tr
from ..host.project.results import lost_layers, unsaved_layers, unsaved_reports
from .widgets import ask_for_folder, boxed, button, message_label, on_click, push_with_button, wait_cursor


class SaveBar(QWidget):
    """The warning of unsaved results, with its buttons. ``pause`` is entered while layers change their sources."""

    moved = pyqtSignal(dict)  # the new paths of reports, by the old

    def __init__(self, iface: QgisInterface, pause: Callable[[], AbstractContextManager[None]]) -> None:
        super().__init__()
        self._iface, self._pause = iface, pause
        self._outcome = self._reminder = ""  # of the last attempt
        self._alert: QgsMessageBarItem | None = None
        self._watched: set[str] = set()
        self._warning, self._note = message_label("unsaved", warning=True), message_label("saved")
        save = button("save", tr("Save the results"), tr("Beside the project, in new files. Nothing is replaced."))
        save_in = button("save_in", tr("Save in…"), tr("In a folder of your choice. Nothing is replaced."))
        on_click(save, self._save)
        on_click(save_in, lambda: self._save(ask=True))
        self._buttons = boxed(QHBoxLayout(), save, save_in)
        column = QVBoxLayout(self)
        for widget in (self._warning, self._note, self._buttons):
            column.addWidget(widget)
        # Layers come and go in bursts, and QGIS's own "Make Permanent" tells only the layer.
        self._refresh_timer = QTimer(self, singleShot=True, interval=0)  # type: ignore[call-arg]
        self._refresh_timer.timeout.connect(self._refresh)
        project = QgsProject.instance()
        self._connections = (
            (project.layersAdded, self._layers_changed),
            (project.layersRemoved, self._layers_changed),
            (project.projectSaved, self._project_saved),
        )
        for signal, slot in self._connections:
            signal.connect(slot)
        self._layers_changed()
        self._refresh()

    def shut_down(self) -> None:
        """Stop following the project."""
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self._connections = ()  # type: ignore[assignment]
        self._withdraw_alert()

    def _layers_changed(self, *_: object) -> None:
        self._outcome = self._reminder = ""
        self._refresh_timer.start()

    def _refresh(self) -> None:
        project, texts = QgsProject.instance(), []
        layers, reports = unsaved_layers(project), unsaved_reports(project)
        for layer in layers:
            if layer.id() not in self._watched:
                self._watched.add(layer.id())
                layer.dataSourceChanged.connect(self._refresh_timer.start)
        if layers or reports:
            what = _count_text(len(layers), len(reports))
            texts.append(tr("Not saved: {what}. Saving the project does not keep them.", what=what))
        else:
            self._withdraw_alert()
        if lost := lost_layers(project):
            what = _count_text(len(lost), 0)
            texts.append(tr("Empty, since the results were not saved: {what}. Analyse the trees again.", what=what))
        self._warning.setText("\n\n".join(texts))
        self._warning.setVisible(bool(texts))
        self._note.setText(f"{self._outcome} {self._reminder}".strip())
        self._note.setVisible(bool(self._outcome))
        self._buttons.setVisible(bool(layers or reports))
        self.setVisible(bool(texts or self._outcome))

    def _project_saved(self) -> None:
        self._withdraw_alert()
        self._reminder = ""
        self._refresh_timer.start()
        if unsaved_layers(QgsProject.instance()):
            text = tr("Plantation Lattice's results are not saved, and would reopen empty.")
            bar, level = self._iface.messageBar(), Qgis.MessageLevel.Warning
            self._alert = push_with_button(bar, text, level, 0, tr("Save them too"), self._save_with_project)

    def _withdraw_alert(self) -> None:
        alert, self._alert = self._alert, None
        if alert is not None and not sip.isdeleted(alert):
            self._iface.messageBar().popWidget(alert)

    def _save_with_project(self) -> None:
        if self._save():
            self._iface.actionSaveProject().trigger()
        elif self._outcome:  # the panel may be closed
            self._iface.messageBar().pushWarning("", escape(self._outcome))

    def _save(self, *, ask: bool = False) -> bool:
        from ..host.project.saving import save_results

        project = QgsProject.instance()
        folder = "" if ask else _folder_beside(project)
        folder = folder or ask_for_folder(self, tr("Folder for the results"), project.homePath() or str(Path.home()))
        if not folder:
            return False
        try:
            with wait_cursor(), self._pause():
                saved = save_results(project, Path(folder), Progress(_repaint))
        except InputError as error:
            self._outcome = tr("Nothing was saved. {cause}", cause=error)
            return False
        else:
            what = _count_text(saved.layers, len(saved.reports))
            done = tr("Saved {what} in {path}.", what=what, path=folder)
            self._outcome = " ".join([done, *saved.warnings])
            self._reminder = tr("Now save the project.")
            self.moved.emit(saved.reports)
            return True
        finally:
            self._refresh()


def _folder_beside(project: QgsProject) -> str:
    """Return the folder for results beside a project's file, or blank if it has no file."""
    path = Path(project.fileName())
    return str(path.absolute().with_name(f"{path.stem}_results")) if path.is_file() else ""


def _repaint(_: float) -> None:
    """Handle events but hold back clicks and keys, since an edit made while a layer is written would be lost."""
    QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)


def _count_text(layers: int, reports: int) -> str:
    first = tr("1 layer") if layers == 1 else tr("{count} layers", count=layers)
    second = tr("1 report") if reports == 1 else tr("{count} reports", count=reports)
    if layers and reports:
        return tr("{layers} and {reports}", layers=first, reports=second)
    return second if reports else first
