"""A field's distinct values, and those among them that a typed list or comparison picks."""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints
from ...core.errors import InputError
from ...core.text import tr
from ..source import listing
from .cells import NOT_ASSESSED, distinct, numbers_in, readings, show, tidy
from .dates import days_in, years_of

YES, NO = frozenset({"1", "true", "yes", "y", "t"}), frozenset({"0", "false", "no", "n", "f"})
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
_CONTAINS = re.compile(r"contains ['\"]?(.+?)['\"]?|\*(.+)\*")
# How QGIS stores the choices of a form that allows several: {a,b} or ["a","b"].
_CHOICES = re.compile(r"\{(.*)\}|\[(.*)\]")


@dataclass(frozen=True, eq=False)
class Levels:
    """A field's distinct values. ``keys`` is empty for a plain numeric field, which needs no parsing."""

    field: str
    shown: list[str]
    keys: list[str]
    numbers: Floats
    codes: Ints  # for each tree, an index into those
    labels: Mapping[str, str]  # of the field's value map, by tidied code

    def name(self, level: int) -> str:
        """Return a value as the user knows it."""
        return self.labels.get(self.keys[level], self.shown[level]) if self.keys else show(self.numbers[level])

    @cached_property
    def counts(self) -> Ints:
        """The number of trees with each value."""
        return np.bincount(self.codes, minlength=len(self.numbers))

    @cached_property
    def blank(self) -> Bools:
        """Which values are NULL or empty text."""
        return self.among({""}) if self.keys else np.isnan(self.numbers)

    @cached_property
    def days(self) -> Floats:
        """Each value as a day number, NaN if it is no date."""
        return days_in(self.keys, self.field) if self.keys else np.full(len(self.numbers), np.nan)

    def among(self, keys: frozenset[str] | set[str]) -> Bools:
        """Return which values are one of these tidied texts."""
        return np.array([key in keys for key in self.keys] or np.zeros(len(self.numbers)), dtype=bool)

    def describe(self, chosen: Bools) -> str:
        """List values as ``Healthy (2,351), Sick (148) and Dead (12)``, the commonest first."""
        order = np.flatnonzero(chosen)[np.argsort(-self.counts[chosen], kind="stable")]
        texts = [f"{self.name(level)} ({self.counts[level]:,})" for level in order[:12]]
        return listing(texts + [""] * (len(order) - len(texts)), 12)

    def codes_of(self, item: str) -> set[str]:
        """Return what a typed value may be stored as. A code goes before a label that reads the same."""
        key = tidy(item)
        if key in self.labels or key in self.keys:
            return {key}
        # QGIS reads a column of 0 and 1, or of yes and no, as Boolean.
        boolean = {"true"} if key in YES else {"false"} if key in NO else set()
        return {key, *boolean, *(code for code, label in self.labels.items() if tidy(label) == key)}

    def matching(self, item: str) -> Bools:
        """Return which values are the typed one, or are a form's list of choices with it among them."""
        codes, number = self.codes_of(item), typed_number(tidy(item))
        found = self.among(codes | {key for key in self.keys if key[:1] in "{[" and codes & _choices(key)})
        return found if number is None else found | (self.numbers == number)

    def containing(self, item: str) -> Bools:
        """Return which values contain the typed one as a whole word."""
        word = re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, self.codes_of(item)))})(?![^\W_])")
        found = {key for key in self.keys if word.search(key) or word.search(tidy(self.labels.get(key, "")))}
        return self.among(found) | self.matching(item)


@dataclass(frozen=True, eq=False)
class Picked:
    """What a typed text picks."""

    levels: Bools
    unknown: tuple[str, ...] = ()  # the items of a list that pick nothing
    loose: tuple[str, ...] = ()  # and those that are plain words, not in quotes
    comparable: Bools | None = None  # for a comparison, the values that are of its kind


def levels_of(column: Array, field: str, labels: Mapping[str, str] | None = None) -> Levels:
    """Sort a field's cells into its distinct values. ``labels`` is its value map."""
    known = {tidy(code): label for code, label in (labels or {}).items() if tidy(code)}
    if column.dtype.kind == "f" and not known:
        numbers, codes = np.unique(np.where(np.isfinite(column), column, np.inf), return_inverse=True)
        return Levels(field, [], [], np.where(np.isinf(numbers), np.nan, numbers), codes, known)
    values = distinct(column)
    keys = values.keys
    if set(keys) <= {"", "true", "false", "0", "1", *NOT_ASSESSED}:
        keys = [{"true": "1", "false": "0"}.get(key, key) for key in keys]
    return Levels(field, values.shown, values.keys, numbers_in(keys, field), values.codes, known)


def value_counts(column: Array, labels: Mapping[str, str] | None = None) -> list[tuple[str, str, int]]:
    """Return a field's values that are not blank, the commonest first: as stored, as shown, and their counts."""
    values, known = distinct(column), {tidy(code): label for code, label in (labels or {}).items()}
    counted = zip(values.shown, values.keys, np.bincount(values.codes).tolist())
    return sorted(((text, known.get(key, text), n) for text, key, n in counted if key), key=lambda entry: -entry[2])


def as_list(items: list[str]) -> str:
    """Write values as a list in which ``pick`` takes each literally."""
    quoted = ['"' + item.replace('"', '""') + '"' for item in items]
    return ", ".join(items if len(items) == 1 and not re.search('[,;"]', items[0]) else quoted)


def typed_number(key: str) -> float | None:
    """Read a number that the user typed, in which a lone comma is a decimal mark."""
    point, comma = readings(key)
    return comma if point is None else point


def pick(levels: Levels, text: str) -> Picked:
    """Pick values by a typed list, in which an item may be a comparison, or ``contains`` and a word."""
    chosen = np.zeros(len(levels.numbers), dtype=bool)
    if not text.strip():
        return Picked(chosen)
    # A value may itself hold a comma, so the whole text is tried first.
    if levels.among(levels.codes_of(text)).any():
        return Picked(levels.matching(text), loose=(text.strip(),))
    if compared := _comparison(levels, text):
        return compared
    unknown, loose = [], []
    for quoted, bare in _ITEM.findall(text):
        item = (quoted.replace('""', '"') or bare).strip()
        found = levels.matching(item)
        if found.any() and not quoted:
            loose.append(item)
        elif not quoted and (compared := _comparison(levels, item)):
            chosen |= compared.levels
            continue
        elif not quoted and (word := _CONTAINS.fullmatch(tidy(item))):
            found = levels.containing(word[1] or word[2])
        elif not found.any() and len(item) > 2 and item[0] == item[-1] == "'":
            found = levels.matching(item[1:-1])
        chosen |= found
        # A choice that the form offers is no slip, though no tree has it.
        if item and not found.any() and not levels.codes_of(item) & set(levels.labels):
            unknown.append(item)
    return Picked(chosen, tuple(unknown), tuple(loose))


def _choices(key: str) -> set[str]:
    if not (match := _CHOICES.fullmatch(key)):
        return set()
    return {(quoted or bare).strip(" '") for quoted, bare in _ITEM.findall(match[1] or match[2] or "")}


def _comparison(levels: Levels, text: str) -> Picked | None:
    match = _COMPARISON.fullmatch(tidy(text))
    if match is None:
        return None
    values, limit = levels.numbers, typed_number(match[2])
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
    if limit is None:
        limit = days_in([match[2].strip("'\"")], text.strip())[0]
        if np.isnan(limit):
            return None
        values = levels.days
    elif re.fullmatch(r"\d{4}", match[2]) and np.isnan(values).all():
        values = years_of(levels.days)
    return Picked(_OPERATORS[match[1]](values, limit) & ~np.isnan(values), comparable=~np.isnan(values))
