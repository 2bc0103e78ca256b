"""One run of an algorithm: its parameters as Python values, its trees and its progress."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import proxy

from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingFeedback

from ..analyses.parameters import Kind, Parameter
from ..core.errors import Cancelled, InputError
from ..core.progress import Progress
from ..core.text import tr
from ..survey.source import Notes, Source
from .crs import named
from .read.plain_file import PlainFile
from .read.reader import LineReader, Reader
from .versions import field_names, is_null

if TYPE_CHECKING:
    from ..analyses.request import Request
    from ..survey.lattice.user_blocks import Boundaries
    from ..survey.survey import Survey


class Run:
    """The parameters, readers, notes and progress that ``Analysis.analyse`` works with.

    Its attributes refer back to it only weakly. In a reference cycle it would keep the context's layers, and so their
    files, open after the run, and Windows cannot replace an open file.
    """

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
        plain: PlainFile | None = None,
    ) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context
        self.feedback = feedback or QgsProcessingFeedback()
        self.notes = Notes(partial(Run._log, proxy(self)))
        self.reader: Reader | None = None
        self.second_reader: Reader | None = None
        self.crs = QgsCoordinateReferenceSystem()  # of the outputs; an algorithm without INPUT sets it
        self._plain = plain
        self._request: Request | None = None
        self._percent = 0.0
        self.whole = Progress(partial(Run._advance, proxy(self)))

    def has(self, name: str) -> bool:
        """Return whether the algorithm has a parameter."""
        return self.algorithm.parameterDefinition(name) is not None

    def given(self, name: str) -> bool:
        """Return whether an optional parameter has a value."""
        value = self.parameters.get(name)
        return self.has(name) and not is_null(value) and not (isinstance(value, str) and not value)

    def value(self, name: str, *, rounded: bool = True) -> Any:
        """Return a parameter's value in Python's types. A text or field is blank if the algorithm lacks it."""
        algorithm, asked = self.algorithm, (self.parameters, name, self.context)
        definition: Any = algorithm.parameterDefinition(name)
        if definition is None:
            return ""
        kind = definition.type()
        if kind == "enum":
            return algorithm.parameterAsEnum(*asked)
        if kind == "boolean":
            return algorithm.parameterAsBoolean(*asked)
        if kind == "field" and definition.allowMultiple():
            return field_names(algorithm, *asked) if self.given(name) else []
        if kind != "number":
            return algorithm.parameterAsString(*asked)
        if not (self.given(name) and algorithm.parameterAsString(*asked)):
            return definition.defaultValue()
        number = algorithm.parameterAsDouble(*asked)
        return round(number) if rounded and definition.dataType() == definition.Type.Integer else number

    def request(self, parameters: Sequence[Parameter]) -> Request:
        """Read ``INPUT``, which is the first of an analysis's parameters, and the values of the others."""
        from ..analyses.request import Request
        from ..survey.lattice.stored import STORED_ADDRESS, STORED_FIELDS

        features = self.algorithm.parameterAsSource(self.parameters, "INPUT", self.context)
        if features is None:
            raise InputError(tr("The layer of trees cannot be opened. Check its path, or choose another."))
        trees, *others = parameters
        given = {parameter.keyword: self._argument(parameter) for parameter in others}
        wanted = [name for name in features.fields().names() if name in (*STORED_FIELDS, *STORED_ADDRESS)]
        for parameter in others:
            if parameter.kind in (Kind.FIELD, Kind.FIELDS) and parameter.parent == trees.name:
                wanted += given[parameter.keyword] if parameter.kind is Kind.FIELDS else [given[parameter.keyword]]
        reader = LineReader if trees.kind is Kind.TREES_OR_LINES else Reader
        self.reader = reader(features, self.context, self.whole.part(0, 0.2), self._plain)
        source = self.reader.source([name for name in wanted if name])
        self._request = Request(source, notes=self.notes, progress=self.whole.part(0.2, 0.65), **given)
        source = self._request.survey.source
        self.crs = named(source.crs.name) if source.xy_fields else features.sourceCrs()
        return self._request

    @property
    def survey(self) -> Survey | None:
        """The trees that were analysed. The simulator has none."""
        return self._request.survey if self._request else None

    def _argument(self, parameter: Parameter) -> Any:
        """Return a parameter as ``Request`` takes it. A further layer becomes a function that reads it."""
        if parameter.kind is Kind.POLYGONS:
            return partial(Run._boundaries, proxy(self)) if self.given(parameter.name) else None
        if parameter.kind is Kind.TREES:
            return partial(Run._second_source, proxy(self), parameter)
        return self.value(parameter.name, rounded=not parameter.is_upper_limit)

    def _second_source(self, parameter: Parameter) -> Source:
        """Read another layer of records, whose fields an output may copy."""
        features = self.algorithm.parameterAsSource(self.parameters, parameter.name, self.context)
        if features is None:
            raise InputError(tr('The layer for "{name}" cannot be opened. Check its path.', name=parameter.label))
        self.second_reader = Reader(features, self.context, self.whole.part(0.2, 0.35))
        return self.second_reader.source([])

    def _boundaries(self, _: Source) -> Boundaries:
        from .read.boundaries import read_boundaries

        layer = self.algorithm.parameterAsSource(self.parameters, "BLOCK_LAYER", self.context)
        if layer is None:
            raise InputError(tr("The layer of blocks cannot be opened. Check its path, or choose another."))
        return read_boundaries(layer, self.value("BLOCK_NAME"), self.crs, self.context)

    def _advance(self, share: float) -> None:
        if self.feedback.isCanceled():
            raise Cancelled
        if 100 * share >= self._percent + 0.2:
            self._percent = 100 * share
            self.feedback.setProgress(self._percent)

    def _log(self, text: str, warning: bool) -> None:
        (self.feedback.pushWarning if warning else self.feedback.pushInfo)(text)
