"""Dates as people type them. A day and a month that could be swapped are never guessed."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.text import tr

# In English, Spanish, Portuguese, Indonesian and Malay. No two months share their first three letters.
_MONTHS = (
    "january enero janeiro januari",
    "february febrero fevereiro februari",
    "march marzo março marco maret mac",
    "april abril",
    "may mayo maio mei",
    "june junio junho juni",
    "july julio julho juli julai",
    "august agosto agustus agt ogos",
    "september septiembre setiembre setembro",
    "october octubre outubro oktober",
    "november noviembre novembro",
    "december diciembre dezembro desember disember",
)
# The number of the month, for each of its names in full or cut short.
MONTH_NUMBERS = {
    name[:letters]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for letters in range(3, len(name) + 1)
}
_TIME = r"(?:[t ,]+\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _TIME, re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})" + _TIME, re.ASCII)
_DAY_NAME = re.compile(r"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]{3})[a-zç]*[-/., ]*(?P<year>\d{4})" + _TIME, re.ASCII)
_NAME_DAY = re.compile(r"(?P<month>[a-z]{3})[a-zç]*[. ]+(?P<day>\d\d?)[, ]+(?P<year>\d{4})" + _TIME, re.ASCII)


def _day(year: str, month: str | int, day: str) -> float:
    try:
        return date(int(year), int(month), int(day)).toordinal()
    except ValueError:
        return np.nan


def _readings(key: str) -> tuple[float, float]:
    """A tidied text as a day number if the day comes before the month, and if it comes after."""
    if match := _YEAR_LAST.fullmatch(key):
        return _day(match[3], match[2], match[1]), _day(match[3], match[1], match[2])
    day = np.nan
    if match := _YEAR_FIRST.fullmatch(key):
        day = _day(*match.groups())
    elif (match := _DAY_NAME.fullmatch(key) or _NAME_DAY.fullmatch(key)) and match["month"] in MONTH_NUMBERS:
        day = _day(match["year"], MONTH_NUMBERS[match["month"]], match["day"])
    return day, day


def days_in(keys: Sequence[str], where: str) -> Floats:
    """Each tidied text as ``date.toordinal``, NaN if it is no date. All of them decide what 01/02/2024 means."""
    day_first, month_first = np.array([_readings(key) for key in keys], dtype=float).reshape(-1, 2).T
    only_day, only_month = np.isnan(month_first) > np.isnan(day_first), np.isnan(day_first) > np.isnan(month_first)
    if only_day.any() != only_month.any():
        return day_first if only_day.any() else month_first
    doubtful = np.flatnonzero(only_month if only_day.any() else np.abs(day_first - month_first) > 0)
    if len(doubtful):
        raise InputError(
            tr(
                '"{where}" has the date {value}, and does not show whether the day or the month comes first. Write '
                "dates as year-month-day, such as 2024-06-30.",
                where=where,
                value=keys[doubtful[0]],
            )
        )
    return day_first


def years_of(days: Floats) -> Floats:
    """The year of each day number."""
    return np.array([np.nan if np.isnan(day) else date.fromordinal(int(day)).year for day in days])
