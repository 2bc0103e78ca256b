"""The outputs and report of the correlogram."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats
from ...core.inference.shuffle_test import BlockTest
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.lag_diagram import Diagram, draw_diagram, lag_layer
from ...report.styles import MUTED, SIG_COLOURS, Style, significance_style
from ...survey.survey import Survey
from ..request import Request
from . import MAX_LAG
from .effect import claims
from .periodicity import Wave
from .spectrum_map import spectrum_chart, spectrum_layer
from .statistic import Correlations, Correlogram, correlogram

VERDICTS = ("alike", "unlike", "random")
_NAMED_PERIODS = 3


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    values = request.values().data
    result = correlogram(request.stratified(), values, request[MAX_LAG], request.testing, request.progress)
    return request.complete(findings(request.survey, result))


def findings(survey: Survey, result: Correlogram) -> Findings:
    """Present a correlogram."""
    test = result.test
    longest = max(
        (max(own.lags.row.max(), np.abs(own.lags.along).max()) for own in result.blocks if own), default=np.nan
    )
    return Findings(
        title=tr("Correlogram and spectrum"),
        sentence=claims(result, survey.unit).leading(" ".join(_sentences(survey, result))),
        outputs={
            "OUTPUT": lambda: _lag_layer(survey, result),
            "SPECTRUM": lambda: spectrum_layer(survey, result.samples),
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), _style(result, "wash")),
        },
        sections=lambda: _sections(survey, result),
        settings={tr("Greatest lag, in steps"): wording.figure(longest), **wording.testing_settings(test.testing)},
        method=_method(),
        footnote=wording.footnote(tr("Shuffle test of the correlation at each lag"), test.testing),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        reasons=[block.reason for block in test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _style(result: Correlogram, fill: str = "cells") -> Style:
    return significance_style(tr("Alike"), tr("Unlike"), result.test.testing.alpha, fill)


def _sentences(survey: Survey, result: Correlogram) -> Iterator[str]:
    yield wording.layer_sentence(
        survey.lattice,
        result.test,
        tr("trees at some distances are more alike than chance would have it"),
        tr("trees at some distances are less alike than chance would have it"),
        tr("there is no evidence that trees at any distance are more or less alike than by chance"),
    )
    own, test = result.blocks[0], result.test.blocks[0]
    if len(result.blocks) == 1 and own and abs(test.sig) > 0 and test.part_sig.any():
        lead = np.flatnonzero(own.tested)[own.clearest(test)]
        if not np.isnan(own.corr[lead]):
            yield tr(
                "The clearest correlation is {corr}, between trees {distance:,.1f} {unit} apart {where}.",
                corr=wording.signed(own.corr[lead]),
                distance=own.lags.distance[lead],
                unit=survey.unit,
                where=tr("in different rows") if own.lags.row[lead] else tr("in the same row"),
            )
    periodic = [index for index in np.argsort(result.wave_q, kind="stable").tolist() if result.period(index)]
    for index in periodic[:_NAMED_PERIODS]:
        text = _wave_text(survey, result, index)
        name = survey.lattice.blocks[index].name
        yield text if len(result.blocks) == 1 else tr("Block {name}: {text}", name=name, text=text)
    if len(periodic) > _NAMED_PERIODS:
        yield tr("Further blocks with a periodicity: {count:,}.", count=len(periodic) - _NAMED_PERIODS)
    if not periodic and not np.isnan(result.wave_q).all():
        yield tr("No pattern that repeats at a fixed distance stands out.")


def _wave_text(survey: Survey, result: Correlogram, index: int) -> str:
    wave = result.waves[index]
    if not isinstance(wave, Wave):
        return tr("No periodicity was sought: {reason}.", reason=wave)
    if not result.period(index):
        return tr("No periodicity stands out from the smooth background of the spectrum.")
    repeats = tr(
        "A pattern repeats every {period} {unit} on a bearing of {bearing}° ({q}).",
        period=wording.figure(wave.period),
        unit=survey.unit,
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


def _lag_columns(own: Correlations, test: BlockTest) -> dict[str, Array]:
    p_value, q_value, sig = judged = np.full((3, len(own.lags)), np.nan)
    if not test.reason:
        judged[:, own.tested] = test.part_p, test.part_q, test.part_sig
        judged[:, np.isnan(own.corr)] = np.nan
    return {"pairs": own.lags.pairs, "corr": own.corr, **columns.significance(p_value, q_value, sig, VERDICTS)}


def _diagram(own: Correlations) -> Diagram:
    return Diagram(own.lags.sample.grid, own.lags.row, own.lags.along)


def _lag_layer(survey: Survey, result: Correlogram) -> Layer:
    none = np.empty(0)
    blank = {"pairs": none.astype(np.int64), "corr": none, **columns.significance(none, none, none, VERDICTS)}
    parts = [(_diagram(own), _lag_columns(own, test)) for own, test in zip(result.blocks, result.test.blocks) if own]
    return lag_layer(parts, blank, _style(result), beside=survey.lattice)


def _nearest(own: Correlations | None) -> tuple[float, float]:
    """The correlation with the next tree in the row, and with the nearest in the next row."""
    if own is None:
        return np.nan, np.nan
    lags = own.lags
    chosen = (lags.row == 0) & (lags.col == 1), (lags.row == 1) & (np.abs(lags.along) < 1)
    along, across = (float(own.corr[mask].mean()) if mask.any() else np.nan for mask in chosen)
    return along, across


def _summary(result: Correlogram) -> dict[str, Array]:
    along, across = np.array([_nearest(own) for own in result.blocks]).T
    named = [result.period(index) for index in range(len(result.blocks))]
    tests = result.test.blocks
    return {
        "trees": columns.whole(map(len, result.samples)),
        "r_along": along,
        "r_across": across,
        "lags": columns.whole(len(test.part_sig) for test in tests),
        "lags_sig": columns.whole(np.count_nonzero(test.part_sig) for test in tests),
        **{
            name: np.array([getattr(wave, name) if wave else np.nan for wave in named])
            for name in ("period", "bearing", "amplitude")
        },
        "period_p": np.array([wave.p_value if isinstance(wave, Wave) else np.nan for wave in result.waves]),
        "period_q": result.wave_q,
        **columns.block_significance(result.test, VERDICTS),
    }


def _sections(survey: Survey, result: Correlogram) -> Iterator[Section]:
    summary = _summary(result)
    shown = ("trees", "r_along", "r_across", "period", "bearing", "p_value", "q_value", "verdict")
    header = [tr("Block"), tr("Trees"), tr("Correlation along the row"), tr("With the next row")]
    header += [tr("Period ({unit})", unit=survey.unit), tr("Its bearing (°)"), "p", "q", tr("Verdict")]
    rows = list(zip((block.name for block in survey.lattice.blocks), *(summary[name] for name in shown)))
    yield Section(tr("Blocks"), [Table(header, sorted(rows, key=lambda row: np.nan_to_num(row[6], nan=2)))])
    yield from claims(result, survey.unit).sections()
    for index in wording.featured(np.fmin(summary["p_value"], result.wave_q).tolist(), 4):
        if own := result.blocks[index]:
            table = _lag_columns(own, result.test.blocks[index])
            items: list[str | Chart | Table] = [*_lag_charts(own, table, _style(result), survey.unit)]
            if chart := spectrum_chart(result.samples[index], result.period(index), survey.unit):
                items.append(chart)
            items.append(_wave_text(survey, result, index))
            yield Section(tr("Block {name}", name=result.samples[index].grid.name), items)


def _lag_charts(own: Correlations, table: dict[str, Array], style: Style, unit: str) -> Sequence[Chart]:
    lags, sig = own.lags, np.ma.filled(table["sig"], 0)
    lines = [(lags.row == 0, tr("Along the row ({unit})", unit=unit))]
    if lags.row.any():
        lines.append(((lags.row > 0) & (np.abs(lags.along) < 1), tr("Across rows ({unit})", unit=unit)))

    def profiles(figure: Any) -> None:
        for axes, (mask, label) in zip(figure.subplots(1, len(lines), sharey=True, squeeze=False)[0], lines):
            axes.axhline(0, color=MUTED, linewidth=0.8)
            _stems(axes, lags.distance[mask], own.corr[mask], [SIG_COLOURS[level] for level in sig[mask]])
            axes.set(xlabel=label, xlim=(0, None))
        figure.axes[0].set_ylabel(tr("Correlation"))

    diagram = Chart(
        lambda figure: draw_diagram(figure.subplots(), _diagram(own), table["sig"], style, unit),
        tr(
            "Stand at the tree in the middle: each cell shows whether the tree at that offset tends to be like it "
            "(red) or unlike it (blue). A red centre means patches; stripes mean bands."
        ),
        4.2 if lags.row.any() else 1.8,
    )
    return diagram, Chart(profiles, tr("The correlation at each distance, in the same colours."), 2.4)


def _stems(axes: Any, distance: Floats, corr: Floats, colours: list[str]) -> None:
    axes.vlines(distance, 0, np.nan_to_num(corr), color=MUTED, linewidth=0.8)
    axes.scatter(distance, corr, c=colours, s=36, edgecolors=MUTED, linewidths=0.5, zorder=3)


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
        tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern."),
    ]
