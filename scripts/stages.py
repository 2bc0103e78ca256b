"""Draw what each stage of recovery finds: ``python3 -m scripts.stages TREES.csv PICTURE.png [WEST EAST SOUTH NORTH]``.

The CSV has the columns ``x`` and ``y``, in a projected CRS. The box, in its coordinates, is the part to show.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import cm
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from plantation_lattice.core.arrays import Array, Bools, Floats, Ints
from plantation_lattice.core.lattice.blocks import Flag
from plantation_lattice.core.progress import SILENT
from plantation_lattice.core.recovery.stages import NO_HINTS, recover, run_stages

from .studies.recovery import addresses, read_points, row_links


def draw_stages(xy: Floats) -> Figure:
    """Return a figure with a panel for each stage. Grey trees are those that a stage leaves out."""
    found, lattice = run_stages(xy, NO_HINTS, None, SILENT), recover(xy)
    figure, trees = Figure((18, 12)), xy[found.record]
    panels = iter(figure.subplots(2, 3, sharex=True, sharey=True).ravel())

    def panel(title: str, points: Floats, colour: Ints, shown: Bools) -> Any:
        axes = next(panels)
        axes.set(title=title, aspect=1)
        axes.plot(*points[~shown].T, ".", color="0.75", markersize=2)
        axes.scatter(*points[shown].T, 4, _colours(colour[shown]))
        return axes

    def lines(axes: Any, ends: Floats, colour: Ints) -> None:
        axes.add_collection(LineCollection(ends, colors=_colours(colour), linewidths=0.7))

    panel("1. Duplicates", xy, np.full(len(xy), 3), lattice.flag == Flag.DUPLICATE)
    label, traced = found.lattices.label, found.traced
    panel("2. Lattices, and in black those that proved unsound", trees, label, found.periodic | (label >= 0))
    way = np.column_stack([found.sites.way.real, found.sites.way.imag])
    half = way * np.nan_to_num(traced.field.spacing)[:, None] * found.trees.points.unit / 3
    axes = panel("3. The direction of the rows", trees, label, label < -1)
    lines(axes, np.stack([trees - half, trees + half], axis=1), found.sites.grid)
    axes = panel("4. Traced rows", trees, traced.label, traced.label >= 0)
    lines(axes, trees[traced.links.T], traced.label[traced.links[0]])
    panel("5 and 6. The trees on sites, by block", xy, lattice.block, lattice.flag == Flag.OK)
    row, links = np.nan_to_num(addresses(lattice)[0]).astype(int), row_links(lattice)
    lines(panel("7. Addresses, by row", xy, row, row > 0), xy[links.T], row[links[0]])
    return figure


def _colours(code: Ints) -> Array:
    return np.where(code[:, None] < 0, (0, 0, 0, 1), cm.tab10(code % 10))


if __name__ == "__main__":
    drawn = draw_stages(read_points(Path(sys.argv[1])))
    if box := [float(edge) for edge in sys.argv[3:]]:
        drawn.axes[0].axis(box)
    drawn.savefig(sys.argv[2], dpi=100, bbox_inches="tight")
