"""The sample plots of latticevariance, for a measurement and for a status."""

import numpy as np
import pytest
from qgis.core import QgsPointXY, QgsProcessingException
from running import NUMBERED, column, make_layer, opened, records, run, turned

from plantation_lattice.analyses.latticevariance import GroupShape
from plantation_lattice.analyses.latticevariance.sampling import sample_plan
from plantation_lattice.analyses.latticevariance.statistic import lattice_variance
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.options import Testing
from support import grid_sites, read_data

QUICK = {"FIELD": "v", "PERMUTATIONS": 99}


@pytest.mark.parametrize("shape", [GroupShape.R2X2, GroupShape.R3X3, GroupShape.ELL, GroupShape.R1X8])
@pytest.mark.parametrize("precision", [0.05, 0.1, 0.2])
def test_the_plots_give_the_mean_of_the_orange_grove(shape, precision):
    data = read_data("orange_yield.csv")
    lattice = from_sites(data["row"].astype(int), data["col"].astype(int))
    found = sample_plan(lattice_variance(lattice, data["yield"], shape, testing=Testing(permutations=19)), 0, precision)
    drawn = np.array([found.draw(seed) for seed in range(1000)])
    means = found.tiling.total[drawn].sum(axis=1) / found.tiling.trees[drawn].sum(axis=1)
    assert 0.93 <= np.mean(abs(means / data["yield"].mean() - 1) <= precision) < 0.999


@pytest.mark.parametrize("triangular", [False, True])
def test_plots_hold_their_trees_once_and_are_numbered_as_one_walks(triangular):
    row, col = grid_sites(15, 21, triangular, 0.05)
    values, xy = np.random.default_rng(0).normal(20, 6, len(row)), turned(row, col, jitter=0, triangular=triangular)
    position = col + row // 2 * triangular + 11
    layer = make_layer({"row": row + 101, "col": position, "v": values}, xy)
    result = run("latticevariance", layer, PRECISION=0.04, **QUICK, **NUMBERED)
    plots, seen = list(opened(result["PLOTS"]).getFeatures()), []
    assert [plot["plot"] for plot in plots] == list(range(1, len(plots) + 1))
    assert f"within 4%, 19 times in 20, measure {len(plots)} plots of 2x2" in result["FINDING"]
    for plot in plots:
        inside = [at for at, point in enumerate(xy) if plot.geometry().contains(QgsPointXY(*point))]
        assert (plot["trees"], plot["mean"]) == (len(inside), pytest.approx(values[inside].mean()))
        spans = [end(numbers[inside]) for numbers in (row + 101, position) for end in (min, max)]
        assert [int(plot[name]) for name in ("row_from", "row_to", "col_from", "col_to")] == spans
        seen += inside
    assert len(set(seen)) == len(seen)
    band, place = np.array([((int(plot["row_from"]) - 101) // 2, int(plot["col_from"])) for plot in plots]).T
    assert (np.diff(band) >= 0).all()
    for turn, number in enumerate(np.unique(band)):
        assert (np.diff(place[band == number]) * (-1) ** turn > 0).all()
    for seed, same in ((1971, True), (2, False)):
        again = run("latticevariance", layer, PRECISION=0.04, SEED=seed, **QUICK, **NUMBERED)
        assert (records(again["PLOTS"]) == records(result["PLOTS"])) == same


def test_a_rare_status_in_a_ragged_block():
    row, col = grid_sites(21, 21)
    row, col = row[row + col < 31], col[row + col < 31]
    layer = make_layer({"v": 1 * (np.arange(len(row)) % 13 == 0)}, turned(row, col, jitter=0))
    result = run("latticevariance", layer, SHAPE=GroupShape.R4X4.value, PARTIAL=1, **QUICK)
    assert "nearly a census" in result["FINDING"]
    assert f"the incidence ({30 / len(row):.1%})" in result["FINDING"]
    block = next(opened(result["SUMMARY"]).getFeatures()).geometry().buffer(0.01, 2)
    for output in ("OUTPUT", "PLOTS"):
        shapes = [feature.geometry() for feature in opened(result[output]).getFeatures()]
        assert shapes
        assert all(shape.isGeosValid() and block.contains(shape) for shape in shapes)
    assert sum(column(result["OUTPUT"], "trees")) == len(row)


@pytest.mark.parametrize("precision", [0, 10])
def test_a_precision_that_is_no_share(precision):
    row, col = grid_sites(5, 5)
    with pytest.raises(QgsProcessingException, match=r"such as 0\.1 for 10%"):
        run("latticevariance", make_layer({"v": 1.0 * row}, turned(row, col)), PRECISION=precision, **QUICK)
