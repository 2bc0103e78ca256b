"""The gaps between trees of one row, and whether each is a run of lost trees or a break in the planting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, pair_keys, run_starts
from ..sparse import components
from .blocks import Grid

# A row that is empty for longer than this has ended, and another stretch of it begins.
WIDEST_GAP = 60
# A gap of up to this many sites is never a break for its length alone.
SHORT_GAP = 10
# A gap has whole rows on both sides if this share of its sites has a tree abreast on each.
FLANKED = 0.6
# A road or a channel crosses at least this many rows, and is this many times as long as it is wide.
CORRIDOR_ROWS, SLENDER = 5, 4
# Chance must line up a corridor's gaps in under one planting in this many.
UNLIKELY = 20
# Rows wander, so a site's neighbours in the next row may be this much farther than usual.
LEEWAY = 1.15
# Rows lie this far apart on a third axis, so that a search keeps to one.
_APART = 1e9
_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Gaps:
    """The empty sites between trees of one row, by row and col."""

    row: Ints
    col: Ints
    corridor: Bools  # on a road or a channel that leads in from the edge
    vacant: Bools  # in a gap too long for losses, beside other empty ground that leads outside


def find_gaps(grid: Grid) -> Gaps:
    """List a grid's gaps, and judge each by those in the adjoining rows."""
    width = np.where(run_starts(grid.row)[1:], 0, np.diff(grid.col) - 1)
    before = np.flatnonzero((width > 0) & (width <= WIDEST_GAP))
    width = width[before]
    gap = np.repeat(np.arange(len(width)), width)
    row = grid.row[before][gap]
    col = grid.col[before][gap] + np.arange(len(gap)) - (np.cumsum(width) - width)[gap] + 1
    if len(width) < CORRIDOR_ROWS and (width <= SHORT_GAP).all():  # too few for a road, too short for a break
        return Gaps(row, col, gap < 0, gap < 0)
    xy = grid.xy[before][gap]
    xy = xy + (grid.xy[before + 1][gap] - xy) * ((col - grid.col[before][gap]) / (width[gap] + 1))[:, None]
    trees, sites = _by_row(grid.xy, grid.row), _by_row(xy, row)
    spacing, abreast = _steps(grid, trees)
    reach = LEEWAY * np.hypot(spacing, abreast)

    onward = _beside(sites, xy, row + 1, reach)
    links = np.array([gap, gap[onward]])[:, onward >= 0]
    tree = np.array([_beside(trees, xy, row + side, reach) >= 0 for side in (1, -1)])
    at_edge = ~(tree[0] | (onward >= 0))
    bare = np.flatnonzero(~tree[1])
    at_edge[bare] |= _beside(sites, xy[bare], row[bare] - 1, reach) < 0
    clearing = components(links, len(width))
    leads_out = (np.bincount(clearing[gap], at_edge) > 0)[clearing]

    middle = (grid.xy[before] + grid.xy[before + 1]) / 2
    corridor = _corridors(_chains(links, width), width, middle / np.sqrt(spacing * abreast), len(grid.row))
    flanked = np.bincount(gap, tree.all(axis=0)) >= FLANKED * width
    vacant = (width > _longest_loss(width)) & ~flanked
    return Gaps(row, col, (corridor & leads_out)[gap], (vacant & leads_out)[gap])


def _by_row(xy: Floats, row: Ints) -> cKDTree:
    return cKDTree(np.column_stack([xy, row * _APART]), leafsize=64, balanced_tree=False, compact_nodes=False)


def _beside(finder: cKDTree, xy: Floats, row: Ints, reach: float) -> Ints:
    """The nearest of the finder's points in the given row, or -1 if none is within reach."""
    found = finder.query(np.column_stack([xy, row * _APART]), distance_upper_bound=reach)[1]
    return np.where(found < finder.n, found, -1)


def _steps(grid: Grid, trees: cKDTree) -> tuple[float, float]:
    """The usual distances to the next site in the row and to the next row, measured so that rows may curve."""
    some = np.flatnonzero(np.diff(grid.row) == 0)
    some = some[:: 1 + len(some) // _SAMPLE]
    spacing = np.median(np.hypot(*(grid.xy[some + 1] - grid.xy[some]).T) / (grid.col[some + 1] - grid.col[some]))
    apart = trees.query(
        np.column_stack([grid.xy[some], (grid.row[some] + 1) * _APART]), distance_upper_bound=_APART / 2
    )
    found = apart[0][np.isfinite(apart[0])]
    # The lower quartile, since the tree abreast may be lost too.
    return max(float(spacing), 1e-9), max(float(np.quantile(found, 0.25) if len(found) else spacing), 1e-9)


def _chains(links: Ints, width: Ints) -> Ints:
    """Number the strings of gaps, one to a row, of which each lies most beside the next."""
    key, shared = np.unique(pair_keys(links[0], links[1], len(width)), return_counts=True)
    pairs = np.array(np.divmod(key, len(width)))
    best = np.ones(len(key), dtype=bool)
    for own, other in (pairs, pairs[::-1]):
        order = np.lexsort((-width[other], -shared, own))
        best[order[~run_starts(own[order])]] = False
    return components(pairs[:, best], len(width))


def _corridors(chain: Ints, width: Ints, middle: Floats, trees: int) -> Bools:
    """Which gaps are in a slender chain that the grid's other losses would not make. ``middle`` is in cells."""
    rows, sites = np.bincount(chain), np.bincount(chain, width)
    # Elsewhere, gaps begin at this rate and go on with this chance.
    others = len(width) - rows + 1
    rate, goes_on = others / (trees + width.sum()), 1 - others / (width.sum() - sites + 2)
    chance = np.log(rate[chain] * (2 * width + 1)) + (width - 1) * np.log(goes_on[chain])
    # Less one a gap, which is what a chance chain earns.
    surprise = np.bincount(chain, -np.minimum(chance, 0) - 1)
    centre = np.column_stack([np.bincount(chain, axis) / rows for axis in middle.T])
    length_squared = 12 * np.bincount(chain, np.sum((middle - centre[chain]) ** 2, axis=1)) / rows
    found = (rows >= CORRIDOR_ROWS) & (length_squared >= SLENDER * sites) & (surprise > np.log(UNLIKELY * trees))
    # Where a corridor swells, it passes through a clearing.
    return found[chain] & (width <= 2 * (sites / rows)[chain] + 2)


def _longest_loss(width: Ints) -> float:
    """The longest gap to expect where losses run on as they do in the short gaps."""
    short = width[width <= SHORT_GAP]
    goes_on = 1 - (len(short) + 1) / (short.sum() + 2)
    return max(SHORT_GAP, np.log(UNLIKELY * len(width)) / -np.log(goes_on))
