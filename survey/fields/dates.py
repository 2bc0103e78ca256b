"""Dates as people type them, and the times of surveys: dates, years or plain numbers.

A day and a month that could be swapped are never guessed.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from enum import Enum

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.errors import InputError
from ...core.text import tr
from .cells import numbers_in, show, tidy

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
_MONTH_NUMBERS = {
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
_EPOCH = date(1970, 1, 1).toordinal()
_YEARS = (1800, 2200)
_LARGEST = 1e19  # more than any clock counts, even in nanoseconds
# Excel counts days from the end of 1899. Its numbers for the years 1970 to 2049 are taken as dates.
_EXCEL_ZERO, _EXCEL_DAYS = date(1899, 12, 30).toordinal(), (25569, 54788)
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_QUARTER = r"(?:q|qtr|quarter) ?(?P<quarter>[1-4])"
_WEEK = r"(?:w(?= ?\d\d\b|\d\d)|wk|week) ?(?P<week>\d\d?)"
# Forms that are dates only where a time is asked for. A month, a quarter or a week stands for its first day.
_SHORT_FORMS = (
    _YEAR + r"(?P<month>0[1-9]|1[0-2])(?:(?P<day>[0-3]\d)(?:\d{4}|\d{6})?)?",
    r"(?P<year>\d{4})(?:[-/ ]| ?m ?)(?P<month>\d\d?)",
    r"m?(?P<month>\d\d?)[-/ ](?P<year>\d{4})",
    _YEAR + r" ?(?P<month>\d\d) (?P<day>\d\d)",
    _YEAR + r" (?P<month>\d\d)(?P<day>\d\d)",
    _YEAR + r"[-/. ]*(?P<month>[a-zç]{3,})(?:[-/. ]*(?P<day>\d\d?))?",
    r"(?P<month>[a-zç]{3,})[-/. ]*(?P<year>\d{4})",
    *(form for part in (_QUARTER, _WEEK) for form in (f"{_YEAR}[-/. ]*{part}", f"{part}[-/. ]*{_YEAR}")),
    r"(?P<quarter>[1-4])q[-/. ]*" + _YEAR,
)
# Numbers that are dates in some code, so that their differences are no lengths of time.
_CODES = (
    r"\d{5,8}",  # 231215, 20234, 202352
    r"(2[1-9]|[34]\d)(0[1-9]|1[0-2])",  # 2312
    r"(19|20)\d\d\.(0[1-9]|1[12]?)",  # 2023.12
    r"(19|20)\d\d\.[1-4]",  # 2023.4
    r"([1-9]|1[0-2])\.(19|20)\d\d?",  # 12.2023
)
# How the words of a field's name, parted by single spaces, may give its date. The fullest forms come first.
_YEAR_IN_NAME = r"\b(?:19|20)\d\d\b"
_DATES_IN_NAME = tuple(
    rf"\b(?:{forms})\b".format(
        year=r"(?:19|20)\d\d", month=f"(?:{'|'.join(_MONTH_NUMBERS)})", part=r"(?:q|qtr|quarter|w|wk|week) \d\d?"
    )
    for forms in (
        r"{year} ?\d\d ?\d\d|\d\d? \d\d? {year}|\d\d {month} {year}|{month} \d\d? {year}|{year} {month} \d\d?",
        r"\d {month} {year}|{month} {year}|{year} {month}|{part} {year}|{year} {part}|{year}(?: m)? ?\d\d",
        r"\d\d {year}",
    )
)


class Clock(Enum):
    """The kind of a set of times."""

    DATES = "dates"  # as ``date.toordinal``
    YEARS = "years"
    NUMBERS = "numbers"
    ORDER = "order"  # 1, 2, 3: none were given


@dataclass(frozen=True, eq=False)
class Times:
    """Some times, all of one kind."""

    values: Floats
    clock: Clock

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: Ints) -> Times:
        return replace(self, values=self.values[which])

    @property
    def dates(self) -> Array | None:
        """Each time as a ``datetime64``, with a year as its first day. None where they are not on the calendar."""
        if self.clock is Clock.YEARS:
            return (self.values - 1970).astype(np.int64).astype("datetime64[Y]").astype("datetime64[D]")
        return (self.values - _EPOCH).astype(np.int64).astype("datetime64[D]") if self.clock is Clock.DATES else None

    @property
    def cells(self) -> Array:
        """Each time as it is written to a field."""
        dates = self.dates
        return dates if self.clock is Clock.DATES and dates is not None else self.values

    @property
    def labels(self) -> list[str]:
        """Each time in words."""
        if self.clock is Clock.DATES:
            return [str(day) for day in self.cells]
        if self.clock is Clock.ORDER:
            return [tr("survey {number}", number=show(number)) for number in self.values]
        return [show(time) if self.clock is Clock.YEARS else tr("time {time}", time=show(time)) for time in self.values]

    @property
    def unit(self) -> str:
        """What a rate is counted in."""
        units = {Clock.DATES: tr("day"), Clock.YEARS: tr("year"), Clock.ORDER: tr("survey")}
        return units.get(self.clock, tr("unit of time"))


def read_times(texts: Sequence[str], where: str, remedy: str = "") -> Times:
    """Read texts that are all dates, or all numbers. ``where`` is the field or parameter that holds them."""
    keys = [tidy(text) for text in texts]
    seasons = [re.fullmatch(r"\d\d(\d\d)[-/ _](\d\d)", key, re.ASCII) for key in keys]
    if len(set(keys)) > 1 and all(season and int(season[2]) == (int(season[1]) + 1) % 100 for season in seasons):
        text = tr(
            '"{where}" has the value {value}, which may be a season or a month. For seasons, give the year in which '
            "each began. For months, write dates in the form 2024-06-01.",
            where=where,
            value=texts[0],
        )
        raise InputError(text)
    written = [_in_full(key) for key in keys]
    days = days_in(written, where)
    if not np.isnan(days).any():
        return Times(days, Clock.DATES)
    values = numbers_in(keys, where) if np.isnan(days).all() else days
    if np.isnan(values).any():
        text = tr(
            '"{where}" has the value {value}, which cannot be read as a time like the others. Write all as dates in '
            "the form 2024-06-30, or all as numbers such as years.",
            where=where,
            value=texts[int(np.isnan(values).argmax())],
        )
        raise InputError(f"{text} {remedy}".strip())
    return _from_numbers(values, where, remedy)


def typed_times(text: str) -> Times:
    """Read the parameter ``TIMES``: a list in which no time comes twice."""
    # The comma in "June 24, 2021" does not separate two times.
    text = re.sub(r"([A-Za-z]\.? +\d\d?(?:st|nd|rd|th)?), *(?=\d{4}\b)", r"\1 ", text)
    items = [item.strip() for item in re.split("[;\n]" if ";" in text else "[,\n]", text) if item.strip()]
    if not items:
        raise InputError(tr("The list of times (TIMES) holds no time. Enter one for each survey, or clear it."))
    times = read_times(items if len(items) > 1 else text.split(), "TIMES")
    values, counts = np.unique(times.values, return_counts=True)
    if counts.max() > 1:
        twice = replace(times, values=values[counts > 1]).labels[0]
        raise InputError(tr("The times of the surveys have {time} twice. Give each survey its own.", time=twice))
    return times


def times_in_names(names: Sequence[str]) -> Times | None:
    """Return the times in names such as ``ctv_1981``, ``dec_2023`` and ``s20240630``, if each has a different one."""
    words = [_words(name) for name in names]
    if any(len(re.findall(_YEAR_IN_NAME, name)) > 1 for name in words):
        return None
    years = [re.search(_YEAR_IN_NAME + r"(?! \d)", name) for name in words]
    dates = [next(filter(None, (re.search(form, name) for form in _DATES_IN_NAME)), None) for name in words]
    for found in (years, dates) if differ_by_year_alone(names) else (dates, years):
        texts = [match[0] for match in found if match]
        if len(texts) == len(names):
            with suppress(InputError):
                times = read_times(texts, "")
                if len(np.unique(times.values)) == len(names):
                    return times
    return None


def differ_by_year_alone(names: Sequence[str]) -> bool:
    """Return whether the names differ only in their years, unlike ``wet_2023`` and ``dry_2024``, which add a season."""
    return len({"".join(re.sub(_YEAR_IN_NAME, "", _words(name)).split()) for name in names}) == 1


def _words(name: str) -> str:
    """Split a name such as ``sickDec2023`` into ``sick dec 2023``."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", tidy(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def _in_full(key: str) -> str:
    """Rewrite a short form as year-month-day, and any other text as ``days_in`` can best read it."""
    key = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", key.replace("_", " "))
    match = next(filter(None, (re.fullmatch(form, key, re.ASCII) for form in _SHORT_FORMS)), None)
    if match is None:
        return re.sub(r"^(\d\d?) (\d\d?) (?=\d{4}$)", r"\1-\2-", key)
    parts = match.groupdict()
    if "week" in parts:
        try:
            return date.fromisocalendar(int(parts["year"]), int(parts["week"]), 1).isoformat()
        except ValueError:
            return key
    month = 3 * int(parts["quarter"]) - 2 if "quarter" in parts else parts["month"]
    return f"{parts['year']}-{_MONTH_NUMBERS.get(str(month)[:3], month)}-{parts.get('day') or 1}"


def _from_numbers(values: Floats, where: str, remedy: str) -> Times:
    """Read numbers as years, Excel's dates or plain numbers. A 0 among years or dates most likely means never."""
    if len(wild := values[np.abs(values) > _LARGEST]):
        text = tr('"{where}" has the value {value:g}, which is no time. Correct it.', where=where, value=wild[0])
        raise InputError(f"{text} {remedy}".strip())
    positive = values[values > 0]
    if not len(positive):
        return Times(values, Clock.NUMBERS)
    serial = ((positive >= _EXCEL_DAYS[0]) & (positive < _EXCEL_DAYS[1] + 1)).all()
    years = ((positive == np.rint(positive)) & (positive >= _YEARS[0]) & (positive <= _YEARS[1])).all()
    if not serial and any(all(re.fullmatch(code, show(number)) for number in positive) for code in _CODES):
        text = tr(
            '"{where}" has the value {value}, which looks like a date in a code that cannot be read with certainty. '
            "Write dates in the form 2024-06-30, or months as 2024-06. If these are plain numbers, count them from 1 "
            "at the first survey.",
            where=where,
            value=show(positive.max()),
        )
        raise InputError(text)
    if (years or serial) and len(positive) < len(values):
        text = tr(
            '"{where}" has the value {value:g} among {kind}. Correct it.',
            where=where,
            value=values.min(),
            kind=tr("years") if years else tr("Excel's dates"),
        )
        raise InputError(f"{text} {remedy}".strip())
    if serial:
        return Times(np.floor(values) + _EXCEL_ZERO, Clock.DATES)
    return Times(values, Clock.YEARS if years else Clock.NUMBERS)


def days_in(keys: Sequence[str], where: str) -> Floats:
    """Return each tidied text as ``date.toordinal``, or NaN if it is no date. Together they decide what 01/02 means."""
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
    """Return the year of each day number."""
    return np.array([np.nan if np.isnan(day) else date.fromordinal(int(day)).year for day in days])


def _readings(key: str) -> tuple[float, float]:
    """Read a tidied text as a day number twice: with the day before the month, and with it after."""
    if match := _YEAR_LAST.fullmatch(key):
        return _day(match[3], match[2], match[1]), _day(match[3], match[1], match[2])
    day = np.nan
    if match := _YEAR_FIRST.fullmatch(key):
        day = _day(*match.groups())
    elif (match := _DAY_NAME.fullmatch(key) or _NAME_DAY.fullmatch(key)) and match["month"] in _MONTH_NUMBERS:
        day = _day(match["year"], _MONTH_NUMBERS[match["month"]], match["day"])
    return day, day


def _day(year: str, month: str | int, day: str) -> float:
    try:
        return date(int(year), int(month), int(day)).toordinal()
    except ValueError:
        return np.nan
