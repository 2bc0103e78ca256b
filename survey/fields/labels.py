"""Row, position and block labels as crews write them."""

from __future__ import annotations

import re

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.errors import InputError
from ...core.text import tr
from ..source import listing
from .cells import distinct, readings

_AFFIXED = re.compile(r"(\D*?)(\d+(?:[.,]5)?)(\D*)", re.ASCII)
_LETTERS = re.compile(r"(.*[ _-])?([a-z]{1,3})")
_LARGEST = 1e12


def label_numbers(column: Array, field: str) -> Floats:
    """Read labels such as ``7``, ``7.5``, ``R07`` or ``AB`` as numbers, with NaN where there is none."""
    if column.dtype.kind == "f":
        numbers = column
    else:
        labels = distinct(column)
        numbers = np.array(_parse(labels.keys, labels.shown, field))[labels.codes]
    odd = ~np.isnan(numbers) & ~((np.abs(numbers) <= _LARGEST) & (np.rint(2 * numbers) == 2 * numbers))
    if odd.any():
        raise _unreadable(field, f"{numbers[odd][0]:g}")
    return numbers


def _parse(keys: list[str], shown: list[str], field: str) -> list[float]:
    lettered = {text: bool(_LETTERS.fullmatch(key)) for key, text in zip(keys, shown) if key not in ("", "-", "n/a")}
    letters = all(lettered.values())
    strays = [text for text, is_letters in lettered.items() if not is_letters]
    if 0 < len(strays) < len(lettered) / 2 and not {"na", "nan", "null"} & set(keys):
        text = tr('Field "{field}" has letters for labels, but also {values}. Correct those, or leave them blank.')
        raise InputError(text.format(field=field, values=listing(strays)))
    long = [match[2] for key in keys if letters and (match := _LETTERS.fullmatch(key)) and len(match[2]) > 1]
    # After Z, some crews go on AA, AB, AC, as a spreadsheet does, and others AA, BB, CC.
    repeating = 2 * sum(len(set(word)) == 1 for word in long) > len(long)
    numbers: list[float | None] = []
    forms = {}
    for key, text in zip(keys, shown):
        point, comma = readings(key)
        if key in ("", "-", "n/a") or (key in ("na", "nan", "null") and not letters):
            numbers.append(np.nan)
        elif point is not None or comma is not None:
            numbers.append(point if point is not None else comma)
        elif letters and (match := _LETTERS.fullmatch(key)):
            numbers.append(_letter_number(match[2], repeating))
            forms[match[1] or "", ""] = text
        elif match := _AFFIXED.fullmatch(key):
            numbers.append(float(match[2].replace(",", ".")))
            forms[match[1].strip(" _-."), match[3]] = text
        else:
            raise _unreadable(field, text)
        if len(forms) > 1:
            raise InputError(
                tr(
                    'Field "{field}" has labels of different forms, such as {first} and {second}, so their order is '
                    "not clear. Put the number in a field of its own, and any block name in the block field.",
                    field=field,
                    first=next(iter(forms.values())),
                    second=text,
                )
            )
    return [float(number or 0) for number in numbers]


def _letter_number(word: str, repeating: bool) -> int:
    if repeating and len(set(word)) == 1:
        return 26 * (len(word) - 1) + ord(word[0]) - 96
    number = sum(26**power * (ord(letter) - 96) for power, letter in enumerate(word[::-1]))
    # Among repeated letters, a label such as AB has no place. It goes far beyond them all.
    return number + 1000 * repeating


def _unreadable(field: str, value: str) -> InputError:
    return InputError(
        tr(
            'Field "{field}" has the value {value}, which is no row or position label. Use whole or half numbers, '
            "labels such as R01, or letters; or clear the row and position fields to fit the lattice from the map.",
            field=field,
            value=value,
        )
    )


def block_codes(column: Array) -> tuple[Ints, list[str]]:
    """Return each tree's block, and the blocks' names in natural order (2 before 10)."""
    labels = distinct(column)

    def natural(level: int) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", labels.keys[level])]

    order = sorted(range(len(labels.keys)), key=natural)
    return np.argsort(order, kind="stable")[labels.codes], [labels.shown[level] or tr("(blank)") for level in order]
