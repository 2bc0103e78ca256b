"""The charts of an epidemic."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.graph.natural_neighbours import within
from ...core.text import tr
from ...report import wording
from ...report.charts import plain
from ...report.findings import Chart
from ...report.ground_map import GroundView, frame_of, ground_chart, point_layer, survey_window, undrawn
from ...report.styles import CHANCE, HIGH, INK, MUTED, SIG_COLOURS, Class, Style
from ...survey.fields.dates import Clock, Times
from ...survey.series.rounds import History
from .statistic import Epidemic

_MOST_MAPS, _MOST_CURVES, _MOST_TICKS = 24, 12, 4


def small_maps(history: History, result: Epidemic) -> list[Chart]:
    """Return a map of each survey, all to one scale."""
    survey, times, trees = history.survey, history.times, np.concatenate(result.used)
    window, xy = survey_window(survey), survey.lattice.xy[trees]
    near = within(xy, window)
    frame = frame_of(xy[near] if near.any() else xy, survey.spacing)
    width, height = frame[1] - frame[0]
    new, earlier = Class(2, tr("New case"), HIGH, 0.95), Class(1, tr("Earlier case"), INK, 0.85)
    style = Style("", (new, earlier, Class(0, tr("Healthy"), "#cfd0cb", 0.6)))

    def view(at: int) -> GroundView:
        now, before = result.filled[at, trees], result.filled[max(at - 1, 0), trees]
        title = tr("{time}: {count:,} affected", time=times.labels[at], count=(now == 1).sum())
        return GroundView(frame, [point_layer(xy, now * np.where(before == 1, 1, 2), style)], title)

    caption = tr(
        "Red: new since the survey before. Black: earlier cases, felled ones included. Grey: healthy. Each map is "
        "{width} {unit} wide.",
        width=wording.figure(round(width)),
        unit=survey.unit,
    )
    caption, charts = " ".join([caption, *undrawn(xy, window)]), []
    for surveys in np.array_split(np.arange(len(times)), -(-len(times) // _MOST_MAPS)):
        across = min(int(np.ceil(np.sqrt(1.3 * len(surveys) * height / width))), 6)
        views = [view(at) for at in surveys]
        charts.append(
            ground_chart(views, survey.spacing, survey.unit, caption, across=across, legend=False, ticks=False)
        )
    return charts


def curves(history: History, result: Epidemic) -> list[Chart]:
    """Return a chart of incidence and its curves, in the blocks with the most disease."""
    times, blocks = history.times, history.survey.lattice.blocks
    shown = wording.featured([-block.audpc for block in result.progress_curves], _MOST_CURVES)
    across, smooth = min(len(shown), 3), np.linspace(times.values[0], times.values[-1], 200)

    def draw(figure: Any) -> None:
        panels = figure.subplots(-(-len(shown) // across), across, squeeze=False, sharey=True).ravel()
        for spare in panels[len(shown) :]:
            spare.set_visible(False)
        for axes, at in zip(panels, shown):
            for rank, curve in enumerate(result.progress_curves[at].curves):
                look = {"color": MUTED if rank else HIGH, "ls": ("-", "--", ":")[rank], "lw": 1 if rank else 2}
                axes.plot(smooth, 100 * curve.at(smooth), label=curve.name, zorder=2 - rank / 9, **look)
            axes.plot(times.values, 100 * result.incidence[at], "o", color=INK, ms=5)
            axes.set_title(plain(tr("Block {name}", name=blocks[at].name)))
            _time_axis(axes, times, _MOST_TICKS * 2 // across)
            if result.progress_curves[at].curves:
                axes.legend(frameon=False, fontsize=8)
        panels[0].set_ylim(bottom=0)
        for axes in panels[::across]:
            axes.set_ylabel(tr("Affected (%)"))

    caption = tr("Dots: incidence at each survey. Red: the curve that fits best. Grey: the other two.")
    if len(shown) == _MOST_CURVES < len(blocks):
        caption += " " + tr("These are the blocks with the largest area under the curve.")
    return [Chart(draw, caption, 0.6 + 2.4 * -(-len(shown) // across))] if shown else []


def _time_axis(axes: Any, times: Times, most: int) -> None:
    """Mark as many of the surveys as have room."""
    values, marks = times.values, [0]
    for at in range(1, len(times)):
        if values[at] - values[marks[-1]] >= np.ptp(values) / (most + 1):
            marks.append(at)
    axes.set_xticks(values[marks])
    axes.set_xticklabels([times.labels[at] if times.clock is Clock.DATES else f"{values[at]:g}" for at in marks])
    axes.set_xlabel({Clock.ORDER: tr("Survey"), Clock.NUMBERS: tr("Time")}.get(times.clock, ""))


def risk_by_distance(result: Epidemic, unit: str) -> Chart:
    """Return a chart of each ring's new cases as a multiple of those expected."""
    rings, excess = result.rings, result.rings.excess
    shown = np.flatnonzero(excess.expected > 0)
    edges = [wording.figure(edge) for edge in rings.edges]
    labels = [f"{low}–{high}" for low, high in zip(edges, edges[1:-1])] + [tr("over {edge}", edge=edges[-2])]

    def draw(figure: Any) -> None:
        axes, places = figure.subplots(), np.arange(len(shown))
        if inspected := int((shown < rings.to_inspect).sum()):
            label = tr("Ring to inspect: {width} {unit}", width=edges[rings.to_inspect], unit=unit)
            axes.axvspan(-0.5, inspected - 0.5, color="#fdf3e4", label=label)
            axes.legend(frameon=False, fontsize=9)
        axes.axhline(1, color=MUTED, linestyle=":")
        axes.vlines(places, *excess.test.part_range[:, shown] / excess.expected[shown], CHANCE, lw=9)
        colours = [SIG_COLOURS[int(sig)] if sig else INK for sig in excess.test.part_sig[shown]]
        axes.scatter(places, excess.ratio[shown], 55, colours, zorder=3, clip_on=False)
        axes.set(xticks=places, xticklabels=[labels[at] for at in shown], xlim=(-0.5, len(shown) - 0.5), ylim=(0, None))
        axes.set_xlabel(tr("Distance from the nearest earlier case ({unit})", unit=unit))
        axes.set_ylabel(tr("New cases, as a multiple of chance"))

    caption = tr(
        "Dots: new cases over those expected if distance made no difference, red where clearly more and blue where "
        "clearly fewer. Grey bars: the range of chance."
    )
    return Chart(draw, caption)
