"""The variance of the mean of a group of trees: as observed, and as the correlations of neighbours predict.

Equations are those of the lattice-sampling paper, which docs/methods/latticevariance.md describes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Union

import numpy as np
from scipy import special

from ...core.arrays import Array, Floats, Ints
from ...core.lattice.lags import sample_lags
from ...core.lattice.quadrats import QuadratGrid, Shape, rectangle, tile
from ...core.options import Pattern
from ...core.progress import SILENT, Progress
from . import GroupShape

_DRAWINGS = {
    GroupShape.ELL: ("##", "#."),
    GroupShape.R2X2_PLUS_ONE: ("###", "##."),
    GroupShape.R2X3_PLUS_ONE: ("###", "###", "#.."),
    GroupShape.HEXAGON: (".##", "###", ".##"),
    GroupShape.R3X3_LESS_ONE: ("###", "###", "##."),
}
SHAPES: dict[GroupShape, Shape] = {
    kind: Shape(_DRAWINGS[kind]) if kind in _DRAWINGS else rectangle(*map(int, kind.word.split("x")))
    for kind in GroupShape
    if kind is not GroupShape.BY_PATTERN
}
# The squared distances of the first five shells, in steps.
SHELLS = {
    Pattern.RECTANGULAR: (1, 2, 4, 5, 8),
    Pattern.TRIANGULAR: (1, 3, 4, 7, 9),
    Pattern.ROWS: (1, 4, 9, 16, 25),
}
CONFIDENCE = 0.95
# A block that holds fewer plots of a shape tells too little of their variance to plan a survey by.
FEWEST_PLOTS = 10
# No two sites of any shape are further apart than this, across or along rows.
_REACH = 8
# A longer run of empty sites in a row is a break in the planting, where no plot would be laid.
_LONGEST_GAP = 10
# The length of a table of all the lags within reach.
_CELLS = _REACH * (4 * _REACH + 1) + 2 * _REACH + 1
_Figures = Union[Array, float]


@dataclass(frozen=True, eq=False)
class GroupVariances:
    """One block's figures. The arrays from ``size`` on have an element for each of ``shapes``."""

    trees: int
    mean: float
    variance: float
    rho: Floats  # of the five shells; NaN for a shell with no pair
    smith_b: float
    stocking: float  # the share of sites that have a tree with a value
    shapes: tuple[GroupShape, ...]
    size: Ints
    groups: Ints
    room: Ints  # how many plots fit side by side in the planting, gaps and all
    observed: Floats
    by_shells: Floats
    by_lags: Floats


def group_variances(quadrats: QuadratGrid, progress: Progress = SILENT) -> GroupVariances:
    """Compute the observed and predicted variances of every shape of which the block has room for two."""
    sample = quadrats.sample
    layout, variance = sample.grid.layout, float(sample.values.var(ddof=1))
    kinds, measures, by_lag, by_shell = _catalogue(layout)
    fits = np.flatnonzero((measures <= [*quadrats.extent, len(sample) // 2]).all(axis=1))
    shapes, size = tuple(kinds[index] for index in fits), measures[fits, 2]
    groups, observed = np.zeros(len(fits), dtype=np.int64), np.full(len(fits), np.nan)
    room, filled = groups.copy(), _filled(quadrats)
    for index, kind in enumerate(shapes):
        progress(index / len(shapes))
        tiling = tile(quadrats, SHAPES[kind])
        totals = tiling.total[tiling.complete]
        groups[index] = len(totals)
        room[index] = len(totals) if filled is quadrats else tile(filled, SHAPES[kind]).complete.sum()
        if len(totals) > 1:
            totals -= totals.sum() / len(totals)
            observed[index] = totals @ totals / (len(totals) - 1) / size[index] ** 2

    products, pairs = _lag_sums(quadrats)
    rho = _ratio(_in_shells(layout) @ products, _in_shells(layout) @ pairs)
    full = np.array([kind not in _DRAWINGS for kind in shapes], dtype=bool)
    return GroupVariances(
        trees=len(sample),
        mean=float(sample.values.mean()),
        variance=variance,
        rho=rho,
        smith_b=smith_exponent(variance, size[full], observed[full], groups[full]),
        stocking=_stocking(quadrats),
        shapes=shapes,
        size=size,
        groups=groups,
        room=room,
        observed=observed,
        by_shells=predicted_variance(variance, size, by_shell[fits, :2], rho[:2]),
        by_lags=predicted_variance(variance, size, by_lag[fits], _ratio(products, pairs)),
    )


def suits(kind: GroupShape, layout: Pattern) -> bool:
    """Return whether a shape can be laid on a pattern."""
    if layout is Pattern.ROWS:
        return len(SHAPES[kind].drawing) == 1
    return kind is not GroupShape.HEXAGON or layout is Pattern.TRIANGULAR


def shell_pairs(shape: Shape, layout: Pattern) -> Ints:
    """Count a shape's pairs in each shell, which is l(k) of equation 3.2."""
    return _in_shells(layout) @ _lag_pairs(shape, layout)


def predicted_variance(variance: float, size: Array | int, pairs: Ints, rho: Floats) -> Floats:
    """Predict the variance of a group's mean by equations 3.1 and 3.4.

    ``pairs`` is shaped (..., classes), and ``rho`` is the correlation in each class. The result is NaN where a
    correlation that is needed is unknown, or where the estimates give a negative variance.
    """
    unknown = np.isnan(rho)
    predicted = variance / size * (1 + 2 / size * (pairs @ np.where(unknown, 0, rho)))
    return np.where((pairs @ unknown > 0) | (predicted < -1e-9 * variance), np.nan, np.maximum(predicted, 0))


def smith_exponent(variance: float, size: Ints, observed: Floats, groups: Ints) -> float:
    """Fit Fairfield Smith's (1938) b by equation 2.4: least squares weighted by degrees of freedom."""
    known = observed > 1e-12 * variance
    if not known.any():
        return np.nan
    logs = np.log(size[known])
    weights = (groups[known] - 1) * logs
    return float(weights @ np.log(variance / observed[known]) / (weights @ logs))


def model_check(groups: Ints, observed: Floats, predicted: Floats) -> tuple[Floats, Floats]:
    """Return the chi-square of an observed variance against a predicted one, and its two-sided p-value."""
    chi2 = _ratio((groups - 1) * observed, predicted)
    upper = special.chdtrc(np.maximum(groups - 1, 1), chi2)
    return chi2, 2 * np.minimum(upper, 1 - upper)


def plots_needed(
    variance: _Figures, group_variance: _Figures, size: _Figures, trees: _Figures, stocking: _Figures, margin: Floats
) -> Floats:
    """Return the fewest random plots, with no overlap, that give the block's mean to ``margin`` at ``CONFIDENCE``.

    This uses Student's t and the correction for a finite block. A plot with a share f of its sites stocked has f times
    the trees and f squared times the pairs of a complete group. The result is NaN where there is no answer.
    """
    spread = group_variance + variance / size * (1 / stocking - 1)
    room = np.broadcast_to(trees / (size * stocking), margin.shape)
    known = np.flatnonzero((spread > 0) & (margin > 0) & (room >= FEWEST_PLOTS))
    room = room[known]
    # The prediction is a mean square about the block's own mean, which leaves one plot fewer free.
    need = np.broadcast_to(spread * (1 - 1 / trees), margin.shape)[known] * room / (room - 1) / margin[known] ** 2
    level = (1 + CONFIDENCE) / 2
    count = np.maximum(np.floor(1 / (1 / (special.ndtri(level) ** 2 * need) + 1 / room)), 2)
    while True:
        counts, index = np.unique(count, return_inverse=True)
        short = special.stdtrit(counts - 1, level)[index] ** 2 * need * (1 / count - 1 / room) > 1
        if not short.any():
            break
        count += short
    needed = np.full(len(margin), np.nan)
    needed[known] = count
    return needed


def _ratio(above: Floats, below: Array) -> Floats:
    return above / np.where(below > 0, below, np.nan)


def _cell(rows: Ints, halves: Ints) -> Ints:
    """Return the index of a lag, given in rows and half steps, in a table of lags. Its opposite has the same."""
    return np.abs(rows * (4 * _REACH + 1) + halves)


def _lag_pairs(shape: Shape, layout: Pattern) -> Ints:
    row, halves = shape.sites(int(layout is Pattern.TRIANGULAR))
    tail, head = np.triu_indices(shape.size, 1)
    return np.bincount(_cell(row[head] - row[tail], halves[head] - halves[tail]), minlength=_CELLS)


@cache
def _in_shells(layout: Pattern) -> Ints:
    """Return a table of (shells, lags) that is 1 where a lag is in a shell."""
    rows, halves = np.divmod(np.arange(_CELLS) + 2 * _REACH, 4 * _REACH + 1)
    squared = (halves - 2 * _REACH) ** 2 + rows**2 * (3 if layout is Pattern.TRIANGULAR else 4)
    return (squared == 4 * np.array(SHELLS[layout])[:, None]).astype(np.int64)


@cache
def _catalogue(layout: Pattern) -> tuple[list[GroupShape], Ints, Floats, Floats]:
    """Return a pattern's shapes; their height, width and size; and their pairs at each lag and in each shell."""
    kinds = [kind for kind in SHAPES if suits(kind, layout)]
    shapes = [SHAPES[kind] for kind in kinds]
    return (
        kinds,
        np.array([(*shape.mask.shape, shape.size) for shape in shapes]),
        np.array([_lag_pairs(shape, layout) for shape in shapes], dtype=float),
        np.array([shell_pairs(shape, layout) for shape in shapes], dtype=float),
    )


def _lag_sums(quadrats: QuadratGrid) -> tuple[Floats, Floats]:
    """Sum the products of standardised values, and count the pairs, at each lag as the shapes are drawn."""
    values = quadrats.sample.values
    lags = sample_lags(quadrats.sample, _REACH)
    mirror = quadrats.heading[0] * quadrats.heading[1] * (quadrats.lean or 1)
    cell = _cell(lags.row, mirror * np.rint(2 * lags.along).astype(np.int64))
    products = lags.products((values - values.mean()) / values.std())
    return np.bincount(cell, products, _CELLS), np.bincount(cell, lags.pairs, _CELLS)


def _filled(quadrats: QuadratGrid) -> QuadratGrid:
    """Return the quadrat grid with a dummy tree in every gap between two trees of a row."""
    width = quadrats.extent[1] + _LONGEST_GAP + 1
    first = int(quadrats.position.min())
    sites = np.sort(quadrats.row * (width - first) + quadrats.position - first)
    runs = np.diff(sites, append=sites[-1] + 1)
    runs[runs > _LONGEST_GAP + 1] = 1
    if runs.max() == 1:
        return quadrats
    row, position = np.divmod(np.repeat(sites - np.cumsum(runs) + runs, runs) + np.arange(runs.sum()), width - first)
    return replace(
        quadrats, sample=replace(quadrats.sample, values=np.zeros(len(row))), row=row, position=position + first
    )


def _stocking(quadrats: QuadratGrid) -> float:
    """Return the share of sites that have a tree, counting between trees of the same row."""
    steps = np.diff(np.sort(quadrats.row * (quadrats.extent[1] + _LONGEST_GAP + 1) + quadrats.position))
    steps = steps[steps <= _LONGEST_GAP + 1]
    return len(steps) / int(steps.sum()) if len(steps) else 1.0
