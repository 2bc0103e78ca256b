"""Names on the map, since a finding speaks of blocks and foci by name."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsExpression,
    QgsPalLayerSettings,
    QgsRuleBasedLabeling,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)

from ..algorithms.shared.compat import label_placement
from ..core.text import tr
from ..report.styles import Style
from .lettering import Face

_NAMED_FOCI = 12  # the strongest; more names would bury the map


def name_blocks(layer: Any) -> None:
    """``Block 3`` for a number, and any other name as it stands."""
    numbered = QgsExpression.quotedString(tr("Block {name}", name="%1"))
    expression = f"""if(regexp_match("block", '^[0-9]+$'), format({numbered}, "block"), "block")"""
    _label(layer, expression, Face(10, bold=True), outside=False)


def name_foci(layer: Any) -> None:
    """Beside each focus, so as not to hide it."""
    numbered = QgsExpression.quotedString(tr("Focus {number}", number="%1"))
    _label(
        layer, f"""if("focus" <= {_NAMED_FOCI}, format({numbered}, "focus"), NULL)""", Face(8, bold=True), outside=True
    )


def _label(layer: Any, expression: str, face: Face, *, outside: bool) -> None:
    text = face.text_format()
    halo = text.buffer()
    halo.setEnabled(True)
    halo.setSize(0.9)
    halo.setOpacity(0.85)
    text.setBuffer(halo)
    settings = QgsPalLayerSettings()
    settings.fieldName, settings.isExpression = expression, True
    settings.placement = label_placement("OutsidePolygons" if outside else "Horizontal")
    # QGIS 3.22 finds no place outside a polygon that has a hole.
    settings.geometryGeneratorEnabled, settings.geometryGenerator = outside, "convex_hull($geometry)"
    settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PolygonGeometry
    settings.obstacleSettings().setIsObstacle(outside)
    settings.dist = 0.6
    settings.priority = 10  # above any obstacle, which may move a name but never drop it
    settings.setFormat(text)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)


def repel_names(layer: Any, style: Style) -> None:
    """Keep other layers' names off the trees that matter most, which are those drawn large."""
    large = [entry.value for entry in style.classes if entry.size > 0.75 and entry.value is not None]
    if style.ranged or not large:
        return
    settings = QgsPalLayerSettings()
    settings.drawLabels = False
    values = ", ".join(map(QgsExpression.quotedValue, large))
    root = QgsRuleBasedLabeling.Rule(None)
    root.appendChild(
        QgsRuleBasedLabeling.Rule(settings, 0, 0, f"{QgsExpression.quotedColumnRef(style.field)} IN ({values})")
    )
    layer.setLabeling(QgsRuleBasedLabeling(root))
    layer.setLabelsEnabled(True)
