"""The dock panel. It computes nothing itself: it fills in the algorithms' parameters and shows what they return."""

from __future__ import annotations

from functools import partial
from importlib.util import find_spec
from pathlib import Path

from qgis.core import QgsProcessing, QgsProject
from qgis.gui import QgisInterface, QgsDockWidget
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from ..core.errors import InputError
from ..core.text import tr
from ..host.project.results import stored_run_name
from ..host.versions import show_algorithm_dialog
from ..report.packages import OPTIONAL, how_to_install
from .form import FormController, PanelForm, Question, lattice_question
from .results import Attachments, FindingView, ResultsViewer, print_map, show_layers
from .runner import AlgorithmJob, Runner
from .save_bar import SaveBar
from .widgets import ask_for_folder, ask_for_pdf, boxed, message_label, on_click


class Panel(QgsDockWidget):
    """The dock that leads from a layer to a finding, a report and a map."""

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__("Plantation Lattice", iface.mainWindow())
        self.setObjectName("PlantationLatticePanel")
        self._iface, self._viewer = iface, ResultsViewer(iface.mainWindow())
        self._run_when_counted = self._outdated = False
        self._dialogs: list[QWidget] = []
        self._folder = ""  # the last that the user chose
        self._form = form = PanelForm()
        if iface.activeLayer() in map(form.layer.layer, range(form.layer.count())):
            form.layer.setLayer(iface.activeLayer())
        self._controller, self._runner, self._finding = FormController(form), Runner(), FindingView()
        self._save_bar = SaveBar(iface, self._controller.paused)
        self._lay_out()

        on_click(form.example, self._try_example)
        on_click(form.lattice, lambda: self._ask(lattice_question()))
        on_click(form.estate, self._make_report)
        on_click(form.run, self._analyse)
        on_click(form.more, self._open_dialog)
        on_click(self._finding.map, self._make_map)
        self._controller.changed.connect(self._trees_changed)
        self._controller.counted.connect(self._counted)
        self._runner.busy.connect(self._set_busy)
        self._runner.failed.connect(self._finding.display)
        self._save_bar.moved.connect(self._finding.follow)
        self._save_bar.moved.connect(self._viewer.follow)
        QgsProject.instance().cleared.connect(self._finding.hide)
        QgsProject.instance().cleared.connect(form.title.clear)

    def shut_down(self) -> None:
        """Stop all work, since the plugin is about to be unloaded."""
        self._controller.shut_down()
        self._save_bar.shut_down()
        self._runner.shut_down()

    def _lay_out(self) -> None:
        """Put the form and the finding in a scroll area, above the progress bar and the save bar."""
        notice, page = message_label("notice", warning=True), QWidget()
        notice.setText("\n\n".join(_missing_package(package) for package in OPTIONAL if find_spec(package) is None))
        column = QVBoxLayout(page)
        for widget in (notice, self._form, self._finding):
            column.addWidget(widget)
        column.addStretch()
        notice.setVisible(bool(notice.text()))
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(page)
        scroll.setMinimumWidth(38 * self.fontMetrics().horizontalAdvance("0"))
        self.setWidget(boxed(QVBoxLayout(), scroll, self._runner, self._save_bar))
        # On a small screen the finding is out of sight. Its place is known only once the form is laid out.
        reveal = QTimer(self, singleShot=True, interval=50)  # type: ignore[call-arg]
        reveal.timeout.connect(lambda: scroll.verticalScrollBar().setValue(self._finding.y()))
        self._finding.shown.connect(reveal.start)

    def _set_busy(self, busy: bool) -> None:
        self._form.setEnabled(not busy)
        self._save_bar.setEnabled(not busy)
        if busy:
            self._outdated = False
            self._finding.clear()

    def _trees_changed(self) -> None:
        self._run_when_counted, self._outdated = False, True
        self._finding.clear()

    def _counted(self) -> None:
        if self._run_when_counted:
            self._run_when_counted = False
            self._analyse()

    def _try_example(self) -> None:
        parameters = {"EXAMPLE": True, "OUTPUT": QgsProcessing.TEMPORARY_OUTPUT}
        self._runner.in_background("simulate", parameters, self._example_made)

    def _example_made(self, job: AlgorithmJob) -> None:
        form, layer = self._form, job.take_layer("OUTPUT")
        layer.setName(tr("Example estate (simulated)"))
        show_layers(self._iface.mapCanvas(), tr("Example"), [layer])
        form.layer.setLayer(layer)
        form.field.setField("health")
        form.values.tick(["Sick"])
        self._controller.ask("clustering")
        self._run_when_counted = True

    def _make_report(self) -> None:
        folder = ask_for_folder(self, tr("Folder for the report"), self._start_folder())
        if folder and "INPUT" in (parameters := self._controller.parameters()):
            self._folder = folder
            self._runner.in_foreground("estatereport", {**parameters, "FOLDER": folder}, self._report_made)

    def _report_made(self, job: AlgorithmJob) -> None:
        heading = tr("The report is saved as {name}", name=Path(job.results["OUTPUT"]).name)
        self._show_finding(heading, job, Attachments(pdf=job.results["OUTPUT"], folder=job.results["FOLDER"]))

    def _analyse(self) -> None:
        if self._controller.question.needs_dialog:
            self._open_dialog()
        else:
            self._ask(self._controller.question)

    def _open_dialog(self) -> None:
        question = self._controller.question
        parameters = question.accepted(self._controller.parameters())
        try:
            self._dialogs.append(show_algorithm_dialog(question.definition.id(), parameters))
        except InputError as error:
            self._finding.display(tr("No dialog"), str(error))

    def _ask(self, question: Question) -> None:
        wanted = dict.fromkeys((*question.layers(), "REPORT"), QgsProcessing.TEMPORARY_OUTPUT)
        parameters = question.accepted({**self._controller.parameters(), **wanted})
        done = partial(self._answered, question.layers(), parameters["INPUT"].id())
        self._runner.in_background(question.algorithm, parameters, done)

    def _answered(self, outputs: list[str], source: str, job: AlgorithmJob) -> None:
        layers = [job.take_layer(output) for output in outputs if job.results.get(output)]
        name = stored_run_name(layers[0]) or job.algorithm.displayName()
        show_layers(self._iface.mapCanvas(), name, layers, QgsProject.instance().mapLayer(source))
        if report := job.results.get("REPORT", ""):
            self._viewer.add(report)
        drawn = tuple(layer.id() for layer in layers if layer.isSpatial())
        self._show_finding(name, job, Attachments(report, layers=drawn, title=name))

    def _show_finding(self, heading: str, job: AlgorithmJob, attachments: Attachments) -> None:
        late = [tr("The layer was changed during the run. This is about the trees as they were before.")]
        warnings = (late if self._outdated else []) + job.log.warnings
        self._finding.display(heading, job.results["FINDING"], warnings, attachments)

    def _make_map(self) -> None:
        attachments = self._finding.attachments
        layers = [layer for layer in map(QgsProject.instance().mapLayer, attachments.layers) if layer is not None]
        if not layers:
            self._finding.display(tr("No map"), tr("The result's layers have been removed. Analyse the trees again."))
        elif path := ask_for_pdf(self, tr("Save the map"), self._start_folder(), tr("PDF files (*.pdf)")):
            self._folder = str(Path(path).parent)
            if error := print_map(self._iface, layers, self._form.title.text().strip() or attachments.title, path):
                self._finding.display(tr("No map"), error, [], attachments)

    def _start_folder(self) -> str:
        return self._folder or QgsProject.instance().homePath() or str(Path.home())


def _missing_package(package: str) -> str:
    effect = tr("No analysis can run without it.") if package == "scipy" else tr("Reports will have no charts.")
    return f"{tr('QGIS cannot find the Python package {package}.', package=package)} {effect} {how_to_install(package)}"
