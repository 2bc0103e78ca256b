"""Trees as bare points, and fallen trees as lines, for the analyses that need no lattice.

Lines come from a layer of lines, or from points with a bearing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Bools, Floats, Ints, as_complex, run_starts
from ..core.errors import InputError
from ..core.progress import SILENT, Progress
from ..core.text import tr
from .fields.bearings import read_bearings, wrapped
from .lattice.user_blocks import one_block
from .source import Chords, listing
from .survey import Survey
from .tables import no_positions_error

# Metres. Below this, a chord has only the bearing of its rounding errors.
_SHORTEST = 1e-3
# Points with a blank bearing are the standing trees of a census if they are at least this share of the points.
_CENSUS = 0.25
_AT_ONCE = 100_000


def read_points(survey: Survey) -> tuple[Floats, Ints, list[str]]:
    """Return each tree's ground position and block, and the names of the blocks."""
    source = survey.source
    if not survey.has_geometry:
        raise no_positions_error(source, rows=False)
    blocks = survey.user_blocks or one_block(source.count)
    return np.where((blocks.codes < 0)[:, None], np.nan, survey.ground.xy), np.maximum(blocks.codes, 0), blocks.names


@dataclass(frozen=True, eq=False)
class GroundLines:
    """Each record as one straight line. Positions are complex numbers, east + i north."""

    middle: Array  # NaN for a record with no position, or outside every block
    bearing: Floats  # radians clockwise from north; NaN for none
    length: Floats  # 0 for a point
    block: Ints
    names: list[str]  # of the blocks
    used: Ints  # the records to analyse, in an order that does not depend on feature order
    standing: Bools  # trees of a census that did not fall
    omitted: dict[str, Bools]  # why records with a position are neither used nor standing


def read_lines(survey: Survey, field: str, directed: bool, progress: Progress = SILENT) -> GroundLines:
    """Read each record as a line on the ground. Unless ``directed``, bearings run from 0 to π."""
    source = survey.source
    if source.chords is not None and not len(source.chords.record):
        raise InputError(tr('No feature of layer "{layer}" has a line. Choose another layer.', layer=source.name))
    xy, block, names = read_points(survey)
    progress(0.2)
    middle, placed = as_complex(xy), ~np.isnan(xy[:, 0])
    standing = np.zeros(source.count, dtype=bool)
    if source.chords is None:
        bearing, length = _field_bearings(survey, field, progress.part(0.2, 0.7)), np.zeros(source.count)
        cause = tr('with no bearing in "{field}"', field=field)
        if np.isnan(bearing[placed]).sum() >= _CENSUS * placed.sum():
            standing = placed & np.isnan(bearing)
    else:
        if field:
            survey.notes.warn(tr('Lines have their own bearings, so field "{field}" is not used.', field=field))
        middle, bearing, length = _straightened(survey, source.chords, directed, progress.part(0.2, 0.7))
        middle[~placed], cause = np.nan, tr("of no length or with ends that meet")
        if np.isnan(bearing).all():
            raise InputError(
                tr(
                    'Every line of layer "{layer}" has no length, or ends where it starts, so none has a bearing. Draw '
                    "each from one end to the other, or split closed lines with Explode lines.",
                    layer=source.name,
                )
            )
    bearing = wrapped(bearing, 2 * np.pi if directed else np.pi)
    progress(0.7)
    used, repeated = _drop_repeats(np.flatnonzero(placed & ~np.isnan(bearing)), middle, bearing, block, progress)
    omitted = {cause: placed & np.isnan(bearing) & ~standing, tr("recorded twice"): repeated}
    return GroundLines(middle, bearing, length, block, names, used, standing, omitted)


def _field_bearings(survey: Survey, field: str, progress: Progress) -> Floats:
    source = survey.source
    if not field:
        raise InputError(
            tr(
                'Layer "{layer}" holds no lines, and no bearing field (BEARING_FIELD) is chosen. Choose a layer of '
                "lines, or the field with each tree's bearing of fall. Its fields: {fields}.",
                layer=source.name,
                fields=listing(source.fields, 12) or tr("none"),
            )
        )
    return np.radians(read_bearings(source.column(field), field, survey.notes, source.labels(field), progress))


def _straightened(survey: Survey, chords: Chords, directed: bool, progress: Progress) -> tuple[Array, Floats, Floats]:
    """Return the middle, bearing and length of each record. Its parts count by the length of their chords."""
    ends = np.empty((len(chords.record), 2), dtype=complex)
    for part in progress.batches(len(ends), _AT_ONCE):
        ends[part] = as_complex(survey.ground.from_map(chords.ends[part].reshape(-1, 2))).reshape(-1, 2)
    real = np.abs(ends[:, 1] - ends[:, 0]) >= _SHORTEST
    ends, record = ends[real], chords.record[real]
    step = ends[:, 1] - ends[:, 0]

    def total(values: Array) -> Array:
        return np.bincount(record, values.real, count) + 1j * np.bincount(record, values.imag, count)

    # With doubled angles, it does not matter which way a part was drawn.
    count, size, fold = survey.source.count, np.abs(step), 1 if directed else 2
    length, resultant = total(size).real, total(size * (step / size) ** fold)
    bearing = np.where(np.abs(resultant) >= _SHORTEST, np.pi / 2 - np.angle(resultant) / fold, np.nan)
    return total(size * ends.mean(axis=1)) / np.maximum(length, _SHORTEST), bearing, length


def _drop_repeats(records: Ints, middle: Array, bearing: Floats, block: Ints, progress: Progress) -> tuple[Ints, Bools]:
    """Return the records sorted by place, less those that repeat another, and a mask of the repeats."""
    keys = [np.round(bearing, 6), np.round(middle.imag, 4), np.round(middle.real, 4), block]
    for key in keys:
        records = records[np.argsort(key[records], kind="stable")]
        progress(1)
    first = run_starts(*(key[records] for key in keys))
    repeated = np.zeros(len(middle), dtype=bool)
    repeated[records[~first]] = True
    return records[first], repeated
