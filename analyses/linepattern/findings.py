"""The finding, outputs and report of a line pattern."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Callable

import numpy as np

from ...core.arrays import Array, as_xy
from ...core.geometry.polygons import MultiPolygon, hull
from ...core.graph.natural_neighbours import within
from ...core.inference.corrections import sig_class
from ...core.progress import Progress
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.findings import Findings, Layer, Section, Table
from ...report.ground_map import survey_window
from ...report.styles import Style, significance_style
from ...survey.fields.bearings import wrapped
from ...survey.points import GroundLines, read_lines
from ...survey.survey import Survey
from ..request import Request
from . import BEARING_FIELD, DIRECTED, charts
from .line_set import TURNS, WAVES, Periodogram, periodogram
from .statistic import MIN_LINES, LinePattern, line_pattern

# By whether a bearing is favoured, plus twice whether the lines lie together.
VERDICTS = ("random", "aligned", "together", "aligned and together")
_LINE_VERDICTS = ("together", "", "not significant")
# Strengths from which a preference is called moderate, and strong.
_MODERATE, _STRONG = 0.3, 0.6


def analyse(request: Request) -> Findings:
    """Test whether the lines favour a bearing, and whether they lie together."""
    survey, directed, testing = request.survey, request[DIRECTED], request.testing
    lines = read_lines(survey, request[BEARING_FIELD], directed, request.progress.part(0, 0.1))
    result = line_pattern(lines, directed, testing, request.progress.part(0.1, 1))
    survey.check_cancelled()
    spacing = survey.spacing
    survey.check_cancelled()
    found = (result.question_q <= testing.alpha).any(axis=0) & (result.p_value <= testing.alpha)
    summary, sig = _block_columns(lines, result), sig_class(result.line_q, 1, testing.alpha)
    style = _one_sided(tr("Lie together"), testing.alpha, "cells" if survey.source.chords is None else "strokes")
    block_style = _one_sided(tr("Aligned or together"), testing.alpha, "wash")
    untested = np.isnan(result.block_p)[lines.block] & ~np.isnan(lines.bearing)

    @cache
    def spectrum(at: int) -> Periodogram:
        return periodogram(result.blocks[at].line_set, Progress(lambda _: survey.check_cancelled()))

    def line_fields() -> dict[str, Array]:
        significance = columns.significance(result.line_p, result.line_q, sig, _LINE_VERDICTS)
        return {"line_bear": np.degrees(lines.bearing), **significance}

    def sections() -> Iterator[Section]:
        featured = wording.featured(result.block_p, 4)
        titles = {at: tr("Block {name}", name=lines.names[at]) if len(lines.names) > 1 else "" for at in featured}
        if len(lines.used):
            roses = [charts.rose(result.blocks[at].line_set, result.directions[at], titles[at]) for at in featured]
            yield Section(tr("Bearings and plan"), [*roses, charts.line_map(lines, sig, style, spacing, survey.unit)])
        yield Section(tr("Blocks"), [_block_table(summary, result)])
        for at in featured:
            title = f"{tr('Periodogram')}: {titles[at]}" if titles[at] else tr("Periodogram")
            yield Section(title, [charts.spectrum(spectrum(at), survey.unit)])

    findings = Findings(
        title=tr("Pattern of lines"),
        sentence=" ".join(_sentences(survey, lines, result)),
        outputs={
            "OUTPUT": lambda: Layer(line_fields(), style=style, of_trees=True),
            "SUMMARY": lambda: Layer(columns.fields_of(summary), _outlines(survey, result, spacing / 2), block_style),
            "TABLE": lambda: Layer(_periodogram_fields(lines.names, result, spectrum)),
        },
        sections=sections,
        settings={
            tr("Lines have a direction"): tr("yes") if directed else tr("no"),
            **wording.testing_settings(testing),
        },
        method=_method(),
        footnote=wording.footnote(tr("Rayleigh's test of bearings, and near lines against random ones"), testing),
        p_value=result.p_value,
        verdict=columns.NOT_TESTABLE if np.isnan(result.p_value) else VERDICTS[found @ [1, 2]],
        warnings=list(_warnings(survey, lines, result)),
        omitted={**lines.omitted, tr("in blocks that could not be tested"): untested},
        advice=() if np.isnan(result.p_value) else list(_advice(*found)),
    )
    return request.complete(findings)


def _sentences(survey: Survey, lines: GroundLines, result: LinePattern) -> Iterator[str]:
    """Yield the answer to each question. Among several blocks, the figures are those of the clearest."""
    if np.isnan(result.p_value):
        yield tr("Nothing could be tested: a block needs {least} lines with a bearing.", least=MIN_LINES)
        return
    if len(result.blocks) == 1:
        yield _bearing_sentence(result, 0)
        yield from _together_sentences(survey, result, 0)
    else:
        yield from _block_sentences(survey, lines.names, result)
    if standing := int(lines.standing.sum()):
        yield tr("Trees with a blank bearing are taken as standing: {count:,}.", count=standing)


def _block_sentences(survey: Survey, names: list[str], result: LinePattern) -> Iterator[str]:
    clauses = (tr("the lines favour a bearing"), tr("the lines lie together"))
    for question, (q_values, clause) in enumerate(zip(result.question_q.T, clauses)):
        found, tested = np.flatnonzero(q_values <= result.testing.alpha), int(np.isfinite(q_values).sum())
        if not tested:
            yield tr("In no block could it be tested whether {clause}.", clause=clause)
        elif not len(found):
            yield tr(
                "There is no evidence that {clause} in any block ({tested:,} tested).", clause=clause, tested=tested
            )
        else:
            yield wording.found_in([names[at] for at in found], tested, clause)
            at = int(found[result.question_p[found, question].argmin()])
            detail = " ".join(_together_sentences(survey, result, at)) if question else _bearing_sentence(result, at)
            yield tr("Block {name}: {finding}", name=names[at], finding=detail[0].lower() + detail[1:])


def _p_text(result: LinePattern, q_value: float) -> str:
    """Print a q-value. With one block it allows only for the questions, so it is called p, like the layer's."""
    return wording.p_text(q_value, "p" if len(result.blocks) == 1 else "q")


def _compass(degrees: float) -> str:
    """Return the nearest of the eight points of the compass."""
    points = [tr("north"), tr("north-east"), tr("east"), tr("south-east")]
    points += [tr("south"), tr("south-west"), tr("west"), tr("north-west")]
    return points[round(degrees / 45) % 8]


def _bearing_text(degrees: float, directed: bool) -> str:
    whole = round(degrees) % (360 if directed else 180)
    if directed:
        return tr("{bearing}° ({point})", bearing=whole, point=_compass(whole))
    return tr("{bearing}° ({point} to {back})", bearing=whole, point=_compass(whole), back=_compass(whole + 180))


def _bearing_sentence(result: LinePattern, at: int) -> str:
    mean, line_set, q_value = result.directions[at], result.blocks[at].line_set, result.question_q[at, 0]
    facts = {"count": len(line_set), "p": _p_text(result, q_value), "strength": mean.strength}
    if q_value > result.testing.alpha:
        return tr(
            "There is no evidence that the {count:,} lines favour a bearing (strength {strength:.2f} on a scale of 0 "
            "to 1, {p}).",
            **facts,
        )
    single = mean.single_p <= mean.p_value or mean.single_p / mean.p_value * q_value <= result.testing.alpha
    # One favoured bearing gives a pair too, but a weaker one.
    if not single or (mean.pair_strength > 1.5 * mean.strength > 0 and mean.p_value < mean.single_p):
        first, second = (_bearing_text(mean.pair + step, line_set.directed) for step in (0, 180 / line_set.fold))
        return tr(
            "The {count:,} lines favour two bearings, {first} and {second}, with a strength of {strength:.2f} on a "
            "scale of 0 to 1 ({p}). Their mean bearing says little.",
            **{**facts, "strength": mean.pair_strength},
            first=first,
            second=second,
        )
    shown = round(mean.strength, 2)
    grade = tr("strong") if shown >= _STRONG else tr("moderate") if shown >= _MODERATE else tr("weak")
    margin = (
        tr("too loosely to give an interval")
        if np.isnan(mean.margin)
        else tr("give or take {margin}° (95% interval)", margin=max(1, round(mean.margin)))
    )
    return tr(
        "The {count:,} lines favour a bearing of {bearing}, {margin}. The preference is {grade}: {strength:.2f} on a "
        "scale of 0 to 1 ({p}).",
        **facts,
        bearing=_bearing_text(mean.bearing, line_set.directed),
        margin=margin,
        grade=grade,
    )


def _together_sentences(survey: Survey, result: LinePattern, at: int) -> Iterator[str]:
    block, alpha = result.blocks[at], result.testing.alpha
    if block.reason:
        yield tr("Whether they lie together could not be tested: {reason}.", reason=block.reason)
        return
    crowded, alike = result.way_q[at]
    if result.question_q[at, 1] > alpha:
        yield tr("There is no evidence that they lie together ({p}).", p=_p_text(result, result.question_q[at, 1]))
    if crowded <= alpha and block.crowding:
        yield tr(
            "They lie together in {groups}: {share:.1%} of them are crowded, against {usual:.1%} by chance ({p}).",
            groups=tr("bundles") if block.line_set.crosses else tr("clumps"),
            share=block.crowding.share,
            usual=block.crowding.usual_share,
            p=_p_text(result, crowded),
        )
    if alike <= alpha and block.likeness:
        yield tr(
            "They lie together in patches of like bearing: neighbours have a correlation of {value:.2f} ({p}).",
            value=block.likeness.observed,
            p=_p_text(result, alike),
        )
    if result.question_q[at, 1] <= alpha:
        yield _place_sentence(survey, result, at)
    if not block.likeness and not block.line_set.crosses and round(result.directions[at].strength, 2) < 1:
        yield tr("Too few lie clear of the stand's edge to compare the bearings of neighbours.")
    if block.pieces > 1:
        yield tr("The ground between the {count} separate parcels is not counted.", count=block.pieces)


def _place_sentence(survey: Survey, result: LinePattern, at: int) -> str:
    block = result.blocks[at]
    marked = int(np.sum(result.line_q[block.records] <= result.testing.alpha))
    if not marked:
        return tr("No one place stands out.")
    middle = block.line_set.middle[np.nanargmin(result.line_p[block.records])]
    place = survey.coordinates(as_xy(middle))
    return tr("The map colours {count:,} of them, with one of the clearest at {place}.", count=marked, place=place)


def _warnings(survey: Survey, lines: GroundLines, result: LinePattern) -> Iterator[str]:
    for cause, records in lines.omitted.items():
        if records.any():
            yield tr("Records {cause}, left out: {count:,}.", cause=cause, count=int(records.sum()))
    for reason in list(dict.fromkeys(block.reason for block in result.blocks if block.reason))[:20]:
        names = [name for name, block in zip(lines.names, result.blocks) if block.reason == reason]
        yield tr(
            "Whether the lines lie together is not testable in {blocks}: {reason}.",
            blocks=wording.block_names(names),
            reason=reason,
        )
    if survey.source.chords is None and not result.blocks[0].line_set.directed:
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


def _block_columns(lines: GroundLines, result: LinePattern) -> Columns:
    blocks, alpha = result.blocks, result.testing.alpha
    used = np.array([len(block.line_set) for block in blocks])
    standing = np.array([len(block.line_set.standing) for block in blocks])
    records = np.bincount(lines.block[~np.isnan(lines.middle)], minlength=len(blocks))
    bearing, margin, strength = np.array([(mean.bearing, mean.margin, mean.strength) for mean in result.directions]).T
    crowded = np.array([block.crowding.share if block.crowding else np.nan for block in blocks])
    by_chance = np.array([block.crowding.usual_share if block.crowding else np.nan for block in blocks])
    alike = np.array([block.likeness.observed if block.likeness else np.nan for block in blocks])
    turn = 360 / blocks[0].line_set.fold
    verdicts = np.where(np.isnan(result.block_p), len(VERDICTS), (result.question_q <= alpha) @ [1, 2])
    return {
        "block": Column(columns.text(lines.names), tr("Block")),
        "lines": Column(columns.whole(used), tr("Lines")),
        "standing": columns.whole(standing),
        "left_out": columns.whole(records - used - standing),
        "bearing": Column(bearing, tr("Mean bearing (°)")),
        "bear_low": Column(wrapped(bearing - margin, turn), tr("From")),
        "bear_high": Column(wrapped(bearing + margin, turn), tr("To")),
        "strength": Column(strength, tr("Strength")),
        "bear_p": result.question_p[:, 0],
        "bear_q": result.question_q[:, 0],
        "crowded": Column(crowded, tr("Share crowded")),
        "crowd_exp": Column(by_chance, tr("By chance")),
        "crowd_p": result.way_p[:, 0],
        "alike": Column(alike, tr("Correlation of neighbours")),
        "alike_p": result.way_p[:, 1],
        "together_p": result.question_p[:, 1],
        "together_q": result.question_q[:, 1],
        "p_value": result.block_p,
        "q_value": result.block_q,
        "verdict": Column(columns.coded([*VERDICTS, columns.NOT_TESTABLE], verdicts), tr("Verdict")),
        "sig": columns.whole(sig_class(result.block_q, 1, alpha)),
        "reason": columns.text(block.reason or None for block in blocks),
    }


def _block_table(summary: Columns, result: LinePattern) -> Table:
    """Return the report's table of blocks. Rayleigh's q can be vanishingly small, so it is printed as a bound."""
    headings = {"bear_q": tr("q for a bearing"), "together_q": tr("q for lying together")}
    bounded = {
        name: Column(columns.text(map(wording.p_cell, q_values)), heading)
        for (name, heading), q_values in zip(headings.items(), result.question_q.T)
    }
    return columns.table_of({**summary, **bounded}, np.argsort(result.block_p, kind="stable"))


def _outlines(survey: Survey, result: LinePattern, margin: float) -> list[MultiPolygon]:
    if survey.user_blocks and survey.user_blocks.shapes:
        return columns.outlines(survey)
    window, shapes = survey_window(survey), []
    for block in result.blocks:
        corners = as_xy(block.line_set.corners) if len(block.line_set) else np.empty((0, 2))
        near = corners[within(corners, window)]
        shapes.append(hull(near if len(near) else corners, margin) if len(corners) else [])
    return shapes


def _periodogram_fields(
    names: list[str], result: LinePattern, spectrum: Callable[[int], Periodogram]
) -> dict[str, Array]:
    tested = np.flatnonzero(~np.isnan(result.block_p))
    block, turn, wave = (grid.ravel() for grid in np.meshgrid(tested, TURNS, WAVES, indexing="ij"))
    span = np.repeat([spectrum(at).span for at in tested], len(TURNS) * len(WAVES))
    return {
        "block": columns.coded(names, block),
        "s": columns.whole(turn),
        "q": columns.whole(wave),
        "wavelength": span / wave,
        "power": np.ravel([spectrum(at).power for at in tested]),
    }


def _one_sided(high: str, alpha: float, fill: str) -> Style:
    style = significance_style(high, "", alpha, fill)
    return replace(style, classes=tuple(entry for entry in style.classes if not entry.low))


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
