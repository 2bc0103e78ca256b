"""The scan on arrays, against plain definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from plantation_lattice.analyses.hotspots.statistic import hotspots
from plantation_lattice.analyses.scan.likelihood import BestZone, Remainder
from plantation_lattice.analyses.scan.statistic import scan
from plantation_lattice.analyses.scan.zones import scan_plan, zone_families
from plantation_lattice.core.errors import Cancelled, InputError
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.samples import block_samples
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.progress import SILENT, Progress
from support import grid_sites

ROW, COL = grid_sites(30, 30)
SQUARE = from_sites(ROW, COL)


def disc(row, col, radius):
    return np.hypot(ROW - row, COL - col) < radius


def infected(inside, incidence, seed=0):
    return 1.0 * (np.random.default_rng(seed).random(len(inside)) < np.where(inside, incidence, 0.04))


def plain_score(values, inside, presence):
    within, outside = values[inside], values[~inside]
    if presence:
        fits = [stats.bernoulli.logpmf(group, group.mean()).sum() for group in (within, outside, values)]
        return (fits[0] + fits[1] - fits[2]) * np.sign(within.mean() - outside.mean())
    z = (within.mean() - outside.mean()) / values.std() / np.sqrt(1 / len(within) + 1 / len(outside))
    return z * abs(z) / 2


@pytest.mark.parametrize(("presence", "side"), [(True, 1), (True, -1), (False, 1), (False, -1)])
def test_the_statistic_is_the_best_likelihood_ratio_of_all_zones(presence, side):
    row, col = grid_sites(10, 11, empty=0.1)
    values = np.random.default_rng(3).normal(size=len(row)) + 1.5 * side * (np.hypot(row - 4, col - 5) < 2.6)
    (sample,) = block_samples(from_sites(row, col), 1.0 * (values > 0) if presence else values)
    block, zones = Remainder(sample), zone_families(scan_plan(sample), 40, SILENT)
    scores = [
        side * plain_score(1.0 * block.grades, np.isin(np.arange(len(row)), trees), presence) - family.penalty
        for family in zones
        for size, centre in np.ndindex(len(family.ends), family.table.shape[1])
        if len(trees := family.trees(size, centre)) <= 40 and side * np.sum(block.columns(trees) @ [0, 1, -1]) > 2
    ]
    assert BestZone(block, zones, [side], 40, SILENT).observed()[0] == pytest.approx(side * max(scores), rel=1e-5)


def test_sums_too_large_for_a_byte_do_not_overflow():
    row, col = grid_sites(48, 48)
    inside = np.hypot(row - 22, col - 22) < 13
    result = scan(from_sites(row, col), infected(inside, 0.9))
    assert len(result.foci) == 1
    assert np.mean((result.sig > 0) == inside) > 0.98


@pytest.mark.parametrize("centres", [[(8, 8), (22, 20)], [(15, 9), (15, 19)], [(9, 10), (9, 20), (18, 15)]])
def test_separate_foci_come_out_separately(centres):
    discs = [disc(*centre, 2.6) for centre in centres]
    foci = scan(SQUARE, infected(np.any(discs, axis=0), 0.85)).foci
    met = sorted([bool(inside[focus.trees].any()) for inside in discs] for focus in foci)
    assert met == sorted(np.eye(len(discs), dtype=bool).tolist())


@pytest.mark.parametrize("line", [ROW, COL, ROW + COL - 18])
def test_a_run_is_found_along_every_axis_of_a_triangular_lattice(line):
    inside = np.isin(np.arange(900), np.flatnonzero(line == 12)[4:22])
    focus = scan(from_sites(ROW, COL, Pattern.TRIANGULAR), infected(inside, 0.9)).foci[0]
    assert focus.shape == "row"
    assert inside[focus.trees].mean() > 0.8


def test_a_high_quarter_makes_no_ordinary_tree_low():
    raised = (ROW < 15) & (COL < 15)
    result = scan(SQUARE, np.random.default_rng(1).normal(10 + 2 * raised))
    assert (result.sig >= 0).all()
    assert (result.sig[raised] > 0).mean() > 0.85


def test_sides_and_the_largest_share():
    values = np.random.default_rng(2).normal(2.0 * disc(8, 8, 4) - 2.0 * disc(22, 22, 4))
    found = [{focus.side for focus in scan(SQUARE, values, side).foci} for side in range(4)]
    assert found == [{1, -1}, {1}, {-1}, {1, -1}]
    assert max(len(focus.members) for focus in scan(SQUARE, values, max_share=0.02).foci) <= 18


def test_expected_values_follow_the_strata():
    clone = (COL < 8).astype(int)
    sick = infected(clone == 1, 0.3)
    stratified = replace(SQUARE, strata=clone)
    assert scan(SQUARE, sick).foci
    assert not scan(stratified, sick).foci
    sick[disc(15, 9, 3.2)] = 1
    focus = scan(stratified, sick).foci[0]
    assert focus.expected == pytest.approx(sum(sick[clone == clone[tree]].mean() for tree in focus.trees))


def test_the_interval_is_the_exact_binomial_one():
    focus = scan(SQUARE, infected(disc(15, 15, 4), 0.6)).foci[0]
    trees, affected = len(focus.members), focus.values.sum()
    low, high = np.array(focus.interval()) * focus.expected / trees
    assert (stats.binom.sf(affected - 1, trees, low), stats.binom.cdf(affected, trees, high)) == pytest.approx(
        [0.025] * 2
    )


def test_blocks_are_corrected_for_their_number_and_one_may_be_untestable():
    block = np.repeat(np.arange(3), 900)
    sick = np.concatenate([infected(disc(15, 15, 3), 0.8), infected(ROW < 0, 0, seed=5), np.zeros(900)])
    result = scan(from_sites(np.tile(ROW, 3), np.tile(COL, 3), block=block), sick)
    (focus,) = result.foci
    assert focus.q_value == pytest.approx(2 * focus.p_value) == result.test.p_value
    assert (result.sig[block == 1] == 0).all()
    assert np.isnan(result.sig[block == 2]).all()


def test_numbering_from_another_corner_changes_nothing():
    sick = infected(disc(9, 20, 4), 0.3, seed=4)
    plain, renumbered = scan(SQUARE, sick), scan(from_sites(COL, 40 - ROW), sick)
    assert plain.test.p_value == renumbered.test.p_value
    assert plain.foci
    np.testing.assert_array_equal(plain.rank, renumbered.rank)


@pytest.mark.parametrize("share", [0, 25, np.nan])
def test_a_bad_share_is_refused(share):
    with pytest.raises(InputError, match="Enter"):
        scan(SQUARE, infected(ROW < 0, 0), max_share=share)


def test_a_bad_side_is_refused():
    with pytest.raises(InputError, match=r'side cannot be 4\. It takes: "by_field"'):
        scan(SQUARE, infected(ROW < 0, 0), side=4)


def test_it_can_be_cancelled_among_the_shuffles():
    def listener(share):
        if share > 0.1:
            raise Cancelled

    with pytest.raises(Cancelled):
        scan(SQUARE, infected(ROW < 0, 0), progress=Progress(listener))


def test_hotspots_names_no_focus_that_only_stands_between_affected_trees():
    result = hotspots(SQUARE, 1.0 * ((abs(ROW - 15) == 2) & np.isin(COL, (13, 17))))
    assert (result.sig > 0).any()
    assert not result.foci
