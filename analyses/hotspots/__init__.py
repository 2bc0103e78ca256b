"""Find the trees whose neighbourhoods have more, or fewer, affected trees or high values than chance allows.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.hotspots(trees, "health", present="Sick", radius=2, correction="fdr").verdict
'hot spot'
"""

from dataclasses import replace

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

MAX_RADIUS = 10
_EXACT = tr("Has no effect here, because the test is exact and nothing is shuffled.")
RADIUS = shared.integer(
    "RADIUS",
    tr("Radius in neighbour steps"),
    tr(
        "From 1 to {limit}. At 2 a window holds 25 trees on a square planting and 19 on a triangular one. "
        "Choose about the radius of the patches that you expect, and choose it before you see the map.",
        limit=MAX_RADIUS,
    ),
    2,
)

PARAMETERS = (
    *shared.ANY_SURVEY,
    RADIUS,
    shared.NEIGHBOURS,
    shared.OFF_GRID,
    shared.ALPHA,
    shared.CORRECTION,
    *(replace(unused, help=_EXACT, ignored=True) for unused in (shared.PERMUTATIONS, shared.SEED)),
)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Hot-spot trees"),
        tr("The trees, each with its window's figures, its significance and the rank of its focus."),
    ),
    Output(Kind.POLYGONS, "CELLS", tr("Hot-spot cells"), tr("The same figures on one cell for each tree.")),
    Output(
        Kind.POLYGONS, "FOCI", tr("Foci"), tr("The outline of each significant patch, with its size, level and centre.")
    ),
    replace(shared.SUMMARY, by_default=False),
    *shared.CONCLUSION,
)
