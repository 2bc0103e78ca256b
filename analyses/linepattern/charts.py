"""The map, the rose diagram and the periodogram of a line pattern."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import Floats, as_xy
from ...core.graph.natural_neighbours import planted_window, within
from ...core.text import tr
from ...report.charts import plain
from ...report.findings import Chart
from ...report.ground_map import GroundView, frame_of, ground_chart, line_layer, undrawn
from ...report.styles import INK, MUTED, POWER, SEQUENTIAL, Style
from ...survey.points import GroundLines
from .line_set import BAND, TURNS, WAVES, LineSet, Periodogram
from .statistic import MeanBearing

_MOST_DRAWN = 20_000


def line_map(lines: GroundLines, sig: Floats, style: Style, spacing: float, unit: str) -> Chart:
    """Return a map of the lines in the classes of a style. A point gets a stroke along its bearing."""
    used, every = lines.used, -(-len(lines.used) // _MOST_DRAWN)
    middles = as_xy(lines.middle[used])
    window = planted_window(middles, spacing)
    shown = np.zeros(len(used), dtype=bool)
    shown[np.flatnonzero(within(middles, window))[::every]] = True
    stroke = max(1.5 * spacing, np.ptp(middles[shown], axis=0).sum() / 120)
    half = as_xy(1j * np.exp(-1j * lines.bearing[used]) * (lines.length[used] if lines.length.any() else stroke) / 2)
    ends = np.stack([middles - half, middles + half], axis=1)
    view = GroundView(frame_of(ends[shown], stroke / 2), [line_layer(ends, sig[used], style, shown)])
    caption = tr("Each line, drawn straight. Colour marks those that are crowded, or alike in bearing with those near.")
    thinned = [tr("One line in {count:,} is drawn.", count=every)] if every > 1 else []
    return ground_chart([view], spacing, unit, " ".join([caption, *undrawn(middles, window), *thinned]))


def petals(line_set: LineSet) -> Floats:
    """Count the lines in equal sectors, the first centred on north. A line with no direction counts at both ends."""
    # Bearings that are points of the compass must not fall on the borders, nor leave every other sector empty.
    coarse = [count for count in (8, 16) if np.allclose(np.exp(1j * count * line_set.bearing), 1)]
    count = coarse[0] if coarse and not line_set.length.any() else 12 if len(line_set) < 150 else 36
    counts = np.bincount(np.floor(line_set.bearing * count / (2 * np.pi) + 0.5 + 1e-9).astype(int) % count, None, count)
    return counts if line_set.directed else counts + np.roll(counts, count // 2)


def rose(line_set: LineSet, found: MeanBearing, name: str) -> Chart:
    """Return a rose diagram, in which a petal's area is in proportion to its lines."""

    def draw(figure: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        axes, counts = figure.add_subplot(projection="polar"), petals(line_set)
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(-1)
        width, rim = 2 * np.pi / len(counts), 1.12 * np.sqrt(counts.max())
        axes.bar(np.arange(len(counts)) * width, np.sqrt(counts), width, color=SEQUENTIAL[2], edgecolor="white")
        circle = np.linspace(0, 2 * np.pi, 181)
        axes.plot(circle, np.full(len(circle), np.sqrt(counts.mean())), color=INK, linestyle=":", linewidth=1)
        for end in np.radians(found.bearing + 180 * np.arange(line_set.fold)) if np.isfinite(found.margin) else ():
            axes.plot([end, end], [0, rim], color=INK, linewidth=1.5)
            axes.plot(end + np.radians(found.margin) * np.linspace(-1, 1, 30), np.full(30, rim), color=INK, linewidth=3)
        rings = [tick for tick in MaxNLocator(3, integer=True).tick_values(0, counts.max()) if 0 < tick <= rim**2]
        emptiest = (counts + np.roll(counts, 1) + np.roll(counts, -1)).argmin() * np.degrees(width)
        axes.set_rgrids(np.sqrt(rings), [f"{ring:,.0f}" for ring in rings], angle=emptiest)
        points = [tr("N"), tr("NE"), tr("E"), tr("SE"), tr("S"), tr("SW"), tr("W"), tr("NW")]
        axes.set_thetagrids(np.arange(0, 360, 45), points)
        axes.set_ylim(0, 1.05 * rim)
        axes.grid(color=MUTED, alpha=0.3)
        axes.spines["polar"].set_visible(False)
        axes.set_title(plain(name))

    caption = tr(
        "Lines by bearing. A petal's area is its number of lines, and the dotted ring is an even share. Where the mean "
        "bearing has a 95% interval, both are drawn in black."
    )
    if not line_set.directed:
        caption += " " + tr("Each line is drawn at both its ends.")
    return Chart(draw, caption, 4.0)


def spectrum(found: Periodogram, unit: str) -> Chart:
    """Return a picture of Bartlett's table of totals, beside the power at each wave."""

    def draw(figure: Any) -> None:
        from matplotlib.colors import LinearSegmentedColormap, LogNorm

        table, waves = figure.subplots(1, 2)
        mean = found.totals / BAND
        look = {"cmap": LinearSegmentedColormap.from_list("power", POWER), "norm": LogNorm(1, max(10, mean.max()))}
        edges = np.arange(0, len(WAVES) + 1, BAND) + 0.5, np.append(TURNS, TURNS[-1] + 1) - 0.5
        bar = figure.colorbar(table.pcolormesh(*edges, np.maximum(mean, 1), **look), ax=table, format="%g")
        bar.minorticks_off()
        bar.set_ticks([tick for tick in np.outer(10 ** np.arange(7), [1, 2, 5]).ravel() if tick <= max(10, mean.max())])
        table.set(xlabel=tr("Waves across the lines (q)"), ylabel=tr("Waves round the compass (s)"))
        waves.axhline(2, color=MUTED, linestyle=":")
        waves.plot(WAVES, found.power.mean(axis=0), color=INK, linewidth=1)
        waves.set(xlabel=tr("Waves across the lines (q)"), ylabel=tr("Mean power"), ylim=(0, None))

    caption = tr(
        "Bartlett's periodogram, in bands of ten waves and as a mean over s. Wave q repeats every {span:,.0f} / q "
        "{unit} across the lines. Random lines average 2; bundles raise the first waves, and evenly spaced lines give "
        "a peak. The stand's shape raises the first few too, so this is no test.",
        span=found.span,
        unit=unit,
    )
    return Chart(draw, caption, 3.0)
