"""The plugin's results in a project: their names, and which of them are temporary or have been lost."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
)

from ..style.caption import PROPERTY

if TYPE_CHECKING:
    from ...survey.survey import Survey

_NAME, _RUN = PROPERTY + "name", PROPERTY + "run"
_TEMPORARY = PROPERTY + "temporary"  # "filled" or "empty": a layer of foci may have been empty from the start


@dataclass(frozen=True)
class ReportEntry:
    """The name and the layers of an HTML report, which Processing knows only by its path."""

    name: str
    layers: tuple[str, ...]  # the ids of the layers that were made with it


REPORTS: dict[str, ReportEntry] = {}  # by path, those written since QGIS started


def run_name(analysis: str, survey: Survey | None, origin: str) -> str:
    """Return a name such as ``Clustering: North estate, health``. It is blank for a run that read no layer."""
    if survey is None:
        return ""
    fields = list(dict.fromkeys(values.field for values in survey.fields))
    subject = [origin or survey.source.name, *(fields if len(fields) < 3 else [f"{fields[0]} … {fields[-1]}"])]
    return f"{analysis}: {', '.join(filter(None, subject))}".removesuffix(": ")


def store_name(layer: QgsMapLayer, heading: str, run: str) -> None:
    """Store an output's name with its layer. The heading comes first, since a narrow list cuts off the end."""
    layer.setCustomProperty(_NAME, f"{heading} – {run}" if run else heading)
    layer.setCustomProperty(_RUN, run)


def stored_name(layer: QgsMapLayer) -> str:
    """Return the name that ``store_name`` stored, whatever the layer is called. It is blank for any other layer."""
    return str(layer.customProperty(_NAME, "") or "")


def stored_run_name(layer: QgsMapLayer) -> str:
    """Return the name of the run that made a layer."""
    return str(layer.customProperty(_RUN, "") or "")


def name_on_loading(layer: QgsMapLayer, target: str, destination: Any, context: QgsProcessingContext) -> None:
    """Have Processing load an output under its stored name, unless the user or a model has named it.

    Processing itself still prefers the name of a file that the user chose.
    """
    named = isinstance(destination, QgsProcessingOutputLayerDefinition) and destination.destinationName
    if context.willLoadLayerOnCompletion(target) and stored_name(layer) and not named:
        context.layerToLoadOnCompletionDetails(target).name = stored_name(layer)


def mark_temporary(layer: QgsMapLayer) -> None:
    """Mark a new output, if it is temporary."""
    if _is_temporary(layer):
        layer.setCustomProperty(_TEMPORARY, "empty" if _is_empty(layer) else "filled")


def mark_saved(layer: QgsMapLayer) -> None:
    """Remove the mark that ``mark_temporary`` set."""
    layer.removeCustomProperty(_TEMPORARY)


def unsaved_layers(project: QgsProject) -> list[QgsMapLayer]:
    """Return the temporary results that would be lost with QGIS's exit, or none if all of them are empty."""
    marked = [layer for layer in project.mapLayers().values() if layer.customProperty(_TEMPORARY)]
    layers = [layer for layer in marked if _is_temporary(layer) and not _is_lost(layer)]
    return [] if all(map(_is_empty, layers)) else layers


def lost_layers(project: QgsProject) -> list[QgsMapLayer]:
    """Return the results that were still temporary when their project was closed."""
    return [layer for layer in project.mapLayers().values() if _is_lost(layer)]


def unsaved_reports(project: QgsProject) -> list[str]:
    """Return the paths of the temporary reports whose layers are in the project."""
    present = {key for key, layer in project.mapLayers().items() if not _is_empty(layer)}
    wanted = (path for path, report in REPORTS.items() if present.intersection(report.layers))
    return [path for path in wanted if _in_temporary_folder(path) and os.path.isfile(path)]


def _is_temporary(layer: QgsMapLayer) -> bool:
    return layer.providerType() == "memory" or (layer.providerType() == "gdal" and _in_temporary_folder(layer.source()))


def _in_temporary_folder(path: str) -> bool:
    return Path(QgsProcessingUtils.tempFolder()) in Path(path).parents


def _is_empty(layer: QgsMapLayer) -> bool:
    """Return whether a layer has no features. A filtered layer may only be hiding them."""
    return isinstance(layer, QgsVectorLayer) and not layer.subsetString() and not layer.featureCount()


def _is_lost(layer: QgsMapLayer) -> bool:
    emptied = layer.providerType() == "memory" and _is_empty(layer)
    return layer.customProperty(_TEMPORARY) == "filled" and (emptied or not layer.isValid())
