"""Whatever is typed in a cell or a parameter, its reader gives a usable result or raises ``InputError``."""

import numpy as np
import pytest

from plantation_lattice.core.errors import InputError
from plantation_lattice.core.options import Blank
from plantation_lattice.core.progress import SILENT
from plantation_lattice.survey.fields.bearings import read_bearings
from plantation_lattice.survey.fields.counts import read_counts
from plantation_lattice.survey.fields.covariates import as_numbers, read_covariates
from plantation_lattice.survey.fields.dates import read_times, times_in_names, typed_times
from plantation_lattice.survey.fields.levels import as_list, levels_of, pick, value_counts
from plantation_lattice.survey.fields.values import Meaning, read_values
from plantation_lattice.survey.series.rounds import SeriesFields, read_history
from plantation_lattice.survey.source import Notes, Source
from plantation_lattice.survey.survey import Survey

ROUNDS, TREES = 400, 6
# Each kind is what some reader takes, so that the texts get past its first check.
KINDS = [
    ["0", "1"],
    ["sick", "well", "Yes", "no", "TRUE", "{rot,wilt}", '["rot"]', "rot wilt"],
    ["0", "3", "12", "45.5", "1,5", "1,234", "1 234,5", "-9999", "1e308", "-1e308", "1e-320"],
    ["2023", "2024", "1800", "45261", "45292.5", "202312", "20240229", "99999999"],
    ["2024-06-30", "30/06/2024", "1.2.2024", "June 3, 2024", "0001-01-01", "9999-12-31", "2024-06-30T10:00"],
    ["dec_2023", "Q1 2024", "2024-W09", "2024-06", "março 2024", "s_2024_06_30", "ctv_1981"],
    ["NE", "N 45 W", "45°", "12°30'15\"", "south-west", "-10", "360"],
    ["> 0", "<= 2024", ">= 2024-06-30", "<> 1,5", "contains rot", "*rot*", "sick, well", '"a,b"; 1'],
]
PIECES = [
    *"0123456789 \t\n\0,;.:-+/_eqwm\"'\\(){}[]*?%<>=°²½٣๓−\u00a0\u200b\ufeffßİ病🌴",
    "",
    "nan",
    "inf",
    "NA",
    "9" * 400,
]
NUMBERS = [0, -0.0, 1, 2, 3, 0.5, -1, 2024, 45261, 202401, 1e18, 1e308, -1e308, 5e-324, np.nan, np.inf, -np.inf]
XY = 9.0 * np.column_stack(np.divmod(np.arange(TREES), 3))


class Typist:
    """Texts of one kind, some of them mangled."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def any_of(self, items):
        return items[self.rng.integers(len(items))]

    def text(self, kind=None, slips=0.5):
        text = self.any_of(kind or self.any_of(KINDS))
        while self.rng.random() < slips:
            start, end = np.sort(self.rng.integers(len(text) + 1, size=2))
            text = text[:start] + self.any_of(PIECES) + text[self.any_of([start, end]) :]
        return text

    def texts(self, count):
        kind, slips = self.any_of(KINDS), self.any_of([0, 0.1, 0.7])
        return [self.text(kind, slips) for _ in range(count)]

    def column(self, count=TREES):
        if self.rng.random() < 0.25:
            return self.rng.choice(self.rng.choice(NUMBERS, 3), count)
        return np.array([None if self.rng.random() < 0.1 else text for text in self.texts(count)], dtype=object)

    def parameter(self):
        return self.any_of(["", "", self.text(), self.text(KINDS[-1], 0.2), self.any_of(PIECES)])

    def meaning(self):
        present, empty = self.any_of(["", "> 0", self.parameter()]), self.any_of(["", self.parameter()])
        return Meaning(present, empty, self.any_of(list(Blank)))

    def labels(self):
        return self.any_of([{}, {}, dict(zip(self.texts(3), self.texts(3)))])

    def survey(self, names, xy=XY):
        columns = {name: self.column(TREES if xy is None else len(xy)) for name in names}
        count, maps = len(columns[names[0]]), {names[0]: self.labels()}
        return Survey(Source("trees", count, names, lambda names: [*map(columns.get, names)], xy, value_maps=maps))


def values(typist):
    read = read_values(typist.column(), "a", typist.meaning(), Notes(), typist.labels())
    known = read.data[~np.isnan(read.data)]
    assert len(read.data) == TREES
    assert np.isin(known, (0, 1)).all() if read.presence else np.isfinite(known).all()


def conditions(typist):
    column, labels = typist.column(), typist.labels()
    levels = levels_of(column, "a", labels)
    assert pick(levels, typist.text(KINDS[-1])).levels.shape == levels.numbers.shape
    assert pick(levels, as_list([text for text, _, _ in value_counts(column, labels)])).levels.dtype == bool


def counts(typist):
    meaning, trials = Meaning("", typist.parameter()), typist.any_of(["", "", "b", typist.text()])
    read = read_counts(typist.survey(("a", "b")), "a", meaning, trials)
    known = read.data[~np.isnan(read.data)]
    assert ((known >= 0) & (known % 1 == 0)).all()


def covariates(typist):
    assert not np.isinf(as_numbers(read_covariates(typist.survey(("a",)), ["a"])["a"])).any()


def bearings(typist):
    degrees = read_bearings(typist.column(), "a", Notes(), typist.labels())
    assert 0 <= np.nanmin(degrees) <= np.nanmax(degrees) < 360


def coordinates(typist):
    names = typist.any_of([("x", "y"), ("lon", "lat"), ("xmin", "ymin", "xmax", "ymax"), tuple(typist.texts(2))])
    xy = typist.survey(names, None).source.xy
    assert xy is None or np.isfinite(xy).all(axis=1).any()


def times_in_cells(typist):
    check_times(read_times(typist.texts(3), "a"))


def times_in_a_list(typist):
    check_times(typed_times(typist.any_of([",", "; ", " ", "\n"]).join(typist.texts(typist.rng.integers(4)))))


def times_in_field_names(typist):
    if times := times_in_names(typist.texts(2)):
        check_times(times)


def histories(typist):
    times = typist.any_of(["", ", ".join(typist.texts(2)), typist.parameter()])
    form = typist.any_of(
        [
            SeriesFields(["a", "b"], times),
            SeriesFields(field="a", date_field="b"),
            SeriesFields((), times, onset_field="a"),
        ]
    )
    survey = typist.survey(("a", "b"), np.vstack([XY, XY]) if form.date_field else XY)
    times = read_history(survey, form, typist.meaning(), SILENT).times
    check_times(times)
    assert (np.diff(times.values) > 0).all()


def check_times(times):
    assert np.isfinite(np.ptp(times.values))
    assert len(times.labels) == len(times.cells) == len(times)


READERS = [values, conditions, counts, covariates, bearings, coordinates]
READERS += [times_in_cells, times_in_a_list, times_in_field_names, histories]


@pytest.mark.parametrize("reader", READERS)
def test_any_text_is_read_or_refused(reader):
    refused = 0
    for seed in range(ROUNDS):
        try:
            reader(Typist(seed))
        except InputError:
            refused += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert refused < 0.97 * ROUNDS, "almost nothing got past the first checks"
