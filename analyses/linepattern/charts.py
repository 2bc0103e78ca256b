"""The map, the rose diagram and the periodogram of a line pattern."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.arrays import Floats, as_xy
from ...core.graph.natural_neighbours import planted_window, within
from ...core.text import tr
from ...report.charts import WIDTH, plain
from ...report.findings import Chart
from ...report.ground_map import name_axes, undrawn
from ...report.styles import INK, MUTED, POWER, SEQUENTIAL, Style, chosen, line_colour
from ...survey.points import GroundLines
from .direction import Direction
from .line_set import LineSet
from .periodogram import BAND, TURNS, WAVES, Periodogram

_MOST_DRAWN = 20_000


def line_map(lines: GroundLines, sig: Floats, style: Style, spacing: float, unit: str) -> Chart:
    """Each line in the colour of its class. A point gets a stroke along its bearing."""
    every = -(-len(lines.used) // _MOST_DRAWN)
    middles = as_xy(lines.middle[lines.used])
    window = planted_window(middles, spacing)
    shown = np.flatnonzero(within(middles, window))[::every]
    drawn = lines.used[shown]
    middle, heading = lines.middle[drawn], 1j * np.exp(-1j * lines.bearing[drawn])
    stroke = max(1.5 * spacing, (np.ptp(middle.real) + np.ptp(middle.imag)) / 120)
    half = heading * (lines.length[drawn] if lines.length.any() else stroke) / 2
    ends = np.column_stack([middle - half, middle + half])
    ends -= ends.real.min() + 1j * ends.imag.min()
    shape = (ends.imag.max() + stroke) / (ends.real.max() + stroke)
    classes = [(entry, mask[shown], int(mask.sum())) for entry, mask in chosen(style, sig[lines.used])]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for order, (entry, mask, count) in enumerate(classes):
            path = np.column_stack([ends[mask], np.full(mask.sum(), np.nan)]).ravel()
            look = {"color": line_colour(entry), "linewidth": entry.size * (1.6 if len(drawn) < 3000 else 0.7)}
            axes.plot(path.real, path.imag, zorder=20 - order, label=plain(f"{entry.label} ({count:,})"), **look)
        axes.set_aspect("equal")
        name_axes(axes, unit)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False, fontsize=8.5)

    caption = tr("Each line, drawn straight. Colour marks those that are crowded, or alike in bearing with those near.")
    caption = " ".join([caption, *undrawn(middles, window)])
    if every > 1:
        caption += " " + tr("One line in {count:,} is drawn.", count=every)
    return Chart(draw, caption, float(np.clip((WIDTH - 0.9) * shape, 1.0, 5.0)) + 1.2, is_map=True)


def petals(line_set: LineSet) -> Floats:
    """Lines in equal sectors, the first centred on north. A line with no direction counts at both ends."""
    # Bearings that are points of the compass must not fall on the borders, nor leave every other sector empty.
    coarse = [count for count in (8, 16) if np.allclose(np.exp(1j * count * line_set.bearing), 1)]
    count = coarse[0] if coarse and not line_set.length.any() else 12 if len(line_set) < 150 else 36
    counts = np.bincount(np.floor(line_set.bearing * count / (2 * np.pi) + 0.5 + 1e-9).astype(int) % count, None, count)
    return counts if line_set.directed else counts + np.roll(counts, count // 2)


def rose(line_set: LineSet, found: Direction, name: str) -> Chart:
    """A petal's area is in proportion to its lines."""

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
        rings = [own for own in MaxNLocator(3, integer=True).tick_values(0, counts.max()) if 0 < own <= rim**2]
        emptiest = (counts + np.roll(counts, 1) + np.roll(counts, -1)).argmin() * np.degrees(width)
        axes.set_rgrids(np.sqrt(rings), [f"{own:,.0f}" for own in rings], angle=emptiest)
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
    """Bartlett's table of totals as a picture, and the power at each wave."""

    def draw(figure: Any) -> None:
        from matplotlib.colors import LinearSegmentedColormap, LogNorm

        table, waves = figure.subplots(1, 2)
        mean = found.totals / BAND
        look = {"cmap": LinearSegmentedColormap.from_list("power", POWER), "norm": LogNorm(1, max(10, mean.max()))}
        edges = np.arange(0, len(WAVES) + 1, BAND) + 0.5, np.append(TURNS, TURNS[-1] + 1) - 0.5
        bar = figure.colorbar(table.pcolormesh(*edges, np.maximum(mean, 1), **look), ax=table, format="%g")
        bar.minorticks_off()
        bar.set_ticks([own for own in np.outer(10 ** np.arange(7), [1, 2, 5]).ravel() if own <= max(10, mean.max())])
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
