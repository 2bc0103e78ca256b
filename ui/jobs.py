"""The panel's work: a run of an algorithm, and counting a field's values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsFields,
    QgsMapLayer,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
    QgsTask,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ..core.errors import Cancelled
from ..core.progress import Progress
from ..core.text import tr
from ..host.project.naming import noted_name
from ..host.read.reader import read_column, value_maps
from ..survey.fields.levels import value_counts


class Log(QgsProcessingFeedback):
    """Keeps the warnings and errors of a run, for the panel to show."""

    def __init__(self) -> None:
        super().__init__(False)
        self.warnings: list[str] = []
        self.errors: list[str] = []

    def pushWarning(self, text: str) -> None:
        self.warnings.append(text)

    def reportError(self, text: str, fatalError: bool = False) -> None:
        self.errors.append(text)


def new_context() -> QgsProcessingContext:
    """A Processing context on the open project."""
    context = QgsProcessingContext()
    context.setProject(QgsProject.instance())
    return context


class Job:
    """One run of an algorithm. It must be kept until its task ends, since the task only borrows its context."""

    def __init__(self, name: str) -> None:
        self.algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"plantation:{name}")
        self.context, self.log = new_context(), Log()
        self.task: QgsProcessingAlgRunnerTask | None = None
        self.results: dict[str, Any] = {}

    def take_layer(self, output: str) -> QgsMapLayer:
        """An output, styled already, named for its analysis, layer and field."""
        waiting = QgsProcessingUtils.mapLayerFromString(self.results[output], self.context)
        layer = self.context.takeResultLayer(waiting.id())
        layer.setName(noted_name(layer))
        return layer


@dataclass(frozen=True)
class Tally:
    """What a field holds."""

    commonest: list[tuple[str, str, int]]  # as stored, as shown, and how many trees have it
    different: int
    blank: int


class Count(QgsTask):
    """Counts a field's values as the algorithms will read them."""

    def __init__(self, layer: QgsVectorLayer, field: str, most: int) -> None:
        super().__init__(tr("Counting values"), QgsTask.Flag.CanCancel | QgsTask.Flag.CancelWithoutPrompt)  # type: ignore[arg-type]
        self.tally: Tally | None = None
        self._field, self._most = field, most
        # The task's thread must not touch the layer, which the user may be editing.
        self._snapshot, self._fields = QgsVectorLayerFeatureSource(layer), QgsFields(layer.fields())
        self._total = layer.featureCount()
        self.setDependentLayers([layer])

    def run(self) -> bool:
        try:
            column = read_column(self._snapshot, self._fields, self._field, self._total, Progress(self._advance))
        except Cancelled:
            return False
        counts = value_counts(column, value_maps(self._fields).get(self._field)) if len(column) else []
        self.tally = Tally(counts[: self._most], len(counts), len(column) - sum(count for *_, count in counts))
        return True

    def _advance(self, share: float) -> None:
        if self.isCanceled():
            raise Cancelled
        self.setProgress(100 * share)
