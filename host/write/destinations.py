"""Where a run's outputs go, and the inputs and open layers that are there already.

A destination that would overwrite an input, or that cannot be written, is refused before the analysis starts.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsProperty,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ...core.errors import InputError
from ...core.text import tr
from ...report.staging import Staging
from ..crs import input_layers
from ..project.results import stored_name
from ..run import Run
from ..versions import is_null
from .gdal_files import exists, in_memory, opened, table_names
from .places import Place, RemoteTable, sink_place, source_place, with_suffix


def check_destinations(run: Run) -> None:
    """Refuse outputs that would overwrite an input or each other, or that cannot be written."""
    taken: list[tuple[str, Place | RemoteTable]] = []
    inputs = input_places(run)
    for definition in run.algorithm.destinationParameterDefinitions():
        place, output = place_of(run, definition.name()), definition.description()
        if place is None:
            continue
        refuse_overwriting(place, output, inputs)
        for owner, other in taken:
            if place.overwrites(other) or other.overwrites(place):
                raise _overwriting(output, tr('the output "{output}"', output=owner), place)
        if isinstance(place, Place):
            _check_file(place, definition, appends(run, definition.name()))
        taken.append((output, place))
        if isinstance(place, Place) and _is_replaced(place) and not appends(run, definition.name()):
            _check_not_open(run, place, output)


def destination(run: Run, name: str) -> str:
    """Return an output's destination as it was given, or blank if the output is not wanted."""
    value = run.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(run.context.expressionContext())[0]
    return "" if is_null(value) else str(value)


def appends(run: Run, name: str) -> bool:
    """Return whether an output is to be added to an existing layer."""
    value = run.parameters.get(name)
    return isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping()


def redirected(run: Run, name: str, target: str, *, load: bool) -> dict[str, Any]:
    """Return parameters that send an output to ``target``, and keep its other settings."""
    value = run.parameters.get(name)
    if not isinstance(value, QgsProcessingOutputLayerDefinition):
        return {name: target}
    copy = QgsProcessingOutputLayerDefinition(target, value.destinationProject if load else None)
    copy.destinationName, copy.createOptions = value.destinationName, value.createOptions
    if value.useRemapping():
        copy.setRemappingDefinition(value.remappingDefinition())
    return {name: copy}


def place_of(run: Run, name: str) -> Place | RemoteTable | None:
    """Return the place that an output goes to, or None for memory, a temporary file or a folder."""
    target, definition = destination(run, name), run.algorithm.parameterDefinition(name)
    if not target or target == QgsProcessing.TEMPORARY_OUTPUT or target.startswith("memory:"):
        return None
    if definition.type() == "sink":
        return sink_place(target, definition.defaultFileExtension())  # type: ignore[attr-defined]
    if definition.type() == "folderDestination":
        return None  # the algorithm knows its files, and passes each to ``refuse_overwriting``
    return Place(with_suffix(target, definition.defaultFileExtension()))  # type: ignore[attr-defined]


def refuse_overwriting(place: Place | RemoteTable, output: str, inputs: list[Place | RemoteTable]) -> None:
    """Refuse a place that is one of the ``input_places``."""
    if any(place.overwrites(other) for other in inputs):
        raise _overwriting(output, tr("the input layer"), place)


def _overwriting(output: str, owner: str, place: Place | RemoteTable) -> InputError:
    return InputError(
        tr(
            'The output "{output}" would overwrite {owner} at {path}. Choose another file or table.',
            output=output,
            owner=owner,
            path=place,
        )
    )


def _check_file(place: Place, definition: QgsProcessingParameterDefinition, appending: bool) -> None:
    facts, kind = {"output": definition.description(), "path": place.path}, definition.type()
    if kind == "rasterDestination" and place.suffix not in (".tif", ".tiff"):
        raise InputError(tr('The output "{output}" is a GeoTIFF, so {path} must end in .tif.', **facts))
    if kind == "sink" and place.suffix == ".gpx":
        raise InputError(
            tr(
                'A GPX file cannot hold the fields of the output "{output}". Choose a GeoPackage, and export from it '
                "the trees that the GPS needs.",
                **facts,
            )
        )
    if (appending or place.provider == "spatialite") and not exists(place.path):
        raise InputError(tr('The output "{output}" is to be added to {path}, which is missing. Choose again.', **facts))
    if in_memory(place.path) and kind != "fileDestination":
        return
    if os.path.isdir(place.path) or not os.path.isdir(place.path.parent) or not os.access(place.path.parent, os.W_OK):
        raise InputError(
            tr(
                'The output "{output}" cannot be written to {path}. Choose a folder that exists and is writable.',
                **facts,
            )
        )


def _is_replaced(place: Place) -> bool:
    return os.path.isfile(place.path) and not (place.table and place.is_database)


def input_places(run: Run) -> list[Place | RemoteTable]:
    """Return the places of all layer parameters, and of the layers that those depend on."""
    waiting = input_layers(run.algorithm, run.parameters, run.context)
    places: list[Place | RemoteTable] = []
    seen = set()
    while waiting:
        layer = waiting.pop()
        if layer is not None and layer.id() not in seen:
            seen.add(layer.id())
            places += _source_places(layer.providerType(), layer.source())
            waiting += _dependencies(layer, run.context)
    return places


def _dependencies(layer: QgsMapLayer, context: QgsProcessingContext) -> list[QgsMapLayer]:
    """Return the layers that are joined to a layer, or that a virtual layer names."""
    if not isinstance(layer, QgsVectorLayer):
        return []
    layers: list[QgsMapLayer] = [join.joinLayer() for join in layer.vectorJoins()]
    if layer.providerType() == "virtual":
        names = [
            source.reference() for source in _virtual_definition(layer.source()).sourceLayers() if source.isReferenced()
        ]
        for name in names + [dependency.layerId() for dependency in layer.dataProvider().dependencies()]:
            # The provider looks in the open project, whichever the run has.
            found = QgsProject.instance().mapLayer(name)
            layers.append(found if found is not None else QgsProcessingUtils.mapLayerFromString(name, context, False))
    return layers


def _source_places(provider: str, source: str) -> Iterator[Place | RemoteTable]:
    if provider == "virtual":
        for part in _virtual_definition(source).sourceLayers():
            if not part.isReferenced():
                yield from _source_places(part.provider(), part.source())
        return
    place = source_place(provider, source)
    if isinstance(place, Place) and provider == "ogr" and place.is_database:
        place = replace(place, table=_table_read(place, source))
    if isinstance(place, Place) and place.suffix == ".vrt" and (dataset := opened(place.path, 0)) is not None:
        yield from (Place(Path(name)) for name in dataset.GetFileList() or [])
    if place is not None:
        yield place


def _virtual_definition(source: str) -> QgsVirtualLayerDefinition:
    return QgsVirtualLayerDefinition.fromUrl(QUrl.fromEncoded(source.encode()))


def _table_read(place: Place, source: str) -> str:
    """Return the table that OGR reads, or blank for a query, which may read any."""
    if re.search(r"\|subset=\s*select\b", source, re.IGNORECASE):
        return ""
    if place.table:
        return place.table
    number = re.search(r"\|layerid=(\d+)", source)
    return "".join(table_names(place.path)[int(number[1]) if number else 0 :][:1])


def _check_not_open(run: Run, place: Place, output: str) -> None:
    """Refuse a file that cannot be replaced because a layer of the project has it open, as on Windows.

    An earlier output that only waits in the context is closed. Processing opens it again if it is asked for it.
    """
    store = run.context.temporaryLayerStore()
    waiting = [layer for layer in store.mapLayers().values() if stored_name(layer) and _holds(layer, place)]
    projects = [project for project in (run.context.project(), QgsProject.instance()) if project is not None]
    names = {layer.name() for project in projects for layer in project.mapLayers().values() if _holds(layer, place)}
    if not (waiting or names) or Staging.can_replace(place.path):
        return
    store.removeMapLayers(waiting)
    if names:
        raise InputError(
            tr(
                'The output "{output}" cannot replace {path} while the project has it open as {layers}. Remove that '
                "from the Layers panel, or choose another file.",
                output=output,
                path=place.path,
                layers=", ".join(f'"{name}"' for name in sorted(names)),
            )
        )


def reopen(place: Place | RemoteTable | None, context: QgsProcessingContext) -> list[QgsMapLayer]:
    """Make the layers that were open on a place show what is there now, and return them."""
    stores = [store for store in (context.project(), context.temporaryLayerStore()) if store is not None]
    if not isinstance(place, Place):
        return []
    layers = [layer for store in stores for layer in store.mapLayers().values() if _shows(layer, place)]
    for layer in layers:
        layer.reload()  # drops the connections that QGIS shares among the layers of one file
        if not layer.isEditable():
            layer.setDataSource(layer.source(), layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions())
    return layers


def _layer_place(layer: QgsMapLayer) -> Place | RemoteTable | None:
    in_file = layer.providerType() in ("ogr", "gdal", "spatialite", "delimitedtext")
    return source_place(layer.providerType(), layer.source()) if in_file else None


def _holds(layer: QgsMapLayer, place: Place) -> bool:
    """Return whether a layer has the file of a place open."""
    return place.shares_file(_layer_place(layer))


def _shows(layer: QgsMapLayer, place: Place) -> bool:
    """Return whether a layer reads the very table of a place."""
    shown = _layer_place(layer)
    if not isinstance(shown, Place) or not place.shares_file(shown):
        return False
    if not place.table and not shown.table:
        return True
    first = "".join(table_names(place.path)[:1])
    return (shown.table or first).lower() == (place.table or first).lower()
