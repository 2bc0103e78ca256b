"""The charts of an epidemic."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.text import tr
from ...report import wording
from ...report.charts import WIDTH, plain
from ...report.findings import Chart
from ...report.styles import HIGH, INK, MUTED, SIG_COLOURS
from ...survey.fields.dates import Clock, Times
from ...survey.series.rounds import History
from .statistic import Epidemic
from .tables import model_name

_MOST_MAPS, _MOST_CURVES, _MOST_TICKS = 24, 12, 4


def _panels(figure: Any, count: int, across: int, **shared: bool) -> list[Any]:
    panels = figure.subplots(-(-count // across), across, squeeze=False, **shared).ravel()
    for spare in panels[count:]:
        spare.set_visible(False)
    return list(panels[:count])


def small_maps(history: History, result: Epidemic) -> list[Chart]:
    """A map for each survey, all to one scale."""
    surveys = np.arange(len(history.times))
    return [_maps(history, result, own.tolist()) for own in np.array_split(surveys, -(-len(surveys) // _MOST_MAPS))]


def _maps(history: History, result: Epidemic, surveys: list[int]) -> Chart:
    spacing, trees = history.survey.spacing, np.concatenate(result.used)
    xy = history.survey.lattice.xy[trees]
    xy = xy - xy.min(axis=0) + spacing
    width, height = xy.max(axis=0) + spacing
    across = int(np.clip(np.ceil(np.sqrt(1.3 * len(surveys) * height / width)), 1, min(len(surveys), 6)))
    scale = min((WIDTH / across - 0.2) / width, 4 / height)
    size = float(np.clip(72 * spacing * scale, 1, 9))
    looks = (
        (tr("Healthy"), "#cfd0cb", 0.6),
        (tr("Earlier case"), INK, 0.85),
        (tr("New case"), HIGH, 0.95),
    )

    def draw(figure: Any) -> None:
        for axes, at in zip(_panels(figure, len(surveys), across), surveys):
            now, before = (result.standing[own, trees] for own in (at, max(at - 1, 0)))
            for mask, (_, colour, share) in zip(
                (now == 0, (now == 1) & (before == 1), (now == 1) & (before != 1)), looks
            ):
                axes.plot(*xy[mask].T, "o", color=colour, ms=size * share, mew=0)
            axes.set(aspect="equal", xlim=(0, width), ylim=(0, height))
            axes.set_title(tr("{time}: {count:,} affected", time=history.times.labels[at], count=(now == 1).sum()))
            axes.set_axis_off()

    caption = tr(
        "Red: new since the survey before. Black: earlier cases, felled ones included. Grey: healthy. Each map is "
        "{width} {unit} wide.",
        width=wording.figure(round(width)),
        unit=history.survey.unit,
    )
    return Chart(draw, caption, -(-len(surveys) // across) * (scale * height + 0.4))


def curves(history: History, result: Epidemic) -> list[Chart]:
    """Incidence and its curves, in the blocks with the most disease."""
    times, blocks = history.times, history.survey.lattice.blocks
    shown = wording.featured([-own.audpc for own in result.courses], _MOST_CURVES)
    across, smooth = min(len(shown), 3), np.linspace(times.values[0], times.values[-1], 200)

    def draw(figure: Any) -> None:
        panels = _panels(figure, len(shown), across, sharey=True)
        for axes, at in zip(panels, shown):
            for rank, curve in enumerate(result.courses[at].curves):
                look = {"color": MUTED if rank else HIGH, "ls": ("-", "--", ":")[rank], "lw": 1 if rank else 2}
                axes.plot(smooth, 100 * curve.at(smooth), label=model_name(curve.model), zorder=2 - rank / 9, **look)
            axes.plot(times.values, 100 * result.incidence[at], "o", color=INK, ms=5)
            axes.set_title(plain(tr("Block {name}", name=blocks[at].name)))
            _time_axis(axes, times, _MOST_TICKS * 2 // across)
            if result.courses[at].curves:
                axes.legend(frameon=False, fontsize=8)
        panels[0].set_ylim(bottom=0)
        for axes in panels[::across]:
            axes.set_ylabel(tr("Affected (%)"))

    caption = tr("Dots: incidence at each survey. Red: the curve that fits best. Grey: the other two.")
    if len(shown) == _MOST_CURVES < len(blocks):
        caption += " " + tr("These are the blocks with the largest area under the curve.")
    return [Chart(draw, caption, 0.6 + 2.4 * -(-len(shown) // across))] if shown else []


def _time_axis(axes: Any, times: Times, most: int) -> None:
    """Marks at the surveys, as many as have room."""
    values, marks = times.values, [0]
    for at in range(1, len(times)):
        if values[at] - values[marks[-1]] >= np.ptp(values) / (most + 1):
            marks.append(at)
    axes.set_xticks(values[marks])
    axes.set_xticklabels([times.labels[at] if times.clock is Clock.DATES else f"{values[at]:g}" for at in marks])
    axes.set_xlabel({Clock.ORDER: tr("Survey"), Clock.NUMBERS: tr("Time")}.get(times.clock, ""))


def risk_by_distance(result: Epidemic, unit: str) -> Chart:
    """Each ring's new cases as a multiple of those expected."""
    rings, own = result.rings, result.rings.excess
    shown = np.flatnonzero(own.expected > 0)
    edges = [wording.figure(edge) for edge in rings.edges]
    labels = [f"{low}–{high}" for low, high in zip(edges, edges[1:-1])] + [tr("over {edge}", edge=edges[-2])]

    def draw(figure: Any) -> None:
        axes, places = figure.subplots(), np.arange(len(shown))
        if inspected := int((shown < rings.worth).sum()):
            label = tr("Ring to inspect: {width} {unit}", width=edges[rings.worth], unit=unit)
            axes.axvspan(-0.5, inspected - 0.5, color="#fdf3e4", label=label)
            axes.legend(frameon=False, fontsize=9)
        axes.axhline(1, color=MUTED, linestyle=":")
        axes.vlines(places, *own.test.part_range[:, shown] / own.expected[shown], "#c4c6c9", lw=9)
        colours = [SIG_COLOURS[int(sig)] if sig else INK for sig in own.test.part_sig[shown]]
        axes.scatter(places, own.ratio[shown], 55, colours, zorder=3, clip_on=False)
        axes.set(xticks=places, xticklabels=[labels[at] for at in shown], xlim=(-0.5, len(shown) - 0.5), ylim=(0, None))
        axes.set_xlabel(tr("Distance from the nearest earlier case ({unit})", unit=unit))
        axes.set_ylabel(tr("New cases, as a multiple of chance"))

    caption = tr(
        "Dots: new cases over those expected if distance made no difference, red where clearly more and blue where "
        "clearly fewer. Grey bars: the range of chance."
    )
    return Chart(draw, caption)
