"""The outputs and report of a matched survey."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints
from ...core.errors import InputError
from ...core.lattice.blocks import Flag
from ...core.text import tr
from ...report import columns
from ...report.findings import Chart, Copied, Findings, Layer, Section
from ...report.ground_map import point_map
from ...report.styles import MUTED, SIG_COLOURS, UNTESTED, Class, Style
from ...survey.lattice.duplicates import first_of_each
from ...survey.lattice.stored import STORED_FIELDS
from ...survey.source import Notes, Source, check_count, find_field, listing
from ...survey.survey import Survey
from ...survey.tables import check_header, with_coordinates
from ..request import Request
from . import (
    ALIGN,
    FIELDS,
    KIND,
    MAX_DIST,
    SURVEY,
    SURVEY_BLOCK,
    SURVEY_COL,
    SURVEY_ROW,
    SurveyKind,
    positions,
    sentences,
    statistic,
)
from .pairing import ODDS
from .sites import SiteFields, site_codes, site_fields
from .statistic import Match, Outcome, Spare

# Data, so never translated. In the order of ``Outcome`` and of ``Spare``.
_OUTCOMES = ("sure", "doubtful", "gone", "not covered", "not listed", "duplicate", "no position")
_REASONS = ("no tree", "duplicate", "no position")
# A match is no test, so it keeps clear of red and blue.
_GREEN, _AMBER, _PURPLE, _TEAL = "#4f8f5b", "#e9a820", "#3d1152", "#12a5b8"


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    census, visit, kind, max_dist = request.survey, request[SURVEY](), request[KIND], request[MAX_DIST]
    sites = SiteFields(request[SURVEY_ROW], request[SURVEY_COL], request[SURVEY_BLOCK])
    check_count(visit.name, visit.count)
    if max_dist is not None and not 0 < max_dist < np.inf:
        raise InputError(tr("The greatest distance must be above 0. Leave it unset to have it chosen."))
    if visit.xy is None:
        check_header(visit)
        visit = visit if sites.row else _located(visit, census.notes)
    copied = [find_field(visit.name, visit.fields, name) for name in request[FIELDS]] or list(visit.fields)
    named = site_fields(census, visit, sites)
    match = (
        _by_site(request, visit, named, kind) if named else _by_position(request, visit, kind, max_dist, request[ALIGN])
    )
    # Not through ``complete``: the finding is itself the account of every tree and record.
    return findings(census, visit, match, kind, copied, named)


def _located(visit: Source, notes: Notes) -> Source:
    """A table as points. What is said of it bears its name, so that it is not taken to be about the census."""

    def say(text: str, warning: bool) -> None:
        (notes.warn if warning else notes.remark)(tr('Layer "{layer}": {message}', layer=visit.name, message=text))

    return with_coordinates(visit, Notes(say))


def _by_site(request: Request, visit: Source, fields: SiteFields, kind: SurveyKind) -> Match:
    census = request.survey
    trees, records = site_codes(census, visit, fields)
    first = _firsts(visit, records >= 0, [records])
    match = statistic.by_site(census.ground.xy, trees, records, first, census.spacing, kind)
    match.outcome[(trees < 0) & (census.lattice.flag == Flag.DUPLICATE)] = Outcome.DUPLICATE
    return match


def _by_position(request: Request, visit: Source, kind: SurveyKind, limit: float | None, align: bool) -> Match:
    census = request.survey
    trees, spacing, records = census.ground.xy, census.spacing, positions.on_ground(census, visit)
    census.check_cancelled()
    twins = _duplicates(census, kind), _firsts(visit, ~np.isnan(records[:, 0]), list(records.T))
    match = statistic.by_position(trees, records, twins, spacing, kind, limit, align, request.progress)
    if census.is_sited:
        statistic.match_through_duplicates(match, trees, census.sited.holder, spacing)
    if limit is None and not (match.record >= 0).any():
        raise positions.apart_error(census.source, visit)
    return match


def _duplicates(census: Survey, kind: SurveyKind) -> Bools:
    """The census's second records of a tree. They take no match, which must go to the record that the tests use."""
    trees = census.ground.xy
    single = ~np.isnan(trees[:, 0])
    try:
        single &= census.lattice.flag != Flag.DUPLICATE
    except InputError as error:
        if kind == SurveyKind.CASES:
            raise
        # Two full surveys can be compared with no lattice.
        text = tr("The census has no lattice, so only records at the very same point count as one tree.")
        census.notes.warn(f"{text} {error}")
    return _firsts(census.source, single, list(trees.T)) != np.arange(len(trees))


def _firsts(source: Source, known: Bools, keys: Sequence[Array]) -> Ints:
    """For each record, the one that stands for all with its keys; -1 where they are not ``known``."""
    first = np.full(source.count, -1)
    first[known] = first_of_each(source, np.flatnonzero(known), keys)
    return first


def findings(
    census: Survey, visit: Source, match: Match, kind: SurveyKind, fields: Sequence[str], sites: SiteFields | None
) -> Findings:
    """Present a match."""
    found = match.record >= 0
    unknown = np.isin(match.outcome, (Outcome.NOT_COVERED, Outcome.DUPLICATE, Outcome.NO_POSITION))
    own = {
        "found": columns.whole(np.where(unknown, np.nan, found)),
        "match": columns.coded(("sure", "doubtful", "none"), np.minimum(match.outcome, Outcome.GONE)),
        "match_dist": match.distance,
        "outcome": columns.coded(_OUTCOMES, match.outcome),
    }
    names = columns.merged_names(census.source.fields, list(own))[1]
    copies = _free_names(fields, [*census.source.fields, *names.values(), *STORED_FIELDS])
    renamed = [f'"{name}" → "{new}"' for name, new in copies.items() if name != new]
    if renamed:
        census.notes.warn(tr("Copied under new names, since their own are taken: {names}.", names=listing(renamed, 30)))
    sentences.add_caveats(census, visit, match)
    style = _tree_style(kind)
    return Findings(
        title=tr("Survey matched to the census"),
        sentence=sentences.finding(census, match, kind, sites, names),
        outputs={
            "OUTPUT": lambda: Layer(own, style=style, of_trees=True, copied=Copied(copies, match.record)),
            "UNMATCHED": lambda: _unmatched(visit, match, kind),
        },
        sections=lambda: _sections(census, match, style),
        settings={
            tr("Survey"): visit.name,
            tr("The survey is"): tr("a full survey") if kind == SurveyKind.FULL else tr("a list of cases"),
            **({tr("Greatest distance"): sentences.length(census, match.movement.limit)} if match.movement else {}),
        },
        method=[tr("Each record goes to the tree with its block, row and position.")] if sites else _method(),
        footnote=tr('Records of "{layer}", matched one to one.', layer=visit.name),
        trees=int((~unknown).sum()),
    )


def _free_names(fields: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """A name for each copied field. A GeoPackage keeps "fid" for itself."""
    used = {"fid", *(name.lower() for name in taken)}
    clashing = [name for name in fields if name.lower() in used]
    new = columns.free_names([*used, *fields], clashing)
    return {name: new.get(name, name) for name in fields}


def _unmatched(visit: Source, match: Match, kind: SurveyKind) -> Layer:
    spare = np.flatnonzero(match.spare >= 0)
    classes = (
        Class(
            _REASONS[Spare.NO_TREE], tr("New tree") if kind == SurveyKind.FULL else tr("Near no tree"), _TEAL, 0.8, True
        ),
        Class(_REASONS[Spare.DUPLICATE], tr("Second record of a tree"), MUTED, 0.5, True),
        Class(None, tr("No position"), UNTESTED, 0.45),
    )
    return Layer(
        {"reason": columns.coded(_REASONS, match.spare[spare])},
        None if match.xy is None else match.xy[spare],
        None if match.xy is None else Style("reason", classes),
        copied=Copied(_free_names(visit.fields, []), spare),
    )


def _tree_style(kind: SurveyKind) -> Style:
    doubtful = Class(_OUTCOMES[Outcome.DOUBTFUL], tr("Doubtful match"), _AMBER, 0.9)
    rest = Class(None, tr("Recorded twice, or no position"), UNTESTED, 0.45)
    if kind == SurveyKind.CASES:
        case = Class(_OUTCOMES[Outcome.SURE], tr("Case, sure match"), _PURPLE, 0.9)
        unlisted = Class(_OUTCOMES[Outcome.NOT_LISTED], tr("Not in the list"), SIG_COLOURS[0], 0.55)
        return Style("outcome", (doubtful, case, unlisted, rest))
    gone = Class(_OUTCOMES[Outcome.GONE], tr("Gone, or missed"), _PURPLE, 0.9)
    sure = Class(_OUTCOMES[Outcome.SURE], tr("Sure match"), _GREEN, 0.55)
    outside = Class(_OUTCOMES[Outcome.NOT_COVERED], tr("Not covered by the survey"), SIG_COLOURS[0], 0.55)
    return Style("outcome", (gone, doubtful, sure, outside, rest))


def _sections(census: Survey, match: Match, style: Style) -> Iterator[Section]:
    xy, words = census.ground.xy, columns.coded(_OUTCOMES, match.outcome)
    if match.xy is not None:
        spare = match.xy[match.spare == Spare.NO_TREE]
        xy, words = np.vstack([xy, spare]), np.append(words, [_REASONS[Spare.NO_TREE]] * len(spare))
        style = Style(style.field, (Class(_REASONS[0], tr("Record on no tree"), _TEAL, 0.9, True), *style.classes))
    items = [point_map(xy, words, style, census.spacing, census.unit, tr("What became of each tree."))]
    if match.xy is not None and (found := match.record >= 0).any():
        items.append(_misses(match.xy[match.record[found]] - census.ground.xy[found], census.spacing, census.unit))
    yield Section(tr("The match"), items)


def _misses(offsets: Floats, spacing: float, unit: str) -> Chart:
    def draw(figure: Any) -> None:
        axes = figure.subplots()
        shown = offsets[:: 1 + len(offsets) // 5000]
        axes.plot(*shown.T, ".", color=_GREEN, ms=3 if len(shown) > 300 else 7, alpha=0.5, mew=0)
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
