"""Do lines favour a bearing, and do they lie together? It needs no lattice."""

from ...report.findings import Findings
from ...survey.points import read_lines
from ..request import Request
from . import findings, statistic


def analyse(request: Request, bearing_field: str = "", directed: bool = False) -> Findings:
    lines = read_lines(request.survey, bearing_field, directed, request.progress.part(0, 0.1))
    result = statistic.line_pattern(lines, directed, request.testing, request.progress.part(0.1, 1))
    return request.present(findings.findings, lines, result)
