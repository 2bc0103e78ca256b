"""The missing trees, addressed as the crew counts its rows and positions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.lattice.blocks import Grid
from ...core.text import tr
from ...survey.survey import Survey


@dataclass(frozen=True, eq=False)
class Gaps:
    """An element for each missing tree."""

    xy: Floats
    block: Ints
    row: Ints  # as in ``Lattice.addresses``
    addresses: list[tuple[str, str]]


def gaps_of(survey: Survey, missing: list[tuple[Ints, Ints]]) -> Gaps:
    """``missing`` has the sites of each grid."""
    lattice = survey.lattice
    xy, blocks, rows = [np.empty((0, 2))], [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    addresses: list[tuple[str, str]] = []
    for grid, (row, col) in zip(lattice.grids, missing):
        survey.check_cancelled()
        if not len(row):
            continue
        xy.append(grid.frame.locate(row, col))
        blocks.append(np.full(len(row), lattice.block[grid.trees[0]]))
        rows.append(row + grid.rows_before)
        if survey.sited.labels is None:
            addresses += zip(map(str, rows[-1]), map(str, grid.position(row, col)))
        else:
            addresses += [_own_address(survey, grid, *site) for site in zip(row, col)]
    return Gaps(np.concatenate(xy), np.concatenate(blocks), np.concatenate(rows), addresses)


def _own_address(survey: Survey, grid: Grid, row: int, col: int) -> tuple[str, str]:
    """The user's numbers, carried on from the two trees beside a gap. Numbers that do not count it give it none."""
    first, end = np.searchsorted(grid.row, [row, row + 1])
    if first == end:
        return "", ""
    after = max(min(first + np.searchsorted(grid.col[first:end], col), end - 1), first + 1)
    pair = [index for index in (after - 1, after) if index < end]
    (name, _), *_ = beside = [survey.address(grid.trees[index]) for index in pair]
    cols, labels = grid.col[pair].tolist(), [position for _, position in beside]
    if len(pair) == 2 and all(label.removeprefix("-").isdecimal() for label in labels):
        step, rest = divmod(int(labels[1]) - int(labels[0]), cols[1] - cols[0])
        if step and not rest:
            return name, str(int(labels[0]) + step * (col - cols[0]))
    if cols[0] < col < cols[-1]:
        return name, tr("between {one} and {other}", one=labels[0], other=labels[1])
    return name, tr("beyond {position}", position=labels[0 if col < cols[0] else -1])
