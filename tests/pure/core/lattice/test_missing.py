"""Missing sites, against the trees that were taken out of known plantings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from plantation_lattice.core.lattice.blocks import Flag, assemble, plan_xy
from plantation_lattice.core.lattice.missing import missing_sites
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.recovery import recover
from support import grid_sites, read_data

LAYOUTS = [Pattern.SQUARE, Pattern.TRIANGULAR, Pattern.ROWS]
NONE = np.empty((0, 2))


class Field:
    """40 rows of 50 sites, a unit apart."""

    def __init__(self, layout):
        self.layout = layout
        self.row, self.col = grid_sites(40, 50, layout is Pattern.TRIANGULAR)
        self.rng = np.random.default_rng(1)
        self.xy = plan_xy(self.row, self.col, layout) + self.rng.normal(0, 0.03, (2000, 2))
        if layout is Pattern.ROWS:
            self.xy[:, 0] += self.rng.uniform(-0.5, 0.5, 40)[self.row]
        self.x, self.y = self.xy.T
        self.inner = (self.row > 1) & (self.row < 38) & (self.x > 3) & (self.x < 46)

    def losses(self, share):
        return self.inner & (self.rng.random(2000) < share)

    def lattice(self, gone, others=NONE, flag=Flag.OFF_GRID, poor_fit=""):
        row, col = (np.r_[axis[~gone], np.zeros(len(others), int)] for axis in (self.row, self.col))
        flags = np.repeat([Flag.OK, flag], [np.sum(~gone), len(others)])
        xy = np.vstack([self.xy[~gone], others])
        lattice = assemble(xy, 0 * row, row, col, flags, ["1"], [self.layout])
        return lattice.with_grids([replace(lattice.grids[0], poor_fit=poor_fit)])

    def missing(self, *arguments, **options):
        found = np.zeros(2000, dtype=bool)
        found[cKDTree(self.xy).query(ground(self.lattice(*arguments, **options)))[1]] = True
        return found


def ground(lattice):
    return np.vstack([grid.frame.locate(*sites) for grid, sites in zip(lattice.grids, missing_sites(lattice))])


@pytest.fixture(params=LAYOUTS, ids=lambda layout: layout.value)
def field(request):
    return Field(request.param)


def test_scattered_losses_a_long_run_and_a_felled_focus_are_missing(field):
    gone = (
        field.losses(0.05) | (np.hypot(field.x - 30, field.y - 20) < 6.5) | (field.row == 5) & (abs(field.x - 20) < 9)
    )
    assert np.array_equal(field.missing(gone), gone)


def test_heavy_losses_in_runs_are_no_lanes(field):
    gone = np.repeat(field.rng.random(400) < 0.45, 5)
    between = np.array([np.any(~gone[i - i % 50 : i]) and np.any(~gone[i : i - i % 50 + 50]) for i in range(2000)])
    assert field.missing(gone)[gone & between].mean() > 0.85


@pytest.mark.parametrize("degrees", [0, 20, 45, 70, 90])
def test_a_road_at_any_bearing_is_not_missing_but_losses_beside_it_are(field, degrees):
    off = abs((field.y - 18.45) * np.cos(np.radians(degrees)) - (field.x - 25.2) * np.sin(np.radians(degrees)))
    lost = field.losses(0.05)
    found = field.missing(lost | (off < 1.2))
    assert found[off < 1.2].mean() < 0.1
    assert found[lost & (off > 3)].mean() > 0.95


def test_a_winding_channel_is_not_missing(field):
    channel = abs(field.x - 25 - 5 * np.sin(field.y / 5)) < 1.6
    assert field.missing(channel | field.losses(0.05))[channel].mean() < 0.1


def test_ground_planted_in_another_way_is_not_missing(field):
    centre = np.array([25, 18])
    band = np.hypot(*(field.xy - centre).T) < 6
    others = np.argwhere(np.ones((9, 9))) * 1.4 - 5.6
    others = others[np.hypot(*others.T) < 5.8] + centre
    assert field.missing(band)[band].all()
    assert field.missing(band, others)[band].mean() < 0.1


@pytest.mark.parametrize("flag", [Flag.OFF_GRID, Flag.DUPLICATE])
def test_a_record_hides_a_gap_only_by_standing_in_it(field, flag):
    gone = np.arange(2000) == 1020
    assert not field.missing(gone, field.xy[gone] + 0.25, flag).any()
    assert np.array_equal(field.missing(gone, field.xy[gone] + 0.45, flag), gone)


def test_a_poor_grid_claims_nothing(field):
    assert not field.missing(field.losses(0.1), poor_fit="a scrap").any()


def test_every_second_site_of_a_needlessly_fine_grid_is_not_missing(field):
    assert not field.missing((field.col + field.row // 3) % 2 == 0).any()


def test_two_grids_do_not_claim_one_clearing_twice():
    # The inner grid lies in a hole of the outer, and has a clearing of its own.
    row, col = grid_sites(50, 50)
    ring = np.maximum(abs(row - 25), abs(col - 25))
    row, col, inner = row[ring > 3], col[ring > 3], (ring[ring > 3] < 9).astype(int)
    xy = plan_xy(row, col, Pattern.SQUARE)
    lattice = assemble(xy, inner, row, col, 0 * row, ["1", "2"], [Pattern.SQUARE] * 2)
    assert len(ground(lattice)) == 7 * 7


def test_trials_on_the_same_axes_keep_their_own_gaps():
    row, col = grid_sites(10, 10)
    trial = np.repeat([0, 1], 99)
    row, col = (np.r_[np.delete(axis, 44), np.delete(axis, 66)] for axis in (row, col))
    lattice = assemble(plan_xy(row, col, Pattern.SQUARE), trial, row, col, 0 * row, ["1", "2"], [Pattern.SQUARE] * 2)
    assert np.allclose(ground(lattice), [(4, 4), (6, 6)])
    assert not len(ground(replace(lattice, block=0 * trial)))


@pytest.mark.parametrize(
    "name, least, most",
    [("citrus_losses", 650, 1100), ("oilpalm_hand_lined", 5, 40), ("oilpalm_health", 300, 400)],
)
def test_no_tree_stands_on_a_missing_site_of_a_real_layer(name, least, most):
    data = read_data(f"{name}.csv")
    lattice = recover(np.column_stack([data["x"], data["y"]]))
    sites = ground(lattice)
    assert least < len(sites) < most
    assert cKDTree(lattice.xy).query(sites)[0].min() > 0.49 * min(grid.frame.spacing for grid in lattice.grids)
