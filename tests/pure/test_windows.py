"""What goes wrong only on the libraries of QGIS for Windows: SciPy 1.13.0, and integers of 32 bits."""

import numpy as np

from plantation_lattice.analyses import analyse
from plantation_lattice.analyses.request import Request
from plantation_lattice.core.arrays import pair_keys
from plantation_lattice.core.graph.sparse import sparse_matrix
from scripts import plain
from support import grid_sites, read_data


def test_repeated_entries_are_added_up():
    matrix = sparse_matrix(np.ones(4), np.array([0, 0, 1, 0]), np.array([1, 0, 1, 1]))
    assert (matrix.indices.tolist(), matrix.data.tolist()) == ([0, 1, 1], [1, 2, 1])


def test_random_maps_of_an_untidy_estate_are_seldom_coloured():
    data, rng = read_data("oilpalm_estate.csv"), np.random.default_rng(0)
    xy, coloured = np.column_stack([data["x"], data["y"]]), 0
    for _ in range(8):
        source = plain.source_of("estate", {"sick": 1.0 * (rng.random(len(xy)) < 0.1)}, xy)
        trees = analyse("hotspots", Request(source, field="sick")).outputs["OUTPUT"]()
        coloured += (np.nan_to_num(trees.columns["sig"].astype(float)) != 0).any()
    # At 5% a map, three of eight have a chance of 0.6%.
    assert coloured < 3


def test_keys_of_pairs_do_not_overflow():
    labels = np.array([99_999], dtype=np.int32)
    assert pair_keys(labels, labels, 100_000).tolist() == [9_999_999_999]


def test_a_planting_with_over_46_341_gaps():
    row, col = grid_sites(500, 500)
    kept = (np.random.default_rng(0).random(len(row)) > 0.3) | (row % 499 == 0) | (col % 499 == 0)
    xy = 9 * np.column_stack([col, row])[kept] + np.random.default_rng(1).normal(0, 0.2, (kept.sum(), 2))
    standing = kept.reshape(500, 500)
    assert min((standing[1:] < standing[:-1]).sum(), (standing[:, 1:] < standing[:, :-1]).sum()) > 46_341
    sick = standing & (np.random.default_rng(2).random(standing.shape) < 0.1)
    source = plain.source_of("gappy", {"sick": 1.0 * sick.ravel()[kept]}, xy)
    summary = analyse("fitlattice", Request(source)).outputs["SUMMARY"]().columns
    assert (summary["trees"].tolist(), summary["missing"].tolist()) == ([kept.sum()], [(~kept).sum()])
    summary = analyse("clustering", Request(source, field="sick", neighbours=1, permutations=19)).outputs["SUMMARY"]()
    assert summary.columns["join_obs"].tolist() == [(sick[1:] & sick[:-1]).sum() + (sick[:, 1:] & sick[:, :-1]).sum()]
