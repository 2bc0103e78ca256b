"""The cells of a field as people type them: its distinct values, and the numbers among them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.errors import InputError
from ...core.text import tr

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[ ',.])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?", re.ASCII)
# What a form stores when "<NULL>" is picked from one of QGIS's value maps.
_FORM_NULL = "{2839923c-8b7d-419e-b84b-ca2fe9b80ec7}"
NOT_ASSESSED = frozenset({"na", "n/a", "n.a.", "#n/a", "-", "--", "–", "—", "nan", "null", "?", "."})


@dataclass(frozen=True, eq=False)
class Distinct:
    """A field's different values. Letter case, spacing and Unicode form make no difference."""

    shown: list[str]  # as one of the cells has it
    keys: list[str]  # tidied; "" for NULL and blank
    codes: Ints  # for each tree, an index into those


def show(cell: object) -> str:
    """Return a cell as text, with no ``.0`` on a whole number."""
    if cell is None:
        return ""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return "" if math.isnan(cell) else f"{float(cell):.15g}"
    if isinstance(cell, (list, tuple, np.ndarray)):
        return "{" + ",".join(map(show, cell)) + "}"
    return str(cell).strip()


def tidy(text: str) -> str:
    """Return a text in the form in which texts are compared."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("−", "-")
    text = " ".join(re.sub("[\ufeff\u200b]", "", text).split())
    return "" if text in (_FORM_NULL, "{}") else text


def distinct(column: Array) -> Distinct:
    """Sort a field's cells into its distinct values."""
    if column.dtype.kind == "f":
        numbers, codes = np.unique(np.where(np.isnan(column), np.inf, column + 0.0), return_inverse=True)
        texts = ["" if number == np.inf else show(number) for number in numbers.tolist()]
        return Distinct(texts, texts, codes)
    texts = [cell if type(cell) is str else show(cell) for cell in column.tolist()]
    seen = {text: at for at, text in enumerate(dict.fromkeys(texts))}
    raw = np.fromiter(map(seen.__getitem__, texts), np.int64, len(texts))
    keys = [tidy(text) for text in seen]
    # Sorting makes the spelling that is shown independent of feature order.
    spelling = dict(sorted(((key, key and text.strip()) for key, text in zip(keys, seen)), reverse=True))
    index = {key: at for at, key in enumerate(sorted(spelling))}
    return Distinct([spelling[key] for key in index], list(index), np.array([index[key] for key in keys])[raw])


def readings(key: str) -> tuple[float | None, float | None]:
    """Read a tidied text as a number twice: with a point as the decimal mark, and with a comma."""

    def read(decimal: str, other: str) -> float | None:
        grouped = _GROUPED.fullmatch(key)
        if grouped and grouped["mark"] != decimal:
            text = key.replace(grouped["mark"], "")
        elif _PLAIN.fullmatch(key):
            text = key
        else:
            return None
        number = math.inf if other in text else float(text.replace(",", "."))
        return number if math.isfinite(number) else None

    return read(".", ","), read(",", ".")


def numbers_in(keys: Sequence[str], field: str) -> Floats:
    """Return each text as a number, or NaN if it is none. The whole field decides what ``1,234`` means."""
    pairs = [readings(key) for key in keys]
    points = any(point is not None and comma is None for point, comma in pairs)
    commas = any(point is None and comma is not None for point, comma in pairs)
    any_comma = any("," in key for key, pair in zip(keys, pairs) if pair != (None, None))
    numbers = []
    for key, (point, comma) in zip(keys, pairs):
        if point is None or comma is None or point == comma:
            numbers.append(comma if point is None else point)
        elif points != commas:
            numbers.append(point if points else comma)
        elif not any_comma:
            numbers.append(point)
        else:
            raise InputError(
                tr(
                    'Field "{field}" has the value {value}, which could be {low:g} or {high:g}. Write its numbers '
                    "without thousands separators and with a decimal point, or store them in a numeric field.",
                    field=field,
                    value=key,
                    low=min(point, comma, key=abs),
                    high=max(point, comma, key=abs),
                )
            )
    return np.array(numbers, dtype=float)
