"""What holds for every algorithm alike."""

import re

import numpy as np
import pytest
from qgis.core import QgsApplication
from running import ORIGIN, close, make_layer, records, run

from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Design, Disease, Stand
from plantation_lattice.core.simulation.estate import simulate
from scripts import reference

ANALYSES = {
    "clustering": {"FIELD": "sick"},
    "latticevariance": {"FIELD": "growth"},
    "hotspots": {"FIELD": "sick"},
    "scan": {"FIELD": "sick"},
    "distanceclass": {"FIELD": "sick", "MAX_LAG": 4},
    "rowruns": {"FIELD": "sick"},
    "correlogram": {"FIELD": "growth", "MAX_LAG": 4},
    "patternscale": {"FIELD": "growth"},
    "automodel": {"FIELD": "growth"},
    "spread": {"FIELD": "sick", "LATER_FIELD": "later"},
    "progress": {"FIELDS": ["sick", "later"]},
}
# Fields that say where on the map, or which way round, and so turn with it.
PLACED = re.compile(r"bear|azimuth|^(x|y|row|col|position|lag_row|lag_col|row_label|row_end|from_.*|to_.*|centre_.*)$")
ALGORITHMS = QgsApplication.processingRegistry().providerById("plantation").algorithms()


def estate(pattern, seed=3):
    design = Design(pattern, 15, 22, 4.0, azimuth=70, error=0.04, empty=0.08, ragged=0.15)
    return simulate([Stand(design, Disease(incidence=0.2, strength=0.3, new_cases=0.15))], seed)


def layer_of(trees, degrees=0.0, scale=1.0, shift=0.0, order=slice(None), crs=""):
    point = trees.planting.xy @ [1, 1j] * scale * np.exp(1j * np.radians(degrees))
    fields = {"id": np.arange(len(point)), "sick": trees.sick, "later": trees.sick_later, "growth": trees.growth}
    xy = np.column_stack([point.real, point.imag]) + ORIGIN + shift
    return make_layer({name: values[order] for name, values in fields.items()}, xy[order], crs)


def figures(algorithm, layer, outputs=("OUTPUT", "SUMMARY", "TABLE")):
    """The sorted cells of each field that does not turn with the map."""
    result = run(algorithm, layer, **ANALYSES[algorithm], PERMUTATIONS=199)
    found = {key: [result.get(key)] for key in ("P_VALUE", "VERDICT")}
    for output in (name for name in outputs if name in result):
        rows = records(result[output])
        for name in result[output].fields().names():
            if not PLACED.search(name) and not name.startswith("grid_"):
                found[output, name] = sorted((row[name] for row in rows), key=lambda cell: (cell is None, cell))
    return found


def assert_same(found, expected, names=None):
    for name, cells in expected.items():
        if names is None or name[-1] in names or name in names:
            assert found[name] == [close(cell) for cell in cells], name


@pytest.mark.parametrize("pattern", [Pattern.SQUARE, Pattern.TRIANGULAR, Pattern.ROWS])
@pytest.mark.parametrize("algorithm", ANALYSES)
def test_turning_moving_scaling_reordering_and_storing_change_nothing(algorithm, pattern):
    trees, rng = estate(pattern), np.random.default_rng(len(algorithm))
    expected = figures(algorithm, layer_of(trees))
    assert_same(figures(algorithm, run("fitlattice", layer_of(trees))["OUTPUT"]), expected)
    for degrees in rng.uniform(0, 180) + np.array([0, 180]):
        moved = layer_of(trees, degrees, shift=rng.uniform(-1e4, 1e4), order=rng.permutation(len(trees.sick)))
        assert_same(figures(algorithm, moved), expected)
    tested = {"P_VALUE", "VERDICT", "p_value", "q_value", "sig"}
    assert_same(figures(algorithm, layer_of(trees, scale=0.3048)), expected, tested)


@pytest.mark.parametrize("algorithm", ANALYSES)
def test_with_nothing_to_test_the_outputs_keep_their_fields_and_colour_nothing(algorithm, tmp_path):
    trees = estate(Pattern.SQUARE)
    usual = run(algorithm, layer_of(trees), **ANALYSES[algorithm], PERMUTATIONS=19)
    flat = make_layer(
        {"id": trees.sick.astype(int), "sick": 0 * trees.sick, "later": 0 * trees.sick, "growth": 0 * trees.sick + 7},
        trees.planting.xy,
        "",
    )
    result = run(algorithm, flat, **ANALYSES[algorithm], REPORT=str(tmp_path / "report.html"))
    assert (result["VERDICT"], result["P_VALUE"]) == ("not testable", None)
    (block,) = records(result["SUMMARY"])
    assert block["reason"] in (tmp_path / "report.html").read_text(encoding="utf-8")
    for name, output in usual.items():
        if hasattr(output, "fields"):
            assert [(f.name(), f.type()) for f in result[name].fields()] == [
                (f.name(), f.type()) for f in output.fields()
            ]
            assert max(map(len, output.fields().names())) <= 10
            assert not any(row.get("sig") for row in records(result[name]))
            assert not output.isSpatial() or output.renderer().type() != "singleSymbol"


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda algorithm: algorithm.name())
def test_help_groups_and_tags(algorithm):
    assert algorithm.group()
    assert algorithm.shortHelpString()
    if algorithm.name() in (*ANALYSES, "fitlattice", "rasterise", "spacing", "linepattern", "simulate", "reportmap"):
        assert len(algorithm.tags()) > 4
        assert [parameter.name() for parameter in algorithm.parameterDefinitions() if not parameter.help()] == []


def test_the_reference_is_up_to_date():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run: make docs"
