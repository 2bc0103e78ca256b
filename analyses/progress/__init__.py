"""How fast did the disease rise over several surveys, and how far from earlier cases?"""

from collections.abc import Sequence

from ...report.findings import Findings
from ...survey.series.rounds import Form, read_history
from ..request import Request
from . import findings, statistic


def analyse(
    request: Request, fields: Sequence[str] = (), times: str = "", date_field: str = "", onset_field: str = ""
) -> Findings:
    """Where the layer has a record a visit, this leaves ``request.survey`` with one record a tree."""
    form = Form(fields, times, request.field, date_field, onset_field)
    history = read_history(request.survey, form, request.meaning, request.progress.part(0, 0.2))
    request.survey = survey = history.survey
    lattice = request.stratified()
    survey.fields = [history.ever]  # a tree is left out only if no survey assessed it
    result = statistic.epidemic(
        lattice,
        history.status,
        history.times.values,
        survey.spacing,
        request.neighbours,
        request.testing,
        request.progress.part(0.2, 1),
    )
    return request.present(findings.findings, history, result)
