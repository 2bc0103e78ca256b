"""The part of the panel that counts a field's values, and asks which of them mean affected or no tree."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from qgis.core import QgsApplication, QgsFields, QgsTask, QgsVectorLayer, QgsVectorLayerFeatureSource
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QHeaderView,
    QLineEdit,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from ..core.errors import Cancelled
from ..core.progress import Progress
from ..core.text import tr
from ..host.read.reader import read_column, value_maps
from ..survey.fields.cells import readings, tidy
from ..survey.fields.levels import as_list, value_counts
from .widgets import labelled, plain_label

MOST_LISTED = 30
_AFFECTED, _EMPTY = 2, 3  # columns
_STORED = Qt.ItemDataRole.UserRole  # a value as the field has it, where the list shows its label
_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class ValuePicker(QWidget):
    """A tick list of the values with their counts, or two text boxes where they are too many to list."""

    counted = pyqtSignal(bool)  # whether the field looks like a measurement

    def __init__(self) -> None:
        super().__init__()
        self.ready = False
        self._running: list[CountTask] = []
        self._wanted: CountTask | None = None
        self._ticks: dict[int, list[str]] = {}
        self._hint = plain_label()
        self._list = QTreeWidget(objectName="values", rootIsDecorated=False)  # type: ignore[call-arg]
        self._list.setHeaderLabels([tr("Value"), tr("Trees"), tr("Affected"), tr("No tree")])
        self._list.headerItem().setToolTip(_EMPTY, tr("Felled or not assessed: counted as neither healthy nor zero."))
        self._list.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        header = self._list.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self._list.itemChanged.connect(_keep_one_tick)
        self._present = QLineEdit(objectName="present", placeholderText=tr("such as >= 3"))  # type: ignore[call-overload]
        self._empty = QLineEdit(objectName="empty", placeholderText=tr("such as -9999"))  # type: ignore[call-overload]
        self._blank = QCheckBox(tr("Blank means unaffected"), objectName="blank")  # type: ignore[call-overload]
        self._blank.setToolTip(tr("Tick this if only affected trees were marked. Otherwise blanks are left out."))
        self._typed = labelled((tr("Affected"), self._present), (tr("No tree"), self._empty))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (self._hint, self._list, self._typed, self._blank):
            column.addWidget(widget)
        self.count(None, "")

    def count(self, layer: QgsVectorLayer | None, field: str, *, keep: bool = False) -> None:
        """Start listing a field's values. With ``keep``, what was ticked or typed stays."""
        if not keep:
            self._ticks = {}
            self._present.clear()
            self._empty.clear()
            self._blank.setChecked(False)
        elif self.ready:
            self._ticks = {column: self._ticked(column) for column in (_AFFECTED, _EMPTY)}
        for task in list(self._running):
            task.cancel()
        self.ready, self._wanted = False, None
        self._list.clear()
        self._list.hide()
        self._typed.hide()
        self._blank.hide()
        if layer is None or not field:
            self._hint.setText(tr("Choose the field with each tree's status or measurement."))
            return
        self._hint.setText(tr("Counting values…"))
        self._wanted = task = CountTask(layer, field, MOST_LISTED)
        self._running.append(task)
        for ended in (task.taskCompleted, task.taskTerminated):
            ended.connect(partial(self._ended, task))
        QgsApplication.taskManager().addTask(task)

    def tick(self, affected: list[str]) -> None:
        """Have these values ticked as affected once they are listed."""
        self._ticks = {_AFFECTED: affected}

    def parameters(self) -> dict[str, str | int]:
        """Return the values of ``PRESENT``, ``EMPTY`` and ``BLANK``."""
        present, empty = self._present.text(), self._empty.text()
        if self._list.topLevelItemCount():
            present, empty = as_list(self._ticked(_AFFECTED)), as_list(self._ticked(_EMPTY))
        return {"PRESENT": present, "EMPTY": empty, "BLANK": int(self._blank.isChecked())}

    def shut_down(self) -> None:
        """Cancel the counts, and wait until they have ended."""
        self._wanted = None
        for task in list(self._running):
            task.cancel()
            task.waitForFinished()

    def _ticked(self, column: int) -> list[str]:
        items = map(self._list.topLevelItem, range(self._list.topLevelItemCount()))
        return [item.data(0, _STORED) for item in items if item.checkState(column) == _CHECKED]

    def _ended(self, task: CountTask) -> None:
        self._running.remove(task)
        if task is not self._wanted:
            return
        if task.counts is None:
            self._hint.setText(tr("Counting was cancelled. Choose the field again."))
            return
        self.ready = True
        self._show(task.counts)
        numeric = [readings(tidy(text)) != (None, None) for _, text, _ in task.counts.commonest]
        self.counted.emit(task.counts.different > 10 and 2 * sum(numeric) > len(numeric))

    def _show(self, counts: ValueCounts) -> None:
        blank = " " + tr("Blank: {count:,}.", count=counts.blank) if counts.blank else ""
        self._blank.setVisible(bool(counts.blank))
        if not counts.different:
            self._hint.setText(tr("This field has no values. Choose another."))
        elif counts.different > MOST_LISTED:
            self._hint.setText(
                tr(
                    "The field has {count:,} different values. For a measurement, leave Affected blank.",
                    count=counts.different,
                )
                + blank
            )
            self._typed.show()
        else:
            self._hint.setText(tr("Tick the values that mean affected. For a measurement, tick none.") + blank)
            for text, label, count in counts.commonest:
                item = QTreeWidgetItem([label, f"{count:,}"])
                item.setData(0, _STORED, text)
                item.setTextAlignment(1, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)  # type: ignore[arg-type]
                for column in (_AFFECTED, _EMPTY):
                    item.setCheckState(column, _CHECKED if text in self._ticks.get(column, ()) else _UNCHECKED)
                self._list.addTopLevelItem(item)
            lines = min(counts.different, 7) + 0.5
            self._list.setFixedHeight(
                round(self._list.header().sizeHint().height() + lines * self._list.sizeHintForRow(0))
            )
            self._list.show()


def _keep_one_tick(item: QTreeWidgetItem, column: int) -> None:
    """Clear a value's other tick, since it cannot mean both affected and no tree."""
    if item.checkState(column) == _CHECKED:
        item.setCheckState(_AFFECTED + _EMPTY - column, _UNCHECKED)


@dataclass(frozen=True)
class ValueCounts:
    """The commonest values of a field, the number of different values, and the number of blanks."""

    commonest: list[tuple[str, str, int]]  # as stored, as shown, and how many trees have it
    different: int
    blank: int


class CountTask(QgsTask):
    """A background task that counts a field's values as the algorithms will read them."""

    def __init__(self, layer: QgsVectorLayer, field: str, most: int) -> None:
        super().__init__(tr("Counting values"), QgsTask.Flag.CanCancel | QgsTask.Flag.CancelWithoutPrompt)  # type: ignore[arg-type]
        self.counts: ValueCounts | None = None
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
        self.counts = ValueCounts(counts[: self._most], len(counts), len(column) - sum(count for *_, count in counts))
        return True

    def _advance(self, share: float) -> None:
        if self.isCanceled():
            raise Cancelled
        self.setProgress(100 * share)
