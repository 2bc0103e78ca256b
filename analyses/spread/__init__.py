"""Test whether new cases arose beside old ones, and rank the healthy trees by their risk.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.spread(trees, "health", "health_2", present="Sick").verdict
'spreading'
"""

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

EARLIER_FIELD = shared.field("FIELD", tr("Status in the earlier survey"), tr("The status field of the first survey."))
LATER_FIELD = shared.field(
    "LATER_FIELD", tr("Status in the later survey"), tr("The status of the same trees some time after.")
)

PARAMETERS = (
    shared.INPUT,
    EARLIER_FIELD,
    LATER_FIELD,
    *shared.MEANING,
    *shared.SITING,
    shared.NEIGHBOURS,
    shared.OFF_GRID,
    shared.STRATA,
    *shared.TESTING,
)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Risk"),
        tr("The trees, with what became of each, and for healthy ones the risk relative to the block."),
    ),
    Output(
        Kind.TABLE,
        "TABLE",
        tr("New cases by affected neighbours"),
        tr("Healthy trees and new cases by number of affected neighbours: in all, along and across rows."),
    ),
    shared.SUMMARY,
    *shared.CONCLUSION,
)
