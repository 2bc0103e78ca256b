"""Did new cases arise beside old ones, and which healthy trees are at risk?"""

from ...report.findings import Findings
from ...survey.series.rounds import read_surveys
from ..request import Request
from . import findings, statistic


def analyse(request: Request, later_field: str) -> Findings:
    earlier, later = (own.data for own in read_surveys(request.survey, request.field, later_field, request.meaning))
    result = statistic.spread(
        request.stratified(), earlier, later, request.neighbours, request.testing, request.progress
    )
    return request.present(findings.findings, result)
