"""Turning a ``Style`` into the renderer, labels and temporal settings of a QGIS layer, and adapting renderers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, cast

from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsCentroidFillSymbolLayer,
    QgsColorRampShader,
    QgsExpression,
    QgsFeatureRenderer,
    QgsFeatureRequest,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLinePatternFillSymbolLayer,
    QgsLineSymbol,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsMapUnitScale,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterRenderer,
    QgsRasterShader,
    QgsRenderContext,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSimpleFillSymbolLayer,
    QgsSimpleMarkerSymbolLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsSymbolLayer,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...core.text import tr
from ...report.styles import INK, MUTED, SIG_COLOURS, UNTESTED, Class, Style, line_colour
from ..crs import nominal_metres
from .caption import PROPERTY, Caption, read_property, write_caption
from .labels import label_blocks, label_foci, label_rows, label_trees
from .projection import check_spacing, ground_metres, is_located, is_true_to_scale

MOST_VECTORS = 30_000  # features; more go into a PDF as a picture, or it would be too large to send or open
_DOT_PASS = 99  # the rendering pass of the dot on an affected tree, which lies over everything else
_KEYS: Any = QgsSymbolLayer.Property


def apply_style(layer: QgsVectorLayer | QgsRasterLayer, style: Style, spacing: float, caption: Caption) -> None:
    """Draw a layer in a style. ``spacing``, in map units, sizes the points."""
    write_caption(layer, caption)
    check_spacing(layer, spacing)
    if isinstance(layer, QgsRasterLayer):
        layer.setRenderer(_raster_renderer(layer, style))
    elif layer.isSpatial():
        layer.setRenderer(_vector_renderer(layer, style, spacing))
        layer.renderer().setForceRasterRender(layer.featureCount() > MOST_VECTORS)
        layer.setCustomProperty(PROPERTY + "fill", style.fill)
        layer.setCustomProperty(PROPERTY + "key", _footnote(style))
        if style.time_field:
            _animate(layer, style.time_field)
        if is_block_layer(layer) and layer.featureCount() > 1:
            label_blocks(layer)
        elif style.fill == "lines" and "row_no" in layer.fields().names():
            label_rows(layer)
        elif style.fill == "outline" and "focus" in layer.fields().names():
            label_foci(layer)
        else:
            points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry  # type: ignore[attr-defined]
            label_trees(layer, style, spacing, obstacles=points and layer.featureCount() <= MOST_VECTORS)
    layer.triggerRepaint()


def is_block_layer(layer: QgsMapLayer) -> bool:
    """Return whether a layer has one polygon for each value of its field ``block``."""
    if not isinstance(layer, QgsVectorLayer) or layer.geometryType() != QgsWkbTypes.GeometryType.PolygonGeometry:  # type: ignore[attr-defined]
        return False
    index = layer.fields().indexOf("block")
    return index >= 0 and read_fill(layer) in ("wash", "") and len(layer.uniqueValues(index)) == layer.featureCount()


def read_fill(layer: QgsMapLayer) -> str:
    """Return the ``Style.fill`` that a layer was given, or "" for a layer that is not one of the plugin's."""
    return read_property(layer, "fill")


def read_key(layer: QgsMapLayer) -> list[str]:
    """Return the sentences that a footnote needs to explain the layer's style."""
    return read_property(layer, "key").splitlines()


def affected_count(layer: QgsVectorLayer) -> int:
    """Count the trees that the layer's present style marks with a dot as affected."""
    condition = read_property(layer, "sick")
    switches = (part.dataDefinedProperties().property(_KEYS.PropertyLayerEnabled) for part in _parts(layer.renderer()))
    if not condition or not any(switch.expressionString() == condition for switch in switches):
        return 0
    return sum(1 for _ in layer.getFeatures(QgsFeatureRequest().setFilterExpression(condition)))


def draw_only(renderer: QgsFeatureRenderer, condition: str) -> None:
    """Make a renderer draw only the features for which an expression is true."""
    for part in _parts(renderer):
        part.setDataDefinedProperty(_KEYS.PropertyLayerEnabled, QgsProperty.fromExpression(condition))


def locator_renderer(condition: str, **symbol_properties: str) -> QgsFeatureRenderer:
    """Return a renderer of plain polygons, in which those that meet ``condition`` are filled with ink."""
    symbol = QgsFillSymbol.createSimple(symbol_properties)
    fill = QgsProperty.fromExpression(f"if({condition}, '{INK}', '{symbol_properties['color']}')")
    symbol.symbolLayer(0).setDataDefinedProperty(_KEYS.PropertyFillColor, fill)
    return QgsSingleSymbolRenderer(symbol)


def style_override(layer: QgsVectorLayer, renderer: QgsFeatureRenderer, *, labelled: bool = True) -> str:
    """Return the layer's style with another renderer, as the XML that a layout's map takes."""
    # A copy carries the style, since the user's layer must not change even for a moment.
    copy = layer.clone()
    copy.setRenderer(renderer.clone())
    copy.setLabelsEnabled(labelled and layer.labelsEnabled())
    return style_of(copy).xmlData()


def style_of(layer: QgsMapLayer) -> QgsMapLayerStyle:
    """Return a copy of the layer's present style."""
    style = QgsMapLayerStyle()
    style.readFromLayer(layer)
    return style


def _parts(renderer: QgsFeatureRenderer) -> list[QgsSymbolLayer]:
    return [part for symbol in renderer.symbols(QgsRenderContext()) for part in symbol.symbolLayers()]


def _footnote(style: Style) -> str:
    rows = tr("Small figures number the rows, at the end from which positions are counted.") if style.rows else ""
    return "\n".join(filter(None, (style.key, rows)))


def _animate(layer: QgsVectorLayer, field: str) -> None:
    """Make the Temporal Controller show each feature from the date in ``field`` on, or throughout if it has none."""
    properties: Any = layer.temporalProperties()
    properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeInstantFromField)
    properties.setStartField(field)
    properties.setAccumulateFeatures(True)
    # The play must run past the last date, or QGIS 3.44 stops short of that survey.
    properties.setFixedDuration(1)
    properties.setDurationUnits(QgsUnitTypes.TemporalUnit.TemporalDays)  # type: ignore[attr-defined]
    properties.setIsActive(True)


def _vector_renderer(layer: QgsVectorLayer, style: Style, spacing: float) -> QgsFeatureRenderer:
    points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry  # type: ignore[attr-defined]
    spacing, unit = _ground_size(layer, spacing)
    lines = {"lines": _line, "strokes": _stroke}
    draw = _marker if points else lines.get(style.fill) or partial(_fill, fill=style.fill)
    symbols = [draw(entry, spacing=spacing, unit=unit) for entry in style.classes]
    for level, symbol in enumerate(reversed(symbols)):
        for part in symbol.symbolLayers():
            part.setRenderingPass(level)
    if style.sick:
        _mark_affected(layer, symbols, style.sick, spacing, unit)  # type: ignore[arg-type]
    pairs = list(zip(style.classes, symbols))
    if style.ranged:
        ranges = [
            QgsRendererRange(*entry.value, symbol, entry.label)  # type: ignore[call-overload]
            for entry, symbol in pairs
            if isinstance(entry.value, tuple)
        ]
        return QgsGraduatedSymbolRenderer(style.field, ranges)
    categories = [
        QgsRendererCategory("" if entry.value is None else entry.value, symbol, entry.label) for entry, symbol in pairs
    ]
    renderer = QgsCategorizedSymbolRenderer(style.field, categories)
    renderer.setUsingSymbolLevels(points or bool(style.sick) or style.fill == "strokes")
    return renderer


def _ground_size(layer: QgsMapLayer, spacing: float) -> tuple[float, Qgis.RenderUnit]:
    """Return the spacing and its unit. Map units look best in the layer list, but need a map that is in metres."""
    units, crs, shown_in = QgsUnitTypes.RenderUnit, layer.crs(), QgsProject.instance().crs()
    metric = nominal_metres(crs) == 1 == nominal_metres(shown_in)
    if not is_located(layer) or (metric and is_true_to_scale(layer)):
        return spacing, units.RenderMapUnits  # type: ignore[attr-defined]
    return spacing * ground_metres(layer)[1], units.RenderMetersInMapUnits  # type: ignore[attr-defined]


def _marker(entry: Class, spacing: float, unit: Qgis.RenderUnit) -> QgsMarkerSymbol:
    """Return a marker that is sized on the ground, so that trees neither merge on an estate nor vanish in a plot."""
    pale = QColor(entry.colour).lightness() > 205
    symbol = QgsMarkerSymbol.createSimple(
        {
            "name": "equilateral_triangle" if entry.low else "circle",
            "angle": "180" if entry.low else "0",
            "color": entry.colour,
            "outline_style": "solid" if pale else "no",
            "outline_color": MUTED if entry.colour == UNTESTED else QColor(entry.colour).darker(135).name(),
            "outline_width": "0.1",
        }
    )
    size = entry.size * (1.25 if entry.low else 1)
    symbol.setSize(size * (spacing or 3))
    if spacing:
        symbol.setSizeUnit(unit)
        symbol.setSizeMapUnitScale(_within(max(0.35, size**2), 6 * size))
        # Rims of a fixed width would merge into a dark veil over a large estate.
        _ground_stroke(symbol.symbolLayer(0), 0.035 * spacing, unit, _within(0.01, 0.15))  # type: ignore[arg-type]
    return symbol


def _mark_affected(
    layer: QgsVectorLayer, symbols: list[QgsSymbol], field: str, spacing: float, unit: Qgis.RenderUnit
) -> None:
    """Add a dot to each symbol, to be drawn where ``field`` is 1."""
    condition = f"coalesce({QgsExpression.quotedColumnRef(field)} = 1, false)"
    layer.setCustomProperty(PROPERTY + "sick", condition)
    dot = QgsSimpleMarkerSymbolLayer()
    dot.setSize(0.47 * (spacing or 3))
    if spacing:
        dot.setSizeUnit(unit)
        dot.setSizeMapUnitScale(_within(0.5, 3.1))
        _ground_stroke(dot, 0.05 * spacing, unit, _within(0.03, 0.25))
    # A legend draws every part of a symbol, so the dot has a colour only on an affected feature.
    dot.setColor(QColor(0, 0, 0, 0))
    dot.setStrokeColor(QColor(0, 0, 0, 0))
    for key, colour in ((_KEYS.PropertyFillColor, INK), (_KEYS.PropertyStrokeColor, "#ffffff")):
        dot.setDataDefinedProperty(key, QgsProperty.fromExpression(f"if({condition}, '{colour}', '0,0,0,0')"))
    for symbol in symbols:
        part: QgsSymbolLayer = dot.clone()
        if not isinstance(symbol, QgsMarkerSymbol):
            part = QgsCentroidFillSymbolLayer()
            part.subSymbol().changeSymbolLayer(0, dot.clone())
        part.setDataDefinedProperty(_KEYS.PropertyLayerEnabled, QgsProperty.fromExpression(condition))
        part.setLocked(True)
        part.setRenderingPass(_DOT_PASS)
        symbol.appendSymbolLayer(part)


def _line(entry: Class, spacing: float, unit: Qgis.RenderUnit) -> QgsLineSymbol:
    symbol = QgsLineSymbol.createSimple({"line_color": entry.colour, "joinstyle": "round", "capstyle": "round"})
    part = symbol.symbolLayer(0)
    if entry.low or entry.value is None:
        part.setPenStyle(Qt.PenStyle.DashLine if entry.low else Qt.PenStyle.DotLine)  # type: ignore[attr-defined]
    part.setWidth(0.1 * entry.size * spacing or 0.3)  # type: ignore[attr-defined]
    if spacing:
        part.setWidthUnit(unit)  # type: ignore[attr-defined]
        part.setWidthMapUnitScale(_within(0.05, 0.6 * entry.size))  # type: ignore[attr-defined]
    return symbol


def _stroke(entry: Class, spacing: float, unit: Qgis.RenderUnit) -> QgsLineSymbol:
    symbol = _line(replace(entry, colour=line_colour(entry)), 4 * spacing, unit)
    symbol.symbolLayer(0).setWidthMapUnitScale(_within(0.2 * entry.size, 0.7 * entry.size))  # type: ignore[attr-defined]
    return symbol


def _within(least: float, most: float) -> QgsMapUnitScale:
    """Return limits in millimetres for a size on the ground."""
    limits = QgsMapUnitScale()
    limits.minSizeMMEnabled, limits.minSizeMM = True, least
    limits.maxSizeMMEnabled, limits.maxSizeMM = True, most
    return limits


def _ground_stroke(
    part: QgsSimpleMarkerSymbolLayer | QgsSimpleFillSymbolLayer,
    width: float,
    unit: Qgis.RenderUnit,
    limits: QgsMapUnitScale,
) -> None:
    part.setStrokeWidth(width)
    part.setStrokeWidthUnit(unit)
    part.setStrokeWidthMapUnitScale(limits)


def _fill(entry: Class, fill: str, spacing: float, unit: Qgis.RenderUnit) -> QgsFillSymbol:
    colour = QColor(entry.colour)
    edge = QColor(MUTED) if colour.lightness() > 205 else colour.darker(112)
    colour.setAlphaF({"cells": 1.0, "wash": 0.08, "outline": 0.1}[fill])
    symbol = QgsFillSymbol.createSimple({"joinstyle": "round"})
    base = cast(QgsSimpleFillSymbolLayer, symbol.symbolLayer(0))
    base.setColor(colour)
    if fill == "cells":
        # An edge in the cell's own shade shows the lattice close up and leaves no grey veil from afar.
        base.setStrokeColor(QColor(entry.colour).darker(125 if entry.colour == UNTESTED else 107))
        base.setStrokeWidth(0)
    else:
        # In grey the washes look alike, so a stronger class also has a heavier edge, and an untested
        # one, like the bare outline of a low, has dashes.
        width = max(0.35, 2.0 * entry.size - 1.26) if entry.size > 0.6 or entry.colour == UNTESTED else 0.15
        edge.setAlphaF(0.9 if entry.size > 0.6 or entry.colour == UNTESTED else 0.7)
        base.setStrokeColor(edge)
        base.setStrokeWidth(width)
        if entry.colour == UNTESTED or (fill == "outline" and entry.low):
            base.setStrokeStyle(Qt.PenStyle.DashLine)
        if fill == "outline" and spacing:
            # From afar, a focus would be all edge.
            _ground_stroke(base, 0.4 * width * spacing, unit, _within(0.6 * width, width))
    if entry.low and fill != "outline":
        hatch = QgsLinePatternFillSymbolLayer()
        hatch.setLineAngle(45)
        hatch.setDistance(1.2 if fill == "cells" else 2.5)
        hatch.setColor(QColor("white") if fill == "cells" and colour.lightness() < 160 else QColor(SIG_COLOURS[-3]))
        hatch.subSymbol().setWidth(0.18)  # type: ignore[attr-defined]
        symbol.appendSymbolLayer(hatch)
    return symbol


def _raster_renderer(layer: QgsRasterLayer, style: Style) -> QgsRasterRenderer:
    provider = layer.dataProvider()
    if not style.ranged:
        classes = [
            QgsPalettedRasterRenderer.Class(entry.value, QColor(entry.colour), entry.label)  # type: ignore[call-overload]
            for entry in style.classes
        ]
        return QgsPalettedRasterRenderer(provider, 1, classes)
    ranges = sorted(
        (entry.value, entry.colour, entry.label) for entry in style.classes if isinstance(entry.value, tuple)
    )
    low, high = ranges[0][0][0], ranges[-1][0][1]
    ramp = QgsColorRampShader(low, high, None, QgsColorRampShader.Type.Discrete)
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(top, QColor(colour), label) for (_, top), colour, label in ranges]
    )
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(provider, 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer
