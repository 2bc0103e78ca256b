"""Find the lattices of a layer: seed, grow and join patches at one window size after another, and keep the sound."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Bools, members, pair_keys
from ...options import PatternChoice
from ...progress import Progress
from .. import constants as c
from ..basis import Basis, dot, rounded, sparseness
from ..hints import Wanted
from ..points import PointIndex, lots
from .growth import challenge, extend_straight, grow, settle, take_stragglers
from .joining import join_apart, join_touching, part_at_roads
from .patches import Patches
from .seeds import add_seeds, window_tiles
from .soundness import are_sound, unfilled

_MOST_ROUNDS = 100


def find_patches(points: PointIndex, wanted: Wanted, progress: Progress) -> Patches:
    """Cover as much of the layer with patches as stands on lattices, or seems to."""
    patches = Patches(points)
    if wanted.hints.pattern is PatternChoice.IRREGULAR:
        return patches
    if points.group_size.max() > c.LARGE:
        tiles = window_tiles(patches, c.COARSE_WINDOW, 1)
        tiles = tiles[lots(np.rint(1000 * points.tile_mark[tiles])) <= c.COARSE_SHARE]
        add_seeds(patches, tiles, c.COARSE_WINDOW, wanted, progress.part(0, 0.1), choosy=True)
        extend_straight(patches, progress.part(0.1, 0.2))
        join_touching(patches, c.PLAIN, progress.part(0.2, 0.3))
    if np.count_nonzero(patches.label < 0) > c.HUGE:
        # On terraces and in woods a full search is slow and finds nothing, so a sample of the ground is tried first.
        square = rounded(points.centre / c.SAMPLE_WIDTH)
        sample = lots(pair_keys(square.real, square.imag, 2**20)) < c.SAMPLE_SHARE
        asked = (patches.label < 0) & sample[points.tile]
        _search(patches, c.WINDOWS[1:3], sample, wanted, progress.part(0.3, 0.4))
        if patches.each(are_sound(patches, wanted), False)[asked].sum() < c.SAMPLE_SHARE * asked.sum():
            return patches
    _search(patches, c.WINDOWS, np.ones(len(points.centre), dtype=bool), wanted, progress.part(0.4, 1))
    return patches


def _search(patches: Patches, windows: tuple[int, ...], allowed: Bools, wanted: Wanted, progress: Progress) -> None:
    """Start patches from ``windows`` of each size on the ``allowed`` tiles, and grow them."""
    for attempt, size in enumerate(windows):
        step, before = progress.part(1 - 0.4**attempt, 1 - 0.4 ** (attempt + 1)), len(patches)
        tiles = window_tiles(patches, size, attempt)
        add_seeds(patches, tiles[allowed[tiles]], size, wanted, step.part(0, 0.2), choosy=not attempt)
        # The patches of the coarse pass grow only now, lest they creep over a neighbour that has no seed yet.
        growing = (patches.label >= before) | (patches.foreign > 0 if before and not attempt else False)
        if growing.any():
            _grow_and_join(patches, growing, wanted, step.part(0.2, 1))


def _grow_and_join(patches: Patches, growing: Bools, wanted: Wanted, progress: Progress) -> None:
    """Grow the patches about some trees until they stop gaining ground, and keep those that beat chance."""
    tiles, held = patches.points.tiles_around(np.flatnonzero(growing)), 0
    for done in range(_MOST_ROUNDS):
        step = progress.part(0, 0.9).part(1 - 0.7**done, 1 - 0.7 ** (done + 1))
        tiles = grow(patches, tiles, 2, step.part(0, 0.7))
        patches.keep(patches.sum(patches.weight) >= 4)
        join_touching(patches, c.PLAIN, step.part(0.7, 1))
        held, before = len(patches.held), held
        if not len(tiles) or held - before < 3 + before / 500:
            break
    challenge(patches, progress.part(0.9, 1))
    # Only when the borders are complete can a bend be told from two blocks at nearly one bearing.
    join_touching(patches, c.BENT, progress.part(1, 1))
    toll = patches.size * (c.TOLL + sparseness(patches.basis.area, patches.room))
    worth = patches.sum(patches.score - c.BORDER_COST * patches.foreign) - toll
    # The more trees are searched, the more chance can offer.
    searched = patches.points.group_size[patches.group]
    beats_chance = worth > np.minimum(12 + 2.5 * np.log(searched), 1.2 * searched)
    # A needlessly fine lattice, such as one that spans two blocks, makes way for other seeds.
    patches.keep(beats_chance & (wanted.has_distance | ~unfilled(patches, patches.sum(growing) > 0)[0]))


def keep_lattices(patches: Patches, wanted: Wanted, given: bool, progress: Progress) -> Bools:
    """Finish the patches, and drop those that are no true lattices. Return which trees were in any.

    A block that was ``given`` by the user spans roads.
    """
    take_stragglers(patches, progress.part(0, 0.2))
    for terms, step in progress.part(0.2, 0.4).over((c.PLAIN, c.BENT)):
        join_touching(patches, terms, step)
    if not given:
        part_at_roads(patches, progress.part(0.4, 0.5))
    join_apart(patches, c.OVER_GAPS, progress.part(0.5, 0.7))
    periodic = patches.label >= 0
    patches.keep(are_sound(patches, wanted))
    if given:
        join_apart(patches, c.IN_ONE_BLOCK, progress.part(0.7, 0.8))
    settle(patches, progress.part(0.8, 1))
    if wanted.hints.pattern is not PatternChoice.IRREGULAR:
        _add_tiny_blocks(patches)
    patches.keep(wanted.allows(patches.basis.reduced()))
    return periodic


def _add_tiny_blocks(patches: Patches) -> None:
    """Give a patch to each block that has too few trees for any evidence, if they plainly form a row or a grid."""
    points = patches.points
    tiny = points.group_size < c.FEWEST_TREES
    for trees in members(np.where(tiny, np.cumsum(tiny) - 1, -1)[points.group], int(tiny.sum())):
        point = points.point[trees] - points.point[trees[0]]
        for basis in _tiny_lattices(point):
            site = rounded(basis.lag(point))
            error = point - basis.at(site)
            error -= error.mean()
            # Two trees make a row, and three make a triangle of any shape, so a grid must be mostly full.
            sites = (np.ptp(site.imag) + 1) * (np.ptp((basis.at(site) / basis.along).real) + 1)
            full = len(trees) >= c.COVERED * sites or not site.imag.any()
            if full and np.abs(error / basis.along).max() < c.NEAR_ENOUGH and len(np.unique(site)) == len(site):
                patches.put(trees, np.full(len(trees), len(patches)), site, error, np.full(len(trees), 100.0))
                patches.add(basis)
                break
    if tiny.any():
        patches.refit()


def _tiny_lattices(point: Array) -> list[Basis]:
    """Return the rectangular and the triangular lattice on the shortest step between a few trees."""
    steps = (point[:, None] - point)[np.triu_indices(len(point), 1)] if len(point) > 1 else np.ones(1, dtype=complex)
    shortest = steps[np.abs(steps).argmin()]
    alike = steps[np.abs((steps / shortest) ** 2 - 1) < 0.8]
    along = np.mean(alike * np.sign(dot(alike, shortest)), keepdims=True)
    aside = np.abs((steps / along).imag)
    aside = aside[aside > 1 - c.NEAR_ENOUGH]
    # A single row is given a wide gap, so that it stays the row.
    gap = np.mean(aside[aside < (1 + c.NEAR_ENOUGH) * aside.min()]) if len(aside) else 2
    return [Basis(0 * along, along, along * (lean + 1j * gap)) for lean in (0, 0.5)]
