"""A field of bearings as crews write them: degrees, points of the compass, or quadrant bearings."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array, Floats
from ...core.errors import InputError
from ...core.progress import SILENT, Progress
from ...core.text import tr
from ..source import Notes
from .cells import NOT_ASSESSED, distinct, show, tidy

COMPASS = ("n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw")
_NUMBER = r"\d+(?:[.,]\d*)?|[.,]\d+"
# Tidying turns the ordinal sign, which is often typed for the degree sign, into "o", and seconds into two primes.
_DEGREES = re.compile(
    rf"([+-]?)({_NUMBER})(?: ?(?:°|o|degrees?|deg\.?)(?: ?({_NUMBER}) ?['′](?: ?({_NUMBER}) ?(?:\"|''|′′))?)?)?",
    re.ASCII,
)
_QUADRANT = re.compile(r"([ns]) ?(\d.*?) ?([ew])")
_AT_ONCE = 20_000
# With fewer bearings than this, an odd range may be chance.
_FEWEST_TO_JUDGE = 10


def read_bearings(
    column: Array, field: str, notes: Notes, labels: Mapping[str, str], progress: Progress = SILENT
) -> Floats:
    """Read degrees clockwise from north, from 0 to under 360, or NaN for a blank. ``labels`` is the value map."""
    degrees = column
    if column.dtype.kind != "f" or labels:
        cells, levels = distinct(column), []
        for part in progress.batches(len(cells.keys), _AT_ONCE):
            levels += [_cell(key, text, field, labels) for key, text in zip(cells.keys[part], cells.shown[part])]
        degrees = np.array(levels)[cells.codes]
    known = degrees[~np.isnan(degrees)]
    if not len(known):
        raise InputError(
            tr('Field "{field}" is blank in every record. Choose the field with the bearings.', field=field)
        )
    _check_range(known, field)
    _note_oddities(known, field, notes)
    return wrapped(degrees, 360)


def wrapped(angles: Floats, turn: float) -> Floats:
    """Wrap angles to run from 0 to under ``turn``. An angle that only rounding keeps from a full turn becomes 0."""
    with np.errstate(invalid="ignore"):  # NumPy 1.20 warns of NaN
        angles = angles % turn
    return np.where(angles > turn - 1e-9, 0, angles)


def _cell(key: str, text: str, field: str, labels: Mapping[str, str]) -> float:
    if not key or key in NOT_ASSESSED:
        return np.nan
    degrees = _bearing(tidy(labels[text])) if text in labels else None
    degrees = _bearing(key) if degrees is None else degrees
    if degrees is None:
        raise InputError(
            tr(
                'Field "{field}" has the value {value}, which is no bearing. Write degrees clockwise from north (45 or '
                "45°) or points of the compass (NE), and leave it blank where there is no bearing.",
                field=field,
                value=text,
            )
        )
    return degrees


def _bearing(key: str) -> float | None:
    if (degrees := _degrees(key)) is not None:
        return degrees
    letters = re.sub(r"(?<=n)orth|(?<=s)outh|(?<=e)ast|(?<=w)est", "", key)
    if (point := re.sub(r"[ .-]", "", letters)) in COMPASS and not re.fullmatch(r"[ns]-[ns]|[ew]-[ew]", letters):
        return 22.5 * COMPASS.index(point)
    quadrant = _QUADRANT.fullmatch(letters)
    if quadrant and (degrees := _degrees(quadrant[2])) is not None and degrees <= 90:
        return {"ne": degrees, "se": 180 - degrees, "sw": 180 + degrees, "nw": 360 - degrees}[quadrant[1] + quadrant[3]]
    return None


def _degrees(key: str) -> float | None:
    if not (match := _DEGREES.fullmatch(key)):
        return None
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[1:])
    if max(minutes, seconds) >= 60:
        return None
    return (whole + minutes / 60 + seconds / 3600) * (-1 if match[1] == "-" else 1)


def _check_range(known: Floats, field: str) -> None:
    wild = known[(known > 360) | (known < -180)]
    if len(wild):
        raise InputError(
            tr(
                'Field "{field}" has the value {value}, which is outside the 0° to 360° of a bearing. Records like it: '
                "{count:,}. If the field is in grads (0 to 400), multiply it by 0.9. If this is a slip or a code for "
                "no bearing, mend it or leave it blank.",
                field=field,
                value=show(wild[np.abs(wild).argmax()]),
                count=len(wild),
            )
        )
    negative = np.unique(known[known < 0])
    if len(negative) == 1 and negative[0] in (-1, -9, -99) and known.max() > 180:
        raise InputError(
            tr(
                'Field "{field}" has the value {value} among bearings of 0° to 360°, which looks like a code for no '
                "bearing. Leave it blank, or write {other} if it is a bearing.",
                field=field,
                value=show(negative[0]),
                other=show(negative[0] + 360),
            )
        )


def _note_oddities(known: Floats, field: str, notes: Notes) -> None:
    if count := int((known < 0).sum()):
        notes.warn(
            tr(
                'Negative bearings in "{field}": {count:,}. They are read as west of north, so {value} is {other}°.',
                field=field,
                count=count,
                value=show(known.min()),
                other=show(known.min() + 360),
            )
        )
    if len(known) < _FEWEST_TO_JUDGE or not np.ptp(known):
        return
    if np.abs(known).max() <= 8:
        notes.caveat(
            tr('No value of "{field}" is above 8, yet all were read as degrees.', field=field),
            tr("If they are radians or codes for points of the compass, convert them to degrees."),
        )
    elif (zeros := int((known == 0).sum())) > len(known) / 2 and len(np.unique(known)) > len(COMPASS):
        notes.caveat(
            tr('{count:,} values of "{field}" are exactly 0, which was read as north.', count=zeros, field=field),
            tr("If 0 marks a standing tree, leave it blank."),
        )
