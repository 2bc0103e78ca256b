"""Maps of the ground in a report's charts.

``ground_chart`` frames the ground, sizes the figure, names the axes and draws the legend. What it shows is a stack of
layers: points, polygons, lines, affected trees and outlines. The maps that several analyses share follow the layers.
Nothing here imports matplotlib until a chart is drawn.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Callable, NamedTuple, cast

import numpy as np
from scipy.spatial import cKDTree

from ..core.arrays import Array, Bools, Floats, Ints
from ..core.geometry.hulls import tree_cells
from ..core.geometry.polygons import MultiPolygon, joined_cells
from ..core.graph.natural_neighbours import planted_window, within
from ..core.inference.shuffle_test import LayerTest
from ..core.lattice.samples import is_presence
from ..core.text import tr
from ..survey.survey import Survey
from .charts import WIDTH, plain
from .findings import Chart, Layer
from .styles import INK, MUTED, SEQUENTIAL, UNTESTED, Class, Style, chosen, incidence_style, line_colour, range_style

# The greatest width and height of a map of the whole, and the greatest height of a small map, in inches.
_WHOLE_MAP, _SMALL_MAP_HEIGHT = (WIDTH - 0.8, 7.0), 4.0
# Widths of a cell, in points. Below the first it is drawn as a dot, below the second it has no edge and no dot for an
# affected tree, and below the third a map of foci needs close-ups.
_DOT, _FINE, _LEGIBLE = 1.5, 3.0, 7.0
_MOST_BLOCKS, _MOST_CLOSE_UPS, _MOST_LABELS, _MOST_OUTLINES = 12, 6, 20, 2000
# A far-off block on no lattice is framed if it has so many trees, or a twentieth of all.
_FEWEST_FRAMED = 30
# More polygons than this are too small to see, and slow to draw.
_MOST_POLYGONS = 12_000

_Symbol = dict[str, Any]  # keywords of matplotlib's Line2D


class _GroundAxes(NamedTuple):
    """What a layer draws on."""

    axes: Any
    origin: Floats  # the place on the ground at which both axes read 0
    frame: Floats
    scale: float  # points for a unit of ground
    step: float  # points for one spacing


class GroundLayer(NamedTuple):
    """Something to draw on a map, and its entries in the legend."""

    draw: Callable[[_GroundAxes], None]
    legend: Mapping[str, _Symbol]
    least_step: float = 0  # the layer is left out where a spacing takes fewer points than this


class GroundView(NamedTuple):
    """One map of a chart."""

    frame: Floats  # the south-west and north-east corners
    layers: Sequence[GroundLayer]
    title: str = ""


def ground_chart(
    views: Sequence[GroundView],
    spacing: float,
    unit: str,
    caption: str,
    *,
    across: int = 3,
    origin: Floats | None = None,
    legend: bool = True,
    ticks: bool = True,
) -> Chart:
    """Return a chart of the ground to scale, north up. Symbols are sized by ``spacing``.

    A view without a title is a map of the whole, and fills the chart. Views with titles are small maps, ``across`` to
    a row. The axes count from ``origin``, which by default is the south-west corner of the first view.
    """
    whole, across = not views[0].title, min(across, len(views))
    down, corner = -(-len(views) // across), views[0].frame[0] if origin is None else origin
    room = _WHOLE_MAP if whole else (WIDTH / across - (0.45 if ticks else 0.2), _SMALL_MAP_HEIGHT)
    frames = [_widened(view.frame) if ticks else view.frame for view in views]
    scales = [_scale(frame, room) for frame in frames]
    stacks = [
        [layer for layer in view.layers if scale * spacing >= layer.least_step] for view, scale in zip(views, scales)
    ]
    entries = {label: symbol for stack in stacks for layer in stack for label, symbol in layer.legend.items() if legend}
    legend_columns = 2 if max(map(len, entries), default=0) > 34 else 3
    legend_heights = [0.15 + 0.19 * -(-len(entries) // legend_columns)] if entries else []
    map_height = max(scale * np.ptp(frame[:, 1]) / 72 for frame, scale in zip(frames, scales))

    def draw(figure: Any) -> None:
        top = len(legend_heights)
        grid = figure.add_gridspec(top + down, across, height_ratios=legend_heights + [map_height] * down)
        for index, (view, frame, scale, stack) in enumerate(zip(views, frames, scales, stacks)):
            axes = figure.add_subplot(grid[top + index // across, index % across])
            for layer in stack:
                layer.draw(_GroundAxes(axes, corner, frame, scale, scale * spacing))
            axes.set(aspect="equal", xlim=frame[:, 0] - corner[0], ylim=frame[:, 1] - corner[1])
            if whole:
                _name_axes(axes, unit)
                # matplotlib leaves too little room for the labels of a centred map that nearly fills the figure.
                axes.set_anchor("SW" if scale * np.ptp(frame[:, 0]) / 72 > room[0] - 0.5 else "S")
            else:
                axes.set_title(plain(view.title))
                axes.locator_params(nbins=4)
            if not ticks:
                axes.set_axis_off()
        if entries:
            _draw_legend(figure.add_subplot(grid[0, :]), entries, legend_columns)

    return Chart(draw, caption, float(sum(legend_heights) + down * (map_height + (0.65 if ticks else 0.4))), whole)


def frame_of(xy: Floats, margin: float) -> Floats:
    """Return the south-west and north-east corners of the box that leaves a margin round some points."""
    xy = xy.reshape(-1, 2)
    return np.array([xy.min(axis=0) - margin, xy.max(axis=0) + margin])


def survey_window(survey: Survey) -> Floats:
    """Return the ground that a map may show. Far strays and trees outside the user's blocks do not extend it.

    On the map of a field, neither does a handful of trees that recovery found on no lattice and in no larger block.
    """
    blocks, xy = survey.user_blocks, survey.ground.xy
    inside = xy[(blocks.codes >= 0) & np.isfinite(xy[:, 0])] if blocks else xy
    if not blocks and survey.fields and survey.is_sited:
        least = min(_FEWEST_FRAMED, len(xy) / 20)
        kept = [block.xy for block in survey.lattice.blocks if block.grids or len(block.trees) >= least]
        inside = np.concatenate([xy[:0], *kept])
    return planted_window(inside if len(inside) else xy, survey.spacing)


def undrawn(xy: Floats, window: Floats) -> list[str]:
    """Return a sentence that counts the points beyond a window, if there are any."""
    count = int(np.sum(~within(xy, window) & ~np.isnan(xy[:, 0])))
    return [tr("Far-off points not drawn: {count:,}.", count=count)] if count else []


def _widened(frame: Floats) -> Floats:
    """Give a transect some ground beside it, without which its axes would have no room."""
    extent = frame[1] - frame[0]
    return frame + np.outer([-0.5, 0.5], np.maximum(extent.max() / 12 - extent, 0))


def _scale(frame: Floats, inches: tuple[float, float] = _WHOLE_MAP) -> float:
    """Return the points for a unit of ground at which a frame just fits a width and a height."""
    return 72 / float(np.max((frame[1] - frame[0]) / inches))


def _name_axes(axes: Any, unit: str) -> None:
    if unit == tr("steps"):  # A plan that is drawn from row numbers alone has no north.
        axes.set(xlabel=tr("Along the rows (steps)"), ylabel=tr("Across (steps)"))
        axes.locator_params(integer=True)
    else:
        axes.set(xlabel=tr("East ({unit})", unit=unit), ylabel=tr("North ({unit})", unit=unit))


def _draw_legend(axes: Any, entries: Mapping[str, _Symbol], columns: int) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], label=plain(label), **symbol) for label, symbol in entries.items()]
    axes.set_axis_off()
    # Its row is already as high as it needs, and a long label must not squeeze the maps.
    axes.legend(handles=handles, loc="center", ncol=columns, frameon=False, fontsize=8.5).set_in_layout(False)


def point_layer(xy: Floats, values: Array, style: Style) -> GroundLayer:
    """Return a layer of points in the classes of a style."""

    def symbol(entry: Class) -> _Symbol:
        rim = 0.5 if entry.colour == UNTESTED else 0
        return {"marker": "v" if entry.low else "o", "ms": 7, "ls": "", "color": entry.colour, "mec": MUTED, "mew": rim}

    def draw(ground: _GroundAxes, entry: Class, members: Ints, zorder: float) -> None:
        size = min(max(ground.step, 1.3) * entry.size, 14)
        ground.axes.plot(*(xy[members] - ground.origin).T, zorder=zorder, **{**symbol(entry), "ms": size})

    return _classified(values, style, symbol, draw)


def polygon_layer(
    shapes: Floats | list[MultiPolygon],
    values: Array,
    style: Style,
    centres: Floats | None = None,
    shown: Bools | bool = True,
) -> GroundLayer:
    """Return a layer of filled polygons. Given their ``centres``, it draws dots where they are too small to see."""

    def symbol(entry: Class) -> _Symbol:
        edge = MUTED if entry.colour == UNTESTED else "white"
        return {"marker": "s", "ms": 10, "ls": "", "color": entry.colour, "mec": edge, "mew": 0.5}

    def draw(ground: _GroundAxes, entry: Class, members: Ints, zorder: float) -> None:
        from matplotlib.collections import PolyCollection

        look = {"zorder": zorder, "color": entry.colour}
        if centres is not None:
            members = members[within(centres[members], frame_of(ground.frame, ground.step / ground.scale))]
            if ground.step < _DOT:
                xy = centres[members] - ground.origin
                ground.axes.plot(*xy.T, "o", ms=max(1.5 * ground.step, 0.9), mew=0, **look)
                return
        if isinstance(shapes, np.ndarray):
            rings: Any = shapes[members] - ground.origin
        else:
            rings = [part[0] - ground.origin for index in members for part in shapes[index]]
        polygons = PolyCollection(rings, linewidth=min(0.07 * ground.step + 0.1, 0.7), **look)
        if ground.step >= _FINE:
            polygons.set_edgecolor(symbol(entry)["mec"])
        ground.axes.add_collection(polygons)

    return _classified(values, style, symbol, draw, shown)


def line_layer(
    lines: Sequence[Floats] | Floats, values: Array, style: Style, shown: Bools | bool = True
) -> GroundLayer:
    """Return a layer of lines. A style of "lines" is for rows, and draws them to scale; any other draws strokes."""
    rows, stroke = style.fill == "lines", 1.6 if np.sum(np.broadcast_to(shown, len(lines))) < 3000 else 0.7

    def symbol(entry: Class) -> _Symbol:
        if not rows:
            return {"color": line_colour(entry), "linewidth": 1.6 * entry.size}
        dashes = (0, (2, 1)) if entry.low else ":" if entry.value is None else "-"
        return {"color": entry.colour, "linewidth": entry.size, "linestyle": dashes}

    def draw(ground: _GroundAxes, entry: Class, members: Ints, zorder: float) -> None:
        from matplotlib.collections import LineCollection

        width = entry.size * (0.17 * np.clip(ground.step, 0.6, 10) if rows else stroke)
        # The projecting ends keep a very short stroke visible.
        look = {**symbol(entry), "linewidth": width, "capstyle": "butt" if rows else "projecting", "zorder": zorder}
        ground.axes.add_collection(LineCollection([lines[index] - ground.origin for index in members], **look))

    return _classified(values, style, symbol, draw, shown)


def _classified(
    values: Array,
    style: Style,
    symbol: Callable[[Class], _Symbol],
    draw_class: Callable[[_GroundAxes, Class, Ints, float], None],
    shown: Bools | bool = True,
) -> GroundLayer:
    """Return a layer that draws the ``shown`` members of each class. Its legend counts all members."""
    classes = chosen(style, values)

    def draw(ground: _GroundAxes) -> None:
        for order, (entry, mask) in enumerate(classes):
            # What is significant lies on top, so that it shows even where a tree is smaller than a pixel.
            zorder = (1 if entry.value in (0, None) else 2) - order / 1000
            draw_class(ground, entry, np.flatnonzero(mask & shown), zorder)

    return GroundLayer(draw, {f"{entry.label} ({mask.sum():,})": symbol(entry) for entry, mask in classes})


def affected_layer(xy: Floats, shown: Bools | slice = slice(None)) -> GroundLayer:
    """Return a layer with a dot on each affected tree."""
    dot = {"marker": "o", "ls": "", "color": INK}

    def draw(ground: _GroundAxes) -> None:
        size, rim = min(0.33 * ground.step + 1.2, 7), min(0.05 * ground.step, 0.6)
        ground.axes.plot(*(xy[shown] - ground.origin).T, ms=size, mec="white", mew=rim, zorder=3, **dot)

    return GroundLayer(draw, {tr("Affected tree ({count:,})", count=len(xy)): {**dot, "ms": 4.5}} if len(xy) else {})


class Outlined(NamedTuple):
    """The foci, by rank."""

    outlines: Sequence[MultiPolygon]
    centres: Floats
    block: Ints


def outline_layer(foci: Outlined, shown: Ints) -> GroundLayer:
    """Return a layer that outlines some foci, and numbers the first of them."""

    def draw(ground: _GroundAxes) -> None:
        from matplotlib.collections import PolyCollection

        outlines = (foci.outlines[index] for index in shown[:_MOST_OUTLINES])
        rings = [ring - ground.origin for outline in outlines for part in outline for ring in part]
        width = float(np.clip(0.16 * ground.step, 0.4, 1.4))
        ground.axes.add_collection(PolyCollection(rings, facecolor="none", edgecolor=INK, linewidth=width, zorder=4))
        box = {"boxstyle": "round,pad=0.22", "facecolor": "white", "edgecolor": INK, "linewidth": 0.6}
        look = {"fontsize": 7.5, "fontweight": "bold", "color": INK, "bbox": box, "ha": "center", "va": "center"}
        taken: list[Floats] = []
        for index in shown[:_MOST_LABELS]:
            # The number sits on the top of the outline, where it hides least, and gives way to a lower number.
            corners = _corners(foci.outlines[index])
            top = corners[np.argmax(corners[:, 1] - np.abs(corners[:, 0] - foci.centres[index, 0]))]
            if within(top, ground.frame) and all(ground.scale * np.abs(top - other).max() > 13 for other in taken):
                taken.append(top)
                place = top - ground.origin
                ground.axes.annotate(str(index + 1), place, (0, 6), textcoords="offset points", zorder=5, **look)

    return GroundLayer(draw, {})


def _corners(shape: MultiPolygon) -> Floats:
    return np.concatenate([part[0] for part in shape])


def point_map(
    xy: Floats, values: Array, style: Style, spacing: float, unit: str, caption: str, window: Floats | None = None
) -> Chart:
    """Return a map of the points within a window, in the classes of a style."""
    window = planted_window(xy, spacing) if window is None else window
    near = within(xy, window)
    view = GroundView(frame_of(xy[near], spacing), [point_layer(xy[near], values[near], style)])
    return ground_chart([view], spacing, unit, " ".join([caption, *undrawn(xy, window)]))


def tree_map(survey: Survey, values: Array, style: Style, caption: str) -> Chart:
    """Return the planting plan, with each tree in the colour of its value."""
    return point_map(survey.lattice.xy, values, style, survey.spacing, survey.unit, caption, survey_window(survey))


def group_map(survey: Survey, layer: Layer, caption: str) -> Chart:
    """Return a map of a layer of polygons, in the classes of its style."""
    style, shapes = layer.style or Style("mean", ()), cast("Floats | list[MultiPolygon]", layer.geometry)
    values = layer.columns[style.field]
    if isinstance(shapes, np.ndarray):
        rings: Any = shapes
        group, corners = np.arange(len(values)), shapes.reshape(-1, 2)
    else:
        rings = [part[0] for shape in shapes for part in shape]
        group, corners = np.repeat(np.arange(len(values)), list(map(len, shapes))), np.concatenate(rings)
    width = float(np.ptp(rings[0], axis=0).min())
    if len(rings) > _MOST_POLYGONS:
        sizes = np.array([len(ring) for ring in rings])
        centres = np.add.reduceat(corners, np.cumsum(sizes) - sizes) / sizes[:, None]
        return point_map(centres, values[group], style, 2 * width, survey.unit, caption)
    view = GroundView(frame_of(corners, 0), [polygon_layer(shapes, values, style)])
    # Half the width gives groups finer edges than cells, which would wash out the colours of many small ones.
    return ground_chart([view], width / 2, survey.unit, caption)


def mean_style(means: Array, presence: bool = False) -> Style:
    """Return classes of the field ``mean``. A lowest value that many groups share, such as no yield, gets a class."""
    if presence:
        return incidence_style("mean", means)
    lowest = float(means.min(initial=np.inf))
    rest = means[means > lowest]
    if not 0 < len(rest) < 0.8 * len(means):
        return range_style("mean", means)
    floor = Class(
        (lowest - 1e-9 * (1 + abs(lowest)), lowest + 1e-12 * (1 + abs(lowest))), f"{lowest:,.4g}", SEQUENTIAL[0]
    )
    return Style("mean", (*range_style("mean", np.unique(rest), SEQUENTIAL[1:]).classes, floor))


def all_cells(survey: Survey) -> tuple[Ints, Floats]:
    """Return the trees of all blocks, and the cell of each."""
    trees, cells = zip(*map(tree_cells, survey.each_block()))
    return np.concatenate(trees), joined_cells([part for block_cells in cells for part in block_cells])


def focus_maps(
    survey: Survey, test: LayerTest, values: Floats, sig: Floats, style: Style, foci: Outlined, caption: str
) -> list[Chart]:
    """Return a map of each tree's ``sig`` under the foci, any close-ups that it needs, and a map of a measurement."""
    lattice, spacing, presence, window = survey.lattice, survey.spacing, is_presence(values), survey_window(survey)
    trees, cells = all_cells(survey)
    near = within(lattice.xy[trees], window)
    trees, cells = trees[near], cells[near]
    xy, block, affected = lattice.xy[trees], lattice.block[trees], (values[trees] == 1) & presence
    whole, notes = frame_of(cells, spacing / 2), undrawn(lattice.xy, window)

    def chart(places: Sequence[_Extent], field: Floats, classes: Style, text: str, legend: bool = True) -> Chart:
        views = []
        for title, frame, only in places:
            shown = np.full(len(xy), True) if only is None else block == only
            layers = [
                polygon_layer(cells, field[trees], classes, xy, shown),
                affected_layer(xy[affected], shown[affected])._replace(least_step=_FINE),
                outline_layer(foci, np.flatnonzero([only in (None, index) for index in foci.block])),
            ]
            views.append(GroundView(frame, layers, title))
        return ground_chart(views, spacing, survey.unit, text, origin=whole[0], legend=legend)

    if fits_one_map(xy, block, whole, spacing):
        overview, too_fine = [_Extent("", whole, None)], spacing * _scale(whole) < _LEGIBLE
    else:
        overview = list(_block_extents(survey, test, xy, block))
        too_fine = len(foci.block) > 0 and len(lattice.blocks[foci.block[0]].trees) > 600
        if len(overview) < len(np.unique(block)):
            notes.append(tr("Only the {count} blocks with the strongest evidence are drawn.", count=len(overview)))
    charts = [chart(overview, sig, style, " ".join([caption, *notes]))]
    if too_fine and len(foci.block):
        close_ups = list(_focus_extents(survey, foci, whole))
        charts.append(chart(close_ups, sig, style, tr("The first foci close up, on the same axes."), legend=False))
    if not presence:
        shades = range_style("value", values[trees], ("#f7f4e4", "#cfe0b4", "#92c08e", "#4f9a74", "#1d6b58"))
        shades = replace(shades, classes=(*shades.classes, Class(None, tr("No value"), UNTESTED)))
        charts.append(chart(overview, values, shades, tr("The values themselves, under the same outlines.")))
    return charts


def fits_one_map(xy: Floats, block: Ints, frame: Floats, spacing: float) -> bool:
    """Return False if the blocks lie far apart, or on top of each other as trials with local coordinates do."""
    if np.ptp(block) == 0:
        return True
    if spacing * _scale(frame) < _LEGIBLE and len(xy) < 0.01 * (np.ptp(frame, axis=0).max() / spacing) ** 2:
        return False
    distance, nearest = cKDTree(xy, balanced_tree=False).query(xy[:: 1 + len(xy) // 2000], k=2)
    overlaid = (distance[:, 1] < 0.5 * spacing) & (np.ptp(block[nearest], axis=1) > 0)
    return bool(overlaid.mean() < 0.05)


class _Extent(NamedTuple):
    """The ground of one map of foci."""

    title: str
    frame: Floats
    block: int | None  # the only one to draw, or None for all


def _block_extents(survey: Survey, test: LayerTest, xy: Floats, block: Ints) -> Iterator[_Extent]:
    """Yield a square round each of the blocks with the strongest evidence."""
    ranked = np.argsort(test.block_p, kind="stable")
    for index in ranked[np.isin(ranked, block)][:_MOST_BLOCKS].tolist():
        frame = frame_of(xy[block == index], survey.spacing)
        square = frame_of(frame.mean(axis=0), np.ptp(frame, axis=0).max() / 2)
        yield _Extent(tr("Block {name}", name=survey.lattice.blocks[index].name), square, index)


def _focus_extents(survey: Survey, foci: Outlined, whole: Floats) -> Iterator[_Extent]:
    """Yield a square round each of the first foci, moved so that it stays within the whole map where it can."""
    for rank, (outline, index) in enumerate(zip(foci.outlines, foci.block[:_MOST_CLOSE_UPS]), 1):
        frame = frame_of(_corners(outline), 3 * survey.spacing)
        half = max(np.ptp(frame, axis=0).max() / 2, 9 * survey.spacing)
        centre, slack = whole.mean(axis=0), np.maximum(np.ptp(whole, axis=0) / 2 - half, 0)
        square = frame_of(np.clip(frame.mean(axis=0), centre - slack, centre + slack), half)
        yield _Extent(
            tr("Focus {rank}, block {name}", rank=rank, name=survey.lattice.blocks[index].name), square, index
        )
