"""Small, seeded runs of the studies of false alarms and power."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from spacing_cases import SHAPES, one_block, scattered

from plantation_lattice.core.lattice.blocks import from_sites
from scripts import ROOT
from scripts.studies import false_alarms, power, recovery, replicate
from support import grid_sites

# Blocks for each setting. The slow tests get fewer.
BLOCKS = {"clustering": 60, "latticevariance": 40, "hotspots": 40, "patternscale": 30, "spread": 50}
FEW_BLOCKS = 12
TWO_SIDED = ("clustering", "latticevariance", "distanceclass")


def limits(blocks):
    """Return the range that holds the alarms of an exact 5% test 999 times in 1,000."""
    return stats.binom.ppf([0.0005, 0.9995], blocks, 0.05) / blocks


@pytest.mark.parametrize("test", false_alarms.TESTS)
def test_false_alarms_over_all_settings(test):
    blocks = BLOCKS.get(test, FEW_BLOCKS)
    rates = [false_alarms.lattice_alarms(test, setting, blocks) for setting in false_alarms.settings_for(test)]
    least, most = limits(blocks * len(rates))
    assert (least if test in TWO_SIDED else 0) <= sum(rates) / len(rates) <= most


def test_false_alarms_of_spacing():
    rates = [false_alarms.spacing_alarms(outline, 25, trees=100) for outline in false_alarms.OUTLINES]
    assert sum(rates) / len(rates) <= limits(25 * len(rates))[1]


def test_false_alarms_of_spacing_in_concave_outlines_with_a_stray():
    patterns = [np.vstack([scattered(120, shape, seed), (900, 700)]) for shape in SHAPES for seed in range(50)]
    assert 0.01 < np.mean([one_block(xy).test.sig != 0 for xy in patterns]) <= 0.07


@pytest.mark.parametrize("test", false_alarms.OFF_LATTICE_TESTS)
def test_false_alarms_off_the_lattice(test):
    rates = [false_alarms.off_lattice_alarms(test, name, 0.2, 60) for name in false_alarms.GROUNDS]
    least, most = limits(60 * len(rates))
    assert (least if test in TWO_SIDED else 0) <= sum(rates) / len(rates) <= most


@pytest.mark.parametrize("name", false_alarms.DESIGNS)
def test_a_focus_is_found_on_terraces_and_beside_a_stream(name):
    assert min(power.focus_found(name, 20)) >= 0.9


@pytest.mark.parametrize("incidence", [0.05, 0.5])
def test_false_alarms_of_runs_in_blocks_in_rows_and_on_maps(incidence):
    rates = [false_alarms.runs_alarms(name, incidence, 30) for name in false_alarms.ROW_GROUNDS]
    assert (sum(rates) / len(rates) <= limits(30 * len(rates))[1]).all()


def test_stretches_of_known_length_are_recovered_in_spite_of_gaps():
    assert power.known_stretches(5, 10, 20) == pytest.approx([1, 5, 10], rel=0.08)


def test_on_random_fields_the_published_tests_have_the_stated_false_alarms(monkeypatch):
    monkeypatch.setattr(power, "PATTERNS", {"none": ((0, 0), 0)})
    monkeypatch.setattr(power, "RANDOM_FIELDS", 3000)
    monkeypatch.setattr(power, "_ours", lambda *_: (0, 0, 0))
    ((_, row),) = power.compare_powers(0.05, 2000)
    assert np.allclose([row.verhagen, row.equation_10, row.equation_9], 0.05, atol=0.02)


def test_ours_are_the_stronger_at_high_incidence(monkeypatch):
    monkeypatch.setattr(power, "PATTERNS", {"small patches": power.PATTERNS["small patches"]})
    monkeypatch.setattr(power, "RANDOM_FIELDS", 1000)
    ((_, row),) = power.compare_powers(0.8, 25, permutations=99)
    assert row.clustering > row.verhagen
    assert row.distanceclass > max(row.equation_9, row.equation_10)


def test_the_loop_takes_settings_in_turn_from_one_stream_and_drops_what_is_not_tested():
    def draw(setting, rng):
        return setting, rng.random()

    first, _, third, fourth = np.random.default_rng(7).random(4)
    outcomes = replicate(draw, lambda field: None if field[0] == 2 else field, [1, 2, 3], 4, 7)
    assert outcomes.tolist() == [[1, first], [3, third], [1, fourth]]


def test_the_command_prints_the_table_that_the_docs_hold():
    command = [sys.executable, "-m", "scripts.studies", "stretches"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    title, table, _ = printed.split("\n\n")
    assert title == "## stretches"
    assert len(table.splitlines()) == 5
    assert table in (ROOT / "docs" / "validation" / "calibration.md").read_text(encoding="utf-8")


def test_two_fits_are_compared_by_their_links_and_addresses():
    row, col = grid_sites(4, 5)
    first = from_sites(row, col)
    assert recovery.compare(first, first) == (True, 1, 0, 1)
    # Counted from the other end, only the middle tree of each row keeps its address.
    assert recovery.compare(first, from_sites(row, -col)) == (True, 1, 0, 0.2)
    # With rows and positions swapped, only the trees on the diagonal do.
    assert recovery.compare(first, from_sites(col, row)) == (True, 0, 0, 0.2)
