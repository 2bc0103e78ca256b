"""The block, row and position of trees and of records, as codes that can be compared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints, pair_keys, run_starts
from ...core.errors import InputError
from ...core.lattice.blocks import Flag
from ...core.text import tr
from ...report.columns import coded
from ...survey.fields.cells import distinct, show
from ...survey.fields.labels import label_numbers
from ...survey.lattice.duplicates import repeated_error
from ...survey.lattice.stored import STORED_SITE
from ...survey.source import Source, fields_like, find_field, listing
from ...survey.survey import Survey

_MOST_REPEATS = 0.3  # of the records, on sites that have one already


@dataclass(frozen=True)
class SiteFields:
    """The survey's fields. Those left blank are looked for by name."""

    row: str = ""
    col: str = ""
    block: str = ""


def site_fields(census: Survey, visit: Source, given: SiteFields) -> SiteFields | None:
    """The fields to match by, or None to match by position on the ground."""
    if bool(given.row) != bool(given.col):
        raise InputError(tr("Only one of the survey's row and position fields is set. Set both, or neither."))
    siting, mapped = census.siting, visit.xy is not None and not np.isnan(visit.xy).all()
    pairs = [(siting.row_field, siting.col_field)] if siting.row_field else []
    if not (mapped and census.has_geometry):
        pairs += [] if siting.row_field else [(STORED_SITE[0], STORED_SITE[1])]
        pairs += [("row", col) for col in ("position", "pos", "col", "column")]
    usable = [pair for pair in pairs if all(fields_like(visit.fields, name) for name in pair)]
    if given.row or usable:
        row, col = (
            find_field(visit.name, visit.fields, name) for name in ((given.row, given.col) if given.row else usable[0])
        )
        names = ["grid_block"] * (row.lower() == "grid_row") + [siting.block_field, "grid_block", "block"]
        block = given.block or next((name for name in names if name and fields_like(visit.fields, name)), "")
        return SiteFields(row, col, block and find_field(visit.name, visit.fields, block))
    if mapped and census.has_geometry:
        return None
    cause = (
        tr('Layer "{layer}" is taken by its rows and positions alone.', layer=census.source.name)
        if mapped
        else tr('Layer "{layer}" has no positions, nor fields named lon and lat, or x and y.', layer=visit.name)
    )
    remedy = tr(
        "Set the survey's row and position fields, from among {fields}; or give both layers as points.",
        fields=listing(visit.fields, 12) or tr("none"),
    )
    raise InputError(f"{cause} {remedy}")


def site_codes(census: Survey, visit: Source, fields: SiteFields) -> tuple[Ints, Ints]:
    """The site of each tree and of each record; -1 for none."""
    count = census.source.count
    labels = np.array([label_numbers(visit.column(name), name) for name in (fields.row, fields.col)])
    keys = np.vstack([np.hstack([_tree_labels(census, fields), labels]), _blocks(census, visit, fields)])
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
                survey=visit.name,
            )
        )
    if not np.isin(records[records >= 0], trees).any():
        raise InputError(
            tr(
                'No record of "{survey}" names a tree of "{census}". The first has {place}. Check the row, position '
                "and block fields of both layers.",
                survey=visit.name,
                census=census.source.name,
                place=listing([f'"{name}" {show(visit.column(name)[0])}' for name in vars(fields).values() if name]),
            )
        )

    def crowded(extra: Ints) -> bool:
        parted = np.where(records < 0, -1, pair_keys(records, extra, extra.max() + 1))
        return _repeats(parted) > max(_MOST_REPEATS * len(records), 3)

    if crowded(np.zeros_like(records)):
        cause = tr('Many records of "{layer}" share one row and position.', layer=visit.name)
        raise repeated_error(visit, cause, crowded)
    return trees, records


def _repeats(codes: Ints) -> int:
    return int((codes >= 0).sum()) - len(np.unique(codes[codes >= 0]))


def _tree_labels(census: Survey, fields: SiteFields) -> Floats:
    siting, source = census.siting, census.source
    own = (siting.row_field, siting.col_field) if siting.row_field else (fields.row, fields.col)
    if siting.row_field:
        twice = census.lattice.flag == Flag.DUPLICATE
        return np.where(twice, np.nan, [label_numbers(source.column(name), name) for name in own])
    if fields.row.lower() != "grid_row" and all(fields_like(source.fields, name) for name in own):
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
    if not census.sited.stored:
        census.notes.caveat(
            tr("The rows and positions are taken to be those that Fit planting lattice gives."),
            tr("If the crew counts in its own way, set the census's own row and position fields."),
        )
    return census.addresses


def _blocks(census: Survey, visit: Source, fields: SiteFields) -> Floats:
    """A number for each tree's block, and then each record's."""
    source, own, lattice = census.source, census.user_blocks, census.lattice
    alike = fields_like(source.fields, fields.block) if fields.block else []
    unblocked = not own and not alike and len(lattice.blocks) == 1
    if not fields.block or (unblocked and len(distinct(visit.column(fields.block)).keys) == 1):
        return np.zeros(source.count + visit.count)
    if alike and (not own or fields.block.lower() == "grid_block"):
        names = source.column(alike[0])
    elif own and census.siting.block_field:
        names = source.column(census.siting.block_field)
    else:
        names = coded(own.names, own.codes) if own else coded([block.name for block in lattice.blocks], lattice.block)
    labels = distinct(np.concatenate([names.astype(object), visit.column(fields.block).astype(object)]))
    # A spreadsheet turns block 01 into 1, so those are one block, unless the census has both.
    plain = np.unique([key.lstrip("0") or key[:1] for key in labels.keys], return_inverse=True)[1][labels.codes]
    clash = len(np.unique(plain[: source.count])) < len(np.unique(labels.codes[: source.count]))
    return (labels.codes if clash else plain).astype(float)
