"""The hot-spot map of a report: cells, the outlines of the foci, and the affected trees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.shapes import MultiPolygon
from ..core.text import tr
from .charts import WIDTH, chosen, plain
from .findings import Chart
from .styles import INK, MUTED, UNTESTED, Style

# Cells narrower than this many points are drawn without edges or dots.
_FINE = 3.0
# Below this width a map of the whole needs close-ups.
_LEGIBLE = 7.0
_MOST_LABELS = 20
_MOST_OUTLINES = 2000
_MAP_WIDTH, _MAP_HEIGHT = WIDTH - 0.8, 7.0


@dataclass(frozen=True, eq=False)
class Scene:
    """What there is to draw. Arrays have an element for each placed tree."""

    xy: Floats
    cells: Floats
    affected: Bools
    outlines: Sequence[MultiPolygon]  # of the foci, by rank
    centres: Floats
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


def whole_map(scene: Scene, values: Floats, style: Style, caption: str) -> Chart:
    """All the trees, north up, with a legend."""
    bounds = scene.bounds
    scale = scene.inches(bounds)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        handles = _draw(axes, scene, values, style, bounds, scale)
        axes.set(xlabel=tr("East ({unit})", unit=scene.unit), ylabel=tr("North ({unit})", unit=scene.unit))
        look = {"ncol": 3, "frameon": False, "fontsize": 8.5}
        axes.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=1.2, **look)

    return Chart(draw, caption, scale * (bounds[1, 1] - bounds[0, 1]) + 1.35)


def close_ups(scene: Scene, values: Floats, style: Style, titles: Sequence[str], caption: str) -> Chart:
    """The first foci, one for each title, each with the trees round it."""
    across = min(len(titles), 3)
    down, side = -(-len(titles) // across), min(WIDTH / across - 0.45, 3.6)

    def draw(figure: Any) -> None:
        for index, title in enumerate(titles):
            corners = np.concatenate([part[0] for part in scene.outlines[index]])
            middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
            half = max(np.ptp(corners, axis=0).max() / 2 + 3 * scene.spacing, 9 * scene.spacing)
            axes = figure.add_subplot(down, across, index + 1)
            _draw(axes, scene, values, style, middle + np.array([[-half], [half]]), side / (2 * half))
            axes.set_title(plain(title))
            axes.locator_params(nbins=4)

    return Chart(draw, caption, down * (side + 0.55))


def _draw(axes: Any, scene: Scene, values: Floats, style: Style, bounds: Floats, scale: float) -> list[Any]:
    """Draw what lies within ``bounds``, and return the entries of its legend."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    origin, points = scene.bounds[0], 72 * scene.spacing * scale
    seen = np.flatnonzero(((scene.xy > bounds[0] - scene.spacing) & (scene.xy < bounds[1] + scene.spacing)).all(axis=1))
    handles = []
    for order, (entry, mask) in enumerate(chosen(style, values[seen])):
        # What is significant lies on top, so that it shows even where a cell is smaller than a pixel.
        layer = 1 if entry.value in (0, None) else 2 - order / 100
        pale = entry.colour == UNTESTED
        look = {"facecolor": entry.colour, "edgecolor": MUTED if pale else "white"}
        if points < 1.5:
            xy = (scene.xy[seen[mask]] - origin).T
            axes.plot(*xy, "o", color=entry.colour, markersize=max(1.5 * points, 0.9), mew=0, zorder=layer)
        else:
            edges = look if points >= _FINE else {"facecolor": entry.colour, "edgecolor": entry.colour}
            cells = scene.cells[seen[mask]] - origin
            axes.add_collection(PolyCollection(cells, linewidth=min(0.07 * points + 0.1, 0.8), zorder=layer, **edges))
        handles.append(Patch(label=plain(f"{entry.label} ({mask.sum():,})"), linewidth=0.5, **look))
    sick = seen[scene.affected[seen]]
    if len(sick) and points >= _FINE:
        dot = {"color": INK, "markeredgecolor": "white", "markeredgewidth": min(0.05 * points, 0.6), "zorder": 3}
        axes.plot(*(scene.xy[sick] - origin).T, "o", markersize=min(0.25 * points + 1.4, 7), **dot)
        handles += axes.plot([], [], "o", markersize=5, label=tr("Affected tree ({count:,})", count=len(sick)), **dot)
    _draw_foci(axes, scene, bounds - origin, 72 * scale)
    axes.set(aspect="equal", xlim=bounds[:, 0] - origin[0], ylim=bounds[:, 1] - origin[1])
    return handles


def _draw_foci(axes: Any, scene: Scene, bounds: Floats, scale: float) -> None:
    """Outline and number the foci. ``scale`` is in points for a unit of ground."""
    from matplotlib.collections import PolyCollection

    origin = scene.bounds[0]
    rings = [ring - origin for shape in scene.outlines[:_MOST_OUTLINES] for part in shape for ring in part]
    width = float(np.clip(0.16 * scale * scene.spacing, 0.4, 1.4))
    axes.add_collection(PolyCollection(rings, facecolor="none", edgecolor=INK, linewidth=width, zorder=4))
    box = {"boxstyle": "round,pad=0.22", "facecolor": "white", "edgecolor": INK, "linewidth": 0.6}
    taken: list[Floats] = []
    for rank, (shape, centre) in enumerate(zip(scene.outlines[:_MOST_LABELS], scene.centres - origin), 1):
        # The number sits on the top of the outline, where it hides least, and gives way to a lower number.
        corners = np.concatenate([part[0] for part in shape]) - origin
        top = corners[np.argmax(corners[:, 1] - np.abs(corners[:, 0] - centre[0]))]
        if ((top > bounds[0]) & (top < bounds[1])).all() and all(scale * np.abs(top - at).max() > 13 for at in taken):
            taken.append(top)
            look = {"fontsize": 7.5, "fontweight": "bold", "color": INK, "bbox": box, "zorder": 5}
            axes.annotate(str(rank), top, (0, 6), textcoords="offset points", ha="center", va="center", **look)
