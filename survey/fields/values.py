"""What a field says of each tree: affected or not, a measurement, or nothing."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from ...core.arrays import Array, Bools, Floats
from ...core.errors import InputError
from ...core.options import Blank
from ...core.text import tr
from ..source import Notes, listing
from .cells import NOT_ASSESSED, tidy
from .levels import NO, YES, Levels, Picked, levels_of, pick

_NO_DATA_CODES = (-99, -999, -9999, -99999, -999999, 999, 9999, 99999, 999999, -32768, 65535)
_DENIAL = re.compile(r"\b(no|not|non|never|without|free)\b")


@dataclass(frozen=True)
class Meaning:
    """What the user says of a field's values: ``PRESENT``, ``EMPTY`` and ``BLANK``."""

    present: str = ""
    empty: str = ""
    blank: Blank = Blank.NOT_ASSESSED


@dataclass(frozen=True, eq=False)
class Values:
    """A field's value for each tree, as a presence or a measurement."""

    field: str
    data: Floats  # for each tree; NaN at an empty site. A presence is 1 for affected and 0 for not
    presence: bool
    affected: str = ""  # what counts as affected, in the user's words


def read_values(
    column: Array,
    field: str,
    meaning: Meaning,
    notes: Notes,
    labels: Mapping[str, str] | None = None,
    *,
    presence: bool = False,
) -> Values:
    """Read a field as a presence or a measurement. With ``presence``, a measurement is refused."""
    levels, present = levels_of(column, field, labels), meaning.present.strip()
    picked = pick(levels, present)
    kept = assessed_levels(levels, picked.levels, meaning, notes)
    if present:
        wanted = picked.levels
        _check_present(levels, present, picked, kept)
        _warn_of_slips(levels, wanted & kept, ~(wanted | _warn_of_choices(levels, picked, kept, notes)) & kept, notes)
    elif (yes := _yes_or_no(levels, kept, notes)) is not None:
        wanted = yes
    else:
        _check_measurement(levels, kept, presence)
        if meaning.blank == Blank.UNAFFECTED and levels.blank.any():
            notes.warn(tr('Field "{field}" is a measurement, so its blanks are left out, not taken as 0.', field=field))
        return Values(field, np.where(kept, levels.numbers, np.nan)[levels.codes], False)
    wanted &= kept
    unaffected = [levels.describe(~wanted & kept)] if (~wanted & kept).any() else []
    blanks = int(levels.counts[levels.blank].sum())
    if blanks and meaning.blank == Blank.UNAFFECTED:
        kept |= levels.blank
        unaffected.append(tr("blank ({count:,})", count=blanks))
    elif blanks and (not unaffected or 2 * blanks > len(column)):
        notes.caveat(
            tr(
                'If the {count:,} blanks in "{field}" are unaffected trees, set "A blank status means" (BLANK) to '
                "Unaffected.",
                count=blanks,
                field=field,
            )
        )
    notes.remark(
        tr(
            'In field "{field}", affected: {affected}. Unaffected: {unaffected}.',
            field=field,
            affected=levels.describe(wanted) or tr("none"),
            unaffected="; ".join(unaffected) or tr("none"),
        )
    )
    names = listing([levels.name(level) for level in np.flatnonzero(wanted)])
    words = (names or present) if levels.labels else (present or names)
    return Values(field, np.where(kept, wanted, np.nan)[levels.codes], True, words or "1")


def assessed_levels(levels: Levels, wanted: Bools, meaning: Meaning, notes: Notes) -> Bools:
    """Return which values are not blank, and do not stand for an empty site."""
    field = levels.field
    # A dash beside a plus is a negative test, not a gap.
    gaps = levels.among(NOT_ASSESSED - ({"-"} if "+" in levels.keys else set())) & ~wanted
    declared = pick(levels, meaning.empty)
    if declared.unknown:
        values = listing(declared.unknown)
        notes.warn(tr('No tree has the empty value {values} in field "{field}".', values=values, field=field))
    empty = gaps | declared.levels
    if empty.any():
        notes.remark(
            tr('Taken as empty sites in field "{field}": {values}.', field=field, values=levels.describe(empty))
        )
    kept = ~(levels.blank | empty)
    if not kept.any() and not (meaning.blank == Blank.UNAFFECTED and levels.blank.any()):
        raise InputError(
            tr('Field "{field}" is blank or empty for every tree. Choose a field that has values.', field=field)
        )
    _warn_of_codes(levels, kept, notes)
    return kept


def _yes_or_no(levels: Levels, kept: Bools, notes: Notes) -> Bools | None:
    """Return which values mean yes, if all mean yes or no. The labels of a value map go before its codes."""
    labelled_yes, labelled_no = (
        levels.among({code for code, label in levels.labels.items() if tidy(label) in words}) for words in (YES, NO)
    )
    if (labelled_yes | labelled_no)[kept].all():
        return labelled_yes
    yes = levels.among(YES) | (levels.numbers == 1)
    if not (yes | levels.among(NO) | (levels.numbers == 0))[kept].all():
        return None
    if levels.labels and (yes & kept).any():
        notes.warn(
            tr(
                'In field "{field}", {values} is taken as affected because its code is 1. If that is wrong, enter the '
                "values that count as affected.",
                field=levels.field,
                values=levels.describe(yes & kept),
            )
        )
    return yes


def _check_present(levels: Levels, present: str, picked: Picked, kept: Bools) -> None:
    wanted = picked.levels
    if picked.unknown or not wanted.any():
        raise InputError(
            tr(
                'No tree has "{value}" in field "{field}". Its values are {values}. Enter those that count as '
                "affected.",
                value=picked.unknown[0] if picked.unknown else present,
                field=levels.field,
                values=levels.describe(kept) or tr("all blank"),
            )
        )
    if picked.comparable is not None:
        _require_comparable(levels, kept, picked.comparable)
    elif not (wanted & kept).any():
        raise InputError(
            tr(
                '{values} in field "{field}" is entered both as affected and as empty. Remove it from one of them.',
                values=levels.describe(wanted),
                field=levels.field,
            )
        )


def _check_measurement(levels: Levels, kept: Bools, presence: bool) -> None:
    numeric = kept & ~np.isnan(levels.numbers)
    different = len(np.unique(levels.numbers[numeric]))
    mostly_text = 2 * levels.counts[numeric].sum() < levels.counts[kept].sum()
    # The codes of a value map are names, unless its labels are the steps of a scale, as "2: moderate" is.
    coded = any(not re.search(r"\d", levels.name(level)) for level in np.flatnonzero(kept)) if levels.labels else False
    if mostly_text or coded or different == 2 or presence:
        text = tr(
            'Field "{field}" has the values {values}. Enter those that count as affected.',
            field=levels.field,
            values=levels.describe(kept),
        )
        if coded and not (mostly_text or presence):
            text += " " + tr("If its codes are a score, copy them to a field that has no value map.")
        elif not mostly_text:
            text += " " + tr("A comparison such as >= 3 will do.")
        raise InputError(text)
    _require_comparable(levels, kept, numeric)


def _require_comparable(levels: Levels, kept: Bools, comparable: Bools) -> None:
    if (kept & ~comparable).any():
        raise InputError(
            tr(
                'Field "{field}" has values that are not {kind}: {values}. Correct them, or enter them as values '
                "that mean no tree.",
                field=levels.field,
                kind=tr("dates") if np.isnan(levels.numbers[comparable]).any() else tr("numbers"),
                values=levels.describe(kept & ~comparable),
            )
        )


def _warn_of_choices(levels: Levels, picked: Picked, kept: Bools, notes: Notes) -> Bools:
    """Warn of cells with several choices, and return them. ``rot wilt`` would pass for healthy beside ``rot``."""
    others = kept & ~picked.levels & np.isnan(levels.numbers) & levels.among(set(filter(_is_several, levels.keys)))
    found = np.zeros(len(kept), dtype=bool)
    for item in picked.loose[:20] if others.any() else ():
        if (mixed := others & levels.containing(item)).any():
            found |= mixed
            notes.caveat(
                tr(
                    'In "{field}", {values} is counted as unaffected.',
                    field=levels.field,
                    values=levels.describe(mixed),
                ),
                tr(
                    'To count it, enter: contains {item}. To mean that value alone, put it in quotes: "{item}".',
                    item=item,
                ),
            )
    return found


def _is_several(key: str) -> bool:
    return bool(re.search(r"\w[ ,;|/+&]+\w", key)) and not _DENIAL.search(key)


def _warn_of_codes(levels: Levels, kept: Bools, notes: Notes) -> None:
    """Warn of a likely no-data code: a row of nines, or the end of a type's range, far from all other values."""
    suspect = kept & (np.isin(levels.numbers, _NO_DATA_CODES) | (np.abs(levels.numbers) > 1e30))
    rest = levels.numbers[kept & ~suspect & ~np.isnan(levels.numbers)]
    if not suspect.any() or not len(rest):
        return
    low, high = rest.min(), rest.max()
    suspect &= (levels.numbers < (0 if low >= 0 else 2 * low - high)) | (levels.numbers > 2 * high - low)
    if suspect.any():
        notes.warn(
            tr(
                'Field "{field}" has the value {values}, which looks like a no-data code but is used as it stands. '
                "If it means no tree or not assessed, enter it as an empty value.",
                field=levels.field,
                values=levels.describe(suspect),
            )
        )


def _warn_of_slips(levels: Levels, affected: Bools, unaffected: Bools, notes: Notes) -> None:
    """Warn of a rare text that is nearly an affected one, such as ``sikc``, and would pass for healthy."""
    counts, text = levels.counts, np.isnan(levels.numbers)
    slips = np.zeros(len(text), dtype=bool)
    for meant in np.flatnonzero(affected & text)[:20]:
        for other in np.flatnonzero(unaffected & text & (5 * counts <= counts[meant]))[:500]:
            key, like = levels.keys[meant][:100], levels.keys[other][:100]
            slips[other] |= (len(key) > 2 and key in like) or SequenceMatcher(None, key, like).ratio() >= 0.75
    if slips.any():
        notes.warn(
            tr(
                'In field "{field}", {values} is counted as unaffected but looks like an affected value. If it is a '
                "slip, correct it or enter it as affected too.",
                field=levels.field,
                values=levels.describe(slips),
            )
        )
