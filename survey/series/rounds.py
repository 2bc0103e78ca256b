"""Several surveys of the same trees, all read with one meaning of "affected".

A series may come as a status field for each survey, as a record for each visit, or as a time of onset for each tree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, members
from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import tr
from ..fields.cells import NOT_ASSESSED, distinct, tidy
from ..fields.dates import Clock, Times, differ_by_year_alone, read_times, times_in_names, typed_times
from ..fields.levels import levels_of, pick, value_counts
from ..fields.values import Meaning, Values, read_values
from ..source import Notes, find_field, listing
from ..survey import Survey
from .visits import one_record_a_tree, rounds_of, trees_of

MAX_SURVEYS = 100
# Above this share of visits that repeat another of the same survey, the repeats are no accident.
_MOST_REPEATS = 0.2


@dataclass(frozen=True)
class SeriesFields:
    """The parameters that say where the surveys are."""

    fields: Sequence[str] = ()
    times: str = ""
    field: str = ""
    date_field: str = ""
    onset_field: str = ""


@dataclass(frozen=True, eq=False)
class History:
    """What each survey found, in time order."""

    survey: Survey  # with one record a tree
    status: Floats  # (surveys, trees): 1 affected, 0 not, NaN not assessed
    times: Times
    field: str  # where the statuses are, in words
    affected: str  # what counts as affected
    records: Ints | None = None  # the layer's record for each tree, where it has several

    @property
    def ever(self) -> Values:
        """Whether each tree was affected at any survey; NaN if it was assessed at none."""
        return Values(self.field, np.fmax.reduce(self.status), True, self.affected)


def read_history(survey: Survey, form: SeriesFields, meaning: Meaning, progress: Progress) -> History:
    """Read a series in whichever form is given.

    A record for each visit makes a new ``Survey``, which reports the fitting of its lattice to ``progress``.
    """
    chosen = [bool(form.fields), bool(form.field or form.date_field), bool(form.onset_field)]
    if sum(chosen) != 1 or bool(form.field) != bool(form.date_field):
        raise InputError(
            tr(
                "Give the surveys in one way, and clear the others: a status field for each survey (FIELDS); or a "
                "status field and a date field, for a record a visit (FIELD and DATE_FIELD); or a field with the time "
                "at which each tree was first found affected (ONSET_FIELD)."
            )
        )
    if form.date_field and form.times.strip():
        raise InputError(tr("The date field gives the times of the surveys. Clear the list of times (TIMES)."))
    times = typed_times(form.times) if form.times.strip(" ,;\n") else None
    if form.fields:
        return _from_fields(survey, form.fields, times, meaning)
    if form.onset_field:
        return _from_onsets(survey, form.onset_field, times, meaning)
    return _from_visits(survey, form, meaning, progress)


def read_surveys(survey: Survey, earlier: str, later: str, meaning: Meaning) -> tuple[Values, Values]:
    """Read an earlier and a later status field."""
    if not earlier or not later:
        raise InputError(tr("Choose two fields: each tree's status in the earlier survey, and in the later one."))
    source = survey.source
    names = [find_field(source.name, source.fields, name) for name in (earlier, later)]
    if names[0] == names[1]:
        raise InputError(
            tr('Field "{field}" is chosen for both surveys. Choose the field of a later survey.', field=names[0])
        )
    first, second = _read_statuses(survey, names, meaning)
    if np.isnan(first.data + second.data).all():
        raise InputError(
            tr(
                'No tree has a status in both "{earlier}" and "{later}". Each tree needs one record, with a field for '
                "each survey.",
                earlier=names[0],
                later=names[1],
            )
        )
    if (first.data == 1).any() and not (second.data == 1).any():
        survey.notes.warn(
            tr(
                'No tree counts as affected in "{field}", whose values are {values}. If that survey uses other words, '
                "add them to the values that count as affected.",
                field=names[1],
                values=listing(
                    [text for _, text, _ in value_counts(source.column(names[1]), _shared_labels(survey, names))]
                ),
            )
        )
    survey.fields += [first, second]
    return first, second


def _from_fields(survey: Survey, fields: Sequence[str], times: Times | None, meaning: Meaning) -> History:
    names = [find_field(survey.source.name, survey.source.fields, name) for name in fields]
    _check_count(len(names), "FIELDS", tr("Choose a status field for each survey."))
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(tr('Field "{field}" is chosen twice. Choose each survey once.', field=name))
    times = _times_of_fields(names, times, survey.notes)
    order = np.argsort(times.values, kind="stable")
    if (np.diff(order) < 0).any():
        names = [names[index] for index in order]
        survey.notes.warn(tr("The surveys were put in the order of their times: {fields}.", fields=listing(names)))
    values = _read_statuses(survey, names, meaning)
    survey.fields += values
    span = tr("{first} to {last}", first=names[0], last=names[-1])
    return History(survey, np.array([status.data for status in values]), times[order], span, values[0].affected)


def _times_of_fields(names: list[str], typed: Times | None, notes: Notes) -> Times:
    named = times_in_names(names)
    if typed is None:
        if named is not None:
            notes.remark(tr("The times were read from the names of the fields: {times}.", times=listing(named.labels)))
            if named.clock is Clock.YEARS and not differ_by_year_alone(names):
                notes.caveat(
                    tr("Only the years in the names of the fields were read, so the surveys count as years apart."),
                    tr("If they were made at different times of year, enter their dates (TIMES)."),
                )
            return named
        notes.warn(tr("No times are given, so the surveys are taken as evenly spaced, in the order of the fields."))
        return Times(np.arange(1.0, len(names) + 1), Clock.ORDER)
    if len(typed) != len(names):
        text = tr("There are {fields} status fields but {times} times. Enter one time for each, parted by commas.")
        raise InputError(text.format(fields=len(names), times=len(typed)))
    if named is not None and (np.argsort(named.values, kind="stable") != np.argsort(typed.values, kind="stable")).any():
        raise InputError(
            tr(
                "The fields {fields} are not in the same order as the times {times}, to judge by their names. Put "
                "both in one order.",
                fields=listing(names),
                times=listing(typed.labels),
            )
        )
    return typed


def _read_statuses(survey: Survey, names: list[str], meaning: Meaning) -> list[Values]:
    """Read several status fields together, so that a value which only some of them have is not an error."""
    columns = survey.source.read(names)
    if len({column.dtype for column in columns}) > 1:
        columns = [_as_cells(column) for column in columns]
    labels = _shared_labels(survey, names)
    joint = read_values(np.concatenate(columns), " + ".join(names), meaning, survey.notes, labels, presence=True)
    return [replace(joint, field=name, data=data) for name, data in zip(names, np.split(joint.data, len(names)))]


def _shared_labels(survey: Survey, names: list[str]) -> dict[str, str]:
    shared: dict[str, str] = {}
    for name in names:
        for code, label in survey.source.labels(name).items():
            if tidy(shared.setdefault(code, label)) != tidy(label):
                raise InputError(
                    tr(
                        'The code {code} means "{first}" in one survey and "{second}" in another. Give the fields '
                        "{fields} the same codes.",
                        code=code,
                        first=shared[code],
                        second=label,
                        fields=listing(names),
                    )
                )
    return shared


def _as_cells(column: Array) -> Array:
    return np.where(np.isnan(column), np.array(None), column) if column.dtype.kind == "f" else column


def _from_onsets(survey: Survey, field: str, times: Times | None, meaning: Meaning) -> History:
    onset, found, empty = _onsets(survey, field, meaning)
    if times is None:
        times = replace(found, values=np.unique(found.values))
        survey.notes.remark(tr('Each time in "{field}" is taken as a survey, and no others.', field=field))
    elif (times.clock, found.clock).count(Clock.DATES) == 1:
        text = tr('Only one of "{field}" and the times of the surveys holds dates. Write both alike.', field=field)
        raise InputError(text)
    times = times[np.argsort(times.values, kind="stable")]
    _check_count(len(times), field, tr("Enter the times of the surveys (TIMES): a case counts from the next of them."))
    if late := int((np.isfinite(onset) & (onset > times.values[-1])).sum()):
        survey.notes.caveat(tr("Cases found after the last survey, and counted as unaffected: {count:,}.", count=late))
    status = np.where(empty, np.nan, onset <= times.values[:, None])
    history = History(survey, status, times, field, meaning.present or tr("filled in"))
    survey.fields.append(history.ever)
    return history


def _onsets(survey: Survey, field: str, meaning: Meaning) -> tuple[Floats, Times, Bools]:
    """Return each tree's onset (infinite if it has none), the times that occur, and which sites are empty."""
    column = survey.source.column(field)
    levels = levels_of(column, field)
    if meaning.present.strip():
        data = read_values(column, field, meaning, Notes(), presence=True).data
        cases, empty = data == 1, np.isnan(data) & ~levels.blank[levels.codes]
    else:
        empty = (levels.among(NOT_ASSESSED) | pick(levels, meaning.empty).levels)[levels.codes]
        cases = ~empty & ~levels.blank[levels.codes]
    if not cases.any():
        raise InputError(tr('Field "{field}" has no time of onset. Choose a field that has values.', field=field))
    remedy = tr("Leave the onset of unaffected trees blank, or pick the cases by affected values such as > 0.")
    cells = distinct(column[cases])
    found, onset = read_times(cells.shown, field, remedy), np.full(len(column), np.inf)
    onset[cases] = found.values[cells.codes]
    if (cases | empty).all():
        survey.notes.caveat(tr('Every tree has an onset in "{field}", so all end as cases.', field=field), remedy)
    return onset, found, empty


def _from_visits(survey: Survey, form: SeriesFields, meaning: Meaning, progress: Progress) -> History:
    source, notes = survey.source, survey.notes
    column, labels = source.column(form.field), source.labels(form.field)
    values = read_values(column, form.field, meaning, notes, labels, presence=True)
    day, days = _visit_times(survey, form.date_field)
    tree = trees_of(survey, day, days.labels)
    used = _usable_records(tree, day, form.date_field, notes)
    kept, day[used] = np.unique(day[used], return_inverse=True)
    days = days[kept]
    rounds = rounds_of(tree[used], day[used], days.values)
    _check_count(rounds[-1] + 1, form.date_field, tr("Choose the field that tells each tree's visits apart."))
    status = _status_table(values, used, (rounds[day[used]], tree[used]), notes)
    narrowed, records = one_record_a_tree(survey, tree, day)
    notes.remark(tr("The {count:,} records are visits to {trees:,} trees.", count=len(used), trees=len(records)))
    trees = Survey(narrowed, survey.siting, notes, progress)
    times = _survey_times(days, rounds, day[used], notes)
    history = History(trees, status[:, tree[records]], times, form.field, values.affected, records)
    trees.fields.append(history.ever)
    return history


def _visit_times(survey: Survey, field: str) -> tuple[Ints, Times]:
    """Return each record's index among the different times in a field (-1 for none), and those times in order."""
    cells = distinct(survey.source.column(field))
    filled = [index for index, key in enumerate(cells.keys) if key and key not in NOT_ASSESSED]
    if not filled:
        raise InputError(tr('Field "{field}" is blank in every record. Choose the date of each visit.', field=field))
    times, codes = read_times([cells.shown[index] for index in filled], field), np.full(len(cells.keys), -1)
    values, codes[filled] = np.unique(times.values, return_inverse=True)
    if len(values) > max(MAX_SURVEYS, len(cells.codes) / 4):
        text = tr('Most records have a time of their own in "{field}". Choose the date of each visit.', field=field)
        raise InputError(text)
    return codes[cells.codes], replace(times, values=values)


def _usable_records(tree: Ints, day: Ints, field: str, notes: Notes) -> Ints:
    if (tree < 0).all():
        raise InputError(tr("No record has both a date and a place. Check the date, row and position fields."))
    if undated := int((day < 0).sum()):
        notes.caveat(tr('Records with no date in "{field}", left out: {count:,}.', field=field, count=undated))
    if lost := int((tree < 0).sum()) - undated:
        notes.caveat(tr("Records with no position to tell their tree by, left out: {count:,}.", count=lost))
    return np.flatnonzero(tree >= 0)


def _status_table(values: Values, used: Ints, keys: tuple[Ints, Ints], notes: Notes) -> Floats:
    """Return the statuses as (surveys, trees). A tree is affected if any of its records in the survey says so."""
    shape, data = (keys[0].max() + 1, keys[1].max() + 1), values.data[used]
    cell = np.ravel_multi_index(keys, shape)
    sick, healthy = (np.bincount(cell[data == status], minlength=shape[0] * shape[1]) > 0 for status in (1, 0))
    repeats = len(cell) - len(np.unique(cell))
    if repeats > _MOST_REPEATS * len(cell) and (sick & healthy).any():
        raise InputError(
            tr(
                "{count:,} records repeat a tree within one survey, and some disagree. Keep one record for each tree "
                "and visit, or set the block field if blocks share their row numbers.",
                count=repeats,
            )
        )
    if repeats:
        notes.warn(tr("Records that repeat a tree within one survey, and count once: {count:,}.", count=repeats))
    if disputed := int((sick & healthy).sum()):
        notes.caveat(tr("Visits whose records disagree, and which count as affected: {count:,}.", count=disputed))
    return np.where(sick | healthy, sick, np.nan).reshape(shape)


def _survey_times(days: Times, rounds: Ints, day: Ints, notes: Notes) -> Times:
    """Return each survey's time, which is that of its middle record."""
    times = days[
        np.array([np.sort(day[records])[len(records) // 2] for records in members(rounds[day], rounds[-1] + 1)])
    ]
    if len(times) < len(days):
        notes.warn(
            tr(
                "Dates that lie close together and cover different trees were taken as one survey. The {dates:,} dates "
                "make {count} surveys, with their middles at {times}.",
                dates=len(days),
                count=len(times),
                times=listing(times.labels),
            )
        )
    return times


def _check_count(count: int, where: str, remedy: str) -> None:
    if not 2 <= count <= MAX_SURVEYS:
        cause = tr(
            'From 2 to {most} surveys are needed, and "{where}" gives {count:,}.',
            most=MAX_SURVEYS,
            where=where,
            count=count,
        )
        raise InputError(f"{cause} {remedy}")
