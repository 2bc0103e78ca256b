"""What the reader needs from a layer or a GeoDataFrame, and what it says back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Callable

import numpy as np

from ..core.arrays import Array, Floats, Ints, run_starts
from ..core.errors import InputError
from ..core.options import MAX_TREES
from ..core.text import tr

Transform = Callable[[Floats], Floats]
# Counted in parts of equal size. A polygon with more than the first number holds several crowns. One polygon with more
# than the second is enough to refuse the layer.
_PARTS_OF_A_CROWN, _SURELY_DISSOLVED = 2.5, 10


@dataclass(frozen=True)
class Crs:
    """A layer's coordinate system. The defaults describe a layer that has none."""

    name: str = ""
    geographic: bool = False
    metres_per_unit: float = 1.0
    to_lonlat: Transform | None = None  # gives non-finite numbers for points that it cannot transform
    from_lonlat: Transform | None = None


@dataclass(frozen=True, eq=False)
class Chords:
    """A layer of lines, as the two ends of each part of each line."""

    ends: Floats  # (parts, 2, 2): the first and the last vertex, in map coordinates
    record: Ints  # that each part belongs to

    def middles(self, count: int) -> Floats:
        """Return the middle of the longest chord of each of ``count`` records, or NaN if it has none."""
        order = np.lexsort((np.hypot(*(self.ends[:, 1] - self.ends[:, 0]).T), self.record))[::-1]
        longest = order[run_starts(self.record[order])]
        xy = np.full((count, 2), np.nan)
        xy[self.record[longest]] = self.ends[longest].mean(axis=1)
        return xy


@dataclass(frozen=True, eq=False)
class Source:
    """A table of trees."""

    name: str
    count: int
    fields: tuple[str, ...]
    # Numeric fields as floats with NaN for NULL; others as objects with None for NULL.
    read: Callable[[Sequence[str]], list[Array]]
    xy: Floats | None = None  # map coordinates, NaN for an empty geometry; None for a table without any
    crs: Crs = Crs()
    value_maps: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # for a field, each code's label
    xy_fields: tuple[str, ...] = ()  # those that ``xy`` was read from, if the table has no geometry
    chords: Chords | None = None  # of a layer of lines, whose ``xy`` are their middles
    # The centres of points or polygons in well-known text, NaN where it cannot be read. QGIS or Shapely does that.
    read_wkt: Callable[[Sequence[str]], Floats] | None = None

    def column(self, name: str) -> Array:
        """Return one field's values."""
        return self.read([find_field(self.name, self.fields, name)])[0]

    def labels(self, name: str) -> Mapping[str, str]:
        """Return the words that a form shows for the codes in a field."""
        return self.value_maps.get(find_field(self.name, self.fields, name), {})


@dataclass
class Notes:
    """What the user should know of how their data was taken. It goes to the log and the report."""

    listener: Callable[[str, bool], None] | None = None
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def caveat(self, text: str, remedy: str = "") -> None:
        """Add a warning that the finding itself must carry, since a printed map shows nothing else."""
        if text not in self.caveats:
            self.caveats.append(text)
        self.warn(f"{text} {remedy}".strip())

    def warn(self, text: str) -> None:
        """Add a warning of something that may change the finding."""
        self._add(self.warnings, text, True)

    def remark(self, text: str) -> None:
        """Add a remark for the record."""
        self._add(self.remarks, text, False)

    def _add(self, texts: list[str], text: str, warning: bool) -> None:
        if text not in texts:
            texts.append(text)
            if self.listener is not None:
                self.listener(text, warning)


def fields_like(fields: Sequence[str], name: str) -> list[str]:
    """Return the field of that name, or else those that differ from it in letter case or outer spaces."""
    if name in fields:
        return [name]
    return [other for other in fields if other.strip().casefold() == name.strip().casefold()]


def find_field(layer: str, fields: Sequence[str], name: str) -> str:
    """Return the one field that a name can mean, or refuse the name."""
    alike = fields_like(fields, name)
    if len(alike) != 1:
        raise InputError(
            tr(
                'Layer "{layer}" has no field "{name}". Choose one of its fields: {fields}.',
                layer=layer,
                name=name,
                fields=listing(fields, 30) or tr("it has none"),
            )
        )
    return alike[0]


def check_count(layer: str, count: int) -> None:
    """Refuse a layer with no trees or too many."""
    if count == 0:
        raise InputError(
            tr(
                'Layer "{layer}" is empty: it has no features. Choose a layer of trees, and check its filter '
                "and selection.",
                layer=layer,
            )
        )
    if count > MAX_TREES:
        raise InputError(
            tr(
                'Layer "{layer}" has {count:,} features, and the limit is {limit:,}. Select one estate at a time.',
                layer=layer,
                count=count,
                limit=MAX_TREES,
            )
        )


def lines_error(layer: str) -> InputError:
    """Return the error for a layer of lines."""
    return InputError(tr('Layer "{layer}" holds lines. Choose a layer of tree points or crowns.', layer=layer))


def multipoint_error(layer: str, count: int) -> InputError:
    """Return the error for a feature of several points."""
    return InputError(
        tr(
            'Layer "{layer}" has a feature of {count:,} points, so one record stands for several trees. Run '
            "Multipart to singleparts on it first.",
            layer=layer,
            count=count,
        )
    )


def check_crowns(layer: str, count: int, parts: Sequence[Sequence[float]]) -> None:
    """Refuse crowns that were dissolved. ``parts`` has the areas of the parts of each polygon that has several.

    A crown may come with slivers, or cut in two. So the parts are counted by the inverse of Simpson's index of their
    areas, which is n for n equal parts and to which slivers add almost nothing.
    """
    crowns = np.array([sum(areas) ** 2 / np.dot(areas, areas) for areas in parts if np.dot(areas, areas) > 0])
    several = crowns[crowns > _PARTS_OF_A_CROWN]
    if several.sum() > count or (several > _SURELY_DISSOLVED).any():
        raise InputError(
            tr(
                'Layer "{layer}" has polygons of up to {count:,} separate parts, so one record seems to stand for '
                "several trees. Run Multipart to singleparts on it first. If each record is indeed one tree, run "
                "Centroids instead.",
                layer=layer,
                count=max(map(len, parts)),
            )
        )


def listing(items: Sequence[str], most: int = 8) -> str:
    """Join items as ``a, b and c``, cut short after ``most``."""
    if len(items) > most:
        return tr("{items} and {count:,} more", items=", ".join(items[:most]), count=len(items) - most)
    if len(items) > 1:
        return tr("{items} and {last}", items=", ".join(items[:-1]), last=items[-1])
    return "".join(items)
