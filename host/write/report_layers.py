"""The report's layers, written to one GeoPackage and opened from it with their styles."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, cast

from qgis.core import QgsMapLayerStyle, QgsProject, QgsVectorLayer

from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Findings, Layer
from ...report.staging import unwritable
from ...report.styles import Style
from ..layout.estate_key import BlockCounts
from ..layout.estate_styles import BLOCK_FIELDS, adapt
from ..run import Run
from ..style.caption import caption_of
from ..style.counts import counts_by, written_style
from ..style.renderers import apply_style
from ..style.style_file import save_default_style
from .places import Place
from .sinks import Route, write_layer
from .writer import map_spacing

if TYPE_CHECKING:
    from ...analyses.estatereport.findings import Contents

Layers = dict[str, QgsVectorLayer]  # by the name of the output
_COUNTED = ("FOCI", "TREES", "GAPS")


def write_layers(
    run: Run, contents: Contents, draft: Path, project: QgsProject, progress: Progress
) -> tuple[Layers, BlockCounts]:
    """A table for each output. The project owns the layers, but does not list them yet."""
    findings, styles, counts = contents.findings, {}, {}
    for name, part in progress.part(0, 0.85).over(list(findings.outputs)):
        output, table = cast(Layer, findings.outputs[name]()), name.lower()
        route = Route(Place(Path(draft.name), table), Place(draft, table))
        _, fields = write_layer(run, "FOLDER", output, route, part)
        styles[name] = written_style(output, fields)
        if name in _COUNTED:
            counts[name] = counts_by(output, BLOCK_FIELDS[name])
    headings = _headings(contents)

    def opened(name: str, look: QgsMapLayerStyle | None = None) -> QgsVectorLayer:
        options = QgsVectorLayer.LayerOptions(project.transformContext(), False)
        options.skipCrsValidation = True
        layer = QgsVectorLayer(Place(draft, name.lower()).source(), headings[name], "ogr", options)
        if not layer.isValid():
            raise unwritable(draft.name, layer.error().summary())
        layer.setCrs(run.crs)
        if look is not None:
            look.writeToLayer(layer)
        return layer

    looks = _looks(run, findings, styles, {name: opened(name) for name in styles})
    # Saving a style changes the file's journal, after which a layer that was open on it can no longer read it.
    for name, _ in progress.part(0.85, 1).over(list(styles)):
        if error := save_default_style(opened(name, looks[name])):
            raise unwritable(draft.name, error)
    layers = {name: cast(QgsVectorLayer, project.addMapLayer(opened(name, looks[name]), False)) for name in styles}
    return layers, {layers[name].id(): own for name, own in counts.items()}


def _looks(
    run: Run, findings: Findings, styles: dict[str, Style | None], layers: Layers
) -> dict[str, QgsMapLayerStyle]:
    spacing, looks = map_spacing(run, findings), {name: QgsMapLayerStyle() for name in layers}
    for name, layer in layers.items():
        if style := styles[name]:
            apply_style(layer, style, spacing, caption_of(findings, run.survey, layer.name()))
    adapt(layers)
    for name, layer in layers.items():
        looks[name].readFromLayer(layer)
    return looks


def _headings(contents: Contents) -> dict[str, str]:
    return {
        "TREES": contents.measure,
        "BLOCKS": tr("Blocks"),
        "LEVELS": contents.level,
        "LOCATOR": tr("Locator"),
        "FOCI": tr("Foci"),
        "GAPS": tr("Gaps"),
        "ROWS": tr("Rows"),
        "CREW": tr("Crew's list"),
        "GROUPS": tr("Group means"),
        "SHAPES": tr("Plot shapes"),
    }
