"""Gather the findings of the analyses that suit a field, and list the trees that the crew should visit.

The PDF and the project need QGIS, so ``frames`` gives only the finding and the layers.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> crew = frames.estatereport(trees, "health", present="Sick")["CREW"]
>>> len(crew) > 0
True
"""

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

PARAMETERS = (*shared.ANY_SURVEY, shared.STRATA, shared.NEIGHBOURS, shared.OFF_GRID, *shared.TESTING)
OUTPUTS = (
    Output(Kind.TREES, "TREES", tr("Trees"), tr("The trees, with their block, row, position and focus.")),
    Output(Kind.POLYGONS, "BLOCKS", tr("Blocks"), tr("One polygon a block, with its figures.")),
    Output(Kind.POLYGONS, "FOCI", tr("Foci"), tr("The outline of each focus, with its size, effect and place.")),
    Output(Kind.POINTS, "GAPS", tr("Gaps"), tr("The sites that have no tree.")),
    Output(Kind.LINES, "ROWS", tr("Rows"), tr("A line for each row, with its number.")),
    Output(Kind.POINTS, "CREW", tr("Crew's list"), tr("The trees and gaps to visit, in walking order.")),
    Output(Kind.POLYGONS, "LEVELS", tr("Levels"), tr("With several blocks, the share affected or the mean of each.")),
    Output(Kind.POLYGONS, "LOCATOR", tr("Locator"), tr("With several blocks, their simplified outlines.")),
    Output(Kind.POLYGONS, "GROUPS", tr("Group means"), tr("For a measurement on a lattice, each group of trees.")),
    Output(Kind.TABLE, "SHAPES", tr("Variance by shape"), tr("For a measurement on a lattice, the plots needed.")),
    shared.P_VALUE,
    shared.VERDICT,
)
