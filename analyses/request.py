"""What an analysis is asked, in the same form whether QGIS or ``frames`` asks it."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

from ..core.lattice.blocks import Lattice
from ..core.options import Hints, Testing
from ..core.progress import SILENT, Progress
from ..report.additions import with_marks, with_omissions, with_strata
from ..report.findings import Findings
from ..survey.fields.covariates import Strata, read_strata
from ..survey.fields.values import Meaning, Values
from ..survey.lattice.siting import Siting
from ..survey.source import Notes, Source
from ..survey.survey import Survey
from . import parameters as shared
from .parameters import Parameter, Value


class Request:
    """A table of trees, and the parameters under their keywords. One that is not given has its default."""

    def __init__(
        self, source: Source, *, notes: Notes | None = None, progress: Progress = SILENT, **given: Any
    ) -> None:
        self._given = given
        self.field = self[shared.FIELD]
        self.meaning = Meaning(self[shared.PRESENT], self[shared.EMPTY], self[shared.BLANK])
        self.neighbours = self[shared.NEIGHBOURS]
        self.testing = self._testing()
        fields = (self[shared.ROW_FIELD], self[shared.COL_FIELD], self[shared.BLOCK_FIELD])
        hints = Hints(self[shared.PATTERN])
        siting = Siting(*fields, hints, False, self.neighbours, self[shared.OFF_GRID], self[shared.BLOCK_LAYER])
        self.survey = Survey(source, siting, notes, progress.part(0, 0.45))
        self.progress = progress.part(0.45, 1)  # for the statistic
        self._values: Values | None = None
        self._strata: Strata | None = None

    def __getitem__(self, parameter: Parameter[Value]) -> Value:
        return parameter.read(self._given.get(parameter.keyword, parameter.default))

    def part(self, start: float, stop: float, **changes: Any) -> Request:
        """Return a request for a further analysis of the same survey, with a share of the progress bar."""
        part = copy(self)
        part._given, part.progress = {**self._given, **changes}, self.progress.part(start, stop)
        part.testing = part._testing()
        return part

    def refit(self, spacing: float | None, row_gap: float | None, azimuth: float | None) -> None:
        """Have the lattice fitted afresh with these hints, whatever ``grid_*`` fields the layer has."""
        siting = self.survey.siting
        self.survey.siting = replace(siting, hints=Hints(siting.hints.pattern, spacing, row_gap, azimuth), refit=True)

    def values(self, *, presence: bool = False) -> Values:
        """Read the field, once. With ``presence``, insist that it says affected or not."""
        if self._values is None:
            self._values = self.survey.values(self.field, self.meaning, presence=presence)
        return self._values

    def stratified(self) -> Lattice:
        """Return the lattice with the user's strata, for a test that keeps to them. Read the values first."""
        if not self[shared.STRATA]:
            return self.survey.lattice
        analysed = [values.field for values in self.survey.fields]
        self._strata = read_strata(self.survey.source, self[shared.STRATA], analysed)
        return replace(self.survey.lattice, strata=self._strata.codes)

    def complete(self, findings: Findings) -> Findings:
        """Add what all findings have: the marks on their maps, the strata, and what was left out."""
        findings = with_marks(findings, self.survey)
        if self._strata:
            findings = with_strata(findings, self.survey, self._strata)
        return with_omissions(findings, self.survey)

    def _testing(self) -> Testing:
        return Testing(self[shared.ALPHA], self[shared.CORRECTION], self[shared.PERMUTATIONS], self[shared.SEED])
