"""Measure how alike trees are at each lag, and test for a periodicity (Bartlett 1975).

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.correlogram(trees, "growth", max_lag=3, permutations=99).verdict
'alike'
"""

from ...core.options import DEFAULT_LAG
from ...core.options import MAX_LAG as LONGEST_LAG
from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

MAX_LAG = shared.integer(
    "MAX_LAG",
    tr("Greatest lag"),
    tr(
        "In rows, and in trees along the row: 1 to {limit}. Left blank, it is {default}, or half the length of a "
        "small block. It does not limit the periodicity.",
        limit=LONGEST_LAG,
        default=DEFAULT_LAG,
    ),
    None,
    advanced=True,
    is_upper_limit=True,
)

PARAMETERS = (*shared.ANY_SURVEY, MAX_LAG, shared.STRATA, *shared.TESTING)
OUTPUTS = (
    Output(
        Kind.POLYGONS,
        "OUTPUT",
        tr("Correlogram"),
        tr("A cell for each lag, with its pairs, correlation and significance."),
    ),
    Output(
        Kind.POLYGONS,
        "SPECTRUM",
        tr("Spectrum"),
        tr("A cell for each frequency, with its period and bearing, and its raw and smoothed power."),
        by_default=False,
    ),
    shared.SUMMARY,
    *shared.CONCLUSION,
)
