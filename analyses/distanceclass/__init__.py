"""Measure how far clustering reaches along and across the rows (Ferrandino 1996).

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.distanceclass(trees, "health", present="Sick", max_lag=4).verdict
'clustered'
"""

from dataclasses import replace

from ...core.options import DEFAULT_LAG, Correction
from ...core.options import MAX_LAG as LONGEST_LAG
from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

FOLDED = shared.switch(
    "FOLDED",
    tr("Fold mirror classes together"),
    tr("Counts steps to the left and to the right as one class, as 2DCLASS does. It hides a slanting drift."),
    advanced=True,
)
MAX_LAG = shared.integer(
    "MAX_LAG",
    tr("Greatest lag"),
    tr(
        "The most rows, and positions along the row, between the trees of a pair: 1 to {limit}.",
        limit=LONGEST_LAG,
    ),
    DEFAULT_LAG,
    advanced=True,
    is_upper_limit=True,
)
CORRECTION = replace(shared.CORRECTION, default=Correction.FWER)

PARAMETERS = (
    *shared.STATUS_SURVEY,
    FOLDED,
    MAX_LAG,
    shared.STRATA,
    shared.ALPHA,
    CORRECTION,
    shared.PERMUTATIONS,
    shared.SEED,
)
OUTPUTS = (
    Output(
        Kind.POLYGONS,
        "OUTPUT",
        tr("Distance classes"),
        tr("A cell for each class, with its pair counts and significance, in one diagram a block."),
    ),
    shared.SUMMARY,
    *shared.CONCLUSION,
)
