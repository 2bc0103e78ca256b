"""The functions of frames: their signatures, their keywords, and the examples in their docstrings."""

import doctest
import inspect
import pickle
from dataclasses import fields

import geopandas
import numpy as np
import pytest
import shapely

from plantation_lattice import analyses, frames
from scripts import ROOT

FUNCTIONS = sorted(path.parent.name for path in (ROOT / "analyses").glob("*/__init__.py"))
SICK = {"field": "health", "present": "Sick", "permutations": 99}


@pytest.fixture(scope="module")
def trees():
    return frames.simulate([frames.Stand(frames.Design(rows=16, cols=20), frames.Disease(incidence=0.2))])["OUTPUT"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs_and_gives_what_it_shows(name):
    function = getattr(frames, name)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), {"frames": frames}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_names_every_parameter(name):
    function = getattr(frames, name)
    parameters, results = function.__doc__.split("Parameters\n")[1].split("Returns\n")
    assert set(inspect.signature(function).parameters) <= set(parameters.replace(",", " ").split())
    assert 'results["' in results
    assert name in frames.__all__
    assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.parametrize("name", analyses.names())
def test_every_function_takes_the_shared_keywords(name):
    parameters = inspect.signature(getattr(frames, name)).parameters
    assert {parameters[option.name].kind for option in fields(frames.Options)} == {inspect.Parameter.KEYWORD_ONLY}


@pytest.mark.parametrize("name", analyses.names())
def test_every_member_of_a_choice_has_a_label_and_a_word(name):
    for choice in (parameter for parameter in analyses.declaration(name).PARAMETERS if parameter.options):
        assert list(choice.words.values()) == list(type(choice.default))


def test_a_word_is_its_number(trees):
    by_word = frames.scan(trees, "growth", side="low", correction="None", permutations=99)
    assert by_word.finding == frames.scan(trees, "growth", side=2, correction=2, permutations=99).finding
    assert by_word.finding != frames.scan(trees, "growth", side="high", correction="none", permutations=99).finding


@pytest.mark.parametrize(
    ("keyword", "value", "remedy"),
    [
        ("side", "up", '"high" \\(1\\)'),
        ("side", 7, '"both" \\(3\\)'),
        ("side", 1.5, '"low"'),
        ("correction", "bonferroni", '"fwer"'),
        ("neighbours", "4", '"four" \\(1\\)'),
        ("permutations", 99.5, "a whole number"),
        ("max_share", "a lot", "a number"),
        ("alpha", float("nan"), "a number"),
    ],
)
def test_a_bad_value_is_refused_with_what_would_do(trees, keyword, value, remedy):
    with pytest.raises(frames.InputError, match=f"{keyword} cannot be .*{remedy}"):
        frames.scan(trees, "growth", **{keyword: value})


def test_an_unknown_keyword_is_refused(trees):
    with pytest.raises(TypeError, match="radios"):
        frames.hotspots(trees, "growth", radios=2)


def idle(results):
    return [note.split()[2] for note in results.notes if "has no effect" in note]


@pytest.mark.parametrize("name", ["hotspots", "patternscale", "automodel"])
def test_strata_that_have_no_effect_draw_a_note(trees, name):
    function = getattr(frames, name)
    assert idle(function(trees, "growth", strata="true_row")) == ["strata"]
    assert idle(function(trees, "growth", strata=[], off_grid="test")) == []


def test_so_does_any_other_keyword_that_has_none(trees):
    assert idle(frames.hotspots(trees, **SICK)) == ["permutations"]
    assert idle(frames.clustering(trees, **SICK, strata=["true_row"], block_name="name")) == ["block_name"]


def test_blanks_and_the_values_of_numpy_are_understood(trees):
    plain = frames.clustering(trees, **SICK).finding
    odd = {
        "blank": np.False_,
        "alpha": np.array(0.05),
        "strata": [None],
        "block_field": False,
        "torus": "",
        "seed": None,
    }
    assert frames.clustering(trees, **SICK, **odd).finding == plain
    assert frames.fitlattice(trees, spacing=np.nan, row_gap="").finding == frames.fitlattice(trees).finding


def test_a_greatest_lag_between_two_whole_numbers_allows_the_smaller(trees):
    assert frames.correlogram(trees, "growth", max_lag=2.6, permutations=19)["OUTPUT"]["lag_row"].max() == 2


def test_the_simulators_choices_are_words_too():
    def simulated(pattern, disease, growth):
        stand = frames.Stand(frames.Design(pattern, 9, 9), frames.Disease(disease), frames.Growth(growth))
        return frames.simulate([stand])["OUTPUT"]

    trees = simulated("square", "random", "counts")
    assert trees.equals(simulated("Square", 0, 2))
    assert (trees["growth"] % 1 == 0).all()
    for choices in (("round", 0, 0), (0, 0, 0), ("square", "nonsense", 0), ("square", 0, 9)):
        with pytest.raises(frames.InputError, match="cannot be"):
            simulated(*choices)


def test_an_estates_outline_keeps_only_the_ground_that_no_block_has():
    trees = geopandas.GeoDataFrame(geometry=[shapely.Point(x, y) for x in range(5, 100, 10) for y in range(5, 100, 10)])
    boxes = [(0, 0, 50, 100), (50, 0, 100, 100), (-10, -10, 110, 110)]
    blocks = geopandas.GeoDataFrame(geometry=[shapely.box(*box) for box in boxes])
    areas = frames.fitlattice(trees, block_layer=blocks)["SUMMARY"].area.tolist()
    assert areas == pytest.approx([5000, 5000, 120**2 - 100**2])
