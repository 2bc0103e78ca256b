"""The analyses behind the estate report, run in turn on one reading of the trees and one lattice."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, as_floats
from ...core.geometry.polygons import area
from ...core.options import Correction, Testing
from ...report.columns import outlines
from ...report.findings import Findings, Layer
from ...survey.fields.values import Values
from ...survey.survey import Survey
from .. import analyse
from ..fitlattice.findings import lattice_findings
from ..request import Request

# The trees of a planted polygon, each with a square of one spacing, cover more than this share of it.
_LEAST_COVER = 0.005


@dataclass(frozen=True, eq=False)
class AnalysisResult:
    """One analysis's findings, with the layers that have been made from them."""

    findings: Findings
    _made: dict[str, Layer] = field(default_factory=dict)

    def layer(self, name: str) -> Layer:
        """Return an output, which is made only once."""
        if name not in self._made:
            self._made[name] = cast(Layer, self.findings.outputs[name]())
        return self._made[name]

    def column(self, output: str, name: str) -> Floats:
        """Return a numeric field of an output, with NaN for NULL."""
        return as_floats(self.layer(output).columns[name])


@dataclass(frozen=True, eq=False)
class EstateResults:
    """The results of all the analyses that were run."""

    survey: Survey
    values: Values
    testing: Testing
    fit: AnalysisResult
    pattern: AnalysisResult | None  # clustering, or lattice variance; None for a measurement with no lattice
    reach: AnalysisResult | None  # distance classes, where the layer is one clustered block on a lattice
    scan: AnalysisResult

    @property
    def parts(self) -> list[AnalysisResult]:
        """The analyses that were run, in the order in which the report speaks of them."""
        return [part for part in (self.pattern, self.scan, self.reach, self.fit) if part]

    @property
    def main_parts(self) -> list[AnalysisResult]:
        """The analyses whose warnings and settings the report repeats. The reach gives it only one sentence."""
        return [part for part in self.parts if part is not self.reach]

    @property
    def foci(self) -> dict[str, Array]:
        """The columns of the scan's ``FOCI``."""
        return self.scan.layer("FOCI").columns

    @cached_property
    def focus_sig(self) -> Floats:
        """For each record, the ``sig`` of its focus; 0 if it is in none."""
        inside = ~np.isnan(self.scan.column("OUTPUT", "focus"))
        return np.where(inside, self.scan.column("OUTPUT", "sig"), 0)

    @cached_property
    def planted(self) -> Bools:
        """Which blocks are planted. The others, such as a yard or the estate's outline, have a few strays at most."""
        trees = np.array([len(block.trees) for block in self.survey.lattice.blocks])
        drawn = self.survey.user_blocks is not None and bool(self.survey.user_blocks.shapes)
        ground = np.array(list(map(area, outlines(self.survey)))) if drawn else 0
        return trees * self.survey.spacing**2 > _LEAST_COVER * ground

    @cached_property
    def counted(self) -> Ints:
        """The records that the figures count, which are those that the scan took."""
        return np.concatenate([np.empty(0, dtype=np.int64), *(self.scan.findings.used or ())])


def run_analyses(request: Request) -> EstateResults:
    """Run the analyses that suit a status or a measurement."""
    values = request.values()
    lattice = request.survey.lattice

    def run(name: str, start: float, stop: float, **changes: Any) -> AnalysisResult:
        return AnalysisResult(analyse(name, request.part(start, stop, **changes)))

    fit = AnalysisResult(request.complete(lattice_findings(request.survey)))
    pattern, reach = None, None
    sited = any(block.trusted_grids for block in lattice.blocks)
    if values.presence or sited:
        pattern = run("clustering" if values.presence else "latticevariance", 0.1, 0.3)
    # With several blocks each has its own reach, and no one figure would speak for the estate.
    if pattern and pattern.findings.verdict == "clustered" and sited and len(lattice.blocks) == 1:
        reach = run("distanceclass", 0.3, 0.4, correction=Correction.FWER)
    foci = run("scan", 0.4, 1)
    return EstateResults(request.survey, values, request.testing, fit, pattern, reach, foci)
