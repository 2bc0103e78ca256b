"""``plantation:progress``."""

from ..core.text import tr
from .shared import parameters
from .shared.base import Analysis, Findings, Group, Run, Texts


class Algorithm(Analysis):
    """An epidemic over two or more surveys."""

    GROUP = Group.MODELLING

    def texts(self) -> Texts:
        return Texts(
            tr("Disease progress over surveys"),
            tr("progress,epidemic,incidence,audpc,logistic,gompertz,onset,time,temporal,visits,disease,forecast"),
            tr("How fast is the disease rising, and how wide a ring round each case should be inspected?"),
            tr(
                "Give two or more surveys in one of three ways: a status field for each survey; or a status field and "
                "a date field, where each visit has its own record; or a field with the time at which each tree was "
                "first found affected. For a score, enter what counts as affected, such as > 0."
            ),
            tr(
                "The tree layer is coloured by onset. With dates or years it plays in the Temporal Controller. With "
                "three or more surveys, the finding also says whether the risk map of Spread between two surveys "
                "would have been worth following."
            ),
        )

    def definitions(self) -> list[parameters.Definition]:
        return [
            parameters.trees(),
            *_forms(),
            *parameters.meanings(),
            parameters.strata(),
            *parameters.siting(),
            *parameters.neighbours(),
            *parameters.testing(),
            parameters.tree_sink(
                tr("Onset"), tr("One feature a tree, with the time when it was first found affected.")
            ),
            parameters.table(
                "TABLE",
                tr("Incidence by survey"),
                tr("A row for each block and survey: incidence, new cases, and the tests of clustering and spread."),
            ),
            parameters.summary(),
            parameters.table(
                "KERNEL",
                tr("Risk by distance"),
                tr("New cases by distance from the nearest earlier case, against chance, over all intervals."),
            ),
            parameters.table(
                "FORECAST", tr("Forecasts scored"), tr("Each interval's risk map against the survey that followed.")
            ),
            *parameters.conclusion(),
        ]

    def analyse(self, run: Run) -> Findings:
        from ..analyses import progress

        fields, dates, onsets = run.fields("FIELDS"), run.text("DATE_FIELD"), run.text("ONSET_FIELD")
        request = run.request([*fields, dates, onsets])
        findings = progress.analyse(request, fields, run.text("TIMES"), dates, onsets)
        run.survey = request.survey
        return findings


def _forms() -> list[parameters.Definition]:
    return [
        parameters.field(
            "FIELDS",
            tr("Either: a status field for each survey"),
            tr("For a layer with one record a tree. Put them in time order."),
            optional=True,
            many=True,
        ),
        parameters.words(
            "TIMES",
            tr("Times of the surveys"),
            tr(
                "One for each status field, or all those of an onset field: dates (2024-03-01, 2024-09-15), months, "
                "quarters, years or numbers. Left blank, such times in the fields' names are used, or else even steps."
            ),
        ),
        parameters.field(
            "FIELD",
            tr("Or: the status at each visit"),
            tr(
                "For a record a visit. A tree's records are found by their position, or by the row and position fields."
            ),
            optional=True,
        ),
        parameters.field(
            "DATE_FIELD",
            tr("Date of each visit"),
            tr("A date, a month, a year or the number of the survey."),
            optional=True,
        ),
        parameters.field(
            "ONSET_FIELD",
            tr("Or: when each tree was first found affected"),
            tr("A date, a year or a number, and blank for a tree that never was."),
            optional=True,
        ),
    ]
