"""The columns of output layers and of the report's tables, and the names that new fields get."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count
from typing import Callable, NamedTuple, TypeVar, Union

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.geometry.hulls import block_outline
from ..core.geometry.polygons import MultiPolygon
from ..core.graph.natural_neighbours import within
from ..core.inference.shuffle_test import LayerTest
from ..core.lattice.samples import BlockSample
from ..core.text import tr
from ..survey.lattice.stored import STORED_ADDRESS
from ..survey.source import Notes
from ..survey.survey import Survey
from .effect import Effect
from .findings import Layer, Table
from .ground_map import survey_window
from .styles import Style

NOT_TESTABLE = "not testable"
# The values of ``verdict`` for a positive, a negative and a zero ``sig``. They are data, so never translated.
Verdicts = tuple[str, str, str]
CLUSTERING = ("clustered", "regular", "random")
Area = TypeVar("Area", float, Floats)
_FITTED = {"grid_row", "grid_col", "grid_flag"}  # a layer that has all these got its grid fields from a fit


class Column(NamedTuple):
    """A field that the report shows too, under a heading."""

    values: Array
    heading: str
    format: str | Callable[[float], str] = ""  # such as ".1%"; without one, a number gets about three digits

    def cells(self, rows: Ints | slice) -> list[object]:
        """Return some of the values for a table, formatted where there is a format and a number."""
        write = self.format if callable(self.format) else f"{{:{self.format}}}".format
        return [write(cell) if self.format and np.isfinite(cell) else cell for cell in self.values[rows]]


# The fields of an output, by name. A bare array is only a field, and is in no table of the report.
Columns = Mapping[str, Union[Array, Column]]


def fields_of(columns: Columns) -> dict[str, Array]:
    """Return the values of each column, for a layer."""
    return {name: column.values if isinstance(column, Column) else column for name, column in columns.items()}


def table_of(columns: Columns, rows: Ints | slice = slice(None)) -> Table:
    """Return the report's table of the columns that have a heading, with the given rows in the given order."""
    shown = [column for column in columns.values() if isinstance(column, Column) and column.heading]
    return Table([column.heading for column in shown], list(zip(*(column.cells(rows) for column in shown))))


def ratio_column(ratios: Floats, heading: str) -> Column:
    """Return a column of ratios, which a table rounds as the finding does."""
    return Column(ratios, heading, lambda ratio: str(Effect(ratio)))


def with_test_headings(fields: Mapping[str, Array]) -> Columns:
    """Give the fields of ``significance`` their headings."""
    headings = {"p_value": "p", "q_value": "q", "verdict": tr("Verdict")}
    return {name: Column(values, headings[name]) if name in headings else values for name, values in fields.items()}


def affected_counts(samples: Sequence[BlockSample]) -> Column:
    """Return the column ``affected`` of a summary. For a measurement it is NULL, and the report leaves it out."""
    counts = whole(sample.values.sum() if sample.presence else np.nan for sample in samples)
    return Column(counts, tr("Affected") if samples[0].presence else "")


def block_means(samples: Sequence[BlockSample]) -> Column:
    """Return the column ``mean`` of a summary, which for a status is the share affected."""
    means = np.array([sample.values.mean() if len(sample) else np.nan for sample in samples])
    return Column(means, tr("Share affected"), ".1%") if samples[0].presence else Column(means, tr("Mean"))


def whole(values: Iterable[float] | Array) -> Array:
    """Return an integer column that is NULL where ``values`` is NaN."""
    numbers = np.asarray(values if isinstance(values, np.ndarray) else list(values), dtype=float)
    return np.ma.masked_array(np.nan_to_num(numbers).astype(np.int64), np.isnan(numbers))


def text(values: Iterable[object]) -> Array:
    """Return a text column."""
    return np.array(list(values), dtype=object)


def coded(words: Sequence[str], codes: Ints) -> Array:
    """Return a text column from indices into ``words``. An index of -1 gives NULL."""
    return text([*words, None])[codes]


def verdicts(sig: Floats | float, words: Verdicts) -> Array:
    """Return the word for each ``sig``."""
    sig = np.asarray(sig)
    return text([*words, NOT_TESTABLE])[np.select([sig > 0, sig < 0, sig == 0], [0, 1, 2], 3)]


def significance(p_value: Floats, q_value: Floats, sig: Floats, words: Verdicts) -> dict[str, Array]:
    """Return the four fields that everything tested has."""
    return {"p_value": p_value, "q_value": q_value, "verdict": verdicts(sig, words), "sig": whole(sig)}


def block_significance(test: LayerTest, words: Verdicts) -> dict[str, Array]:
    """Return the fields of ``significance`` for each block, with the ``reason`` for any that is not testable."""
    p_value, q_value, sig = np.array([(block.p_value, block.q_value, block.sig) for block in test.blocks]).T
    return {**significance(p_value, q_value, sig, words), "reason": text(block.reason or None for block in test.blocks)}


def stacked(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Join the same columns of one or more blocks end to end."""
    return {
        name: (np.ma.concatenate if np.ma.isMaskedArray(first) else np.concatenate)([part[name] for part in parts])
        for name, first in parts[0].items()
    }


def address_numbers(addresses: Floats) -> dict[str, Array]:
    """Return ``row_no`` and ``tree_no``, or only the first. They are integers, unless the user counts halves."""
    return {
        name: numbers if (np.floor(numbers) < numbers).any() else whole(numbers)
        for name, numbers in zip(STORED_ADDRESS, addresses)
    }


def address_fields(addresses: Sequence[tuple[str, str]], row_name: str, position_name: str) -> dict[str, Array]:
    """Return rows and positions as two text fields, which are NULL where a place has no address."""
    return {
        row_name: text(row or None for row, _ in addresses),
        position_name: text(position or None for _, position in addresses),
    }


def hectares(survey: Survey, areas: Area) -> Area:
    """Convert areas on the ground to hectares. They are NaN if the map is in no known unit."""
    return areas / (10_000 if survey.has_geometry and survey.ground.in_metres else np.nan)


def summary_layer(survey: Survey, columns: Mapping[str, Array], style: Style, *, smooth: bool = True) -> Layer:
    """Return a layer of one polygon a block. ``left_out`` counts a block's records that are not among its ``trees``."""
    lattice = survey.lattice
    records = np.bincount(lattice.block[lattice.block >= 0], minlength=len(lattice.blocks))
    fields = {"block": text(lattice.block_names), **columns, "left_out": whole(records - columns["trees"])}
    return Layer(fields, outlines(survey, smooth=smooth), style)


def outlines(survey: Survey, *, smooth: bool = True) -> list[MultiPolygon]:
    """Return the outline of each block: as the user drew it, or else round its trees."""
    if (drawn := survey.user_blocks) and drawn.shapes:
        return [[[survey.ground.from_map(ring) for ring in part] for part in shape] for shape in drawn.shapes]
    shapes = [block_outline(block, smooth=smooth) for block in survey.each_block()]
    if all(len(shape) < 2 for shape in shapes):
        return shapes
    # A speck round a few wrong coordinates would stretch the block's page to take it in.
    window = survey_window(survey)
    return [[part for part in shape if within(part[0], window).any()] or shape for shape in shapes]


def merged_names(
    fields: Sequence[str], new: Sequence[str], notes: Notes | None = None
) -> tuple[dict[int, str], dict[str, str]]:
    """Return the input's fields that stay, by their index, and the name that each new column gets beside them.

    The fields of a fit keep their names, by which later runs find them. They replace those of an earlier fit, and
    a user's field of such a name gets a suffix. In any other clash the new column gets it, within ten characters.
    """
    had = {name.lower() for name in fields}
    fixed = {name for name in new if name.startswith("grid_") or (name in STORED_ADDRESS and "grid_key" in new)}
    # In a layer with no grid_key, a row_no or a tree_no is the user's own.
    earlier = fixed.difference(() if "grid_key" in had else STORED_ADDRESS) if had >= _FITTED else set()
    replaced = [name for name in fields if name.lower() in earlier]
    renamed = free_names([*fields, *new], [name for name in fields if name.lower() in fixed - earlier])
    kept = {index: renamed.get(name, name) for index, name in enumerate(fields) if name not in replaced}
    if notes and replaced:
        notes.remark(tr("The output replaces the fields of an earlier fit: {names}.", names=", ".join(replaced)))
    if notes and renamed:
        pairs = ", ".join(f'"{name}" → "{other}"' for name, other in renamed.items())
        notes.warn(tr("The lattice's fields need these names, so yours are saved under others: {names}.", names=pairs))
    return kept, free_names(list(kept.values()), new, notes)


def free_names(fields: Sequence[str], new: Sequence[str], notes: Notes | None = None) -> dict[str, str]:
    """Return a name for each ``new`` field that none of a layer's ``fields`` has."""
    taken = {name.lower() for name in fields}
    names = {}
    for name in new:
        tries = (f"{name[: 9 - len(str(number))]}_{number}" for number in count(2))
        names[name] = next(free for free in chain([name], tries) if free.lower() not in taken)
        taken.add(names[name].lower())
        if notes and names[name] != name:
            notes.remark(
                tr('The layer has a field "{name}" already, so the new one is "{new}".', name=name, new=names[name])
            )
    return names
