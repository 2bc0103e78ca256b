"""Test whether the means of groups of neighbouring trees vary more, or less, than under shuffling.

The test lays each shape in every place, so it needs no complete groups and no starting corner. The squared deviations
of all those groups add up to a constant plus a weighted sum of products at each lag.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from typing import Callable

import numpy as np

from ...core.arrays import Bools, Floats, Ints, row_dots
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import neighbour_table
from ...core.inference.intervals import Estimate, jackknife, patch_totals, sample_patches
from ...core.inference.shuffle_test import LayerTest, Trial, prepare_trials, shuffle_test
from ...core.inference.shuffles import crossed_within, standard_scores
from ...core.lattice.blocks import Lattice
from ...core.lattice.outline import enclosed_sites
from ...core.lattice.quadrats import QuadratGrid, Tiling, quadrat_grid, tile
from ...core.lattice.raster import lay_out
from ...core.lattice.samples import BlockSample, chance_products, lattice_samples, within_strata
from ...core.options import Pattern, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import PARTIAL, SHAPE, GroupShape, PartialGroups
from .group_variance import SHAPES, GroupVariances, group_variances, suits

# With more raster cells than this for each tree, it is quicker to look the pairs up.
_SPARSE_CELLS = 16
# A map of complete groups alone must show this share of the trees.
_LEAST_MAPPED = 0.75


def _box(rows: int, cols: int) -> list[tuple[int, int]]:
    return list(product(range(rows), range(cols)))


# The groups that are tested, as (row, col) sites; several under one name are pooled. Turning or mirroring
# a lattice only reorders its set, which is why the verdict does not depend on how the rows are numbered.
_TESTED = {
    "square": {
        "1x2": [_box(1, 2)],
        "2x1": [_box(2, 1)],
        "pair": [_box(1, 2), _box(2, 1)],
        "2x2": [_box(2, 2)],
        "3x3": [_box(3, 3)],
    },
    "triangular": {
        "1x2": [_box(1, 2)],
        "forward": [_box(2, 1)],
        "back": [[(0, 1), (1, 0)]],
        "triangle": [[(0, 0), (0, 1), (1, 0)]],
        "hex7": [_box(3, 3)[1:-1]],
    },
    "row": {f"1x{size}": [_box(1, size)] for size in (2, 4, 8)},
    "column": {f"{size}x1": [_box(size, 1)] for size in (2, 4, 8)},
}


@dataclass(frozen=True, eq=False)
class VarianceRatios:
    """The groups tested in one block, and the variance of their means over that of independent trees."""

    names: tuple[str, ...]
    observed: Floats


@dataclass(frozen=True, eq=False)
class LatticeVariance:
    """The result for a layer, with an element for each block. Tilings are worked out when asked for."""

    samples: tuple[BlockSample, ...]
    ratios: tuple[VarianceRatios | None, ...]
    test: LayerTest
    numbered: bool
    shape: GroupShape
    partial: PartialGroups
    progress: Progress

    @cached_property
    def quadrat_grids(self) -> list[QuadratGrid | None]:
        """Where each block's tilings start. A block with no values, or a doubtful lattice, has none."""
        return [
            quadrat_grid(sample, self.numbered) if len(sample) and not sample.grid.poor_fit else None
            for sample in self._each_sample()
        ]

    @cached_property
    def variances(self) -> list[GroupVariances | None]:
        """The observed and predicted variances of each block that was tested."""
        found = []
        for quadrats, ratios in zip(self.quadrat_grids, self.ratios):
            try:
                found.append(group_variances(quadrats, self.progress) if quadrats and ratios else None)
            except NotTestable:  # the block is too sparse for a site raster with room for the largest shapes
                found.append(None)
        return found

    @cached_property
    def mapped(self) -> list[tuple[GroupShape, Tiling | None]]:
        """The shape to map in each block, and its groups if it can be laid there."""
        found = []
        for sample, quadrats in zip(self._each_sample(), self.quadrat_grids):
            kind = self.shape or _usual_shape(sample)
            found.append((kind, tile(quadrats, SHAPES[kind]) if quadrats and suits(kind, sample.grid.layout) else None))
        return found

    def shown(self, tiling: Tiling) -> Bools:
        """Mark the groups of a block that go on the map."""
        if self.partial is PartialGroups.WHERE_MANY:
            return tiling.complete | (tiling.trees[tiling.complete].sum() < _LEAST_MAPPED * tiling.trees.sum())
        return tiling.complete | (self.partial is PartialGroups.ALWAYS)

    def _each_sample(self) -> Iterator[BlockSample]:
        return (sample for sample, _ in self.progress.over(self.samples))


def lattice_variance(
    lattice: Lattice,
    values: Floats,
    shape: GroupShape = SHAPE.default,
    partial: PartialGroups = PARTIAL.default,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> LatticeVariance:
    """Test each block. ``values`` is a measurement, or 1 and 0 for a presence, with NaN at an empty site."""
    samples = lattice_samples(lattice, values)
    ratios, trials = prepare_trials(samples, lambda sample, _: _trial(sample), progress.part(0, 0.1))
    test = shuffle_test(trials, testing, progress.part(0.1, 1))
    return LatticeVariance(tuple(samples), tuple(ratios), test, lattice.numbered, shape, partial, progress.part(1, 1))


def _layout_name(sample: BlockSample) -> str:
    if sample.grid.layout is Pattern.ROWS or np.ptp(sample.row) == 0:
        return "row"
    if sample.grid.layout is Pattern.TRIANGULAR:
        return "triangular"
    return "square" if np.ptp(sample.col) else "column"


def _usual_shape(sample: BlockSample) -> GroupShape:
    return {"row": GroupShape.R1X4, "column": GroupShape.R4X1}.get(
        _layout_name(sample) if len(sample) else "", GroupShape.R2X2
    )


@cache
def _weights(layout: str) -> tuple[Ints, Floats, Ints]:
    """Return the lags within the tested groups, each group's pairs at each lag, and each group's size."""
    pairs = [
        [(b[0] - a[0], b[1] - a[1]) for sites in pooled for a, b in combinations(sites, 2)]
        for pooled in _TESTED[layout].values()
    ]
    lags = sorted(set().union(*pairs))
    sizes = [len(pooled[0]) for pooled in _TESTED[layout].values()]
    return (
        np.array(lags),
        np.array([[group_lags.count(lag) for group_lags in pairs] for lag in lags], dtype=float),
        np.array(sizes),
    )


def _trial(sample: BlockSample) -> tuple[VarianceRatios, Trial]:
    sample.require_variation(one_row=True)
    layout = _layout_name(sample)
    lags, weights, sizes = _weights(layout)
    slots, products = _lag_products(sample, lags)
    pairs = products((slots < len(sample))[None].astype(float))[0] @ weights
    if not pairs.any():
        raise NotTestable(tr("no two trees stand close enough to share a group"))
    # A group's ratio is 1 + (size - 1) times the mean correlation of its pairs.
    weights = weights[:, pairs > 0] * (sizes - 1)[pairs > 0] / pairs[pairs > 0]
    deviations = within_strata(sample)
    scores, base = standard_scores(deviations), np.ones(weights.shape[1])
    if sample.strata is not None:
        chance = chance_products(sample, neighbour_table(sample.row, sample.col, lags))
        base -= np.array([expected.sum() for expected in chance]) @ weights / deviations.var()

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for batch in crossed_within(sample.strata, scores, slots, rng, count):
            yield base + products(batch) @ weights

    observed = base + products(np.append(scores.astype(float), 0)[None, slots])[0] @ weights
    names = tuple(name for name, count in zip(_TESTED[layout], pairs) if count)
    return VarianceRatios(names, observed), Trial(observed, draw, len(sample), sample.fingerprint)


def group_ratio(sample: BlockSample, name: str) -> tuple[Estimate, float]:
    """Return the variance ratio of plots of a tested shape, gaps included, and their mean number of trees.

    The ratio is 1 plus the mean correlation of a plot's pairs, times the number of others that share a tree's plot.
    In a block with no gaps it is that of the block's ``VarianceRatios``.
    """
    layout = _layout_name(sample)
    (lags, weights, sizes), group = _weights(layout), list(_TESTED[layout]).index(name)
    used, counts = weights[:, group] > 0, _plot_trees(sample, _TESTED[layout][name])
    others = float(np.sum(counts * (counts - 1)) / counts.sum()) if len(counts) else sizes[group] - 1
    table, deviations = neighbour_table(sample.row, sample.col, lags[used]), sample.values - sample.expected
    products = deviations * np.append(deviations, 0)[table] - np.array(list(chance_products(sample, table)))
    by_tree = (weights[used, group] @ terms for terms in (products, table < len(sample)))
    totals = patch_totals(sample_patches(sample), *by_tree, deviations**2, np.ones(len(sample)))
    found = jackknife(totals, lambda joint, pairs, squares, trees: 1 + others * joint / pairs / squares * trees)
    return found.interval(0), float(counts.mean()) if len(counts) else np.nan


def _plot_trees(sample: BlockSample, shapes: list[list[tuple[int, int]]]) -> Ints:
    """Count the trees in a plot, at every place inside the planted outline where it holds any."""
    row, col = enclosed_sites(sample.grid)
    stocked = np.append(np.isin(row + 1j * col, sample.row + 1j * sample.col), False)
    tables = [neighbour_table(row, col, np.subtract(sites, sites[0])) for sites in shapes]
    counts = np.concatenate([stocked[table].sum(axis=0)[(table < len(row)).all(axis=0)] for table in tables])
    return counts[counts > 0]


def _lag_products(sample: BlockSample, lags: Ints) -> tuple[Ints, Callable[[Floats], Floats]]:
    """Return slots to lay values out in, and a function from (arrangements, slots) to the products at each lag."""
    count = len(sample)
    raster = lay_out(sample.row, sample.col, int(np.abs(lags).max()))
    flat = raster.flat - raster.flat.min()
    if flat.max() > _SPARSE_CELLS * count:
        table = neighbour_table(sample.row, sample.col, lags)
        return np.arange(count + 1), lambda laid: _dots([(laid[:, :-1], laid.take(heads, axis=1)) for heads in table])
    slots = np.full(flat.max() + 1, count)
    slots[flat] = np.arange(count)
    shifts = [raster.shift(*lag) for lag in lags.tolist()]
    return slots, lambda laid: _dots([(laid[:, :-shift], laid[:, shift:]) for shift in shifts])


def _dots(ends: list[tuple[Floats, Floats]]) -> Floats:
    return np.column_stack([row_dots(tails, heads) for tails, heads in ends])
