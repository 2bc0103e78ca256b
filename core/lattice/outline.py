"""The planted outline of a grid, and the sites inside it that have lost their tree.

An empty site is no loss if it lies on a lane, a road or a channel, or in a break in the planting. Those are found in
two ways: on an image of the lattice, and from the gaps between the trees of each row, which also serves curved rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, expand_runs, pair_keys, run_starts
from ..errors import NotTestable
from ..graph.lattice_neighbours import neighbour_lags
from ..graph.sparse import components
from ..options import Neighbours, Pattern
from .blocks import Grid
from .raster import SiteRaster, lay_out

# A run of more empty sites than this along a lone row is outside the outline.
_LONGEST_GAP = 10
# The most steps by which the image of the trees is dilated to close the gaps between them.
_WIDEST_BRUSH = 4
_MARGIN = _WIDEST_BRUSH + 1
# A row that is empty for longer than this has ended, and another stretch of it begins.
_WIDEST_GAP = 60
# A gap of up to this many sites is never a break for its length alone.
_SHORT_GAP = 10
# A gap has whole rows on both sides if this share of its sites has a tree abreast on each.
_FLANKED = 0.6
# A road or a channel crosses at least this many rows, and is this many times as long as it is wide.
_CORRIDOR_ROWS, _SLENDER = 5, 4
# Chance must line up a corridor's gaps in under one planting in this many.
_UNLIKELY = 20
# Rows wander, so a site's neighbours in the next row may be this much farther than usual.
_LEEWAY = 1.15
# Rows lie this far apart on a third axis, so that a search keeps to one.
_APART = 1e9
_SAMPLE = 2000


def enclosed_sites(grid: Grid) -> tuple[Ints, Ints]:
    """Return the row and col of all sites inside a grid's outline, lanes included.

    The outline is found by closing the gaps between the trees and filling the holes.
    """
    if drawn := _grid_image(grid):
        return drawn.sites(drawn.enclosed)
    before, width = _gaps_in_rows(grid, _LONGEST_GAP)
    gap, place = expand_runs(width)
    return np.append(grid.row, grid.row[before][gap]), np.append(grid.col, grid.col[before][gap] + place + 1)


def empty_sites(grid: Grid) -> tuple[Ints, Ints]:
    """Return the sites inside the outline that have no tree of the grid, less lanes, roads and channels.

    A lane is a straight run of empty sites that crosses the block, or leads in from its edge and is too long for
    chance. It was never planted or never surveyed. But losses come in runs too, so unless a lane crosses the block,
    the gaps that it makes between trees of one row are judged as gaps.
    """
    drawn, gaps = _grid_image(grid), _find_gaps(grid)
    lost = ~gaps.corridor & ~gaps.vacant
    if drawn is None:
        return gaps.row[lost], gaps.col[lost]
    empty = drawn.enclosed & ~drawn.planted
    if empty.sum() >= 3:
        crossing, long = _empty_runs(drawn.planted, drawn.enclosed, grid.layout)
        lanes = _lanes(drawn, crossing | long)
        if lanes.any():
            # Among heavy losses every gap touches the next, so a lane's slanting end is followed only a few sites.
            near = ndimage.binary_dilation(crossing, as_image(_line_lags(grid.layout)), iterations=_WIDEST_BRUSH)
            lanes &= ~drawn.mask(gaps.row[lost], gaps.col[lost]) | (_lanes(drawn, crossing) & near)
        empty &= ~lanes & ~_corridors(drawn, gaps)
    return drawn.sites(empty)


def as_image(lags: Ints) -> Bools:
    """Return a site and its neighbours as a 3 x 3 structuring element."""
    image = np.zeros((3, 3), dtype=bool)
    image[1, 1] = image[lags[:, 0] + 1, lags[:, 1] + 1] = True
    return image


@dataclass(frozen=True, eq=False)
class _GridImage:
    """A grid as images of its planted sites and of those inside its outline."""

    grid: Grid
    raster: SiteRaster
    planted: Bools
    enclosed: Bools

    def sites(self, mask: Bools) -> tuple[Ints, Ints]:
        """Return the (row, col) of the marked cells."""
        i, j = np.nonzero(mask)
        grid, raster = self.grid, self.raster
        return _renumber(i - _MARGIN, raster.i, grid.row), _renumber(j - _MARGIN, raster.j, grid.col)

    def mask(self, row: Ints, col: Ints) -> Bools:
        """Return an image of some sites."""
        grid, raster, image = self.grid, self.raster, np.zeros_like(self.planted)
        if len(row):
            image[_renumber(row, grid.row, raster.i) + _MARGIN, _renumber(col, grid.col, raster.j) + _MARGIN] = True
        return image


def _grid_image(grid: Grid) -> _GridImage | None:
    """Draw a grid. Return None for rows whose positions do not line up, and for trees too sparse to draw."""
    if grid.layout is Pattern.ROWS:
        return None
    try:
        raster = lay_out(grid.row, grid.col, 2 * _MARGIN)
    except NotTestable:
        return None
    planted = np.zeros(raster.shape, dtype=bool)
    planted[raster.i + _MARGIN, raster.j + _MARGIN] = True
    brush = as_image(neighbour_lags(grid.layout))
    enclosed = ndimage.binary_closing(planted, brush, iterations=2)
    if planted.sum() < 0.6 * enclosed.sum():
        enclosed = ndimage.binary_closing(planted, brush, iterations=_WIDEST_BRUSH)
    return _GridImage(grid, raster, planted, enclosed | _holes(enclosed, len(grid.row) // 4))


def _renumber(wanted: Ints, old: Ints, new: Ints) -> Ints:
    known, first = np.unique(old, return_index=True)
    return np.rint(np.interp(wanted, known, new[first])).astype(np.int64)


def _holes(enclosed: Bools, largest: int) -> Bools:
    """Return the clearings that the outside does not reach. One of over ``largest`` sites is not planted ground."""
    labels, _ = ndimage.label(~enclosed)
    small = np.bincount(labels.ravel()) <= largest
    small[[0, labels[0, 0]]] = False
    return small[labels]


def _line_lags(layout: Pattern) -> Ints:
    return neighbour_lags(layout, Neighbours.BY_PATTERN if layout is Pattern.TRIANGULAR else Neighbours.FOUR)


def _empty_runs(planted: Bools, enclosed: Bools, layout: Pattern) -> tuple[Bools, Bools]:
    """Return the straight runs of empty sites that cross the block, and those that are too long for chance."""
    share = min(max(1 - planted.sum() / enclosed.sum(), 0.01), 0.9)
    lags = _line_lags(layout)
    too_long = max(8, np.log(10 * enclosed.sum()) / -np.log(share))
    crossing = max(3, np.log(100) / -np.log(share))
    across, long = np.zeros_like(planted), np.zeros_like(planted)
    for lag in lags[: len(lags) // 2]:
        line = as_image(np.array([lag, -lag]))
        runs, count = ndimage.label(enclosed & (~planted | _lone_trees(planted, lag, round(crossing))), line)
        length = np.bincount(runs.ravel())
        open_ends = sum(
            np.bincount(runs[~np.roll(enclosed, step, axis=(0, 1))], minlength=count + 1) for step in (lag, -lag)
        )
        length[0] = 0
        across |= ((open_ends == 2) & (length >= crossing))[runs]
        long |= (length >= too_long)[runs]
    return across, long


def _lone_trees(planted: Bools, lag: Ints, room: int) -> Bools:
    """Return the trees with ``room`` empty sites before and after them. They are strays, and do not end a lane."""
    line = np.zeros((2 * room + 1, 2 * room + 1), dtype=bool)
    line[tuple(room + np.outer(lag, np.arange(-room, room + 1)))] = True
    line[room, room] = False
    return planted & ~ndimage.binary_dilation(planted, line)


def _lanes(drawn: _GridImage, lanes: Bools) -> Bools:
    """Return the empty sites of the runs that lead outside."""
    planted, enclosed, lags = drawn.planted, drawn.enclosed, _line_lags(drawn.grid.layout)
    if not lanes.any():
        return lanes
    # A long run that does not lead outside is a clearing: disease or wind felled those trees.
    reach, _ = ndimage.label(lanes | ~enclosed, as_image(lags))
    outside = reach == reach[0, 0]
    lanes = lanes & outside & ~planted
    # Where a lane meets the edge askew, its last few sites are in no long run.
    gaps, _ = ndimage.label(enclosed & ~planted & ~lanes, as_image(lags))
    by_lane, by_edge = (gaps[ndimage.binary_dilation(mask, as_image(lags))] for mask in (lanes, outside & ~enclosed))
    return lanes | (np.isin(gaps, np.intersect1d(by_lane, by_edge)) & (gaps > 0))


def _corridors(drawn: _GridImage, gaps: Gaps) -> Bools:
    """Return the roads and channels with their mouths, where they cut off the ends of rows and so make no gap."""
    found = drawn.mask(gaps.row[gaps.corridor], gaps.col[gaps.corridor])
    if not found.any():
        return found
    row_ends = drawn.enclosed & ~drawn.planted & ~drawn.mask(gaps.row, gaps.col)
    return ndimage.binary_propagation(found, as_image(neighbour_lags(drawn.grid.layout)), found | row_ends)


@dataclass(frozen=True, eq=False)
class Gaps:
    """The empty sites between trees of one row, by row and col."""

    row: Ints
    col: Ints
    corridor: Bools  # on a road or a channel that leads in from the edge
    vacant: Bools  # in a gap too long for losses, beside other empty ground that leads outside


def _find_gaps(grid: Grid) -> Gaps:
    """List a grid's gaps, and judge each by those in the adjoining rows."""
    before, width = _gaps_in_rows(grid, _WIDEST_GAP)
    gap, place = expand_runs(width)
    row, col = grid.row[before][gap], grid.col[before][gap] + place + 1
    if len(width) < _CORRIDOR_ROWS and (width <= _SHORT_GAP).all():  # too few for a road, too short for a break
        return Gaps(row, col, gap < 0, gap < 0)
    xy = grid.xy[before][gap]
    xy = xy + (grid.xy[before + 1][gap] - xy) * ((place + 1) / (width[gap] + 1))[:, None]
    trees, sites = _row_finder(grid.xy, grid.row), _row_finder(xy, row)
    spacing, abreast = _usual_steps(grid, trees)
    reach = _LEEWAY * np.hypot(spacing, abreast)

    onward = _nearest_in_row(sites, xy, row + 1, reach)
    links = np.array([gap, gap[onward]])[:, onward >= 0]
    tree = np.array([_nearest_in_row(trees, xy, row + side, reach) >= 0 for side in (1, -1)])
    at_edge = ~(tree[0] | (onward >= 0))
    bare = np.flatnonzero(~tree[1])
    at_edge[bare] |= _nearest_in_row(sites, xy[bare], row[bare] - 1, reach) < 0
    clearing = components(links, len(width))
    leads_out = (np.bincount(clearing[gap], at_edge) > 0)[clearing]

    middle = (grid.xy[before] + grid.xy[before + 1]) / 2
    corridor = _slender_chains(_chains(links, width), width, middle / np.sqrt(spacing * abreast), len(grid.row))
    flanked = np.bincount(gap, tree.all(axis=0)) >= _FLANKED * width
    vacant = (width > _longest_loss(width)) & ~flanked
    return Gaps(row, col, (corridor & leads_out)[gap], (vacant & leads_out)[gap])


def _gaps_in_rows(grid: Grid, widest: int) -> tuple[Ints, Ints]:
    """Return the tree before each gap of up to ``widest`` sites within a row, and the gap's width."""
    width = np.where(run_starts(grid.row)[1:], 0, np.diff(grid.col) - 1)
    before = np.flatnonzero((width > 0) & (width <= widest))
    return before, width[before]


def _row_finder(xy: Floats, row: Ints) -> cKDTree:
    return cKDTree(np.column_stack([xy, row * _APART]), leafsize=64, balanced_tree=False, compact_nodes=False)


def _nearest_in_row(finder: cKDTree, xy: Floats, row: Ints, reach: float) -> Ints:
    """Return the nearest of the finder's points in the given row, or -1 if none is within reach."""
    found = finder.query(np.column_stack([xy, row * _APART]), distance_upper_bound=reach)[1]
    return np.where(found < finder.n, found, -1)


def _usual_steps(grid: Grid, trees: cKDTree) -> tuple[float, float]:
    """Return the usual distances to the next site in the row and to the next row, measured so that rows may curve."""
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
    """Number the chains of gaps, one to a row, in which each gap overlaps the next more than any other."""
    key, shared = np.unique(pair_keys(links[0], links[1], len(width)), return_counts=True)
    pairs = np.array(np.divmod(key, len(width)))
    best = np.ones(len(key), dtype=bool)
    for gap, other in (pairs, pairs[::-1]):
        order = np.lexsort((-width[other], -shared, gap))
        best[order[~run_starts(gap[order])]] = False
    return components(pairs[:, best], len(width))


def _slender_chains(chain: Ints, width: Ints, middle: Floats, trees: int) -> Bools:
    """Return which gaps are in a slender chain that the grid's other losses would not make. ``middle`` is in cells."""
    rows, sites = np.bincount(chain), np.bincount(chain, width)
    # Elsewhere, gaps begin at this rate and go on with this chance.
    others = len(width) - rows + 1
    rate, goes_on = others / (trees + width.sum()), 1 - others / (width.sum() - sites + 2)
    chance = np.log(rate[chain] * (2 * width + 1)) + (width - 1) * np.log(goes_on[chain])
    # A chain that arose by chance scores about 1 a gap, which is subtracted.
    surprise = np.bincount(chain, -np.minimum(chance, 0) - 1)
    centre = np.column_stack([np.bincount(chain, axis) / rows for axis in middle.T])
    length_squared = 12 * np.bincount(chain, np.sum((middle - centre[chain]) ** 2, axis=1)) / rows
    found = (rows >= _CORRIDOR_ROWS) & (length_squared >= _SLENDER * sites) & (surprise > np.log(_UNLIKELY * trees))
    # Where a corridor swells, it passes through a clearing.
    return found[chain] & (width <= 2 * (sites / rows)[chain] + 2)


def _longest_loss(width: Ints) -> float:
    """Return the longest gap to expect if losses run on as they do in the short gaps."""
    short = width[width <= _SHORT_GAP]
    goes_on = 1 - (len(short) + 1) / (short.sum() + 2)
    return max(_SHORT_GAP, np.log(_UNLIKELY * len(width)) / -np.log(goes_on))
