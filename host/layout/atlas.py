"""The report map as an atlas of one page a block: the pages' scales, styles, headings and texts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsCoordinateTransform,
    QgsExpression,
    QgsFeature,
    QgsFeatureRenderer,
    QgsLayoutItemMap,
    QgsLayoutObject,
    QgsMapClippingRegion,
    QgsMapLayer,
    QgsProperty,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...core.text import tr
from ...report.styles import INK
from ...report.wording import figure
from ..style.counts import class_counts, without_count
from ..style.renderers import draw_only, is_block_layer, locator_renderer, read_fill, style_override
from ..versions import is_null
from .map_panel import round_scale

_ROOM = 1.12  # the page's extent over its block's
_FOCI_PLACED = 3  # the foci of a block whose row and position its page gives
_IS_PAGE_BLOCK = "$id = @atlas_featureid"


def block_layer(layers: Sequence[QgsMapLayer]) -> QgsVectorLayer:
    """Return the first layer that has one polygon a block."""
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and is_block_layer(layer):
            return layer
    raise InputError(tr("One page a block needs the blocks. Add the Blocks output of an analysis to the layers."))


def median_aspect(blocks: QgsVectorLayer) -> float:
    """Return the median of the blocks' widths over their heights."""
    boxes = [feature.geometry().boundingBox() for feature in blocks.getFeatures()]
    return median([box.width() / box.height() for box in boxes if box.height() > 0] or [1.0])


def follow_blocks(map_item: QgsLayoutItemMap, blocks: QgsVectorLayer) -> None:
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


def round_scales(map_item: QgsLayoutItemMap, blocks: QgsVectorLayer) -> None:
    """Give each page of the atlas a round scale."""
    transform = QgsCoordinateTransform(blocks.crs(), map_item.crs(), blocks.transformContext())
    boxes = {
        str(block["block"]): block.geometry().boundingBox()
        for block in blocks.getFeatures()
        if block.geometry().area() > 0
    }
    scales = {
        name: f"{round_scale(map_item, transform.transformBoundingBox(box).scaled(_ROOM)):.10g}"
        for name, box in boxes.items()
    }
    scale = QgsProperty.fromExpression(f"to_real({by_block(scales, f'{map_item.scale():.0f}')})")
    map_item.dataDefinedProperties().setProperty(QgsLayoutObject.DataDefinedProperty.MapScale, scale)


def by_block(texts: Mapping[str, str], otherwise: str = "") -> str:
    """Return an expression for the text of the block that is on the atlas's page."""
    pairs = ", ".join(f"{quoted(name)}, {quoted(text)}" for name, text in texts.items())
    lookup = f"map_get(map({pairs}), to_string(attribute(@atlas_feature, 'block')))"
    return f"coalesce(if(@atlas_feature IS NULL, NULL, {lookup}), {quoted(otherwise)})"


def quoted(text: str) -> str:
    """Return text as a string in a label's expression, escaped so that it cannot end the expression."""
    return QgsExpression.quotedString(text).replace("%]", "%' || ']").replace("$CURRENT", "$' || 'CURRENT")


def block_style(blocks: QgsVectorLayer, renderer: QgsFeatureRenderer) -> str:
    """Return a style for the blocks that leaves out those that touch the page's block."""
    renderer = renderer.clone()
    draw_only(renderer, f"coalesce({_IS_PAGE_BLOCK}, true)")
    return style_override(blocks, renderer, labelled=False)


def locator_styles(blocks: QgsVectorLayer) -> dict[str, str]:
    """Return the styles of a small map of all the blocks, in which the page's block is filled in."""
    renderer = locator_renderer(_IS_PAGE_BLOCK, color="white", outline_color=INK, outline_width="0.12")
    return {blocks.id(): style_override(blocks, renderer, labelled=False)}


def block_counts(blocks: QgsVectorLayer, layer: QgsVectorLayer) -> dict[str, Counter[str]]:
    """Count a layer's features by the name of their block, and then by the label of their class."""
    transform = QgsCoordinateTransform(blocks.crs(), layer.crs(), layer.transformContext())
    shapes = {str(block["block"]): block.geometry() for block in blocks.getFeatures() if block.hasGeometry()}
    for shape in shapes.values():
        shape.transform(transform)
    return {name: class_counts(layer, shape) for name, shape in shapes.items()}


def page_heading(blocks: QgsVectorLayer) -> str:
    """Return label text for the page's block and its class, as the legend words it."""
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


def block_texts(blocks: QgsVectorLayer, layers: Sequence[QgsMapLayer]) -> dict[str, str]:
    """Return sentences on each block, by its name: its figures, and where its first foci among ``layers`` are."""
    foci: dict[str, list[dict[str, Any]]] = {}
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and read_fill(layer) == "outline":
            for focus in map(_cells, layer.getFeatures()):
                if "focus" in focus and "block" in focus:
                    foci.setdefault(str(focus["block"]), []).append(focus)
    rows = {str(row.get("block", "")): row for row in map(_cells, blocks.getFeatures())}
    return {
        name: " ".join([*_figure_sentences(row), *_focus_sentences(foci.get(name, []))]) for name, row in rows.items()
    }


def _cells(feature: QgsFeature) -> dict[str, Any]:
    return {name: cell for name, cell in zip(feature.fields().names(), feature.attributes()) if not is_null(cell)}


def _figure_sentences(row: dict[str, Any]) -> Iterator[str]:
    numbers = {name: cell for name, cell in row.items() if isinstance(cell, (int, float))}
    if trees := int(numbers.get("trees", 0)):
        if "affected" in numbers:
            facts = {"affected": int(numbers["affected"]), "trees": trees, "share": numbers["affected"] / trees}
            yield tr("{affected:,} of its {trees:,} trees are affected ({share:.1%}).", **facts)
        elif "mean" in numbers:
            yield tr("Its {trees:,} trees have a mean of {mean}.", trees=trees, mean=figure(numbers["mean"]))
        else:
            yield tr("It has {trees:,} trees.", trees=trees)
    if numbers.get("missing"):
        yield tr("Missing trees: {count:,}.", count=int(numbers["missing"]))
    if numbers.get("left_out"):
        yield tr("Records left out: {count:,}.", count=int(numbers["left_out"]))
    if row.get("reason"):
        yield tr("It could not be tested: {reason}.", reason=row["reason"])


def _focus_sentences(foci: list[dict[str, Any]]) -> Iterator[str]:
    if foci:
        yield tr("Foci: {count:,}.", count=len(foci))
    for focus in sorted(foci, key=lambda focus: focus["focus"])[:_FOCI_PLACED]:
        if focus.get("centre_row") and focus.get("centre_col"):
            facts = {"number": focus["focus"], "row": focus["centre_row"], "position": focus["centre_col"]}
            yield tr("Focus {number} is at row {row}, position {position}.", **facts)
