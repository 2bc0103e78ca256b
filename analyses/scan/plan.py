"""A block's trees on a plan and in lines, neither of which depends on the map's bearing or on feature order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Floats, Ints, as_complex, run_starts
from ...core.lattice.blocks import Grid, plan_xy
from ...core.lattice.samples import BlockSample
from ...core.options import Pattern

# A line ends where the next tree is more than this many positions on.
_LONGEST_GAP = 6


@dataclass(frozen=True, eq=False)
class Lines:
    """The trees along one axis of a planting, line after line."""

    trees: Ints  # index into the census
    line: Ints  # rising from 0


@dataclass(frozen=True, eq=False)
class Plan:
    """Where the trees of a census stand, in units in which a tree has about one square of ground."""

    xy: Floats
    axes: tuple[Lines, ...]

    @cached_property
    def index(self) -> cKDTree:
        """For finding the trees near a place."""
        return cKDTree(self.xy, balanced_tree=False)

    def within(self, centre: Floats, radius: float) -> Ints:
        """The trees in a circle, in rising order."""
        return np.array(self.index.query_ball_point(centre, radius, return_sorted=True), dtype=np.int64)


def plan_of(sample: BlockSample) -> Plan:
    """On one lattice the sites stand for the trees, so that errors of position do not blur a zone."""
    if sample.on_grid and sample.grid.layout is not Pattern.ROWS:
        point = _sites(sample)
        steps, counts = np.unique(np.diff(point[:2000]).round(6), return_counts=True)
        heading = steps[counts.argmax()]
    else:
        xy = sample.block.xy[sample.members]
        point = as_complex(xy - xy.mean(axis=0)) / _unit(xy)
        heading = point[np.abs(point).round(6).argmax()]
    point = (point - point[0]) * np.exp(-1j * np.angle(heading))
    aside = np.append(point.imag[np.abs(point.imag) > 0.01], 1)
    xy = np.column_stack([point.real, point.imag * np.sign(aside[0])]).round(4)
    return Plan(xy - xy.min(axis=0), tuple(_axes(sample)))


def _sites(sample: BlockSample) -> Floats:
    frame = sample.grid.frame
    xy = plan_xy(sample.row, sample.col, sample.grid.layout)
    regular = np.sqrt(0.75) if sample.grid.layout is Pattern.TRIANGULAR else 1.0
    # Rounded, so that a planting that is nearly regular counts as regular.
    stretch = np.exp(np.round(4 * np.log(frame.row_gap / frame.spacing / regular)) / 4)
    return xy @ [1, 1j * stretch] / np.sqrt(stretch * regular)


def _unit(xy: Floats) -> float:
    """The side of a tree's share of the ground, from the circle that holds its dozen nearest."""
    others = min(12, len(xy) - 1)
    reach = cKDTree(xy, balanced_tree=False).query(xy[:: 1 + len(xy) // 2000], [others + 1])[0]
    return float(np.median(reach) * np.sqrt(np.pi / (others + 0.5))) or 1.0


def _axes(sample: BlockSample) -> Iterator[Lines]:
    """Every axis of a lattice, since the map cannot tell along which of them the crew walks."""
    index = np.full(len(sample.block.trees), -1)
    index[sample.members] = np.arange(len(sample))
    found: list[list[Ints]] = [[], [], []]
    for number, grid in enumerate(sample.block.sound):
        own = index[np.searchsorted(sample.block.trees, grid.trees)]
        for axis, (line, position) in zip(found, _numberings(grid)):
            axis.append(np.array([own, np.full(len(own), number), line, position])[:, own >= 0])
    for axis in filter(None, found):
        if (joined := np.hstack(axis)).size:
            yield _lines(*joined)


def _numberings(grid: Grid) -> list[tuple[Ints, Ints]]:
    every = [(grid.row, grid.col), (grid.col, grid.row), (grid.row + grid.col, grid.row)]
    return every[: {Pattern.ROWS: 1, Pattern.TRIANGULAR: 3}.get(grid.layout, 2)]


def _lines(trees: Ints, grid: Ints, line: Ints, position: Ints) -> Lines:
    order = np.lexsort((position, line, grid))
    trees, position = trees[order], position[order]
    begins = run_starts(grid[order], line[order]) | (np.diff(position, prepend=position[0]) > _LONGEST_GAP)
    line, first = np.cumsum(begins) - 1, np.flatnonzero(begins)
    last = np.append(first[1:], len(trees)) - 1
    # Each line starts from the end that comes first in the census.
    backward = (trees[first] > trees[last])[line]
    return Lines(trees[np.where(backward, (first + last)[line] - np.arange(len(trees)), np.arange(len(trees)))], line)
