"""Findings to Processing outputs: all that were asked for, or none."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array
from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingUtils

from ...core.errors import InputError
from ...core.progress import Progress
from ...core.raster import Image
from ...core.text import tr
from ...report.findings import Findings, Raster
from ...report.page import render
from ...report.styles import Style
from ...ui.caption import Caption, caption_of
from ...ui.symbology import apply_style, save_default_style
from .destinations import Place, check_destinations, destination, place_of
from .run import Run
from .sinks import write_layer


class Writer:
    """Made before the analysis, so that a bad destination is refused at once."""

    def __init__(self, run: Run) -> None:
        check_destinations(run)
        self._run = run
        self._begun: list[Place] = []
        self._layers: dict[str, tuple[str, Style | None, Caption]] = {}
        self._spacing = 0.0

    def write(self, findings: Findings) -> dict[str, Any]:
        """Write the outputs, and return the algorithm's results."""
        run = self._run
        for warning in findings.warnings:
            run.notes.warn(warning)
        wanted = [name for name in (*findings.outputs, "REPORT") if run.has(name) and destination(run, name)]
        loading = run.context.layersToLoadOnCompletion()
        try:
            results: dict[str, Any] = {
                name: self._write(name, findings, part) for name, part in run.whole.part(0.65, 1).over(wanted)
            }
            run.whole(1)
        except BaseException:
            run.context.setLayersToLoadOnCompletion(loading)
            for place in self._begun:
                place.remove()
            raise
        self._spacing = _map_spacing(run, findings)
        run.feedback.pushInfo(findings.sentence)
        results["FINDING"] = findings.sentence
        if findings.verdict is not None and findings.p_value is not None:
            results.update(
                P_VALUE=None if math.isnan(findings.p_value) else float(findings.p_value), VERDICT=findings.verdict
            )
        return results

    def style(self, context: Any, feedback: Any) -> None:
        """Style each output where it waits in the context, and store the style with its file.

        Processing loads that very layer, or hands it to the next step of a model, so no post-processor is needed.
        """
        for name, (target, style, caption) in self._layers.items():
            layer = QgsProcessingUtils.mapLayerFromString(target, context)
            if layer is None or style is None:
                continue
            if not self._run.crs.isValid():
                layer.setCrs(self._run.crs)  # QGIS takes a new layer with no CRS to be in degrees
            apply_style(layer, style, self._spacing, caption)
            if (error := save_default_style(layer)) and feedback is not None:
                feedback.pushWarning(
                    tr("The style of {target} could not be saved: {error}", target=target, error=error)
                )
            if context.willLoadLayerOnCompletion(target):
                details = context.layerToLoadOnCompletionDetails(target)
                if hasattr(details, "layerSortKey"):
                    details.layerSortKey = {"SUMMARY": 0, "OUTPUT": 2, "FOCI": 3}.get(name, 1)

    def _write(self, name: str, findings: Findings, progress: Progress) -> str:
        run = self._run
        if name == "REPORT" and run.survey:
            page = render(findings, run.survey, progress)
            target = run.algorithm.parameterAsFileOutput(run.parameters, name, run.context)
            self._begun.append(Place(Path(target)))
            try:
                Path(target).write_text(page, encoding="utf-8")
            except OSError as error:
                raise _unwritable(target, error.strerror or "") from None
            return target
        output = findings.outputs[name]()
        style = output.style
        if place := place_of(run, name):
            self._begun.append(place)
        if isinstance(output, Raster):
            target = run.algorithm.parameterAsOutputLayer(run.parameters, name, run.context)
            _write_image(target, output.image, run.crs)
        else:
            target, names = write_layer(run, name, output, progress)
            style = style and replace(style, field=names[style.field])
        caption = caption_of(findings, run.survey, run.algorithm.parameterDefinition(name).description())
        self._layers[name] = target, style, caption
        return target


def _map_spacing(run: Run, findings: Findings) -> float:
    """The tree spacing in the units of the output's CRS."""
    if run.survey is None:
        return findings.spacing
    ground = run.survey.ground
    start = np.nanmedian(ground.xy, axis=0)
    ends = ground.to_map(np.array([start, start + np.array([0, run.survey.spacing])]))
    return float(np.nan_to_num(np.hypot(*(ends[1] - ends[0])), posinf=0))


def _write_image(path: str, image: Image, crs: Any) -> None:
    height, width = image.pixels.shape
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(image.pixels.dtype)
    try:
        raster = gdal.GetDriverByName("GTiff").Create(
            path, width, height, 1, kind, ["COMPRESS=DEFLATE", "ZLEVEL=1", "TILED=YES"]
        )
    except RuntimeError as error:
        raise _unwritable(path, str(error)) from None
    if raster is None:
        raise _unwritable(path, gdal.GetLastErrorMsg())
    raster.SetGeoTransform([float(number) for number in image.transform])
    if image.on_map and crs.isValid():
        raster.SetProjection(crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL))
    band = raster.GetRasterBand(1)
    band.SetNoDataValue(image.no_data)
    band.WriteArray(image.pixels)
    raster.FlushCache()


def _unwritable(path: str, cause: str) -> InputError:
    return InputError(
        tr("{path} cannot be written ({cause}). Close it elsewhere, or choose another file.", path=path, cause=cause)
    )
