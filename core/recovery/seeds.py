"""Start patches where a window of free trees clearly stands on a lattice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints
from ..progress import Progress
from .basis import Basis, Scatter, belief, dot, evidence, least_squares, moments, norm, sparseness
from .hints import Wanted
from .patches import Patches, best_of
from . import constants as c
from .constants import TILE_TREES
from .points import Finder, lots
from .periodogram import candidates, in_phase

FEWEST_TREES = 10
# The steps of the three lattices that have every site of another, and as many again.
DOUBLINGS = np.array([(0.5, 1j), (1, 0.5j), (0.5 - 0.5j, 0.5 + 0.5j)])
# The evidence that a hinted distance saves, by leaving chance fewer lattices to choose from.
HINT_WORTH = 4.0
TREES_AT_ONCE = 10_000


@dataclass(frozen=True)
class Sowing:
    """One pass over the free trees."""

    size: int  # trees in a window
    share: float = 1.0  # of the windows that are tried
    choosy: bool = False  # pass over windows that may lie astride two blocks


def sow(
    patches: Patches, sowing: Sowing, salt: int, wanted: Wanted, progress: Progress, barred: Bools | None = None
) -> int:
    """Add patches from windows of free trees, and say how many. Each ``salt`` gives other windows.

    No window lies on the tile of a ``barred`` tree.
    """
    size = sowing.size
    points = patches.points
    free = np.flatnonzero(patches.label < 0)
    tiles = _window_tiles(patches, size, salt)
    tiles = tiles[lots(np.rint(points.tile_mark[tiles] * 50).astype(int)) <= sowing.share] if barred is None else tiles[~barred[tiles]]
    if not len(tiles):
        return 0
    finder = Finder(points.point[free], points.group[free])
    found = []
    for part, step in progress.over(np.array_split(tiles, 1 + len(tiles) * size // TREES_AT_ONCE)):  # type: ignore[arg-type]
        distance, index = finder.nearest(points.centre[part], points.tile_group[part], size, step.part(0, 0))
        inside = np.isfinite(distance)
        trees = free[index]
        # A window must not gather scattered leftovers, nor far strays.
        inside &= distance**2 <= 1.5 * size * _quantile(points.room[trees], inside, 0.5)[:, None]
        closest = _quantile(points.reach[trees, 1], inside, 0.35)
        usable = (inside.sum(axis=1) >= FEWEST_TREES) & (closest > 0)
        if usable.any():
            trees, inside = trees[usable], inside[usable]
            found.append(_fit_windows(patches, trees, inside, closest[usable], wanted))
    if not found:
        return 0
    trees, site, error, odds, score, along, across = (np.concatenate(column) for column in zip(*found))
    good = belief(odds) > 0.5
    chosen = _leaders(trees, good, score, len(points))
    if sowing.choosy:
        chosen = chosen[~_stepped(site[chosen], error[chosen] / np.abs(along[chosen, None]), good[chosen])]
    chosen = chosen[np.argsort(score[chosen], kind="stable")]
    label = np.broadcast_to(len(patches) + np.arange(len(chosen))[:, None], (len(chosen), size))
    good = good[chosen]
    patches.add(Basis(np.zeros_like(along[chosen]), along[chosen], across[chosen]))
    patches.put(trees[chosen][good], label[good], site[chosen][good], error[chosen][good], odds[chosen][good])
    patches.refit()
    return len(chosen)


def _window_tiles(patches: Patches, size: int, salt: int) -> Ints:
    """Mostly free tiles, spread so that the windows about them overlap a little."""
    points = patches.points
    is_open = np.bincount(points.tile, patches.label < 0) > 0.6 * np.bincount(points.tile)
    draw = np.where(is_open, (points.tile_mark * (1 + salt % 7) * (-1) ** salt) % 1, 2)
    rivals = points.tile_near[:, : size // TILE_TREES + 2]
    if size <= 40 and is_open.sum() < c.DENSE: return np.flatnonzero(is_open)
    return np.flatnonzero(is_open & (draw <= draw[rivals].min(axis=1)))


def _quantile(values: Floats, inside: Bools, share: float) -> Floats:
    ordered = np.sort(np.where(inside, values, np.inf), axis=1)
    return ordered[np.arange(len(values)), (share * inside.sum(axis=1)).astype(int)]


def _fit_windows(patches: Patches, trees: Ints, inside: Bools, closest: Floats, wanted: Wanted) -> tuple[Array, ...]:
    """Each window's best lattice, for the windows where chance could hardly give as good a one."""
    point = patches.points.point[trees]
    count = inside.sum(axis=1)
    point = (point - ((point * inside).sum(axis=1) / count)[:, None]) * inside
    grid, exists = candidates(point, inside, closest, wanted.rounding)
    if wanted.has_distance:
        grid, exists = _with_hinted(grid, exists, wanted)
    grid = in_phase(grid, point, inside)
    window = np.nonzero(exists)[0]
    grid = grid[exists]

    site, error = grid[:, None].nearest(point[window])
    scatter = _first_scatter(error, inside[window], closest[window])
    odds = scatter[:, None].odds(error, grid.area[:, None])
    score = _score(site, odds, inside[window]) - 1e6 * ~wanted.admits(grid)
    best = best_of(window, score)
    window, grid, site, odds = window[best], grid[best], site[best], odds[best]
    point, inside, count = point[window], inside[window], count[window]

    for _ in range(3):
        weight = belief(odds) * inside
        grid = least_squares(np.array([term.sum(axis=1) for term in moments(site, point, weight)]), grid, 0.01)
        grid = grid.reduced()
        site, error = grid[:, None].nearest(point)
        scatter = Scatter.about(grid, *((weight * term).sum(axis=1) for term in (1, norm(error), error**2)))
        odds = scatter[:, None].odds(error, grid.area[:, None])
    room = _quantile(patches.points.room[trees[window]], inside, 0.4)
    score = _score(site, odds, inside) - count * sparseness(grid.area, room)
    # Rows alone give much evidence, all of it across them.
    lag = grid[:, None].lag(error)
    in_step = np.minimum(*((np.cos(2 * np.pi * part) * inside).sum(axis=1) for part in (lag.real, lag.imag)))
    clear = score > np.minimum(17 - HINT_WORTH * wanted.has_distance + 0.1 * count, 1.3 * count)
    clear &= in_step > np.minimum(2.7 * np.sqrt(count), 0.7 * count)
    clear &= wanted.admits(grid)
    found = (trees[window], site, error, odds * inside, score / count, grid.along, grid.across)
    return tuple(column[clear] for column in found)


def _with_hinted(grid: Basis, exists: Bools, wanted: Wanted) -> tuple[Basis, Bools]:
    """Add the lattices that the hints spell out, and those of which the likeliest is a regular thinning."""
    best = grid[:, :1]
    more = [Basis(best.origin, best.step(first), best.step(second)) for first, second in DOUBLINGS]
    more += [spelt[:, None] for spelt in wanted.spelt_out(len(exists))]
    joined = Basis(*(np.hstack(parts) for parts in zip(grid.parts, *(other.reduced().parts for other in more))))
    return joined, np.column_stack(
        [exists, *[exists[:, 0]] * len(DOUBLINGS), np.ones((len(exists), len(more) - len(DOUBLINGS)), dtype=bool)]
    )


def _first_scatter(error: Array, inside: Bools, closest: Floats) -> Scatter:
    """Round scatter from the median error, which strays do not move.

    Its floor is the same for every candidate, so that of two exact fits the one with fewer sites wins.
    """
    size = _quantile(norm(error), inside, 0.5) / np.log(2) + (0.07 * closest) ** 2
    return Scatter(size, np.zeros(len(size), dtype=complex))


def _score(site: Array, odds: Floats, inside: Bools) -> Floats:
    """The evidence for each window's lattice. A site holds one tree, so the others on it count as strays."""
    key = np.where(inside & (odds > 0.3), site.real * 4096 + site.imag, np.nan)
    shared = (np.diff(np.sort(key, axis=1), axis=1) == 0).sum(axis=1)
    gain = evidence(odds) * inside
    typical = np.maximum(gain, 0).sum(axis=1) / inside.sum(axis=1)
    return gain.sum(axis=1) - shared * 2 * typical


def _stepped(site: Array, error: Array, good: Bools) -> Bools:
    """Which windows have next trees that err alike, as when one lattice is stretched over two. Errors are in steps."""
    key = np.where(good, site.imag * 4096 + site.real, np.nan)
    order = np.argsort(key, axis=1, kind="stable")
    key, error = np.take_along_axis(key, order, axis=1), np.take_along_axis(error, order, axis=1)
    pairs = np.diff(key, axis=1) == 1
    shared = (dot(error[:, 1:], error[:, :-1]) * pairs).sum(axis=1)
    return shared > ((0.25 * norm(error[:, 1:]) + 0.02**2) * pairs).sum(axis=1)


def _leaders(trees: Ints, good: Bools, score: Floats, count: int) -> Ints:
    """The windows that share few trees with a better one. A window astride two blocks loses to its neighbours."""
    rank = np.argsort(np.argsort(score, kind="stable"), kind="stable")
    best = np.full(count, -1)
    np.maximum.at(best, trees[good], np.broadcast_to(rank[:, None], trees.shape)[good])
    kept = (good & (best[trees] == rank[:, None])).sum(axis=1)
    return np.flatnonzero((kept >= 0.8 * good.sum(axis=1)) & (kept >= FEWEST_TREES - 2))
