"""What the panel can ask of a layer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qgis.core import QgsApplication, QgsProcessingAlgorithm

from ..algorithms.shared.base import Base
from ..analyses.parameters import STATUS_FIELD

FOR_A_MEASUREMENT = "latticevariance"
# The order of the list. Any other algorithm follows these.
_FIRST = (
    *("clustering", "scan", "hotspots", "distanceclass", "rowruns", "spread", "progress", FOR_A_MEASUREMENT),
    *("patternscale", "correlogram", "automodel", "rasterise", "fitlattice", "spacing", "matchsurvey", "linepattern"),
)


@dataclass(frozen=True)
class Question:
    """An analysis, in the user's words."""

    text: str
    algorithm: str
    status_only: bool = False
    own_dialog: bool = False  # it needs more than the panel has

    @property
    def definition(self) -> QgsProcessingAlgorithm:
        """The algorithm, as the provider lists it."""
        return QgsApplication.processingRegistry().algorithmById(f"plantation:{self.algorithm}")

    @property
    def needs_field(self) -> bool:
        """Whether it is about something that was recorded."""
        return self.definition.parameterDefinition("FIELD") is not None

    def layers(self) -> list[str]:
        """The outputs to show: those that its dialog would make, and the blocks."""
        outputs = (own for own in self.definition.destinationParameterDefinitions() if own.name() != "REPORT")
        return [own.name() for own in outputs if own.createByDefault() or own.name() == "SUMMARY"]  # type: ignore[attr-defined]

    def taken(self, choices: dict[str, Any]) -> dict[str, Any]:
        """Those of the panel's choices that the algorithm has a parameter for."""
        if self.algorithm == "progress" and "FIELD" in choices:  # its FIELD is for a layer with a record a visit
            choices = {**choices, "FIELD": None, "FIELDS": [choices["FIELD"]]}
        names = {own.name() for own in self.definition.parameterDefinitions()}
        return {name: value for name, value in choices.items() if name in names and value is not None}


def lattice_question() -> Question:
    """Return the question that has a button of its own too."""
    return next(question for question in questions() if question.algorithm == "fitlattice")


def questions() -> list[Question]:
    """Return the question of each algorithm that has one, the most used first."""
    provider = QgsApplication.processingRegistry().providerById("plantation")
    asked = [
        Question(text, algorithm.name(), STATUS_FIELD in algorithm.definitions(), algorithm.NEEDS_DIALOG)
        for algorithm in (provider.algorithms() if provider else ())
        if isinstance(algorithm, Base) and (text := algorithm.texts().question)
    ]
    return sorted(asked, key=lambda question: (*_FIRST, question.algorithm).index(question.algorithm))
