"""Where outputs go: guarding the input, and clearing up after a run that failed."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsProcessing,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...core.text import tr
from .compat import is_null
from .run import Run

_TABLE = re.compile(r"""ogr:dbname='(?P<path>.*?)' table="(?P<table>.*?)\"""")
_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True)
class Place:
    """A file, and a table in it. No table means the whole file."""

    path: Path
    table: str = ""

    def overlaps(self, other: Place) -> bool:
        """Whether writing to one would overwrite the other."""
        mine, theirs = (p.with_suffix(".shp") if p.suffix.lower() in _SHAPEFILE else p for p in (self.path, other.path))
        same = mine.samefile(theirs) if mine.exists() and theirs.exists() else mine.resolve() == theirs.resolve()
        return same and (not self.table or not other.table or self.table.lower() == other.table.lower())

    def remove(self) -> None:
        """Delete what was written here."""
        if not self.path.is_file():
            return
        if self.table:
            database = gdal.OpenEx(str(self.path), gdal.OF_VECTOR | gdal.OF_UPDATE)
            if database is not None and database.GetLayerByName(self.table) is not None:
                database.DeleteLayer(self.table)
            return
        suffixes = _SHAPEFILE if self.path.suffix.lower() == ".shp" else (self.path.suffix,)
        for suffix in suffixes:
            self.path.with_suffix(suffix).unlink(missing_ok=True)


def destination(run: Run, name: str) -> str:
    """An output's destination as it was given; blank if it is not wanted."""
    value = run.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(run.context.expressionContext())[0]
    return "" if is_null(value) else str(value)


def place_of(run: Run, name: str) -> Place | None:
    """The file that an output goes to; None for memory, a temporary file or a server."""
    target = destination(run, name)
    if table := _TABLE.match(target):
        return Place(Path(table["path"]), table["table"])
    if not target or target == QgsProcessing.TEMPORARY_OUTPUT or re.match(r"(?!ogr:)\w\w+:", target):
        return None
    path = Path(target.removeprefix("ogr:").partition("|")[0])
    return Place(
        path if path.suffix else path.with_suffix("." + run.algorithm.parameterDefinition(name).defaultFileExtension())
    )


def check_destinations(run: Run) -> None:
    """Refuse outputs that would overwrite the input or each other, or that have no folder to go to."""
    taken = [(tr("the input layer"), place) for place in _input_places(run)]
    for definition in run.algorithm.destinationParameterDefinitions():
        place = place_of(run, definition.name())
        if place is None:
            continue
        facts = {"output": definition.description(), "path": place.path}
        for owner, other in taken:
            if place.overlaps(other):
                raise InputError(
                    tr(
                        'The output "{output}" would overwrite {owner} at {path}. Choose another file.',
                        owner=owner,
                        **facts,
                    )
                )
        if definition.type() == "rasterDestination" and place.path.suffix.lower() not in (".tif", ".tiff"):
            raise InputError(tr('The output "{output}" is a GeoTIFF, so {path} must end in .tif.', **facts))
        if place.path.is_dir() or not os.access(place.path.parent, os.W_OK):
            raise InputError(
                tr(
                    'The output "{output}" cannot be written to {path}. Choose a folder that exists and is writable.',
                    **facts,
                )
            )
        taken.append((tr('the output "{output}"', **facts), place))


def _input_places(run: Run) -> list[Place]:
    if not run.has("INPUT"):
        return []
    value: Any = run.parameters.get("INPUT")
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    layer = run.algorithm.parameterAsVectorLayer({"INPUT": value}, "INPUT", run.context)
    if not isinstance(layer, QgsVectorLayer):
        return []
    places = []
    for own in [layer, *(join.joinLayer() for join in layer.vectorJoins() if join.joinLayer())]:
        parts = QgsProviderRegistry.instance().decodeUri(own.providerType(), own.source())
        if parts.get("path"):
            places.append(Place(Path(parts["path"]), parts.get("layerName") or ""))
    return places
