"""What a printed map shows: its layers in drawing order, its projection and its extent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qgis.core import (  # type: ignore[attr-defined]
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsMapLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...core.text import tr
from ..style.caption import Caption, read_caption
from ..style.projection import framed_extent, is_located, page_crs
from ..style.stacking import drawing_order


@dataclass(frozen=True, eq=False)
class MapView:
    """The layers of a map, and the ground that it shows."""

    layers: list[QgsMapLayer]  # the first on top
    captions: list[Caption]  # in the order in which the layers were given
    data_crs: QgsCoordinateReferenceSystem
    crs: QgsCoordinateReferenceSystem  # of the page
    extent: QgsRectangle
    located: bool  # whether the data has a usable CRS
    strays: int = 0  # the most features of any one layer that lie too far off to be framed


def view_of(layers: Sequence[QgsMapLayer], transforms: QgsCoordinateTransformContext) -> MapView:
    """Frame the plugin's outputs without their far-off features. Other layers, such as roads, are only background."""
    drawn = [layer for layer in layers if not _is_empty(layer)]
    if not drawn:
        raise InputError(tr("There is nothing to draw. Choose at least one layer that has features on the map."))
    vectors = [layer for layer in drawn if isinstance(layer, QgsVectorLayer)]
    subjects = [layer for layer in drawn if read_caption(layer)] or vectors or drawn
    unlocated = [layer for layer in drawn if not is_located(layer)]
    if 0 < len(unlocated) < len(drawn):
        raise InputError(
            tr(
                'Layer "{layer}" has no usable CRS, so it cannot be lined up with the others. Set its CRS, or leave '
                "it out.",
                layer=unlocated[0].name(),
            )
        )
    extents, strays = zip(*map(framed_extent, subjects))
    framed = [(layer, box) for layer, box in zip(subjects, extents) if box is not None]
    if not framed:  # the far-off features are all that there is to see
        framed, strays = [(layer, layer.extent()) for layer in subjects], (0,)
    try:
        crs = subjects[0].crs() if unlocated else page_crs(framed[0][0], transforms)
        boxes = [
            QgsCoordinateTransform(layer.crs(), crs, transforms).transformBoundingBox(box) for layer, box in framed
        ]
    except QgsCsException:
        raise InputError(
            tr("The layers' coordinates do not fit their CRS. Set the right CRS in each layer's properties.")
        ) from None
    extent = QgsRectangle(boxes[0])
    for box in boxes[1:]:
        extent.combineExtentWith(box)
    extent.grow(0.04 * max(extent.width(), extent.height()) or 10)
    captions = filter(None, map(read_caption, layers))
    return MapView(drawing_order(drawn), list(captions), subjects[0].crs(), crs, extent, not unlocated, max(strays))


def _is_empty(layer: QgsMapLayer) -> bool:
    if not layer.isSpatial():
        return True
    return isinstance(layer, QgsVectorLayer) and (layer.featureCount() == 0 or layer.extent().isNull())
