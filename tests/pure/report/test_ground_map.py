"""The frame, the size and the legend that all maps of the ground share."""

import io

import numpy as np
import pytest

from plantation_lattice.report.charts import png
from plantation_lattice.report.ground_map import (
    GroundView,
    frame_of,
    ground_chart,
    line_layer,
    point_layer,
    point_map,
    polygon_layer,
)
from plantation_lattice.report.styles import SIG_COLOURS, as_lines, significance_style

image = pytest.importorskip("matplotlib.image")
STYLE = significance_style("Many affected", "Few affected", 0.05)


def planting(rows, positions):
    """Trees 9 m apart, which take the seven classes in turn."""
    xy = 500_000 + 9.0 * np.indices((positions, rows)).reshape(2, -1).T
    return xy, np.arange(len(xy)) % 7 - 3


@pytest.mark.parametrize(("rows", "positions"), [(1, 120), (120, 1), (20, 20), (50, 60), (20, 60), (120, 150)])
def test_no_label_is_cut_off_at_the_edge_of_the_picture(rows, positions):
    pixels = image.imread(io.BytesIO(png(point_map(*planting(rows, positions), STYLE, 9, "m", ""))))
    assert min(pixels[[0, -1]].min(), pixels[:, [0, -1]].min()) == 1


def test_small_maps_share_an_origin_and_a_legend_that_counts_each_tree_once():
    from matplotlib.figure import Figure

    xy, sig = planting(7, 10)
    layers = [point_layer(xy, sig, STYLE)]
    views = [GroundView(frame_of(xy[:35], 9), layers, "West"), GroundView(frame_of(xy[35:], 9), layers, "East")]
    ground_chart(views, 9, "m", "").draw(figure := Figure())
    west, east, legend = figure.axes
    assert (west.get_xlim(), east.get_xlim()) == ((0, 54), (45, 99))
    assert [text.get_text()[-4:] for text in legend.get_legend().get_texts()] == ["(10)"] * 7


@pytest.mark.parametrize("kind", ["rows", "strokes", "polygons"])
def test_a_layer_draws_only_what_is_shown(kind):
    xy, sig = planting(7, 10)
    shapes, shown = xy[:, None] + np.array([(-4, -4), (4, -4), (4, 4), (-4, 4)]), sig != 3
    if kind == "polygons":
        layer = polygon_layer(shapes, sig, STYLE, xy, shown)
    else:
        layer = line_layer(shapes, sig, as_lines(STYLE) if kind == "rows" else STYLE, shown)
    chart = ground_chart([GroundView(frame_of(xy, 9), [layer])], 9, "m", "", legend=False)
    pixels = np.rint(255 * image.imread(io.BytesIO(png(chart)))[..., :3])
    drawn = [(pixels == list(bytes.fromhex(SIG_COLOURS[level][1:]))).all(axis=2).any() for level in (3, 2, -3)]
    assert drawn == [False, True, True]
