"""``plantation:progress`` in QGIS."""

import numpy as np
import pytest
from progress_cases import outbreak
from qgis.core import QgsDateTimeRange, QgsProcessingException, QgsVectorLayerTemporalContext
from qgis.PyQt.QtCore import QDate, QDateTime, QTime
from running import NUMBERED, Log, column, data_layer, make_layer, opened, records, run, turned

from support import data_path, read_case, read_data

DATES = np.array(["2023-01-15", "2023-03-20", "2023-04-25", "2023-11-02"], dtype=object)
ROW, COL, STATUS = outbreak()
XY, FIELDS = turned(ROW, COL, jitter=0.02), ["a", "b", "c", "d"]
VISITS = {"FIELD": "sick", "DATE_FIELD": "date"}


def progress(layer, log=None, **parameters):
    return run("progress", layer, log, PERMUTATIONS=99, **parameters)


def wide(status=STATUS, **more):
    return make_layer({**dict(zip(FIELDS, status)), **more}, XY)


def long(dates=DATES, jitter=0.0, keep=slice(None), shift=0.0, located=True):
    """A record a visit, in no order. The last visit may be shifted."""
    rng = np.random.default_rng(0)
    xy = np.tile(XY, (4, 1)) + rng.normal(0, 3 * jitter, (1600, 2))
    xy[1200:] += shift
    date = np.repeat(dates, 1600 // len(dates))
    cells = {"sick": STATUS.ravel(), "date": date, "row": np.tile(ROW, 4), "col": np.tile(COL, 4)}
    order = rng.permutation(np.arange(1600)[keep])
    return make_layer({name: values[order] for name, values in cells.items()}, xy[order] if located else None)


@pytest.fixture(scope="module")
def expected():
    return records(progress(wide(), FIELDS=FIELDS, TIMES=", ".join(DATES))["TABLE"])


def test_one_epidemic_in_every_form_gives_the_same_table(expected):
    assert [row["affected"] for row in expected] == STATUS.sum(axis=1).tolist()
    onsets = np.where(STATUS[-1] == 1, DATES[STATUS.argmax(axis=0)], None)
    typed = np.array(["15/01/2023", "20 March 2023", "2023-04-25 09:30", "2.11.2023"], dtype=object)
    for layer, form in (
        (make_layer({"first": onsets}, XY), {"ONSET_FIELD": "first"}),
        (long(typed, jitter=0.08), VISITS),
        (long(located=False), {**VISITS, **NUMBERED}),
        (wide(), {"FIELDS": FIELDS[::-1], "TIMES": ";".join(DATES[::-1])}),
    ):
        result = progress(layer, **form)
        assert records(result["TABLE"]) == expected
        assert (result["OUTPUT"].featureCount(), result["VERDICT"]) == (400, "spreading")


def test_excels_numbers_are_dates(expected):
    serials = np.array([44941, 45005, 45041, 45232])  # 1 January 2023 is 44927
    onsets = make_layer({"first": np.where(STATUS[-1] == 1, serials[STATUS.argmax(axis=0)], np.nan)}, XY)
    assert records(progress(long(serials), **VISITS)["TABLE"]) == expected
    assert records(progress(onsets, ONSET_FIELD="first", TIMES=", ".join(DATES))["TABLE"]) == expected


def test_months_in_names_and_in_numbers():
    data = read_case("new_cases_only.csv")
    named = progress(make_layer(data, np.column_stack([data["x"], data["y"]])), FIELDS=["jan_2024", "dec_2023"])
    assert column(named["TABLE"], "time") == [QDate(2023, 12, 1), QDate(2024, 1, 1)]
    assert column(named["SUMMARY"], "audpc") == [pytest.approx(31 * (45 + 26) / 2 / 468)]
    coded = progress(long(np.array([202311, 202312, 202401, 202402])), **VISITS)
    assert column(coded["TABLE"], "time") == [QDate(2023, 11, 1).addMonths(months) for months in range(4)]


@pytest.mark.parametrize(("names", "said"), [(["wet_2023", "dry_2024"], True), (["ctv_2023", "CTV2024"], False)])
def test_the_finding_says_if_part_of_the_names_was_not_read(names, said):
    finding = progress(make_layer(dict(zip(names, STATUS)), XY), FIELDS=names)["FINDING"]
    assert ("Only the years" in finding) == said


def test_a_survey_that_takes_two_days_is_one_survey(expected):
    days = ["2023-01-14", DATES[0], "2023-03-19", DATES[1], "2023-04-24", DATES[2], "2023-11-01", DATES[3]]
    log = Log()
    assert records(progress(long(np.array(days, dtype=object), 0.03), log, **VISITS)["TABLE"]) == expected
    assert "8 dates make 4 surveys" in log.text


def test_each_tree_comes_out_once_with_its_own_onset_though_visits_are_missed(tmp_path):
    seen = np.random.default_rng(1).random(1600) > 0.1
    result = progress(long(jitter=0.08, keep=seen), **VISITS, OUTPUT=str(tmp_path / "onset.csv"))
    found = STATUS * seen.reshape(4, -1)
    first = np.where(found.any(axis=0), found.argmax(axis=0) + 1, 0)
    trees = sorted(
        (20 * int(tree["row"]) + int(tree["col"]), int(tree["onset_no"])) for tree in records(result["OUTPUT"])
    )
    assert trees == list(enumerate(first))
    assert "confused" not in result["FINDING"]


def test_each_survey_and_interval_of_the_citrus_equals_its_own_algorithm():
    layer, years = data_layer("citrus_tristeza.csv"), [1981, 1982, 1984, 1985, 1990]
    fields, shared = [f"ctv_{year}" for year in years], {**NUMBERED, "PERMUTATIONS": 99}
    table = records(progress(layer, FIELDS=fields, **NUMBERED)["TABLE"])
    assert [row["time"] for row in table] == years
    for earlier, later, row in zip(fields, fields[1:], table[1:]):
        (pair,) = records(run("spread", layer, FIELD=earlier, LATER_FIELD=later, **shared)["SUMMARY"])
        assert (row["spread_p"], row["new_cases"]) == (pair["p_value"], pair["new_cases"])
        assert row["cluster_p"] == run("clustering", layer, FIELD=later, **shared)["P_VALUE"]
    assert progress(layer, FIELDS=fields[:2], **NUMBERED)["P_VALUE"] == table[1]["spread_p"]


@pytest.mark.parametrize(
    ("name", "field", "date", "present", "trees"),
    [("hop_virus_long.csv", "virus", "year", "", 1275), ("vineyard_mildew_long.csv", "downy", "date", "> 0", 240)],
)
def test_real_visits_as_they_are(name, field, date, present, trees, tmp_path):
    data, report = read_data(name), tmp_path / "report.html"
    result = progress(str(data_path(name)), FIELD=field, DATE_FIELD=date, PRESENT=present, REPORT=str(report))
    seen = [row["affected"] - row["gone_cases"] for row in records(result["TABLE"])]
    assert seen == [np.sum(data[field][data[date] == day] > 0) for day in np.unique(data[date])]
    assert result["OUTPUT"].featureCount() == trees
    assert report.read_text(encoding="utf-8").count("data:image/png") == 4


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_the_saved_layer_plays_in_the_temporal_controller(suffix, tmp_path):
    path = str(tmp_path / f"trees.{suffix}")
    layer = opened(progress(wide(onset=ROW), FIELDS=FIELDS, TIMES=",".join(DATES), OUTPUT=path)["OUTPUT"])
    layer.loadDefaultStyle()  # as the application does: the constructor resets what a style says of time
    assert layer.renderer().classAttribute() == "onset_no"
    context = QgsVectorLayerTemporalContext()
    context.setLayer(layer)
    for day, status in zip(DATES, STATUS):
        start = QDateTime(QDate(*map(int, day.split("-"))), QTime(0, 0))
        shown = layer.temporalProperties().createFilterString(context, QgsDateTimeRange(start, start.addDays(1)))
        assert shown
        assert sum(tree["onset_no"] > 0 for tree in layer.getFeatures(shown)) == status.sum()


def test_onsets_count_from_the_next_survey():
    onset = np.where(STATUS[-1] == 1, 10.0 * STATUS.argmax(axis=0) + 1 + COL % 9, 0)
    result = progress(make_layer({"day": onset}, XY), ONSET_FIELD="day", PRESENT="> 0", TIMES="10, 20, 30, 40")
    assert column(result["TABLE"], "affected") == STATUS.sum(axis=1).tolist()
    assert not result["OUTPUT"].temporalProperties().isActive()


def test_the_finding_says_when_surveys_look_out_of_order_or_shifted():
    assert "right order" in progress(wide(), FIELDS=["a", "c", "b", "d"])["FINDING"]
    assert "may have shifted" in progress(long(shift=XY[1] - XY[0]), **VISITS)["FINDING"]


def test_trees_with_no_site_can_be_left_out():
    xy = np.vstack([XY, XY[[21, 130, 250]] / 2 + XY[[42, 151, 271]] / 2])
    layer = make_layer(dict(zip(FIELDS, np.pad(STATUS, ((0, 0), (0, 3))))), xy)
    counts = [column(progress(layer, FIELDS=FIELDS, OFF_GRID=choice)["SUMMARY"], "trees") for choice in (0, 1)]
    assert counts == [[403], [400]]


@pytest.mark.parametrize(
    ("layer", "parameters", "cause"),
    [
        (wide, {}, "in one way"),
        (wide, {"FIELDS": FIELDS, "ONSET_FIELD": "a"}, "in one way"),
        (wide, {"FIELDS": ["a"]}, "From 2 to"),
        (wide, {"FIELDS": FIELDS, "TIMES": "1, 2"}, "4 status fields but 2 times"),
        (wide, {"FIELDS": FIELDS, "STRATA": ["b"]}, "being tested"),
        (lambda: wide(s2020=STATUS[0], s2021=STATUS[1]), {"FIELDS": ["s2021", "s2020"], "TIMES": "1,2"}, "same order"),
        (lambda: wide(year=2020 * STATUS[0]), {"ONSET_FIELD": "year"}, "0 among years"),
        (lambda: long(np.array([f"0{month}/02/2023" for month in range(1, 5)])), VISITS, "day or the month"),
        (lambda: long(jitter=0.4), VISITS, "which tree is which"),
        (lambda: long(DATES[[0, 0, 1, 1]]), VISITS, "repeat a tree"),
    ],
)
def test_refusals_name_the_cause(layer, parameters, cause):
    with pytest.raises(QgsProcessingException, match=cause):
        progress(layer(), **parameters)
