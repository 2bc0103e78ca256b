"""Neighbours from positions alone."""

import numpy as np

from plantation_lattice.core.graph import natural_neighbours
from plantation_lattice.core.progress import SILENT


def test_triangles_are_the_same_from_another_thread(monkeypatch):
    points = np.random.default_rng(1).random((200, 2)) @ [1, 1j]
    direct = natural_neighbours.triangulate(points, SILENT)
    monkeypatch.setattr(natural_neighbours, "_CHUNK", 100)
    np.testing.assert_array_equal(natural_neighbours.triangulate(points, SILENT), direct)
