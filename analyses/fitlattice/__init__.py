"""Find the blocks and rows of a planting, number its trees, and list the sites that have none.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> blocks = frames.fitlattice(trees)["SUMMARY"]
>>> len(blocks)
4
"""

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

SPACING = shared.number(
    "SPACING",
    tr("Spacing along the row (m)"),
    tr("A hint: the distance between trees in a row. For a layer with no CRS, in its own units."),
    None,
    advanced=True,
)
ROW_GAP = shared.number(
    "ROW_GAP", tr("Gap between rows (m)"), tr("A hint: measured at right angles to the rows."), None, advanced=True
)
AZIMUTH = shared.number(
    "AZIMUTH",
    tr("Bearing of the rows (°)"),
    tr("A hint: clockwise from north."),
    None,
    advanced=True,
    limits=(-360, 360),
)

PARAMETERS = (shared.INPUT, *shared.SITING, SPACING, ROW_GAP, AZIMUTH)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Numbered trees"),
        tr("The trees, with their block, address (row_no, tree_no) and site, and a flag for duplicates and strays."),
    ),
    Output(Kind.POLYGONS, "SITES", tr("Sites"), tr("A cell for each site, planted or missing.")),
    Output(Kind.LINES, "ROWS", tr("Rows"), tr("A line for each row, with its number.")),
    Output(
        Kind.LINES,
        "LINKS",
        tr("Neighbours"),
        tr("A line for each pair of neighbours, as the tests use them by default."),
        by_default=False,
    ),
    shared.SUMMARY,
    shared.REPORT,
    Output(Kind.NUMBER, "LATTICES", tr("How many lattices or sets of rows can be used")),
)
