"""Maps of the ground in charts.

A report's map of foci: cells, the outlines of the foci, and the affected trees.

Groups of trees, mapped by their means.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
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
from .styles import INK, MUTED, SEQUENTIAL, UNTESTED, Class, Style, chosen, incidence_style, range_style

_BLOCKS_MAPPED = 12
# Cells narrower than this many points are drawn without edges or dots.
_FINE = 3.0
# Below this width a map of the whole needs close-ups.
_LEGIBLE = 7.0
_MOST_LABELS = 20
_MOST_OUTLINES = 2000
_LEGEND = {"ncol": 2, "frameon": False, "fontsize": 8.5}
# A square panel: its title, block, middle and half-width.
_View = tuple[str, int, Floats, float]
_MAP_WIDTH, _MAP_HEIGHT = WIDTH - 0.8, 7.0
# More polygons than this are too small to see, and slow to draw.
_MOST_POLYGONS = 12_000


def name_axes(axes: Any, unit: str) -> None:
    """Label a map. A plan that is drawn from row numbers alone has no north."""
    if unit == tr("steps"):
        axes.set(xlabel=tr("Along the rows (steps)"), ylabel=tr("Across (steps)"))
        axes.locator_params(integer=True)
    else:
        axes.set(xlabel=tr("East ({unit})", unit=unit), ylabel=tr("North ({unit})", unit=unit))


def survey_window(survey: Survey) -> Floats:
    """The ground that a map may show: that round the trees, less far strays and those outside the user's blocks."""
    blocks, xy = survey.user_blocks, survey.ground.xy
    inside = xy[(blocks.codes >= 0) & np.isfinite(xy[:, 0])] if blocks else xy
    return planted_window(inside if len(inside) else xy, survey.spacing)


def undrawn(xy: Floats, window: Floats) -> list[str]:
    """A sentence on the points beyond a window, if there are any."""
    count = int(np.sum(~within(xy, window) & ~np.isnan(xy[:, 0])))
    return [tr("Far-off points not drawn: {count:,}.", count=count)] if count else []


def point_map(
    xy: Floats, values: Array, style: Style, spacing: float, unit: str, caption: str, window: Floats | None = None
) -> Chart:
    """Points drawn to scale in the classes of a style, north up, with a legend."""
    window = planted_window(xy, spacing) if window is None else window
    near, caption = within(xy, window), " ".join([caption, *undrawn(xy, window)])
    xy, values = xy[near] - xy[near].min(axis=0), values[near]
    extent = xy.max(axis=0) + 2 * spacing
    height = float(np.clip((WIDTH - 0.9) * extent[1] / extent[0], 1.0, 6.5))
    step = 72 * spacing * min((WIDTH - 0.9) / extent[0], height / extent[1])

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        handles, labels = [], []
        for order, (entry, mask) in enumerate(chosen(style, values)):
            size = float(np.clip(step * entry.size, 1.3 * entry.size, 14))
            pale = entry.colour == UNTESTED
            look = {"marker": "v" if entry.low else "o", "color": entry.colour, "linestyle": "", "mec": MUTED}
            axes.plot(*xy[mask].T, ms=size, mew=0.4 if pale else 0, zorder=20 - order, **look)
            handles += axes.plot([], [], ms=7, mew=0.6 if pale else 0, **look)
            labels.append(plain(f"{entry.label} ({mask.sum():,})"))
        axes.set(aspect="equal", xlim=(-spacing, extent[0] - spacing), ylim=(-spacing, extent[1] - spacing))
        name_axes(axes, unit)
        columns = 2 if max(map(len, labels), default=0) > 34 else 3
        axes.legend(
            handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncol=columns, frameon=False, fontsize=8.5
        )

    return Chart(draw, caption, height + 1.2, is_map=True)


def tree_map(survey: Survey, values: Array, style: Style, caption: str) -> Chart:
    """The planting plan, with each tree in the colour of its value."""
    return point_map(survey.lattice.xy, values, style, survey.spacing, survey.unit, caption, survey_window(survey))


class Outlined(NamedTuple):
    """The foci, by rank."""

    outlines: Sequence[MultiPolygon]
    centres: Floats
    block: Ints


@dataclass(frozen=True, eq=False)
class Scene:
    """What there is to draw. The first four arrays have an element for each placed tree."""

    xy: Floats
    cells: Floats
    block: Ints
    affected: Bools
    outlines: Sequence[MultiPolygon]  # of the foci, by rank
    centres: Floats
    focus_block: Ints
    spacing: float
    unit: str

    @cached_property
    def bounds(self) -> Floats:
        """The south-west and north-east corners of all the cells."""
        return (
            np.array([self.cells.min(axis=(0, 1)), self.cells.max(axis=(0, 1))])
            + np.array([[-0.5], [0.5]]) * self.spacing
        )

    def inches(self, bounds: Floats) -> float:
        """The scale of a full-width map, in inches for a unit of ground."""
        return float(np.min(np.array([_MAP_WIDTH, _MAP_HEIGHT]) / (bounds[1] - bounds[0])))

    @property
    def legible(self) -> bool:
        """Whether single trees can be made out on a map of the whole."""
        return 72 * self.spacing * self.inches(self.bounds) >= _LEGIBLE

    @property
    def fits_one_map(self) -> bool:
        """False where the blocks lie far apart, or on top of each other as trials with local coordinates do."""
        if np.ptp(self.block) == 0:
            return True
        if not self.legible and len(self.xy) < 0.01 * (np.ptp(self.bounds, axis=0).max() / self.spacing) ** 2:
            return False
        some = slice(None, None, 1 + len(self.xy) // 2000)
        distance, nearest = cKDTree(self.xy, balanced_tree=False).query(self.xy[some], k=2)
        overlaid = (distance[:, 1] < 0.5 * self.spacing) & (np.ptp(self.block[nearest], axis=1) > 0)
        return bool(overlaid.mean() < 0.05)


def all_cells(survey: Survey) -> tuple[Ints, Floats]:
    """The trees of all blocks, and the cell of each."""
    trees, cells = zip(*map(tree_cells, survey.each_block()))
    return np.concatenate(trees), joined_cells([part for own in cells for part in own])


def focus_maps(
    survey: Survey, test: LayerTest, values: Floats, sig: Floats, style: Style, foci: Outlined, caption: str
) -> list[Chart]:
    """Each tree's ``sig`` under the foci; then close-ups where they are needed, and the values of a measurement."""
    (trees, cells), window = all_cells(survey), survey_window(survey)
    near, caption = within(survey.lattice.xy[trees], window), " ".join([caption, *undrawn(survey.lattice.xy, window)])
    trees, cells = trees[near], cells[near]
    lattice, presence, values, sig = survey.lattice, is_presence(values), values[trees], sig[trees]
    affected = (values == 1) & presence
    scene = Scene(lattice.xy[trees], cells, lattice.block[trees], affected, *foci, survey.spacing, survey.unit)
    draw: Callable[..., Chart] = whole_map
    if one_by_one := not scene.fits_one_map:
        ranked, drawn = np.argsort([block.p_value for block in test.blocks], kind="stable"), np.unique(scene.block)
        order = ranked[np.isin(ranked, drawn)][:_BLOCKS_MAPPED].tolist()
        draw = partial(block_maps, titles={i: tr("Block {name}", name=lattice.blocks[i].name) for i in order})
        if len(order) < len(drawn):
            caption += " " + tr("Only the {count} blocks with the strongest evidence are drawn.", count=len(order))
    charts = [draw(scene, sig, style, caption=caption)]
    blocks = [lattice.blocks[index] for index in foci.block[:6]]
    if blocks and (len(blocks[0].trees) > 600 if one_by_one else not scene.legible):
        titles = [tr("Focus {rank}, block {name}", rank=rank, name=own.name) for rank, own in enumerate(blocks, 1)]
        charts.append(close_ups(scene, sig, style, titles, tr("The first foci close up, on the same axes.")))
    if not presence:
        shades = range_style("value", values, ("#f7f4e4", "#cfe0b4", "#92c08e", "#4f9a74", "#1d6b58"))
        shades = Style("value", (*shades.classes, Class(None, tr("No value"), UNTESTED)))
        charts.append(draw(scene, values, shades, caption=tr("The values themselves, under the same outlines.")))
    return charts


def whole_map(scene: Scene, values: Floats, style: Style, caption: str) -> Chart:
    """All the trees, north up, with a legend."""
    bounds = scene.bounds
    scale = scene.inches(bounds)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        _draw(axes, scene, values, style, bounds, scale)
        name_axes(axes, scene.unit)
        handles = _legend(scene, values, style, dots=72 * scene.spacing * scale >= _FINE)
        axes.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=1.2, **_LEGEND)

    return Chart(draw, caption, max(scale * (bounds[1, 1] - bounds[0, 1]), 0.6) + 1.6, is_map=True)


def close_ups(scene: Scene, values: Floats, style: Style, titles: Sequence[str], caption: str) -> Chart:
    """The first foci, one for each title, each with the trees of its own block round it."""
    views = []
    for title, shape, block in zip(titles, scene.outlines, scene.focus_block):
        corners = np.concatenate([part[0] for part in shape])
        half = max(np.ptp(corners, axis=0).max() / 2 + 3 * scene.spacing, 9 * scene.spacing)
        centre, slack = scene.bounds.mean(axis=0), np.maximum(np.ptp(scene.bounds, axis=0) / 2 - half, 0)
        middle = np.clip((corners.min(axis=0) + corners.max(axis=0)) / 2, centre - slack, centre + slack)
        views.append((title, block, middle, half))
    return _panels(scene, values, style, views, caption, legend=False)


def block_maps(scene: Scene, values: Floats, style: Style, titles: Mapping[int, str], caption: str) -> Chart:
    """Some blocks, each on a map of its own."""
    views = []
    for block, title in titles.items():
        xy = scene.xy[scene.block == block]
        views.append(
            (title, block, (xy.min(axis=0) + xy.max(axis=0)) / 2, np.ptp(xy, axis=0).max() / 2 + scene.spacing)
        )
    return _panels(scene, values, style, views, caption, legend=True)


def _panels(scene: Scene, values: Floats, style: Style, views: Sequence[_View], caption: str, *, legend: bool) -> Chart:
    across = min(len(views), 3)
    down, side = -(-len(views) // across), min(WIDTH / across - 0.45, 3.6)

    def draw(figure: Any) -> None:
        grid = figure.add_gridspec(down + legend, across, height_ratios=[0.9] * legend + [side] * down)
        for index, (title, block, middle, half) in enumerate(views):
            axes = figure.add_subplot(grid[legend + index // across, index % across])
            _draw(axes, scene, values, style, middle + np.array([[-half], [half]]), side / (2 * half), block)
            axes.set_title(plain(title))
            axes.locator_params(nbins=4)
        if legend:
            axes = figure.add_subplot(grid[0, :])
            axes.set_axis_off()
            axes.legend(handles=_legend(scene, values, style, dots=True), loc="center", **_LEGEND)

    return Chart(draw, caption, down * (side + 0.55) + 1.0 * legend)


def _legend(scene: Scene, values: Floats, style: Style, *, dots: bool) -> list[Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles: list[Any] = [
        Patch(label=plain(f"{entry.label} ({mask.sum():,})"), linewidth=0.5, **_look(entry))
        for entry, mask in chosen(style, values)
    ]
    if dots and scene.affected.any():
        label = tr("Affected tree ({count:,})", count=int(scene.affected.sum()))
        handles.append(Line2D([], [], linestyle="", marker="o", markersize=4.5, color=INK, label=label))
    return handles


def _look(entry: Class) -> dict[str, Any]:
    return {"facecolor": entry.colour, "edgecolor": MUTED if entry.colour == UNTESTED else "white"}


def _draw(
    axes: Any, scene: Scene, values: Floats, style: Style, bounds: Floats, scale: float, block: int | None = None
) -> None:
    """Draw what lies within ``bounds``, of all blocks or of one."""
    from matplotlib.collections import PolyCollection

    origin, points = scene.bounds[0], 72 * scene.spacing * scale
    seen = np.flatnonzero(((scene.xy > bounds[0] - scene.spacing) & (scene.xy < bounds[1] + scene.spacing)).all(axis=1))
    seen = seen if block is None else seen[scene.block[seen] == block]
    for order, (entry, mask) in enumerate(chosen(style, values[seen])):
        # What is significant lies on top, so that it shows even where a cell is smaller than a pixel.
        layer = 1 if entry.value in (0, None) else 2 - order / 100
        if points < 1.5:
            xy = (scene.xy[seen[mask]] - origin).T
            axes.plot(*xy, "o", color=entry.colour, markersize=max(1.5 * points, 0.9), mew=0, zorder=layer)
        else:
            edges = _look(entry) if points >= _FINE else {"facecolor": entry.colour, "edgecolor": entry.colour}
            cells = scene.cells[seen[mask]] - origin
            axes.add_collection(PolyCollection(cells, linewidth=min(0.07 * points + 0.1, 0.8), zorder=layer, **edges))
    sick = seen[scene.affected[seen]]
    if len(sick) and points >= _FINE:
        dot = {"color": INK, "markeredgecolor": "white", "markeredgewidth": min(0.05 * points, 0.6), "zorder": 3}
        axes.plot(*(scene.xy[sick] - origin).T, "o", markersize=min(0.25 * points + 1.4, 7), **dot)
    _draw_foci(axes, scene, bounds - origin, 72 * scale, block)
    axes.set(aspect="equal", xlim=bounds[:, 0] - origin[0], ylim=bounds[:, 1] - origin[1])


def _draw_foci(axes: Any, scene: Scene, bounds: Floats, scale: float, block: int | None) -> None:
    """Outline and number the foci. ``scale`` is in points for a unit of ground."""
    from matplotlib.collections import PolyCollection

    origin = scene.bounds[0]
    shown = [index for index, own in enumerate(scene.focus_block) if block in (None, own)][:_MOST_OUTLINES]
    rings = [ring - origin for index in shown for part in scene.outlines[index] for ring in part]
    width = float(np.clip(0.16 * scale * scene.spacing, 0.4, 1.4))
    axes.add_collection(PolyCollection(rings, facecolor="none", edgecolor=INK, linewidth=width, zorder=4))
    box = {"boxstyle": "round,pad=0.22", "facecolor": "white", "edgecolor": INK, "linewidth": 0.6}
    taken: list[Floats] = []
    for index in shown[:_MOST_LABELS]:
        shape, centre = scene.outlines[index], scene.centres[index] - origin
        # The number sits on the top of the outline, where it hides least, and gives way to a lower number.
        corners = np.concatenate([part[0] for part in shape]) - origin
        top = corners[np.argmax(corners[:, 1] - np.abs(corners[:, 0] - centre[0]))]
        if ((top > bounds[0]) & (top < bounds[1])).all() and all(scale * np.abs(top - at).max() > 13 for at in taken):
            taken.append(top)
            look = {"fontsize": 7.5, "fontweight": "bold", "color": INK, "bbox": box, "zorder": 5}
            axes.annotate(str(index + 1), top, (0, 6), textcoords="offset points", ha="center", va="center", **look)


def mean_style(means: Array, presence: bool = False) -> Style:
    """Classes of the field ``mean``. Where many groups share the lowest, as at a yield of 0, it has its own."""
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


def group_map(survey: Survey, layer: Layer, caption: str) -> Chart:
    """A layer of polygons to scale, north up, in the classes of its style."""
    style, geometry = layer.style or Style("mean", ()), cast("Array | list[MultiPolygon]", layer.geometry)
    values = layer.columns[style.field]
    if isinstance(geometry, np.ndarray):
        rings: Any = geometry
        owner, corners = np.arange(len(values)), geometry.reshape(-1, 2)
    else:
        rings = [part[0] for parts in geometry or [] for part in parts]
        owner, corners = np.repeat(np.arange(len(values)), list(map(len, geometry or []))), np.concatenate(rings)
    if len(rings) > _MOST_POLYGONS:
        sizes = np.array([len(ring) for ring in rings])
        centres = np.add.reduceat(corners, np.cumsum(sizes) - sizes) / sizes[:, None]
        return point_map(centres, values[owner], style, 2 * float(np.ptp(rings[0], axis=0).min()), survey.unit, caption)
    # A transect needs some ground beside it, or its axes would have no room.
    extent = np.maximum(np.ptp(corners, axis=0), np.ptp(corners, axis=0).max() / 12)
    corner = (corners.min(axis=0) + corners.max(axis=0) - extent) / 2

    def draw(figure: Any) -> None:
        from matplotlib.collections import PolyCollection
        from matplotlib.patches import Patch

        axes, handles = figure.subplots(), []
        edge = 0.4 if len(rings) < 2000 else 0
        for entry, mask in chosen(style, values):
            own = [rings[index] - corner for index in np.flatnonzero(mask[owner])]
            axes.add_collection(PolyCollection(own, facecolor=entry.colour, edgecolor="white", linewidth=edge))
            handles.append(Patch(color=entry.colour, label=plain(f"{entry.label} ({mask.sum():,})")))
        axes.set(aspect="equal", xlim=(0, extent[0]), ylim=(0, extent[1]))
        name_axes(axes, survey.unit)
        axes.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3, frameon=False, fontsize=8.5)

    return Chart(draw, caption, float(np.clip((WIDTH - 0.9) * extent[1] / extent[0], 1, 5)) + 1.2, is_map=True)
