"""The times of surveys, as people type them."""

import pytest

from plantation_lattice.core.errors import InputError
from plantation_lattice.survey.fields.dates import times_in_names, typed_times


@pytest.mark.parametrize(
    "text",
    [
        "2021-06-24, 2021-07-01",
        "24/06/2021; 1.7.2021",
        "6/24/2021,7/1/2021",
        "June 24, 2021, Jul 1, 2021",
        "24th June 2021, 2021/07/01 10:30",
        "20210624 20210701",
    ],
)
def test_dates_in_several_forms(text):
    assert typed_times(text).labels == ["2021-06-24", "2021-07-01"]


def test_months_years_and_numbers():
    assert typed_times("2021-06, Mar 2022, 04/2023").labels == ["2021-06-01", "2022-03-01", "2023-04-01"]
    assert [typed_times(text).unit for text in ("1996,1997", "0, 6")] == ["year", "unit of time"]
    assert typed_times("0,5; 1,5").values.tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2021, 03/04/2021", "day or the month"),
        ("24/06/2021, 07/25/2021", "day or the month"),
        ("24/06/21, 25/07/21", "24/06/21"),
        ("2021-02-30, 2021-03-01", "2021-02-30"),
        ("2021-06-24, 7", "value 7"),
        ("1996, 1996", "twice"),
    ],
)
def test_what_is_not_guessed(text, cause):
    with pytest.raises(InputError, match=cause):
        typed_times(text)


def test_times_in_the_names_of_fields():
    assert times_in_names(["ctv_1990", "ctv1981"]).values.tolist() == [1990, 1981]
    assert times_in_names(["s20240630", "s_2024_09"]).labels == ["2024-06-30", "2024-09-01"]
    for names in (["a_2020", "b_2020"], ["health", "health_2"], ["s01_02_2020", "s01_03_2021x2022"]):
        assert times_in_names(names) is None


@pytest.mark.parametrize(
    "text",
    [
        "202312, 202401",
        "dec_2023, jan_2024",
        "Dec2023, 2024 January",
        "2023M12, 2024_01",
        "diciembre 2023, ene-2024",
        "Desember 2023, janeiro 2024",
        "45261, 45292.75",  # Excel's numbers, the second at six in the evening
        "20231201103000, 202401010800",
    ],
)
def test_months_and_excels_dates(text):
    assert typed_times(text).labels == ["2023-12-01", "2024-01-01"]


def test_quarters_and_weeks_stand_for_their_first_day():
    for text in ("Q4 2023, Q1 2024", "2023Q4, 2024-q1", "4Q2023, quarter 1 2024"):
        assert typed_times(text).labels == ["2023-10-01", "2024-01-01"]
    assert typed_times("2023-W52, week 1 2024").labels == ["2023-12-25", "2024-01-01"]


@pytest.mark.parametrize(
    "text",
    [
        "231215, 240115",
        "15122023, 15012024",
        "2312, 2401",
        "20234, 20241",
        "202352, 202401",
        "2023350, 2024015",
        "2023.12, 2024.01",
        "2023.3, 2023.4, 2024.1",
        "2009/10, 2010/11, 2011/12",
        "12.2023, 1.2024",
        "0, 202312, 202401",
        "0, 45261, 45292",
        "2023, 202401",
        "2023-W53, 2024-W02",
        "Dec-23, Jan-24",
    ],
)
def test_dates_in_other_codes_are_not_taken_for_numbers(text):
    with pytest.raises(InputError, match="has the value"):
        typed_times(text)


@pytest.mark.parametrize("text", ["0, 365, 12000", "2023.25, 2023.75", "2566, 2567", "1701388800, 1704067200", "-2, 0"])
def test_plain_numbers_stay_numbers(text):
    assert typed_times(text).values.tolist() == [float(number) for number in text.split(",")]


@pytest.mark.parametrize(
    ("names", "first"),
    [
        ("dec_2023 jan_2024", "2023-12-01"),
        ("sickDec2023 sickJan2024", "2023-12-01"),
        ("2023_december 2024_january", "2023-12-01"),
        ("bsr_dic_2023 bsr_ene_2024", "2023-12-01"),
        ("s202312 s202401", "2023-12-01"),
        ("m12_2023 m01_2024", "2023-12-01"),
        ("y2023m12 y2024m01", "2023-12-01"),
        ("s15_12_2023 s01_01_2024", "2023-12-15"),
        ("15dec2023 1jan2024", "2023-12-15"),
        ("dec_15_2023 jan_1_2024", "2023-12-15"),
        ("s_2023.12.15 s_2024-01-01", "2023-12-15"),
        ("q4_2023 q1_2024", "2023-10-01"),
        ("s2023Q4 s2024Q1", "2023-10-01"),
        ("wk52_2023 wk1_2024", "2023-12-25"),
        ("nov_2023_a jan_2024_b", "2023-11-01"),
    ],
)
def test_parts_of_a_year_in_the_names_of_fields(names, first):
    assert times_in_names(names.split()).labels == [first, "2024-01-01"]


@pytest.mark.parametrize(
    "names", ["may_2023 may_2024", "decline_2023 marked_2024", "r1_2023 r2_2024", "w1_2023 w2_2024"]
)
def test_names_that_give_only_years(names):
    assert times_in_names(names.split()).labels == ["2023", "2024"]
