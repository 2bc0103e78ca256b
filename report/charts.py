"""Charts that several reports share. Nothing here imports matplotlib until a chart is drawn."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats
from ..core.text import tr
from .findings import Chart
from .styles import CHANCE, INK, MUTED, SIG_COLOURS

WIDTH = 8.5


def png(chart: Chart) -> bytes:
    """Return a chart as a PNG. It uses no ``pyplot`` and no global settings, so it is safe off the main thread."""
    from matplotlib.figure import Figure

    from .fonts import FontFallbackCanvas

    figure = Figure(figsize=(WIDTH, chart.height), dpi=130, constrained_layout=True, facecolor="white")
    canvas = FontFallbackCanvas(figure)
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
    """Escape ``$`` in a user's text, which matplotlib would read as mathematics."""
    return text.replace("$", r"\$")


def null_histogram(axes: Any, null: Floats, observed: float, label: str, sig: float = 0) -> None:
    """Draw an observed statistic on its null distribution."""
    low, high = float(null.min()), float(null.max())
    if (null == np.rint(null)).all():
        width = max(1, int(np.ceil((high - low + 1) / 30)))
        bins: Any = np.arange(low - 0.5, high + width, width)
        axes.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)
    else:
        bins = 30
        axes.locator_params(axis="x", nbins=5)
    axes.hist(null, bins=bins, color=CHANCE)
    colour = SIG_COLOURS[int(np.sign(sig)) * 3] if abs(sig) > 0 else INK
    axes.axvline(observed, color=colour, linewidth=2)
    axes.set_title(tr("Observed: {value:,.6g}", value=observed), color=colour)
    axes.set(xlabel=label, yticks=[])
    axes.spines["left"].set_visible(False)


def size_axis(axes: Any, sizes: Array, label: str) -> None:
    """Make the horizontal axis a logarithmic one of group sizes, marked in plain numbers."""
    axes.set_xscale("log")
    ticks = 2 ** np.arange(0, np.log2(max(sizes.max(), 2)) + 0.01, 1 if sizes.max() <= 1024 else 2)
    axes.set_xticks(ticks)
    axes.set_xticklabels([f"{tick:,.0f}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(label)


def log_scale(axes: Any) -> None:
    """Make the vertical axis logarithmic, marked in plain numbers. Call it once everything is drawn."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
