"""A match in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ...core.text import tr
from ...report.wording import figure
from ...survey.lattice.duplicates import visits_advice
from ...survey.source import Source, listing
from ...survey.survey import Survey
from . import SurveyKind
from .sites import SiteFields
from .statistic import Aligned, Match, Movement, Outcome, Spare

_MANY = 0.2  # of the records


def finding(census: Survey, match: Match, kind: SurveyKind, sites: SiteFields | None, names: Mapping[str, str]) -> str:
    """How many were matched, what is left of either layer, and how the survey was moved."""
    trees = np.bincount(match.outcome, minlength=len(Outcome)).tolist()
    matched = trees[Outcome.SURE] + trees[Outcome.DOUBTFUL]
    parts = [
        tr(
            "{matched:,} of {records:,} records were matched to a tree, {doubtful:,} of them doubtfully.",
            matched=matched,
            records=len(match.spare),
            doubtful=trees[Outcome.DOUBTFUL],
        ),
        *_remainder(match, trees, kind, names),
    ]
    if sites:
        fields = listing([f'"{name}"' for name in (sites.block, sites.row, sites.col) if name])
        parts.append(tr("They were matched by {fields}.", fields=fields))
    if match.movement:
        parts += _movement(census, match.movement)
    return " ".join([*parts, *census.notes.caveats])


def length(census: Survey, size: float) -> str:
    """A distance, to about a hundredth of the spacing."""
    return f"{figure(round(size, 2 - int(np.ceil(np.log10(census.spacing)))) + 0.0)} {census.unit}"


def _remainder(match: Match, trees: list[int], kind: SurveyKind, names: Mapping[str, str]) -> Iterator[str]:
    spare = np.bincount(match.spare[match.spare >= 0], minlength=len(Spare)).tolist()
    if kind == SurveyKind.FULL:
        yield tr(
            "Trees gone or missed: {gone:,}. New trees: {new:,}.", gone=trees[Outcome.GONE], new=spare[Spare.NO_TREE]
        )
    else:
        yield tr(
            'Field "{field}" is 1 for these trees and 0 for the other {count:,}, and can be tested as a status.',
            field=names["found"],
            count=trees[Outcome.NOT_LISTED],
        )
    if trees[Outcome.NOT_COVERED]:
        yield tr(
            "Trees on ground that the survey did not cover, or that was cleared whole: {count:,}. They are not counted "
            'as gone: "{found}" is blank for them, and "{field}" tells them apart.',
            count=trees[Outcome.NOT_COVERED],
            found=names["found"],
            field=names["outcome"],
        )
    for count, words in (
        (spare[Spare.NO_TREE] * (kind == SurveyKind.CASES), tr("Cases that are on no tree")),
        (spare[Spare.DUPLICATE], tr("Second records of a tree")),
        (spare[Spare.NO_POSITION], tr("Records with no position")),
        (trees[Outcome.DUPLICATE], tr("Trees that the census has twice")),
        (trees[Outcome.NO_POSITION], tr("Trees with no position")),
    ):
        if count:
            yield f"{words}: {count:,}."


def _movement(census: Survey, movement: Movement) -> Iterator[str]:
    if movement.aligned is Aligned.UNTOLD:
        yield tr("The records cannot tell one shift from the next, so nothing was shifted.")
    elif movement.aligned is Aligned.FOUND and max(abs(movement.shift), movement.warp) < 0.01 * census.spacing:
        yield tr("The survey is not shifted from the census.")
    elif movement.aligned is Aligned.FOUND:
        east, north = movement.shift.real, movement.shift.imag
        yield tr(
            "The survey lay {x} {east} and {y} {north} of the census, turned {turn:.2f}° {way} and warped by up to "
            "{warp}; this was undone.",
            x=length(census, abs(east)),
            east=tr("east") if east >= 0 else tr("west"),
            y=length(census, abs(north)),
            north=tr("north") if north >= 0 else tr("south"),
            turn=abs(movement.turn),
            way=tr("clockwise") if movement.turn >= 0 else tr("anticlockwise"),
            warp=length(census, movement.warp),
        )


def add_caveats(census: Survey, visit: Source, match: Match) -> None:
    """Note what puts the match as a whole in doubt."""
    notes, movement = census.notes, match.movement
    if movement and movement.astray:
        notes.caveat(
            tr("The records as a whole do not sit on the trees, so every match is doubtful."),
            tr("Move the survey onto the census by a few known trees, or match by row and position."),
        )
    elif movement and movement.slipped:
        notes.caveat(
            tr(
                "In places the survey seems out by whole spacings, as beyond a seam of the image, so the {count:,} "
                "matches there are doubtful.",
                count=movement.slipped,
            ),
            tr("Select each part of the survey and match it on its own."),
        )
    if match.sparse:
        notes.caveat(
            tr("Most trees have no record, so the survey may have missed many, or may list only cases."),
            tr('If it lists only cases, set "The survey is" (KIND) to A list of cases.'),
        )
    if np.sum(match.spare == Spare.DUPLICATE) > max(_MANY * visit.count, 3):
        notes.caveat(tr("Many trees have several records, of which only one was copied."), visits_advice())
