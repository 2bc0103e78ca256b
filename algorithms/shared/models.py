"""The ready models in ``models/``, offered in the toolbox beside the algorithms."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingModelAlgorithm, QgsProcessingParameterDefinition, QgsProcessingUtils

from ...core.text import tr
from ...host.crs import prepare_crs
from ...host.project.results import name_on_loading
from .base import Context, Feedback, Group, Listed, Texts

FOLDER = Path(__file__).parents[2] / "models"


def descriptions() -> dict[str, tuple[str, ...]]:
    """Return each model's title and the paragraphs of its help, by its id, which is also the name of its file."""
    return {
        "diseasesurvey": (
            tr("Disease survey"),
            tr("Are the affected trees clustered, and where? One run gives the layers, the reports and a PDF map."),
            tr(
                "It fits the planting lattice, tests for clustering, finds the hot spots and prints the map. If the "
                "trees are clustered (p ≤ 0.05), it also measures how far the clustering reaches."
            ),
        ),
        "yieldstudy": (
            tr("Yield study"),
            tr("Is yield or growth patchy, and how many plots are needed? One run gives the reports and a PDF map."),
            tr(
                "It fits the planting lattice, compares the variance of plots with chance, measures how far trees "
                "resemble each other, and prints the map. A table ranks the plot shapes by the trees that must be "
                "measured to know a block's mean to within 10%."
            ),
        ),
        "casereport": (
            tr("Report from a list of sick trees"),
            tr("The crew marked only the sick trees. One run puts them on the census and makes the client's report."),
            tr(
                "Each record of the list is matched to one tree, and all other trees count as unaffected. The field "
                "found says which, in place of any that the census has by that name. The first page says how well "
                "the list matched."
            ),
        ),
    }


class ReadyModel(Listed, QgsProcessingModelAlgorithm):
    """A model file, with an id that is easy to type and a name that can be translated."""

    GROUP = Group.MODELS

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self._made: list[tuple[str, Any]] = []  # each layer's target, and the destination that was asked for
        self.fromFile(str(FOLDER / f"{name}.model3"))
        # QGIS 3.22 reads a parameter without its help.
        for parameter in self.parameterDefinitions():
            parameter.setHelp(parameter.help() or self.helpContent().get(parameter.name(), parameter.description()))

    def createInstance(self) -> ReadyModel:
        return ReadyModel(self._name)

    def name(self) -> str:
        return self._name

    def texts(self) -> Texts:
        title, *paragraphs = descriptions()[self._name]
        return Texts(title, tr("model,workflow,survey,map,pdf"), *paragraphs)

    def checkParameterValues(self, parameters: dict[str, Any], context: Context) -> tuple[bool, str]:
        return super().checkParameterValues(self._completed(parameters), context)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Context, feedback: Feedback) -> bool:
        # The steps are prepared on the model's thread, which is too late.
        prepare_crs(self, parameters, context)
        return True

    def processAlgorithm(self, parameters: dict[str, Any], context: Context, feedback: Feedback) -> dict[str, Any]:
        results = super().processAlgorithm(self._completed(parameters), context, feedback)
        sinks = (output.name() for output in self.sinks())
        self._made = [(results[name], parameters.get(name)) for name in sinks if results.get(name)]
        return results

    def postProcessAlgorithm(self, context: Context, feedback: Feedback) -> dict[str, Any]:
        for target, destination in self._made:
            if (layer := QgsProcessingUtils.mapLayerFromString(target, context, False)) is not None:
                name_on_loading(layer, target, destination, context)
        return {}

    def sinks(self) -> list[QgsProcessingParameterDefinition]:
        """Return the outputs that are vector layers."""
        return [output for output in self.destinationParameterDefinitions() if output.type() == "sink"]

    def _completed(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Add each layer that the caller left out as temporary. A model would not make it, even if its map needs it."""
        return {**{output.name(): QgsProcessing.TEMPORARY_OUTPUT for output in self.sinks()}, **parameters}


def ready_models() -> list[ReadyModel]:
    """Return every model, for the provider to list."""
    models = [ReadyModel(name) for name in descriptions()]
    # qgis_process 3.22 demands every output that is not optional here, though a run fills in the layers itself.
    for model in models:
        for output in model.sinks():
            output.setFlags(output.flags() | output.Flag.FlagOptional)  # type: ignore[attr-defined]
    return models
