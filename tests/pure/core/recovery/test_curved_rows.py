"""Terraces, rings and stream banks: their numbers, their ground and their frame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytest

from plantation_lattice.core.lattice.blocks import Flag, Grid, assemble
from plantation_lattice.core.lattice.site_geometry import tangents
from plantation_lattice.core.options import Hints, Pattern
from plantation_lattice.core.recovery import NoLattice, recover
from plantation_lattice.core.simulation.design import Design, RowForm, Stand
from plantation_lattice.core.simulation.estate import simulate
from plantation_lattice.core.simulation.planting import Planting, plant
from scripts.studies.recovery import RANDOM, consecutive

from .hillsides import SPACING, waves, wavy_rings

# The least share of adjoining pairs in a row that must be numbered consecutively.
IN_ORDER = 0.97


def planted(form: RowForm, seed: int = 1, **design: Any) -> Planting:
    return plant(Design(**{"error": 0.05, "empty": 0.05, "form": form, **design}), np.random.default_rng(seed))


@pytest.mark.parametrize("form", [RowForm.TERRACES, RowForm.PIVOT, RowForm.DOUBLE_ROWS])
def test_rows_are_numbered_as_planted(form: RowForm) -> None:
    planting = planted(form, rows=36, cols=54, azimuth=33, error=0.08, empty=0.1)
    lattice = recover(planting.xy)
    assert consecutive(planting, lattice) >= IN_ORDER
    assert [block.pattern for block in lattice.blocks] == [Pattern.ROWS]


@pytest.mark.parametrize("draw", [waves, wavy_rings])
def test_rows_from_another_generator(draw: Any) -> None:
    planting = draw(np.random.default_rng(5), (0.9, 3), 0.1, 0.15)
    lattice = recover(planting.xy)
    assert consecutive(planting, lattice) >= IN_ORDER
    assert lattice.grids[0].frame.spacing == pytest.approx(SPACING, rel=0.03)


def test_large_terraces_are_one_grid() -> None:
    planting = planted(RowForm.TERRACES, rows=70, cols=110)
    lattice = recover(planting.xy)
    assert consecutive(planting, lattice) >= IN_ORDER
    assert len(lattice.grids[0].trees) > 0.98 * len(planting)


def test_rings_are_numbered_in_turn_the_same_way_round_with_their_gaps() -> None:
    planting = planted(RowForm.PIVOT, cols=50, empty=0)
    kept = (planting.row < 5) | (planting.col < 10) | (planting.col > 14)
    (grid,) = recover(planting.xy[kept]).grids
    true_row = planting.row[kept][grid.trees]
    assert np.ptp(grid.row - true_row) == 0 or np.ptp(grid.row + true_row) == 0
    point = (grid.xy - planting.xy.mean(axis=0)) @ [1, 1j]
    assert len(set(np.sign((tangents(grid.row, point) / point).imag))) == 1
    assert all(np.ptp(grid.col[true_row == row]) + 1 == np.sum(planting.row == row) for row in set(true_row))


def test_doubles_are_flagged_and_feature_order_changes_nothing() -> None:
    planting = planted(RowForm.TERRACES, doubles=0.02)
    lattice, order = recover(planting.xy), np.random.default_rng(0).permutation(len(planting))
    assert np.sum(lattice.flag == Flag.DUPLICATE) == pytest.approx(planting.double.sum(), abs=2)
    assert np.array_equal(recover(planting.xy[order]).sites, lattice.sites[:, order], equal_nan=True)


def test_the_banks_of_a_stream_are_traced_and_the_grid_is_left() -> None:
    planting = planted(RowForm.STREAM, pattern=Pattern.SQUARE, rows=40, cols=50)
    lattice = recover(planting.xy)
    assert consecutive(planting, lattice, planting.band) > 0.9
    in_rows = np.isin(lattice.grid, [index for index, grid in enumerate(lattice.grids) if grid.curved])
    assert in_rows[~planting.band].mean() < 0.01


@pytest.mark.parametrize("design", [{"bend": 6}, {"pattern": Pattern.ROWS, "rows": 15}])
def test_a_planting_beside_a_hill_keeps_its_trees(design: dict[str, Any]) -> None:
    hill, field = planted(RowForm.TERRACES), planted(RowForm.STRAIGHT, **design)
    lattice = recover(np.vstack([field.xy, hill.xy + np.array([field.xy[:, 0].max() + 9, 0])]))
    sizes = np.bincount(lattice.grid[: len(field)] + 1)[1:]
    assert sizes.max() > 0.98 * len(field)
    assert not lattice.grids[sizes.argmax()].curved


@pytest.mark.parametrize("kind", list(RANDOM))
def test_random_points_have_no_rows(kind: str) -> None:
    assert not any(recover(RANDOM[kind](size, np.random.default_rng(size))).grids for size in (60, 200, 700))


def test_a_hinted_spacing_must_agree() -> None:
    xy = planted(RowForm.PIVOT, rows=20).xy
    assert recover(xy, Hints(spacing=9)).grids[0].curved
    with pytest.raises(NoLattice):
        recover(xy, Hints(spacing=5.5))


def test_sliding_rows_are_no_half_empty_lattice() -> None:
    planting = simulate([Stand(Design(Pattern.ROWS, 10, 36, 2.0, error=0.05, empty=0.05))], 3).planting
    (grid,) = recover(planting.xy).grids
    assert (grid.layout, round(grid.frame.spacing, 1)) == (Pattern.ROWS, 2.0)


def test_the_frame_follows_the_curve() -> None:
    planting = planted(RowForm.PIVOT, row_gap=13.0, cols=50, error=0, empty=0)
    lost = (planting.row > 2) & (planting.col > 6) & (planting.col < 11)
    flag = np.where(lost, Flag.OFF_GRID, Flag.OK)
    grid: Grid = assemble(planting.xy, planting.block, planting.row, planting.col, flag, [""], [Pattern.ROWS]).grids[0]
    assert (grid.frame.spacing, grid.frame.row_gap) == pytest.approx((9, 13), rel=0.02)
    # The straight line across such a gap misses by up to 5 m.
    assert np.hypot(*(grid.frame.locate(planting.row[lost], planting.col[lost]) - planting.xy[lost]).T).max() < 1.5
    cells = grid.frame.cells(grid.row, grid.col) @ [1, 1j]
    radii = np.abs(cells - planting.xy.mean(axis=0) @ [1, 1j])
    assert np.quantile(np.ptp(radii, axis=1), [0.1, 0.9]) == pytest.approx(13, rel=0.1)
