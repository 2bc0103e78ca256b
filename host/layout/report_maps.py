"""The maps of a report: the whole estate, its blocks shaded by level, and each block by itself.

One set of layers serves them all, through styles that read variables of the map. A block's map sets ``report_block``.
Where that is not set, as on the canvas, every block is drawn.

The layers are the outputs FOCI, TREES, GAPS, BLOCKS and ROWS and, if there are several blocks, LEVELS and LOCATOR.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsCoordinateTransform,
    QgsMapLayer,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRectangle,
    QgsRenderContext,
    QgsRuleBasedLabeling,
    QgsSimpleMarkerSymbolLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ...report.styles import INK
from ..style.counts import with_count, without_count
from ..style.labels import label_blocks
from ..style.renderers import MOST_VECTORS, draw_only, locator_renderer, style_override
from ..style.stacking import outline_renderers
from ..versions import label_placement
from .document import Document
from .legend import LegendEntry, LegendSizes, MapLegend
from .map_panel import MapPanel
from .view import MapView

ReportLayers = Mapping[str, QgsVectorLayer]  # by the name of the output
BlockCounts = dict[str, dict[str, Counter[object]]]  # by a layer's id, a class's label and a block's name

MAPPED = ("FOCI", "TREES", "GAPS", "BLOCKS")  # the layers of the estate's map
BLOCK_FIELDS = {"TREES": "grid_block", "ROWS": "grid_block", "BLOCKS": "block", "FOCI": "block", "GAPS": "block"}
FIRST_FOCI = 4  # the foci that a first page lists, and that a crowded map labels

# The variables of a map. Saved projects and styles refer to them by name.
_BLOCK = "report_block"
_LEAN = "report_lean"  # 1 for the blocks' maps of a report that has many
_ROWS = "report_rows"  # 0 for a map on which the numbers of rows would be taken for those of blocks
_CROWDED = "report_crowded"  # 1 for a map of so many blocks that it labels none
_LAST_FOCUS = "report_last_focus"  # the highest number of a focus that a map labels

_ZOOM = 0.8
# With more pages of blocks than this, the background and the halos of labels would make the PDF too large to send.
_MOST_DETAILED = 15
_FEW_BLOCKS, _MANY_BLOCKS = 4, 25
_MOST_NAMED = 20  # foci on a block's map


class ReportMaps:
    """Adds maps to one report, each of a given height. Add the estate's first: its legend sets the room for all."""

    def __init__(
        self,
        document: Document,
        layers: ReportLayers,
        counts: BlockCounts,
        view: MapView,
        background: QgsMapLayer | None,
        block_pages: int,
    ) -> None:
        self._document, self._layers, self._counts, self._view = document, layers, counts, view
        self._background = [] if background is None else [background]
        self._lean = block_pages > _MOST_DETAILED
        self._legend_sizes: LegendSizes = {}
        to_page = QgsCoordinateTransform(layers["BLOCKS"].crs(), view.crs, document.layout.project())
        blocks = {block["block"]: block for block in layers["BLOCKS"].getFeatures() if not block.geometry().isEmpty()}
        self._extents = {
            name: to_page.transformBoundingBox(block.geometry().boundingBox()) for name, block in blocks.items()
        }
        self._large = {name for name, block in blocks.items() if block["trees"] > MOST_VECTORS}
        self._foci = sorted((focus["focus"], focus["block"]) for focus in layers["FOCI"].getFeatures())
        trees = layers["TREES"]
        # On a photograph of green crowns, a green dot needs an edge.
        for marker in _markers(trees) if self._background else ():
            marker.setStrokeStyle(Qt.PenStyle.SolidLine)
            marker.setStrokeColor(QColor(INK))
        # Very many trees go into a map as a picture. Those of a usual block are few enough to stay sharp.
        renderer = trees.renderer()
        self._as_picture = {trees.id(): style_override(trees, renderer)} if renderer.forceRasterRender() else {}
        renderer.setForceRasterRender(False)

    def estate(self, height: float) -> None:
        """Add the map of all trees, gaps, foci and blocks."""
        crowded = len(self._extents) > _MANY_BLOCKS
        variables = {_ROWS: int(len(self._extents) <= _FEW_BLOCKS), _CROWDED: int(crowded)}
        if crowded:
            variables[_LAST_FOCUS] = FIRST_FOCI
        view = replace(self._view, layers=[*self._view.layers, *self._background])
        panel = MapPanel(self._document, view, height, _ZOOM, self._as_picture, variables)
        panel.complete(self._legend(panel), halo=not self._lean)

    def levels(self, height: float) -> None:
        """Add the map of the blocks, shaded by their share affected or their mean."""
        layer = self._layers["LEVELS"]
        panel = MapPanel(self._document, replace(self._view, layers=[layer]), height, _ZOOM)
        panel.complete(MapLegend(panel.map, [LegendEntry(layer, layer.name())], _ZOOM), halo=not self._lean)

    def block(self, name: str, height: float) -> None:
        """Add the map of one block, without its neighbours."""
        extent = QgsRectangle(self._extents[name])
        extent.grow(0.07 * max(extent.width(), extent.height()) or 10)
        *upper, blocks = self._view.layers
        layers = [*upper, self._layers["ROWS"], blocks, *([] if self._lean else self._background)]
        variables = {_BLOCK: name, _LEAN: int(self._lean)}
        if labelled := [number for number, block in self._foci if block == name][:_MOST_NAMED]:
            variables[_LAST_FOCUS] = labelled[-1]
        styles = self._as_picture if name in self._large else None
        panel = MapPanel(
            self._document, replace(self._view, layers=layers, extent=extent), height, _ZOOM, styles, variables
        )
        locator = replace(self._view, layers=[self._layers["LOCATOR"]]) if "LOCATOR" in self._layers else None
        panel.complete(self._legend(panel, name), locator=locator, halo=not self._lean)

    def _legend(self, panel: MapPanel, block: str | None = None) -> MapLegend:
        entries = [
            LegendEntry(layer, layer.name(), labels=() if block is None else self._block_labels(layer, block))
            for layer in self._view.layers
        ]
        return MapLegend(panel.map, entries, _ZOOM, sizes=self._legend_sizes)

    def _block_labels(self, layer: QgsMapLayer, block: str) -> list[str]:
        """Return the labels of a layer's classes, with the counts of one block in place of the estate's."""
        counts = self._counts.get(layer.id(), {})
        labels = (without_count(item.label()) for item in layer.renderer().legendSymbolItems())  # type: ignore[attr-defined]
        return [with_count(label, counts[label][block]) if label in counts else label for label in labels]


def adapt_styles(layers: ReportLayers) -> None:
    """Change the usual styles of a report's layers into those that its maps need."""
    for layer in layers.values():
        _drop_unused_classes(layer)
    outlines = outline_renderers([layers[name] for name in ("FOCI", "TREES", "BLOCKS")])
    for marker in _markers(layers["GAPS"]):  # a missing tree must not look like a tree of some class
        marker.setShape(QgsSimpleMarkerSymbolLayer.decodeShape("cross_fill")[0])
        marker.setAngle(45)
        marker.setStrokeStyle(Qt.PenStyle.NoPen)
    layers["ROWS"].setLabelsEnabled(False)  # the trees carry the row numbers that the crew uses
    if "LEVELS" in layers:
        _label_inside(layers["LEVELS"])
        layers["LOCATOR"].setRenderer(locator_renderer(_is_map_block("block"), color="#dcdcd8", outline_style="no"))
    for name, field in BLOCK_FIELDS.items():
        layer, shown = layers[name], f"(@{_BLOCK} IS NULL OR {_is_map_block(field)})"
        if layer.id() in outlines:
            layer.setRenderer(outlines[layer.id()])
        draw_only(layer.renderer(), shown)
        labelled = {
            # A block's page is headed by its name already.
            "BLOCKS": f"@{_BLOCK} IS NULL AND coalesce(@{_CROWDED}, 0) = 0",
            "FOCI": f'"focus" <= coalesce(@{_LAST_FOCUS}, "focus") AND {shown}',
            "TREES": f"coalesce(@{_ROWS}, 1) = 1 AND {shown}",
        }
        _label_only(layer, labelled.get(name, shown))


def _markers(layer: QgsVectorLayer) -> list[QgsSimpleMarkerSymbolLayer]:
    lowest = (symbol.symbolLayer(0) for symbol in layer.renderer().symbols(QgsRenderContext()))
    return [part for part in lowest if isinstance(part, QgsSimpleMarkerSymbolLayer)]


def _label_inside(layer: QgsVectorLayer) -> None:
    """Label every block inside it. Where blocks adjoin, a label beside a small one would lie on its neighbour."""
    label_blocks(layer)
    for rule in layer.labeling().rootRule().children():  # type: ignore[attr-defined]
        settings = QgsPalLayerSettings(rule.settings())
        settings.placement, settings.geometryGeneratorEnabled = label_placement("Horizontal"), False
        rule.setSettings(settings)


def _is_map_block(field: str) -> str:
    # QGIS would compare the bare names as numbers, and take block 1.10 for block 1.1.
    return f"""('_' || "{field}") IS ('_' || @{_BLOCK})"""


def _drop_unused_classes(layer: QgsVectorLayer) -> None:
    """Delete the classes that have no feature, so that a legend need not read every tree to find those in use."""
    renderer = layer.renderer()
    if isinstance(renderer, QgsCategorizedSymbolRenderer) and layer.featureCount():
        for index, category in reversed(list(enumerate(renderer.categories()))):
            if category.label() == with_count(without_count(category.label()), 0):
                renderer.deleteCategory(index)


def _label_only(layer: QgsVectorLayer, condition: str) -> None:
    labelling = layer.labeling()
    if not isinstance(labelling, QgsRuleBasedLabeling):
        return
    for rule in labelling.rootRule().children():
        # A block's page has room to label its foci, as a page of an atlas has.
        before = rule.filterExpression().replace("@atlas_featureid", f"@{_BLOCK}")
        rule.setFilterExpression(f"({before}) AND {condition}" if before else condition)
        if rule.settings().drawLabels:
            rule.setSettings(_without_halo_if_lean(rule.settings()))


def _without_halo_if_lean(settings: QgsPalLayerSettings) -> QgsPalLayerSettings:
    """Return settings that draw no halo on a lean map. A PDF holds halos as outlines: a third of a page's size."""
    settings = QgsPalLayerSettings(settings)
    drawn = QgsProperty.fromExpression(f"coalesce(@{_LEAN}, 0) = 0")
    settings.dataDefinedProperties().setProperty(QgsPalLayerSettings.Property.BufferDraw, drawn)
    return settings
