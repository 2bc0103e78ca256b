"""Recovery from real surveys. Expected figures are the surveyors' or the sources'."""

import numpy as np
import pytest

from plantation_lattice.core.lattice.blocks import Flag
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.recovery import Overlap, overlaps, recover
from support import read_data


def survey(name):
    data = read_data(f"{name}.csv")
    return data, np.column_stack([data["x"], data["y"]])


def codes(values):
    return np.unique(values, return_inverse=True)[1]


def by_field(name, field):
    data, xy = survey(name)
    return recover(xy, block=codes(data[field]), names=[str(value) for value in np.unique(data[field])])


def spacings(lattice):
    return np.array([(grid.frame.spacing, grid.frame.row_gap) for grid in lattice.grids])


def test_oil_palm_strips_are_one_triangular_block_in_metres_and_in_degrees():
    data, xy = survey("oilpalm_health")
    lattice = recover(xy)
    (grid,) = lattice.grids
    assert (grid.pattern, grid.poor_fit) == (Pattern.TRIANGULAR, "")
    assert grid.frame.spacing == pytest.approx(8.7, rel=0.02)
    assert np.mean(lattice.flag == Flag.OK) >= 0.99
    other = recover(np.column_stack([data["lon"] * 111_173, data["lat"] * 110_577]))
    assert np.array_equal(other.row, lattice.row) and np.array_equal(other.col, lattice.col)


def test_vineyard_agrees_with_its_surveyors():
    data, xy = survey("vineyard")
    lattice = recover(xy)
    at = {site: vine for vine, site in enumerate(zip(data["row"], data["vine_id"]))}
    one, other = np.transpose([(vine, at[r, c + 1]) for (r, c), vine in at.items() if (r, c + 1) in at])
    together = (lattice.block[one] >= 0) & (lattice.block[one] == lattice.block[other])
    together &= (lattice.row[one] == lattice.row[other]) & (abs(lattice.col[one] - lattice.col[other]) == 1)
    assert together.mean() >= 0.98
    assert np.allclose(spacings(lattice), (1.83, 3.05), rtol=0.02)
    (double,) = np.flatnonzero(lattice.flag == Flag.DUPLICATE)
    assert np.sort(np.hypot(*(xy - xy[double]).T))[1] < 0.01


def test_thinned_spruce_has_its_planted_spacings_and_not_the_diagonals():
    assert np.allclose(spacings(by_field("spruce_thinned", "plot")), [(1, 1), (1.5, 1.5), (1, 2), (2, 2)], rtol=0.05)


def test_far_strays_among_detections_cost_nothing():
    _, xy = survey("oilpalm_pixels")
    lattice = recover(xy)
    assert np.mean(lattice.flag == Flag.OK) >= 0.97
    assert {(grid.pattern, grid.poor_fit) for grid in lattice.grids} == {(Pattern.TRIANGULAR, "")}
    assert np.allclose(spacings(lattice)[:, 0], 65, rtol=0.05)
    assert np.array_equal(recover(np.vstack([xy, [1e8, 0]])).flag[:-1], lattice.flag)


def test_each_site_of_crowns_gets_a_lattice_of_about_nine_metres():
    lattice = by_field("oilpalm_crowns", "site")
    assert len(lattice.blocks) == 10
    assert np.allclose(spacings(lattice)[:, 0], 9, rtol=0.08)


def test_radiata_is_in_rows():
    lattice = recover(survey("radiata_rows")[1])
    assert [(grid.pattern, grid.row.max()) for grid in lattice.grids] == [(Pattern.ROWS, 10)]
    assert np.allclose(spacings(lattice), (2, 4), rtol=0.05)


def test_douglas_trials_by_site():
    lattice = by_field("douglas_trials", "site")
    assert np.allclose(spacings(lattice), [(3, 3), (3, 3.5), (2.5, 3.5)])
    assert (lattice.flag == Flag.OK).all()


@pytest.mark.parametrize("name, field", [("douglas_trials", "site"), ("hop_virus_long", "year")])
def test_overlap_is_refused_and_only_the_right_field_parts_it(name, field):
    data, xy = survey(name)
    with pytest.raises(Overlap):
        recover(xy)
    assert not overlaps(xy, codes(data[field]))
    assert overlaps(xy, np.random.default_rng(0).integers(3, size=len(xy)))


def test_almonds_are_on_no_lattice():
    lattice = recover(survey("almond_no_grid")[1])
    assert (lattice.grids, [block.pattern for block in lattice.blocks]) == ((), [Pattern.IRREGULAR])


@pytest.mark.parametrize("name", ["endive_footrot", "citrus_tristeza", "orange_yield", "wheat_mercer_hall"])
def test_numbered_plots_turned_and_jittered_keep_their_sites(name):
    data = read_data(f"{name}.csv")
    site = data["col"] + 1j * data["row"]
    point = site * np.exp(1j * np.radians(27)) + np.random.default_rng(0).normal(0, 0.08, (len(site), 2)) @ [1, 1j]
    lattice = recover(np.column_stack([point.real, point.imag]))
    assert any(len(set(lattice.col + 1j * lattice.row - site * turn)) == 1 for turn in (1, 1j, -1, -1j))
