"""Find foci of any size and shape with the spatial scan statistic (Kulldorff 1997).

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> foci = frames.scan(trees, "health", present="Sick", side="high")["FOCI"]
>>> len(foci) > 0
True
"""

from dataclasses import replace
from enum import IntEnum

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output


class Side(IntEnum):
    """Which foci are sought."""

    BY_FIELD = 0
    HIGH = 1
    LOW = 2
    BOTH = 3


SIDE = shared.choice(
    "SIDE",
    tr("Look for"),
    tr("By the field: many affected trees in a status, and both high and low values in a measurement."),
    Side.BY_FIELD,
    [
        tr("By the field"),
        tr("High values, or many affected"),
        tr("Low values, or few affected"),
        tr("Both"),
    ],
)
MAX_SHARE = shared.number(
    "MAX_SHARE",
    tr("Largest focus, as a share of its block"),
    tr("Above 0 and at most 0.5. At 0.25 a focus holds up to a quarter of its block's trees."),
    0.25,
    advanced=True,
)

PARAMETERS = (*shared.ANY_SURVEY, shared.STRATA, SIDE, MAX_SHARE, shared.OFF_GRID, *shared.TESTING)
OUTPUTS = (
    Output(
        Kind.TREES, "OUTPUT", tr("Trees and foci"), tr("The trees, each with the rank and significance of its focus.")
    ),
    Output(Kind.POLYGONS, "FOCI", tr("Foci"), tr("The outline of each focus, with its size, effect and place.")),
    replace(shared.SUMMARY, by_default=False),
    *shared.CONCLUSION,
)
