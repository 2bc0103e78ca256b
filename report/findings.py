"""What an analysis hands to a writer, whether that writes QGIS layers or GeoDataFrames."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Callable, Union

from ..core.arrays import Array, Bools, Floats, Ints
from .styles import Style

if TYPE_CHECKING:
    from ..core.geometry.polygons import Geometry


@dataclass(frozen=True, eq=False)
class Copied:
    """Fields of a second input, which a writer copies with their own types."""

    names: Mapping[str, str]  # for each, its name in the output, which no field of the trees has
    records: Ints  # for each feature of the output, the record to copy; -1 for none


@dataclass(frozen=True, eq=False)
class Layer:
    """One vector output. Column names have at most 10 characters.

    A column is floats with NaN for NULL, integers (masked for NULL: see ``columns.whole``), or text
    in an object array with None for NULL, or ``datetime64[D]`` with NaT for NULL.
    """

    columns: dict[str, Array]
    geometry: Geometry | None = None  # in ground coordinates
    style: Style | None = None
    of_trees: bool = False  # the columns are added to the input's own features
    records: Ints | None = None  # or only to these of them, in rising order
    copied: Copied | None = None  # they stand before the columns
    trees: Ints | None = None  # of a layer of cells, the tree in each


@dataclass(frozen=True, eq=False)
class Image:
    """Pixels, and the geotransform that places them on the map."""

    pixels: Floats
    no_data: float
    transform: tuple[float, ...]
    on_map: bool = True
    first_lines: tuple[int, ...] = ()  # one cell a site: the line that holds each block's row 1


@dataclass(frozen=True, eq=False)
class Raster:
    """One raster output."""

    image: Image
    style: Style


@dataclass(frozen=True)
class Table:
    """A table in the report. Cells are text or numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Chart:
    """A chart in the report. ``draw`` gets an empty matplotlib ``Figure``."""

    draw: Callable[[Any], None]
    caption: str
    height: float = 3.2  # inches, at a width of 8.5
    is_map: bool = False  # of the ground, and so fit to lead the report


Item = Union[str, Table, Chart]


@dataclass(frozen=True)
class Section:
    """A heading, then paragraphs, tables and charts. All text is plain, and is escaped when written."""

    title: str
    items: Sequence[Item]


@dataclass(frozen=True, eq=False)
class Findings:
    """Everything that one run can give. Outputs and sections are made only when they are called for."""

    title: str
    sentence: str  # the finding, for a manager
    outputs: Mapping[str, Callable[[], Layer | Raster]]
    sections: Callable[[], Iterable[Section]] = tuple
    settings: Mapping[str, str] = field(default_factory=dict)
    method: Sequence[str] = ()  # paragraphs, with their sources
    footnote: str = ""  # the test and its correction, for under a map
    p_value: float | None = None  # NaN where nothing could be tested
    verdict: str | None = None
    numbers: Mapping[str, float] = field(default_factory=dict)  # further results, for a model to branch on
    warnings: Sequence[str] = ()
    reasons: Sequence[str] = ()  # for each block, why it could not be tested; blank if it was
    used: Sequence[Ints] | None = None  # for each block, the trees that the analysis took
    omitted: Mapping[str, Bools] = field(default_factory=dict)  # its own causes for leaving records out
    trees: int = 0  # how many of those there are in all; ``with_omissions`` counts them
    spacing: float = 0.0  # in map units, to size symbols by where no survey was read
    conclusion: str = ""  # the finding, before the sentences on what was left out were added to it
    advice: Sequence[str] = ()  # what to do, in paragraphs; without it the report goes by the verdict
