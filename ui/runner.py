"""Running the panel's algorithms, one at a time, with a progress bar and Cancel."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import (
    QgsApplication,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QApplication, QHBoxLayout, QProgressBar, QWidget

from ..core.text import tr
from ..host.project.results import stored_name
from .widgets import button, on_click

Done = Callable[["AlgorithmJob"], None]


class Runner(QWidget):
    """The progress bar and its Cancel button, which show only during a run."""

    busy = pyqtSignal(bool)
    failed = pyqtSignal(str, str, list)  # a heading, the cause, and warnings

    def __init__(self) -> None:
        super().__init__()
        self._job: AlgorithmJob | None = None
        self._closed = False
        self._bar = QProgressBar(objectName="progress")  # type: ignore[call-arg]
        cancel = button("cancel", tr("Cancel"), tr("Stops the run."))
        on_click(cancel, self.cancel)
        row = QHBoxLayout(self)
        row.addWidget(self._bar)
        row.addWidget(cancel)
        self.hide()

    def in_background(self, algorithm: str, parameters: dict[str, Any], done: Done) -> None:
        """Start a task. ``done`` is called only if it succeeds."""
        if (job := self._begin(algorithm)) is None:
            return
        job.task = QgsProcessingAlgRunnerTask(job.algorithm, parameters, job.context, job.log)
        if "INPUT" in parameters:
            job.task.setDependentLayers([parameters["INPUT"]])
        job.task.executed.connect(partial(self._task_ended, job, done))
        job.task.progressChanged.connect(self._advanced)
        QgsApplication.taskManager().addTask(job.task)

    def in_foreground(self, algorithm: str, parameters: dict[str, Any], done: Done) -> None:
        """Run an algorithm that needs the main thread, and let the window handle events whenever it reports progress.

        The user can do anything at those moments. So the run reads a copy of ``INPUT``, and stops if that layer is
        removed.
        """
        if (job := self._begin(algorithm)) is None:
            return
        project, trees = QgsProject.instance(), parameters["INPUT"]
        key, succeeded = trees.id(), False

        def removed(keys: list[str]) -> None:
            if key in keys:
                job.log.cancel()

        project.layersRemoved.connect(removed)
        job.log.progressChanged.connect(self._process_events)
        try:
            on_copy = {**parameters, "INPUT": _private_copy(trees)}
            job.results, succeeded = job.algorithm.run(on_copy, job.context, job.log)
        finally:
            project.layersRemoved.disconnect(removed)
            self._end(job, done, succeeded)

    def cancel(self) -> None:
        """Ask the run to stop."""
        if (job := self._job) is not None:
            (job.log if job.task is None else job.task).cancel()

    def shut_down(self) -> None:
        """Cancel the run, and wait if it is a task.

        A run in the foreground is further down the stack, and ends once it has the thread again.
        """
        self._closed, job = True, self._job
        self.cancel()
        if job is not None and job.task is not None:
            job.task.waitForFinished()

    def _begin(self, algorithm: str) -> AlgorithmJob | None:
        if self._job is not None or self._closed:
            return None
        self._job = AlgorithmJob(algorithm)
        self._bar.setValue(0)
        self.show()
        self.busy.emit(True)
        return self._job

    def _advanced(self, percent: float) -> None:
        if not self._closed:
            self._bar.setValue(round(percent))

    def _process_events(self, percent: float) -> None:
        self._advanced(percent)
        QApplication.processEvents()

    def _task_ended(self, job: AlgorithmJob, done: Done, succeeded: bool, results: dict[str, Any]) -> None:
        job.results = results
        self._end(job, done, succeeded and not job.log.isCanceled())

    def _end(self, job: AlgorithmJob, done: Done, succeeded: bool) -> None:
        self._job = None
        if self._closed:
            return
        self.hide()
        self.busy.emit(False)
        if succeeded:
            done(job)
        elif job.log.isCanceled():
            self.failed.emit(tr("Cancelled"), tr("Nothing was changed."), [])
        else:
            self.failed.emit(tr("No result"), "\n".join(job.log.errors), job.log.warnings)


def _private_copy(layer: QgsVectorLayer) -> QgsVectorLayer:
    """Return a copy of a layer with its unsaved edits, which a clone would miss since it reads the same source."""
    if not layer.isModified():
        return layer.clone()
    copy = layer.materialize(QgsFeatureRequest())
    copy.setName(layer.name())
    copy.setCrs(layer.crs())
    for index in range(layer.fields().count()):
        copy.setEditorWidgetSetup(index, layer.editorWidgetSetup(index))  # value maps
    return copy


class RunLog(QgsProcessingFeedback):
    """Feedback that keeps the warnings and errors of a run, for the panel to show."""

    def __init__(self) -> None:
        super().__init__(False)
        self.warnings: list[str] = []
        self.errors: list[str] = []

    def pushWarning(self, text: str) -> None:
        self.warnings.append(text)

    def reportError(self, text: str, fatalError: bool = False) -> None:
        self.errors.append(text)


class AlgorithmJob:
    """One run of an algorithm. It must be kept until its task ends, since the task only borrows its context."""

    def __init__(self, name: str) -> None:
        self.algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"plantation:{name}")
        self.context, self.log = QgsProcessingContext(), RunLog()
        self.context.setProject(QgsProject.instance())
        self.task: QgsProcessingAlgRunnerTask | None = None
        self.results: dict[str, Any] = {}

    def take_layer(self, output: str) -> QgsMapLayer:
        """Take a styled output from the context, and name it for its analysis, layer and field."""
        waiting = QgsProcessingUtils.mapLayerFromString(self.results[output], self.context)
        layer = self.context.takeResultLayer(waiting.id())
        layer.setName(stored_name(layer))
        return layer
