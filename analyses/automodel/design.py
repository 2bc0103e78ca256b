"""What a neighbour model is fitted to: one block's values and regressors, and the scheme of its neighbours."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import neighbour_table
from ...core.graph.neighbour_graph import block_links, linked_graph
from ...core.lattice.blocks import plan_xy
from ...core.lattice.samples import BlockSample
from ...core.options import Pattern
from ...core.text import tr
from ...survey.fields.covariates import CovariateClasses
from . import Terms
from .regression import Law

# Signs across and along the rows.
Side = tuple[int, int]
SIDES: tuple[Side, ...] = ((1, 1), (1, -1), (-1, 1), (-1, -1))
MIN_TREES = 20
TREES_PER_REGRESSOR = 5
MIN_PAIRS = 10
# Frequencies on each axis. The extremes of a spectrum lie at halves and thirds of the circle, which this includes.
_FREQUENCIES = 120
# Ways to part the sites into coding sets, the fewest sets first.
_COLOURINGS = (
    lambda row, col: (row + col) % 2,
    lambda row, col: (row - col) % 3,
    lambda row, col: row % 2 * 2 + col % 2,
)


@dataclass(frozen=True, eq=False)
class ModelData:
    """A block's sites in a standard orientation, with its values and regressors on a standard scale.

    The trees keep the order of their block sample, and are numbered from the corner at which that order starts. So no
    result depends on the end at which the user's numbering starts.
    """

    row: Ints
    col: Ints
    layout: Pattern
    flips: Side  # from the block's numbering to this one
    mirrored: bool  # seen from above, the next row lies to the right of one who walks along a row
    presence: bool
    fingerprint: int
    values: Floats  # a status or a count as it is; a measurement less ``centre``, over ``scale``
    centre: float
    scale: float
    design: Floats  # (trees, regressors): 1, then the standardised trend and covariates
    names: tuple[str, ...]
    to_units: Floats  # from the coefficients of ``design`` to those of the regressors as they were given
    table: Ints | None = None  # of neighbours, where the trees are not on one grid: ``row`` and ``col`` are then 0
    law: Law | None = None  # None for a measurement

    def __len__(self) -> int:
        return len(self.row)

    @property
    def are_counts(self) -> bool:
        """Whether the values are counts."""
        return self.law is not None and not self.presence

    def least_squares(self, values: Floats) -> Floats:
        """Return the least-squares coefficients of values shaped (..., trees)."""
        return np.linalg.solve(self.design.T @ self.design, self.design.T @ values.T).T

    def detrended(self, values: Floats) -> Floats:
        """Return the least-squares residuals of values shaped (..., trees)."""
        return values - self.least_squares(values) @ self.design.T

    def middle(self, count: int) -> ModelData:
        """Return at most ``count`` trees round the middle of the block."""
        if len(self) <= count:
            return self
        if self.table is None:
            plan = plan_xy(self.row, self.col, self.layout)
            distance = np.abs(plan - plan.mean(axis=0)).max(axis=1).round(6)
            kept, table = np.sort(np.argsort(distance, kind="stable")[:count]), None
        else:
            # Such trees are listed outward from the middle.
            kept, table = np.arange(count), np.minimum(self.table[:, :count], count)
        return replace(
            self,
            row=self.row[kept],
            col=self.col[kept],
            values=self.values[kept],
            design=self.design[kept],
            table=table,
            law=self.law and self.law.subset(kept),
        )


def prepare(
    sample: BlockSample, covariates: Mapping[str, Floats | CovariateClasses], trend: bool, counts: Law | None = None
) -> ModelData:
    """Standardise a block for fitting, and leave out any covariate that is constant in it.

    ``covariates`` and ``counts`` cover all the layer's trees.
    """
    layout, frame = sample.grid.layout, sample.grid.frame
    along = sample.col + sample.row * layout.lean
    order = np.arange(len(sample)) - (len(sample) - 1) / 2
    flips = (1 if order @ sample.row >= 0 else -1, 1 if order @ along >= 0 else -1)
    handedness = frame.along[0] * frame.across[1] - frame.along[1] * frame.across[0]

    regressors = _trend(sample, along) if trend else {}
    for name, covariate in covariates.items():
        if isinstance(covariate, CovariateClasses):
            regressors.update(_indicators(name, covariate, sample.trees))
        else:
            regressors[name] = covariate[sample.trees]
    regressors = {name: values for name, values in regressors.items() if np.ptp(values) > 1e-12 * np.abs(values).max()}
    needed = MIN_TREES + TREES_PER_REGRESSOR * len(regressors)
    if len(sample) < needed:
        raise NotTestable(tr("too few trees with a value for this model, which needs {needed}", needed=needed))
    means, sds = (np.array([moment(values) for values in regressors.values()]) for moment in (np.mean, np.std))
    design = np.column_stack([np.ones(len(sample)), *regressors.values()])
    design[:, 1:] = (design[:, 1:] - means) / sds
    if np.linalg.eigvalsh(design.T @ design)[0] < 1e-9 * len(sample):
        raise NotTestable(tr("a covariate repeats the others or the trend; leave one out"))
    to_units = np.diag([1, *(1 / sds)])
    to_units[0, 1:] = -means / sds

    law = counts.subset(sample.trees) if counts else Law(np.ones(len(sample))) if sample.presence else None
    centre, scale = (0.0, 1.0) if law else (float(sample.values.mean()), float(sample.values.std()))
    data = ModelData(
        *_reflected(sample.row, sample.col, layout, flips),
        layout=layout,
        flips=flips,
        mirrored=bool(handedness * flips[0] * flips[1] < 0),
        presence=sample.presence and not counts,
        law=law,
        fingerprint=sample.fingerprint,
        values=(sample.values - centre) / scale,
        centre=centre,
        scale=scale,
        design=design,
        names=("intercept", *regressors),
        to_units=to_units * scale,
        table=None if sample.on_grid else linked_graph(sample, block_links(sample.block, diagonals=False)).table,
    )
    if regressors and data.detrended(data.values).std() < 1e-6:
        raise NotTestable(tr("the trend or covariates give every value exactly, so nothing is left to explain"))
    return data


def _trend(sample: BlockSample, along: Floats) -> dict[str, Floats]:
    """Return each tree's place in rows and in steps along the row. ``along`` is the latter by its site."""
    grid, frame = sample.grid, sample.grid.frame
    if not sample.on_grid:
        xy = sample.xy
        along, across = ((xy - xy.mean(axis=0)) @ np.linalg.inv([frame.along, frame.across])).T
        return {"trend_row": across, "trend_col": along}
    if grid.layout is Pattern.ROWS:
        # Each row counts from its first tree, so only the ground says how far along a tree stands.
        width = np.ptp(grid.col) + 1
        sites = np.searchsorted(grid.row * width + grid.col, sample.row * width + sample.col)
        along = grid.xy[sites] @ frame.along / frame.spacing**2
    return {"trend_row": sample.row - sample.row.mean(), "trend_col": along - along.mean()}


def _indicators(field: str, classes: CovariateClasses, trees: Ints) -> dict[str, Floats]:
    """Return a 0/1 regressor for each class but the commonest, with which the others are compared."""
    codes = classes.codes[trees]
    found, sizes = np.unique(codes, return_counts=True)
    commonest = found[sizes.argmax()]
    return {
        f"{field}: {classes.names[code]} vs {classes.names[commonest]}": (codes == code).astype(float)
        for code in found[found != commonest]
    }


def _reflected(row: Ints, col: Ints, layout: Pattern, side: Side) -> tuple[Ints, Ints]:
    """Reflect sites or lags across the rows, along them, or both."""
    lean = int(layout is Pattern.TRIANGULAR)
    return side[0] * row, (side[1] * (2 * col + lean * row) - lean * side[0] * row) // 2


@dataclass(frozen=True, eq=False)
class Scheme:
    """The neighbours in a model, and which of them share a weight. Lags with no pair of trees are left out."""

    data: ModelData
    side: Side | None  # None for a two-sided model
    names: tuple[str, ...]
    lags: Ints
    term: Ints  # for each lag, an index into ``names``
    table: Ints  # (lags, trees), as from ``neighbour_table``

    def sums(self, values: Floats, empty: float = 0.0) -> Floats:
        """Return, for each term, every tree's sum over its neighbours. ``empty`` stands in where there is no tree."""
        padded = np.concatenate([values, np.full_like(values[:1], empty)])
        sums = np.zeros((len(self.names), *values.shape))
        for term, beside in zip(self.term, self.table):
            sums[term] += padded.take(beside, axis=0)
        return sums

    @property
    def steps(self) -> Side | None:
        """For a one-sided model, the steps to the neighbours in row and position, as the block numbers them."""
        if self.side is None:
            return None
        flips = self.data.flips
        return -self.side[0] * flips[0] * int(self.lags[:, 0].any()), -self.side[1] * flips[1]

    @cached_property
    def interior(self) -> Bools:
        """The trees that have all their neighbours."""
        return (self.table < len(self.data)).all(axis=0)

    def codings(self) -> list[Ints]:
        """Part the interior trees into sets in which no two are neighbours (Bartlett 1975, figures 5 and 6).

        A one-sided model needs only one set, since each tree depends only on those before it.
        """
        if self.side:
            return [np.flatnonzero(self.interior)]
        colouring = next(colouring for colouring in _COLOURINGS if colouring(*self.lags.T).all())
        colour = colouring(self.data.row, self.data.col)
        firsts = np.sort(np.unique(colour, return_index=True)[1])
        return [np.flatnonzero(self.interior & (colour == colour[first])) for first in firsts]

    def middle(self, count: int) -> Scheme:
        """Return the same scheme among at most ``count`` trees round the middle of the block."""
        part = self.data.middle(count)
        table = neighbour_table(part.row, part.col, self.lags) if part.table is None else part.table
        return replace(self, data=part, table=table)

    def spectrum(self, weights: Floats) -> Floats:
        """Return 1 - Σ weight · cos(lag · ω) on a grid of frequencies. The model is stationary if all are positive."""
        return 1 - weights @ _cosines(tuple(zip(self.term.tolist(), *self.lags.T.tolist())))

    def stationary(self, weights: Floats) -> bool:
        """Return whether the weights are valid on a lattice of any size."""
        if self.data.table is not None:
            return bool(abs(weights[0]) * (self.table < len(self.data)).sum(axis=0).max() < 1)
        return bool(np.abs(weights[self.term]).sum() < 1 or self.spectrum(weights).min() > 0)


def make_scheme(data: ModelData, terms: Terms, side: Side | None = None) -> Scheme:
    """Return the two-sided scheme, or the one-sided scheme that starts from ``side``."""
    if data.table is not None:
        return _off_grid_scheme(data, data.table, terms, side)
    named = _forward_lags(data, terms, side is not None)
    lags = np.array([lag for term_lags in named.values() for lag in term_lags])
    names = np.array([name for name, term_lags in named.items() for _ in term_lags])
    if side:
        lags = np.column_stack(_reflected(-lags[:, 0], -lags[:, 1], data.layout, side))
    else:
        lags, names = np.concatenate([lags, -lags]), np.tile(names, 2)
    table = neighbour_table(data.row, data.col, lags)
    pairs = (table < len(data)).sum(axis=1)
    lags, names, table, pairs = (part[pairs > 0] for part in (lags, names, table, pairs))
    kept = tuple(name for name in named if name in names)
    term = np.array([kept.index(name) for name in names], dtype=np.int64)
    if not kept or np.bincount(term, pairs).min() < MIN_PAIRS * (1 if side else 2):
        raise NotTestable(tr("too few trees adjoin: each term needs {count} pairs", count=MIN_PAIRS))
    return Scheme(data, side, kept, lags, term, table)


def best_one_sided_scheme(data: ModelData, terms: Terms) -> Scheme:
    """Return the one-sided scheme that predicts best, since nothing else singles out one corner of a planting."""
    values = data.detrended(data.law.shares(data.values) if data.law else data.values)

    def explained(scheme: Scheme) -> float:
        sums = scheme.sums(values)
        products = sums @ values
        return round(float(products @ np.linalg.pinv(sums @ sums.T) @ products / (values @ values)), 10)

    return max((make_scheme(data, terms, side) for side in SIDES), key=explained)


def _off_grid_scheme(data: ModelData, table: Ints, terms: Terms, side: Side | None) -> Scheme:
    """Give all neighbours one term, since off a single grid they have no lags."""
    if terms != Terms.COMMON or side:
        raise NotTestable(tr("its trees are not all on one lattice, so they can have only one common term"))
    if (table < len(data)).sum() < 2 * MIN_PAIRS:
        raise NotTestable(tr("too few trees adjoin: each term needs {count} pairs", count=MIN_PAIRS))
    nothing = np.zeros((len(table), 3), dtype=np.int64)
    return Scheme(data, None, ("common",), nothing[:, :2], nothing[:, 2], table)


def _forward_lags(data: ModelData, terms: Terms, one_sided: bool) -> dict[str, list[tuple[int, int]]]:
    triangular = data.layout is Pattern.TRIANGULAR
    first = {"along": [(0, 1)]}
    if data.layout is not Pattern.ROWS:
        first["across"] = [(1, 0), (1, -1)] if triangular else [(1, 0)]
    if terms == Terms.COMMON:
        return {"common": [lag for term_lags in first.values() for lag in term_lags]}
    if terms == Terms.ALONG_ACROSS:
        return first
    if data.layout is Pattern.ROWS:
        raise NotTestable(tr("second-order terms need a second axis, and positions do not line up between rows"))
    if one_sided:
        # Whittle's model 4 (Bartlett 1975, §4.1, equation 8).
        return {**first, "along_2": [(0, 2)], "across_2": [(2, -1) if triangular else (2, 0)]}
    if triangular:
        return {**first, "diagonal": [(1, 1), (2, -1), (1, -2)]}
    left = -1 if data.mirrored else 1
    return {**first, "diag_left": [(left, 1)], "diag_right": [(-left, 1)]}


@lru_cache(maxsize=32)
def _cosines(lags: tuple[tuple[int, int, int], ...]) -> Floats:
    """Sum cos(lag · ω) over each term's lags, which are given as (term, row, col)."""
    across, along = np.indices((_FREQUENCIES, _FREQUENCIES)).reshape(2, -1) * (2 * np.pi / _FREQUENCIES)
    cosines = np.zeros((max(lags)[0] + 1, len(along)))
    for term, row, col in lags:
        cosines[term] += np.cos(row * across + col * along)
    return cosines
