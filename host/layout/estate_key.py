"""The maps' legends. They hold no symbols of their own, so they follow a layer that is restyled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from qgis.core import QgsLayoutItemLegend, QgsLayoutItemMap, QgsMapLayer, QgsMapLayerLegendUtils
from qgis.PyQt.QtCore import QSizeF

from ..style.counts import with_count, without_count
from .legend import blank_legend, entitle, measure

BlockCounts = dict[str, dict[str, Counter[object]]]  # by a layer's id, a class's words and a block's name


class Key:
    """The legends of any number of maps. All get the room of the first, so the estate's must come first."""

    def __init__(self, layers: Sequence[QgsMapLayer], zoom: float, counts: BlockCounts) -> None:
        self._layers, self._zoom, self._counts = layers, zoom, counts
        self._sizes: dict[int, QSizeF] = {}

    def legend(self, item: QgsLayoutItemMap, block: str | None) -> tuple[QgsLayoutItemLegend, dict[int, QSizeF]]:
        """A legend that counts one block or all, not yet placed, and its size for each number of columns."""
        legend = blank_legend(item, self._layers, self._zoom)
        for layer in self._layers:
            node, counts = legend.model().rootGroup().addLayer(layer), self._counts.get(layer.id(), {})
            entitle(node, layer.name(), self._zoom)
            for index, entry in enumerate(() if block is None else layer.renderer().legendSymbolItems()):  # type: ignore[attr-defined]
                words = without_count(entry.label())
                label = with_count(words, counts[words][block]) if words in counts else words
                QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, index, label)
            legend.model().refreshLayerLegend(node)
        self._sizes = self._sizes or {columns: measure(legend, columns) for columns in range(1, 5)}
        return legend, self._sizes
