"""Writing findings to Processing outputs: all that were asked for, or none."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Findings, Image, Layer, Raster
from ...report.html import render
from ...report.staging import unwritable
from ...report.styles import Style
from ..project.results import REPORTS, ReportEntry, mark_temporary, name_on_loading, run_name, store_name
from ..run import Run
from ..style.caption import Caption, caption_of, origin_of
from ..style.counts import written_style
from ..style.renderers import apply_style
from ..style.style_file import save_default_style
from .delivery import Delivery, delivering
from .destinations import appends, check_destinations, destination, place_of, reopen
from .formats import lost_crs_warning
from .gdal_files import has_all_pixels, opened, quietly, reference_of
from .places import Place, RemoteTable, unopenable
from .sinks import Route, write_layer

# Processing loads the layers with the greatest keys on top. Any other output has the key 1.
_SORT_KEYS = {"SUMMARY": 0, "OUTPUT": 2, "FOCI": 3, "INSPECT": 3, "PLOTS": 3}


@dataclass(frozen=True)
class _WrittenLayer:
    target: str
    place: Place | RemoteTable | None
    style: Style | None
    caption: Caption


class Writer:
    """The writer of one run. It is made before the analysis, so that a bad destination is refused at once."""

    def __init__(self, run: Run) -> None:
        check_destinations(run)
        self._run = run
        self._layers: dict[str, _WrittenLayer] = {}
        self._spacing = 0.0
        self._name = self._report = ""
        self._origin = origin_of(run.parameters.get("INPUT"), run.context)

    def write(self, findings: Findings) -> dict[str, Any]:
        """Write the outputs, and return the algorithm's results."""
        run = self._run
        for warning in findings.warnings:
            run.notes.warn(warning)
        self._spacing = map_spacing(run, findings)
        loading = run.context.layersToLoadOnCompletion()
        try:
            with delivering() as delivery:
                results = self._deliver(findings, delivery)
        except BaseException:
            run.context.setLayersToLoadOnCompletion(loading)
            self._layers.clear()
            raise
        for name, written in self._layers.items():
            if isinstance(written.place, Place) and not written.target:
                self._layers[name] = replace(written, target=_register_output(run, name, written.place))
            results[name] = self._layers[name].target
        # A raster's title is only the name of its field.
        analysis = run.algorithm.displayName() if findings.title == run.value("FIELD") else findings.title
        self._name, self._report = run_name(analysis, run.survey, self._origin), results.get("REPORT", "")
        return {**results, **conclusion(findings, run.feedback)}

    def style(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> None:
        """Style and name each output where it waits in the context, and store the style with its file.

        Processing loads that very layer, or hands it to the next step of a model, so no post-processor is needed.
        """
        ids = []
        for name, written in self._layers.items():
            earlier = reopen(written.place, context)
            # With no hint, QGIS tries a raster as a vector first, and logs the failure.
            raster = self._run.algorithm.parameterDefinition(name).type() == "rasterDestination"
            hint = QgsProcessingUtils.LayerHint.Raster if raster else QgsProcessingUtils.LayerHint.UnknownType
            layer = QgsProcessingUtils.mapLayerFromString(written.target, context, True, hint)
            if layer is None and isinstance(written.place, Place) and written.place.misread and feedback is not None:
                feedback.pushWarning(f"{tr('The layer is saved, without its style.')} {unopenable(written.place)}")
            if layer is None or appends(self._run, name):  # a layer that was added to keeps its owner's style
                continue
            for warning in self._set_crs_and_style(layer, earlier, written):
                if feedback is not None:
                    feedback.pushWarning(warning)
            ids.append(layer.id())
            mark_temporary(layer)
            store_name(layer, written.caption.heading, self._name)
            name_on_loading(layer, written.target, self._run.parameters.get(name), context)
            if context.willLoadLayerOnCompletion(written.target):
                details = context.layerToLoadOnCompletionDetails(written.target)
                if hasattr(details, "layerSortKey"):
                    details.layerSortKey = _SORT_KEYS.get(name, 1)
        if self._report and self._name:
            REPORTS[self._report] = ReportEntry(self._name, tuple(ids))

    def _set_crs_and_style(self, layer: QgsMapLayer, earlier: list[QgsMapLayer], written: _WrittenLayer) -> list[str]:
        """Give a layer its CRS and style, and restyle the ``earlier`` layers on its file. Return any warnings."""
        crs, warnings = self._run.crs, []
        if not crs.isValid():
            layer.setCrs(crs)  # QGIS takes a new layer with no CRS to be in degrees
        elif isinstance(layer, QgsVectorLayer) and layer.isSpatial() and not layer.crs().isValid():
            layer.setCrs(crs)
            if isinstance(written.place, RemoteTable):
                warnings.append(lost_crs_warning(written.place, crs))
        if written.style is None:
            return warnings
        for shown in {shown.id(): shown for shown in (layer, *earlier)}.values():
            apply_style(shown, written.style, self._spacing, written.caption)  # type: ignore[arg-type]
        if error := save_default_style(layer):
            warnings.append(tr("The style of {target} could not be saved: {error}", target=written.target, error=error))
        return warnings

    def _deliver(self, findings: Findings, delivery: Delivery) -> dict[str, Any]:
        """Draft the outputs and place them, then write the appends and server tables, which have no drafts."""
        run, results = self._run, {}
        wanted = [name for name in (*findings.outputs, "REPORT") if run.has(name) and destination(run, name)]
        places = {name: place_of(run, name) for name in wanted}
        direct = [name for name in wanted if appends(run, name) or isinstance(places[name], RemoteTable)]
        copied = [place for place in places.values() if isinstance(place, Place) and delivery.is_copied(place)]
        steps = max(len(wanted) + len(copied), 1)
        progress, drafted, placed = (
            run.whole.part(0.65, 1),
            (len(wanted) - len(direct)) / steps,
            1 - len(direct) / steps,
        )
        for name, part in progress.part(0, drafted).over([name for name in wanted if name not in direct]):
            if name == "REPORT":
                results[name] = self._draft_report(findings, delivery, part)
            else:
                self._draft(name, findings, delivery, part)
        layers = [(name, findings.outputs[name]()) for name in direct]
        delivery.place(progress.part(drafted, placed))
        for (name, layer), part in progress.part(placed, 1).over(layers):
            if isinstance(layer, Layer):
                self._send(name, layer, findings, delivery, part)
        if direct:
            run.feedback.setProgress(100)  # it is too late to cancel
        return results

    def _draft_report(self, findings: Findings, delivery: Delivery, progress: Progress) -> str:
        run = self._run
        target = run.algorithm.parameterAsFileOutput(run.parameters, "REPORT", run.context)
        if run.survey:
            page = render(findings, run.survey, progress, self._origin)
            try:
                delivery.draft(Place(Path(target))).path.write_text(page, encoding="utf-8")
            except OSError as error:
                raise unwritable(target, error) from None
        return target

    def _draft(self, name: str, findings: Findings, delivery: Delivery, progress: Progress) -> None:
        run, output, place = self._run, findings.outputs[name](), place_of(self._run, name)
        if isinstance(output, Raster):
            target = run.algorithm.parameterAsOutputLayer(run.parameters, name, run.context)
            place = Place(Path(target))
            if not _write_image(delivery.draft(place).path, output.image, run.crs, place):
                run.notes.warn(lost_crs_warning(place, run.crs))
            self._remember(name, findings, target, place, output.style)
            return
        route = Route(place)
        if isinstance(place, Place):
            route = Route(place, delivery.draft(place), delivery.is_copied(place))
        target, names = write_layer(run, name, output, route, progress)
        self._remember(name, findings, "" if route.draft else target, place, written_style(output, names))

    def _send(self, name: str, layer: Layer, findings: Findings, delivery: Delivery, progress: Progress) -> None:
        """Write an output that cannot be undone, and record for an error message how much of it has arrived."""
        run, place = self._run, place_of(self._run, name)
        if place is not None:
            delivery.release(place)

        def record_sent(sent: int, count: int) -> None:
            facts = {"place": place or name, "sent": f"{sent:,}", "count": f"{count:,}"}
            delivery.irreversible[name] = (
                tr("{sent} of {count} records were added to {place}, and remain there.", **facts)
                if appends(run, name)
                else tr("{place} was made anew, and holds {sent} of {count} records.", **facts)
            )

        # This stands until the first records are known to have arrived.
        delivery.irreversible[name] = (
            tr("Some records may have been added to {place}.", place=place or name)
            if appends(run, name)
            else tr("Any earlier {place} may have been replaced by an incomplete one.", place=place)
        )
        target, names = write_layer(run, name, layer, Route(place, on_sent=record_sent), progress)
        self._remember(name, findings, target, place, written_style(layer, names))

    def _remember(
        self, name: str, findings: Findings, target: str, place: Place | RemoteTable | None, style: Style | None
    ) -> None:
        heading = self._run.algorithm.parameterDefinition(name).description()
        self._layers[name] = _WrittenLayer(
            target, place, style, caption_of(findings, self._run.survey, heading, self._origin)
        )


def conclusion(findings: Findings, feedback: QgsProcessingFeedback) -> dict[str, Any]:
    """Log the finding, and return it as results, with the p-value and verdict of a test."""
    feedback.pushInfo(findings.sentence)
    results = {"FINDING": findings.sentence, **findings.numbers}
    if findings.verdict is None or findings.p_value is None:
        return results
    p_value = None if math.isnan(findings.p_value) else float(findings.p_value)
    return {**results, "P_VALUE": p_value, "VERDICT": findings.verdict}


def map_spacing(run: Run, findings: Findings) -> float:
    """Return the tree spacing in the units of the output's CRS."""
    if run.survey is None:
        return findings.spacing
    ground = run.survey.ground
    start = np.nanmedian(ground.xy, axis=0)
    ends = ground.to_map(np.array([start, start + np.array([0, run.survey.spacing])]))
    return float(np.nan_to_num(np.hypot(*(ends[1] - ends[0])), posinf=0))


def _register_output(run: Run, name: str, place: Place) -> str:
    """Do for a vector file what Processing does for one that it writes itself. Return the output's value."""
    target = place.source()
    if place.provider == "spatialite":
        database = opened(place.path)
        column = database.GetLayerByName(place.table).GetGeometryColumn()
        layer = QgsVectorLayer(replace(place, geometry=column).uri(), place.table, place.provider)
        if layer.isValid():
            run.context.temporaryLayerStore().addMapLayer(layer)
            target = layer.id()
    value = run.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition) and value.destinationProject is not None:
        label = value.destinationName or run.algorithm.parameterDefinition(name).description()
        hint = QgsProcessingUtils.LayerHint.Vector
        details = QgsProcessingContext.LayerDetails(label, value.destinationProject, name, hint)
        run.context.addLayerToLoadOnCompletion(target, details)
    return target


def _write_image(path: Path, image: Image, crs: QgsCoordinateReferenceSystem, place: Place) -> bool:
    """Write a GeoTIFF. Return whether it has the CRS that it should."""
    height, width = image.pixels.shape
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(image.pixels.dtype)
    located = image.on_map and crs.isValid()
    reference = reference_of(crs) if located else None
    with quietly():
        gdal.ErrorReset()
        options = ["COMPRESS=DEFLATE", "ZLEVEL=1", "TILED=YES"]
        raster = gdal.GetDriverByName("GTiff").Create(path.as_posix(), width, height, 1, kind, options)
        if raster is not None:
            try:
                raster.SetGeoTransform([float(number) for number in image.transform])
                if reference is not None:
                    raster.SetSpatialRef(reference)
                raster.GetRasterBand(1).SetNoDataValue(image.no_data)
                raster.GetRasterBand(1).WriteArray(image.pixels)
                raster.FlushCache()
            finally:
                # Closing writes too. Older GDAL leaves it to the destructor, whose errors cannot be caught.
                if hasattr(raster, "Close"):
                    raster.Close()
            raster = None
            if gdal.GetLastErrorType() < gdal.CE_Failure and has_all_pixels(path):
                return not located or bool(gdal.Open(path.as_posix()).GetProjection())
    raster = None
    raise unwritable(place, gdal.GetLastErrorMsg())
