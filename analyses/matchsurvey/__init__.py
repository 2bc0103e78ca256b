"""Put the records of another survey on the trees of a census, one to one.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> waypoints = trees[trees["health"] == "Sick"]
>>> matched = frames.matchsurvey(trees, waypoints, kind="cases")["OUTPUT"]
>>> bool(matched["found"].sum() == len(waypoints))
True
"""

from enum import IntEnum
from typing import Callable

from ...core.text import tr
from ...survey.source import Source
from .. import parameters as shared
from ..parameters import Kind, Output, Parameter


class SurveyKind(IntEnum):
    """What it means that a tree has no record."""

    FULL = 0
    CASES = 1


SURVEY: Parameter[Callable[[], Source]] = Parameter(
    Kind.TREES,
    "SURVEY",
    tr("Survey"),
    tr("Points or crowns in any CRS; or a table with coordinates, or with rows and positions."),
)
ALIGN = shared.switch(
    "ALIGN",
    tr("Find and undo a shift"),
    tr("Finds the shift, turn and gentle warp between the layers. If it cannot be told, nothing is shifted."),
    True,
)
FIELDS = shared.fields(
    "FIELDS",
    tr("Fields to copy"),
    tr("Left blank, all are copied. One whose name is taken gets a number, as in health_2."),
    parent=SURVEY.name,
)
KIND = shared.choice(
    "KIND",
    tr("The survey is"),
    tr("A tree with no record is gone in a full survey, and unaffected in a list of cases."),
    SurveyKind.FULL,
    [tr("A full survey"), tr("A list of cases")],
)
MAX_DIST = shared.number(
    "MAX_DIST",
    tr("Greatest distance from record to tree"),
    tr("In metres on the ground, after any shift. Left unset, it is half to three quarters of the spacing."),
    None,
    advanced=True,
)
SURVEY_ROW = shared.field(
    "SURVEY_ROW",
    tr("Row field of the survey"),
    tr("To match by row and position. Not needed if it has the name of the census's row field."),
    parent=SURVEY.name,
    optional=True,
    advanced=True,
)
SURVEY_COL = shared.field(
    "SURVEY_COL",
    tr("Position field of the survey"),
    tr("Set it together with the row field."),
    parent=SURVEY.name,
    optional=True,
    advanced=True,
)
SURVEY_BLOCK = shared.field(
    "SURVEY_BLOCK",
    tr("Block field of the survey"),
    tr("For numbers that restart in each block. Not needed if it has the name of the census's block field."),
    parent=SURVEY.name,
    optional=True,
    advanced=True,
)

PARAMETERS = (shared.INPUT, SURVEY, FIELDS, KIND, MAX_DIST, ALIGN, SURVEY_ROW, SURVEY_COL, SURVEY_BLOCK, *shared.SITING)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Matched trees"),
        tr("The trees, with the copied fields, found, match, match_dist and outcome."),
    ),
    Output(
        Kind.TABLE,
        "UNMATCHED",
        tr("Unmatched records"),
        tr("The survey's other records, with all their fields and the reason, where they lie after any shift."),
    ),
    shared.REPORT,
)
