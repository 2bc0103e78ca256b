"""The outputs and report of a survey matched to a census."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.text import tr
from ...report import columns
from ...report.findings import Chart, Copied, Findings, Layer, Section
from ...report.ground_map import point_map
from ...report.styles import AMBER, GREEN, MUTED, PURPLE, SIG_COLOURS, TEAL, Class, Style, unknown_class
from ...report.wording import figure
from ...survey.lattice.duplicates import visits_advice
from ...survey.lattice.stored import STORED_FIELDS
from ...survey.source import Source, check_count, find_field, listing
from ...survey.survey import Survey
from ...survey.tables import check_header
from ..request import Request
from . import ALIGN, FIELDS, KIND, MAX_DIST, SURVEY, SURVEY_BLOCK, SURVEY_COL, SURVEY_ROW, SurveyKind
from .pairing import ODDS
from .records import SiteFields, as_points, match_by_position, match_by_site, site_fields
from .statistic import Alignment, Match, Outcome, ShiftSearch, Unmatched

# These are data, so they are never translated. They follow the order of ``Outcome`` and of ``Unmatched``.
_OUTCOMES = ("sure", "doubtful", "gone", "not covered", "not listed", "duplicate", "no position")
_REASONS = ("no tree", "duplicate", "no position")
_MANY_DUPLICATES = 0.2  # of the records


def analyse(request: Request) -> Findings:
    """Put each record of the survey on a tree of the census."""
    census, resurvey, kind, max_dist = request.survey, request[SURVEY](), request[KIND], request[MAX_DIST]
    given = SiteFields(request[SURVEY_ROW], request[SURVEY_COL], request[SURVEY_BLOCK])
    check_count(resurvey.name, resurvey.count)
    if max_dist is not None and not 0 < max_dist < np.inf:
        raise InputError(tr("The greatest distance must be above 0. Leave it unset to have it chosen."))
    if resurvey.xy is None:
        check_header(resurvey)
        resurvey = resurvey if given.row else as_points(resurvey, census.notes)
    copied = [find_field(resurvey.name, resurvey.fields, name) for name in request[FIELDS]] or list(resurvey.fields)
    if sites := site_fields(census, resurvey, given):
        match = match_by_site(census, resurvey, sites, kind)
    else:
        match = match_by_position(census, resurvey, kind, max_dist, request[ALIGN], request.progress)
    # ``request.complete`` would add what was left out, but this finding already accounts for every tree and record.
    return _findings(census, resurvey, match, kind, copied, sites)


def _findings(
    census: Survey, resurvey: Source, match: Match, kind: SurveyKind, fields: Sequence[str], sites: SiteFields | None
) -> Findings:
    found = match.record >= 0
    unknown = np.isin(match.outcome, (Outcome.NOT_COVERED, Outcome.DUPLICATE, Outcome.NO_POSITION))
    added = {
        "found": columns.whole(np.where(unknown, np.nan, found)),
        "match": columns.coded(("sure", "doubtful", "none"), np.minimum(match.outcome, Outcome.GONE)),
        "match_dist": match.distance,
        "outcome": columns.coded(_OUTCOMES, match.outcome),
    }
    names = columns.merged_names(census.source.fields, list(added))[1]
    copies = _free_names(fields, [*census.source.fields, *names.values(), *STORED_FIELDS])
    renamed = [f'"{name}" → "{new}"' for name, new in copies.items() if name != new]
    if renamed:
        census.notes.warn(tr("Copied under new names, since their own are taken: {names}.", names=listing(renamed, 30)))
    _add_caveats(census, resurvey, match)
    style = _tree_style(kind)
    return Findings(
        title=tr("Survey matched to the census"),
        sentence=_sentence(census, match, kind, sites, names),
        outputs={
            "OUTPUT": lambda: Layer(added, style=style, of_trees=True, copied=Copied(copies, match.record)),
            "UNMATCHED": lambda: _unmatched_layer(resurvey, match, kind),
        },
        sections=lambda: _sections(census, match, style),
        settings={
            tr("Survey"): resurvey.name,
            tr("The survey is"): tr("a full survey") if kind == SurveyKind.FULL else tr("a list of cases"),
            **({tr("Greatest distance"): _length(census, match.alignment.limit)} if match.alignment else {}),
        },
        method=[tr("Each record goes to the tree with its block, row and position.")] if sites else _method(),
        footnote=tr('Records of "{layer}", matched one to one.', layer=resurvey.name),
        trees=int((~unknown).sum()),
    )


def _free_names(fields: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """Return a name for each copied field that is not taken. A GeoPackage keeps "fid" for itself."""
    used = {"fid", *(name.lower() for name in taken)}
    clashing = [name for name in fields if name.lower() in used]
    new = columns.free_names([*used, *fields], clashing)
    return {name: new.get(name, name) for name in fields}


def _sentence(
    census: Survey, match: Match, kind: SurveyKind, sites: SiteFields | None, names: Mapping[str, str]
) -> str:
    """Say how many records were matched, what is left of either layer, and how the survey was moved."""
    trees = np.bincount(match.outcome, minlength=len(Outcome)).tolist()
    matched = trees[Outcome.SURE] + trees[Outcome.DOUBTFUL]
    parts = [
        tr(
            "{matched:,} of {records:,} records were matched to a tree, {doubtful:,} of them doubtfully.",
            matched=matched,
            records=len(match.unmatched),
            doubtful=trees[Outcome.DOUBTFUL],
        ),
        *_unmatched_sentences(match, trees, kind, names),
    ]
    if sites:
        fields = listing([f'"{name}"' for name in (sites.block, sites.row, sites.col) if name])
        parts.append(tr("They were matched by {fields}.", fields=fields))
    if match.alignment:
        parts += _alignment_sentences(census, match.alignment)
    return " ".join([*parts, *census.notes.caveats])


def _unmatched_sentences(match: Match, trees: list[int], kind: SurveyKind, names: Mapping[str, str]) -> Iterator[str]:
    records = np.bincount(match.unmatched[match.unmatched >= 0], minlength=len(Unmatched)).tolist()
    if kind == SurveyKind.FULL:
        yield tr(
            "Trees gone or missed: {gone:,}. New trees: {new:,}.",
            gone=trees[Outcome.GONE],
            new=records[Unmatched.NO_TREE],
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
        (records[Unmatched.NO_TREE] * (kind == SurveyKind.CASES), tr("Cases that are on no tree")),
        (records[Unmatched.DUPLICATE], tr("Second records of a tree")),
        (records[Unmatched.NO_POSITION], tr("Records with no position")),
        (trees[Outcome.DUPLICATE], tr("Trees that the census has twice")),
        (trees[Outcome.NO_POSITION], tr("Trees with no position")),
    ):
        if count:
            yield f"{words}: {count:,}."


def _alignment_sentences(census: Survey, alignment: Alignment) -> Iterator[str]:
    if alignment.search is ShiftSearch.AMBIGUOUS:
        yield tr("The records cannot tell one shift from the next, so nothing was shifted.")
    elif alignment.search is ShiftSearch.FOUND and max(abs(alignment.shift), alignment.warp) < 0.01 * census.spacing:
        yield tr("The survey is not shifted from the census.")
    elif alignment.search is ShiftSearch.FOUND:
        east, north = alignment.shift.real, alignment.shift.imag
        yield tr(
            "The survey lay {x} {east} and {y} {north} of the census, turned {turn:.2f}° {way} and warped by up to "
            "{warp}; this was undone.",
            x=_length(census, abs(east)),
            east=tr("east") if east >= 0 else tr("west"),
            y=_length(census, abs(north)),
            north=tr("north") if north >= 0 else tr("south"),
            turn=abs(alignment.turn),
            way=tr("clockwise") if alignment.turn >= 0 else tr("anticlockwise"),
            warp=_length(census, alignment.warp),
        )


def _length(census: Survey, size: float) -> str:
    """Format a distance to about a hundredth of the spacing."""
    return f"{figure(round(size, 2 - int(np.ceil(np.log10(census.spacing)))) + 0.0)} {census.unit}"


def _add_caveats(census: Survey, resurvey: Source, match: Match) -> None:
    """Note what puts the match as a whole in doubt."""
    notes, alignment = census.notes, match.alignment
    if alignment and alignment.misaligned:
        notes.caveat(
            tr("The records as a whole do not sit on the trees, so every match is doubtful."),
            tr("Move the survey onto the census by a few known trees, or match by row and position."),
        )
    elif alignment and alignment.slipped:
        notes.caveat(
            tr(
                "In places the survey seems out by whole spacings, as beyond a seam of the image, so the {count:,} "
                "matches there are doubtful.",
                count=alignment.slipped,
            ),
            tr("Select each part of the survey and match it on its own."),
        )
    if match.sparse:
        notes.caveat(
            tr("Most trees have no record, so the survey may have missed many, or may list only cases."),
            tr('If it lists only cases, set "The survey is" (KIND) to A list of cases.'),
        )
    if np.sum(match.unmatched == Unmatched.DUPLICATE) > max(_MANY_DUPLICATES * resurvey.count, 3):
        notes.caveat(tr("Many trees have several records, of which only one was copied."), visits_advice())


def _unmatched_layer(resurvey: Source, match: Match, kind: SurveyKind) -> Layer:
    records = np.flatnonzero(match.unmatched >= 0)
    no_tree = tr("New tree") if kind == SurveyKind.FULL else tr("Near no tree")
    classes = (
        Class(_REASONS[Unmatched.NO_TREE], no_tree, TEAL, 0.8, True),
        Class(_REASONS[Unmatched.DUPLICATE], tr("Second record of a tree"), MUTED, 0.5, True),
        unknown_class(tr("No position")),
    )
    return Layer(
        {"reason": columns.coded(_REASONS, match.unmatched[records])},
        None if match.xy is None else match.xy[records],
        None if match.xy is None else Style("reason", classes),
        copied=Copied(_free_names(resurvey.fields, []), records),
    )


def _tree_style(kind: SurveyKind) -> Style:
    doubtful = Class(_OUTCOMES[Outcome.DOUBTFUL], tr("Doubtful match"), AMBER, 0.9)
    rest = unknown_class(tr("Recorded twice, or no position"))
    if kind == SurveyKind.CASES:
        case = Class(_OUTCOMES[Outcome.SURE], tr("Case, sure match"), PURPLE, 0.9)
        unlisted = Class(_OUTCOMES[Outcome.NOT_LISTED], tr("Not in the list"), SIG_COLOURS[0], 0.55)
        return Style("outcome", (doubtful, case, unlisted, rest))
    gone = Class(_OUTCOMES[Outcome.GONE], tr("Gone, or missed"), PURPLE, 0.9)
    sure = Class(_OUTCOMES[Outcome.SURE], tr("Sure match"), GREEN, 0.55)
    outside = Class(_OUTCOMES[Outcome.NOT_COVERED], tr("Not covered by the survey"), SIG_COLOURS[0], 0.55)
    return Style("outcome", (gone, doubtful, sure, outside, rest))


def _sections(census: Survey, match: Match, style: Style) -> Iterator[Section]:
    xy, words = census.ground.xy, columns.coded(_OUTCOMES, match.outcome)
    if match.xy is not None:
        new = match.xy[match.unmatched == Unmatched.NO_TREE]
        xy, words = np.vstack([xy, new]), np.append(words, [_REASONS[Unmatched.NO_TREE]] * len(new))
        style = Style(style.field, (Class(_REASONS[0], tr("Record on no tree"), TEAL, 0.9, True), *style.classes))
    items = [point_map(xy, words, style, census.spacing, census.unit, tr("What became of each tree."))]
    if match.xy is not None and (found := match.record >= 0).any():
        items.append(
            _offset_chart(match.xy[match.record[found]] - census.ground.xy[found], census.spacing, census.unit)
        )
    yield Section(tr("The match"), items)


def _offset_chart(offsets: Floats, spacing: float, unit: str) -> Chart:
    def draw(figure: Any) -> None:
        axes = figure.subplots()
        shown = offsets[:: 1 + len(offsets) // 5000]
        axes.plot(*shown.T, ".", color=GREEN, ms=3 if len(shown) > 300 else 7, alpha=0.5, mew=0)
        ring = spacing / 2 * np.exp(2j * np.pi * np.linspace(0, 1, 100))
        axes.plot(ring.real, ring.imag, color=MUTED, lw=0.8)
        axes.set(aspect="equal", xlabel=tr("East ({unit})", unit=unit), ylabel=tr("North ({unit})", unit=unit))

    caption = tr(
        "Where the records lie from their trees, after any shift. A good match is a tight cloud in the middle of the "
        "ring, whose radius is half a spacing."
    )
    return Chart(draw, caption)


def _method() -> list[str]:
    return [
        tr(
            "On a regular planting, shifts that differ by whole spacings fit almost equally well. A shift is made only "
            "if gaps, outlines or the trees' own irregularities rule out all the others. It is then followed across "
            "the survey as a turn and a gentle warp."
        ),
        tr(
            "The shortest pairs are taken first. A match is doubtful if it is unusually long, or less than {odds} "
            "times as likely as one with another tree or record.",
            odds=ODDS,
        ),
    ]
