"""Polygons from the corners of their rings."""

import numpy as np

from plantation_lattice.core.geometry.polygons import area, join_rings


def test_rings_are_grouped_into_parts_with_the_outer_ring_first():
    square = np.array([(0.0, 0.0), (1, 0), (1, 1), (0, 1)])
    hole, island, outer = square + 1, 2 * square + 10, 3 * square
    following = np.array([1, 2, 3, 0, 5, 6, 7, 4, 9, 10, 11, 8])
    shape = join_rings(np.vstack([hole, island, outer]), following, np.repeat([7, 2, 7], 4))
    assert [[ring.tolist() for ring in part] for part in shape] == [[outer.tolist(), hole.tolist()], [island.tolist()]]
    assert area(shape) == 9 - 1 + 4
