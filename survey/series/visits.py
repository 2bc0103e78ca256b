"""Tables with a record for each visit: which records are of one tree, and which dates are of one survey."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Floats, Ints, members, run_starts
from ...core.errors import InputError
from ...core.graph.natural_neighbours import typical_spacing
from ...core.graph.sparse import components
from ...core.matching import match_nearest
from ...core.text import tr
from ..fields.labels import block_codes, label_numbers
from ..lattice.duplicates import first_of_each
from ..lattice.stored import STORED_SITE, has_stored
from ..source import Notes, Source, fields_like
from ..survey import Survey
from ..tables import no_positions_error

# In spacings: two records of one date this near are of one tree, and a record may lie this far from its tree.
_SAME_TREE, _REACH = 0.2, 0.75
# The median distance from record to tree above which some pairs are wrong, and that above which too many are.
_ROUGH, _LOOSE = 0.27, 0.38
_TAIL = 3.4  # One normal error in 3,000 exceeds this many times that median.
# A shift is suspected if the unmatched records and trees lie apart by this many times the squared distance of chance.
_ONE_SIDED = 10
_FEWEST_TO_JUDGE = 20
# A date continues the survey before it if less than this share of its trees were already in that survey.
_REVISITED = 0.1


def trees_of(survey: Survey, day: Ints, labels: list[str]) -> Ints:
    """Return each record's tree, numbered from 0, or -1 if it has no place or no ``day``, which indexes ``labels``."""
    source, siting = survey.source, survey.siting
    fields = (siting.row_field, siting.col_field)
    block = survey.user_blocks.codes if survey.user_blocks else np.zeros(source.count, dtype=np.int64)
    if all(fields):
        return _by_number(source, fields, block, day)
    if survey.has_geometry:
        return _by_position(survey, block if siting.block_field else 0 * block, day, labels)
    if not has_stored(source):
        raise no_positions_error(source)
    if fields_like(source.fields, "grid_block"):
        block = block_codes(source.column("grid_block"))[0]
    return _by_number(source, STORED_SITE, block, day)


def rounds_of(tree: Ints, day: Ints, times: Floats) -> Ints:
    """Return the survey to which each of ``times`` belongs. A crew may take several days to go round once."""
    order = np.lexsort((day, tree))
    waits = np.diff(times[day[order]])[np.diff(tree[order]) == 0]
    soon = np.median(waits[waits > 0]) / 2 if (waits > 0).any() else 0
    seen, rounds = np.full(tree.max() + 1, -1), np.zeros(len(times), dtype=np.int64)
    for date, records in enumerate(members(day, len(times))):
        if date:
            same = (
                times[date] - times[date - 1] < soon and np.mean(seen[tree[records]] == rounds[date - 1]) < _REVISITED
            )
            rounds[date] = rounds[date - 1] + (not same)
        seen[tree[records]] = rounds[date]
    return rounds


def one_record_a_tree(survey: Survey, tree: Ints, day: Ints) -> tuple[Source, Ints]:
    """Return a table of each tree's latest record at its mean position, and those records in rising order."""
    source, used = survey.source, np.flatnonzero(tree >= 0)
    located = ~np.isnan(survey.ground.xy[:, 0]) if survey.has_geometry else np.ones(len(tree), dtype=bool)
    order = used[np.lexsort((-day[used], ~located[used], tree[used]))]
    first = order[run_starts(tree[order])]
    latest = used[(day[used] == day[first][tree[used]]) & (located[used] == located[first][tree[used]])]
    records, xy = np.unique(first_of_each(source, latest, [tree])), source.xy
    if xy is not None:
        placed, start = order[located[order]], xy[records[np.argsort(tree[records], kind="stable")]]
        # Offsets are averaged, so that a position which never changes stays exactly as it is.
        offsets = [np.bincount(tree[placed], axis, len(records)) for axis in (xy[placed] - start[tree[placed]]).T]
        visits = np.maximum(np.bincount(tree[placed], minlength=len(records)), 1)
        xy = xy[records] + (offsets / visits).T[tree[records]]
    narrowed = replace(
        source, count=len(records), xy=xy, read=lambda names: [column[records] for column in source.read(names)]
    )
    return narrowed, records


def _by_number(source: Source, fields: tuple[str, ...], block: Ints, day: Ints) -> Ints:
    keys = np.column_stack([block, *(label_numbers(source.column(field), field) for field in fields)])
    usable, tree = ~np.isnan(keys).any(axis=1) & (day >= 0), np.full(source.count, -1)
    if usable.any():
        tree[usable] = np.unique(keys[usable], axis=0, return_inverse=True)[1].ravel()
    return tree


def _by_position(survey: Survey, block: Ints, day: Ints, labels: list[str]) -> Ints:
    """Match the records of each date, the fullest date first, to the mean positions of the trees found so far."""
    xy, tree = survey.ground.xy, np.full(len(day), -1)
    visits = members(np.where(np.isnan(xy[:, 0]), -1, day), len(labels))
    order = sorted((date for date, records in enumerate(visits) if len(records)), key=lambda date: -len(visits[date]))
    if not order:
        return tree
    spacing = float(np.nan_to_num(typical_spacing(xy[visits[order[0]]]), posinf=1))
    space = np.column_stack([xy / spacing, 10.0 * block])
    centres, counts = np.empty((0, 3)), np.empty(0)
    for date in order:
        survey.check_cancelled()
        records = visits[date][np.lexsort(space[visits[date]].T)]
        points, which = _merge_duplicates(space[records])
        found = match_nearest(points, centres, _REACH, widen=_TAIL)
        old = found >= 0
        moves = points[old] - centres[found[old]]
        _check_moves(survey.notes, np.linalg.norm(moves, axis=1), len(points), labels[date])
        _check_edges(survey.notes, points, centres, found, labels[date])
        counts[found[old]] += 1
        centres[found[old]] += moves / counts[found[old], None]
        found[~old] = len(centres) + np.arange((~old).sum())
        centres, counts = np.concatenate([centres, points[~old]]), np.append(counts, np.ones((~old).sum()))
        tree[records] = found[which]
    return tree


def _merge_duplicates(points: Floats) -> tuple[Floats, Ints]:
    """Return one point for each group of records that are of one tree, and the group of each record."""
    distance, nearest = (
        found[:, 1:].ravel() for found in cKDTree(points).query(points, 3, distance_upper_bound=_SAME_TREE)
    )
    near = np.flatnonzero(np.isfinite(distance))
    which = components(np.array([near // 2, nearest[near]]), len(points))
    return points[np.unique(which, return_index=True)[1]], which


def _check_moves(notes: Notes, distances: Floats, records: int, label: str) -> None:
    usual = np.median(distances) if len(distances) >= max(_FEWEST_TO_JUDGE, records / 2) else 0
    if usual > _LOOSE:
        cause = tr(
            "The positions recorded at {time} lie too far from those of the other visits to tell which tree is which.",
            time=label,
        )
        raise InputError(f"{cause} {_position_remedy()}")
    if usual > _ROUGH:
        notes.caveat(
            tr("Positions vary so much from visit to visit that a few trees may be confused."), _position_remedy()
        )


def _check_edges(notes: Notes, points: Floats, centres: Floats, found: Ints, label: str) -> None:
    """Warn of a shift by a whole spacing, which leaves records unmatched on one side and trees on the other."""
    new, missing = points[found < 0, :2], np.delete(centres, found[found >= 0], axis=0)[:, :2]
    if min(len(new), len(missing)) < 4 or 2 * len(new) > len(points):
        return
    chance = points[:, :2].var(axis=0).sum() * (1 / len(new) + 1 / len(missing))
    if np.sum((new.mean(axis=0) - missing.mean(axis=0)) ** 2) > _ONE_SIDED * chance:
        cause = tr(
            "At {time}, {count:,} records lie beyond the known trees on one side while trees are missing on another, "
            "so positions may have shifted and trees been confused.",
            time=label,
            count=len(new),
        )
        notes.caveat(cause, _position_remedy())


def _position_remedy() -> str:
    return tr(
        "Set the row and position fields, or put each survey on one census of the trees with plantation:matchsurvey."
    )
