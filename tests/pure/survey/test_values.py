"""The value parser gives a value or a message for any text."""

import numpy as np
import pytest

from plantation_lattice.core.errors import InputError
from plantation_lattice.survey.fields.labels import label_numbers
from plantation_lattice.survey.fields.levels import as_list
from plantation_lattice.survey.fields.values import Meaning, read_values
from plantation_lattice.survey.source import Notes


def read(cells, present="", empty="", notes=None):
    return read_values(np.array(cells, dtype=object), "f", Meaning(present, empty), notes or Notes())


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,5", "2,250", "-3"], [1.5, 2.25, -3]),
        (["1.5", "2,250", "1,000,000"], [1.5, 2250, 1e6]),
        (["1.234,5", "2.500", "7"], [1234.5, 2500, 7]),
        (["1.234", "2.500", "7"], [1.234, 2.5, 7]),
        (["1\u00a0234,5", "−2", " 3e2 ", "n/a"], [1234.5, -2, 300, np.nan]),
        ([1, "2.5", 3.0, None], [1, 2.5, 3, np.nan]),
    ],
)
def test_numbers_as_people_write_them(cells, numbers):
    np.testing.assert_array_equal(read(cells).data, numbers)


@pytest.mark.parametrize(
    ("cells", "present", "message"),
    [
        (["1,234", "2,500", "7"], "", "could be 1.234 or 1234"),
        (["12", "13", "14", "15 kg"], "", r"not numbers: 15 kg \(1\)"),
        (["1", "4", "felled"], ">= 3", "not numbers: felled"),
        (["1", "2", "1"], "", "Enter those that count as affected"),
        (["1", "2", "3"], "> 3", "No tree has"),
        (["", None, "NA"], "", "blank or empty for every tree"),
    ],
)
def test_what_is_ambiguous_is_refused(cells, present, message):
    with pytest.raises(InputError, match=message):
        read(cells, present)


@pytest.mark.parametrize(("cells", "warned"), [([3, 5, -9999], True), ([3, 5, 9999], True), ([700, 1200, 999], False)])
def test_a_likely_no_data_code_is_pointed_out(cells, warned):
    notes = Notes()
    assert read(cells, notes=notes).data.tolist() == cells
    assert any("no-data code" in warning for warning in notes.warnings) == warned


@pytest.mark.parametrize(("odd", "warned"), [("sikc", True), ("sick?", True), ("dead", False)])
def test_a_likely_slip_for_an_affected_value_is_pointed_out(odd, warned):
    notes = Notes()
    assert read(["sick"] * 10 + ["healthy"] * 30 + [odd], "sick", notes=notes).data.sum() == 10
    assert any(odd in warning for warning in notes.warnings) == warned


def random_texts(rng, count):
    pieces = [*"0123456789.,;+-eE \"'<>=%{}\\²½٣\0\n", "nan", "inf", "1e999", "é", "R", "yes", "NA"]
    return ["".join(pieces[at] for at in rng.integers(len(pieces), size=rng.integers(6))) for _ in range(count)]


def test_any_text_gives_a_value_or_a_message():
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(3000):
        *cells, present, empty = random_texts(rng, 5)
        for parse in (
            lambda: read(cells, rng.choice([present, "", cells[0]]), empty).data,  # noqa: B023
            lambda: label_numbers(np.array(cells, dtype=object), "f"),  # noqa: B023
        ):
            try:
                numbers = parse()
            except InputError as error:
                outcomes.add(bool(str(error)) and "message")
            else:
                assert len(numbers) == 3
                assert not np.isinf(numbers).any()
                outcomes.add("value")
    assert outcomes == {"value", "message"}


def test_listed_values_are_read_back():
    cells = ["a, b", 'say "no"', "c;d", "a", "b", "1,5", ">2", "7"]
    for picks in ([0, 1], [2, 3], [5, 6], [3, 4], [0]):
        assert np.flatnonzero(read(cells, as_list([cells[at] for at in picks])).data).tolist() == picks
