"""Terraces, streams, double rows and pivots from the generator."""

from __future__ import annotations

import numpy as np
import pytest
from scipy.spatial import cKDTree

from plantation_lattice.analyses.simulate.findings import estate_columns
from plantation_lattice.core.graph.natural_neighbours import natural_links
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Design, Disease, DiseaseModel, Growth, GrowthModel, RowForm, Stand
from plantation_lattice.core.simulation.estate import simulate
from plantation_lattice.core.simulation.planting import plant

FORMS = [form for form in RowForm if form is not RowForm.STRAIGHT]


@pytest.mark.parametrize("form", FORMS)
def test_next_trees_are_a_spacing_apart(form: RowForm) -> None:
    planting = plant(Design(spacing=5, azimuth=20, form=form), np.random.default_rng(1))
    following = (np.diff(planting.row) == 0) & (np.diff(planting.col) == 1)
    steps = np.hypot(*np.diff(planting.xy, axis=0)[following].T)
    assert following.mean() > 0.9
    assert np.quantile(steps, [0.02, 0.98]) == pytest.approx(5, rel=0.07)


def test_terraces_have_rings_and_a_gap_that_varies() -> None:
    planting = plant(Design(rows=70, cols=100, spacing=1, form=RowForm.TERRACES), np.random.default_rng(1))
    distance, near = cKDTree(planting.xy).query(planting.xy, 12)
    gap = np.where(planting.row[near] != planting.row[:, None], distance, 9).min(axis=1)
    low, high = np.quantile(gap, [0.03, 0.97])
    assert 0.8 < low < 1.2 < 1.8 < high < 2.7
    rows = [planting.xy[planting.row == row] for row in np.unique(planting.row)]
    assert sum(len(xy) > 20 and np.hypot(*(xy[0] - xy[-1])) < 1.2 for xy in rows) >= 3


def test_the_banks_of_a_stream_are_a_second_grid_of_the_block() -> None:
    estate = simulate([Stand(Design(form=RowForm.STREAM, doubles=0.02, strays=0.02))] * 2)
    planting, (grid, banks) = estate.planting, estate.lattice.blocks[0].grids
    assert (grid.layout, banks.curved, banks.row.max()) == (Pattern.TRIANGULAR, True, 6)
    assert np.array_equal(banks.trees, np.flatnonzero(planting.band & planting.real & (planting.block == 0)))
    row = estate_columns(estate)["true_row"]
    assert row[banks.trees].min() > row[grid.trees].max()


@pytest.mark.parametrize("model", list(DiseaseModel))
def test_disease_and_growth_cross_from_terrace_to_terrace(model: DiseaseModel) -> None:
    design = Design(rows=50, cols=60, error=0.05, form=RowForm.TERRACES)
    estate = simulate([Stand(design, Disease(model, 0.2, 0.9), Growth(GrowthModel.PATCHES, 0.99))])
    links = natural_links(estate.planting.xy, np.full(len(estate.planting), -1))
    across = links[:, np.diff(estate.planting.row[links], axis=0)[0] != 0]
    assert estate.sick.mean() == pytest.approx(0.2, abs=0.05)
    assert (np.corrcoef(estate.sick[across])[0, 1] > 0.05) == (model is not DiseaseModel.RANDOM)
    assert np.corrcoef(estate.growth[across])[0, 1] > 0.15
