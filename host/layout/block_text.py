"""What a page says of its own block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from qgis.core import QgsFeature, QgsMapLayer, QgsVectorLayer

from ...core.text import tr
from ...report.wording import figure
from ..style.renderers import read_fill
from ..versions import is_null

_FOCI_PLACED = 3


def block_texts(blocks: QgsVectorLayer, layers: Sequence[QgsMapLayer]) -> dict[str, str]:
    """By block: its own figures, and where its first foci among ``layers`` are."""
    foci: dict[str, list[dict[str, Any]]] = {}
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and read_fill(layer) == "outline":
            for focus in map(_cells, layer.getFeatures()):
                if "focus" in focus and "block" in focus:
                    foci.setdefault(str(focus["block"]), []).append(focus)
    rows = {str(row.get("block", "")): row for row in map(_cells, blocks.getFeatures())}
    return {name: " ".join([*_figures(row), *_foci(foci.get(name, []))]) for name, row in rows.items()}


def _cells(feature: QgsFeature) -> dict[str, Any]:
    return {name: cell for name, cell in zip(feature.fields().names(), feature.attributes()) if not is_null(cell)}


def _figures(row: dict[str, Any]) -> Iterator[str]:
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


def _foci(foci: list[dict[str, Any]]) -> Iterator[str]:
    if foci:
        yield tr("Foci: {count:,}.", count=len(foci))
    for focus in sorted(foci, key=lambda focus: focus["focus"])[:_FOCI_PLACED]:
        if focus.get("centre_row") and focus.get("centre_col"):
            facts = {"number": focus["focus"], "row": focus["centre_row"], "position": focus["centre_col"]}
            yield tr("Focus {number} is at row {row}, position {position}.", **facts)
