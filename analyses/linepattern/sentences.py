"""The finding of a line pattern, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.text import tr
from ...report import wording
from ...survey.points import GroundLines
from ...survey.source import listing
from ...survey.survey import Survey
from .direction import MIN_LINES
from .statistic import LinePattern

# Strengths from which a preference is called moderate, and strong.
_MODERATE, _STRONG = 0.3, 0.6


def sentences(survey: Survey, lines: GroundLines, result: LinePattern) -> Iterator[str]:
    """Each question's answer. Among several blocks, the figures are those of the clearest."""
    if np.isnan(result.p_value):
        yield tr("Nothing could be tested: a block needs {least} lines with a bearing.", least=MIN_LINES)
        return
    if len(result.stands) == 1:
        yield _bearing(result, 0)
        yield from _together(survey, result, 0)
    else:
        yield from _blocks(survey, lines.names, result)
    if standing := int(lines.standing.sum()):
        yield tr("Trees with a blank bearing are taken as standing: {count:,}.", count=standing)


def _blocks(survey: Survey, names: list[str], result: LinePattern) -> Iterator[str]:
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
            yield tr(
                "In {count:,} of {tested:,} blocks tested ({names}), {clause}.",
                count=len(found),
                tested=tested,
                names=listing([names[at] for at in found], 6),
                clause=clause,
            )
            at = int(found[result.question_p[found, question].argmin()])
            detail = " ".join(_together(survey, result, at)) if question else _bearing(result, at)
            yield tr("Block {name}: {finding}", name=names[at], finding=detail[0].lower() + detail[1:])


def _sure(result: LinePattern, q_value: float) -> str:
    """In a lone block the figure allows for the questions alone, and the least of them is the layer's p-value."""
    return wording.p_text(q_value, "p" if len(result.stands) == 1 else "q")


def compass(degrees: float) -> str:
    """The nearest of the eight points."""
    points = [tr("north"), tr("north-east"), tr("east"), tr("south-east")]
    points += [tr("south"), tr("south-west"), tr("west"), tr("north-west")]
    return points[round(degrees / 45) % 8]


def _way(degrees: float, directed: bool) -> str:
    whole = round(degrees) % (360 if directed else 180)
    if directed:
        return tr("{bearing}° ({point})", bearing=whole, point=compass(whole))
    return tr("{bearing}° ({point} to {back})", bearing=whole, point=compass(whole), back=compass(whole + 180))


def _bearing(result: LinePattern, at: int) -> str:
    own, line_set, q_value = result.directions[at], result.stands[at].line_set, result.question_q[at, 0]
    facts = {"count": len(line_set), "p": _sure(result, q_value), "strength": own.strength}
    if q_value > result.testing.alpha:
        return tr(
            "There is no evidence that the {count:,} lines favour a bearing (strength {strength:.2f} on a scale of 0 "
            "to 1, {p}).",
            **facts,
        )
    single = own.single_p <= own.p_value or own.single_p / own.p_value * q_value <= result.testing.alpha
    # One favoured bearing gives a pair too, but a weaker one.
    if not single or (own.pair_strength > 1.5 * own.strength > 0 and own.p_value < own.single_p):
        first, second = (_way(own.pair + step, line_set.directed) for step in (0, 180 / line_set.fold))
        return tr(
            "The {count:,} lines favour two bearings, {first} and {second}, with a strength of {strength:.2f} on a "
            "scale of 0 to 1 ({p}). Their mean bearing says little.",
            **{**facts, "strength": own.pair_strength},
            first=first,
            second=second,
        )
    shown = round(own.strength, 2)
    grade = tr("strong") if shown >= _STRONG else tr("moderate") if shown >= _MODERATE else tr("weak")
    margin = (
        tr("too loosely to give an interval")
        if np.isnan(own.margin)
        else tr("give or take {margin}° (95% interval)", margin=max(1, round(own.margin)))
    )
    return tr(
        "The {count:,} lines favour a bearing of {bearing}, {margin}. The preference is {grade}: {strength:.2f} on a "
        "scale of 0 to 1 ({p}).",
        **facts,
        bearing=_way(own.bearing, line_set.directed),
        margin=margin,
        grade=grade,
    )


def _together(survey: Survey, result: LinePattern, at: int) -> Iterator[str]:
    stand, alpha = result.stands[at], result.testing.alpha
    if stand.reason:
        yield tr("Whether they lie together could not be tested: {reason}.", reason=stand.reason)
        return
    crowded, alike = result.way_q[at]
    if result.question_q[at, 1] > alpha:
        yield tr("There is no evidence that they lie together ({p}).", p=_sure(result, result.question_q[at, 1]))
    if crowded <= alpha and stand.crowding:
        yield tr(
            "They lie together in {groups}: {share:.1%} of them are crowded, against {usual:.1%} by chance ({p}).",
            groups=tr("bundles") if stand.line_set.crosses else tr("clumps"),
            share=stand.crowding.share,
            usual=stand.crowding.usual_share,
            p=_sure(result, crowded),
        )
    if alike <= alpha and stand.likeness:
        yield tr(
            "They lie together in patches of like bearing: neighbours have a correlation of {value:.2f} ({p}).",
            value=stand.likeness.observed,
            p=_sure(result, alike),
        )
    if result.question_q[at, 1] <= alpha:
        yield _where(survey, result, at)
    if not stand.likeness and not stand.line_set.crosses and round(result.directions[at].strength, 2) < 1:
        yield tr("Too few lie clear of the stand's edge to compare the bearings of neighbours.")
    if stand.pieces > 1:
        yield tr("The ground between the {count} separate parcels is not counted.", count=stand.pieces)


def _where(survey: Survey, result: LinePattern, at: int) -> str:
    stand = result.stands[at]
    marked = int(np.sum(result.line_q[stand.records] <= result.testing.alpha))
    if not marked:
        return tr("No one place stands out.")
    middle = stand.line_set.middle[np.nanargmin(result.line_p[stand.records])]
    x, y = survey.ground.to_map(np.array([[middle.real, middle.imag]]))[0]
    place = f"x {x:.5f}, y {y:.5f}" if survey.source.crs.geographic else f"x {x:.0f}, y {y:.0f}"
    return tr("The map colours {count:,} of them, with one of the clearest at {place}.", count=marked, place=place)
