"""Exporting a layout as a PDF or a PNG, with progress and a chance to cancel."""

from __future__ import annotations

from pathlib import Path

from qgis.core import Qgis, QgsAbstractLayoutIterator, QgsFeedback, QgsLayout, QgsLayoutExporter, QgsPrintLayout
from qgis.PyQt.QtCore import QSize

from ...core.errors import Cancelled, InputError
from ...core.progress import Progress
from ...core.text import tr

_PNG_DPI = 200


def export(layout: QgsPrintLayout, path: Path, progress: Progress) -> None:
    """Write all pages of a layout or of its atlas to a PDF, or the first page to a PNG, as the suffix says."""
    if path.suffix.lower() == ".pdf":
        _export_pdf(layout, path, progress)
    # exportToImage would try to georeference the PNG, which GDAL answers with an error.
    elif not QgsLayoutExporter(layout).renderPageToImage(0, QSize(), _PNG_DPI).save(str(path), "PNG"):
        raise InputError(tr("QGIS could not draw the map. Check the free disk space, or map fewer layers."))
    progress(1)


def pdf_settings() -> QgsLayoutExporter.PdfExportSettings:
    """Return settings under which text stays text, so that it can be searched and copied."""
    settings = QgsLayoutExporter.PdfExportSettings()
    settings.textRenderFormat = Qgis.TextRenderFormat.AlwaysText
    settings.appendGeoreference = settings.exportMetadata = False
    return settings


def _export_pdf(layout: QgsPrintLayout, path: Path, progress: Progress) -> None:
    settings, feedback = pdf_settings(), QgsFeedback()
    # With any other resolution than the layout's, every picture would be loaded afresh for every page.
    settings.dpi = layout.renderContext().dpi()

    def report(percent: float) -> None:
        try:
            progress(percent / 100)
        except Cancelled:  # an exception cannot pass through QGIS
            feedback.cancel()

    feedback.progressChanged.connect(report)
    pages = layout.atlas() if layout.atlas().enabled() else _PageByPage(layout)
    result, _ = QgsLayoutExporter.exportToPdf(pages, str(path), settings, feedback)
    feedback.progressChanged.disconnect(report)
    if feedback.isCanceled():
        raise Cancelled
    if result != QgsLayoutExporter.ExportResult.Success:
        raise InputError(tr("QGIS could not write the PDF. Check the free disk space, or choose another folder."))


class _PageByPage(QgsAbstractLayoutIterator):
    """The pages of a layout as a series. QGIS reports progress and can be cancelled only between those of a series.

    It is quicker too: for every expression, newer QGIS lists the items of each page that is to be exported.
    """

    def __init__(self, layout: QgsLayout) -> None:
        super().__init__()
        self._layout, self._pages, self._done = layout, layout.pageCollection().pages(), 0

    def layout(self) -> QgsLayout:
        return self._layout

    def count(self) -> int:
        return len(self._pages)

    def filePath(self, base: str, extension: str) -> str:
        return base

    def beginRender(self) -> bool:
        return True

    def next(self) -> bool:
        self._export_only(range(self._done, self._done + 1))
        self._done += 1
        return self._done <= len(self._pages)

    def endRender(self) -> bool:
        self._export_only(range(len(self._pages)))
        return True

    def _export_only(self, wanted: range) -> None:
        for index, page in enumerate(self._pages):
            if page.excludeFromExports() == (index in wanted):
                page.setExcludeFromExports(index not in wanted)
