"""Which neighbours share a coefficient, and which trees they are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import neighbour_table
from ...core.options import Pattern
from ...core.text import tr
from . import Terms
from .observations import Observations, Side, flip

SIDES: tuple[Side, ...] = ((1, 1), (1, -1), (-1, 1), (-1, -1))
MIN_PAIRS = 10
# Frequencies on each axis. The extremes of a spectrum lie at halves and thirds of the circle, which this includes.
FREQUENCIES = 120


@dataclass(frozen=True, eq=False)
class Scheme:
    """The neighbours in a model. Lags at which no tree has a neighbour are left out."""

    observations: Observations
    side: Side | None  # None for a two-sided model
    names: tuple[str, ...]
    lags: Ints
    term: Ints  # for each lag, an index into ``names``
    table: Ints  # (lags, trees), as from ``neighbour_table``

    def sums(self, values: Floats, empty: float = 0.0) -> Floats:
        """For each term, every tree's sum over its neighbours. ``empty`` stands in where there is no tree."""
        padded = np.concatenate([values, np.full_like(values[:1], empty)])
        sums = np.zeros((len(self.names), *values.shape))
        for term, beside in zip(self.term, self.table):
            sums[term] += padded.take(beside, axis=0)
        return sums

    @property
    def steps(self) -> Side | None:
        """One-sided: the steps to the neighbours in row and position, as the block numbers them."""
        if self.side is None:
            return None
        flips = self.observations.flips
        return -self.side[0] * flips[0] * int(self.lags[:, 0].any()), -self.side[1] * flips[1]

    @cached_property
    def interior(self) -> Bools:
        """The trees that have all their neighbours."""
        return (self.table < len(self.observations)).all(axis=0)

    def codings(self) -> list[Ints]:
        """The interior trees, in sets within which none is another's neighbour (Bartlett 1975, figures 5 and 6).

        A one-sided model needs no such sets: each tree depends only on those before it.
        """
        if self.side:
            return [np.flatnonzero(self.interior)]
        colour = next(own for own in _COLOURINGS if own(*self.lags.T).all())(
            self.observations.row, self.observations.col
        )
        firsts = np.sort(np.unique(colour, return_index=True)[1])
        return [np.flatnonzero(self.interior & (colour == colour[first])) for first in firsts]

    def middle(self, count: int) -> Scheme:
        """The same neighbours, among at most ``count`` trees round the middle of the block."""
        part = self.observations.middle(count)
        table = neighbour_table(part.row, part.col, self.lags) if part.table is None else part.table
        return replace(self, observations=part, table=table)

    def spectrum(self, weights: Floats) -> Floats:
        """1 - Σ weight · cos(lag · ω) on a grid of frequencies. Where all are positive, the model is stationary."""
        return 1 - weights @ _cosines(tuple(zip(self.term.tolist(), *self.lags.T.tolist())))

    def stationary(self, weights: Floats) -> bool:
        """Whether the weights are valid on a lattice of any size."""
        if self.observations.table is not None:
            return bool(abs(weights[0]) * (self.table < len(self.observations)).sum(axis=0).max() < 1)
        return bool(np.abs(weights[self.term]).sum() < 1 or self.spectrum(weights).min() > 0)


_COLOURINGS = (
    lambda row, col: (row + col) % 2,
    lambda row, col: (row - col) % 3,
    lambda row, col: row % 2 * 2 + col % 2,
)


def make_scheme(observations: Observations, terms: Terms, side: Side | None = None) -> Scheme:
    """The two-sided scheme, or the one-sided scheme that starts from ``side``."""
    if observations.table is not None:
        return _on_graph(observations, observations.table, terms, side)
    named = _forward_lags(observations, terms, side is not None)
    lags = np.array([lag for own in named.values() for lag in own])
    names = np.array([name for name, own in named.items() for _ in own])
    if side:
        lags = np.column_stack(flip(-lags[:, 0], -lags[:, 1], observations.layout, side))
    else:
        lags, names = np.concatenate([lags, -lags]), np.tile(names, 2)
    table = neighbour_table(observations.row, observations.col, lags)
    pairs = (table < len(observations)).sum(axis=1)
    lags, names, table, pairs = (part[pairs > 0] for part in (lags, names, table, pairs))
    kept = tuple(name for name in named if name in names)
    term = np.array([kept.index(name) for name in names], dtype=np.int64)
    if not kept or np.bincount(term, pairs).min() < MIN_PAIRS * (1 if side else 2):
        raise NotTestable(tr("too few trees adjoin: each term needs {count} pairs", count=MIN_PAIRS))
    return Scheme(observations, side, kept, lags, term, table)


def _on_graph(observations: Observations, table: Ints, terms: Terms, side: Side | None) -> Scheme:
    """Off a single grid a neighbour has no lag, so all share one term."""
    if terms != Terms.COMMON or side:
        raise NotTestable(tr("its trees are not all on one lattice, so they can have only one common term"))
    if (table < len(observations)).sum() < 2 * MIN_PAIRS:
        raise NotTestable(tr("too few trees adjoin: each term needs {count} pairs", count=MIN_PAIRS))
    nothing = np.zeros((len(table), 3), dtype=np.int64)
    return Scheme(observations, None, ("common",), nothing[:, :2], nothing[:, 2], table)


def best_side(observations: Observations, terms: Terms) -> Scheme:
    """The one-sided scheme that predicts best. Nothing else singles out one corner of a planting."""
    values = observations.detrended(
        observations.law.shares(observations.values) if observations.law else observations.values
    )

    def explained(scheme: Scheme) -> float:
        sums = scheme.sums(values)
        products = sums @ values
        return round(float(products @ np.linalg.pinv(sums @ sums.T) @ products / (values @ values)), 10)

    return max((make_scheme(observations, terms, side) for side in SIDES), key=explained)


def _forward_lags(observations: Observations, terms: Terms, one_sided: bool) -> dict[str, list[tuple[int, int]]]:
    triangular = observations.layout is Pattern.TRIANGULAR
    first = {"along": [(0, 1)]}
    if observations.layout is not Pattern.ROWS:
        first["across"] = [(1, 0), (1, -1)] if triangular else [(1, 0)]
    if terms == Terms.COMMON:
        return {"common": [lag for own in first.values() for lag in own]}
    if terms == Terms.ALONG_ACROSS:
        return first
    if observations.layout is Pattern.ROWS:
        raise NotTestable(tr("second-order terms need a second axis, and positions do not line up between rows"))
    if one_sided:
        # Whittle's model 4 (Bartlett 1975, §4.1, equation 8).
        return {**first, "along_2": [(0, 2)], "across_2": [(2, -1) if triangular else (2, 0)]}
    if triangular:
        return {**first, "diagonal": [(1, 1), (2, -1), (1, -2)]}
    left = -1 if observations.mirrored else 1
    return {**first, "diag_left": [(left, 1)], "diag_right": [(-left, 1)]}


@lru_cache(maxsize=32)
def _cosines(lags: tuple[tuple[int, int, int], ...]) -> Floats:
    across, along = np.indices((FREQUENCIES, FREQUENCIES)).reshape(2, -1) * (2 * np.pi / FREQUENCIES)
    cosines = np.zeros((max(lags)[0] + 1, len(along)))
    for term, row, col in lags:
        cosines[term] += np.cos(row * across + col * along)
    return cosines
