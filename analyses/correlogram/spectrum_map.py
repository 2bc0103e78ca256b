"""The spectrum, as a layer and as a chart. Both show each wave in its true direction, north up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from ...core.errors import NotTestable
from ...core.lattice.samples import BlockSample
from ...core.text import tr
from ...report import columns
from ...report.findings import Chart, Layer
from ...report.styles import HIGH, POWER, Class, Style
from ...survey.survey import Survey
from .periodicity import Wave
from .spectrum import Spectrum, longest, on_ground, period_and_bearing, spectrum

_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2
_LIMITS = (0, 0.5, 2, 4, 8, 1e12)
_PIXELS = 360


def spectrum_layer(survey: Survey, samples: Sequence[BlockSample]) -> Layer:
    """A cell for each frequency, in a diagram laid over its block."""
    names = ("freq_row", "freq_col", "period", "bearing", "raw", "smooth")
    tables: list[dict[str, Array]] = [{"block": columns.text([]), **dict.fromkeys(names, np.empty(0))}]
    cells = [np.empty((0, 4, 2))]
    for block, sample in zip(survey.each_block(), samples):
        try:
            found = spectrum(sample)
        except NotTestable as reason:
            survey.notes.remark(tr("No spectrum for block {name}: {reason}.", name=block.name, reason=reason))
            continue
        survey.check_cancelled()
        frame = sample.grid.frame
        frequency = longest(frame, found.frequency)
        frequency *= np.where(np.round(frequency, 12) @ [1, 1e-12] < 0, -1, 1)[:, None]
        # Users count rows at right angles to them, where a triangular lattice's own axis leans.
        lean = 0.5 if len(frame.corners) == 6 else 0.0
        own = [frequency @ [1, -lean], frequency[:, 1], *period_and_bearing(frame, frequency), found.raw, found.smooth]
        tables.append({"block": columns.text([block.name] * len(frequency)), **dict(zip(names, own))})
        survey.check_cancelled()
        cells.append(_on_block(sample, on_ground(frame, frequency[:, None] + _CORNERS / found.shape)))
    return Layer(columns.stacked(tables), np.concatenate(cells), _style())


def _on_block(sample: BlockSample, cells: Floats) -> Floats:
    frame = sample.grid.frame
    east, north = frame.along / frame.spacing
    axes = np.array([[east, north], [-north, east]])
    trees, turned = sample.grid.xy @ axes.T, cells @ axes.T
    low, high = turned.min(axis=(0, 1)), turned.max(axis=(0, 1))
    scale = 0.9 * np.min((np.ptp(trees, axis=0) + frame.spacing) / (high - low))
    return ((turned - (low + high) / 2) * scale + (trees.min(axis=0) + trees.max(axis=0)) / 2) @ axes


def _style() -> Style:
    labels = (
        tr("Under half the average power"),
        tr("About average"),
        tr("2 to 4 times the average"),
        tr("4 to 8 times the average"),
        tr("Over 8 times the average"),
    )
    return Style("smooth", tuple(map(Class, zip(_LIMITS, _LIMITS[1:]), labels, POWER))[::-1])


def spectrum_chart(sample: BlockSample, wave: Wave | None, unit: str) -> Chart | None:
    """Raw and smoothed side by side; None for a block that has no spectrum."""
    try:
        found = spectrum(sample)
    except NotTestable:
        return None
    if min(found.shape) == 1:
        return _line_chart(sample, found, wave, unit)
    frame = sample.grid.frame
    edge = np.abs(on_ground(frame, longest(frame, found.frequency[:: 1 + len(found.raw) // 50_000]))).max() * 1.03
    steps = np.linspace(-edge, edge, _PIXELS)
    pixels = np.stack(np.meshgrid(steps, steps), axis=-1) @ np.array([frame.across, frame.along]).T
    outside = np.abs(longest(frame, pixels) - pixels).max(axis=-1) > 0.5

    def draw(figure: Any) -> None:
        from matplotlib.colors import LogNorm

        scale = LogNorm(0.1, max(10, float(np.quantile(found.raw, 0.999))))
        panels = figure.subplots(1, 2, sharey=True)
        for axes, power, title in zip(panels, (found.raw, found.smooth), (tr("Raw"), tr("Smoothed"))):
            image = np.where(outside, np.nan, np.maximum(_sampled(found, power, pixels), 0.1))
            look = {"cmap": "viridis_r", "norm": scale, "origin": "lower", "interpolation": "nearest"}
            shown = axes.imshow(image, extent=(-edge, edge, -edge, edge), **look)
            axes.set(title=title, xlabel=tr("East (cycles / {unit})", unit=unit))
            if wave:
                spots = np.outer(on_ground(frame, wave.frequency), (1, -1))
                axes.plot(*spots, "o", markersize=14, markerfacecolor="none", markeredgecolor=HIGH, mew=2)
        panels[0].set_ylabel(tr("North (cycles / {unit})", unit=unit))
        figure.colorbar(shown, ax=panels, shrink=0.7, format="%g", label=tr("Power (average 1)"))

    caption = tr(
        "The spectrum. Long waves are in the middle and short ones at the rim. A dark middle means patches or a "
        "trend; a dark rim, competition. A red ring marks a significant periodicity."
    )
    return Chart(draw, caption, 4.3)


def _sampled(found: Spectrum, power: Floats, pixels: Floats) -> Floats:
    """The power at each pixel's frequency: the highest, where a pixel holds several, so that no line is lost."""
    shape = np.minimum(found.shape, _PIXELS // 2)
    grid = np.zeros(shape)
    for side in (1, -1):
        np.maximum.at(grid, tuple((np.rint(side * found.frequency * shape).astype(np.int64) % shape).T), power)
    row, col = np.moveaxis(np.rint(pixels * shape).astype(np.int64) % shape, -1, 0)
    return np.where(grid > 0, grid, np.nan)[row, col]


def _line_chart(sample: BlockSample, found: Spectrum, wave: Wave | None, unit: str) -> Chart:
    cycles = np.hypot(*on_ground(sample.grid.frame, found.frequency).T)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.plot(cycles, found.raw, color="#c4c6c9", linewidth=1)
        axes.plot(cycles, found.smooth, color=POWER[-1])
        if wave:
            axes.axvline(1 / wave.period, color=HIGH, linestyle=":")
        axes.set(xlabel=tr("Frequency (cycles / {unit})", unit=unit), ylabel=tr("Power (average 1)"))

    return Chart(draw, tr("The spectrum, raw (grey) and smoothed. A red line marks a significant periodicity."), 2.6)
