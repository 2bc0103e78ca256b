"""The foci as a layer and as a list that a crew can walk to."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, stdtrit

from ...core.arrays import Array, Floats
from ...core.geometry.polygons import MultiPolygon, area
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Layer, Table
from ...report.styles import Style, significance_style
from ...survey.survey import Survey
from .foci import Focus
from .statistic import Scan
from .zones import DISC, ELLIPSE, ROW

VERDICTS = ("high focus", "low focus", "no focus")


def scale(result: Scan, fill: str = "cells") -> Style:
    """The one colour scale, in the words for a status or for a measurement."""
    sides = (tr("Many affected"), tr("Few affected")) if result.presence else (tr("High values"), tr("Low values"))
    return significance_style(*sides, result.test.testing.alpha, fill)


def interval(focus: Focus) -> tuple[float, float]:
    """95% limits for the ratio of a status (Clopper and Pearson), or for the mean of a measurement (Student)."""
    trees, total = len(focus.members), float(focus.values.sum())
    if not focus.sample.presence:
        half = stdtrit(trees - 1, 0.975) * focus.values.std(ddof=1) / np.sqrt(trees) if trees > 1 else np.nan
        return total / trees - half, total / trees + half
    low = betaincinv(total, trees - total + 1, 0.025) if total else 0.0
    high = betaincinv(total + 1, trees - total, 0.975) if total < trees else 1.0
    return low * trees / focus.expected, high * trees / focus.expected


class Register:
    """The foci by rank. Each part is worked out once, when first asked for."""

    def __init__(self, survey: Survey, result: Scan) -> None:
        self._survey, self._result = survey, result
        self._outlines: dict[int, MultiPolygon] = {}
        self.in_metres = survey.has_geometry and survey.ground.in_metres

    def outline(self, index: int) -> MultiPolygon:
        """One focus's outline on the ground."""
        if index not in self._outlines:
            self._survey.check_cancelled()
            self._outlines[index] = self._result.foci[index].outline()
        return self._outlines[index]

    @property
    def outlines(self) -> list[MultiPolygon]:
        """Those of all."""
        return [self.outline(index) for index in range(len(self._result.foci))]

    def hectares(self, index: int) -> float:
        """NaN where the map is not in a known unit."""
        return area(self.outline(index)) / 10_000 if self.in_metres else np.nan

    def middle(self, index: int) -> int:
        """The tree to walk to: that nearest the centre, and an affected one where there are too many of those."""
        focus, xy = self._result.foci[index], self._survey.lattice.xy
        trees = focus.trees[focus.values == 1] if focus.sample.presence and focus.side > 0 else focus.trees
        distance = np.hypot(*(xy[trees] - xy[focus.trees].mean(axis=0)).T) / self._survey.spacing
        return int(trees[distance.round(6).argmin()])

    @cached_property
    def middles(self) -> list[int]:
        """Those of all."""
        return [self.middle(index) for index in range(len(self._result.foci))]

    @cached_property
    def figures(self) -> dict[str, Array]:
        """The columns of ``FOCI``."""
        survey, foci, presence = self._survey, self._result.foci, self._result.presence
        rows = [
            (len(own.members), own.values.sum(), own.expected, *interval(own), own.p_value, own.q_value, own.sig)
            for own in foci
        ]
        trees, total, expected, low, high, p_value, q_value, sig = np.reshape(rows, (-1, 8)).T.astype(float)
        # A ratio means nothing on a scale that runs below zero.
        signed = any(sample.values.min(initial=0) < 0 for sample in self._result.samples)
        centres: Floats = survey.lattice.xy[self.middles]
        on_map = survey.ground.to_map(centres) if foci else centres
        addresses = [survey.address(tree) for tree in self.middles]
        return {
            "focus": np.arange(1, len(foci) + 1),
            "block": columns.text(focus.sample.block.name for focus in foci),
            "shape": columns.text(focus.shape for focus in foci),
            "trees": columns.whole(trees),
            "affected": columns.whole(total if presence else total * np.nan),
            "mean": total / trees,
            "expected": expected if presence else expected / trees,
            "ratio": total / np.where((expected > 0) & (not signed), expected, np.nan),
            "ci_low": low,
            "ci_high": high,
            "area": np.array([area(shape) for shape in self.outlines], dtype=float),
            "hectares": np.array([self.hectares(index) for index in range(len(foci))], dtype=float),
            "place": columns.text(survey.place(tree) for tree in self.middles),
            "centre_x": on_map[:, 0],
            "centre_y": on_map[:, 1],
            "centre_row": columns.text(row or None for row, _ in addresses),
            "centre_col": columns.text(position or None for _, position in addresses),
            **columns.significance(p_value, q_value, sig, VERDICTS),
        }

    def layer(self) -> Layer:
        """``FOCI``."""
        style = scale(self._result, "outline")
        classes = tuple(own for own in style.classes if own.value and (-1 if own.low else 1) in self._result.sides)
        return Layer(self.figures, self.outlines, replace(style, classes=classes))

    def table(self) -> Table:
        """For the report."""
        figures, presence = self.figures, self._result.presence
        shapes = {DISC: tr("round"), ELLIPSE: tr("long"), ROW: tr("along a row")}
        limits = zip(map(wording.figure, figures["ci_low"]), map(wording.figure, figures["ci_high"]))
        shown = {
            tr("Focus"): figures["focus"],
            tr("Walk to"): figures["place"],
            tr("Shape"): [shapes[shape] for shape in figures["shape"]],
            tr("Trees"): figures["trees"],
            **({tr("Hectares"): figures["hectares"]} if self.in_metres else {}),
            **({tr("Affected"): figures["affected"]} if presence else {}),
            tr("Expected"): figures["expected"],
            tr("Ratio") if presence else tr("Mean"): figures["ratio" if presence else "mean"],
            tr("95% interval"): [tr("{low} to {high}", low=low, high=high) for low, high in limits],
            "q": figures["q_value"],
        }
        return Table(list(shown), list(zip(*shown.values())))
