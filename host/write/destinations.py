"""Where a run's outputs go, and which destinations are refused before it starts."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingOutputLayerDefinition, QgsProcessingParameterDefinition, QgsProperty

from ...core.errors import InputError
from ...core.text import tr
from ..run import Run
from ..versions import is_null
from .gdal_files import exists, in_memory
from .input_places import input_places
from .loading import make_way
from .places import Place, Remote, of_sink, with_suffix


def destination(run: Run, name: str) -> str:
    """An output's destination as it was given; blank if it is not wanted."""
    value = run.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(run.context.expressionContext())[0]
    return "" if is_null(value) else str(value)


def appends(run: Run, name: str) -> bool:
    """Whether an output is to be added to an existing layer."""
    value = run.parameters.get(name)
    return isinstance(value, QgsProcessingOutputLayerDefinition) and value.useRemapping()


def redirected(run: Run, name: str, target: str, *, load: bool) -> dict[str, Any]:
    """Parameters that send an output elsewhere, with its other settings."""
    value = run.parameters.get(name)
    if not isinstance(value, QgsProcessingOutputLayerDefinition):
        return {name: target}
    copy = QgsProcessingOutputLayerDefinition(target, value.destinationProject if load else None)
    copy.destinationName, copy.createOptions = value.destinationName, value.createOptions
    if value.useRemapping():
        copy.setRemappingDefinition(value.remappingDefinition())
    return {name: copy}


def place_of(run: Run, name: str) -> Place | Remote | None:
    """Where an output goes; None for memory or a temporary file."""
    target, definition = destination(run, name), run.algorithm.parameterDefinition(name)
    if not target or target == QgsProcessing.TEMPORARY_OUTPUT or target.startswith("memory:"):
        return None
    if definition.type() == "sink":
        return of_sink(target, definition.defaultFileExtension())  # type: ignore[attr-defined]
    if definition.type() == "folderDestination":
        return None  # the algorithm knows its files, and passes each to ``refuse_overwriting``
    return Place(with_suffix(target, definition.defaultFileExtension()))  # type: ignore[attr-defined]


def check_destinations(run: Run) -> None:
    """Refuse outputs that would overwrite an input or each other, or that cannot be written."""
    taken: list[tuple[str, Place | Remote]] = []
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
            make_way(run, place, output)


def _is_replaced(place: Place) -> bool:
    return os.path.isfile(place.path) and not (place.table and place.is_database)


def refuse_overwriting(place: Place | Remote, output: str, inputs: list[Place | Remote]) -> None:
    """Refuse a place that is one of the ``input_places``."""
    if any(place.overwrites(other) for other in inputs):
        raise _overwriting(output, tr("the input layer"), place)


def _overwriting(output: str, owner: str, place: Place | Remote) -> InputError:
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
