"""Charts that several reports share. Nothing here imports matplotlib until a chart is drawn."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats
from ..core.graph.natural_neighbours import planted_window, within
from ..core.text import tr
from ..survey.survey import Survey
from .findings import Chart
from .styles import INK, MUTED, SIG_COLOURS, UNTESTED, Style
from .styles import chosen as chosen

WIDTH = 8.5


def png(chart: Chart) -> bytes:
    """Draw a chart. It uses no ``pyplot`` and no global settings, so it is safe off the main thread."""
    from matplotlib.figure import Figure

    from .fonts import Canvas

    figure = Figure(figsize=(WIDTH, chart.height), dpi=130, constrained_layout=True, facecolor="white")
    canvas = Canvas(figure)
    chart.draw(figure)
    for axes in figure.axes:
        for side in ("top", "right") if axes.name != "polar" else ():
            axes.spines[side].set_visible(False)
        axes.tick_params(labelsize=8.5, color=MUTED)
        for label in (axes.xaxis.label, axes.yaxis.label, axes.title):
            label.set_fontsize(9.5)
    buffer = io.BytesIO()
    canvas.print_png(buffer)
    return buffer.getvalue()


def plain(text: str) -> str:
    """A user's text, made safe from matplotlib's reading of ``$`` as mathematics."""
    return text.replace("$", r"\$")


def name_axes(axes: Any, unit: str) -> None:
    """Label a map. A plan that is drawn from row numbers alone has no north."""
    if unit == tr("steps"):
        axes.set(xlabel=tr("Along the rows (steps)"), ylabel=tr("Across (steps)"))
        axes.locator_params(integer=True)
    else:
        axes.set(xlabel=tr("East ({unit})", unit=unit), ylabel=tr("North ({unit})", unit=unit))


def survey_window(survey: Survey) -> Floats:
    """The ground that a map may show: that round the trees, less far strays and those outside the user's blocks."""
    blocks, xy = survey.user_blocks, survey.ground.xy
    inside = xy[(blocks.codes >= 0) & np.isfinite(xy[:, 0])] if blocks else xy
    return planted_window(inside if len(inside) else xy, survey.spacing)


def undrawn(xy: Floats, window: Floats) -> list[str]:
    """A sentence on the points beyond a window, if there are any."""
    count = int(np.sum(~within(xy, window) & ~np.isnan(xy[:, 0])))
    return [tr("Far-off points not drawn: {count:,}.", count=count)] if count else []


def point_map(
    xy: Floats, values: Array, style: Style, spacing: float, unit: str, caption: str, window: Floats | None = None
) -> Chart:
    """Points drawn to scale in the classes of a style, north up, with a legend."""
    window = planted_window(xy, spacing) if window is None else window
    near, caption = within(xy, window), " ".join([caption, *undrawn(xy, window)])
    xy, values = xy[near] - xy[near].min(axis=0), values[near]
    extent = xy.max(axis=0) + 2 * spacing
    height = float(np.clip((WIDTH - 0.9) * extent[1] / extent[0], 1.0, 6.5))
    step = 72 * spacing * min((WIDTH - 0.9) / extent[0], height / extent[1])

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        handles, labels = [], []
        for order, (entry, mask) in enumerate(chosen(style, values)):
            size = float(np.clip(step * entry.size, 1.3 * entry.size, 14))
            pale = entry.colour == UNTESTED
            look = {"marker": "v" if entry.low else "o", "color": entry.colour, "linestyle": "", "mec": MUTED}
            axes.plot(*xy[mask].T, ms=size, mew=0.4 if pale else 0, zorder=20 - order, **look)
            handles += axes.plot([], [], ms=7, mew=0.6 if pale else 0, **look)
            labels.append(plain(f"{entry.label} ({mask.sum():,})"))
        axes.set(aspect="equal", xlim=(-spacing, extent[0] - spacing), ylim=(-spacing, extent[1] - spacing))
        name_axes(axes, unit)
        columns = 2 if max(map(len, labels), default=0) > 34 else 3
        axes.legend(
            handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncol=columns, frameon=False, fontsize=8.5
        )

    return Chart(draw, caption, height + 1.2, is_map=True)


def tree_map(survey: Survey, values: Array, style: Style, caption: str) -> Chart:
    """The planting plan, with each tree in the colour of its value."""
    return point_map(survey.lattice.xy, values, style, survey.spacing, survey.unit, caption, survey_window(survey))


def null_histogram(axes: Any, null: Floats, observed: float, label: str, sig: float = 0) -> None:
    """An observed statistic on its null distribution."""
    low, high = float(null.min()), float(null.max())
    if (null == np.rint(null)).all():
        width = max(1, int(np.ceil((high - low + 1) / 30)))
        bins: Any = np.arange(low - 0.5, high + width, width)
        axes.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)
    else:
        bins = 30
        axes.locator_params(axis="x", nbins=5)
    axes.hist(null, bins=bins, color="#c4c6c9")
    colour = SIG_COLOURS[int(np.sign(sig)) * 3] if abs(sig) > 0 else INK
    axes.axvline(observed, color=colour, linewidth=2)
    axes.set_title(tr("Observed: {value:,.6g}", value=observed), color=colour)
    axes.set(xlabel=label, yticks=[])
    axes.spines["left"].set_visible(False)


def size_axis(axes: Any, sizes: Array, label: str) -> None:
    """A logarithmic axis of group sizes, marked in plain numbers."""
    axes.set_xscale("log")
    ticks = 2 ** np.arange(0, np.log2(max(sizes.max(), 2)) + 0.01, 1 if sizes.max() <= 1024 else 2)
    axes.set_xticks(ticks)
    axes.set_xticklabels([f"{tick:,.0f}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(label)


def log_scale(axes: Any) -> None:
    """A logarithmic vertical axis, marked in plain numbers. Call it once everything is drawn."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
