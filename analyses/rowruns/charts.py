"""The map of the rows, and a block's runs and correlations."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.geometry.polygons import Lines
from ...core.graph.natural_neighbours import within
from ...core.inference.shuffle_test import BlockTest
from ...core.text import tr
from ...report.charts import WIDTH, null_histogram, plain
from ...report.findings import Chart
from ...report.ground_map import name_axes, survey_window
from ...report.styles import INK, MUTED, Style, chosen
from ...survey.survey import Survey
from .two_phase import TwoPhase

# More dots than this would hide the rows.
_MOST_DOTS = 6000


def row_map(survey: Survey, lines: Lines, sig: Floats, style: Style, cases: Floats) -> Chart:
    """The rows to scale, north up, with a dot at each of the places in ``cases``."""
    window = survey_window(survey)
    near = within(lines.xy, window)
    framed = lines.xy[near] if near.any() else lines.xy
    corner, extent = framed.min(axis=0) - survey.spacing, np.ptp(framed, axis=0) + 2 * survey.spacing
    height = float(np.clip((WIDTH - 0.9) * extent[1] / extent[0], 1.0, 6.5))
    step = float(np.clip(72 * survey.spacing * min((WIDTH - 0.9) / extent[0], height / extent[1]), 0.6, 10))
    dotted = len(cases) <= _MOST_DOTS

    def draw(figure: Any) -> None:
        from matplotlib.collections import LineCollection

        axes, rows = figure.subplots(), np.split(lines.xy - corner, lines.bounds[1:-1])
        for order, (entry, mask) in enumerate(chosen(style, sig)):
            look = {
                "color": entry.colour,
                "linestyle": (0, (2, 1)) if entry.low else ":" if entry.value is None else "-",
            }
            own = [rows[index] for index in np.flatnonzero(mask)]
            axes.add_collection(LineCollection(own, linewidth=0.17 * entry.size * step, zorder=20 - order, **look))
            axes.plot([], [], linewidth=entry.size, label=plain(f"{entry.label} ({mask.sum():,})"), **look)
        if dotted:
            axes.plot(
                *(cases - corner).T, "o", color=INK, ms=max(0.55 * step, 1.2), mec="white", mew=0.06 * step, zorder=30
            )
            axes.plot([], [], "o", color=INK, ms=4, label=tr("Affected tree ({count:,})", count=len(cases)))
        axes.set(aspect="equal", xlim=(0, extent[0]), ylim=(0, extent[1]))
        name_axes(axes, survey.unit)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False, fontsize=8.5)

    caption = tr(
        "Each row against shuffles of its own trees. A row with few cases can hardly stand out alone, so a block may "
        "be significant while none of its rows is."
    )
    return Chart(draw, caption, height + 1.4, is_map=True)


def block_chart(runs: int, changes: int, test: BlockTest, model: TwoPhase, unit: str) -> Chart:
    """The runs among those of the shuffles, beside the correlation by distance."""

    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2, gridspec_kw={"width_ratios": (2, 3)})
        # The shuffles hold the changes, negated.
        null_histogram(left, runs - changes - test.null[:, 0], runs, tr("Runs"), test.sig)
        right.axhline(0, color=MUTED, linewidth=0.6)
        right.plot(model.distance, model.observed, "o", color=INK, ms=4.5, zorder=3, label=tr("Observed"))
        if model.decay > 0:
            distance = np.linspace(model.distance[0], model.distance[-1], 200)
            right.plot(distance, model.fitted(distance), color=MUTED, label=tr("Two-phase model"))
        right.set(xlabel=tr("Distance along the row ({unit})", unit=unit), ylabel=tr("Correlation"), xlim=(0, None))
        right.legend(frameon=False, fontsize=8.5)

    caption = tr(
        "Left: the runs in the field (line) and when the block's trees are shuffled (grey). Fewer runs mean longer "
        "stretches. Right: how alike two trees of a row are. Dots that stay above the curve at long distances point "
        "to broad patches, or to rows that differ as wholes."
    )
    return Chart(draw, caption, 2.8)
