"""The outputs and report of the correlogram. The spectrum shows each wave in its true direction, with north up."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from ...core.errors import NotTestable
from ...core.inference.intervals import lag_correlation, lag_risk_ratio
from ...core.inference.shuffle_test import BlockTest
from ...core.lattice.samples import BlockSample, within_strata
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Findings, Item, Layer
from ...report.lag_diagram import Diagram, draw_diagram, lag_layer, scaled_to_block
from ...report.presenter import Presenter, Verdict
from ...report.styles import CHANCE, HIGH, MUTED, POWER, SIG_COLOURS, Class, Style, significance_style
from ...survey.survey import Survey
from ..request import Request
from . import MAX_LAG
from .spectrum import Spectrum, Wave, longest_alias, on_ground, period_and_bearing, spectrum
from .statistic import Correlations, Correlogram, correlogram

VERDICTS = ("alike", "unlike", "random")
_NAMED_PERIODS = 3
_CELL_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2
_POWER_EDGES = (0, 0.5, 2, 4, 8, 1e12)
_PIXELS = 360


def analyse(request: Request) -> Findings:
    """Measure how alike trees are at each lag, and test for a periodicity."""
    survey, values = request.survey, request.values().data
    result = correlogram(request.stratified(), values, request[MAX_LAG], request.testing, request.progress)
    all_lags = [correlations.lags for correlations in result.blocks if correlations]
    greatest_lag = max((max(lags.row.max(), np.abs(lags.along).max()) for lags in all_lags), default=np.nan)
    least_p = np.fmin(result.test.block_p, result.wave_q)
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Correlogram and spectrum"),
        test_name=tr("Shuffle test of the correlation at each lag"),
        verdicts=_verdicts(),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, result, survey.unit),
        outputs={
            "OUTPUT": partial(_lag_layer, survey, result),
            "SPECTRUM": partial(_spectrum_layer, survey, result.samples),
        },
        method=_method(),
        sources=[wording.bartlett()],
        effect=partial(_effect, result, survey.unit),
        details=list(_details(result, survey.unit)),
        block_items=partial(_block_items, result, survey.unit),
        featured=wording.featured(least_p, 4),
        settings={tr("Greatest lag, in steps"): wording.figure(greatest_lag)},
    )
    return request.complete(presenter.findings())


def _verdicts() -> tuple[Verdict, Verdict, Verdict]:
    alike, unlike, random = VERDICTS
    return (
        Verdict(alike, tr("trees at some distances are more alike than chance would have it"), tr("Alike")),
        Verdict(unlike, tr("trees at some distances are less alike than chance would have it"), tr("Unlike")),
        Verdict(random, tr("there is no evidence that trees at any distance are more or less alike than by chance")),
    )


def _effect(result: Correlogram, unit: str, index: int) -> Effect | None:
    """Return the relative risk of a status, or the correlation of a measurement, at the block's leading lag."""
    correlations, sample = result.blocks[index], result.samples[index]
    if not correlations:
        return None
    lags, lag = correlations.lags, correlations.leading_lag(result.test.blocks[index])
    if np.isnan(correlations.corr[lag]):
        return None
    distance = f"{lags.distance[lag]:,.1f} {unit}"
    where = tr("in another row") if lags.row[lag] else tr("in the same row")
    if sample.presence:
        place = tr("{distance} from an affected one {where}", distance=distance, where=where)
        return Effect(*lag_risk_ratio(lags, np.array([lag]))).as_risk(place)
    effect = Effect(*lag_correlation(lags, lag), chance=0, quantity=tr("correlation"))
    step = float(f"{within_strata(sample).std():.1g}")
    clause = tr(
        "where a tree is {step} above average, the one {distance} away {where} tends to be {amount} {side} average",
        step=wording.figure(step),
        distance=distance,
        where=where,
        amount=wording.rough(abs(effect.value) * step),
        side=tr("below") if effect.value < 0 else tr("above"),
    )
    measure = tr("Share of a tree's lead seen {distance} away {where} (correlation)", distance=distance, where=where)
    return effect.worded(measure, clause)


def _details(result: Correlogram, unit: str) -> Iterator[str]:
    correlations, test = result.blocks[0], result.test.blocks[0]
    if len(result.blocks) == 1 and correlations and abs(test.sig) > 0 and test.part_sig.any():
        lag = correlations.leading_lag(test)
        if not np.isnan(correlations.corr[lag]):
            yield tr(
                "The clearest correlation is {corr}, between trees {distance:,.1f} {unit} apart {where}.",
                corr=wording.signed(correlations.corr[lag]),
                distance=correlations.lags.distance[lag],
                unit=unit,
                where=tr("in different rows") if correlations.lags.row[lag] else tr("in the same row"),
            )
    periodic = [index for index in np.argsort(result.wave_q, kind="stable").tolist() if result.period(index)]
    for index in periodic[:_NAMED_PERIODS]:
        text, name = _wave_text(result, unit, index), result.samples[index].block.name
        yield text if len(result.blocks) == 1 else tr("Block {name}: {text}", name=name, text=text)
    if len(periodic) > _NAMED_PERIODS:
        yield tr("Further blocks with a periodicity: {count:,}.", count=len(periodic) - _NAMED_PERIODS)
    if not periodic and not np.isnan(result.wave_q).all():
        yield tr("No pattern that repeats at a fixed distance stands out.")


def _wave_text(result: Correlogram, unit: str, index: int) -> str:
    wave = result.waves[index]
    if not isinstance(wave, Wave):
        return tr("No periodicity was sought: {reason}.", reason=wave)
    if not result.period(index):
        return tr("No periodicity stands out from the smooth background of the spectrum.")
    repeats = tr(
        "A pattern repeats every {period} {unit} on a bearing of {bearing}° ({q}).",
        period=wording.figure(wave.period),
        unit=unit,
        bearing=round(wave.bearing) % 180,
        q=wording.p_text(result.wave_q[index], "q"),
    )
    sample = result.samples[index]
    # One line of trees cannot show at what angle the bands cross it.
    if not (np.ptp(sample.row) and np.ptp(sample.col)):
        return repeats
    bands = round(wave.bearing + 90) % 180
    angle = abs((bands - sample.grid.frame.azimuth + 90) % 180 - 90)
    lie = tr("along the rows") if angle < 5 else tr("square to the rows") if angle > 85 else tr("aslant the rows")
    return repeats + " " + tr("Its bands run at {bands}°, {lie}.", bands=bands, lie=lie)


def _block_columns(result: Correlogram, unit: str) -> Columns:
    along, across = np.array([_nearest_correlations(correlations) for correlations in result.blocks]).T
    waves = map(result.period, range(len(result.blocks)))
    period, bearing, amplitude = np.array(
        [(wave.period, wave.bearing, wave.amplitude) if wave else (np.nan,) * 3 for wave in waves]
    ).T
    return {
        "r_along": Column(along, tr("Correlation along the row")),
        "r_across": Column(across, tr("With the next row")),
        "lags": columns.whole(len(test.part_sig) for test in result.test.blocks),
        "lags_sig": columns.whole(np.count_nonzero(test.part_sig) for test in result.test.blocks),
        "period": Column(period, tr("Period ({unit})", unit=unit)),
        "bearing": Column(bearing, tr("Its bearing (°)")),
        "amplitude": amplitude,
        "period_p": np.array([wave.p_value if isinstance(wave, Wave) else np.nan for wave in result.waves]),
        "period_q": result.wave_q,
    }


def _nearest_correlations(correlations: Correlations | None) -> tuple[float, float]:
    """Return the correlation with the next tree in the row, and with the nearest trees in the next row."""
    if correlations is None:
        return np.nan, np.nan
    lags = correlations.lags
    chosen = (lags.row == 0) & (lags.col == 1), (lags.row == 1) & (np.abs(lags.along) < 1)
    along, across = (float(correlations.corr[mask].mean()) if mask.any() else np.nan for mask in chosen)
    return along, across


def _lag_layer(survey: Survey, result: Correlogram) -> Layer:
    none = np.empty(0)
    blank = {"pairs": none.astype(np.int64), "corr": none, **columns.significance(none, none, none, VERDICTS)}
    blocks = zip(result.blocks, result.test.blocks)
    parts = [
        (_diagram(correlations), _lag_columns(correlations, test)) for correlations, test in blocks if correlations
    ]
    return lag_layer(parts, blank, _lag_style(result), beside=survey.lattice)


def _lag_columns(correlations: Correlations, test: BlockTest) -> dict[str, Array]:
    p_value, q_value, sig = judged = np.full((3, len(correlations.lags)), np.nan)
    if not test.reason:
        judged[:, correlations.tested] = test.part_p, test.part_q, test.part_sig
        judged[:, np.isnan(correlations.corr)] = np.nan
    significance = columns.significance(p_value, q_value, sig, VERDICTS)
    return {"pairs": correlations.lags.pairs, "corr": correlations.corr, **significance}


def _diagram(correlations: Correlations) -> Diagram:
    return Diagram(correlations.lags.sample.grid, correlations.lags.row, correlations.lags.along)


def _lag_style(result: Correlogram) -> Style:
    return significance_style(tr("Alike"), tr("Unlike"), result.test.testing.alpha)


def _spectrum_layer(survey: Survey, samples: Sequence[BlockSample]) -> Layer:
    """Return a cell for each frequency, in a diagram laid over its block."""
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
        frequency = longest_alias(frame, found.frequency)
        frequency *= np.where(np.round(frequency, 12) @ [1, 1e-12] < 0, -1, 1)[:, None]
        # Users count rows at right angles to them, where a triangular lattice's own axis leans.
        across = frequency @ [1, -sample.grid.layout.lean]
        fields = across, frequency[:, 1], *period_and_bearing(frame, frequency), found.raw, found.smooth
        tables.append({"block": columns.text([block.name] * len(frequency)), **dict(zip(names, fields))})
        survey.check_cancelled()
        east, north = frame.along / frame.spacing
        axes = np.array([[east, north], [-north, east]])
        corners = on_ground(frame, frequency[:, None] + _CELL_CORNERS / found.shape)
        cells.append(scaled_to_block(corners @ axes.T, sample.grid, axes, frame.spacing))
    return Layer(columns.stacked(tables), np.concatenate(cells), _power_style())


def _power_style() -> Style:
    labels = (
        tr("Under half the average power"),
        tr("About average"),
        tr("2 to 4 times the average"),
        tr("4 to 8 times the average"),
        tr("Over 8 times the average"),
    )
    return Style("smooth", tuple(map(Class, zip(_POWER_EDGES, _POWER_EDGES[1:]), labels, POWER))[::-1])


def _block_items(result: Correlogram, unit: str, index: int) -> Iterator[Item]:
    if correlations := result.blocks[index]:
        sig = _lag_columns(correlations, result.test.blocks[index])["sig"]
        yield _diagram_chart(_diagram(correlations), sig, _lag_style(result), unit)
        yield _profile_chart(correlations, np.ma.filled(sig, 0), unit)
        if chart := _spectrum_chart(result.samples[index], result.period(index), unit):
            yield chart
        yield _wave_text(result, unit, index)


def _diagram_chart(diagram: Diagram, sig: Array, style: Style, unit: str) -> Chart:
    caption = tr(
        "Stand at the tree in the middle: each cell shows whether the tree at that offset tends to be like it "
        "(red) or unlike it (blue). A red centre means patches; stripes mean bands."
    )
    inches = 4.2 if diagram.row.any() else 1.8
    return Chart(lambda figure: draw_diagram(figure.subplots(), diagram, sig, style, unit), caption, inches)


def _profile_chart(correlations: Correlations, sig: Array, unit: str) -> Chart:
    lags = correlations.lags
    lines = [(lags.row == 0, tr("Along the row ({unit})", unit=unit))]
    if lags.row.any():
        lines.append(((lags.row > 0) & (np.abs(lags.along) < 1), tr("Across rows ({unit})", unit=unit)))

    def draw(figure: Any) -> None:
        for axes, (mask, label) in zip(figure.subplots(1, len(lines), sharey=True, squeeze=False)[0], lines):
            distance, corr = lags.distance[mask], correlations.corr[mask]
            colours = [SIG_COLOURS[level] for level in sig[mask]]
            axes.axhline(0, color=MUTED, linewidth=0.8)
            axes.vlines(distance, 0, np.nan_to_num(corr), color=MUTED, linewidth=0.8)
            axes.scatter(distance, corr, c=colours, s=36, edgecolors=MUTED, linewidths=0.5, zorder=3)
            axes.set(xlabel=label, xlim=(0, None))
        figure.axes[0].set_ylabel(tr("Correlation"))

    return Chart(draw, tr("The correlation at each distance, in the same colours."), 2.4)


def _spectrum_chart(sample: BlockSample, wave: Wave | None, unit: str) -> Chart | None:
    """Chart the raw and the smoothed spectrum side by side. Return None for a block that has no spectrum."""
    try:
        found = spectrum(sample)
    except NotTestable:
        return None
    if min(found.shape) == 1:
        return _transect_chart(sample, found, wave, unit)
    frame = sample.grid.frame
    edge = np.abs(on_ground(frame, longest_alias(frame, found.frequency[:: 1 + len(found.raw) // 50_000]))).max() * 1.03
    steps = np.linspace(-edge, edge, _PIXELS)
    pixels = np.stack(np.meshgrid(steps, steps), axis=-1) @ np.array([frame.across, frame.along]).T
    outside = np.abs(longest_alias(frame, pixels) - pixels).max(axis=-1) > 0.5

    def draw(figure: Any) -> None:
        from matplotlib.colors import LogNorm

        scale = LogNorm(0.1, max(10, float(np.quantile(found.raw, 0.999))))
        panels = figure.subplots(1, 2, sharey=True)
        for axes, power, title in zip(panels, (found.raw, found.smooth), (tr("Raw"), tr("Smoothed"))):
            image = np.where(outside, np.nan, np.maximum(_pixel_power(found, power, pixels), 0.1))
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


def _pixel_power(found: Spectrum, power: Floats, pixels: Floats) -> Floats:
    """Return the power at each pixel. Of several frequencies in a pixel the highest counts, so that no line is lost."""
    shape = np.minimum(found.shape, _PIXELS // 2)
    grid = np.zeros(shape)
    for side in (1, -1):
        np.maximum.at(grid, tuple((np.rint(side * found.frequency * shape).astype(np.int64) % shape).T), power)
    row, col = np.moveaxis(np.rint(pixels * shape).astype(np.int64) % shape, -1, 0)
    return np.where(grid > 0, grid, np.nan)[row, col]


def _transect_chart(sample: BlockSample, found: Spectrum, wave: Wave | None, unit: str) -> Chart:
    cycles = np.hypot(*on_ground(sample.grid.frame, found.frequency).T)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.plot(cycles, found.raw, color=CHANCE, linewidth=1)
        axes.plot(cycles, found.smooth, color=POWER[-1])
        if wave:
            axes.axvline(1 / wave.period, color=HIGH, linestyle=":")
        axes.set(xlabel=tr("Frequency (cycles / {unit})", unit=unit), ylabel=tr("Power (average 1)"))

    return Chart(draw, tr("The spectrum, raw (grey) and smoothed. A red line marks a significant periodicity."), 2.6)


def _method() -> list[str]:
    return [
        tr(
            "At each lag, Pearson's correlation is taken over all pairs of trees that lie so many rows and positions "
            "apart (Bartlett 1975, Table XII). It is compared with shuffles of the values over the block's occupied "
            "sites, and q allows for the number of lags and blocks. A trend across the block makes trees alike too."
        ),
        tr(
            "The spectrum splits the variance among waves of every length and direction. A periodicity is named only "
            "if, after a quadratic trend is taken out, its peak stands out from the frequencies round it, from any "
            "ridge that it lies on, and from the echo of stronger waves in the block's gaps and lanes. Its test allows "
            "for the search over all frequencies, and is separate from the verdict. It must repeat about three times."
        ),
    ]
