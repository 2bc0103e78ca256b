"""The results in a project that would not outlast QGIS, and those that have not."""

from __future__ import annotations

import os
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProcessingUtils, QgsProject, QgsVectorLayer

from ..style.caption import PROPERTY
from .naming import REPORTS

_HELD = PROPERTY + "temporary"  # "filled" or "empty": a layer of foci may have been empty from the start


def note_temporary(layer: QgsMapLayer) -> None:
    """Mark a new output, if it is temporary."""
    if _is_temporary(layer):
        layer.setCustomProperty(_HELD, "empty" if _is_empty(layer) else "filled")


def note_saved(layer: QgsMapLayer) -> None:
    """Take the mark away."""
    layer.removeCustomProperty(_HELD)


def unsaved_layers(project: QgsProject) -> list[QgsMapLayer]:
    """None, where all that is left of them is empty."""
    marked = [layer for layer in project.mapLayers().values() if layer.customProperty(_HELD)]
    layers = [layer for layer in marked if _is_temporary(layer) and not _is_lost(layer)]
    return [] if all(map(_is_empty, layers)) else layers


def lost_layers(project: QgsProject) -> list[QgsMapLayer]:
    """Those that were still temporary when their project was closed."""
    return [layer for layer in project.mapLayers().values() if _is_lost(layer)]


def unsaved_reports(project: QgsProject) -> list[str]:
    """The paths of the temporary reports whose layers are in the project."""
    present = {key for key, layer in project.mapLayers().items() if not _is_empty(layer)}
    wanted = (path for path, report in REPORTS.items() if present.intersection(report.layers))
    return [path for path in wanted if _in_temporary_folder(path) and os.path.isfile(path)]


def _is_temporary(layer: QgsMapLayer) -> bool:
    return layer.providerType() == "memory" or (layer.providerType() == "gdal" and _in_temporary_folder(layer.source()))


def _in_temporary_folder(path: str) -> bool:
    return Path(QgsProcessingUtils.tempFolder()) in Path(path).parents


def _is_empty(layer: QgsMapLayer) -> bool:
    """A filter only hides."""
    return isinstance(layer, QgsVectorLayer) and not layer.subsetString() and not layer.featureCount()


def _is_lost(layer: QgsMapLayer) -> bool:
    emptied = layer.providerType() == "memory" and _is_empty(layer)
    return layer.customProperty(_HELD) == "filled" and (emptied or not layer.isValid())
