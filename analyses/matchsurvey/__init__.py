"""Which tree of the census does each record of a survey belong to?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Bools, Ints
from ...core.errors import InputError
from ...core.lattice.blocks import Flag
from ...core.text import tr
from ...report.findings import Findings
from ...survey.lattice.duplicates import first_of_each
from ...survey.source import Notes, Source, check_count, find_field
from ...survey.survey import Survey
from ...survey.tables import check_header, with_coordinates
from ..request import Request
from . import findings, positions, statistic
from .sites import SiteFields, site_codes, site_fields
from .statistic import Kind, Match, Outcome


def analyse(
    request: Request,
    visit: Source,
    fields: Sequence[str] = (),
    kind: int = Kind.FULL,
    max_dist: float | None = None,
    align: bool = True,
    sites: SiteFields = SiteFields(),
) -> Findings:
    census, kind = request.survey, Kind(kind)
    check_count(visit.name, visit.count)
    if max_dist is not None and not 0 < max_dist < np.inf:
        raise InputError(tr("The greatest distance must be above 0. Leave it unset to have it chosen."))
    if visit.xy is None:
        check_header(visit)
        visit = visit if sites.row else _located(visit, census.notes)
    copied = [find_field(visit.name, visit.fields, name) for name in fields] or list(visit.fields)
    named = site_fields(census, visit, sites)
    match = _by_site(request, visit, named, kind) if named else _by_position(request, visit, kind, max_dist, align)
    # Not through ``present``: the finding is itself the account of every tree and record.
    return findings.findings(census, visit, match, kind, copied, named)


def _located(visit: Source, notes: Notes) -> Source:
    """A table as points. What is said of it bears its name, so that it is not taken to be about the census."""

    def say(text: str, warning: bool) -> None:
        (notes.warn if warning else notes.remark)(tr('Layer "{layer}": {message}', layer=visit.name, message=text))

    return with_coordinates(visit, Notes(say))


def _by_site(request: Request, visit: Source, fields: SiteFields, kind: Kind) -> Match:
    census = request.survey
    trees, records = site_codes(census, visit, fields)
    first = _firsts(visit, records >= 0, [records])
    match = statistic.by_site(census.ground.xy, trees, records, first, census.spacing, kind)
    match.outcome[(trees < 0) & (census.lattice.flag == Flag.DUPLICATE)] = Outcome.DUPLICATE
    return match


def _by_position(request: Request, visit: Source, kind: Kind, limit: float | None, align: bool) -> Match:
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


def _duplicates(census: Survey, kind: Kind) -> Bools:
    """The census's second records of a tree. They take no match, which must go to the record that the tests use."""
    trees = census.ground.xy
    single = ~np.isnan(trees[:, 0])
    try:
        single &= census.lattice.flag != Flag.DUPLICATE
    except InputError as error:
        if kind == Kind.CASES:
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
