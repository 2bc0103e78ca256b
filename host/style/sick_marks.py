"""A dot on each affected tree, over whatever class it is in."""

from __future__ import annotations

from qgis.core import (
    QgsCentroidFillSymbolLayer,
    QgsExpression,
    QgsFeatureRequest,
    QgsMarkerSymbol,
    QgsProperty,
    QgsRenderContext,
    QgsSimpleMarkerSymbolLayer,
    QgsSymbol,
    QgsSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from ...report.styles import INK
from .caption import PROPERTY

_FILTER = PROPERTY + "sick"
_TOP = 99  # the rendering pass
_KEYS = QgsSymbolLayer.Property


def mark_sick(layer: QgsVectorLayer, symbols: list[QgsSymbol], field: str, dot: QgsSimpleMarkerSymbolLayer) -> None:
    """Add the dot to each symbol, to be drawn where ``field`` is 1."""
    condition = f"coalesce({QgsExpression.quotedColumnRef(field)} = 1, false)"
    layer.setCustomProperty(_FILTER, condition)
    # A legend draws every part of a symbol, so the dot has a colour only on an affected feature.
    dot.setColor(QColor(0, 0, 0, 0))
    dot.setStrokeColor(QColor(0, 0, 0, 0))
    for key, colour in ((_KEYS.PropertyFillColor, INK), (_KEYS.PropertyStrokeColor, "#ffffff")):  # type: ignore[attr-defined]
        dot.setDataDefinedProperty(key, QgsProperty.fromExpression(f"if({condition}, '{colour}', '0,0,0,0')"))
    for symbol in symbols:
        part: QgsSymbolLayer = dot.clone()
        if not isinstance(symbol, QgsMarkerSymbol):
            part = QgsCentroidFillSymbolLayer()
            part.subSymbol().changeSymbolLayer(0, dot.clone())
        part.setDataDefinedProperty(_KEYS.PropertyLayerEnabled, QgsProperty.fromExpression(condition))  # type: ignore[attr-defined]
        part.setLocked(True)
        part.setRenderingPass(_TOP)
        symbol.appendSymbolLayer(part)


def sick_count(layer: QgsVectorLayer) -> int:
    """How many trees the layer's present style marks as affected."""
    condition = layer.customProperty(_FILTER, "")
    parts = (part for symbol in layer.renderer().symbols(QgsRenderContext()) for part in symbol.symbolLayers())
    switches = (part.dataDefinedProperties().property(_KEYS.PropertyLayerEnabled) for part in parts)  # type: ignore[attr-defined]
    if not condition or not any(switch.expressionString() == condition for switch in switches):
        return 0
    return sum(1 for _ in layer.getFeatures(QgsFeatureRequest().setFilterExpression(condition)))
