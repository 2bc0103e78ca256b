"""One page a block."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import median

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsCoordinateTransform,
    QgsExpression,
    QgsFeatureRenderer,
    QgsFillSymbol,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutObject,
    QgsMapClippingRegion,
    QgsMapLayer,
    QgsProperty,
    QgsRenderContext,
    QgsSingleSymbolRenderer,
    QgsSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF

from ...core.errors import InputError
from ...core.text import tr
from ...report.styles import INK
from ..style.counts import without_count
from ..style.renderers import is_block_layer
from ..style.stacking import restyled
from ..style.text import place
from .grid import round_scale
from .view import View

_ROOM = 1.12  # the page's extent over its block's


def block_layer(layers: Sequence[QgsMapLayer]) -> QgsVectorLayer:
    """The first layer that has one polygon a block."""
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and is_block_layer(layer):
            return layer
    raise InputError(tr("One page a block needs the blocks. Add the Blocks output of an analysis to the layers."))


def usual_shape(blocks: QgsVectorLayer) -> float:
    """The median of the blocks' widths over their heights."""
    boxes = [feature.geometry().boundingBox() for feature in blocks.getFeatures()]
    return median([box.width() / box.height() for box in boxes if box.height() > 0] or [1.0])


def turn_pages(map_item: QgsLayoutItemMap, legend: QgsLayoutItemLegend, blocks: QgsVectorLayer) -> None:
    """Make the map show each block in turn, without its neighbours."""
    atlas = map_item.layout().atlas()  # type: ignore[attr-defined]
    atlas.setCoverageLayer(blocks)
    atlas.setPageNameExpression('"block"')
    atlas.setFilterFeatures(True)
    atlas.setFilterExpression("area($geometry) > 0")
    atlas.setEnabled(True)
    map_item.setAtlasDriven(True)
    map_item.setAtlasScalingMode(QgsLayoutItemMap.AtlasScalingMode.Auto)
    map_item.setAtlasMargin(0.08)
    clipping = map_item.atlasClippingSettings()
    clipping.setEnabled(True)
    # What lies in the block is drawn whole, so no tree on its edge is cut.
    clipping.setFeatureClippingType(QgsMapClippingRegion.FeatureClippingType.NoClipping)
    legend.setLegendFilterByMapEnabled(True)
    legend.setLegendFilterOutAtlas(True)


def round_scales(map_item: QgsLayoutItemMap, blocks: QgsVectorLayer) -> None:
    """Give each page of the atlas a round scale."""
    transform = QgsCoordinateTransform(blocks.crs(), map_item.crs(), blocks.transformContext())
    boxes = {
        str(own["block"]): own.geometry().boundingBox() for own in blocks.getFeatures() if own.geometry().area() > 0
    }
    scales = {
        name: f"{round_scale(map_item, transform.transformBoundingBox(box).scaled(_ROOM)):.10g}"
        for name, box in boxes.items()
    }
    scale = QgsProperty.fromExpression(f"to_real({by_block(scales, f'{map_item.scale():.0f}')})")
    map_item.dataDefinedProperties().setProperty(QgsLayoutObject.DataDefinedProperty.MapScale, scale)


def by_block(texts: Mapping[str, str], otherwise: str = "") -> str:
    """An expression for the text of the block that is on the atlas's page."""
    pairs = ", ".join(f"{quoted(name)}, {quoted(text)}" for name, text in texts.items())
    own = f"map_get(map({pairs}), to_string(attribute(@atlas_feature, 'block')))"
    return f"coalesce(if(@atlas_feature IS NULL, NULL, {own}), {quoted(otherwise)})"


def quoted(text: str) -> str:
    """Text for an expression, which it cannot end."""
    return QgsExpression.quotedString(text).replace("%]", "%' || ']").replace("$CURRENT", "$' || 'CURRENT")


def own_block_only(renderer: QgsFeatureRenderer) -> QgsFeatureRenderer:
    """A copy that leaves out the blocks that touch the page's own."""
    renderer = renderer.clone()
    shown = QgsProperty.fromExpression("coalesce($id = @atlas_featureid, true)")
    for symbol in renderer.symbols(QgsRenderContext()):
        for part in symbol.symbolLayers():
            part.setDataDefinedProperty(QgsSymbolLayer.Property.PropertyLayerEnabled, shown)  # type: ignore[attr-defined]
    return renderer


def page_heading(blocks: QgsVectorLayer) -> str:
    """Label text for the page's block and its class, as the legend words it."""
    heading = tr("Block {name}", name='[% "block" %]')
    renderer = blocks.renderer()
    if not isinstance(renderer, QgsCategorizedSymbolRenderer):
        return heading
    field, cases, otherwise = QgsExpression.quotedColumnRef(renderer.classAttribute()), [], "''"
    for category in renderer.categories():
        words = quoted(f" – {without_count(category.label())}")
        if category.value() in ("", None):
            otherwise = words
        else:
            cases.append(f"WHEN {field} = {QgsExpression.quotedValue(category.value())} THEN {words}")
    return f"{heading}[% CASE {' '.join(cases)} ELSE {otherwise} END %]" if cases else heading


def add_locator(map_item: QgsLayoutItemMap, view: View, blocks: QgsVectorLayer, box: QRectF) -> None:
    """A small map of all the blocks, with the page's own filled in."""
    locator = QgsLayoutItemMap(map_item.layout())
    place(locator, "locator", box)
    locator.setCrs(view.crs)
    locator.setLayers([blocks])
    locator.setKeepLayerSet(True)
    locator.zoomToExtent(view.extent)
    locator.setKeepLayerStyles(True)
    symbol = QgsFillSymbol.createSimple({"color": "white", "outline_color": INK, "outline_width": "0.12"})
    fill = QgsProperty.fromExpression(f"if($id = @atlas_featureid, '{INK}', 'white')")
    symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyFillColor, fill)  # type: ignore[attr-defined]
    locator.setLayerStyleOverrides({blocks.id(): restyled(blocks, QgsSingleSymbolRenderer(symbol), labelled=False)})
