"""Sums over lags against a plain double loop."""

from collections import defaultdict

import numpy as np
import pytest

from plantation_lattice.core.errors import InputError, NotTestable
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.lags import checked_lag, sample_lags
from plantation_lattice.core.lattice.samples import lattice_samples
from plantation_lattice.core.options import Pattern
from plantation_lattice.report.lag_diagram import Diagram, lag_layer
from plantation_lattice.report.styles import significance_style
from support import grid_sites


def holed_plot(layout):
    row, col = grid_sites(7, 11, layout is Pattern.TRIANGULAR, empty=0.3)
    # A far-off part, which the raster draws closer.
    row, col = np.where(row > 4, row + 40, row), np.where(col > 7, col + 30, col)
    return lattice_samples(from_sites(row, col, layout), np.random.default_rng(1).normal(50, 3, len(row)))[0]


@pytest.mark.parametrize("layout", [Pattern.SQUARE, Pattern.TRIANGULAR, Pattern.ROWS])
@pytest.mark.parametrize("max_lag", [1, 4, 100])
def test_sums_equal_a_double_loop(layout, max_lag):
    plot = holed_plot(layout)
    pairs = defaultdict(list)
    for tail in range(len(plot)):
        for head in range(len(plot)):
            row, col = plot.row[head] - plot.row[tail], plot.col[head] - plot.col[tail]
            along = col + row / 2 if layout is Pattern.TRIANGULAR else col
            if (row, col) > (0, 0) and row <= (0 if layout is Pattern.ROWS else max_lag) and abs(along) <= max_lag:
                pairs[row, col].append(plot.values[[tail, head]])
    lags = sample_lags(plot, max_lag)
    assert list(zip(lags.row, lags.col)) == sorted(pairs)
    ends = [np.array(pairs[lag]) for lag in sorted(pairs)]
    assert lags.pairs.tolist() == [len(pairs) for pairs in ends]
    batch = np.array([plot.values[::-1], plot.values])
    assert lags.products(batch)[1] == pytest.approx([pairs.prod(axis=1).sum() for pairs in ends])
    assert np.transpose(lags.sums(plot.values)) == pytest.approx(np.array([pairs.sum(axis=0) for pairs in ends]))
    pearson = [np.corrcoef(pairs.T)[0, 1] if len(pairs) > 1 else np.nan for pairs in ends]
    assert lags.correlation(batch)[1] == pytest.approx(pearson, nan_ok=True, abs=1e-6)


def test_limits():
    with pytest.raises(InputError, match="from 1 to 100"):
        checked_lag(101)
    far = 5 * np.arange(4)
    with pytest.raises(NotTestable, match="no two trees"):
        sample_lags(lattice_samples(from_sites(far, far), np.arange(4.0))[0], 3)


def test_a_triangular_diagram_is_numbered_as_a_crew_would_and_lies_on_its_block():
    row, col = grid_sites(8, 9, triangular=True)
    plot = lattice_samples(from_sites(row, col, Pattern.TRIANGULAR), np.arange(72.0))[0]
    lags = sample_lags(plot, 1)
    parts = [(Diagram(plot.grid, lags.row, lags.along), {"sig": np.zeros(3)})]
    layer = lag_layer(parts, {"sig": np.empty(0)}, significance_style("", "", 0.05))
    assert list(zip(layer.columns["lag_row"], layer.columns["lag_col"])) == [(0, 1), (1, -1), (1, 0)]
    assert layer.columns["distance"] == pytest.approx(1)
    assert (layer.geometry >= plot.grid.xy.min(axis=0) - 0.5).all()
    assert (layer.geometry <= plot.grid.xy.max(axis=0) + 0.5).all()
