"""Find the size of the patches by nested quadrats (Greig-Smith's analysis, with Mead's test).

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.patternscale(trees, "health", present="Sick").verdict
'clustered'
"""

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

PARAMETERS = (*shared.ANY_SURVEY, *shared.TESTING)
OUTPUTS = (
    Output(
        Kind.POLYGONS,
        "OUTPUT",
        tr("Quadrat means"),
        tr("The quadrats at the scale found, with their means; the smallest ones where there is no pattern."),
    ),
    shared.SUMMARY,
    Output(
        Kind.TABLE,
        "TABLE",
        tr("Analysis by quadrat size"),
        tr(
            "For each block and size: the nested analysis of variance, Mead's test and the chi-squares; for a "
            "status, also the beta-binomial fit."
        ),
    ),
    *shared.CONCLUSION,
)
