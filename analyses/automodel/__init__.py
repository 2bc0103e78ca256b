"""How strongly does a tree depend on its neighbours? (Bartlett 1975, chapters 2 and 4)"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...core.options import Method, Model, Terms
from ...report.findings import Findings
from ...survey.fields.counts import Family, check_family, read_counts
from ...survey.fields.covariates import read_covariates
from ..request import Request
from . import findings, statistic
from .fitting import Choice
from .laws import Law


def analyse(
    request: Request,
    model: int = 0,
    method: int = 0,
    terms: int = 0,
    covariates: Sequence[str] = (),
    trend: bool = False,
    family: int = 0,
    trials: str | int = "",
) -> Findings:
    choice, law = Choice(Model(model), Method(method), Terms(terms), trend), None
    check_family(Family(family), str(trials))
    if family == Family.BY_FIELD:
        values = request.values().data
    else:
        counts = read_counts(request.survey, request.field, request.meaning, str(trials))
        values, law = counts.data, Law(counts.trials)
    known = read_covariates(request.survey, [covariates] if isinstance(covariates, str) else covariates)
    result = statistic.automodel(request.survey.lattice, values, choice, known, request.testing, request.progress, law)
    found = request.present(findings.findings, result)
    return replace(found, trees=found.trees - sum(len(own.trees) for own in result.unfit if result.fits[own.block]))
