"""Number curved rows so that adjoining ones have near numbers and count the same way."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ...arrays import Array, Bools, Ints
from ...graph.sparse import sparse_matrix
from ..grid import dot


def order_rows(row: Ints, tangent: Array, asked: Ints, beside: Ints) -> tuple[Ints, Bools]:
    """Each row's number, and whether to count it backward. ``beside`` holds the ``flanks`` of the ``asked`` trees.

    The numbers walk a tree of the longest borders from one edge of the planting, taking short branches first.
    """
    count = row.max() + 1
    side, which = np.nonzero(beside >= 0)
    one, two = asked[which], beside[side, which]

    def summed(values: Array) -> sparse.csr_matrix:
        return sparse_matrix(values.astype(float), row[one], row[two], (count, count))

    border, agree, left = summed(np.ones(len(one))), summed(dot(tangent[one], tangent[two])), summed(1 - 2 * side)
    border, agree = border + border.T, agree + agree.T
    # The weights are ranks, so that no two are equal: of two borders of one length, that of the lower rows is taken.
    border.sort_indices()
    border.data[np.argsort(-border.data, kind="stable")] = np.arange(1, border.nnz + 1)
    forest = minimum_spanning_tree(border)
    forest = (forest + forest.T).tocsr().sorted_indices()
    size, part = np.bincount(row), connected_components(forest, directed=False)[1]
    firsts = np.unique(part, return_index=True)[1]
    number, backward, done = np.zeros(count, dtype=int), np.zeros(count, dtype=bool), 0
    for first in firsts[np.argsort(-np.bincount(part, size), kind="stable")]:
        root = breadth_first_order(forest, first, return_predecessors=False)[-1]
        rows, parent = breadth_first_order(forest, root)
        if len(rows) > 1:
            # Numbers rise to the left, as in straight rows.
            backward[root] = left[root, rows[1]] < 0
            for own, opposed in zip(rows[1:], np.asarray(agree[rows[1:], parent[rows[1:]]]).ravel() < 0):
                backward[own] = backward[parent[own]] ^ opposed
        for own, place in _walk(rows.tolist(), parent).items():
            number[own] = done + place
        done += len(rows)
    return number, backward


def _walk(rows: list[int], parent: Ints) -> dict[int, int]:
    """The place of each row, depth first. ``rows`` are in breadth-first order."""
    branch, children = dict.fromkeys(rows, 1), {own: list[int]() for own in rows}
    for own in rows[:0:-1]:
        branch[parent[own]] += branch[own]
        children[parent[own]].append(own)
    place = {rows[0]: 0}
    for own in rows:
        free = place[own] + 1
        for child in sorted(children[own], key=branch.__getitem__):
            place[child], free = free, free + branch[child]
    return place
