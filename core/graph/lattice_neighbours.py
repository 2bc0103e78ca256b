"""Which sites adjoin, and which tree stands at a given lag from another."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Ints
from ..errors import NotTestable
from ..lattice.blocks import Grid
from ..lattice.raster import lay_out
from ..options import Neighbours, Pattern
from ..text import tr
from .sparse import sparse_rows

_FORWARD = {
    Neighbours.TWO: [(0, 1)],
    Neighbours.FOUR: [(0, 1), (1, 0)],
    Neighbours.SIX: [(0, 1), (1, 0), (1, -1)],
    Neighbours.EIGHT: [(0, 1), (1, 0), (1, 1), (1, -1)],
}
# What each layout allows. The first is its default.
_ALLOWED = {
    Pattern.RECTANGULAR: (Neighbours.EIGHT, Neighbours.FOUR, Neighbours.TWO),
    Pattern.TRIANGULAR: (Neighbours.SIX, Neighbours.TWO),
    Pattern.ROWS: (Neighbours.TWO,),
}


def neighbour_lags(layout: Pattern, choice: Neighbours = Neighbours.BY_PATTERN) -> Ints:
    """Return the (row, col) lags to a site's neighbours. The second half are the opposites of the first."""
    allowed = _ALLOWED[layout]
    forward = np.array(_FORWARD[allowed[0] if choice == Neighbours.BY_PATTERN else choice])
    if choice != Neighbours.BY_PATTERN and choice not in allowed:
        raise NotTestable(
            tr(
                "the pattern is {pattern}, where a tree does not have {count} neighbours; set Neighbours to "
                '"By pattern"',
                pattern=layout.value,
                count=2 * len(forward),
            )
        )
    return np.concatenate([forward, -forward])


def neighbour_table(row: Ints, col: Ints, lags: Ints) -> Ints:
    """Return, for each lag and site, the index of the site at that lag, or ``len(row)`` where there is none."""
    raster = lay_out(row, col, int(np.abs(lags).max()))
    flat = raster.flat
    index = raster.paint(np.arange(len(row), dtype=np.int32), len(row)).ravel()
    return index.take(flat + (lags @ [raster.shape[1], 1])[:, None], mode="wrap")


def torus_table(grid: Grid, row: Ints, col: Ints, lags: Ints) -> Ints:
    """Return the ``neighbour_table`` of a block whose rectangle has its opposite sides joined."""
    # A triangular block is wrapped as a rectangle or as a parallelogram, whichever fits it closer.
    leans = (0.5, 0.0, 1.0) if grid.layout is Pattern.TRIANGULAR else (0.0,)

    def place(rows: Ints, cols: Ints, lean: float) -> Ints:
        return cols + np.floor((rows - grid.stagger) * lean).astype(np.int64)

    lean = min(leans, key=lambda lean: np.ptp(place(grid.row, grid.col, lean)))
    height, width = int(grid.row.max()), int(np.ptp(place(grid.row, grid.col, lean))) + 1
    if width < 3 or (height < 3 and lags[:, 0].any()):
        raise NotTestable(tr("it is too narrow to wrap on a torus"))
    if 2 * len(grid.row) < height * width:
        raise NotTestable(tr("it does not fill a rectangle, so it cannot be wrapped on a torus"))

    def key(rows: Ints, cols: Ints) -> Ints:
        laps, rows = np.divmod(rows - 1, height)
        return rows * width + (cols + laps * int(height * lean)) % width

    index = np.full(height * width, len(row), dtype=np.int32)
    index[key(row, col)] = np.arange(len(row))
    return index[key(row + lags[:, :1], col + lags[:, 1:])]


def adjacency(table: Ints) -> sparse.csr_matrix:
    """Return a neighbour table as a sparse matrix of 0 and 1."""
    count = table.shape[1]
    found = count > table.T
    starts = np.concatenate([[0], np.cumsum(found.sum(axis=1))])
    return sparse_rows(np.ones(starts[-1], dtype=np.int8), table.T[found], starts, count)
