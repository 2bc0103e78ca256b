"""One run of an algorithm: its parameters as Python values, its trees, its progress."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields as fields_of
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import proxy

from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingAlgorithm, QgsProcessingContext, QgsProcessingFeedback

from ..core.errors import Cancelled, InputError
from ..core.options import Hints
from ..core.progress import Progress
from ..core.text import tr
from ..survey.source import Notes, Source
from .crs import named
from .read.plain_file import PlainFile
from .read.reader import Reader
from .versions import field_names, is_null

if TYPE_CHECKING:
    from ..analyses.request import Request
    from ..survey.lattice.user_blocks import Boundaries
    from ..survey.survey import Survey


class Run:
    """What ``Analysis.analyse`` works with.

    What it owns refers back to it only weakly. In a reference cycle it would keep the context's layers, and so their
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
        self.survey: Survey | None = None
        self.crs = QgsCoordinateReferenceSystem()  # of the outputs; an algorithm without INPUT sets it
        self._plain = plain
        self._percent = 0.0
        self.whole = Progress(partial(Run._advance, proxy(self)))

    def has(self, name: str) -> bool:
        """Whether the algorithm has a parameter."""
        return self.algorithm.parameterDefinition(name) is not None

    def given(self, name: str) -> bool:
        """Whether an optional parameter has a value."""
        value = self.parameters.get(name)
        return self.has(name) and not is_null(value) and not (isinstance(value, str) and not value)

    def text(self, name: str) -> str:
        """A text or a field name; blank if the algorithm has no such parameter."""
        return self.algorithm.parameterAsString(self.parameters, name, self.context) if self.has(name) else ""

    def fields(self, name: str) -> list[str]:
        """The names in a parameter that takes several fields."""
        return field_names(self.algorithm, self.parameters, name, self.context)

    def choice(self, name: str) -> int:
        """An enum's index; 0 if the algorithm has no such parameter."""
        return self.algorithm.parameterAsEnum(self.parameters, name, self.context) if self.has(name) else 0

    def switch(self, name: str) -> bool:
        """A check box."""
        return self.algorithm.parameterAsBoolean(self.parameters, name, self.context)

    def number(self, name: str) -> float:
        """A number."""
        return self.algorithm.parameterAsDouble(self.parameters, name, self.context)

    def integer(self, name: str) -> int:
        """A whole number."""
        return round(self.number(name))

    def optional(self, name: str) -> float | None:
        """A number that may be left unset."""
        return self.number(name) if self.given(name) and self.text(name) else None

    def request(self, fields: Sequence[str] = (), hints: Hints | None = None, reader: type[Reader] = Reader) -> Request:
        """Read ``INPUT``, with ``FIELD`` and any further ``fields``. With ``hints``, fit the lattice afresh."""
        from ..analyses.request import Options, Request
        from ..survey.lattice.stored import STORED_FIELDS

        features = self.algorithm.parameterAsSource(self.parameters, "INPUT", self.context)
        if features is None:
            raise InputError(tr("The layer of trees cannot be opened. Check its path, or choose another."))
        given = (own.name for own in fields_of(Options) if self.has(own.name.upper()) and own.name != "block_layer")
        options = Options(**{name: self._shared(name.upper()) for name in given})
        stored = [name for name in features.fields().names() if name in STORED_FIELDS and hints is None]
        wanted = (
            self.text("FIELD"),
            *fields,
            options.row_field,
            options.col_field,
            options.block_field,
            *options.strata,
            *stored,
        )
        self.reader = reader(features, self.context, self.whole.part(0, 0.2), self._plain)
        source = self.reader.source([name for name in wanted if name])
        boundaries = partial(Run._boundaries, proxy(self)) if self.given("BLOCK_LAYER") else None
        request = Request(
            source, self.text("FIELD"), options, hints, self.notes, self.whole.part(0.2, 0.65), boundaries
        )
        self.survey, source = request.survey, request.survey.source
        self.crs = named(source.crs.name) if source.xy_fields else features.sourceCrs()
        return request

    def second_source(self, name: str) -> Source:
        """Read another layer of records, whose fields an output may copy."""
        features = self.algorithm.parameterAsSource(self.parameters, name, self.context)
        if features is None:
            label = self.algorithm.parameterDefinition(name).description()
            raise InputError(tr('The layer for "{name}" cannot be opened. Check its path.', name=label))
        self.second_reader = Reader(features, self.context, self.whole.part(0.2, 0.35))
        return self.second_reader.source([])

    def _boundaries(self, _: Source) -> Boundaries:
        from .read.boundaries import read_boundaries

        layer = self.algorithm.parameterAsSource(self.parameters, "BLOCK_LAYER", self.context)
        if layer is None:
            raise InputError(tr("The layer of blocks cannot be opened. Check its path, or choose another."))
        return read_boundaries(layer, self.text("BLOCK_NAME"), self.crs, self.context)

    def _shared(self, name: str) -> Any:
        kind = self.algorithm.parameterDefinition(name).type()
        if kind == "number":
            return self.number(name) if name == "ALPHA" else self.integer(name)
        if name == "STRATA":
            return self.fields(name)
        return self.choice(name) if kind == "enum" else self.text(name)

    def _advance(self, share: float) -> None:
        if self.feedback.isCanceled():
            raise Cancelled
        if 100 * share >= self._percent + 0.2:
            self._percent = 100 * share
            self.feedback.setProgress(self._percent)

    def _log(self, text: str, warning: bool) -> None:
        (self.feedback.pushWarning if warning else self.feedback.pushInfo)(text)
