"""A field of counts, such as pests on a tree, or diseased fronds out of so many."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.errors import InputError
from ...core.options import Blank
from ...core.text import tr
from ..source import find_field
from ..survey import Survey
from .cells import show
from .levels import levels_of, typed_number
from .values import Meaning, Values, assessed_levels

MAX_COUNT = 10**9


@dataclass(frozen=True, eq=False)
class CountValues:
    """Whole numbers for each tree, NaN at an empty site."""

    data: Floats
    trials: Floats | None = None  # None where a count has no limit


def read_counts(survey: Survey, field: str, meaning: Meaning, trials: str = "") -> CountValues:
    """Read a field of counts. ``trials`` is a field, a number for every tree, or blank for counts with no limit."""
    if meaning.present.strip():
        raise InputError(
            tr("Affected values make a status, not a count. Clear them, or let the field decide the kind of value.")
        )
    data = _whole_numbers(survey, field, meaning)
    survey.fields.append(Values(field, data, False))
    if not trials:
        return CountValues(data)
    most = _trials(survey, field, trials, ~np.isnan(data))
    if (over := np.flatnonzero(data > most)).size:
        raise InputError(
            tr(
                'Field "{field}" is above its trials ({trials}) in {count:,} of the records, such as {value} out of '
                "{most}. Correct them, and check that the two fields are not swapped.",
                field=field,
                trials=trials,
                count=len(over),
                value=show(data[over[0]]),
                most=show(most[over[0]]),
            )
        )
    examined = most > 0
    if not (examined & ~np.isnan(data)).any():
        raise InputError(tr('No tree has both a count and trials above 0. Check field "{field}".', field=trials))
    if lost := int((~examined & ~np.isnan(data)).sum()):
        survey.notes.warn(tr('Records with 0 or no value in "{field}", left out: {count:,}.', field=trials, count=lost))
    most = np.where(examined, most, np.nan)
    survey.fields.append(Values(trials, most, False))
    return CountValues(np.where(examined, data, np.nan), most)


def _trials(survey: Survey, field: str, trials: str, counted: Bools) -> Floats:
    source, number = survey.source, typed_number(trials)
    if number is not None and trials not in source.fields:
        if number % 1 or not 1 <= number <= MAX_COUNT:
            raise InputError(tr("The trials must be a field or a whole number from 1 up, not {text}.", text=trials))
        return np.full(source.count, number)
    if find_field(source.name, source.fields, trials) == find_field(source.name, source.fields, field):
        raise InputError(
            tr('Field "{field}" is both the count and its trials. Choose the field of the total.', field=field)
        )
    return _whole_numbers(survey, trials, Meaning(), counted)


def _whole_numbers(survey: Survey, field: str, meaning: Meaning, needed: Bools | None = None) -> Floats:
    levels = levels_of(survey.source.column(field), field, survey.source.labels(field))
    kept, numbers = assessed_levels(levels, np.zeros_like(levels.blank), meaning, survey.notes), levels.numbers
    if needed is not None:
        kept &= np.bincount(levels.codes, needed, len(kept)) > 0
    faults = {
        tr("are not numbers"): np.isnan(numbers),
        tr("are negative"): numbers < 0,
        tr("are not whole numbers"): np.abs(numbers - numbers.round()) > 1e-6,
        tr("are too large"): numbers > MAX_COUNT,
    }
    for fault, wrong in faults.items():
        if (wrong & kept).any():
            raise InputError(
                tr(
                    'Field "{field}" must hold counts, but has values that {fault}: {values}. Correct them, or make '
                    "them NULL. For a share or a measurement, let the field decide the kind of value.",
                    field=field,
                    fault=fault,
                    values=levels.describe(wrong & kept),
                )
            )
    zero = meaning.blank == Blank.UNAFFECTED
    if needed is None and (blanks := int(levels.counts[levels.blank].sum())):
        taken = tr("taken as 0") if zero else tr("left out as empty sites")
        survey.notes.remark(tr('Blanks in "{field}", {taken}: {count:,}.', field=field, taken=taken, count=blanks))
    return np.where(kept, numbers.round(), np.where(levels.blank & zero, 0, np.nan))[levels.codes]
