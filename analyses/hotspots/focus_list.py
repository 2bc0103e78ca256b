"""The foci as a layer and as a list that a crew can walk to."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.geometry.polygons import MultiPolygon, area
from ...core.text import tr
from ...report import columns
from ...report.findings import Layer, Table
from ...report.styles import significance_style
from ...survey.survey import Survey
from .statistic import Focus, HotSpots

VERDICTS = ("hot spot", "cold spot", "not significant")


class Register:
    """The foci by rank. Each part is worked out once, when first asked for."""

    def __init__(self, survey: Survey, result: HotSpots) -> None:
        self._survey, self._result = survey, result

    @cached_property
    def outlines(self) -> list[MultiPolygon]:
        """Each focus's outline on the ground."""
        by_block: dict[int, list[int]] = {}
        for index, focus in enumerate(self._result.foci):
            by_block.setdefault(id(focus.sample.block), []).append(index)
        shapes: list[MultiPolygon] = [[] for _ in self._result.foci]
        for block in self._survey.each_block():
            for index in by_block.get(id(block), ()):
                shapes[index] = self._result.foci[index].outline()
        return shapes

    @cached_property
    def centres(self) -> Floats:
        """The mean position of each focus's trees."""
        return np.reshape([self._survey.lattice.xy[focus.trees].mean(axis=0) for focus in self._result.foci], (-1, 2))

    @cached_property
    def peaks(self) -> Ints:
        """Each focus's tree with the smallest p-value."""
        p_value = self._result.p_value
        return np.array([focus.trees[p_value[focus.trees].argmin()] for focus in self._result.foci], dtype=np.int64)

    @cached_property
    def p_family(self) -> Floats:
        """Each focus's smallest p-value, times the number of trees tested (Bonferroni)."""
        return np.minimum(self._result.p_value[self.peaks] * np.isfinite(self._result.p_value).sum(), 1)

    def middle(self, index: int) -> int:
        """The tree of a focus that is nearest to its centre."""
        trees = self._result.foci[index].trees
        distance = np.hypot(*(self._survey.lattice.xy[trees] - self.centres[index]).T) / self._survey.spacing
        return int(trees[distance.round(6).argmin()])

    @cached_property
    def figures(self) -> dict[str, Array]:
        """The columns of ``FOCI``."""
        result, foci = self._result, self._result.foci
        trees = columns.whole(len(focus.members) for focus in foci)
        total = np.array([focus.sample.values[focus.members].sum() for focus in foci], dtype=float)
        means = {id(sample): sample.values.mean() for sample in result.samples if len(sample)}
        peak = self.peaks
        addresses = [self._survey.address(self.middle(index)) for index in range(len(foci))]
        on_map = self._survey.ground.to_map(self.centres) if foci else self.centres
        nothing = np.full(len(foci), np.nan)
        return {
            "focus": np.arange(1, len(foci) + 1),
            "block": columns.text(focus.sample.block.name for focus in foci),
            "trees": trees,
            "affected": columns.whole(total if result.presence else nothing),
            "incidence": total / trees.data if result.presence else nothing,
            "mean": total / trees.data,
            "block_mean": np.array([means[id(focus.sample)] for focus in foci], dtype=float),
            "area": np.array([area(shape) for shape in self.outlines], dtype=float),
            "centre_x": on_map[:, 0],
            "centre_y": on_map[:, 1],
            "centre_row": columns.text(row or None for row, _ in addresses),
            "centre_col": columns.text(position or None for _, position in addresses),
            "win_trees": columns.whole(result.win_trees[peak]),
            "win_value": result.win_value[peak],
            **columns.significance(result.p_value[peak], result.q_value[peak], result.sig[peak], VERDICTS),
            "p_family": self.p_family,
        }

    def layer(self) -> Layer:
        """``FOCI``."""
        style = significance_style(tr("Hot spot"), tr("Cold spot"), self._result.test.testing.alpha, "outline")
        return Layer(self.figures, self.outlines, replace(style, classes=tuple(c for c in style.classes if c.value)))

    def table(self, side: int) -> Table:
        """The hot foci (1) or the cold ones (-1)."""
        result, figures = self._result, self.figures
        header = [tr("Focus"), tr("Block"), tr("Rows"), tr("Positions"), tr("Centre (row, position)"), tr("Trees")]
        header += [tr("Affected") if result.presence else tr("Mean"), tr("Strongest window")]
        header += [tr("Area ({unit}²)", unit=self._survey.unit), tr("Smallest q")]
        rows = []
        for index, focus in enumerate(result.foci):
            if focus.side != side:
                continue
            own = {name: column[index] for name, column in figures.items()}
            level = [own["mean"], own["win_value"]]
            if result.presence:
                share = f"{own['affected']:,}\N{NO-BREAK SPACE}({own['mean']:.0%})"
                level = [share, tr("{count:.0f} of {trees}", count=own["win_value"], trees=own["win_trees"])]
            place = [own["block"], *self._extent(focus), self._centre(index)]
            rank = f"{own['focus']}{'*' if own['p_family'] > result.test.testing.alpha else ''}"
            q_value = own["q_value"] if own["q_value"] >= 0.0001 else "<0.0001"
            rows.append([rank, *place, own["trees"], *level, own["area"], q_value])
        return Table(header, rows)

    def _centre(self, index: int) -> str:
        row, position = self._survey.address(self.middle(index))
        return f"{row}, {position}" if row else self._survey.place(self.middle(index))

    def _extent(self, focus: Focus) -> list[str]:
        """Its first and last rows, and its first and last positions."""
        trees = focus.trees[~np.isnan(self._survey.lattice.addresses[0, focus.trees])]
        if not len(trees):
            return ["–", "–"]
        spans = []
        for axis, numbers in enumerate(self._survey.lattice.addresses[:, trees]):
            low, high = (self._survey.address(trees[end])[axis] for end in (numbers.argmin(), numbers.argmax()))
            spans.append(low if low == high else f"{low}–{high}")
        return spans
