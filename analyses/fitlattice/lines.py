"""The rows and the pairs of neighbours, as lines."""

from __future__ import annotations

import numpy as np

from ...core.geometry.polygons import Lines
from ...core.graph.neighbour_graph import block_links
from ...core.lattice.rows import rows_of
from ...core.text import tr
from ...report import columns
from ...report.findings import Layer
from ...report.styles import MUTED, Class, Style
from ...survey.survey import Survey


def rows_layer(survey: Survey) -> Layer:
    """A line through the trees of each row of a sound grid. A lone tree has a line of no length."""
    lattice = survey.lattice
    rows = rows_of(lattice)
    first = rows.first
    curved = np.array([grid.curved for grid in lattice.grids], dtype=int)
    table = {
        "grid_block": columns.coded([block.name for block in lattice.blocks], lattice.block[first]),
        "grid_row": columns.whole(lattice.addresses[0, first]),
        "trees": rows.counts,
        "kind": columns.coded(("straight", "curved"), curved[lattice.grid[first]]),
    }
    classes = (Class("straight", tr("Row"), "#7d9b84"), Class("curved", tr("Curved row"), "#a5763b"))
    return Layer(table, rows.lines(), Style("kind", classes, "lines"))


def links_layer(survey: Survey) -> Layer:
    """A line from tree to tree for each pair of neighbours."""
    lattice = survey.lattice
    found = [(block, block_links(block)) for block in survey.each_block()]
    ends = np.hstack([block.trees[links.ends] for block, links in found])
    table = {
        "grid_block": columns.coded([block.name for block in lattice.blocks], lattice.block[ends[0]]),
        "kind": columns.coded(("lattice", "ground"), np.concatenate([links.ground for _, links in found]).astype(int)),
        "length": np.hypot(*np.subtract(*lattice.xy[ends]).T),
    }
    classes = (
        Class("ground", tr("Neighbours on the ground"), "#a5763b"),
        Class("lattice", tr("Neighbours on the lattice"), MUTED, 0.5),
    )
    return Layer(
        table, Lines(lattice.xy[ends.T.ravel()], 2 * np.arange(ends.shape[1] + 1)), Style("kind", classes, "lines")
    )
