"""The panel's form: its widgets, the controller that keeps them in step with the layer, and the questions it offers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from qgis.core import QgsApplication, QgsProcessingAlgorithm, QgsProject, QgsVectorLayer
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLineEdit, QVBoxLayout, QWidget

from ..algorithms.shared.base import Base
from ..analyses.parameters import STATUS_FIELD
from ..core.text import tr
from ..host.versions import tree_layers
from .field_values import ValuePicker
from .widgets import boxed, button, embolden, heading, labelled

_FOR_A_MEASUREMENT = "latticevariance"
# The order of the list. Any other algorithm follows these.
_FIRST = (
    *("clustering", "scan", "hotspots", "distanceclass", "rowruns", "spread", "progress", _FOR_A_MEASUREMENT),
    *("patternscale", "correlogram", "automodel", "rasterise", "fitlattice", "spacing", "matchsurvey", "linepattern"),
)


class PanelForm(QWidget):
    """The input widgets, with no behaviour: three numbered steps to the report, then the single questions."""

    def __init__(self) -> None:
        super().__init__()
        self.example = button("example", tr("Try the example estate"), tr("Simulates an estate and analyses it."))
        self.layer, self.field, self.question = QgsMapLayerComboBox(), QgsFieldComboBox(), QComboBox()
        self.layer.setFilters(tree_layers())
        self.numbering_fields = {name: QgsFieldComboBox() for name in ("BLOCK_FIELD", "ROW_FIELD", "COL_FIELD")}
        self.field_boxes = (self.field, *self.numbering_fields.values())
        self.lattice = button("lattice", tr("Show the lattice"), tr("Draws the fitted rows and sites, to check them."))
        self.values = ValuePicker()
        self.title = QLineEdit(placeholderText=tr("The layer's name"), toolTip=tr("Printed on the report and on maps."))  # type: ignore[call-overload]
        self.estate = button(
            "estate", tr("Make the report…"), tr("A PDF for the client, its layers and the crew's list, in one folder.")
        )
        embolden(self.estate)
        self.estate.setMinimumHeight(round(1.3 * self.estate.sizeHint().height()))
        self.run = button("run", tr("Analyse"), tr("Runs in the background. Your layer is not changed."))
        self.more = button("more", tr("More options…"), tr("Opens the full dialog, with these choices filled in."))
        self._list_questions()
        for name in ("layer", "field", "title", "question"):
            getattr(self, name).setObjectName(name)
        for name, field_box in self.numbering_fields.items():
            field_box.setObjectName(name.lower())
        for field_box in self.field_boxes:
            field_box.setAllowEmptyFieldName(True)
        for box in (self.layer, self.question, *self.field_boxes):
            # A long name must not widen the dock.
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setMinimumContentsLength(12)

        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (
            self.example,
            heading(tr("1  Trees")),
            labelled((tr("Layer"), self.layer)),
            self._numbering_box(),
            self.lattice,
            heading(tr("2  What was recorded")),
            labelled((tr("Field"), self.field)),
            self.values,
            heading(tr("3  Report")),
            labelled((tr("Title"), self.title)),
            self.estate,
            heading(tr("Or ask one question")),
            self.question,
            boxed(QHBoxLayout(), self.run, self.more),
        ):
            column.addWidget(widget)

    def _list_questions(self) -> None:
        self.questions = questions()
        for index, question in enumerate(self.questions):
            self.question.addItem(question.text, question.algorithm)
            self.question.setItemData(index, question.definition.shortDescription(), Qt.ItemDataRole.ToolTipRole)
        self.question.setMaxVisibleItems(len(self.questions))
        view = self.question.view()
        view.setMinimumWidth(view.sizeHintForColumn(0))

    def _numbering_box(self) -> QWidget:
        box = QgsCollapsibleGroupBoxBasic(tr("Own blocks and rows"))
        box.setObjectName("numbering")
        box.setToolTip(tr("Left blank, they are found from the map. Give row and position together."))
        QVBoxLayout(box).addWidget(
            labelled(*zip((tr("Block"), tr("Row"), tr("Position")), self.numbering_fields.values()))
        )
        box.setCollapsed(True)
        return box


class FormController(QObject):
    """The form's behaviour. It turns the form into parameters, and enables the buttons that have their inputs."""

    changed = pyqtSignal()  # the trees differ from those that a finding was about
    counted = pyqtSignal()

    def __init__(self, form: PanelForm) -> None:
        super().__init__(form)
        self._form = form
        self._watched: QgsVectorLayer | None = None
        self._suggest = self._paused = False
        # Edits come in bursts, and each would otherwise start a count.
        self._recount = QTimer(self, singleShot=True, interval=400)  # type: ignore[call-arg]
        self._recount.timeout.connect(partial(self._count, keep=True))
        form.layer.layerChanged.connect(self._layer_chosen)
        # The list does not tell when another layer moves up into the place of one that was removed.
        QgsProject.instance().layersRemoved.connect(self._layers_removed)
        form.field.fieldChanged.connect(self._field_chosen)
        for box in form.numbering_fields.values():
            box.fieldChanged.connect(self._numbering_chosen)
        form.values.counted.connect(self._counted)
        form.question.currentIndexChanged.connect(lambda _: self._enable())
        self._layer_chosen(form.layer.currentLayer())  # type: ignore[arg-type]

    @property
    def question(self) -> Question:
        """The question that is selected."""
        return self._form.questions[self._form.question.currentIndex()]

    def ask(self, algorithm: str) -> None:
        """Select the question of an algorithm."""
        self._form.question.setCurrentIndex(self._form.question.findData(algorithm))

    def parameters(self) -> dict[str, Any]:
        """Return the form's values as Processing parameters, without those that are blank."""
        form = self._form
        texts = {name: box.currentField() for name, box in {"FIELD": form.field, **form.numbering_fields}.items()}
        chosen = {"INPUT": form.layer.currentLayer(), **texts, **form.values.parameters(), "TITLE": form.title.text()}
        return {name: value for name, value in chosen.items() if value is not None and value != ""}

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Ignore changes and keep the chosen fields, while the layer gets a new source with the same trees."""
        fields = {box: box.currentField() for box in self._form.field_boxes}
        self._paused, layer = True, self._watched
        try:
            yield
        finally:
            for box, name in fields.items() if layer is self._watched else ():
                box.setField(name)
            self._paused = False

    def shut_down(self) -> None:
        """Stop following the layer."""
        self._recount.stop()
        self._form.layer.blockSignals(True)
        self._watch(None)
        self._form.values.shut_down()

    def _layers_removed(self, _: list[str]) -> None:
        if self._watched is not None and not self._form.layer.signalsBlocked():
            self._layer_chosen(self._form.layer.currentLayer())  # type: ignore[arg-type]

    def _layer_chosen(self, layer: QgsVectorLayer | None) -> None:
        if layer is not None and layer is self._watched:
            return
        self._watch(layer)
        for box in self._form.field_boxes:
            box.setLayer(layer)
            box.setField("")
        self.changed.emit()
        self._count()

    def _field_chosen(self, _: str) -> None:
        if not self._paused:
            self.changed.emit()
            self._count()

    def _numbering_chosen(self, _: str) -> None:
        if not self._paused:
            self.changed.emit()

    def _edited(self) -> None:
        if not self._paused:
            self.changed.emit()
            self._recount.start()

    def _watch(self, layer: QgsVectorLayer | None) -> None:
        if self._watched is not None and not sip.isdeleted(self._watched):
            for signal in _change_signals(self._watched):
                signal.disconnect(self._edited)
        self._watched = layer
        for signal in _change_signals(layer) if layer is not None else ():
            signal.connect(self._edited)

    def _count(self, *, keep: bool = False) -> None:
        form = self._form
        self._suggest = not keep
        form.values.count(form.layer.currentLayer(), form.field.currentField(), keep=keep)  # type: ignore[arg-type]
        self._enable()

    def _counted(self, measurement: bool) -> None:
        if self._suggest and measurement and self.question.status_only:
            self.ask(_FOR_A_MEASUREMENT)
        self._enable()
        self.counted.emit()

    def _enable(self) -> None:
        form, question = self._form, self.question
        trees, values = self._watched is not None, form.values.ready
        form.lattice.setEnabled(trees)
        form.estate.setEnabled(values)
        form.run.setEnabled(question.needs_dialog or (values if question.needs_field else trees))
        form.run.setText(tr("Choose the other inputs…") if question.needs_dialog else tr("Analyse"))
        form.more.setVisible(not question.needs_dialog)


def _change_signals(layer: QgsVectorLayer) -> tuple[Any, ...]:
    return layer.layerModified, layer.subsetStringChanged, layer.dataChanged, layer.afterRollBack, layer.crsChanged


@dataclass(frozen=True)
class Question:
    """An analysis as the panel lists it, in the user's words."""

    text: str
    algorithm: str
    status_only: bool = False
    needs_dialog: bool = False  # it needs more inputs than the panel has

    @property
    def definition(self) -> QgsProcessingAlgorithm:
        """The algorithm, as the provider lists it."""
        return QgsApplication.processingRegistry().algorithmById(f"plantation:{self.algorithm}")

    @property
    def needs_field(self) -> bool:
        """Whether the analysis needs a status or a measurement."""
        return self.definition.parameterDefinition("FIELD") is not None

    def layers(self) -> list[str]:
        """Return the outputs to show: those that the algorithm's dialog makes by default, and the blocks."""
        outputs = {output.name(): output for output in self.definition.destinationParameterDefinitions()}
        outputs.pop("REPORT", None)
        return [name for name, output in outputs.items() if output.createByDefault() or name == "SUMMARY"]  # type: ignore[attr-defined]

    def accepted(self, choices: dict[str, Any]) -> dict[str, Any]:
        """Return those of the panel's choices for which the algorithm has a parameter."""
        if self.algorithm == "progress" and "FIELD" in choices:  # its FIELD is for one record per visit
            choices = {**choices, "FIELD": None, "FIELDS": [choices["FIELD"]]}
        names = {parameter.name() for parameter in self.definition.parameterDefinitions()}
        return {name: value for name, value in choices.items() if name in names and value is not None}


def questions() -> list[Question]:
    """Return the question of each algorithm that has one, the most used first."""
    provider = QgsApplication.processingRegistry().providerById("plantation")
    asked = [
        Question(text, algorithm.name(), STATUS_FIELD in algorithm.definitions(), algorithm.NEEDS_DIALOG)
        for algorithm in (provider.algorithms() if provider else ())
        if isinstance(algorithm, Base) and (text := algorithm.texts().question)
    ]
    return sorted(asked, key=lambda question: (*_FIRST, question.algorithm).index(question.algorithm))


def lattice_question() -> Question:
    """Return the question that fits the lattice, which also has a button."""
    return next(question for question in questions() if question.algorithm == "fitlattice")
