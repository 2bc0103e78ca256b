"""Test whether disease runs along the rows, and measure the stretches of affected trees.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.rowruns(trees, "health", present="Sick").verdict
'clustered'
"""

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

PARAMETERS = (*shared.STATUS_SURVEY, shared.STRATA, *shared.TESTING)
OUTPUTS = (
    Output(
        Kind.LINES,
        "OUTPUT",
        tr("Runs by row"),
        tr("One line a row, with its runs, the mean lengths of its stretches and its significance."),
    ),
    shared.SUMMARY,
    *shared.CONCLUSION,
)
