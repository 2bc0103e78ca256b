"""The report's figures and the crew's list, against plots whose every tree is known."""

import numpy as np
import pytest

from plantation_lattice.analyses.estatereport.findings import compile_report
from plantation_lattice.analyses.request import Request
from plantation_lattice.core.options import PatternChoice
from plantation_lattice.survey import survey
from scripts.plain import source_of
from support import grid_sites

LOST = {(3, 4), (3, 5), (8, 9), (10, 2)}
FEW = {"permutations": 199}


def plot(lost=LOST):
    row, col = np.array([site for site in zip(*grid_sites(13, 15)) if site not in lost]).T
    sick = ((row - 6) ** 2 + (col - 10) ** 2 <= 4) | ((7 * row + 3 * col) % 23 == 0)
    return row, col, 1.0 * sick, np.column_stack([4.0 * col, 6.0 * row])


def crew_of(columns, xy, field="sick", **options):
    contents = compile_report(Request(source_of("plot", columns, xy), field=field, **FEW, **options))
    crew = contents.findings.outputs["CREW"]()
    return contents, crew.columns, crew.geometry


def sites(xy):
    return [(round(y / 6), round(x / 4)) for x, y in xy]


def test_the_list_has_each_sick_tree_and_each_gap_once():
    row, _, sick, xy = plot()
    twice = np.append(np.arange(len(row)), np.flatnonzero(sick)[0])
    _, crew, stops = crew_of({"sick": sick[twice]}, xy[twice])
    assert sorted(sites(stops[crew["task"] == "replant"])) == sorted(LOST)
    assert sorted(sites(stops[crew["reason"] == "affected"])) == sorted(sites(xy[sick == 1]))


def test_each_row_is_walked_once_in_one_direction_from_its_nearer_end():
    row, col, sick, xy = plot()
    _, crew, stops = crew_of({"sick": sick, "row": 1.0 * row, "col": 1.0 * col}, xy, row_field="row", col_field="col")
    rows, positions = crew["row"].astype(int), crew["position"].astype(int)
    assert list(zip(rows, positions)) == sites(stops)
    assert (np.diff(rows) >= 0).all()
    walks = [positions[rows == number] for number in np.unique(rows)]
    assert all(len(set(np.sign(np.diff(walk)))) <= 1 for walk in walks)
    assert all(abs(walk[0] - last[-1]) <= abs(walk[-1] - last[-1]) for last, walk in zip(walks, walks[1:]))


@pytest.mark.parametrize("pattern", [PatternChoice.DETECT, PatternChoice.IRREGULAR])
def test_the_order_of_the_records_changes_nothing(pattern):
    _, _, sick, xy = plot()
    order = np.random.default_rng(0).permutation(len(sick))
    walks = [crew_of({"sick": sick[records]}, xy[records], pattern=pattern)[2] for records in (slice(None), order)]
    assert walks[0] == pytest.approx(walks[1], abs=1e-6)


def test_ground_with_no_rows_is_swept():
    rng = np.random.default_rng(2)
    xy, sick = rng.uniform(0, 200, (600, 2)), 1.0 * (rng.random(600) < 0.3)
    contents, crew, stops = crew_of({"sick": sick}, xy, pattern=PatternChoice.IRREGULAR)
    # The shortest tour of n random points in an area A is about 0.71 sqrt(nA) (Beardwood, Halton and Hammersley 1959).
    assert np.hypot(*np.diff(stops, axis=0).T).sum() < 1.7 * 0.71 * np.sqrt(len(stops) * 200**2)
    assert set(crew["row"]) == {None}
    assert contents.first.figures[3][0] == "–"


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [(lambda col: 100 + col, ["104", "105"]), (lambda col: 40 - col, ["35", "36"])],
)
def test_a_gap_has_the_crews_own_numbers(numbers, expected):
    row, col, sick, xy = plot({(3, 4), (3, 5)})
    columns = {"sick": sick, "row": row + 11.0, "col": 1.0 * numbers(col)}
    _, crew, _ = crew_of(columns, xy, row_field="row", col_field="col")
    gaps = crew["task"] == "replant"
    assert (set(crew["row"][gaps]), sorted(crew["position"][gaps])) == ({"14"}, expected)


def test_a_measurement_with_no_lattice_is_scanned_and_says_what_it_lacks():
    rng = np.random.default_rng(3)
    xy = rng.uniform(0, 100, (300, 2))
    poor = np.hypot(*(xy - 30).T) < 15
    contents, crew, stops = crew_of({"girth": rng.normal(50, 3, 300) - 15 * poor}, xy, "girth", pattern=4)
    assert "No planting lattice was found" in contents.left_out
    assert np.mean(np.hypot(*(stops[crew["reason"] == "low focus"] - 30).T) < 15) > 0.8


def test_a_susceptible_clone_is_no_focus_once_it_is_a_stratum():
    row, col, _, xy = plot()
    clone = 1.0 * ((row < 6) & (col < 7))
    columns = {"sick": 1.0 * (np.random.default_rng(5).random(len(row)) < 0.05 + 0.65 * clone), "clone": clone}
    pooled, alike = (crew_of(columns, xy, strata=strata)[0] for strata in ((), ("clone",)))
    assert (len(pooled.first.foci.rows), len(alike.first.foci.rows)) == (1, 0)
    assert '"clone"' in " ".join(alike.first.finding)


def test_the_lattice_is_recovered_once_and_even_one_blank_is_told(monkeypatch):
    calls, site_trees = [], survey.site_trees
    monkeypatch.setattr(survey, "site_trees", lambda *given: calls.append(1) or site_trees(*given))
    _, _, sick, xy = plot()
    sick[1] = np.nan
    contents, crew, _ = crew_of({"sick": sick}, xy)
    assert len(calls) == 1
    assert contents.findings.sentence.count("Left out: 1 of 191 records") == 1
    assert np.sum(crew["task"] == "replant") == len(LOST)
