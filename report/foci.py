"""The one table of foci: their outlines, their places, the fields of ``FOCI``, the report's table and the maps.

An analysis that finds foci adds its own fields to those that are made here.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Bools, Floats, Ints
from ..core.geometry.polygons import MultiPolygon, area
from ..core.inference.foci import FociResult, Focus
from ..core.text import tr
from ..survey.survey import Survey
from . import columns, wording
from .columns import Column, Columns
from .findings import Chart, Layer
from .ground_map import Outlined, focus_maps
from .styles import Style, significance_style


class FocusTable:
    """The foci of a result by rank. Outlines are slow to trace, so each is made once, when it is first needed.

    The centre of a focus is the mean position of its trees, or with ``centre_on_tree`` the tree to walk to.
    """

    def __init__(self, survey: Survey, result: FociResult, *, centre_on_tree: bool = False) -> None:
        self._survey, self._result, self._centre_on_tree = survey, result, centre_on_tree
        self._outlines: dict[Focus, MultiPolygon] = {}

    def outline(self, focus: Focus) -> MultiPolygon:
        """Return a focus's outline in ground coordinates."""
        if focus not in self._outlines:
            self._survey.check_cancelled()
            self._outlines[focus] = focus.outline()
        return self._outlines[focus]

    def hectares(self, focus: Focus) -> float:
        """Return a focus's area, or NaN if the map is in no known unit."""
        return columns.hectares(self._survey, area(self.outline(focus)))

    def walk_to(self, focus: Focus) -> int:
        """Return the tree, among a focus's destinations, that is nearest to the mean position of all its trees."""
        trees, xy = focus.destinations, self._survey.lattice.xy
        distance = np.hypot(*(xy[trees] - xy[focus.trees].mean(axis=0)).T) / self._survey.spacing
        return int(trees[distance.round(6).argmin()])

    @cached_property
    def _walk_to_trees(self) -> Ints:
        return np.array([self.walk_to(focus) for focus in self._result.foci], dtype=np.int64)

    @cached_property
    def _centres(self) -> Floats:
        xy = self._survey.lattice.xy
        if self._centre_on_tree:
            return xy[self._walk_to_trees]
        return np.reshape([xy[focus.trees].mean(axis=0) for focus in self._result.foci], (-1, 2))

    @cached_property
    def fields(self) -> dict[str, Array]:
        """The fields that any focus has, with an element for each focus."""
        survey, foci, presence = self._survey, self._result.foci, self._result.presence
        trees = np.array([len(focus.members) for focus in foci], dtype=float)
        total = np.array([focus.values.sum() for focus in foci], dtype=float)
        affected = total if presence else np.full(len(foci), np.nan)
        areas = np.array([area(self.outline(focus)) for focus in foci], dtype=float)
        on_map = survey.ground.to_map(self._centres) if foci else self._centres
        return {
            "focus": np.arange(1, len(foci) + 1),
            "block": columns.text(focus.sample.block.name for focus in foci),
            "trees": columns.whole(trees),
            "affected": columns.whole(affected),
            "incidence": affected / trees,
            "mean": total / trees,
            "area": areas,
            "hectares": columns.hectares(survey, areas),
            "place": columns.text(survey.place(tree) for tree in self._walk_to_trees),
            "centre_x": on_map[:, 0],
            "centre_y": on_map[:, 1],
            **columns.address_fields(
                [survey.address(tree) for tree in self._walk_to_trees], "centre_row", "centre_col"
            ),
        }

    def pick(self, *names: str) -> dict[str, Array]:
        """Return some of the fields. Each analysis has released them in an order of its own."""
        return {name: self.fields[name] for name in names}

    def layer(self, fields: dict[str, Array], style: Style, sides: Sequence[int] = (1, -1)) -> Layer:
        """Return ``FOCI``. Its legend has the significant classes of ``style`` on the sides that were searched."""
        classes = tuple(entry for entry in style.classes if entry.value and (-1 if entry.low else 1) in sides)
        outlines = [self.outline(focus) for focus in self._result.foci]
        return Layer(fields, outlines, replace(style, classes=classes, fill="outline"))

    def maps(self, caption: str) -> list[Chart]:
        """Return the maps of each tree's significance, with the foci outlined and numbered."""
        survey, result = self._survey, self._result
        outlines = [self.outline(focus) for focus in result.foci]
        outlined = Outlined(outlines, self._centres, survey.lattice.block[self._walk_to_trees])
        return focus_maps(survey, result.test, result.values, result.sig, tree_style(result), outlined, caption)


def focus_columns(fields: Mapping[str, Array], presence: bool) -> Columns:
    """Return the columns that open every report's table of foci, from the fields of a ``FocusTable``.

    They are the rank, place, size and level of each focus, and its expected level if ``fields`` has ``expected``.
    """
    expected = fields.get("expected")
    if presence:
        levels = [f"{count:,} ({share:.0%})" for count, share in zip(fields["affected"], fields["mean"])]
        usual = [] if expected is None else list(map(wording.figure, expected))
    else:
        pairs = list(map(wording.figures, fields["mean"], fields["mean"] if expected is None else expected))
        levels, usual = [mean for mean, _ in pairs], [mean for _, mean in pairs]
    scaled = np.isfinite(fields["hectares"]).any()
    return {
        "focus": Column(fields["focus"], tr("Focus")),
        "place": Column(columns.text(place[:1].upper() + place[1:] for place in fields["place"]), tr("Walk to")),
        "trees": Column(fields["trees"], tr("Trees")),
        "hectares": Column(columns.text(map(hectares_text, fields["hectares"])), tr("Hectares") if scaled else ""),
        "level": Column(columns.text(levels), tr("Affected") if presence else tr("Mean")),
        "expected": Column(columns.text(usual), "" if expected is None else tr("Expected")),
    }


def hectares_text(size: float) -> str:
    """Format an area in hectares, or return a dash if it is unknown."""
    if not size >= 0.005:
        return "–" if np.isnan(size) else f"{size:.4f}"
    return f"{size:,.{2 if size < 10 else 1}f}"


def tree_style(result: FociResult) -> Style:
    """Return the colour scale of ``sig``, worded for a status or for a measurement."""
    sides = (tr("Many affected"), tr("Few affected")) if result.presence else (tr("High values"), tr("Low values"))
    return significance_style(*sides, result.test.testing.alpha)


def foci_per_block(result: FociResult, sides: Sequence[int] = (1, -1)) -> Array:
    """Count the foci on the given sides in each block. The count is NULL for a block that was not tested."""
    counts = Counter(focus.sample for focus in result.foci if focus.side in sides)
    return _where_tested(result, (counts[sample] for sample in result.samples))


def trees_per_block(result: FociResult, chosen: Bools) -> Array:
    """Count the chosen trees in each block. The count is NULL for a block that was not tested."""
    return _where_tested(result, (chosen[sample.trees].sum() for sample in result.samples))


def _where_tested(result: FociResult, counts: Iterable[int]) -> Array:
    return columns.whole(np.nan if block.reason else count for block, count in zip(result.test.blocks, counts))
