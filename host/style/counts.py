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
    """Return a label that ends in a count, such as ``Affected (1,204)``."""
    return f"{label} ({count:,})" if isinstance(count, int) else f"{label} ({count})"


def without_count(label: str) -> str:
    """Return a label without the count at its end."""
    return _COUNT.sub("", label)


def written_style(layer: Layer, names: Mapping[str, str]) -> Style | None:
    """Return a layer's style with counts in its labels, for columns that were written under ``names``."""
    style = layer.style
    if style is None:
        return None
    counts = {entry: int(mask.sum()) for entry, mask in chosen(style, layer.columns[style.field])}
    classes = (replace(entry, label=with_count(entry.label, counts.get(entry, 0))) for entry in style.classes)
    return replace(style, classes=tuple(classes)).renamed(names)


def counts_by(layer: Layer, field: str) -> dict[str, Counter[object]]:
    """Count the features of each class in use, by the class's label and then by the value of a field."""
    counts: dict[str, Counter[object]] = defaultdict(Counter)
    for entry, mask in chosen(layer.style, layer.columns[layer.style.field]) if layer.style else ():
        counts[entry.label].update(layer.columns[field][mask].tolist())
    return dict(counts)


def class_counts(layer: QgsVectorLayer, within: QgsGeometry | None = None) -> Counter[str]:
    """Count by label the features that a layer draws, optionally only those ``within`` a polygon in its CRS."""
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
