"""Every file and table that a run reads."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ..crs import input_layers
from ..run import Run
from .gdal_files import opened, table_names
from .places import Place, Remote, of_source


def input_places(run: Run) -> list[Place | Remote]:
    """The places of all layer parameters, and of the layers that those draw on."""
    waiting = input_layers(run.algorithm, run.parameters, run.context)
    places: list[Place | Remote] = []
    seen = set()
    while waiting:
        layer = waiting.pop()
        if layer is not None and layer.id() not in seen:
            seen.add(layer.id())
            places += _places(layer.providerType(), layer.source())
            waiting += _drawn_on(layer, run.context)
    return places


def _drawn_on(layer: QgsMapLayer, context: QgsProcessingContext) -> list[QgsMapLayer]:
    """The layers that are joined to one, or that a virtual layer names."""
    if not isinstance(layer, QgsVectorLayer):
        return []
    layers: list[QgsMapLayer] = [join.joinLayer() for join in layer.vectorJoins()]
    if layer.providerType() == "virtual":
        names = [source.reference() for source in _virtual(layer.source()).sourceLayers() if source.isReferenced()]
        for name in names + [dependency.layerId() for dependency in layer.dataProvider().dependencies()]:
            # The provider looks in the open project, whichever the run has.
            own = QgsProject.instance().mapLayer(name)
            layers.append(own if own is not None else QgsProcessingUtils.mapLayerFromString(name, context, False))
    return layers


def _virtual(source: str) -> QgsVirtualLayerDefinition:
    return QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(source.encode()))


def _places(provider: str, source: str) -> Iterator[Place | Remote]:
    if provider == "virtual":
        for part in _virtual(source).sourceLayers():
            if not part.isReferenced():
                yield from _places(part.provider(), part.source())
        return
    place = of_source(provider, source)
    if isinstance(place, Place) and provider == "ogr" and place.is_database:
        place = replace(place, table=_table(place, source))
    if isinstance(place, Place) and place.suffix == ".vrt" and (dataset := opened(place.path, 0)) is not None:
        yield from (Place(Path(name)) for name in dataset.GetFileList() or [])
    if place is not None:
        yield place


def _table(place: Place, source: str) -> str:
    """The one table that OGR reads; blank for a query, which may read any."""
    if re.search(r"\|subset=\s*select\b", source, re.IGNORECASE):
        return ""
    if place.table:
        return place.table
    number = re.search(r"\|layerid=(\d+)", source)
    return "".join(table_names(place.path)[int(number[1]) if number else 0 :][:1])
