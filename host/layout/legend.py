"""A map's legend. It holds no symbols or order of its own, so it follows a layer that the user restyles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qgis.core import (
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QSizeF

from ..style.renderers import read_fill
from ..style.text import TextStyle
from ..versions import set_legend_format

LegendSizes = dict[tuple[int, bool], QSizeF]  # by the number of columns, and whether layers are split over them
_TEXT_WIDTH = 72  # millimetres, at a zoom of 1
_LEAST_MARKER, _MOST_MARKER = 2.0, 3.4  # millimetres, for a marker that is sized on the ground
_USED, _ORDER = "plantation_lattice/used", "legend/node-order"


@dataclass(frozen=True)
class LegendEntry:
    """One layer in a legend."""

    layer: QgsMapLayer
    heading: str
    used: Sequence[int] = ()  # the indices of the classes on the map, which a filtered legend needs to be measured
    labels: Sequence[str] = ()  # one for each class, if this legend is to print others than the style has


class MapLegend:
    """The legend of a map, whose ``item`` is not on the page yet.

    A ``filtered`` legend lists only what its map shows, for which QGIS reads every feature when it is drawn.
    Measuring is slow, so legends of the same layers may share their ``sizes``. All then get the room of the first.
    """

    def __init__(
        self,
        map_item: QgsLayoutItemMap,
        entries: Sequence[LegendEntry],
        zoom: float,
        *,
        filtered: bool = False,
        sizes: LegendSizes | None = None,
    ) -> None:
        self._zoom, self._sizes = zoom, {} if sizes is None else sizes
        self.item = QgsLayoutItemLegend(map_item.layout())
        self.item.setLinkedMap(map_item)
        self.item.setAutoUpdateModel(False)
        self.item.model().rootGroup().removeAllChildren()
        self._format(lines=any(read_fill(entry.layer) == "lines" for entry in entries))
        if filtered:
            self.item.setLegendFilterByMapEnabled(True)
        for entry in entries:
            self._add(entry)
        self.item.model().setLayerStyleOverrides(map_item.layerStyleOverrides())

    def set_columns(self, columns: int, split: bool) -> None:
        """Set the legend in columns. With ``split``, a layer's classes may run on into the next one."""
        self.item.setColumnCount(columns)
        self.item.setSplitLayer(split)

    def size(self, columns: int, split: bool) -> QSizeF:
        """Return the millimetres that the legend takes in so many columns."""
        if (columns, split) not in self._sizes:
            self.set_columns(columns, split)
            self._sizes[columns, split] = self._measure()
        return self._sizes[columns, split]

    def _format(self, lines: bool) -> None:
        item, zoom, parts = self.item, self._zoom, QgsLegendStyle.Style
        item.setTitle("")
        item.setBackgroundEnabled(False)
        item.setBoxSpace(0)
        item.setColumnSpace(7 * zoom)
        item.setSymbolWidth(6 * zoom)
        item.setSymbolHeight(3.8 * zoom)
        # The least size holds for the width of a line as well.
        item.setMinimumSymbolSize(_LEAST_MARKER * zoom * (0.55 if lines else 1))
        item.setMaximumSymbolSize(_MOST_MARKER * zoom)
        for part in (parts.Title, parts.Group, parts.Subgroup, parts.Symbol, parts.SymbolLabel):
            set_legend_format(item, part, _text_style(zoom, heading=part != parts.SymbolLabel).text_format())
        item.setStyleMargin(parts.Subgroup, QgsLegendStyle.Side.Top, 4.5 * zoom)
        item.setStyleMargin(parts.Symbol, QgsLegendStyle.Side.Top, 1.6 * zoom)

    def _add(self, entry: LegendEntry) -> None:
        model = self.item.model()
        node = model.rootGroup().addLayer(entry.layer)
        node.setCustomProperty("legend/title-label", legend_text(entry.heading, self._zoom, heading=True))
        if entry.used:
            node.setCustomProperty(_USED, ",".join(map(str, entry.used)))
        for index, label in enumerate(entry.labels):
            QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, index, label)
        if isinstance(entry.layer, QgsRasterLayer):
            # A raster's classes may follow a line that names its band.
            lines = enumerate(model.layerLegendNodes(node))
            classes = [index for index, line in lines if not line.inherits("QgsSimpleLegendNode")]
            QgsMapLayerLegendUtils.setLegendNodeOrder(node, classes)
        model.refreshLayerLegend(node)

    def _measure(self) -> QSizeF:
        # The map hides the unused classes only once it is drawn, so they are taken out for the measurement.
        model = self.item.model()
        nodes = [node for node in model.rootGroup().findLayers() if node.customProperty(_USED)]
        for node in nodes:
            node.setCustomProperty(_ORDER, node.customProperty(_USED))
            model.refreshLayerLegend(node)
        size = QgsLegendRenderer(model, self.item.legendSettings()).minimumSize()
        for node in nodes:
            node.removeCustomProperty(_ORDER)
            model.refreshLayerLegend(node)
        # Its text comes out a little larger at the resolution of a printer.
        return size * 1.04


def legend_text(text: str, zoom: float, *, heading: bool = False) -> str:
    """Return text wrapped to a legend's width, and made to print as typed."""
    # A legend may evaluate its text more than once, so an expression is broken by a character of no width.
    return "\n".join(_text_style(zoom, heading).lines(text, _TEXT_WIDTH * zoom)).replace("[%", "[\u2060%")


def _text_style(zoom: float, heading: bool) -> TextStyle:
    return TextStyle(9 * zoom, bold=True) if heading else TextStyle(8.5 * zoom)
