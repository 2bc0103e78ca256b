"""Fit a model of how strongly each tree depends on its neighbours (Bartlett 1975, chapters 2 and 4).

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> model = frames.automodel(trees, "growth", terms="common", trend=True)
>>> model.verdict
'patchy'
"""

from enum import IntEnum

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output


class Family(IntEnum):
    """What kind of value a field holds."""

    BY_FIELD = 0
    BINOMIAL = 1
    POISSON = 2


class Model(IntEnum):
    """How a tree's value depends on its neighbours'."""

    CONDITIONAL = 0
    SIMULTANEOUS = 1
    ONE_SIDED = 2


class Method(IntEnum):
    """How a neighbour model is fitted."""

    LIKELIHOOD = 0
    CODING = 1
    WHITTLE = 2


class Terms(IntEnum):
    """Which neighbours get a coefficient of their own."""

    ALONG_ACROSS = 0
    COMMON = 1
    DIAGONALS = 2


FAMILY = shared.choice(
    "FAMILY",
    tr("Kind of value"),
    tr(
        "By the field: a status or a measurement. Binomial: so many out of a total, such as diseased "
        "fronds. Poisson: a count with no limit, such as pests on a tree."
    ),
    Family.BY_FIELD,
    [tr("By the field"), tr("Count out of a total (binomial)"), tr("Count with no limit (Poisson)")],
    optional=True,
)
TRIALS = shared.field(
    "TRIALS",
    tr("Out of"),
    tr(
        "For a binomial count, the field with how many fronds or bunches were examined on each tree. A "
        "script may give one number for all."
    ),
    optional=True,
)
MODEL = shared.choice(
    "MODEL",
    tr("Model"),
    tr(
        "Conditional predicts each tree from all its neighbours; for a status it is the auto-logistic "
        "model. Simultaneous suits smoother patches, and is for measurements only. One-sided predicts "
        "from the side that fits best."
    ),
    Model.CONDITIONAL,
    [tr("Conditional"), tr("Simultaneous"), tr("One-sided")],
)
METHOD = shared.choice(
    "METHOD",
    tr("Method"),
    tr(
        "Likelihood is exact for a measurement, up to 200,000 trees in a block, and pseudo-likelihood for "
        "a status. Coding uses only trees that have all their neighbours, and is not for the simultaneous "
        "model. Whittle's method uses the correlations, and is for measurements only."
    ),
    Method.LIKELIHOOD,
    [tr("Likelihood"), tr("Coding"), tr("Whittle")],
    advanced=True,
)
TERMS = shared.choice(
    "TERMS",
    tr("Neighbour terms"),
    tr(
        "Which neighbours get a weight of their own. Second order adds the diagonals, or in the one-sided "
        "model the trees two steps away. The report compares all three. Only one common term "
        "takes in the trees that stand on no lattice."
    ),
    Terms.ALONG_ACROSS,
    [tr("Along and across rows"), tr("One common term"), tr("Second order, with diagonals")],
)
TREND = shared.switch(
    "TREND", tr("Allow for a trend"), tr("Fits a steady rise or fall across the rows and along them.")
)
COVARIATES = shared.fields(
    "COVARIATES",
    tr("Covariates"),
    tr(
        "Fields that may explain the value: numbers such as elevation, or classes such as variety, as "
        "text or a value map. A tree that lacks one is left out."
    ),
)

PARAMETERS = (
    *shared.ANY_SURVEY,
    FAMILY,
    TRIALS,
    MODEL,
    METHOD,
    TERMS,
    TREND,
    COVARIATES,
    shared.OFF_GRID,
    *shared.TESTING,
)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Residuals"),
        tr("The trees, with fitted (what the neighbours predict), residual, and the residual's significance."),
    ),
    shared.SUMMARY,
    Output(Kind.TABLE, "TABLE", tr("Estimates"), tr("Each term's estimate, standard error and 95% interval.")),
    Output(
        Kind.TABLE,
        "ORDERS",
        tr("Comparison of orders"),
        tr("Whether each further set of terms improves the fit."),
        by_default=False,
    ),
    Output(
        Kind.TABLE,
        "CODINGS",
        tr("Coding sets"),
        tr("With the coding method, the estimates from each set."),
        by_default=False,
    ),
    Output(
        Kind.TABLE,
        "COUNTS",
        tr("χ² tables"),
        tr("Observed and expected trees by their neighbours' configuration."),
        by_default=False,
    ),
    Output(
        Kind.POINTS,
        "INSPECT",
        tr("Trees to inspect"),
        tr("The trees furthest below and above what their neighbours predict: a ranked list, not a test."),
    ),
    *shared.CONCLUSION,
)
