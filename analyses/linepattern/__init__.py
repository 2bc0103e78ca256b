"""Test whether lines, or trees with a bearing of fall, favour a bearing and lie together. It needs no lattice.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> fallen = trees.assign(fall=(40 + trees.index % 11).where(trees["health"] == "Sick"))
>>> stems = frames.linepattern(fallen, bearing_field="fall", directed=True, permutations=99)
>>> round(stems["SUMMARY"]["bearing"][0])
45
"""

from dataclasses import replace

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

INPUT = replace(
    shared.INPUT,
    kind=Kind.TREES_OR_LINES,
    label=tr("Lines, or trees with a bearing"),
    help=tr("Lines or points, in any CRS. A bent line counts as the straight one between its ends."),
)
BEARING_FIELD = shared.field(
    "BEARING_FIELD",
    tr("Bearing field, for points"),
    tr("Degrees clockwise from true north (45 or 45°), points of the compass (NE), or N45E."),
    optional=True,
)
DIRECTED = shared.switch(
    "DIRECTED",
    tr("The lines have a direction"),
    tr(
        "Tick it for bearings of fall, and for stems drawn from foot to top. Unticked, 45° and 225° are "
        "the same, as for drains and trails."
    ),
)

PARAMETERS = (
    INPUT,
    BEARING_FIELD,
    DIRECTED,
    replace(
        shared.BLOCK_FIELD, help=tr("Your own blocks, each with its own result. Left blank, the layer is one block.")
    ),
    shared.BLOCK_LAYER,
    shared.BLOCK_NAME,
    *shared.TESTING,
)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Lines that lie together"),
        tr("The input, with line_bear in degrees, and the test of whether each lies together with others."),
    ),
    shared.SUMMARY,
    Output(Kind.TABLE, "TABLE", tr("Periodogram"), tr("Bartlett's periodogram: the power at each s and q.")),
    *shared.CONCLUSION,
)
