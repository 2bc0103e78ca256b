"""Measure how variable a sample plot of each shape is, and how many plots give the mean of a block.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> plots = frames.latticevariance(trees, "growth", shape="3x3")
>>> set(plots["OUTPUT"]["shape"])
{'3x3'}
"""

from enum import IntEnum

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output


class PartialGroups(IntEnum):
    """When groups with an empty site are mapped."""

    WHERE_MANY = 0
    ALWAYS = 1
    NEVER = 2


class GroupShape(IntEnum):
    """Which groups of trees to map. Rectangles are rows by positions."""

    BY_PATTERN = 0
    R1X2 = 1
    R2X1 = 2
    R1X3 = 3
    R3X1 = 4
    ELL = 5
    R1X4 = 6
    R4X1 = 7
    R2X2 = 8
    R2X2_PLUS_ONE = 9
    R2X3 = 10
    R3X2 = 11
    R2X3_PLUS_ONE = 12
    HEXAGON = 13
    R1X8 = 14
    R8X1 = 15
    R3X3_LESS_ONE = 16
    R3X3 = 17
    R4X4 = 18
    R5X5 = 19
    R6X6 = 20
    R8X8 = 21

    @property
    def word(self) -> str:
        """The value of the ``shape`` field."""
        if self.name.startswith("R"):
            return self.name[1:].replace("X", "x").replace("_PLUS_ONE", "+1").replace("_LESS_ONE", "-1")
        return {"ELL": "L3", "HEXAGON": "hex7"}.get(self.name, "")


_SHAPE_LABELS = {
    GroupShape.BY_PATTERN: tr("By pattern"),
    GroupShape.ELL: tr("L3: an L, or a triangle, of three"),
    GroupShape.R2X2_PLUS_ONE: tr("2x2+1: one more beside it"),
    GroupShape.R2X3_PLUS_ONE: tr("2x3+1: one more under an end"),
    GroupShape.HEXAGON: tr("hex7: a tree and its six neighbours"),
    GroupShape.R3X3_LESS_ONE: tr("3x3-1: less a corner"),
}
SHAPE = shared.choice(
    "SHAPE",
    tr("Groups to map"),
    tr(
        "Rectangles are rows x sites along the row. By pattern: 2x2, or 1x4 in rows only. The choice "
        "changes the map and the sample plots: the table has every shape, and the verdict is the same."
    ),
    GroupShape.BY_PATTERN,
    [_SHAPE_LABELS.get(shape, shape.word) for shape in GroupShape],
)
PARTIAL = shared.choice(
    "PARTIAL",
    tr("Map groups with empty sites"),
    tr(
        "Gaps are many where complete groups hold under three quarters of a block's trees. Observed "
        "variances always come from complete groups alone."
    ),
    PartialGroups.WHERE_MANY,
    [tr("Where gaps are many"), tr("Always"), tr("Never")],
    advanced=True,
)
PRECISION = shared.number(
    "PRECISION",
    tr("Precision of the sample"),
    tr("The margin that the sample plots must reach, as a share of the block's mean: 0.1 is 10%."),
    0.1,
    optional=True,
)

PARAMETERS = (*shared.ANY_SURVEY, SHAPE, PARTIAL, PRECISION, shared.STRATA, *shared.TESTING)
OUTPUTS = (
    Output(Kind.POLYGONS, "OUTPUT", tr("Group means"), tr("One polygon a group of trees, with its mean.")),
    shared.SUMMARY,
    Output(
        Kind.TABLE,
        "TABLE",
        tr("Variance by shape"),
        tr("For each block and shape: the observed and predicted variances, and the plots needed."),
    ),
    Output(
        Kind.POLYGONS,
        "PLOTS",
        tr("Sample plots"),
        tr("Random plots that give each block's mean to that precision, numbered in walking order."),
        by_default=False,
    ),
    *shared.CONCLUSION,
)
