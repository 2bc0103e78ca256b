"""The usual styles, adapted so that one set of layers serves the estate's map and each block's.

A block's map sets the variable ``report_block``. Where it is not set, as on the canvas, every block is drawn.
"""

from __future__ import annotations

from collections.abc import Mapping

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRenderContext,
    QgsRuleBasedLabeling,
    QgsSimpleMarkerSymbolLayer,
    QgsSingleSymbolRenderer,
    QgsSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...report.styles import INK
from ..style.counts import with_count, without_count
from ..style.labels import name_blocks
from ..style.stacking import receded
from ..versions import label_placement

VARIABLE = "report_block"
LEAN = "report_lean"  # 1 for the maps of a report that has many
ROWS = "report_rows"  # 0 for a map on which the numbers of rows would be taken for those of blocks
CROWDED = "report_crowded"  # 1 for a map of so many blocks that it names none
LAST_FOCUS = "report_last_focus"  # the highest number that a map names
FIRST_FOCI = 4
BLOCK_FIELDS = {"TREES": "grid_block", "ROWS": "grid_block", "BLOCKS": "block", "FOCI": "block", "GAPS": "block"}


def adapt(layers: Mapping[str, QgsVectorLayer]) -> None:
    """Restyle the report's own layers."""
    for layer in layers.values():
        _drop_unused(layer)
    bare = receded([layers[name] for name in ("FOCI", "TREES", "BLOCKS")])
    _crosses(layers["GAPS"])
    layers["ROWS"].setLabelsEnabled(False)  # the trees carry the crew's own numbers
    if "LEVELS" in layers:
        _name_inside(layers["LEVELS"])
        _as_locator(layers["LOCATOR"])
    for name, field in BLOCK_FIELDS.items():
        layer, shown = layers[name], f"(@{VARIABLE} IS NULL OR {_is_own(field)})"
        if layer.id() in bare:
            layer.setRenderer(bare[layer.id()])
        for symbol in layer.renderer().symbols(QgsRenderContext()):
            for part in symbol.symbolLayers():
                enabled = QgsSymbolLayer.Property.PropertyLayerEnabled  # type: ignore[attr-defined]
                part.setDataDefinedProperty(enabled, QgsProperty.fromExpression(shown))
        # A page is headed by its block's name already.
        own = {
            "BLOCKS": f"@{VARIABLE} IS NULL AND coalesce(@{CROWDED}, 0) = 0",
            "FOCI": f'"focus" <= coalesce(@{LAST_FOCUS}, "focus") AND {shown}',
            "TREES": f"coalesce(@{ROWS}, 1) = 1 AND {shown}",
        }
        _label_only(layer, own.get(name, shown))


def give_rims(trees: QgsVectorLayer) -> None:
    """On a photograph of green crowns, a green dot needs an edge."""
    for symbol in trees.renderer().symbols(QgsRenderContext()):
        if isinstance(part := symbol.symbolLayer(0), QgsSimpleMarkerSymbolLayer):
            part.setStrokeStyle(Qt.PenStyle.SolidLine)
            part.setStrokeColor(QColor(INK))


def _name_inside(layer: QgsVectorLayer) -> None:
    """Where blocks adjoin, a name beside a small one would lie on its neighbour."""
    name_blocks(layer)
    for rule in layer.labeling().rootRule().children():  # type: ignore[attr-defined]
        settings = QgsPalLayerSettings(rule.settings())
        settings.placement, settings.geometryGeneratorEnabled = label_placement("Horizontal"), False
        rule.setSettings(settings)


def _is_own(field: str) -> str:
    """QGIS would compare the bare names as numbers, and take block 1.10 for block 1.1."""
    return f"""('_' || "{field}") IS ('_' || @{VARIABLE})"""


def _as_locator(layer: QgsVectorLayer) -> None:
    """Grey blocks, with a page's own filled in."""
    symbol = QgsFillSymbol.createSimple({"color": "#dcdcd8", "outline_style": "no"})
    fill = QgsProperty.fromExpression(f"if({_is_own('block')}, '{INK}', '#dcdcd8')")
    symbol.symbolLayer(0).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyFillColor, fill)  # type: ignore[attr-defined]
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def _drop_unused(layer: QgsVectorLayer) -> None:
    """Then a legend need not read every tree to find the classes in use."""
    renderer = layer.renderer()
    if isinstance(renderer, QgsCategorizedSymbolRenderer) and layer.featureCount():
        for index, own in reversed(list(enumerate(renderer.categories()))):
            if own.label() == with_count(without_count(own.label()), 0):
                renderer.deleteCategory(index)


def _crosses(layer: QgsVectorLayer) -> None:
    """A missing tree must not look like a tree of some class."""
    for symbol in layer.renderer().symbols(QgsRenderContext()):
        part = symbol.symbolLayer(0)
        if isinstance(part, QgsSimpleMarkerSymbolLayer):
            part.setShape(QgsSimpleMarkerSymbolLayer.decodeShape("cross_fill")[0])
            part.setAngle(45)
            part.setStrokeStyle(Qt.PenStyle.NoPen)


def _label_only(layer: QgsVectorLayer, condition: str) -> None:
    labelling = layer.labeling()
    if not isinstance(labelling, QgsRuleBasedLabeling):
        return
    for rule in labelling.rootRule().children():
        # A block's page has room to name its own foci, as a page of an atlas has.
        own = rule.filterExpression().replace("@atlas_featureid", f"@{VARIABLE}")
        rule.setFilterExpression(f"({own}) AND {condition}" if own else condition)
        if rule.settings().drawLabels:
            rule.setSettings(_without_halo(rule.settings()))


def _without_halo(settings: QgsPalLayerSettings) -> QgsPalLayerSettings:
    """A PDF holds each halo as outlines, which would be a third of a block's page."""
    settings = QgsPalLayerSettings(settings)
    drawn = QgsProperty.fromExpression(f"coalesce(@{LEAN}, 0) = 0")
    settings.dataDefinedProperties().setProperty(QgsPalLayerSettings.Property.BufferDraw, drawn)
    return settings
