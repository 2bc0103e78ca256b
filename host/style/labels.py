"""Map labels for blocks, foci and rows, to which findings refer by name."""

from __future__ import annotations

from qgis.core import (
    QgsExpression,
    QgsLabelObstacleSettings,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRuleBasedLabeling,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.text import tr
from ...report.styles import Style
from ..versions import label_placement
from .projection import ground_metres, is_located
from .text import TextStyle

_LABELLED_FOCI = 12  # the strongest; more labels would bury the map
# The millimetres that a block's side needs, in all and for each letter: for its full name, and for a small one.
_BLOCK_SIDES = ((32, 4), (8, 2))
_LARGE_FOCUS = 45  # millimetres across, from which there may be no room beside it
_LEAST_STEP = 0.6  # millimetres between rows


def label_blocks(layer: QgsVectorLayer) -> None:
    """Write ``Block 3`` on a block that is large on the page, a small ``3`` on a smaller one or beside a tiny one."""
    numbered = QgsExpression.quotedString(tr("Block {name}", name="%1"))
    full = _settings(
        f"""if(regexp_match("block", '^[0-9]+$'), format({numbered}, "block"), "block")""", TextStyle(9, True)
    )
    short, beside = (_settings('"block"', TextStyle(6.5, bold=True)) for _ in range(2))
    full.placement = short.placement = label_placement("Horizontal")
    _place_outside(beside)
    for settings in (full, short, beside):
        settings.obstacleSettings().setIsObstacle(False)
    side = f"sqrt(area($geometry)) * {_millimetres(layer)}"
    large, fair = (
        f'coalesce({side} >= max({least}, {letter} * length("block")), true)' for least, letter in _BLOCK_SIDES
    )
    _set_rules(layer, {large: full, f"{fair} AND NOT {large}": short, f"NOT {fair}": beside})


def _millimetres(layer: QgsVectorLayer) -> str:
    """Return an expression for the length of a layer unit on the page. With no CRS the map is taken to be A4."""
    if not is_located(layer):
        return "(180 / max(@map_extent_width, @map_extent_height))"
    return f"({1000 * ground_metres(layer)[1]:.6g} / @map_scale)"


def _place_outside(settings: QgsPalLayerSettings) -> None:
    settings.placement = label_placement("OutsidePolygons")
    settings.dist = 0.6
    # QGIS 3.22 finds no place outside a polygon that has a hole.
    settings.geometryGeneratorEnabled, settings.geometryGenerator = True, "convex_hull($geometry)"
    settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PolygonGeometry  # type: ignore[attr-defined]


def label_foci(layer: QgsVectorLayer) -> None:
    """Label the strongest foci, or all on a page of an atlas. A label lies beside its focus unless that is large."""
    numbered = QgsExpression.quotedString(tr("Focus {number}", number="%1"))
    settings = _settings(f'format({numbered}, "focus")', TextStyle(8, bold=True))
    inside = QgsPalLayerSettings(settings)
    inside.placement = label_placement("Horizontal")
    _place_outside(settings)
    large = f"coalesce(sqrt(area($geometry)) * {_millimetres(layer)} >= {_LARGE_FOCUS}, false)"
    named = f'"focus" <= {_LABELLED_FOCI} OR @atlas_featureid IS NOT NULL'
    _set_rules(
        layer, {f"({named}) AND NOT {large}": settings, f"({named}) AND {large}": inside, f"NOT ({named})": _obstacle()}
    )


def label_rows(layer: QgsVectorLayer) -> None:
    """Write each row's number at its first tree. Where room is short, every tenth and fifth row have priority."""
    settings = _settings('"row_name"' if "row_name" in layer.fields().names() else '"row_no"', TextStyle(7))
    settings.placement, settings.dist = label_placement("AroundPoint"), 1.0
    settings.geometryGeneratorEnabled, settings.geometryGenerator = True, "start_point($geometry)"
    settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PointGeometry  # type: ignore[attr-defined]
    rules = {}
    for priority, condition in ((6, '"row_no" % 10 = 0'), (4, '"row_no" % 10 = 5'), (2, '"row_no" % 5 > 0')):
        rules[condition] = QgsPalLayerSettings(settings)
        rules[condition].priority = priority
    _set_rules(layer, rules)


def label_trees(layer: QgsVectorLayer, style: Style, spacing: float, *, obstacles: bool) -> None:
    """Number the rows if the style says so. With ``obstacles``, keep labels off trees that are large or dotted."""
    rules = _row_numbers(layer, style.rows, spacing) if style.rows else {}
    large = [entry.value for entry in style.classes if entry.size > 0.75 and entry.value is not None]
    if obstacles and large and not style.ranged:
        values = ", ".join(map(QgsExpression.quotedValue, large))
        sick = f" OR {QgsExpression.quotedColumnRef(style.sick)} = 1" if style.sick else ""
        rules[f"{QgsExpression.quotedColumnRef(style.field)} IN ({values}){sick}"] = _obstacle()
    if rules:
        _set_rules(layer, rules)


def _row_numbers(layer: QgsVectorLayer, fields: tuple[str, ...], spacing: float) -> dict[str, QgsPalLayerSettings]:
    """Return the rule that numbers each row just off its end, once rows are far enough apart to be counted."""
    name, bearing = map(QgsExpression.quotedColumnRef, fields)
    step = f"{spacing:.6g} * {_millimetres(layer)}"
    settings = _settings(name, TextStyle(6.5, colour="#44474b"))
    settings.placement, settings.priority = label_placement("OverPoint"), 7
    settings.obstacleSettings().setIsObstacle(False)
    way = f"array(@far * sin(radians({bearing})), -@far * cos(radians({bearing})))"
    offset = QgsProperty.fromExpression(f"with_variable('far', 2.2 + min(0.55 * {step}, 6), {way})")
    settings.dataDefinedProperties().setProperty(QgsPalLayerSettings.Property.OffsetXY, offset)
    return {f"{name} IS NOT NULL AND coalesce({step} >= {_LEAST_STEP}, true)": settings}


def _obstacle() -> QgsPalLayerSettings:
    settings = QgsPalLayerSettings()
    settings.drawLabels = False
    settings.setFormat(TextStyle(8).text_format())  # the default font may be one that QGIS then misses
    settings.obstacleSettings().setType(QgsLabelObstacleSettings.ObstacleType.PolygonInterior)
    return settings


def _settings(expression: str, face: TextStyle) -> QgsPalLayerSettings:
    settings = _obstacle()
    settings.drawLabels, settings.fieldName, settings.isExpression = True, expression, True
    settings.priority = 10  # above any obstacle, which may move a label but never drop it
    settings.setFormat(face.text_format(halo=0.08 * face.size))
    return settings


def _set_rules(layer: QgsVectorLayer, rules: dict[str, QgsPalLayerSettings]) -> None:
    """Label a layer by ``rules``, which give the settings for the features that pass each filter."""
    root = QgsRuleBasedLabeling.Rule(None)
    for condition, settings in rules.items():
        root.appendChild(QgsRuleBasedLabeling.Rule(settings, 0, 0, condition))
    layer.setLabeling(QgsRuleBasedLabeling(root))
    layer.setLabelsEnabled(True)
