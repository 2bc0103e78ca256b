"""Outputs that have reached their places, as layers in QGIS."""

from __future__ import annotations

from dataclasses import replace

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...core.text import tr
from ...report.staging import Staging
from ..project.naming import noted_name
from ..run import Run
from .gdal_files import opened, table_names
from .places import Place, Remote, of_source


def hand_over(run: Run, name: str, place: Place) -> str:
    """Do for a vector file what Processing does for one that it writes itself. Returns the output's value."""
    target = place.source()
    if place.provider == "spatialite":
        database = opened(place.path)
        column = database.GetLayerByName(place.table).GetGeometryColumn()
        layer = QgsVectorLayer(replace(place, geometry=column).uri(), place.table, place.provider)
        if layer.isValid():
            run.context.temporaryLayerStore().addMapLayer(layer)
            target = layer.id()
    value = run.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition) and value.destinationProject is not None:
        label = value.destinationName or run.algorithm.parameterDefinition(name).description()
        hint = QgsProcessingUtils.LayerHint.Vector
        details = QgsProcessingContext.LayerDetails(label, value.destinationProject, name, hint)
        run.context.addLayerToLoadOnCompletion(target, details)
    return target


def make_way(run: Run, place: Place, output: str) -> None:
    """Refuse a file that cannot be replaced because a layer of the project has it open, as on Windows.

    An earlier output that only waits in the context is closed. Processing opens it again if it is asked for it.
    """
    store = run.context.temporaryLayerStore()
    waiting = [layer for layer in store.mapLayers().values() if noted_name(layer) and _holds(layer, place)]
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


def reopen(place: Place | Remote | None, context: QgsProcessingContext) -> list[QgsMapLayer]:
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


def _source(layer: QgsMapLayer) -> Place | Remote | None:
    in_file = layer.providerType() in ("ogr", "gdal", "spatialite", "delimitedtext")
    return of_source(layer.providerType(), layer.source()) if in_file else None


def _holds(layer: QgsMapLayer, place: Place) -> bool:
    return place.shares_file(_source(layer))


def _shows(layer: QgsMapLayer, place: Place) -> bool:
    shown = _source(layer)
    if not isinstance(shown, Place) or not place.shares_file(shown):
        return False
    if not place.table and not shown.table:
        return True
    first = "".join(table_names(place.path)[:1])
    return (shown.table or first).lower() == (place.table or first).lower()
