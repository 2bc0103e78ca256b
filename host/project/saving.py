"""Saving temporary results: each is written to a new file, and its layer then reads from that file."""

from __future__ import annotations

import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

from qgis.core import (
    QgsDataProvider,
    QgsFeedback,
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsProject,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import tr
from ...report.staging import Staging, unwritable
from ..crs import restored
from ..style.style_file import save_default_style
from ..write.formats import check_written_count, ensure_crs
from ..write.places import Place, unopenable
from ..write.report_names import free_stem, writable_folder
from .results import REPORTS, mark_saved, unsaved_layers, unsaved_reports

STEM = "lattice_results"
_LONGEST = 60  # letters in the name of a table or file
_RESERVED = ("gpkg", "sqlite", "rtree", "layer_styles")  # how the names of a GeoPackage's internal tables begin


@dataclass(frozen=True)
class SavedResults:
    """The number of layers that were saved, the new paths of the reports, and any warnings."""

    layers: int
    reports: dict[str, str]  # the new path by the old
    warnings: list[str]


def save_results(project: QgsProject, folder: Path, progress: Progress) -> SavedResults:
    """Save all or nothing, under names that no file has. Each layer keeps its id, so layouts still find it."""
    layers, reports = unsaved_layers(project), unsaved_reports(project)
    for layer in layers:
        if layer.isEditable():
            raise InputError(tr('Layer "{layer}" is being edited. Stop editing it, then save.', layer=layer.name()))
    # Reporting progress lets the window handle events, so a layer may be removed meanwhile.
    copies = {layer.id(): _unfiltered_copy(layer) for layer in layers}
    labels = _labels([*(layer.name() for layer in layers), *(REPORTS[path].name for path in reports)])
    tables = {key: label for (key, copy), label in zip(copies.items(), labels) if isinstance(copy, QgsVectorLayer)}
    suffixes = {**dict.fromkeys(copies, ".tif"), **dict.fromkeys(reports, ".html")}
    endings = {
        key: ".gpkg" if key in tables else f"_{label}{end}" for (key, end), label in zip(suffixes.items(), labels)
    }
    with writable_folder(folder), Staging() as staging:
        stem = free_stem(folder, STEM, list(endings.values()))
        places = {key: Place(folder / (stem + ending), tables.get(key, "")) for key, ending in endings.items()}
        if misread := [place for place in places.values() if place.misread]:
            raise InputError(unopenable(misread[0]))
        for key, part in progress.over(list(places)):
            draft = Place(staging.draft(places[key].path), places[key].table)
            try:
                _write_draft(copies.get(key, key), draft, project, part)
            except OSError as error:
                raise unwritable(places[key].path, error) from None
        if any(place.path.exists() for place in places.values()):
            raise InputError(tr("Other results were saved in {path} meanwhile. Save these again.", path=folder))
        staging.place()
    warnings = [_relink(layer, places[key]) for key in copies if (layer := project.mapLayer(key)) is not None]
    project.setDirty(True)
    moved = {path: str(places[path].path) for path in reports}
    REPORTS.update({new: REPORTS.pop(old) for old, new in moved.items()})
    return SavedResults(len(copies), moved, list(filter(None, warnings)))


def _unfiltered_copy(layer: QgsMapLayer) -> QgsMapLayer:
    copy = layer.clone()
    copy.setCrs(restored(layer.crs()))
    if isinstance(copy, QgsVectorLayer):
        copy.setSubsetString("")
    mark_saved(copy)
    return copy


def _labels(names: Sequence[str]) -> list[str]:
    """Return names that are all different, and valid on any disk and in any GeoPackage."""
    labels: list[str] = []
    for name in names:
        label = re.sub(r"[\W_]+", "_", name.casefold()).strip("_")[:_LONGEST].rstrip("_") or "result"
        labels.append(_free_name(f"my_{label}" if label.startswith(_RESERVED) else label, labels))
    return labels


def _free_name(name: str, taken: Sequence[str]) -> str:
    return next(free for free in chain([name], (f"{name}_{number}" for number in count(2))) if free not in taken)


def _write_draft(result: QgsMapLayer | str, draft: Place, project: QgsProject, progress: Progress) -> None:
    """Write a layer with its style, or copy the report at a path."""
    if isinstance(result, str):
        shutil.copyfile(result, draft.path)
        return
    if isinstance(result, QgsVectorLayer):
        _write_table(result, draft, project, progress)
        options = QgsVectorLayer.LayerOptions(project.transformContext(), False)
        options.skipCrsValidation = True
        written: QgsMapLayer = QgsVectorLayer(draft.source(), STEM, "ogr", options)
    else:
        shutil.copyfile(result.source(), draft.path)
        raster_options = QgsRasterLayer.LayerOptions(False, project.transformContext())
        raster_options.skipCrsValidation = True
        written = QgsRasterLayer(draft.source(), STEM, "gdal", raster_options)
    style = QgsMapLayerStyle()
    style.readFromLayer(result)
    style.writeToLayer(written)
    error = save_default_style(written) if written.isValid() else written.error().summary()
    del written  # closes the file, which a traceback must not keep open
    if error:
        raise unwritable(draft.path.name, error)


def _write_table(layer: QgsVectorLayer, draft: Place, project: QgsProject, progress: Progress) -> None:
    fields, feedback = layer.dataProvider().fields(), QgsFeedback()
    feedback.progressChanged.connect(lambda percent: progress(percent / 100))
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.feedback = "GPKG", draft.table, feedback
    options.attributes = list(range(fields.count()))  # joined and virtual fields stay with the layer
    # A field "fid" that came from the user's layer may have repeats, so it is never the key.
    taken = [name.lower() for name in fields.names()]
    options.layerOptions = [f"FID={_free_name('fid', taken)}", f"GEOMETRY_NAME={_free_name('geom', taken)}"]
    if draft.path.exists():
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    code, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, draft.path.as_posix(), project.transformContext(), options
    )
    if code != QgsVectorFileWriter.WriterError.NoError:
        raise unwritable(draft.path.name, f"{layer.name()}: {message}")
    check_written_count(draft, draft.path.name, layer.featureCount(), 0)
    if layer.isSpatial():
        ensure_crs(draft, layer.crs())


def _relink(layer: QgsMapLayer, place: Place) -> str:
    """Make a layer read from its new file, with its style and filter. Return a warning, or blank."""
    crs, style = restored(layer.crs()), QgsMapLayerStyle()
    subset = layer.subsetString() if isinstance(layer, QgsVectorLayer) else ""
    mark_saved(layer)
    style.readFromLayer(layer)
    provider, options = "ogr" if place.table else "gdal", QgsDataProvider.ProviderOptions()
    # Setting the filter afterwards would change the file's journal under the layers that are open on it.
    layer.setDataSource(place.source() + (f"|subset={subset}" if subset else ""), layer.name(), provider, options)
    refused = subset and (not layer.isValid() or layer.featureCount() < 0)  # type: ignore[attr-defined]
    if refused:
        layer.setDataSource(place.source(), layer.name(), provider, options)
    style.writeToLayer(layer)
    layer.setCrs(crs)
    if refused:
        return tr('The filter of "{layer}" does not work in a GeoPackage. Set it again.', layer=layer.name())
    return ""
