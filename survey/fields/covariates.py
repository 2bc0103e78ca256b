"""Fields that describe the trees beside the one that is analysed.

Covariates help to explain each tree's value in a model. Strata are kinds of tree, such as varieties or planting years,
within which values are shuffled.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError
from ...core.text import tr
from ..source import Notes, Source, find_field, listing
from ..survey import Survey
from .cells import NOT_ASSESSED, distinct, numbers_in, tidy
from .labels import block_codes
from .levels import NO, YES, Levels, levels_of
from .values import Meaning, Values, read_values

MAX_COVARIATES = 20
MAX_CLASSES = 50


@dataclass(frozen=True, eq=False)
class CovariateClasses:
    """A covariate that names each tree's kind."""

    codes: Ints  # for each tree, an index into ``names``; -1 where it has none
    names: tuple[str, ...]


def as_numbers(covariate: Floats | CovariateClasses) -> Floats:
    """Return a covariate's numbers or class codes, with NaN where a tree has no value."""
    return (
        np.where(covariate.codes < 0, np.nan, covariate.codes) if isinstance(covariate, CovariateClasses) else covariate
    )


def read_covariates(survey: Survey, names: Sequence[str]) -> dict[str, Floats | CovariateClasses]:
    """Read each field as numbers, as yes and no (1 and 0), or as classes. Read the main field first."""
    names = list(dict.fromkeys(names))
    if len(names) > MAX_COVARIATES:
        raise InputError(
            tr("{count} covariates are too many. Choose at most {most}.", count=len(names), most=MAX_COVARIATES)
        )
    if survey.fields and survey.fields[0].field.lower() in map(str.lower, names):
        raise InputError(
            tr('Field "{field}" cannot explain itself. Take it out of the covariates.', field=survey.fields[0].field)
        )
    covariates = {name: _read_covariate(survey, name) for name in names}
    for name, covariate in covariates.items():
        data = as_numbers(covariate)
        survey.fields.append(Values(name, data, False))
        if blank := int(np.isnan(data).sum()):
            survey.notes.warn(
                tr('Records with no value in covariate "{field}", left out: {count:,}.', field=name, count=blank)
            )
    return covariates


def _read_covariate(survey: Survey, name: str) -> Floats | CovariateClasses:
    column, labels, notes = survey.source.column(name), survey.source.labels(name), Notes()
    # A value map names classes, unless it says yes and no or labels the steps of a scale, as "2: moderate" does.
    if labels:
        levels = levels_of(column, name, labels)
        words = {tidy(levels.name(level)) for level in np.flatnonzero(_known(levels))}
        if not (words <= YES | NO or all(word[:1].isdigit() for word in words)):
            return _classes(levels, survey.notes)
    if column.dtype.kind == "f":
        numbers = np.where(np.isfinite(column), column, np.nan)
    else:
        found = distinct(column)
        numbers = numbers_in(found.keys, name)[found.codes]
        if np.isnan(numbers[np.array(found.keys)[found.codes] != ""]).any():
            numbers = np.full(len(column), np.nan)
    # Two numbers are a covariate as they stand, where as a main field they would be a status.
    if len(np.unique(numbers[~np.isnan(numbers)])) == 2:
        return numbers
    try:
        data = read_values(column, name, Meaning(), notes, labels).data
    except InputError:
        return _classes(levels_of(column, name, labels), survey.notes)
    if notes.warnings and not labels:
        survey.notes.warn(
            tr('Covariate "{field}" seems to hold a no-data code, which is used as a number. Make it NULL.', field=name)
        )
    return data


def _known(levels: Levels) -> Bools:
    return ~(levels.blank | levels.among(NOT_ASSESSED))


def _classes(levels: Levels, notes: Notes) -> CovariateClasses:
    known, field = _known(levels), levels.field
    if not known.any():
        raise InputError(tr('Covariate "{field}" is blank for every tree. Take it out.', field=field))
    text = known & np.isnan(levels.numbers)
    if not levels.labels and 2 * levels.counts[text].sum() < levels.counts[known].sum():
        raise InputError(
            tr(
                'Covariate "{field}" holds mostly numbers, but also {values}. Correct those or make them NULL. If '
                "the numbers name classes, put a letter before each.",
                field=field,
                values=levels.describe(text),
            )
        )
    shown = [levels.name(level) for level in range(len(known))]
    names = sorted({shown[level] for level in np.flatnonzero(known)})
    if len(names) > MAX_CLASSES:
        raise InputError(
            tr(
                'Covariate "{field}" has {count:,} classes, such as {name}. Group them into at most {most}, or take '
                "it out.",
                field=field,
                count=len(names),
                name=names[0],
                most=MAX_CLASSES,
            )
        )
    notes.remark(tr('Covariate "{field}" is read as classes: {values}.', field=field, values=levels.describe(known)))
    codes = np.array([names.index(name) if used else -1 for name, used in zip(shown, known)])
    return CovariateClasses(codes[levels.codes], tuple(names))


@dataclass(frozen=True, eq=False)
class Strata:
    """Trees that are alike in all of some fields. A blank is a value of its own."""

    fields: tuple[str, ...]
    codes: Ints  # for each record, an index into ``names``
    names: list[str]


def read_strata(source: Source, fields: Sequence[str], analysed: Sequence[str] = ()) -> Strata:
    """Read the strata that some fields make together. ``analysed`` are the fields whose values are to be shuffled."""
    chosen = tuple(dict.fromkeys(find_field(source.name, source.fields, field) for field in fields))
    for field in set(chosen) & {find_field(source.name, source.fields, field) for field in analysed}:
        raise InputError(tr('Field "{field}" is the one being tested. Take it out of the strata.', field=field))
    codes, words = zip(*(_kinds(source, field) for field in chosen))
    kinds, joint = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    if (np.bincount(joint.ravel()) == 1).sum() > source.count / 2:
        raise InputError(
            tr(
                "Most trees have values of {fields} that no other tree shares, so they could not be shuffled. Choose "
                "fields with a few classes, such as variety, or first sort a measurement into classes.",
                fields=listing([f'"{field}"' for field in chosen]),
            )
        )
    names = [" / ".join(names[code] for names, code in zip(words, kind)) for kind in kinds.tolist()]
    return Strata(chosen, joint.ravel(), names)


def _kinds(source: Source, field: str) -> tuple[Ints, list[str]]:
    codes, names = block_codes(source.column(field))
    labels = {tidy(code): label for code, label in source.labels(field).items()}
    return codes, [labels.get(tidy(name), name) for name in names]
