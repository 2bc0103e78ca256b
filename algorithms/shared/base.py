"""The base of every algorithm, and the types that its methods take and return."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import Enum
from functools import wraps
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import (  # type: ignore[attr-defined]
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QIcon

from ... import analyses
from ...analyses.parameters import FINDING, Output, Parameter
from ...core.errors import Cancelled, InputError
from ...core.text import tr
from ...host.crs import prepare_crs
from ...host.read.plain_file import PlainFile, plain_file
from ...host.run import Run
from ...host.versions import import_on_main_thread
from ...report.findings import Findings
from ...report.packages import OPTIONAL, how_to_install
from ...report.staging import release_frames
from .definitions import Definition, input_definition, output_definition

if TYPE_CHECKING:
    from ...host.write.writer import Writer

Context = QgsProcessingContext
Feedback = QgsProcessingFeedback
ICON = str(Path(__file__).parents[2] / "icon.svg")


class Group(Enum):
    """The toolbox groups, by id."""

    LATTICE = "lattice"
    TESTS = "tests"
    MODELLING = "modelling"
    REPORTING = "reporting"
    MODELS = "models"

    @property
    def label(self) -> str:
        """The name in the toolbox."""
        return {
            Group.LATTICE: tr("Planting lattice"),
            Group.TESTS: tr("Pattern tests"),
            Group.MODELLING: tr("Spread and neighbour effects"),
            Group.REPORTING: tr("Maps and reports"),
            Group.MODELS: tr("Ready models"),
        }[self]


class Texts:
    """What the toolbox says of an algorithm.

    ``keywords`` are search words, parted by commas. The ``paragraphs`` are the help, in plain text, and the first says
    which question the algorithm answers. With a short form of that ``question``, the panel lists the algorithm.
    """

    def __init__(self, title: str, keywords: str, *paragraphs: str, question: str = "") -> None:
        self.title, self.keywords, self.paragraphs, self.question = title, keywords, paragraphs, question


class Listed:
    """What algorithms and ready models have in common: how they appear in the toolbox."""

    GROUP = Group.TESTS

    def texts(self) -> Texts:
        """Return the title, the search words and the help."""
        raise NotImplementedError

    def displayName(self) -> str:
        return self.texts().title

    def group(self) -> str:
        return self.GROUP.label

    def groupId(self) -> str:
        return self.GROUP.value

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def tags(self) -> list[str]:
        return f"{self.texts().keywords},{tr('plantation,orchard,forest,trees')}".split(",")

    def shortDescription(self) -> str:
        return self.texts().paragraphs[0]

    def shortHelpString(self) -> str:
        return "\n".join(escape(paragraph, quote=False) for paragraph in self.texts().paragraphs)


def _releasing_files(process: Callable[..., dict[str, Any]]) -> Callable[..., dict[str, Any]]:
    """Clear the traceback of a failed run. PyQGIS keeps it for good, and through it the layers and their files."""

    @wraps(process)
    def wrapped(*arguments: Any) -> dict[str, Any]:
        try:
            return process(*arguments)
        except Exception as error:
            del arguments
            release_frames(error)
            if isinstance(error, QgsProcessingException):
                error.__traceback__ = error.__context__ = None  # they lead on to the frames of the caller
            raise

    return wrapped


class Base(Listed, QgsProcessingAlgorithm):
    """An algorithm whose id is the name of its module."""

    NEEDS_DIALOG = False  # whether it needs more inputs than the panel has

    def definitions(self) -> Sequence[Definition]:
        """Return the parameters and outputs, in order."""
        raise NotImplementedError

    def __init_subclass__(cls) -> None:
        if "processAlgorithm" in vars(cls):
            cls.processAlgorithm = _releasing_files(cls.processAlgorithm)  # type: ignore[method-assign]

    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def createInstance(self) -> Base:
        return type(self)()

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for definition in self.definitions():
            if isinstance(definition, Parameter):
                definition = input_definition(definition)
            elif isinstance(definition, Output):
                definition = output_definition(definition)
            if isinstance(definition, QgsProcessingOutputDefinition):
                self.addOutput(definition)
            else:
                self.addParameter(definition)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Context, feedback: Feedback) -> bool:
        prepare_crs(self, parameters, context)
        return True


class Analysis(Base):
    """An algorithm that runs the analysis of its own name, and writes the findings."""

    writer: Writer | None = None
    plain: PlainFile | None = None

    def definitions(self) -> Sequence[Definition]:
        declared = analyses.declaration(self.name())
        return [*declared.PARAMETERS, *declared.OUTPUTS, FINDING]

    def analyse(self, run: Run) -> Findings:
        """Do everything but the writing."""
        return analyses.analyse(self.name(), run.request(analyses.declaration(self.name()).PARAMETERS))

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Context, feedback: Feedback) -> bool:
        import_on_main_thread(charts=bool(parameters.get("REPORT")))
        # A selection, a limit or a filter comes wrapped in a definition.
        if isinstance(parameters.get("INPUT"), (str, QgsVectorLayer)):
            self.plain = plain_file(self.parameterAsVectorLayer(parameters, "INPUT", context))
        return super().prepareAlgorithm(parameters, context, feedback)

    def processAlgorithm(self, parameters: dict[str, Any], context: Context, feedback: Feedback) -> dict[str, Any]:
        with plain_errors():
            from ...host.write.writer import Writer

            run = Run(self, parameters, context, feedback, self.plain)
            writer = Writer(run)
            results = writer.write(self.analyse(run))
            self.writer = writer  # only now, since a run that fails is not post-processed and would never let go of it
            return results

    def postProcessAlgorithm(self, context: Context, feedback: Feedback) -> dict[str, Any]:
        # Layers may be touched only on the thread that owns them, which is this one.
        writer, self.writer = self.writer, None
        if writer is not None:
            writer.style(context, feedback)
        return {}


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn what the user can mend into Processing's own exception, with no traceback."""
    try:
        yield
    except InputError as error:
        raise QgsProcessingException(str(error)) from None
    except Cancelled:
        raise QgsProcessingException(tr("Cancelled. No output was written.")) from None
    except MemoryError:
        raise QgsProcessingException(tr("The computer ran out of memory. Select fewer blocks at a time.")) from None
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        if package not in OPTIONAL:
            raise
        cause = tr("This algorithm needs the Python package {package}, which QGIS cannot find.", package=package)
        raise QgsProcessingException(f"{cause} {how_to_install(package)}") from None
