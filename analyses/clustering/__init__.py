"""Test whether the affected trees are clustered, or scattered by chance (Verhagen 1971).

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.clustering(trees, "health", present="Sick").verdict
'clustered'
"""

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

TORUS = shared.switch(
    "TORUS",
    tr("Wrap each block on a torus"),
    tr("Joins the opposite sides of a rectangular block, as in Verhagen's reduced formulas. Rarely wanted."),
    advanced=True,
)

PARAMETERS = (*shared.STATUS_SURVEY, shared.NEIGHBOURS, shared.OFF_GRID, shared.STRATA, TORUS, *shared.TESTING)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Tree roles"),
        tr("The trees, with role: affected, exposed (next to an affected tree) or isolated."),
    ),
    shared.SUMMARY,
    *shared.CONCLUSION,
)
