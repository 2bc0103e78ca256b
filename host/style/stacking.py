"""Several outputs on one map: their drawing order, and the polygons that are reduced to outlines."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFeatureRenderer,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsRenderContext,
    QgsSimpleFillSymbolLayer,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import Qt

from .caption import read_caption
from .renderers import read_fill

_THINNER, _FAINT = 0.45, 0.55  # a block's edge, where the red and blue inside it matter more
_THINNEST = 0.18  # millimetres


def drawing_order(layers: Sequence[QgsMapLayer]) -> list[QgsMapLayer]:
    """Return the layers from top to bottom, so that none hides another needlessly."""
    order = ("outline", "marks", "lines", "wash", "cells", "other polygons", "other raster")
    return sorted(layers, key=lambda layer: order.index(_kind(layer)))


def outline_renderers(layers: Sequence[QgsMapLayer]) -> dict[str, QgsFeatureRenderer]:
    """Return renderers, by layer id, for the polygons that must be drawn without a fill among these layers.

    A tint would alter the colours of cells under it, and a red block would compete with the red hot spots in it.
    """
    outputs = [layer for layer in layers if read_caption(layer)]
    solid = any(_kind(layer) == "cells" for layer in outputs)
    competing = any(_kind(layer) != "wash" and _class_field(layer) == "sig" for layer in outputs)
    widths = {"wash": _THINNER} if competing else {}
    if solid:
        widths = {"wash": _THINNER, "outline": 1.0, **widths}
    return {
        layer.id(): _outlined(layer, widths[_kind(layer)])  # type: ignore[arg-type]
        for layer in outputs
        if _kind(layer) in widths and _class_field(layer)
    }


def add_stacked(project: QgsProject, group: QgsLayerTreeGroup, layers: Sequence[QgsMapLayer]) -> None:
    """Put new layers into a project's group, arranged as one map."""
    outlines = outline_renderers(layers)
    for layer in drawing_order(layers):
        if layer.id() in outlines:
            layer.setRenderer(outlines[layer.id()])  # type: ignore[attr-defined]
        group.addLayer(project.addMapLayer(layer, False))


def _kind(layer: QgsMapLayer) -> str:
    if not isinstance(layer, QgsVectorLayer):
        return "cells" if read_caption(layer) else "other raster"
    if layer.geometryType() != QgsWkbTypes.GeometryType.PolygonGeometry:  # type: ignore[attr-defined]
        return "lines" if read_fill(layer) == "lines" else "marks"
    return read_fill(layer) or "other polygons"


def _class_field(layer: QgsMapLayer) -> str:
    renderer = layer.renderer()  # type: ignore[attr-defined]
    return renderer.classAttribute() if isinstance(renderer, QgsCategorizedSymbolRenderer) else ""


def _outlined(layer: QgsVectorLayer, factor: float) -> QgsFeatureRenderer:
    renderer = layer.renderer().clone()
    for symbol in renderer.symbols(QgsRenderContext()):
        base = symbol.symbolLayer(0)
        if not isinstance(base, QgsSimpleFillSymbolLayer) or base.brushStyle() == Qt.BrushStyle.NoBrush:
            continue
        base.setBrushStyle(Qt.BrushStyle.NoBrush)
        base.setStrokeWidth(max(base.strokeWidth() * factor, min(base.strokeWidth(), _THINNEST)))
        if _kind(layer) == "wash" and base.strokeStyle() == Qt.PenStyle.SolidLine:
            base.setStrokeStyle(Qt.PenStyle.DashDotLine)  # a boundary's line, which no focus has
            faint = base.strokeColor()
            faint.setAlphaF(_FAINT)
            base.setStrokeColor(faint)
        if symbol.symbolLayerCount() > 1:  # the hatching of a low class
            symbol.deleteSymbolLayer(1)
            base.setStrokeStyle(Qt.PenStyle.DashLine)
    return renderer
