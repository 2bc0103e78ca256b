"""How an analysis declares its parameters and outputs, and the declarations that analyses share.

The Processing dialog, the function in ``frames`` and the reference are all derived from these declarations. They are
loaded when QGIS starts, so they import no SciPy.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, IntEnum
from numbers import Real
from typing import TYPE_CHECKING, Any, Callable, Generic, TypeVar, overload

import numpy as np

from ..core.options import Blank, Neighbours, OffGrid, PatternChoice, Testing, bad_value, member_of, words_of
from ..core.text import tr

if TYPE_CHECKING:
    from ..survey.lattice.user_blocks import Boundaries
    from ..survey.source import Source

Value = TypeVar("Value")
Option = TypeVar("Option", bound=IntEnum)


class Kind(Enum):
    """What a parameter takes or an output gives. The value names it in the docstrings of ``frames``."""

    TREES = "GeoDataFrame or DataFrame"
    TREES_OR_LINES = "GeoDataFrame of points or lines"
    POINTS = "GeoDataFrame of points"
    LINES = "GeoDataFrame of lines"
    POLYGONS = "GeoDataFrame of polygons"
    TABLE = "DataFrame"
    RASTER = "GeoTIFF"
    REPORT = "HTML file"
    FIELD = "column name"
    FIELDS = "list of column names"
    TEXT = "str"
    SWITCH = "bool"
    CHOICE = "choice"
    NUMBER = "float"
    INTEGER = "int"


@dataclass(frozen=True, eq=False)
class Parameter(Generic[Value]):
    """One input. The functions below make one of each kind, and ``request[parameter]`` gives its value."""

    kind: Kind
    name: str
    label: str
    help: str
    default: Any = None
    # A parameter that is added after a release must be optional, or QGIS 3.22 calls saved models invalid.
    optional: bool = False
    advanced: bool = False
    options: Mapping[Any, str] | None = None  # the label of each member of a choice's enum
    limits: tuple[float, float | None] = (0, None)  # QGIS refuses a number beyond them, without saying what they are
    parent: str = "INPUT"  # the layer that a field belongs to
    is_upper_limit: bool = False  # a whole number of which a fraction may be given, and is then cut off
    ignored: bool = False  # it is accepted but has no effect, which ``frames`` says in a note

    @property
    def keyword(self) -> str:
        """The parameter's name in Python."""
        return self.name.lower()

    @property
    def words(self) -> dict[str, Any]:
        """The word for each member of a choice, such as ``fdr``. Other kinds have none."""
        return words_of(type(self.default)) if self.kind is Kind.CHOICE else {}

    def read(self, given: Any) -> Value:
        """Return a given value in the type that analyses use. None or a blank stands for the default, or for off."""
        if isinstance(given, (np.generic, np.ndarray)) and given.ndim == 0:
            given = given.item()
        if given is None or (isinstance(given, str) and not given):
            given = False if self.kind is Kind.SWITCH else self.default
        readers: dict[Kind, Callable[[Any], Any]] = {
            Kind.CHOICE: lambda value: member_of(type(self.default), value, self.keyword),
            Kind.NUMBER: self._number,
            Kind.INTEGER: self._number,
            Kind.SWITCH: self._switch,
            Kind.FIELD: lambda value: "" if value is False else ";".join(_texts(value)),
            Kind.FIELDS: lambda value: tuple(filter(None, _texts(value))),
            Kind.TEXT: lambda value: ";".join(_texts(value)),
        }
        return readers[self.kind](given) if self.kind in readers else given

    def _number(self, given: Any) -> float | None:
        # A blank cell of a DataFrame is NaN.
        if self.default is None and (given is None or (isinstance(given, float) and math.isnan(given))):
            return None
        if not isinstance(given, Real) or not math.isfinite(given):
            raise bad_value(self.keyword, given, tr("a number"))
        if self.kind is Kind.INTEGER and given % 1 and not self.is_upper_limit:
            raise bad_value(self.keyword, given, tr("a whole number"))
        return float(given) if self.kind is Kind.NUMBER else int(given)  # type: ignore[call-overload]

    def _switch(self, given: Any) -> bool:
        if isinstance(given, str):  # "False" would be true
            raise bad_value(self.keyword, given, tr("True or False"))
        return bool(given)


@dataclass(frozen=True)
class Output:
    """One output. The kind ``TREES`` is the input's own features with new fields."""

    kind: Kind
    name: str
    label: str
    help: str = ""
    by_default: bool = True  # whether the dialog makes it unasked


def _texts(given: Any) -> list[str]:
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [str(item) for item in items if item is not None]


def field(name: str, label: str, help_text: str, **more: Any) -> Parameter[str]:
    """Declare a field of a layer. Here and below, ``more`` holds further attributes of ``Parameter``."""
    return Parameter(Kind.FIELD, name, label, help_text, "", **more)


def fields(name: str, label: str, help_text: str, **more: Any) -> Parameter[tuple[str, ...]]:
    """Declare an optional list of fields."""
    return Parameter(Kind.FIELDS, name, label, help_text, (), optional=True, **more)


def text(name: str, label: str, help_text: str, **more: Any) -> Parameter[str]:
    """Declare an optional text."""
    return Parameter(Kind.TEXT, name, label, help_text, "", optional=True, **more)


def switch(name: str, label: str, help_text: str, default: bool = False, **more: Any) -> Parameter[bool]:
    """Declare a check box."""
    return Parameter(Kind.SWITCH, name, label, help_text, default, **more)


def choice(
    name: str, label: str, help_text: str, default: Option, labels: Iterable[str], **more: Any
) -> Parameter[Option]:
    """Declare a choice among the members of the default's enum, with a label for each in their order."""
    return Parameter(Kind.CHOICE, name, label, help_text, default, options=dict(zip(type(default), labels)), **more)


@overload
def number(name: str, label: str, help_text: str, default: None, **more: Any) -> Parameter[float | None]: ...
@overload
def number(name: str, label: str, help_text: str, default: float, **more: Any) -> Parameter[float]: ...
def number(name: str, label: str, help_text: str, default: float | None, **more: Any) -> Parameter[Any]:
    """Declare a number, which is optional if it has no default."""
    return Parameter(Kind.NUMBER, name, label, help_text, default, **{"optional": default is None, **more})


@overload
def integer(name: str, label: str, help_text: str, default: None, **more: Any) -> Parameter[int | None]: ...
@overload
def integer(name: str, label: str, help_text: str, default: int, **more: Any) -> Parameter[int]: ...
def integer(name: str, label: str, help_text: str, default: int | None, **more: Any) -> Parameter[Any]:
    """Declare a whole number, which is optional if it has no default."""
    return replace(number(name, label, help_text, default, **more), kind=Kind.INTEGER)


INPUT: Parameter[Source] = Parameter(
    Kind.TREES,
    "INPUT",
    tr("Trees"),
    tr("One point or crown polygon a tree, in any CRS; or a table with coordinates, or with rows and positions."),
)
FIELD = field(
    "FIELD",
    tr("Status or measurement field"),
    tr("A health status, or a measurement such as yield or girth. With affected values given, it is a status."),
)
STATUS_FIELD = field("FIELD", tr("Status field"), tr("The field that tells affected trees from the others."))

PRESENT = text(
    "PRESENT",
    tr("Values that count as affected"),
    tr(
        "A list (dead, sick), a comparison (>= 3, <= 2024-06-30), or a word among several (contains rot). The "
        "labels of a value map will do. Leave it blank for 0/1, true/false, yes/no and Y/N, and for a "
        "measurement."
    ),
)
EMPTY = text(
    "EMPTY",
    tr("Values that mean no tree or not assessed"),
    tr(
        "A list (felled, -9999) or a comparison (< 0). Such a site is empty: neither healthy nor zero. NA and "
        "a dash always are."
    ),
)
BLANK = choice(
    "BLANK",
    tr("A blank status means"),
    tr("Choose Unaffected if the crew filled in the field only for affected trees."),
    Blank.NOT_ASSESSED,
    [tr("Not assessed"), tr("Unaffected")],
    optional=True,
)

ROW_FIELD = field(
    "ROW_FIELD",
    tr("Row field"),
    tr(
        "Your own row numbers or letters. Left blank, the layer's grid_row and grid_col are used if it has "
        "them; otherwise the lattice is fitted to the map."
    ),
    optional=True,
    advanced=True,
)
COL_FIELD = field(
    "COL_FIELD",
    tr("Position field"),
    tr("Your own number of each tree along its row. Set it together with the row field."),
    optional=True,
    advanced=True,
)
BLOCK_FIELD = field(
    "BLOCK_FIELD",
    tr("Block field"),
    tr("Your own blocks, each with its own result. With neither this nor boundaries, blocks are found."),
    optional=True,
    advanced=True,
)
# A further layer reaches the analysis as a function that reads it, since QGIS and GeoPandas do that differently.
BLOCK_LAYER: Parameter[Callable[[Source], Boundaries] | None] = Parameter(
    Kind.POLYGONS,
    "BLOCK_LAYER",
    tr("Block boundaries"),
    tr("Your own blocks as polygons, in any CRS. Trees outside them all are left out."),
    optional=True,
    advanced=True,
)
BLOCK_NAME = field(
    "BLOCK_NAME",
    tr("Block name field"),
    tr("The field that names the polygons. Left blank, they are numbered in their order."),
    optional=True,
    advanced=True,
    parent=BLOCK_LAYER.name,
)
PATTERN = choice(
    "PATTERN",
    tr("Planting pattern"),
    tr(
        "Set it if you know it. Choose rows only where positions do not line up from row to row, and "
        "irregular to look for no lattice."
    ),
    PatternChoice.DETECT,
    [tr("Detect"), tr("Square or rectangular"), tr("Triangular"), tr("Rows only"), tr("Irregular")],
    advanced=True,
)

NEIGHBOURS = choice(
    "NEIGHBOURS",
    tr("Neighbours"),
    tr(
        "Which trees adjoin. By pattern: six on a triangular lattice, eight on a square or rectangular one, "
        "two in straight rows, and the nearest all round on terraces and off the lattice."
    ),
    Neighbours.BY_PATTERN,
    [tr("By pattern"), tr("Four"), tr("Eight"), tr("Six"), tr("Two along the row")],
    advanced=True,
)
OFF_GRID = choice(
    "OFF_GRID",
    tr("Trees with no site"),
    tr("Trees that stand on no lattice, as along streams and where a field was lined by eye."),
    OffGrid.TEST,
    [tr("Test them with their nearest neighbours"), tr("Leave them out")],
    optional=True,
    advanced=True,
)
STRATA = fields(
    "STRATA",
    tr("Compare only trees alike in"),
    tr(
        "Fields such as variety or planting year. Values are shuffled only among trees alike in all of them, so that "
        "a susceptible clone is not taken for contagion."
    ),
)

ALPHA = number(
    "ALPHA",
    tr("Significance level"),
    tr("The accepted chance of a false alarm: above 0 and at most 0.5."),
    Testing.alpha,
    limits=(0, 1),
    advanced=True,
)
CORRECTION = choice(
    "CORRECTION",
    tr("Correction for many tests"),
    tr(
        "False discovery rate limits the share of coloured results that are false. Family-wise limits the "
        "chance of even one. With none, expect false colours."
    ),
    Testing.correction,
    [tr("False discovery rate"), tr("Family-wise"), tr("None")],
    advanced=True,
)
PERMUTATIONS = integer(
    "PERMUTATIONS",
    tr("Permutations"),
    tr("How often the values are shuffled: 19 to 999,999. More are added where a small p-value needs them."),
    Testing.permutations,
    advanced=True,
)
SEED = integer(
    "SEED",
    tr("Random seed"),
    tr("The same seed and the same trees give the same answer, in any feature order."),
    Testing.seed,
    advanced=True,
)

MEANING: tuple[Parameter, ...] = (PRESENT, EMPTY, BLANK)
SITING: tuple[Parameter, ...] = (ROW_FIELD, COL_FIELD, BLOCK_FIELD, BLOCK_LAYER, BLOCK_NAME, PATTERN)
TESTING: tuple[Parameter, ...] = (ALPHA, CORRECTION, PERMUTATIONS, SEED)
# Most analyses start with one of these two.
STATUS_SURVEY: tuple[Parameter, ...] = (INPUT, STATUS_FIELD, *MEANING, *SITING)
ANY_SURVEY: tuple[Parameter, ...] = (INPUT, FIELD, *MEANING, *SITING)

SUMMARY = Output(Kind.POLYGONS, "SUMMARY", tr("Blocks"), tr("One polygon a block, with its figures."))
REPORT = Output(
    Kind.REPORT,
    "REPORT",
    tr("Report"),
    tr("One HTML file: the finding, charts, tables, what was left out, and the method."),
)
P_VALUE = Output(Kind.NUMBER, "P_VALUE", tr("p-value of the whole layer"))
VERDICT = Output(Kind.TEXT, "VERDICT", tr("Verdict for the whole layer"))
FINDING = Output(Kind.TEXT, "FINDING", tr("The finding in words"))
CONCLUSION = (REPORT, P_VALUE, VERDICT)
