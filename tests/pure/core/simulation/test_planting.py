"""Straight plantings and estates from the generator."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from plantation_lattice.core.errors import InputError
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Design
from plantation_lattice.core.simulation.planting import plant, plant_estate


def planted(seed=0, **design):
    return plant(Design(**design), np.random.default_rng(seed))


@pytest.mark.parametrize("pattern", [pattern for pattern in Pattern if pattern is not Pattern.IRREGULAR])
@pytest.mark.parametrize("rows, cols", [(1, 1), (1, 7), (6, 9)])
def test_a_plain_block_has_every_site_once(pattern, rows, cols):
    trees = planted(pattern=pattern, rows=rows, cols=cols, azimuth=33)
    assert len(trees) == len(set(zip(trees.row, trees.col))) == rows * cols


def test_triangular_sites_are_axial_and_right_handed():
    trees = planted(spacing=2, azimuth=0)
    steps = np.column_stack([trees.col, trees.row, np.ones(len(trees))])
    along, across, _ = np.linalg.lstsq(steps, trees.xy, rcond=None)[0]
    assert along == pytest.approx([0, 2], abs=1e-9)
    assert across == pytest.approx([-(3**0.5), 1])


def test_error_is_a_share_of_the_shorter_spacing():
    design = {"pattern": Pattern.RECTANGULAR, "spacing": 2, "row_gap": 8}
    assert np.std(planted(error=0.1, **design).xy - planted(**design).xy) == pytest.approx(0.2, rel=0.05)


def test_shares_of_empty_sites_strays_and_doubles():
    trees = planted(rows=25, cols=50, empty=0.2, strays=0.03, doubles=0.01)
    assert (trees.real.sum(), trees.stray.sum(), trees.double.sum()) == (1000, 30, 10)


def test_a_bent_row_bows_by_the_stated_spacings():
    trees = planted(pattern=Pattern.SQUARE, rows=1, cols=60, spacing=3, bend=2)
    assert np.ptp(trees.xy[:, 1]) == pytest.approx(6, rel=0.03)


def test_the_seed_fixes_the_planting():
    design = {"error": 0.1, "empty": 0.1, "ragged": 0.3}
    assert np.array_equal(planted(1, **design).xy, planted(1, **design).xy)
    assert not np.array_equal(planted(1, **design).xy[:50], planted(2, **design).xy[:50])


@pytest.mark.parametrize("road", [0, 25])
def test_blocks_at_any_bearing_keep_to_their_parcels(road):
    designs = [Design(Pattern.SQUARE, 20, 20, 5, azimuth=azimuth) for azimuth in (10, 47, 80, 133)]
    estate = plant_estate(designs, np.random.default_rng(0), road)
    first = estate.block == 0
    assert road + 4 <= cKDTree(estate.xy[first]).query(estate.xy[~first])[0].min() <= road + 6
    assert np.bincount(estate.block) == pytest.approx(400, rel=0.1)


@pytest.mark.parametrize("design", [{"rows": 0}, {"spacing": 0}, {"empty": 1}, {"error": -1}, {"rows": 10**6}])
def test_impossible_designs_are_refused(design):
    with pytest.raises(InputError):
        Design(**design)
