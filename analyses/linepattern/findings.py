"""The outputs and report of a line pattern."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, Callable

import numpy as np

from ...core.arrays import Array, Floats, as_xy
from ...core.geometry.polygons import MultiPolygon, hull
from ...core.graph.natural_neighbours import within
from ...core.inference.corrections import sig_class
from ...core.progress import Progress
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Findings, Layer, Section, Table
from ...report.ground_map import survey_window
from ...report.styles import Style, significance_style
from ...survey.fields.bearings import wrapped
from ...survey.points import GroundLines, read_lines
from ...survey.survey import Survey
from ..request import Request
from . import BEARING_FIELD, DIRECTED, charts
from .periodogram import TURNS, WAVES, Periodogram, periodogram
from .sentences import sentences
from .statistic import LinePattern, line_pattern

# By whether a bearing is favoured, plus twice whether the lines lie together.
VERDICTS = ("random", "aligned", "together", "aligned and together")
_LINE_VERDICTS = ("together", "", "not significant")


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    lines = read_lines(request.survey, request[BEARING_FIELD], request[DIRECTED], request.progress.part(0, 0.1))
    result = line_pattern(lines, request[DIRECTED], request.testing, request.progress.part(0.1, 1))
    return request.complete(findings(request.survey, lines, result))


def findings(survey: Survey, lines: GroundLines, result: LinePattern) -> Findings:
    """Present a line pattern."""
    survey.check_cancelled()
    spacing = survey.spacing
    survey.check_cancelled()
    testing, directed = result.testing, result.stands[0].line_set.directed
    answers = result.question_q <= testing.alpha
    found = answers.any(axis=0) & (result.p_value <= testing.alpha)
    summary, sig = _summary(lines, result), sig_class(result.line_q, 1, testing.alpha)
    drawn = "cells" if survey.source.chords is None else "strokes"
    style = _one_sided(tr("Lie together"), testing.alpha, drawn)
    block_style = _one_sided(tr("Aligned or together"), testing.alpha, "wash")
    each = {"line_bear": np.degrees(lines.bearing)}
    untested = np.isnan(result.block_p)[lines.block] & ~np.isnan(lines.bearing)

    @cache
    def spectrum(at: int) -> Periodogram:
        return periodogram(result.stands[at].line_set, Progress(lambda _: survey.check_cancelled()))

    return Findings(
        title=tr("Pattern of lines"),
        sentence=" ".join(sentences(survey, lines, result)),
        outputs={
            "OUTPUT": lambda: Layer(
                {**each, **columns.significance(result.line_p, result.line_q, sig, _LINE_VERDICTS)},
                style=style,
                of_trees=True,
            ),
            "SUMMARY": lambda: Layer(summary, _outlines(survey, result, spacing / 2), block_style),
            "TABLE": lambda: Layer(_table(lines.names, result, spectrum)),
        },
        sections=lambda: _sections(survey, lines, result, summary, sig, style, spectrum),
        settings={
            tr("Lines have a direction"): tr("yes") if directed else tr("no"),
            **wording.testing_settings(testing),
        },
        method=_method(),
        footnote=wording.footnote(tr("Rayleigh's test of bearings, and near lines against random ones"), testing),
        p_value=result.p_value,
        verdict=columns.NOT_TESTABLE if np.isnan(result.p_value) else VERDICTS[found @ [1, 2]],
        warnings=list(_cautions(survey, lines, result)),
        omitted={**lines.omitted, tr("in blocks that could not be tested"): untested},
        advice=() if np.isnan(result.p_value) else list(_advice(*found)),
    )


def _one_sided(high: str, alpha: float, fill: str) -> Style:
    style = significance_style(high, "", alpha, fill)
    return replace(style, classes=tuple(entry for entry in style.classes if not entry.low))


def _cautions(survey: Survey, lines: GroundLines, result: LinePattern) -> Iterator[str]:
    for cause, records in lines.omitted.items():
        if records.any():
            yield tr("Records {cause}, left out: {count:,}.", cause=cause, count=int(records.sum()))
    for reason in list(dict.fromkeys(stand.reason for stand in result.stands if stand.reason))[:20]:
        names = [name for name, stand in zip(lines.names, result.stands) if stand.reason == reason]
        yield tr(
            "Whether the lines lie together is not testable in {blocks}: {reason}.",
            blocks=wording.block_names(names),
            reason=reason,
        )
    if survey.source.chords is None and not result.stands[0].line_set.directed:
        yield tr(
            'Opposite bearings, such as 45° and 225°, count as the same. For bearings of fall, tick "The lines have a '
            'direction" (DIRECTED).'
        )


def _advice(aligned: bool, together: bool) -> Iterator[str]:
    if aligned:
        yield tr(
            "Compare the favoured bearing with the storm's wind, the slope and the planting rows before you take any "
            "of them for its cause."
        )
    if together:
        yield tr(
            "Visit the places where lines lie together, starting with any that are coloured. For fallen stems, look "
            "for wet or shallow soil, root disease and newly exposed edges."
        )
    if not aligned and not together:
        yield tr("This test gives no reason to single out a bearing or a place. With few lines, it can miss either.")


def _summary(lines: GroundLines, result: LinePattern) -> dict[str, Array]:
    stands, alpha = result.stands, result.testing.alpha
    used = np.array([len(stand.line_set) for stand in stands])
    standing = np.array([len(stand.line_set.standing) for stand in stands])
    records = np.bincount(lines.block[~np.isnan(lines.middle)], minlength=len(stands))
    bearing, margin, strength = np.array([(own.bearing, own.margin, own.strength) for own in result.directions]).T
    turn = 360 / stands[0].line_set.fold
    verdicts = np.where(np.isnan(result.block_p), len(VERDICTS), (result.question_q <= alpha) @ [1, 2])
    return {
        "block": columns.text(lines.names),
        "lines": columns.whole(used),
        "standing": columns.whole(standing),
        "left_out": columns.whole(records - used - standing),
        "bearing": bearing,
        "bear_low": wrapped(bearing - margin, turn),
        "bear_high": wrapped(bearing + margin, turn),
        "strength": strength,
        "bear_p": result.question_p[:, 0],
        "bear_q": result.question_q[:, 0],
        "crowded": np.array([stand.crowding.share if stand.crowding else np.nan for stand in stands]),
        "crowd_exp": np.array([stand.crowding.usual_share if stand.crowding else np.nan for stand in stands]),
        "crowd_p": result.way_p[:, 0],
        "alike": np.array([stand.likeness.observed if stand.likeness else np.nan for stand in stands]),
        "alike_p": result.way_p[:, 1],
        "together_p": result.question_p[:, 1],
        "together_q": result.question_q[:, 1],
        "p_value": result.block_p,
        "q_value": result.block_q,
        "verdict": columns.coded([*VERDICTS, columns.NOT_TESTABLE], verdicts),
        "sig": columns.whole(sig_class(result.block_q, 1, alpha)),
        "reason": columns.text(stand.reason or None for stand in stands),
    }


def _outlines(survey: Survey, result: LinePattern, margin: float) -> list[MultiPolygon]:
    if survey.user_blocks and survey.user_blocks.shapes:
        return columns.outlines(survey)
    window, shapes = survey_window(survey), []
    for stand in result.stands:
        corners = as_xy(stand.line_set.corners) if len(stand.line_set) else np.empty((0, 2))
        near = corners[within(corners, window)]
        shapes.append(hull(near if len(near) else corners, margin) if len(corners) else [])
    return shapes


def _table(names: list[str], result: LinePattern, spectrum: Callable[[int], Periodogram]) -> dict[str, Array]:
    tested = np.flatnonzero(~np.isnan(result.block_p))
    block, turn, wave = (own.ravel() for own in np.meshgrid(tested, TURNS, WAVES, indexing="ij"))
    span = np.repeat([spectrum(at).span for at in tested], len(TURNS) * len(WAVES))
    return {
        "block": columns.coded(names, block),
        "s": columns.whole(turn),
        "q": columns.whole(wave),
        "wavelength": span / wave,
        "power": np.ravel([spectrum(at).power for at in tested]),
    }


def _sections(
    survey: Survey,
    lines: GroundLines,
    result: LinePattern,
    summary: dict[str, Array],
    sig: Floats,
    style: Style,
    spectrum: Callable[[int], Periodogram],
) -> Iterator[Section]:
    featured = wording.featured(result.block_p.tolist(), 4)
    titles = {at: tr("Block {name}", name=lines.names[at]) if len(lines.names) > 1 else "" for at in featured}
    if len(lines.used):
        roses = [charts.rose(result.stands[at].line_set, result.directions[at], titles[at]) for at in featured]
        yield Section(
            tr("Bearings and plan"), [*roses, charts.line_map(lines, sig, style, survey.spacing, survey.unit)]
        )
    shown = {
        "block": tr("Block"),
        "lines": tr("Lines"),
        "bearing": tr("Mean bearing (°)"),
        "bear_low": tr("From"),
        "bear_high": tr("To"),
        "strength": tr("Strength"),
        "bear_q": tr("q for a bearing"),
        "crowded": tr("Share crowded"),
        "crowd_exp": tr("By chance"),
        "alike": tr("Correlation of neighbours"),
        "together_q": tr("q for lying together"),
        "verdict": tr("Verdict"),
    }
    cells: dict[str, Any] = {**summary, **{name: list(map(_short, summary[name])) for name in ("bear_q", "together_q")}}
    rows = [[cells[name][at] for name in shown] for at in np.argsort(result.block_p, kind="stable")]
    yield Section(tr("Blocks"), [Table(list(shown.values()), rows)])
    for at in featured:
        title = f"{tr('Periodogram')}: {titles[at]}" if titles[at] else tr("Periodogram")
        yield Section(title, [charts.spectrum(spectrum(at), survey.unit)])


def _short(q_value: float) -> object:
    return "< 0.0001" if q_value < 0.0001 else q_value


def _method() -> list[str]:
    return [
        tr(
            "Each line counts once, with the bearing from its first vertex to its last. The strength is the length of "
            "the mean of the bearings as unit vectors; lines with no direction have their angles doubled first. "
            "Rayleigh's test asks whether one bearing is favoured, or two that cancel. Where near lines are alike, the "
            "test and the interval count patches instead of lines."
        ),
        tr(
            "A line is crowded if its nearest few lie at under 0.7 of their usual distance, or as little as 0.45 in "
            "a large block. Lines lie together if they "
            "are more crowded than in random patterns, or more like their neighbours in bearing than when those are "
            "shuffled. A random pattern keeps every bearing. It lets other trees fall if the standing ones are known. "
            "Otherwise it slides lines sideways if they cross the stand, or scatters them inside their outline, and "
            "its distances are cut by 15% to allow for unplanted ground. Each p-value in the finding allows for all "
            "these tests."
        ),
        tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern, sections 1.3 and 3.3."),
    ]
