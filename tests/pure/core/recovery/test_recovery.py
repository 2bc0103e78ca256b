"""Recovery from simulated plantings, whose true sites are known."""

import numpy as np
import pytest

from plantation_lattice.core.errors import Cancelled
from plantation_lattice.core.lattice.blocks import Flag
from plantation_lattice.core.options import Hints, Pattern, PatternChoice
from plantation_lattice.core.progress import Progress
from plantation_lattice.core.recovery import NoLattice, Overlap, overlaps, recover
from plantation_lattice.core.simulation.design import Design, RowForm
from plantation_lattice.core.simulation.planting import plant, plant_estate
from scripts.studies.recovery import PATTERNS, PLANTINGS, RANDOM, any_design, any_estate, attempt, on_true_site, score


def planted(pattern=Pattern.SQUARE, rows=16, cols=24, spacing=5, seed=0, **design):
    design = {"azimuth": 20, "error": 0.07, **design}
    return plant(Design(pattern, rows, cols, spacing, **design), np.random.default_rng(seed))


def as_xy(points, error=0.0):
    xy = np.column_stack([np.ravel(points).real, np.ravel(points).imag]).astype(float)
    return xy + np.random.default_rng(0).normal(0, error, xy.shape)


def geometry(grid):
    return grid.pattern, grid.frame.spacing, grid.frame.row_gap, grid.frame.azimuth


def near(pattern, *figures):
    return (pattern, *(pytest.approx(figure, rel=0.02) for figure in figures))


def next_in_row(row, col, lattice):
    """The share of true next-in-row pairs that are so in the lattice."""
    at = {site: tree for tree, site in enumerate(zip(row, col))}
    one, other = np.transpose([(tree, at[r, c + 1]) for (r, c), tree in at.items() if (r, c + 1) in at])
    together = (lattice.grid[one] >= 0) & (lattice.grid[one] == lattice.grid[other])
    return np.mean(
        together & (lattice.row[one] == lattice.row[other]) & (abs(lattice.col[one] - lattice.col[other]) == 1)
    )


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("name", PLANTINGS)
def test_trees_are_on_their_true_sites(name, pattern):
    least = dict(zip(PLANTINGS, (0.995, 0.99, 0.95, 0.99, 0.99, 0.98)))[name]
    fixed, rng = PLANTINGS[name], np.random.default_rng(11)
    assert np.mean([score(plant(any_design(pattern, rng, **fixed), rng))[0] for _ in range(4)]) >= least


def test_the_score_notices_a_slipped_row():
    trees = planted()
    lattice = recover(trees.xy)
    lattice.col[trees.row == 3] += 1
    assert on_true_site(trees, lattice) == 15 / 16


@pytest.mark.parametrize("seed", range(2))
def test_an_estate_has_its_twelve_blocks(seed):
    share, blocks = score(any_estate(np.random.default_rng(seed)))
    assert (blocks, share >= 0.98) == (12, True)


@pytest.mark.parametrize("kind", RANDOM)
def test_no_lattice_is_claimed_in_random_points(kind):
    rng = np.random.default_rng(3)
    assert [attempt(RANDOM[kind](size, rng)) for size in (30, 60, 120, 250, 500, 1000)] == [None] * 6


@pytest.mark.parametrize("pattern", [*PATTERNS, Pattern.ROWS])
@pytest.mark.parametrize("seed", range(3))
def test_sites_do_not_change_with_rotation_translation_scale_or_order(pattern, seed):
    rng = np.random.default_rng(seed)
    messy = {"error": 0.14, "empty": 0.15, "strays": 0.03, "doubles": 0.01, "bend": 1, "rows": 14}
    xy = plant(any_design(pattern, rng, **messy), rng).xy
    order = rng.permutation(len(xy))
    moved = as_xy((xy[order] @ [1, 1j]) * 10 ** rng.uniform(-2, 2) * np.exp(2j * np.pi * rng.random()) + 3e5 + 6e6j)
    first, second = recover(xy), recover(moved)
    assert np.array_equal(first.flag[order], second.flag)
    assert np.array_equal(first.grid[order], second.grid)
    for index in range(len(first.grids)):
        one, other = (
            (lattice.col + 1j * lattice.row)[keep][second.grid == index]
            for lattice, keep in ((first, order), (second, slice(None)))
        )
        assert len(set(one - other)) == 1 or len(set(one + other)) == 1


@pytest.mark.parametrize("pattern", [*PATTERNS, Pattern.ROWS])
@pytest.mark.parametrize("azimuth", [0, 45, 90, 135])
def test_numbers_rise_eastward_and_to_the_left(pattern, azimuth):
    trees = planted(pattern, azimuth=azimuth)
    lattice = recover(trees.xy)
    assert lattice.blocks[0].pattern is pattern
    assert np.array_equal(lattice.row, trees.row)
    if pattern is not Pattern.ROWS:
        assert len(set(lattice.col - trees.col)) == 1


@pytest.mark.parametrize("rows, cols", [(2, 2), (2, 3), (3, 3), (4, 4), (2, 10), (14, 179), (1, 2), (1, 40)])
@pytest.mark.parametrize("turn", [1, 1j, np.exp(0.47j)])
def test_exact_plots_have_rows_along_their_longer_side(rows, cols, turn):
    lattice = recover(as_xy((np.arange(cols) + 1j * np.arange(rows)[:, None]) * turn))
    assert (lattice.flag == Flag.OK).all()
    assert (lattice.row.max(), lattice.col.max()) == (rows, cols)


def test_coordinates_rounded_to_a_millionth_of_a_degree():
    trees = planted(Pattern.RECTANGULAR, spacing=1, row_gap=2.5, error=0)
    assert on_true_site(trees, recover(np.round(trees.xy / 0.111) * 0.111)) == 1


def test_flags():
    xy = planted(error=0).xy
    between = (xy[30] + xy[55]) / 2
    lattice = recover(np.vstack([xy[40] + 0.3, xy, xy[7], between, [np.nan, np.nan], [1e6, 0]]))
    assert list(lattice.flag[[0, -4, -3, -2, -1]]) == [1, 1, Flag.OFF_GRID, Flag.NO_GEOMETRY, Flag.OFF_GRID]
    assert (lattice.flag[1:-4] == Flag.OK).all()


def test_strips_on_one_lattice_are_one_block_with_rows_along_them():
    trees = planted(Pattern.TRIANGULAR, rows=46, cols=30)
    lattice = recover(trees.xy[trees.row % 7 < 4])
    assert [geometry(grid) for grid in lattice.grids] == [near(Pattern.TRIANGULAR, 5, 4.33, 20)]


@pytest.mark.parametrize("second", [{"azimuth": 26}, {"spacing": 5.5, "rows": 15}, {}])
def test_touching_blocks_that_differ_only_a_little(second):
    first = {"pattern": Pattern.SQUARE, "rows": 16, "cols": 24, "spacing": 5, "azimuth": 20, "error": 0.07}
    estate = plant_estate(
        [Design(**first), Design(**{**first, **second})], np.random.default_rng(0), 0 if second else 2.5
    )
    share, blocks = score(estate)
    # Along part of the border the two lattices coincide, and nothing can tell whose the trees are.
    assert (blocks, share >= 0.95) == (2, True)


@pytest.mark.parametrize("gap", [6.2, 6.5, 12, 18])
def test_a_staggered_planting_that_is_not_equilateral(gap):
    lattice = recover(planted(Pattern.TRIANGULAR, spacing=9, row_gap=gap).xy)
    assert [geometry(grid) for grid in lattice.grids] == [near(Pattern.TRIANGULAR, 9, gap, 20)]


@pytest.mark.parametrize("gap, error, bend", [(2, 0.05, 0), (3, 0.1, 1), (4, 0, 0), (4, 0.12, 2), (8, 0.05, 0)])
def test_rows_that_do_not_line_up(gap, error, bend):
    trees = planted(Pattern.ROWS, cols=40, spacing=2, row_gap=gap, error=error, bend=bend, empty=0.15)
    lattice = recover(trees.xy)
    assert [block.pattern for block in lattice.blocks] == [Pattern.ROWS]
    assert next_in_row(trees.row, trees.col, lattice) > 0.99


@pytest.mark.parametrize("gaps", [np.random.default_rng(0).uniform(1.5, 2.5, 20), np.tile([3.1, 1.2], 10)])
def test_uneven_and_paired_rows_keep_their_positions(gaps):
    row, col = np.divmod(np.arange(800), 40)
    lattice = recover(as_xy(col + 1j * np.cumsum(gaps)[row], 0.06))
    assert [grid.layout for grid in lattice.grids] == [Pattern.RECTANGULAR]
    assert next_in_row(row, col, lattice) > 0.99
    assert np.mean(lattice.col == col + 1) > 0.99


@pytest.mark.parametrize("radius, sweep", [(60, 2.5), (150, 1.5), (400, 0.7)])
def test_arcs_are_followed(radius, sweep):
    rng = np.random.default_rng(1)
    radii = radius + 8 * np.arange(16)
    arcs = [np.arange(9 * rng.random(), sweep * r, 9) / r for r in radii]
    row, col = np.concatenate([[np.full(len(arc), at), np.arange(len(arc))] for at, arc in enumerate(arcs)], axis=1)
    lattice = recover(as_xy(radii[row] * np.exp(1j * np.concatenate(arcs)), 0.5))
    assert [block.pattern for block in lattice.blocks] == [Pattern.ROWS]
    assert next_in_row(row, col, lattice) > 0.97


def test_too_much_error_is_refused_or_doubted():
    for seed in range(3):
        lattice = attempt(planted(rows=30, cols=40, error=0.27, seed=seed).xy)
        assert lattice is None or all(grid.poor_fit for grid in lattice.grids)


def test_given_blocks_are_obeyed():
    whole, noise = planted(), RANDOM["uniform"](200, np.random.default_rng(0))
    xy = np.vstack([whole.xy, noise, [[0, 0], [3, 4]], as_xy(np.arange(12) * 3, 0.1), [[np.nan, np.nan]]])
    block = np.concatenate([whole.col > 10, [2] * 200, [3] * 2, [4] * 12, [5]])
    lattice = recover(xy, block=block, names=["west", "east", "wild", "pair", "hedge", "lost"])
    found = {each.name: len(each.trees) for each in lattice.blocks}
    assert found == {"west": 160, "east": 224, "wild": 200, "pair": 2, "hedge": 12, "lost": 0}
    assert [each.name for each in lattice.blocks if not each.grids] == ["wild", "lost"]
    assert (lattice.flag[block == 2] == Flag.OFF_GRID).all()


def test_a_given_block_spans_an_alley_and_may_hold_two_plantings():
    design = Design(Pattern.SQUARE, 12, 12, 5, error=0.05)
    alley = plant_estate([design, design], np.random.default_rng(0), 12.5).xy
    mixed = plant_estate([design, Design(rows=12, cols=12, azimuth=40)], np.random.default_rng(0)).xy
    lattice = recover(np.vstack([alley, mixed]), block=np.repeat([0, 1], [len(alley), len(mixed)]), names="ab")
    assert [len(grid.trees) for grid in lattice.blocks[0].trusted_grids] == [288]
    assert {grid.pattern for grid in lattice.blocks[1].trusted_grids} == {Pattern.SQUARE, Pattern.TRIANGULAR}
    addresses = lattice.sites[:, len(alley) :]
    assert np.unique(addresses, axis=1).shape == addresses.shape


@pytest.mark.parametrize("pattern", [Pattern.SQUARE, Pattern.TRIANGULAR])
def test_a_field_with_local_slips_is_one_block(pattern):
    trees = planted(pattern, rows=36, cols=40, azimuth=90, error=0.04)
    east, north = (trees.xy > trees.xy.mean(axis=0)).T
    lattice = recover(trees.xy + np.column_stack([2.3 * north, 2.0 * (east & ~north) * (pattern is Pattern.SQUARE)]))
    assert [len(block.trees) for block in lattice.blocks] == [pytest.approx(1440, abs=5)]


@pytest.mark.parametrize("seed", range(4))
def test_the_banks_of_a_stream_join_the_block_beside_them(seed):
    trees = planted(Pattern.TRIANGULAR, 36, 40, 9, seed, error=0.05, empty=0.03, form=RowForm.STREAM)
    lattice = recover(trees.xy)
    assert {block.pattern for block in lattice.blocks} == {Pattern.TRIANGULAR}
    assert sum(len(block.trees) for block in lattice.blocks) >= 0.995 * len(trees)


def test_a_wood_beside_a_field_is_an_irregular_block():
    field = planted(azimuth=90).xy
    wood = RANDOM["evenly spread"](500, np.random.default_rng(0)) * 0.3 + np.array([field[:, 0].max() + 3, 0])
    lattice = recover(np.vstack([field, wood]))
    found = {block.pattern: len(block.trees) for block in lattice.blocks}
    assert found == {Pattern.SQUARE: pytest.approx(384, abs=40), Pattern.IRREGULAR: pytest.approx(len(wood), abs=40)}


@pytest.mark.parametrize(
    "hints, expected",
    [
        (Hints(), (Pattern.RECTANGULAR, 2, 5, 20)),
        (Hints(spacing=5), (Pattern.RECTANGULAR, 5, 2, 110)),
        (Hints(row_gap=2), (Pattern.RECTANGULAR, 5, 2, 110)),
        (Hints(azimuth=290), (Pattern.RECTANGULAR, 5, 2, 110)),
        (Hints(PatternChoice.ROWS), (Pattern.ROWS, 2, 5, 20)),
        (Hints(PatternChoice.RECTANGULAR, 2, 2.5, 20), (Pattern.RECTANGULAR, 2, 2.5, 20)),
    ],
)
def test_hints_are_obeyed(hints, expected):
    lattice = recover(planted(Pattern.RECTANGULAR, spacing=2, row_gap=5).xy, hints)
    assert [geometry(grid) for grid in lattice.grids] == [near(*expected)]


@pytest.mark.parametrize("hints", [Hints(PatternChoice.TRIANGULAR), Hints(spacing=3), Hints(azimuth=42)])
def test_hints_that_fit_nothing_are_refused(hints):
    with pytest.raises(NoLattice, match="leave them blank"):
        recover(planted().xy, hints)


@pytest.mark.parametrize("error", [0, 0.1])
def test_repeated_surveys_overlap(error):
    xy = planted().xy
    both, year = as_xy(np.vstack([xy, xy]) @ [1, 1j], error), np.repeat([0, 1], len(xy))
    with pytest.raises(Overlap):
        recover(both)
    assert (overlaps(both), overlaps(both, year)) == (True, False)


def test_a_denser_block_on_the_same_grid_is_no_overlap():
    row, col = np.divmod(np.arange(900), 30)
    lattice = recover(as_xy(np.concatenate([4 * (col + 1j * row), 124 + 2 * (col + 1j * row)]), 0.05))
    assert sorted(round(grid.frame.spacing, 1) for grid in lattice.grids) == [2, 4]


def test_a_layer_without_positions():
    with pytest.raises(NoLattice, match="No tree has a position"):
        recover(np.full((3, 2), np.nan))


def test_progress_rises_and_can_cancel():
    xy, shares = planted(Pattern.ROWS).xy, []
    recover(xy, progress=Progress(shares.append))
    assert len(shares) > 20 and np.diff(shares).min() > -1e-9 and shares[-1] > 0.9

    def cancel(share):
        if share > 0.3:
            raise Cancelled

    with pytest.raises(Cancelled):
        recover(xy, progress=Progress(cancel))
