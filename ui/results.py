"""Putting the panel's layers into the project."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, count

from qgis.core import QgsCsException, QgsMapLayer, QgsProject, QgsRectangle  # type: ignore[attr-defined]
from qgis.gui import QgsMapCanvas

from ..host.style.projection import framed_extent
from ..host.style.stacking import add_stacked

_OURS = "plantation_lattice/result"


def show_layers(
    canvas: QgsMapCanvas, name: str, layers: Sequence[QgsMapLayer], trees: QgsMapLayer | None = None
) -> None:
    """Add a group on top. The ``trees`` and earlier results are switched off, since they would show through."""
    project = QgsProject.instance()
    root = project.layerTreeRoot()
    for group in root.findGroups():
        if group.customProperty(_OURS):
            group.setItemVisibilityChecked(False)
            group.setExpanded(False)
    if trees is not None and (node := root.findLayer(trees.id())) is not None:
        node.setItemVisibilityChecked(False)
    names = chain([name], (f"{name} ({number})" for number in count(2)))
    group = root.insertGroup(0, next(own for own in names if root.findGroup(own) is None))
    group.setCustomProperty(_OURS, True)
    add_stacked(project, group, layers)
    if drawn := [layer for layer in layers if layer.isSpatial()]:
        _bring_into_view(canvas, drawn, trees)


def _bring_into_view(canvas: QgsMapCanvas, layers: Sequence[QgsMapLayer], trees: QgsMapLayer | None) -> None:
    """Leave the view alone if the user is looking at some of the trees already, unless a diagram lies beside them."""
    try:
        extent, *others = (_extent(canvas, layer) for layer in layers)
        planted = _extent(canvas, trees) if trees is not None and trees.isSpatial() else None
    except QgsCsException:
        return
    for other in others:
        if not other.isEmpty():
            extent.combineExtentWith(other)
    seen = canvas.extent()
    away = not seen.intersects(extent) or seen.width() > 20 * max(extent.width(), extent.height())
    cut = planted is not None and seen.contains(planted) and not seen.contains(extent)
    if not extent.isEmpty() and (away or cut):
        extent.scale(1.1)
        canvas.setExtent(extent)
        canvas.refresh()


def _extent(canvas: QgsMapCanvas, layer: QgsMapLayer) -> QgsRectangle:
    extent = framed_extent(layer)[0]
    return QgsRectangle(
        canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent() if extent is None else extent)
    )
