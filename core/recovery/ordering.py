"""Put rows in order from one side, and turn each so that it is counted the same way as the rows beside it."""

from __future__ import annotations

import heapq

import numpy as np

from ..arrays import Bools, Floats, Ints, pair_keys, run_starts
from ..graph.sparse import components
from ..lattice.site_geometry import flanks, tangents
from .basis import cross, dot, total
from .direction import EASTISH
from .links import RowField


def order_rows(field: RowField, trees: Ints, row: Ints, asked: Bools, known: Ints) -> tuple[Ints, Bools]:
    """Return each row's number in its group, from 1, and whether it is counted backward.

    ``trees`` are in order along their rows, and ``row`` numbers those from 0. The next rows are looked for beside the
    ``asked`` trees. ``known`` has a column for each pair of trees whose rows are known to follow one another: their
    indices in ``trees``, the right one first, and by how many rows they differ.
    """
    point, group, count = field.point[trees], field.group[trees], row[-1] + 1
    tangent = np.where(np.bincount(row)[row] > 1, tangents(row, point), field.way[trees])
    right, left = known[:2]
    if asked.any():
        # Groups are set apart on the map, since the user's blocks may lie on top of each other.
        apart = point + group * (np.ptp(point.real) + 10 * field.spacing[trees].max())
        beside = flanks(row, apart, tangent, field.spacing[trees], np.flatnonzero(asked))[0]
        side, which = np.nonzero(beside >= 0)
        right, left = np.r_[right, np.flatnonzero(asked)[which]], np.r_[left, beside[side, which]]
    # A known pair speaks for whole rows.
    weight = np.r_[np.bincount(row)[row[known[0]]], np.ones(len(right) - known.shape[1])]
    weight *= (group[right] == group[left]) & (row[right] != row[left])
    keys = pair_keys(np.minimum(row[right], row[left]), np.maximum(row[right], row[left]), count)
    pairs, pair = np.unique(keys, return_inverse=True)
    borders = np.array(np.divmod(pairs, count))
    agreement = total(pair, weight * dot(tangent[right], tangent[left]), len(pairs))
    sign, planting = _same_way(borders, agreement, count)

    # Open rows are counted towards the east, and rings clockwise, which numbers them from the middle outward.
    turn = np.r_[0, np.angle(tangent[1:] / tangent[:-1]) * (np.diff(row) == 0)]
    eastward = total(row, dot(tangent, EASTISH) - 2 * turn, count) * sign
    sign = sign * np.where(total(planting, eastward, count) < 0, -1, 1)[planting]
    tangent = tangent * sign[row]
    to_left = np.sign(cross(tangent[right] + tangent[left], point[left] - point[right]))
    net = total(pair, weight * to_left * np.sign(row[left] - row[right]), len(pairs))
    borders = np.where(net > 0, borders, borders[::-1])[:, net != 0]

    size, row_group = np.bincount(row), group[run_starts(row)]
    heading = np.exp(1j * np.angle(total(group, tangent, group.max() + 1)))
    across = total(row, cross(heading[group], point), count) / size
    start = np.full(count, np.inf)
    np.minimum.at(start, planting, across)
    fallback = np.lexsort((across, planting, start[planting], row_group))
    order = _from_right_to_left(borders, np.abs(net[net != 0]), size, fallback, planting)
    return _numbers(order, row_group, row[known[:2]], known[2]), sign < 0


def _same_way(borders: Ints, agreement: Floats, count: int) -> tuple[Ints, Ints]:
    """Return 1 or -1 for each row such that adjoining rows agree, the surest first. Also label the connected rows."""
    if (agreement >= 0).all():
        return np.ones(count, dtype=int), components(borders[:, agreement > 0], count)
    root, sign, members = list(range(count)), [1] * count, [[row] for row in range(count)]
    order = np.argsort(-np.abs(agreement), kind="stable")[: np.count_nonzero(agreement)]
    for one, other, agree in zip(*borders[:, order].tolist(), np.sign(agreement[order]).astype(int).tolist()):
        small, large = sorted((root[one], root[other]), key=lambda part: len(members[part]))
        if small != large:
            flip = agree * sign[one] * sign[other]
            for row in members[small]:
                root[row], sign[row] = large, sign[row] * flip
            members[large] += members[small]
    return np.array(sign), np.array(root)


def _from_right_to_left(borders: Ints, length: Floats, size: Ints, fallback: Ints, planting: Ints) -> list[int]:
    """Sort rows so that each follows those on its right (Kahn 1962), and stays beside the last for as long as it can.

    Where rows branch, the shorter comes first. Where none can follow, the next is the row with the least border
    still to its right, and of those the first in ``fallback``, which lists the rows planting by planting.
    """
    lefts: list[list[tuple[int, float]]] = [[] for _ in size]
    by_size = np.argsort(-size[borders[1]], kind="stable")
    for right, left, border in zip(*borders[:, by_size].tolist(), length[by_size].tolist()):
        lefts[right].append((left, border))
    waiting = total(borders[1], length, len(size)).tolist()
    rank, turn = np.zeros((2, len(size)), dtype=int)
    rank[fallback], turn[fallback] = np.arange(len(size)), np.cumsum(run_starts(planting[fallback]))
    queue = sorted(zip(turn.tolist(), waiting, rank.tolist(), range(len(size))))
    order: dict[int, None] = {}
    while queue:
        ready = [heapq.heappop(queue)[-1]]
        while ready:
            if (row := ready.pop()) in order:
                continue
            order[row] = None
            for left, border in lefts[row]:
                waiting[left] -= border
                if waiting[left]:
                    heapq.heappush(queue, (turn[left], waiting[left], rank[left], left))
                else:
                    ready.append(left)
    return list(order)


def _numbers(order: list[int], group: Ints, pairs: Ints, apart: Ints) -> Ints:
    """Number the rows of each group in order, and leave a number out for each row of a lattice that has no tree."""
    skips = {left: (right, rows) for right, left, rows in zip(*pairs[:, apart > 1].tolist(), apart[apart > 1].tolist())}
    number, last = np.zeros(len(order), dtype=np.int64), np.zeros(group.max() + 1, dtype=np.int64)
    for row in order:
        right, rows = skips.get(row, (row, 0))
        number[row] = last[group[row]] = max(last[group[row]] + 1, number[right] + rows)
    return number
