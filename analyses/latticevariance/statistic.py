"""Do the means of groups of neighbouring trees vary more, or less, than under shuffling?

The test lays each shape in every place, so it needs no complete groups and no starting corner. The
squared deviations of all those groups add up to a constant plus a weighted sum of products at each lag.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from typing import Callable

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import NotTestable
from ...core.inference.crossed_shuffles import crossed_within, standard_scores
from ...core.inference.lag_effects import census_patches
from ...core.inference.patch_jackknife import Estimate, jackknife, patch_totals
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.lattice.blocks import Lattice
from ...core.lattice.canvas import lay_out
from ...core.lattice.census import Census, censuses
from ...core.lattice.neighbours import neighbour_table
from ...core.lattice.outline import outline
from ...core.lattice.residuals import chance_products, within_strata
from ...core.lattice.tiling import Ruling, Tiling, require_variation, rule, tile
from ...core.options import GroupShape, PartialGroups, Pattern, Testing
from ...core.products import row_dots
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .group_variance import SHAPES, GroupVariances, group_variances, suits

# With more canvas cells than this for each tree, it is quicker to look the pairs up.
_SPARSE = 16
# A map of complete groups alone must show this share of the trees.
_ENOUGH = 0.75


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
class Ratios:
    """The groups tested in one block, and the variance of their means over that of independent trees."""

    names: tuple[str, ...]
    observed: Floats


@dataclass(frozen=True, eq=False)
class LatticeVariance:
    """The result for a layer, with an element for each block. Tilings are worked out when asked for."""

    censuses: tuple[Census, ...]
    ratios: tuple[Ratios | None, ...]
    test: LayerTest
    numbered: bool
    shape: GroupShape
    partial: PartialGroups
    progress: Progress

    @cached_property
    def rulings(self) -> list[Ruling | None]:
        """Where each block's tilings start. A block with no values, or a doubtful lattice, has none."""
        return [
            rule(census, self.numbered) if len(census) and not census.grid.doubt else None for census in self._each()
        ]

    @cached_property
    def variances(self) -> list[GroupVariances | None]:
        """The observed and predicted variances of each block that was tested."""
        found = []
        for ruling, ratios in zip(self.rulings, self.ratios):
            try:
                found.append(group_variances(ruling, self.progress) if ruling and ratios else None)
            except NotTestable:  # the block is too sparse for a canvas with room for the largest shapes
                found.append(None)
        return found

    @cached_property
    def mapped(self) -> list[tuple[GroupShape, Tiling | None]]:
        """The shape to map in each block, and its groups if it can be laid there."""
        found = []
        for census, ruling in zip(self._each(), self.rulings):
            kind = self.shape or _usual_shape(census)
            found.append((kind, tile(ruling, SHAPES[kind]) if ruling and suits(kind, census.grid.layout) else None))
        return found

    def shown(self, tiling: Tiling) -> Bools:
        """Which of a block's groups go on the map."""
        if self.partial is PartialGroups.WHERE_MANY:
            return tiling.complete | (tiling.trees[tiling.complete].sum() < _ENOUGH * tiling.trees.sum())
        return tiling.complete | (self.partial is PartialGroups.ALWAYS)

    def _each(self) -> Iterator[Census]:
        return (census for census, _ in self.progress.over(self.censuses))


def lattice_variance(
    lattice: Lattice,
    values: Floats,
    shape: GroupShape = GroupShape.BY_PATTERN,
    partial: PartialGroups = PartialGroups.WHERE_MANY,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> LatticeVariance:
    """Test each block. ``values`` is a measurement, or 1 and 0 for a presence, with NaN at an empty site."""
    all_censuses = censuses(lattice, values)
    ratios: list[Ratios | None] = [None] * len(all_censuses)
    trials: list[Trial | NotTestable] = []
    for (index, census), _ in progress.part(0, 0.1).over(list(enumerate(all_censuses))):
        try:
            ratios[index], trial = _trial(census)
            trials.append(trial)
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.1, 1))
    return LatticeVariance(
        tuple(all_censuses), tuple(ratios), test, lattice.numbered, shape, partial, progress.part(1, 1)
    )


def _kind(census: Census) -> str:
    if census.grid.layout is Pattern.ROWS or np.ptp(census.row) == 0:
        return "row"
    if census.grid.layout is Pattern.TRIANGULAR:
        return "triangular"
    return "square" if np.ptp(census.col) else "column"


def _usual_shape(census: Census) -> GroupShape:
    return {"row": GroupShape.R1X4, "column": GroupShape.R4X1}.get(
        _kind(census) if len(census) else "", GroupShape.R2X2
    )


@cache
def _weights(kind: str) -> tuple[Ints, Floats, Ints]:
    """The lags within the tested groups, each group's pairs at each of them, and each group's size."""
    pairs = [
        [(b[0] - a[0], b[1] - a[1]) for sites in pooled for a, b in combinations(sites, 2)]
        for pooled in _TESTED[kind].values()
    ]
    lags = sorted(set().union(*pairs))
    sizes = [len(pooled[0]) for pooled in _TESTED[kind].values()]
    return np.array(lags), np.array([[own.count(lag) for own in pairs] for lag in lags], dtype=float), np.array(sizes)


def _trial(census: Census) -> tuple[Ratios, Trial]:
    require_variation(census)
    kind = _kind(census)
    lags, weights, sizes = _weights(kind)
    slots, products = _lag_products(census, lags)
    pairs = products((slots < len(census))[None].astype(float))[0] @ weights
    if not pairs.any():
        raise NotTestable(tr("no two trees stand close enough to share a group"))
    # A group's ratio is 1 + (size - 1) times the mean correlation of its pairs.
    weights = weights[:, pairs > 0] * (sizes - 1)[pairs > 0] / pairs[pairs > 0]
    deviations = within_strata(census)
    scores, base = standard_scores(deviations), np.ones(weights.shape[1])
    if census.strata is not None:
        chance = chance_products(census, neighbour_table(census.row, census.col, lags))
        base -= np.array([own.sum() for own in chance]) @ weights / deviations.var()

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for batch in crossed_within(census.strata, scores, slots, rng, count):
            yield base + products(batch) @ weights

    observed = base + products(np.append(scores.astype(float), 0)[None, slots])[0] @ weights
    names = tuple(name for name, count in zip(_TESTED[kind], pairs) if count)
    return Ratios(names, observed), Trial(observed, draw, len(census), census.fingerprint)


def group_ratio(census: Census, name: str) -> tuple[Estimate, float]:
    """The variance ratio of plots of a tested shape, gaps and all, with its interval; and their mean count of trees.

    The ratio is 1 plus the mean correlation of a plot's pairs, times the number of others that share a tree's plot.
    In a block with no gaps it is that of the block's ``Ratios``.
    """
    kind = _kind(census)
    (lags, weights, sizes), group = _weights(kind), list(_TESTED[kind]).index(name)
    used, counts = weights[:, group] > 0, _plot_trees(census, _TESTED[kind][name])
    others = float(np.sum(counts * (counts - 1)) / counts.sum()) if len(counts) else sizes[group] - 1
    table, deviations = neighbour_table(census.row, census.col, lags[used]), census.values - census.expected
    products = deviations * np.append(deviations, 0)[table] - np.array(list(chance_products(census, table)))
    by_tree = (weights[used, group] @ own for own in (products, table < len(census)))
    totals = patch_totals(census_patches(census), *by_tree, deviations**2, np.ones(len(census)))
    found = jackknife(totals, lambda joint, pairs, squares, trees: 1 + others * joint / pairs / squares * trees)
    return found.interval(0), float(counts.mean()) if len(counts) else np.nan


def _plot_trees(census: Census, shapes: list[list[tuple[int, int]]]) -> Ints:
    """The trees in a plot, for every place inside the planted outline at which it holds any."""
    row, col = outline(census.grid).enclosed
    stocked = np.append(np.isin(row + 1j * col, census.row + 1j * census.col), False)
    tables = [neighbour_table(row, col, np.subtract(sites, sites[0])) for sites in shapes]
    counts = np.concatenate([stocked[table].sum(axis=0)[(table < len(row)).all(axis=0)] for table in tables])
    return counts[counts > 0]


def _lag_products(census: Census, lags: Ints) -> tuple[Ints, Callable[[Floats], Floats]]:
    """Slots to lay values out in, and the way from (arrangements, slots) to the sum of products at each lag."""
    count = len(census)
    canvas = lay_out(census.row, census.col, int(np.abs(lags).max()))
    flat = canvas.flat - canvas.flat.min()
    if flat.max() > _SPARSE * count:
        table = neighbour_table(census.row, census.col, lags)
        return np.arange(count + 1), lambda laid: _dots([(laid[:, :-1], laid.take(heads, axis=1)) for heads in table])
    slots = np.full(flat.max() + 1, count)
    slots[flat] = np.arange(count)
    shifts = [canvas.shift(*lag) for lag in lags.tolist()]
    return slots, lambda laid: _dots([(laid[:, :-shift], laid[:, shift:]) for shift in shifts])


def _dots(ends: list[tuple[Floats, Floats]]) -> Floats:
    return np.column_stack([row_dots(tails, heads) for tails, heads in ends])
