"""The lag diagram: a cell for each lag, as a chart and as a layer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints
from ..core.geometry.polygons import joined_cells
from ..core.graph.natural_neighbours import planted_window, within
from ..core.lattice.blocks import Grid, Lattice
from ..core.text import tr
from . import columns
from .charts import plain
from .findings import Layer
from .styles import INK, MUTED, UNTESTED, Style, chosen

# The share of its block that a diagram may cover on the map.
_FILL = 0.9


@dataclass(frozen=True, eq=False)
class Diagram:
    """Some forward lags of one block. ``along`` is in spacings, as in ``Lags.along``."""

    grid: Grid
    row: Ints
    along: Floats
    folded: bool = False  # each cell also stands for its mirror image, so ``along`` is never negative

    def cells(self) -> Floats:
        """Return each cell's corners, shaped (lags, corners, 2), as ground distances along and across the rows."""
        frame, lean = self.grid.frame, self.grid.layout.lean
        corners = np.column_stack([frame.corners[:, 1] + lean * frame.corners[:, 0], frame.corners[:, 0]])
        return (np.column_stack([self.along, self.row])[:, None] + corners) * (frame.spacing, frame.row_gap)


def lag_layer(
    parts: Sequence[tuple[Diagram, Mapping[str, Array]]],
    blank: Mapping[str, Array],
    style: Style,
    *,
    beside: Lattice | None = None,
) -> Layer:
    """Return one diagram a block, with its fields after ``block``, ``lag_row``, ``lag_col`` and ``distance``.

    ``blank`` has those fields with no rows, so that the layer keeps them when there are no parts. Each diagram lies on
    its block, unless ``beside`` is given: then they all move together until they are clear of those trees.
    """
    nothing = np.empty(0)
    tables = [{**_lag_columns("", nothing, nothing, nothing), **blank}]
    cells = [np.empty((0, 4, 2))]
    for diagram, fields in parts:
        frame = diagram.grid.frame
        distance = np.hypot(diagram.along * frame.spacing, diagram.row * frame.row_gap)
        tables.append({**_lag_columns(diagram.grid.name, diagram.row, diagram.along, distance), **fields})
        cells.append(_on_block(diagram))
    return Layer(columns.stacked(tables), joined_cells(cells) + (_clearance(beside) if beside else 0), style)


def _clearance(lattice: Lattice) -> Floats:
    """Return the shorter move, east or south, that leaves the planting."""
    xy, gap = lattice.xy[lattice.grid >= 0], lattice.grids[0].frame.row_gap
    width, height = np.ptp(xy[within(xy, planted_window(xy, gap))], axis=0) + 2 * gap
    return np.array([width, 0] if width < height else [0, -height])


def _lag_columns(name: str, row: Array, along: Floats, distance: Floats) -> dict[str, Array]:
    return {
        "block": columns.text([name] * len(row)),
        "lag_row": row.astype(np.int64),
        # Rounded down, as a crew counts: on a triangular lattice the nearest trees of the next row are at -1 and 0.
        "lag_col": np.floor(along).astype(np.int64),
        "distance": distance,
    }


def _on_block(diagram: Diagram) -> Floats:
    """Return the cells on the ground, turned with the rows."""
    frame = diagram.grid.frame
    forward = frame.along / frame.spacing
    sideways = np.array([-forward[1], forward[0]])
    axes = np.array([forward, sideways if sideways @ frame.across > 0 else -sideways])
    return scaled_to_block(diagram.cells(), diagram.grid, axes, np.array([frame.spacing, frame.row_gap]))


def scaled_to_block(cells: Floats, grid: Grid, axes: Floats, margin: Floats | float) -> Floats:
    """Scale and move a diagram's cells to cover the middle of a block, and return their corners on the ground.

    ``cells`` are measured on the two unit vectors in ``axes``. The block is its trees' extent plus ``margin``.
    """
    trees = grid.xy @ axes.T
    low, high = cells.min(axis=(0, 1)), cells.max(axis=(0, 1))
    scale = _FILL * np.min((np.ptp(trees, axis=0) + margin) / (high - low))
    return ((cells - (low + high) / 2) * scale + (trees.min(axis=0) + trees.max(axis=0)) / 2) @ axes


def draw_diagram(axes: Any, diagram: Diagram, values: Array, style: Style, unit: str) -> None:
    """Draw the lags to scale in the classes of a style, each with its opposite, round a dot for the tree itself."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    cells = diagram.cells()
    images = [cells] if diagram.folded else [cells, -cells]
    handles = []
    for entry, mask in chosen(style, values):
        edge = MUTED if entry.colour == UNTESTED else "white"
        look = {"facecolor": entry.colour, "edgecolor": edge, "hatch": "////" if entry.low else None}
        shapes = np.concatenate([image[mask] for image in images])
        axes.add_collection(PolyCollection(shapes, linewidth=0.4 if len(cells) < 2000 else 0, **look))
        handles.append(Patch(label=plain(entry.label), linewidth=0.4, **look))
    axes.plot(0, 0, "o", color=INK, markersize=3.5)
    axes.margins(0.01)
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel=tr("Along the row ({unit})", unit=unit))
    if diagram.row.any():
        axes.set_ylabel(tr("Across rows ({unit})", unit=unit))
    else:
        axes.set_yticks([])
    axes.legend(handles=handles, loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False, fontsize=8.5)
