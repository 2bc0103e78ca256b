"""Start patches where a window of free trees clearly stands on a lattice."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Bools, Floats, Ints, ranks
from ...progress import Progress
from .. import constants as c
from ..basis import Basis, Scatter, belief, dot, evidence, least_squares, moments, norm, sparseness
from ..hints import Wanted
from ..points import Finder
from .patches import Patches, best_of
from .periodogram import candidates, in_phase

# The steps of the three lattices that have every site of another, and as many again.
_DOUBLINGS = np.array([(0.5, 1j), (1, 0.5j), (0.5 - 0.5j, 0.5 + 0.5j)])
_TREES_AT_ONCE = 10_000


def window_tiles(patches: Patches, size: int, attempt: int) -> Ints:
    """Return mostly free tiles for windows of ``size`` trees. Each ``attempt`` gives others.

    Where there are few, small windows are tried on all, so that the best seeds do not depend on a choice of tiles.
    Otherwise the windows overlap only a little.
    """
    points = patches.points
    is_open = np.bincount(points.tile, patches.label < 0) > c.COVERED * np.bincount(points.tile)
    if size <= c.WINDOWS[0] and is_open.sum() < c.EVERY_TILE:
        return np.flatnonzero(is_open)
    draw = np.where(is_open, (points.tile_mark * (1 + attempt) * (-1) ** attempt) % 1, 2)
    return np.flatnonzero(is_open & (draw <= draw[points.tile_near[:, : size // c.TILE_TREES + 2]].min(axis=1)))


def add_seeds(patches: Patches, tiles: Ints, size: int, wanted: Wanted, progress: Progress, *, choosy: bool) -> None:
    """Add patches from the windows of ``size`` free trees about some tiles.

    To be ``choosy`` is to pass over windows that may lie astride two blocks.
    """
    if not len(tiles):
        return
    points, free = patches.points, np.flatnonzero(patches.label < 0)
    finder, found = Finder(points.point[free], points.group[free]), []
    for batch in progress.batches(len(tiles), _TREES_AT_ONCE // size):
        distance, index = finder.nearest(points.centre[tiles[batch]], points.tile_group[tiles[batch]], size)
        trees, inside = free[index], np.isfinite(distance)
        # A window must not gather scattered leftovers, nor far strays.
        inside &= distance**2 <= 1.5 * size * _quantile(points.room[trees], inside, 0.5)[:, None]
        usable = inside.sum(axis=1) >= c.FEWEST_TREES
        if usable.any():
            found.append(_fit_windows(patches, trees[usable], inside[usable], wanted))
    if not found:
        return
    trees, site, error, odds, score, along, across = (np.concatenate(column) for column in zip(*found))
    good = belief(odds) > 0.5
    chosen = _leaders(trees, good, score, len(points))
    if choosy:
        chosen = chosen[~_stretched(site[chosen], error[chosen] / np.abs(along[chosen, None]), good[chosen])]
    chosen = chosen[np.argsort(score[chosen], kind="stable")]
    label = np.broadcast_to(len(patches) + np.arange(len(chosen))[:, None], (len(chosen), size))
    good = good[chosen]
    patches.add(Basis(np.zeros_like(along[chosen]), along[chosen], across[chosen]))
    patches.put(trees[chosen][good], label[good], site[chosen][good], error[chosen][good], odds[chosen][good])
    patches.refit()


def _quantile(values: Floats, inside: Bools, share: float) -> Floats:
    ordered = np.sort(np.where(inside, values, np.inf), axis=1)
    return ordered[np.arange(len(values)), (share * inside.sum(axis=1)).astype(int)]


def _fit_windows(patches: Patches, trees: Ints, inside: Bools, wanted: Wanted) -> tuple[Array, ...]:
    """Return each window's best lattice, for the windows where chance could hardly give as good a one."""
    point, count = patches.points.point[trees], inside.sum(axis=1)
    point = (point - ((point * inside).sum(axis=1) / count)[:, None]) * inside
    closest = _quantile(patches.points.reach[trees, 1], inside, 0.35)
    basis, exists = candidates(point, inside, closest, wanted.rounding)
    if wanted.has_distance:
        basis, exists = _with_hinted(basis, exists, wanted)
    window, basis = np.nonzero(exists)[0], in_phase(basis, point, inside)[exists]

    site, error = basis[:, None].nearest(point[window])
    # The first scatter is round, and comes from the median error, which strays do not move. Its floor is the same for
    # every candidate, so that of two exact fits the one with fewer sites wins.
    size = _quantile(norm(error), inside[window], 0.5) / np.log(2) + (0.07 * closest[window]) ** 2
    size = np.maximum(size, wanted.rounding**2 / 6)
    odds = Scatter(size, 0j * size)[:, None].odds(error, basis.area[:, None])
    best = best_of(window, _score(site, odds, inside[window]) - 1e6 * ~wanted.admits(basis))
    window, basis, site, odds = window[best], basis[best], site[best], odds[best]
    point, inside, count = point[window], inside[window], count[window]

    for _ in range(3):
        weight = belief(odds) * inside
        basis = least_squares(np.array([term.sum(axis=1) for term in moments(site, point, weight)]), basis).reduced()
        site, error = basis[:, None].nearest(point)
        scatter = Scatter.about(basis, *((weight * term).sum(axis=1) for term in (1, norm(error), error**2)))
        odds = scatter[:, None].odds(error, basis.area[:, None])
    room = _quantile(patches.points.room[trees[window]], inside, 0.4)
    score = _score(site, odds, inside) - count * sparseness(basis.area, room)
    needed = c.SEED_EVIDENCE - c.HINT_WORTH * wanted.has_distance + c.SEED_TOLL * count
    # Rows alone give much evidence, all of it across them.
    lag = basis[:, None].lag(error)
    in_step = np.minimum(*((np.cos(2 * np.pi * part) * inside).sum(axis=1) for part in (lag.real, lag.imag)))
    # A few trees cannot reach either limit, and need only be nearly exact.
    clear = (score > np.minimum(needed, 1.3 * count)) & (in_step > np.minimum(2.7 * np.sqrt(count), 0.7 * count))
    found = (trees[window], site, error, odds * inside, score / count, basis.along, basis.across)
    return tuple(column[clear & wanted.admits(basis)] for column in found)


def _with_hinted(basis: Basis, exists: Bools, wanted: Wanted) -> tuple[Basis, Bools]:
    """Add the lattices that the hints spell out, and those of which the likeliest is a regular thinning."""
    best = basis[:, :1]
    finer = [Basis(best.origin, best.step(first), best.step(second)) for first, second in _DOUBLINGS]
    spelt = [hinted[:, None] for hinted in wanted.spelt_out(len(exists))]
    joined = Basis(*map(np.hstack, zip(basis.parts, *(other.reduced().parts for other in (*finer, *spelt)))))
    return joined, np.column_stack([exists, *[exists[:, 0]] * len(finer), np.ones((len(exists), len(spelt)), bool)])


def _score(site: Array, odds: Floats, inside: Bools) -> Floats:
    """Return the evidence for each window's lattice. A site holds one tree, so the others on it count against it."""
    key = np.where(inside & (odds > 0.3), site.real * 4096 + site.imag, np.nan)
    shared = (np.diff(np.sort(key, axis=1), axis=1) == 0).sum(axis=1)
    gain = evidence(odds) * inside
    return gain.sum(axis=1) - 2 * shared * np.maximum(gain, 0).sum(axis=1) / inside.sum(axis=1)


def _stretched(site: Array, error: Array, good: Bools) -> Bools:
    """Return which windows have next trees that err alike, as when one lattice is stretched over two."""
    key = np.where(good, site.imag * 4096 + site.real, np.nan)
    order = np.argsort(key, axis=1, kind="stable")
    key, error = np.take_along_axis(key, order, axis=1), np.take_along_axis(error, order, axis=1)
    pairs = np.diff(key, axis=1) == 1
    shared = (dot(error[:, 1:], error[:, :-1]) * pairs).sum(axis=1)
    return shared > ((norm(error[:, 1:]) / 4 + c.DRIFT**2) * pairs).sum(axis=1)


def _leaders(trees: Ints, good: Bools, score: Floats, count: int) -> Ints:
    """Return the windows that share few trees with a better one. One astride two blocks loses to its neighbours."""
    rank, best = ranks(np.round(score, 9)), np.full(count, -1)
    np.maximum.at(best, trees[good], np.broadcast_to(rank[:, None], trees.shape)[good])
    kept = (good & (best[trees] == rank[:, None])).sum(axis=1)
    return np.flatnonzero((kept >= 0.8 * good.sum(axis=1)) & (kept >= 0.8 * c.FEWEST_TREES))
