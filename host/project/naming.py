"""The names of results in the Layers panel and the Results Viewer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingOutputLayerDefinition

from ..style.caption import PROPERTY

if TYPE_CHECKING:
    from ...survey.survey import Survey

_NAME, _RUN = PROPERTY + "name", PROPERTY + "run"


@dataclass(frozen=True)
class Report:
    """An HTML report, which Processing knows only by its path."""

    name: str
    layers: tuple[str, ...]  # the ids of the layers that were made with it


REPORTS: dict[str, Report] = {}  # by path, those written since QGIS started


def run_name(analysis: str, survey: Survey | None, origin: str) -> str:
    """``Clustering: North estate, health``. Blank for a run that read no layer."""
    if survey is None:
        return ""
    fields = list(dict.fromkeys(values.field for values in survey.fields))
    subject = [origin or survey.source.name, *(fields if len(fields) < 3 else [f"{fields[0]} … {fields[-1]}"])]
    return f"{analysis}: {', '.join(filter(None, subject))}".removesuffix(": ")


def note_name(layer: QgsMapLayer, heading: str, run: str) -> None:
    """Keep with a layer the name that suits it. The heading comes first, since a narrow list cuts off the end."""
    layer.setCustomProperty(_NAME, f"{heading} – {run}" if run else heading)
    layer.setCustomProperty(_RUN, run)


def noted_name(layer: QgsMapLayer) -> str:
    """The plugin's name for one of its outputs, whatever it is called now. Blank for any other layer."""
    return str(layer.customProperty(_NAME, "") or "")


def noted_run(layer: QgsMapLayer) -> str:
    """The name of the run that made a layer."""
    return str(layer.customProperty(_RUN, "") or "")


def name_on_loading(layer: QgsMapLayer, target: str, destination: Any, context: QgsProcessingContext) -> None:
    """Have Processing load an output under its noted name, unless the user or a model has named it.

    Processing itself still prefers the name of a file that the user chose.
    """
    named = isinstance(destination, QgsProcessingOutputLayerDefinition) and destination.destinationName
    if context.willLoadLayerOnCompletion(target) and noted_name(layer) and not named:
        context.layerToLoadOnCompletionDetails(target).name = noted_name(layer)
