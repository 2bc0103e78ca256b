"""What a field says of each tree: affected or not, a measurement, or nothing."""

from __future__ import annotations

import operator
import re
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from ..core.arrays import Array, Bools, Floats, Ints
from ..core.errors import InputError
from ..core.text import tr
from .cells import distinct, numbers_in, readings, show, tidy
from .source import Notes, listing

_NOT_ASSESSED = {"na", "n/a", "n.a.", "#n/a", "-", "--", "–", "—", "nan", "null", "?", "."}
_YES, _NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f"}
_NO_DATA_CODES = (-99, -999, -9999, -99999, -999999, 999, 9999, 99999, 999999, -32768, 65535)
_COMPARISON = re.compile(r"(<=|>=|<>|!=|==|=|<|>|≤|≥) ?(.+)")
_OPERATORS = {
    **dict.fromkeys(("<=", "≤"), operator.le),
    **dict.fromkeys((">=", "≥"), operator.ge),
    **dict.fromkeys(("=", "=="), operator.eq),
    **dict.fromkeys(("<>", "!="), operator.ne),
    "<": operator.lt,
    ">": operator.gt,
}
_ITEM = re.compile(r'\s*(?:"((?:[^"]|"")*)"\s*(?=[,;]|$)|([^,;]+))')


@dataclass(frozen=True, eq=False)
class Values:
    """A field, read."""

    field: str
    data: Floats  # for each tree; NaN at an empty site. A presence is 1 for affected and 0 for not
    presence: bool
    affected: str = ""  # what counts as affected, in the user's words


@dataclass(frozen=True, eq=False)
class _Levels:
    """A field's distinct values. ``keys`` is empty for a numeric field, which needs no parsing."""

    field: str
    shown: list[str]
    keys: list[str]
    numbers: Floats
    codes: Ints

    def name(self, level: int) -> str:
        return self.shown[level] if self.keys else show(self.numbers[level])

    def among(self, keys: set[str]) -> Bools:
        return np.array([key in keys for key in self.keys] or np.zeros(len(self.numbers)), dtype=bool)

    def describe(self, chosen: Bools) -> str:
        """``Healthy (2,351), Sick (148) and Dead (12)``, the commonest first."""
        counts = np.bincount(self.codes, minlength=len(chosen))
        order = np.flatnonzero(chosen)[np.argsort(-counts[chosen], kind="stable")]
        texts = [f"{self.name(level)} ({counts[level]:,})" for level in order[:12]]
        return listing(texts + [""] * (len(order) - len(texts)), 12)

    def matching(self, item: str) -> Bools:
        found = self.among({tidy(item)})
        number = _number(tidy(item))
        return found if number is None else found | (self.numbers == number)


def value_counts(column: Array) -> list[tuple[str, int]]:
    """A field's values that are not blank, with how many trees have each, the commonest first."""
    values = distinct(column)
    counted = zip(values.shown, values.keys, np.bincount(values.codes).tolist())
    return sorted(((text, count) for text, key, count in counted if key), key=lambda pair: -pair[1])


def as_list(items: list[str]) -> str:
    """Values written so that ``read_values`` takes each as it stands."""
    quoted = ['"' + item.replace('"', '""') + '"' for item in items]
    return ", ".join(items if len(items) == 1 and not re.search('[,;"]', items[0]) else quoted)


def read_values(column: Array, field: str, present: str, empty: str, notes: Notes, *, presence: bool = False) -> Values:
    """Read a field as a presence or a measurement. With ``presence``, a measurement is refused."""
    levels = _levels(column, field)
    wanted, unknown = _select(levels, present)
    blank = levels.among({""}) if levels.keys else np.isnan(levels.numbers)
    # A dash beside a plus is a negative test, not a gap.
    gaps = levels.among(_NOT_ASSESSED - ({"-"} if "+" in levels.keys else set())) & ~wanted
    declared, unmatched = _select(levels, empty)
    if unmatched:
        notes.warn(
            tr('No tree has the empty value {values} in field "{field}".', values=listing(unmatched), field=field)
        )
    kept = ~(blank | gaps | declared)
    if (gaps | declared).any():
        notes.remark(
            tr(
                'Taken as empty sites in field "{field}": {values}.',
                field=field,
                values=levels.describe(gaps | declared),
            )
        )
    if not kept.any():
        raise InputError(
            tr('Field "{field}" is blank or empty for every tree. Choose a field that has values.', field=field)
        )
    _warn_of_codes(levels, kept, notes)

    if present.strip():
        _check_present(levels, present, wanted, unknown, kept)
        _warn_of_slips(levels, wanted & kept, ~wanted & kept, notes)
    else:
        wanted = levels.among(_YES) | (levels.numbers == 1)
        if not (wanted | levels.among(_NO) | (levels.numbers == 0))[kept].all():
            _check_measurement(levels, kept, presence)
            return Values(field, np.where(kept, levels.numbers, np.nan)[levels.codes], False)
    notes.remark(
        tr(
            'In field "{field}", affected: {affected}. Unaffected: {unaffected}.',
            field=field,
            affected=levels.describe(wanted & kept) or tr("none"),
            unaffected=levels.describe(~wanted & kept) or tr("none"),
        )
    )
    meaning = present.strip() or listing([levels.name(level) for level in np.flatnonzero(wanted & kept)]) or "1"
    return Values(field, np.where(kept, wanted, np.nan)[levels.codes], True, meaning)


def _levels(column: Array, field: str) -> _Levels:
    if column.dtype.kind == "f":
        numbers, codes = np.unique(np.where(np.isfinite(column), column, np.inf), return_inverse=True)
        return _Levels(field, [], [], np.where(np.isinf(numbers), np.nan, numbers), codes)
    values = distinct(column)
    return _Levels(field, values.shown, values.keys, numbers_in(values.keys, field), values.codes)


def _number(key: str) -> float | None:
    """A number that the user typed, in which a lone comma is a decimal mark."""
    point, comma = readings(key)
    return comma if point is None else point


def _select(levels: _Levels, text: str) -> tuple[Bools, list[str]]:
    """The levels that a list or a comparison picks, and the items of the list that pick none."""
    chosen, unknown = np.zeros(len(levels.numbers), dtype=bool), []
    if not text.strip():
        return chosen, []
    # A value may itself hold a comma, so the whole text is tried first.
    whole = levels.among({tidy(text)})
    if whole.any():
        return chosen | whole | levels.matching(text), []
    single = _comparison(levels, text)
    if single is not None:
        return single, []
    for quoted, bare in _ITEM.findall(text):
        item = (quoted.replace('""', '"') or bare).strip()
        found = levels.matching(item)
        compared = None if found.any() or quoted else _comparison(levels, item)
        if compared is None and not found.any() and len(item) > 2 and item[0] == item[-1] == "'":
            found = levels.matching(item[1:-1])
        chosen |= found if compared is None else compared
        if item and compared is None and not found.any():
            unknown.append(item)
    return chosen, unknown


def _comparison(levels: _Levels, text: str) -> Bools | None:
    match = _COMPARISON.fullmatch(tidy(text))
    if match is None or (limit := _number(match[2])) is None:
        return None
    point, comma = readings(match[2])
    if "," in match[2] and None not in (point, comma):
        raise InputError(
            tr(
                '"{text}" could mean {point:g} or {comma:g}. Write it without a comma.',
                text=text,
                point=point,
                comma=comma,
            )
        )
    return _OPERATORS[match[1]](levels.numbers, limit) & ~np.isnan(levels.numbers)


def _check_present(levels: _Levels, present: str, wanted: Bools, unknown: list[str], kept: Bools) -> None:
    if unknown or not wanted.any():
        raise InputError(
            tr(
                'No tree has "{value}" in field "{field}". Its values are {values}. Enter those that count as '
                "affected.",
                value=unknown[0] if unknown else present.strip(),
                field=levels.field,
                values=levels.describe(kept),
            )
        )
    if _comparison(levels, present) is not None and not levels.among({tidy(present)}).any():
        _require_numbers(levels, kept)
    elif (wanted & ~kept).any() and not (wanted & kept).any():
        raise InputError(
            tr(
                '{values} in field "{field}" is entered both as affected and as empty. Remove it from one of them.',
                values=levels.describe(wanted),
                field=levels.field,
            )
        )


def _check_measurement(levels: _Levels, kept: Bools, presence: bool) -> None:
    numeric = kept & ~np.isnan(levels.numbers)
    different = len(np.unique(levels.numbers[numeric]))
    mostly_text = 2 * numeric[levels.codes].sum() < kept[levels.codes].sum()
    if mostly_text or different == 2 or presence:
        example = "" if mostly_text else " " + tr("A comparison such as >= 3 will do.")
        raise InputError(
            tr(
                'Field "{field}" has the values {values}. Enter those that count as affected.',
                field=levels.field,
                values=levels.describe(kept),
            )
            + example
        )
    _require_numbers(levels, kept)


def _require_numbers(levels: _Levels, kept: Bools) -> None:
    text = kept & np.isnan(levels.numbers)
    if text.any():
        raise InputError(
            tr(
                'Field "{field}" has values that are not numbers: {values}. Correct them, or enter them as values '
                "that mean no tree.",
                field=levels.field,
                values=levels.describe(text),
            )
        )


def _warn_of_codes(levels: _Levels, kept: Bools, notes: Notes) -> None:
    """A row of nines, or the end of a number type's range, that lies well away from all other values."""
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


def _warn_of_slips(levels: _Levels, affected: Bools, unaffected: Bools, notes: Notes) -> None:
    """A rare text that is nearly an affected one, such as ``sikc`` or ``sick?``, would pass for healthy."""
    counts, text = np.bincount(levels.codes), np.isnan(levels.numbers)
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
