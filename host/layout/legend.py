"""A printed legend that lists only the classes in use, and follows its layers when they are restyled.

It holds no symbol, label or order of its own. Where a page needs other labels than a layer has, they go into the
map's own copy of the style, so that the map and its legend cannot disagree.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from qgis.core import (
    QgsCoordinateTransform,
    QgsGeometry,
    QgsLayerTreeLayer,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapHitTest,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsMapLayerStyle,
    QgsMapSettings,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize, QSizeF
from qgis.PyQt.QtXml import QDomDocument

from ...core.text import tr
from ..style.caption import read_caption
from ..style.counts import class_counts, with_count, without_count
from ..style.renderers import read_fill
from ..style.sick_marks import sick_count
from ..style.text import Face
from ..versions import set_legend_format
from .atlas import by_block
from .view import View

_TEXT_WIDTH = 72  # millimetres, on A4
_MARKERS = (2.0, 3.4)  # the least and the greatest size of one that is sized on the ground
_USED, _ORDER = "plantation_lattice/used", "legend/node-order"


def make_legend(
    map_item: QgsLayoutItemMap,
    view: View,
    headings: Mapping[str, str],
    zoom: float,
    *,
    blocks: QgsVectorLayer | None = None,
    block: str | None = None,
) -> QgsLayoutItemLegend:
    """A legend for the map, not yet placed. ``headings`` are by layer id, and ``zoom`` is 1 on A4.

    With ``blocks`` it counts only what is in one of them: ``block``, or else the one on the atlas's page.
    Set the map's own styles first.
    """
    legend, (heading, entry) = blank_legend(map_item, view.layers, zoom), _faces(zoom)
    legend.setLegendFilterByMapEnabled(True)
    model = legend.model()
    seen = _hit_test(view, map_item.layout().project())
    for layer in view.layers:
        title = _wrapped(headings[layer.id()], heading, zoom)
        if isinstance(layer, QgsVectorLayer) and layer.renderer() is not None:
            items = layer.renderer().legendSymbolItems()
            used = [index for index, item in enumerate(items) if seen.legendKeyVisible(item.ruleKey(), layer)]
            # A block's page is headed by its own class, and its legend would list a neighbour's too.
            if not used or (layer is blocks and len(view.layers) > 1):
                continue
            _relabel(map_item, layer, _labels(layer, blocks, block, entry, zoom))
            node = model.rootGroup().addLayer(layer)
            node.setCustomProperty(_USED, ",".join(map(str, used)))
            if sick := sick_count(layer):
                dots = tr("Affected tree")
                title += f"\n\N{BLACK CIRCLE}  {with_count(dots, sick) if blocks is None else dots}"
        elif read_caption(layer):
            node = model.rootGroup().addLayer(layer)
            # A raster's classes may follow a line that names its band.
            entries = enumerate(model.layerLegendNodes(node))
            classes = [index for index, own in entries if not own.inherits("QgsSimpleLegendNode")]
            QgsMapLayerLegendUtils.setLegendNodeOrder(node, classes)
        else:
            continue
        node.setCustomProperty("legend/title-label", title)
        model.refreshLayerLegend(node)
    model.setLayerStyleOverrides(map_item.layerStyleOverrides())
    return legend


def blank_legend(map_item: QgsLayoutItemMap, layers: Sequence[QgsMapLayer], zoom: float) -> QgsLayoutItemLegend:
    """A legend that suits these layers, but does not list them yet."""
    legend = QgsLayoutItemLegend(map_item.layout())
    legend.setLinkedMap(map_item)
    legend.setAutoUpdateModel(False)
    legend.setTitle("")
    legend.setBackgroundEnabled(False)
    legend.setBoxSpace(0)
    legend.setColumnSpace(7 * zoom)
    legend.setSymbolWidth(6 * zoom)
    legend.setSymbolHeight(3.8 * zoom)
    # The least size holds for the width of a line as well.
    lines = any(read_fill(layer) == "lines" for layer in layers)
    legend.setMinimumSymbolSize(_MARKERS[0] * zoom * (0.55 if lines else 1))
    legend.setMaximumSymbolSize(_MARKERS[1] * zoom)
    parts = QgsLegendStyle.Style
    heading, entry = _faces(zoom)
    for part in (parts.Title, parts.Group, parts.Subgroup, parts.Symbol, parts.SymbolLabel):
        set_legend_format(legend, part, (entry if part == parts.SymbolLabel else heading).text_format())
    legend.setStyleMargin(parts.Subgroup, QgsLegendStyle.Side.Top, 4.5 * zoom)
    legend.setStyleMargin(parts.Symbol, QgsLegendStyle.Side.Top, 1.6 * zoom)
    legend.model().rootGroup().removeAllChildren()
    return legend


def entitle(node: QgsLayerTreeLayer, title: str, zoom: float) -> None:
    """Head a layer's entries with text that prints as typed."""
    node.setCustomProperty("legend/title-label", _wrapped(title, _faces(zoom)[0], zoom))


def _faces(zoom: float) -> tuple[Face, Face]:
    return Face(9 * zoom, bold=True), Face(8.5 * zoom)


def measure(legend: QgsLayoutItemLegend, columns: int, split: bool = False) -> QSizeF:
    """Set the legend in columns, and return its size in millimetres."""
    legend.setColumnCount(columns)
    legend.setSplitLayer(split)
    # The map hides the unused classes only once it is drawn.
    model = legend.model()
    nodes = [node for node in model.rootGroup().findLayers() if node.customProperty(_USED)]
    for node in nodes:
        node.setCustomProperty(_ORDER, node.customProperty(_USED))
        model.refreshLayerLegend(node)
    size = QgsLegendRenderer(model, legend.legendSettings()).minimumSize()
    for node in nodes:
        node.removeCustomProperty(_ORDER)
        model.refreshLayerLegend(node)
    # Its text comes out a little larger at the resolution of a printer.
    return size * 1.04


def _hit_test(view: View, project: QgsProject) -> QgsMapHitTest:
    settings = QgsMapSettings()
    settings.setLayers(view.layers)
    settings.setDestinationCrs(view.crs)
    settings.setTransformContext(project.transformContext())
    settings.setOutputSize(QSize(800, 800))
    settings.setExtent(view.extent)
    test = QgsMapHitTest(settings)
    test.run()
    return test


def _wrapped(text: str, face: Face, zoom: float) -> str:
    # A legend may evaluate its text more than once, so an expression is defused by a mark of no width.
    return "\n".join(face.lines(text, _TEXT_WIDTH * zoom)).replace("[%", "[\u2060%")


def _labels(
    layer: QgsVectorLayer, blocks: QgsVectorLayer | None, block: str | None, face: Face, zoom: float
) -> dict[str, str]:
    """Each of the layer's labels, as the page is to print it."""
    labels = [item.label() for item in layer.renderer().legendSymbolItems()]
    printed = {label: _wrapped(label, face, zoom) for label in labels}
    counted = [label for label in labels if without_count(label) != label and read_caption(layer)]
    if not counted or (blocks is None and not layer.subsetString()):
        return printed
    words = {label: _wrapped(without_count(label), face, zoom) for label in counted}
    if layer is blocks:
        return {**printed, **words}
    shapes = {"": None} if blocks is None else _shapes(blocks, block, layer)
    counts = {name: class_counts(layer, shape) for name, shape in shapes.items()}
    for label in counted:
        own = {name: f"{tally[label]:,}" for name, tally in counts.items()}
        widest = max(own.values(), key=len, default="0")
        printed[label] = with_count(words[label], widest if len(own) < 2 else f"[% {by_block(own, widest)} %]")
    return printed


def _shapes(blocks: QgsVectorLayer, only: str | None, layer: QgsVectorLayer) -> Mapping[str, QgsGeometry | None]:
    """Blocks by name, in the layer's CRS."""
    transform = QgsCoordinateTransform(blocks.crs(), layer.crs(), layer.transformContext())
    shapes = {str(own["block"]): own.geometry() for own in blocks.getFeatures() if own.hasGeometry()}
    shapes = {name: shape for name, shape in shapes.items() if only in (None, name)}
    for shape in shapes.values():
        shape.transform(transform)
    return shapes


def _relabel(map_item: QgsLayoutItemMap, layer: QgsVectorLayer, labels: Mapping[str, str]) -> None:
    if all(old == new for old, new in labels.items()):
        return
    styles, own, document = map_item.layerStyleOverrides(), QgsMapLayerStyle(), QDomDocument()
    own.readFromLayer(layer)
    document.setContent(styles.get(layer.id()) or own.xmlData())
    for tag in ("category", "range", "rule"):
        found = document.elementsByTagName(tag)
        for element in (found.at(index).toElement() for index in range(found.count())):
            if element.attribute("label") in labels:
                element.setAttribute("label", labels[element.attribute("label")])
    map_item.setKeepLayerStyles(True)
    map_item.setLayerStyleOverrides({**styles, layer.id(): document.toString()})
