"""Groups of trees, mapped by their means."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from ..core.arrays import Array
from ..core.geometry.polygons import MultiPolygon
from ..survey.survey import Survey
from .charts import WIDTH, chosen, name_axes, plain, point_map
from .findings import Chart, Layer
from .styles import SEQUENTIAL, Class, Style, incidence_style, range_style

# More polygons than this are too small to see, and slow to draw.
_MOST_POLYGONS = 12_000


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
