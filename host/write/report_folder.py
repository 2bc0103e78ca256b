"""Writing a report's folder: its GeoPackage, background, PDF, project and crew's list.

The files reach the folder together or not at all, and need nothing outside it.
"""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import cast

from osgeo import gdal
from qgis.core import (
    QgsMapLayer,
    QgsMapLayerStyle,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsReferencedRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QEventLoop, QSize, QThread
from qgis.PyQt.QtGui import QColor, QImage

from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Findings, Layer
from ...report.staging import Staging, incomplete, unwritable
from ...report.styles import Style
from ..layout.document import Document
from ..layout.export import export
from ..layout.report_maps import BLOCK_FIELDS, MAPPED, BlockCounts, ReportLayers, ReportMaps, adapt_styles
from ..layout.report_parts import Cover, PrintedReport, add_footers
from ..layout.view import MapView, view_of
from ..run import Run
from ..style.caption import caption_of
from ..style.counts import counts_by, written_style
from ..style.projection import is_located
from ..style.renderers import apply_style, style_of
from ..style.style_file import save_default_style
from .crew_files import write_csv, write_gpx
from .gdal_files import has_all_pixels, quietly, reference_of
from .places import Place, unopenable
from .report_names import ENDINGS, free_stem
from .sinks import Route, write_layer
from .writer import map_spacing

_COUNTED = ("FOCI", "TREES", "GAPS")  # the layers whose features a block's legend counts
_BACKGROUND_PIXELS = 4000
_BACKGROUND_OPACITY = 0.6  # so that the trees show on it


def write_folder(
    run: Run, report: PrintedReport, first_stem: str, background: QgsMapLayer | None, folder: Path, progress: Progress
) -> dict[str, str]:
    """Write the files, with names that start with ``first_stem``. Return their paths by output, or "" if not needed."""
    stem = free_stem(folder, first_stem)
    layers = Place(folder / (stem + ENDINGS["LAYERS"]))
    with Staging() as staging:
        # Drafted side by side, the files already have the relative paths that the project needs.
        staged = workspace = staging.draft(folder / f"{stem}.pdf").parent
        if layers.misread:
            # The maps are drawn from the GeoPackage, so the files are made where QGIS can open it.
            workspace = staging.draft(Path(QgsProcessingUtils.tempFolder()) / stem).parent
        drafts = {name: workspace / (stem + ending) for name, ending in ENDINGS.items()}
        project = QgsProject()
        try:
            _write_drafts(run, report, background, drafts, project, progress)
        except OSError as error:
            raise unwritable(folder, error) from None
        finally:
            project.clear()  # closes the files, which could not be moved otherwise
        # QGIS leaves its statistics of a picture beside it.
        Path(f"{drafts['BACKGROUND']}.aux.xml").unlink(missing_ok=True)
        if drafts["BACKGROUND"].exists() and not has_all_pixels(drafts["BACKGROUND"]):
            raise incomplete(folder / drafts["BACKGROUND"].name)
        written = {name: folder / draft.name for name, draft in drafts.items() if draft.exists()}
        if workspace != staged:
            _move_files(workspace, staged, folder)
        if any(path.exists() for path in written.values()):
            raise InputError(tr("Another report was written to {path} meanwhile. Run this one again.", path=folder))
        progress(1)
        staging.place()
    if layers.misread and not QgsVectorLayer(layers.source(), "", "ogr").isValid():
        run.notes.warn(
            f"{tr('The report is complete, but its project will not find its layers.')} {unopenable(layers)}"
        )
    return {name: str(written.get(name, "")) for name in ENDINGS if name != "BACKGROUND"}


def _move_files(source: Path, target: Path, folder: Path) -> None:
    try:
        for path in list(source.iterdir()):
            shutil.move(path, target / path.name)
    except OSError as error:
        raise unwritable(folder, error) from None


def _write_drafts(
    run: Run,
    report: PrintedReport,
    background: QgsMapLayer | None,
    drafts: dict[str, Path],
    project: QgsProject,
    progress: Progress,
) -> None:
    crew = cast(Layer, report.findings.outputs["CREW"]())
    write_csv(crew, drafts["CREW_CSV"], progress.part(0, 0.01))
    if report.waypoints:
        write_gpx(crew, report.cover.title, drafts["CREW_GPX"], progress.part(0.01, 0.02))

    project.setTransformContext(run.context.transformContext())
    layers, counts = _write_layers(run, report, drafts["LAYERS"], project, progress.part(0.02, 0.25))
    view = view_of([layers[name] for name in MAPPED], project.transformContext())
    project.setCrs(view.crs)
    project.setEllipsoid(view.crs.ellipsoidAcronym() if view.located else "NONE")
    if background is not None:
        background = _copy_background(run, background, view, drafts["BACKGROUND"], progress.part(0.25, 0.25))
    if background is not None:
        project.addMapLayer(background, False)

    document = Document(project)
    document.layout.setName(report.name)
    project.layoutManager().addLayout(document.layout)
    maps = ReportMaps(document, layers, counts, view, background, report.block_pages)
    report.add_pages(document, maps, progress.part(0.25, 0.45))
    add_footers(document, report.cover)
    export(document.layout, drafts["OUTPUT"], progress.part(0.45, 0.95))
    document.make_editable()

    _list_layers(project, layers, [*view.layers, *([] if background is None else [background])])
    _save_project(project, report.cover, view, drafts["PROJECT"])


def _write_layers(
    run: Run, report: PrintedReport, draft: Path, project: QgsProject, progress: Progress
) -> tuple[ReportLayers, BlockCounts]:
    """Write each output as a styled table of the GeoPackage. The project gets the layers, but does not list them."""
    findings, styles, counts = report.findings, {}, {}
    for name, part in progress.part(0, 0.85).over(list(findings.outputs)):
        output, table = cast(Layer, findings.outputs[name]()), name.lower()
        route = Route(Place(Path(draft.name), table), Place(draft, table))
        _, fields = write_layer(run, "FOLDER", output, route, part)
        styles[name] = written_style(output, fields)
        if name in _COUNTED:
            counts[name] = counts_by(output, BLOCK_FIELDS[name])

    def opened(name: str, layer_style: QgsMapLayerStyle | None = None) -> QgsVectorLayer:
        options = QgsVectorLayer.LayerOptions(project.transformContext(), False)
        options.skipCrsValidation = True
        layer = QgsVectorLayer(Place(draft, name.lower()).source(), report.headings[name], "ogr", options)
        if not layer.isValid():
            raise unwritable(draft.name, layer.error().summary())
        layer.setCrs(run.crs)
        if layer_style is not None:
            layer_style.writeToLayer(layer)
        return layer

    layer_styles = _layer_styles(run, findings, styles, {name: opened(name) for name in styles})
    # Saving a style changes the file's journal, after which a layer that was open on it can no longer read it.
    for name, _ in progress.part(0.85, 1).over(list(styles)):
        if error := save_default_style(opened(name, layer_styles[name])):
            raise unwritable(draft.name, error)
    layers = {
        name: cast(QgsVectorLayer, project.addMapLayer(opened(name, layer_styles[name]), False)) for name in styles
    }
    return layers, {layers[name].id(): tally for name, tally in counts.items()}


def _layer_styles(
    run: Run, findings: Findings, styles: dict[str, Style | None], layers: ReportLayers
) -> dict[str, QgsMapLayerStyle]:
    spacing = map_spacing(run, findings)
    for name, layer in layers.items():
        if style := styles[name]:
            apply_style(layer, style, spacing, caption_of(findings, run.survey, layer.name()))
    adapt_styles(layers)
    return {name: style_of(layer) for name, layer in layers.items()}


def _copy_background(
    run: Run, layer: QgsMapLayer, view: MapView, path: Path, progress: Progress
) -> QgsRasterLayer | None:
    """Save the layer as it is drawn in and round the view, as a GeoTIFF. Return None if it shows nothing there."""
    if is_located(layer) != view.located:
        raise InputError(
            tr(
                'Only one of the trees and the background "{layer}" has a usable CRS, so they cannot be lined up. Set '
                "the other's CRS, or leave the background out.",
                layer=layer.name(),
            )
        )
    extent = view.extent
    # A page's frame has another shape than the estate.
    side = max(extent.width(), extent.height())
    x, y, half = extent.center().x(), extent.center().y(), 0.9 * side
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(view.crs if view.located else layer.crs())
    settings.setTransformContext(layer.transformContext())
    settings.setBackgroundColor(QColor("white"))
    settings.setOutputSize(QSize(_BACKGROUND_PIXELS, _BACKGROUND_PIXELS))
    settings.setOutputDpi(300)
    settings.setExtent(QgsRectangle(x - half, y - half, x + half, y + half))
    image = _render(settings, progress)
    blank = image.copy()
    blank.fill(QColor("white"))
    if image == blank:
        run.notes.warn(tr('The background "{layer}" shows nothing at the trees, and is left out.', layer=layer.name()))
        return None
    _save_geotiff(image, settings.visibleExtent(), view, path)
    copy = QgsRasterLayer(str(path), tr("Background"), "gdal")
    copy.setCrs(view.crs)
    copy.renderer().setOpacity(_BACKGROUND_OPACITY)
    return copy


def _render(settings: QgsMapSettings, progress: Progress) -> QImage:
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    try:
        while job.isActive():
            progress(0)
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            QThread.msleep(20)
    finally:
        job.cancel()
    return job.renderedImage()


def _save_geotiff(image: QImage, box: QgsRectangle, view: MapView, path: Path) -> None:
    image = image.convertToFormat(QImage.Format.Format_RGB888)
    width, height, made = image.width(), image.height(), None
    with quietly():
        pixels = gdal.GetDriverByName("MEM").Create("", width, height, 3)
        data = image.constBits().asstring(image.sizeInBytes())
        pixels.WriteRaster(
            0, 0, width, height, data, buf_pixel_space=3, buf_line_space=image.bytesPerLine(), buf_band_space=1
        )
        pixels.SetGeoTransform([box.xMinimum(), box.width() / width, 0, box.yMaximum(), 0, -box.height() / height])
        if view.located and (reference := reference_of(view.crs)) is not None:
            pixels.SetSpatialRef(reference)
        options = ["COMPRESS=JPEG", "PHOTOMETRIC=YCBCR", "JPEG_QUALITY=88", "TILED=YES"]
        made = gdal.GetDriverByName("GTiff").CreateCopy(path.as_posix(), pixels, options=options)
    if made is None:
        raise unwritable(path.name, gdal.GetLastErrorMsg())


def _list_layers(project: QgsProject, layers: ReportLayers, shown: list[QgsMapLayer]) -> None:
    """List all layers, with only those of the first page's map switched on."""
    hidden = [layer for layer in layers.values() if layer not in shown]
    for layer in (*hidden, *shown):
        node = project.layerTreeRoot().addLayer(layer)
        node.setItemVisibilityChecked(layer in shown)
        node.setExpanded(layer in shown)


def _save_project(project: QgsProject, cover: Cover, view: MapView, path: Path) -> None:
    project.setTitle(cover.title)
    metadata = project.metadata()
    metadata.setAuthor(cover.author)
    project.setMetadata(metadata)
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(view.extent, view.crs))
    if not project.write(str(path)):
        raise unwritable(path.name, project.error())
