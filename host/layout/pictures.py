"""The logo and the background, copied so that the folder needs nothing outside itself."""

from __future__ import annotations

import base64
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsMapLayer, QgsMapRendererSequentialJob, QgsMapSettings, QgsRasterLayer, QgsRectangle
from qgis.PyQt.QtCore import QBuffer, QCoreApplication, QEventLoop, QSize, Qt, QThread
from qgis.PyQt.QtGui import QColor, QImage, QImageReader

from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import tr
from ...report.staging import unwritable
from ..write.gdal_files import quietly, reference_of
from .view import View

_LOGO_PIXELS, _BACKGROUND_PIXELS = 700, 4000
_OPACITY = 0.6  # of the background, so that the trees show on it


def read_logo(path: str) -> str:
    """A picture as a layout embeds it."""
    reader = QImageReader(path)
    reader.setAutoTransform(True)
    if reader.size().isValid():
        reader.setScaledSize(reader.size().scaled(_LOGO_PIXELS, _LOGO_PIXELS, Qt.AspectRatioMode.KeepAspectRatio))
    image, data = reader.read(), QBuffer()
    if image.isNull() or not image.save(data, "PNG"):
        raise InputError(tr("The logo {path} cannot be read as a picture. Choose a PNG, JPEG or SVG file.", path=path))
    return "base64:" + base64.b64encode(data.data().data()).decode()


def copy_background(layer: QgsMapLayer, view: View, path: Path, progress: Progress) -> QgsRasterLayer | None:
    """The layer as it is drawn, in and round the view, as a GeoTIFF. None if it has nothing to show there."""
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
    image = _rendered(settings, progress)
    blank = image.copy()
    blank.fill(QColor("white"))
    if image == blank:
        return None
    _save(image, settings.visibleExtent(), view, path)
    copy = QgsRasterLayer(str(path), tr("Background"), "gdal")
    copy.setCrs(view.crs)
    copy.renderer().setOpacity(_OPACITY)
    return copy


def _rendered(settings: QgsMapSettings, progress: Progress) -> QImage:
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


def _save(image: QImage, box: QgsRectangle, view: View, path: Path) -> None:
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
