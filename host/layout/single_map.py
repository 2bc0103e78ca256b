"""The report map: a title, the finding, one map and a footnote on a page, for any layers that the user chose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayoutItemLabel,
    QgsMapHitTest,
    QgsMapLayer,
    QgsMapSettings,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtXml import QDomDocument

from ...core.text import tr
from ..style.caption import read_caption
from ..style.counts import class_counts, with_count, without_count
from ..style.renderers import affected_count, read_key, style_of, style_override
from ..style.stacking import outline_renderers
from ..style.text import GREY, TextStyle
from . import atlas
from .document import A4, Document
from .legend import LegendEntry, MapLegend, legend_text
from .map_panel import MapPanel
from .view import MapView

_MARGIN = 13.0  # millimetres, on A4
_LANDSCAPE = 1.1  # the width over the height of the ground, above which the page is turned on its side


@dataclass(frozen=True)
class MapOptions:
    """What the user chose for the page."""

    title: str
    note: str
    paper: tuple[float, float]
    headings: Mapping[str, str]  # of the layers in the legend, by id
    blocks: QgsVectorLayer | None = None  # for an atlas of one page a block


def single_map(project: QgsProject, view: MapView, options: MapOptions) -> Document:
    """Return the page, whose layout no project owns yet."""
    blocks = options.blocks
    aspect = view.extent.width() / view.extent.height() if blocks is None else atlas.median_aspect(blocks)
    width, height = sorted(options.paper, reverse=aspect > _LANDSCAPE)
    # Text grows by less than the paper does, which leaves more of a large sheet to the map.
    zoom = (options.paper[0] / A4[0]) ** 0.6
    document = Document(project, (width, height), margin=_MARGIN * zoom, foot=_MARGIN * zoom, dpi=300, strict=True)
    _add_texts(document, view, options, zoom)

    styles, entries = _styles(view, blocks), _legend_entries(view, options, project)
    for layer in (cast(QgsVectorLayer, entry.layer) for entry in entries if entry.used):
        _relabel(styles, layer, _printed_labels(layer, blocks, zoom))
    panel = MapPanel(document, view, document.room, zoom, styles)
    legend = MapLegend(panel.map, entries, zoom, filtered=True)
    if blocks is None:
        panel.complete(legend)
    else:
        atlas.follow_blocks(panel.map, blocks)
        locator = replace(view, layers=[blocks])
        panel.complete(legend, locator=locator, locator_styles=atlas.locator_styles(blocks), aspect=aspect)
        legend.item.setLegendFilterOutAtlas(True)
        if view.located:
            atlas.round_scales(panel.map, blocks)

    finding, outputs = document.layout.itemById("finding"), [layer for layer in view.layers if read_caption(layer)]
    if outputs and isinstance(finding, QgsLayoutItemLabel):
        _withdraw_when_empty(finding, outputs)
    return document


def _add_texts(document: Document, view: MapView, options: MapOptions, zoom: float) -> None:
    """Write the head and the foot of the page. Each text may take a set share of its height."""
    page, gap, blocks = document.room, 1.5 * zoom, options.blocks
    body, small = TextStyle(10 * zoom), TextStyle(7 * zoom, colour=GREY)
    finding = " ".join(dict.fromkeys(caption.sentence for caption in view.captions))
    document.text("title", options.title, TextStyle(18 * zoom, bold=True), gap, 0.1 * page)
    if blocks is None:
        document.paragraph("finding", finding, body, gap, 0.16 * page)
    document.paragraph("note", options.note, body, gap, 0.12 * page)
    if blocks is not None:
        # These labels differ from page to page, so each is sized for its longest text and then given an expression.
        names = blocks.uniqueValues(blocks.fields().indexOf("block"))
        longest = tr("Block {name}", name=max(map(str, names), key=len)) + ": " + "n " * 27
        document.y += gap
        heading = document.text("block", longest, TextStyle(13 * zoom, bold=True), gap, 0.08 * page)
        heading.setText(atlas.page_heading(blocks))
        texts = atlas.block_texts(blocks, view.layers)
        if any(texts.values()):
            label = document.text("block finding", max(texts.values(), key=len) + " n" * 8, body, gap, 0.12 * page)
            label.setText(f"[% {atlas.by_block(texts)} %]")
    document.y += gap
    finding_at_foot = finding and blocks is not None
    document.footnote("footnote", _footnote(view), small, (1 if finding_at_foot else 4) * zoom, 0.12 * page)
    if finding_at_foot:
        document.footnote("finding", tr("The whole survey: {finding}", finding=finding), small, 4 * zoom, 0.16 * page)


def _footnote(view: MapView) -> str:
    notes = [*dict.fromkeys(caption.subject for caption in view.captions if caption.subject)]
    notes += _merge_settings([caption.footnote for caption in view.captions])
    notes += dict.fromkeys(sentence for layer in view.layers for sentence in read_key(layer))
    counts = dict.fromkeys(f"{caption.trees:,}" for caption in view.captions if caption.trees)
    if counts:
        notes.append(tr("{count} trees analysed.", count=" / ".join(counts)))
    if view.strays:
        notes.append(tr("Far-off features not drawn: {count:,}.", count=view.strays))
    if not view.located:
        notes.append(tr("No usable CRS: north is unknown, and the scale is in the layer's own units."))
    elif view.crs == view.data_crs:
        notes.append(tr("CRS: {crs}.", crs=_crs_name(view.crs)))
    else:
        notes.append(tr("CRS: {crs}, drawn in {drawn}.", crs=_crs_name(view.data_crs), drawn=_crs_name(view.crs)))
    return " ".join(notes)


def _merge_settings(footnotes: list[str]) -> list[str]:
    """Return the distinct footnotes. If all end in the same sentence of settings, it is given only once."""
    parts = [footnote.rpartition(". ") for footnote in dict.fromkeys(footnotes) if footnote]
    if len(parts) > 1 and len({last for _, _, last in parts}) == 1:
        return [*(f"{first}." for first, _, _ in parts if first), parts[0][2]]
    return ["".join(part) for part in parts]


def _crs_name(crs: QgsCoordinateReferenceSystem) -> str:
    name = crs.description() or tr("a custom CRS")
    return f"{name} ({crs.authid()})" if crs.authid() else name


def _withdraw_when_empty(label: QgsLayoutItemLabel, layers: Sequence[QgsMapLayer]) -> None:
    """Make a label print a notice in place of its text once these layers are all empty or gone from the map.

    The layout decides as it is drawn, so this holds in a QGIS without the plugin too.
    """
    shown = " OR ".join(
        f"(layer_property(@element, 'id') = {atlas.quoted(layer.id())} AND {_has_data(layer)})" for layer in layers
    )
    blank = f"array_length(array_filter(map_get(item_variables('map'), 'map_layers'), {shown})) = 0"
    notice = tr("No finding: the layers of this map are empty or missing. Run the analysis again.")
    label.setText(
        f"[% if(NOT coalesce({blank}, false),\n\n{atlas.quoted(label.currentText())},\n\n{atlas.quoted(notice)}) %]"
    )


def _has_data(layer: QgsMapLayer) -> str:
    if isinstance(layer, QgsVectorLayer):
        return "layer_property(@element, 'feature_count') > 0" if layer.featureCount() > 0 else "true"
    return "file_exists(layer_property(@element, 'source'))" if Path(layer.source()).is_file() else "true"


def _styles(view: MapView, blocks: QgsVectorLayer | None) -> dict[str, str]:
    """Return, by layer id, the styles in which the page draws a layer differently from the project."""
    outlines, layers = outline_renderers(view.layers), {layer.id(): layer for layer in view.layers}
    styles = {key: style_override(layers[key], renderer) for key, renderer in outlines.items()}  # type: ignore[arg-type]
    if blocks is not None:
        styles[blocks.id()] = atlas.block_style(blocks, outlines.get(blocks.id(), blocks.renderer()))
    return styles


def _legend_entries(view: MapView, options: MapOptions, project: QgsProject) -> list[LegendEntry]:
    """Return the vector layers with the classes that are in view, and the rasters that are the plugin's outputs."""
    in_view, entries = _hit_test(view, project), []
    for layer in view.layers:
        heading = options.headings[layer.id()]
        if isinstance(layer, QgsVectorLayer) and layer.renderer() is not None:
            items = layer.renderer().legendSymbolItems()
            used = [index for index, item in enumerate(items) if in_view.legendKeyVisible(item.ruleKey(), layer)]
            # A block's page is headed by the block's class, and its legend would list a neighbour's too.
            if not used or (layer is options.blocks and len(view.layers) > 1):
                continue
            if affected := affected_count(layer):
                dots = tr("Affected tree")
                heading += f"\n\N{BLACK CIRCLE}  {with_count(dots, affected) if options.blocks is None else dots}"
            entries.append(LegendEntry(layer, heading, used))
        elif read_caption(layer):
            entries.append(LegendEntry(layer, heading))
    return entries


def _hit_test(view: MapView, project: QgsProject) -> QgsMapHitTest:
    settings = QgsMapSettings()
    settings.setLayers(view.layers)
    settings.setDestinationCrs(view.crs)
    settings.setTransformContext(project.transformContext())
    settings.setOutputSize(QSize(800, 800))
    settings.setExtent(view.extent)
    test = QgsMapHitTest(settings)
    test.run()
    return test


def _printed_labels(layer: QgsVectorLayer, blocks: QgsVectorLayer | None, zoom: float) -> dict[str, str]:
    """Return each class's label as the page prints it: wrapped, and counting what the filter or the page shows."""
    labels = [item.label() for item in layer.renderer().legendSymbolItems()]
    printed = {label: legend_text(label, zoom) for label in labels}
    counted = [label for label in labels if without_count(label) != label and read_caption(layer)]
    if not counted or (blocks is None and not layer.subsetString()):
        return printed
    words = {label: legend_text(without_count(label), zoom) for label in counted}
    if layer is blocks:
        return {**printed, **words}
    counts = {"": class_counts(layer)} if blocks is None else atlas.block_counts(blocks, layer)
    for label in counted:
        texts = {block: f"{tally[label]:,}" for block, tally in counts.items()}
        widest = max(texts.values(), key=len, default="0")
        printed[label] = with_count(
            words[label], widest if len(texts) < 2 else f"[% {atlas.by_block(texts, widest)} %]"
        )
    return printed


def _relabel(styles: dict[str, str], layer: QgsVectorLayer, labels: Mapping[str, str]) -> None:
    """Change labels in the map's copy of a layer's style, so that the map and its legend cannot disagree."""
    if all(old == new for old, new in labels.items()):
        return
    xml = QDomDocument()
    xml.setContent(styles.get(layer.id()) or style_of(layer).xmlData())
    for tag in ("category", "range", "rule"):
        found = xml.elementsByTagName(tag)
        for element in (found.at(index).toElement() for index in range(found.count())):
            if element.attribute("label") in labels:
                element.setAttribute("label", labels[element.attribute("label")])
    styles[layer.id()] = xml.toString()
