"""How many features each class of a legend has. The count ends the class's label, and so is saved with the style."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from qgis.core import (
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeatureRequest,
    QgsGeometry,
    QgsRenderContext,
    QgsVectorLayer,
)

from ...report.findings import Layer
from ...report.styles import Style, chosen

_COUNT = re.compile(r" \([\d,]+\)$")


def with_count(label: str, count: object) -> str:
    """``Affected (1,204)``."""
    return f"{label} ({count:,})" if isinstance(count, int) else f"{label} ({count})"


def without_count(label: str) -> str:
    """The class's own words."""
    return _COUNT.sub("", label)


def written_style(layer: Layer, names: Mapping[str, str]) -> Style | None:
    """The style of a layer whose columns were written under these names, with its counts in the labels."""
    style = layer.style
    if style is None:
        return None
    counts = {entry: int(mask.sum()) for entry, mask in chosen(style, layer.columns[style.field])}
    classes = (replace(entry, label=with_count(entry.label, counts.get(entry, 0))) for entry in style.classes)
    return replace(style, classes=tuple(classes)).renamed(names)


def counts_by(layer: Layer, field: str) -> dict[str, Counter[object]]:
    """For the words of each class in use, how many of its features have each value of a field."""
    counts: dict[str, Counter[object]] = defaultdict(Counter)
    for entry, mask in chosen(layer.style, layer.columns[layer.style.field]) if layer.style else ():
        counts[entry.label].update(layer.columns[field][mask].tolist())
    return dict(counts)


def class_counts(layer: QgsVectorLayer, within: QgsGeometry | None = None) -> Counter[str]:
    """By label, the features that the layer draws; all, or those ``within`` a polygon in the layer's CRS."""
    renderer, context, request = layer.renderer().clone(), QgsRenderContext(), QgsFeatureRequest()
    context.setExpressionContext(QgsExpressionContext(QgsExpressionContextUtils.globalProjectLayerScopes(layer)))
    labels = {item.ruleKey(): item.label() for item in renderer.legendSymbolItems()}
    if within is not None:
        request.setFilterRect(within.boundingBox())
        inside = QgsGeometry.createGeometryEngine(within.constGet())
        inside.prepareGeometry()
    counts: Counter[str] = Counter()
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures(request):
        spot = feature.geometry().pointOnSurface() if within is not None else None
        if spot is None or (not spot.isNull() and inside.intersects(spot.constGet())):
            context.expressionContext().setFeature(feature)
            counts.update(labels.get(key, "") for key in renderer.legendKeysForFeature(feature, context))
    renderer.stopRender(context)
    return counts
