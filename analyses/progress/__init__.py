"""Follow an epidemic over several surveys: how fast it rises, and how far from earlier cases.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> rounds = frames.progress(trees, fields=["health", "health_2"], times=[2023, 2024], present="Sick")
>>> rounds.verdict
'spreading'
"""

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

FIELDS = shared.fields(
    "FIELDS",
    tr("Either: a status field for each survey"),
    tr("For a layer with one record a tree. Put them in time order."),
)
TIMES = shared.text(
    "TIMES",
    tr("Times of the surveys"),
    tr(
        "One for each status field, or all those of an onset field: dates (2024-03-01, 2024-09-15), months, "
        "quarters, years or numbers. Left blank, such times in the fields' names are used, or else even steps."
    ),
)
FIELD = shared.field(
    "FIELD",
    tr("Or: the status at each visit"),
    tr("For a record a visit. A tree's records are found by their position, or by the row and position fields."),
    optional=True,
)
DATE_FIELD = shared.field(
    "DATE_FIELD", tr("Date of each visit"), tr("A date, a month, a year or the number of the survey."), optional=True
)
ONSET_FIELD = shared.field(
    "ONSET_FIELD",
    tr("Or: when each tree was first found affected"),
    tr("A date, a year or a number, and blank for a tree that never was."),
    optional=True,
)

PARAMETERS = (
    shared.INPUT,
    FIELDS,
    TIMES,
    FIELD,
    DATE_FIELD,
    ONSET_FIELD,
    *shared.MEANING,
    shared.STRATA,
    *shared.SITING,
    shared.NEIGHBOURS,
    shared.OFF_GRID,
    *shared.TESTING,
)
OUTPUTS = (
    Output(
        Kind.TREES, "OUTPUT", tr("Onset"), tr("One feature a tree, with the time when it was first found affected.")
    ),
    Output(
        Kind.TABLE,
        "TABLE",
        tr("Incidence by survey"),
        tr("A row for each block and survey: incidence, new cases, and the tests of clustering and spread."),
    ),
    shared.SUMMARY,
    Output(
        Kind.TABLE,
        "KERNEL",
        tr("Risk by distance"),
        tr("New cases by distance from the nearest earlier case, against chance, over all intervals."),
        by_default=False,
    ),
    Output(
        Kind.TABLE,
        "FORECAST",
        tr("Forecasts scored"),
        tr("Each interval's risk map against the survey that followed."),
        by_default=False,
    ),
    *shared.CONCLUSION,
)
