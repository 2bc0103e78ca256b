"""What an analysis is asked, in the same form whether QGIS or ``frames`` asks it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Callable

from ..core.lattice.blocks import Lattice
from ..core.options import Blank, Correction, Hints, Neighbours, OffGrid, PatternChoice, Testing
from ..core.progress import SILENT, Progress
from ..report.additions import with_marks, with_omissions, with_strata
from ..report.findings import Findings
from ..survey.fields.covariates import Strata, read_strata
from ..survey.fields.values import Meaning, Values
from ..survey.lattice.siting import Siting
from ..survey.lattice.user_blocks import Boundaries
from ..survey.source import Notes, Source
from ..survey.survey import Survey


@dataclass(frozen=True)
class Options:
    """The parameters that the algorithms share, in lower case. One that an analysis has no use for is ignored."""

    present: str = ""
    empty: str = ""
    row_field: str = ""
    col_field: str = ""
    block_field: str = ""
    pattern: int = PatternChoice.DETECT
    neighbours: int = Neighbours.BY_PATTERN
    alpha: float = Testing.alpha
    correction: int = Testing.correction
    permutations: int = Testing.permutations
    seed: int = Testing.seed
    blank: int = Blank.NOT_ASSESSED
    off_grid: int = OffGrid.TEST
    block_layer: Any = None  # each face reads its own kind of layer, and passes ``boundaries``
    block_name: str = ""
    strata: Sequence[str] = ()


class Request:
    """The trees, the field to analyse and the options. With ``hints`` the lattice is fitted afresh."""

    def __init__(
        self,
        source: Source,
        field: str = "",
        options: Options = Options(),
        hints: Hints | None = None,
        notes: Notes | None = None,
        progress: Progress = SILENT,
        boundaries: Callable[[Source], Boundaries] | None = None,
    ) -> None:
        self.field = field
        self.meaning = Meaning(str(options.present), str(options.empty), Blank(options.blank))
        self.neighbours = Neighbours(options.neighbours)
        self.testing = Testing(options.alpha, Correction(options.correction), options.permutations, options.seed)
        known = replace(hints or Hints(), pattern=PatternChoice(options.pattern))
        fields = (options.row_field, options.col_field, options.block_field)
        siting = Siting(*fields, known, hints is not None, self.neighbours, OffGrid(options.off_grid), boundaries)
        self.survey = Survey(source, siting, notes, progress.part(0, 0.45))
        self.progress = progress.part(0.45, 1)  # for the statistic
        self._strata_fields = [options.strata] if isinstance(options.strata, str) else list(options.strata)
        self._strata: Strata | None = None

    def stratified(self) -> Lattice:
        """The lattice with the user's strata, for a test that keeps to them. Read the values first."""
        if not any(self._strata_fields):
            return self.survey.lattice
        analysed = [values.field for values in self.survey.fields]
        self._strata = read_strata(self.survey.source, self._strata_fields, analysed)
        return replace(self.survey.lattice, strata=self._strata.codes)

    def values(self, *, presence: bool = False) -> Values:
        """The field, read. With ``presence``, insist that it says affected or not."""
        return self.survey.values(self.field, self.meaning, presence=presence)

    def present(self, findings: Callable[..., Findings], *result: Any) -> Findings:
        """A result's findings, closed with what they leave out."""
        found = with_marks(findings(self.survey, *result), self.survey)
        return with_omissions(with_strata(found, self.survey, self._strata) if self._strata else found, self.survey)
