"""Read the records of a survey in the terms of its census, and match them.

Records are compared with trees either by block, row and position, or by their coordinates on the census's ground.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, pair_keys, run_starts
from ...core.errors import InputError
from ...core.lattice.blocks import Flag
from ...core.progress import Progress
from ...core.text import tr
from ...report.columns import coded
from ...survey.fields.cells import distinct, show
from ...survey.fields.labels import label_numbers
from ...survey.lattice.duplicates import first_of_each, repeated_error
from ...survey.lattice.stored import STORED_ADDRESS, STORED_SITE, has_addresses
from ...survey.source import Notes, Source, fields_like, find_field, listing
from ...survey.survey import Survey
from ...survey.tables import with_coordinates
from . import SurveyKind, statistic
from .statistic import Match, Outcome

_MOST_REPEATS = 0.3  # of the records, on sites that have one already
_MARGIN = 20  # spacings round the census, within which some record must lie


@dataclass(frozen=True)
class SiteFields:
    """The survey's row, position and block fields. Those left blank are looked for by name."""

    row: str = ""
    col: str = ""
    block: str = ""


def as_points(resurvey: Source, notes: Notes) -> Source:
    """Return a table as points. Notes on it carry its name, so that they are not taken to be about the census."""

    def say(text: str, warning: bool) -> None:
        (notes.warn if warning else notes.remark)(tr('Layer "{layer}": {message}', layer=resurvey.name, message=text))

    return with_coordinates(resurvey, Notes(say))


def site_fields(census: Survey, resurvey: Source, given: SiteFields) -> SiteFields | None:
    """Return the fields to match by, or None to match by position on the ground."""
    if bool(given.row) != bool(given.col):
        raise InputError(tr("Only one of the survey's row and position fields is set. Set both, or neither."))
    siting, mapped = census.siting, resurvey.xy is not None and not np.isnan(resurvey.xy).all()
    pairs = [(siting.row_field, siting.col_field)] if siting.row_field else []
    if not (mapped and census.has_geometry):
        # Unless a fit wrote them, row_no and tree_no may be anyone's, and other names come first.
        pairs += [STORED_ADDRESS] * (has_addresses(census.source) or has_addresses(resurvey))
        pairs += [] if siting.row_field else [STORED_SITE]
        pairs += [*(("row", col) for col in ("position", "pos", "col", "column")), STORED_ADDRESS]
    usable = [pair for pair in pairs if all(fields_like(resurvey.fields, name) for name in pair)]
    if given.row or usable:
        row, col = (
            find_field(resurvey.name, resurvey.fields, name)
            for name in ((given.row, given.col) if given.row else usable[0])
        )
        names = ["grid_block"] * (row.lower() == "grid_row") + [siting.block_field, "grid_block", "block"]
        block = given.block or next((name for name in names if name and fields_like(resurvey.fields, name)), "")
        return SiteFields(row, col, block and find_field(resurvey.name, resurvey.fields, block))
    if mapped and census.has_geometry:
        return None
    cause = (
        tr('Layer "{layer}" is taken by its rows and positions alone.', layer=census.source.name)
        if mapped
        else tr('Layer "{layer}" has no positions, nor fields named lon and lat, or x and y.', layer=resurvey.name)
    )
    remedy = tr(
        "Set the survey's row and position fields, from among {fields}; or give both layers as points.",
        fields=listing(resurvey.fields, 12) or tr("none"),
    )
    raise InputError(f"{cause} {remedy}")


def match_by_site(census: Survey, resurvey: Source, fields: SiteFields, kind: SurveyKind) -> Match:
    """Match each record to the tree with the same block, row and position."""
    trees, records = _site_codes(census, resurvey, fields)
    first = _representatives(resurvey, records >= 0, [records])
    match = statistic.by_site(census.ground.xy, trees, records, first, census.spacing, kind)
    match.outcome[(trees < 0) & (census.lattice.flag == Flag.DUPLICATE)] = Outcome.DUPLICATE
    return match


def _site_codes(census: Survey, resurvey: Source, fields: SiteFields) -> tuple[Ints, Ints]:
    """Return a code for the site of each tree and of each record, or -1 where it has none."""
    count = census.source.count
    labels = np.array([label_numbers(resurvey.column(name), name) for name in (fields.row, fields.col)])
    keys = np.vstack([np.hstack([_tree_labels(census, fields), labels]), _block_numbers(census, resurvey, fields)])
    known = np.flatnonzero(~np.isnan(keys).any(axis=0))
    order = known[np.lexsort(keys[:, known])]
    codes = np.full(keys.shape[1], -1)
    codes[order] = np.cumsum(run_starts(*keys[:, order])) - 1
    trees, records = codes[:count], codes[count:]
    if _repeats(trees):
        raise InputError(
            tr(
                'The same row and position occur in several blocks of "{census}". Set the block field of both layers, '
                'so that each record of "{survey}" names one tree.',
                census=census.source.name,
                survey=resurvey.name,
            )
        )
    if not np.isin(records[records >= 0], trees).any():
        raise InputError(
            tr(
                'No record of "{survey}" names a tree of "{census}". The first has {place}. Check the row, position '
                "and block fields of both layers.",
                survey=resurvey.name,
                census=census.source.name,
                place=listing([f'"{name}" {show(resurvey.column(name)[0])}' for name in vars(fields).values() if name]),
            )
        )

    def crowded(extra: Ints) -> bool:
        parted = np.where(records < 0, -1, pair_keys(records, extra, extra.max() + 1))
        return _repeats(parted) > max(_MOST_REPEATS * len(records), 3)

    if crowded(np.zeros_like(records)):
        cause = tr('Many records of "{layer}" share one row and position.', layer=resurvey.name)
        raise repeated_error(resurvey, cause, crowded)
    return trees, records


def _repeats(codes: Ints) -> int:
    return int((codes >= 0).sum()) - len(np.unique(codes[codes >= 0]))


def _tree_labels(census: Survey, fields: SiteFields) -> Floats:
    siting, source = census.siting, census.source
    names = (siting.row_field, siting.col_field) if siting.row_field else (fields.row, fields.col)
    if siting.row_field:
        twice = census.lattice.flag == Flag.DUPLICATE
        return np.where(twice, np.nan, [label_numbers(source.column(name), name) for name in names])
    by_site = fields.row.lower() == "grid_row"
    fitted = by_site or (fields.row.lower() == "row_no" and has_addresses(source))
    if not fitted and all(fields_like(source.fields, name) for name in names):
        raise InputError(
            tr(
                'Layer "{layer}" has fields "{row}" and "{col}" too. Set them as its row and position fields, since a '
                "fitted lattice may number the trees in another way.",
                layer=source.name,
                row=fields.row,
                col=fields.col,
            )
        )
    census.lattice.require_grid()
    if census.sited.stored is None:
        census.notes.caveat(
            tr("The rows and positions are taken to be those that Fit planting lattice gives."),
            tr("If the crew counts in its own way, set the census's own row and position fields."),
        )
    return census.sites if by_site else census.addresses


def _block_numbers(census: Survey, resurvey: Source, fields: SiteFields) -> Floats:
    """Return a number for the block of each tree, followed by one for that of each record."""
    source, user_blocks, lattice = census.source, census.user_blocks, census.lattice
    alike = fields_like(source.fields, fields.block) if fields.block else []
    unblocked = not user_blocks and not alike and len(lattice.blocks) == 1
    if not fields.block or (unblocked and len(distinct(resurvey.column(fields.block)).keys) == 1):
        return np.zeros(source.count + resurvey.count)
    if alike and (not user_blocks or fields.block.lower() == "grid_block"):
        names = source.column(alike[0])
    elif user_blocks and census.siting.block_field:
        names = source.column(census.siting.block_field)
    elif user_blocks:
        names = coded(user_blocks.names, user_blocks.codes)
    else:
        names = coded(lattice.block_names, lattice.block)
    labels = distinct(np.concatenate([names.astype(object), resurvey.column(fields.block).astype(object)]))
    # A spreadsheet turns block 01 into 1, so those are one block, unless the census has both.
    plain = np.unique([key.lstrip("0") or key[:1] for key in labels.keys], return_inverse=True)[1][labels.codes]
    clash = len(np.unique(plain[: source.count])) < len(np.unique(labels.codes[: source.count]))
    return (labels.codes if clash else plain).astype(float)


def match_by_position(
    census: Survey, resurvey: Source, kind: SurveyKind, limit: float | None, align: bool, progress: Progress
) -> Match:
    """Match records to trees no further than ``limit`` away. With ``align``, first undo any shift."""
    trees, spacing, records = census.ground.xy, census.spacing, _on_ground(census, resurvey)
    census.check_cancelled()
    barred, first = _duplicates(census, kind), _representatives(resurvey, ~np.isnan(records[:, 0]), list(records.T))
    match = statistic.by_position(trees, records, barred, first, spacing, kind, limit, align, progress)
    if census.is_sited:
        statistic.match_through_duplicates(match, trees, census.sited.holder, spacing)
    if limit is None and not (match.record >= 0).any():
        raise _apart_error(census.source, resurvey)
    return match


def _on_ground(census: Survey, resurvey: Source) -> Floats:
    """Return the records' ground coordinates, by the first reading that puts any of them near the trees."""
    trees, xy = census.ground.xy, np.array(resurvey.xy, dtype=float)
    low, high = np.nanmin(trees, axis=0) - _MARGIN * census.spacing, np.nanmax(trees, axis=0) + _MARGIN * census.spacing
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    for on_map, warning in _crs_readings(census.source, resurvey, xy):
        with np.errstate(all="ignore"):
            ground = np.array(census.ground.from_map(on_map))
            near = ((ground >= low) & (ground <= high)).all(axis=1)
        if near.any():
            if warning:
                census.notes.warn(warning)
            failed_fix = (xy == 0).all(axis=1) & ~near
            ground[failed_fix | ~np.isfinite(ground).all(axis=1)] = np.nan
            return ground
    raise _apart_error(census.source, resurvey)


def _crs_readings(census: Source, resurvey: Source, xy: Floats) -> Iterator[tuple[Floats, str]]:
    """Yield what the coordinates may be on the census's map, the likeliest first, with the warning for each."""
    survey_crs, census_crs = resurvey.crs, census.crs
    from_lonlat = census_crs.from_lonlat or np.asarray
    names = {"survey": resurvey.name, "census": census.name}
    if survey_crs.name == census_crs.name and (":" in survey_crs.name or not survey_crs.to_lonlat):
        yield xy, ""
    elif survey_crs.to_lonlat:
        yield from_lonlat(survey_crs.to_lonlat(xy)), ""
    if not survey_crs.name:
        yield xy, tr('Layer "{survey}" has no CRS. It is taken to be in that of "{census}".', **names)
    else:
        yield (
            xy,
            tr('"{survey}" and "{census}" meet only if their CRSs are ignored, so they were. Check them.', **names),
        )
    if (np.abs(xy) <= (360, 90)).all(axis=1).mean() > 0.5:
        yield from_lonlat(xy), tr('The coordinates of "{survey}" are read as longitude and latitude.', **names)


def _apart_error(census: Source, resurvey: Source) -> InputError:
    """Return the error for a survey that lies nowhere near the census."""
    return InputError(
        tr(
            'No record of "{survey}" (CRS: {crs}) lies near a tree of "{census}" (CRS: {other}). Check that each layer '
            "has its true CRS, that x and y are not swapped, and that both show the same estate.",
            survey=resurvey.name,
            census=census.name,
            crs=resurvey.crs.name or tr("none"),
            other=census.crs.name or tr("none"),
        )
    )


def _duplicates(census: Survey, kind: SurveyKind) -> Bools:
    """Mark the census's second records of a tree. They take no match, which must go to the one that tests use."""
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
    return _representatives(census.source, single, list(trees.T)) != np.arange(len(trees))


def _representatives(source: Source, known: Bools, keys: Sequence[Array]) -> Ints:
    """Return for each record the one that stands for all with its keys, or -1 where those are not ``known``."""
    first = np.full(source.count, -1)
    first[known] = first_of_each(source, np.flatnonzero(known), keys)
    return first
