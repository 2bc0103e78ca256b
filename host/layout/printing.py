"""A layout of many pages as one PDF, with progress and a chance to cancel."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsAbstractLayoutIterator, QgsLayout, QgsLayoutExporter

from ...core.errors import Cancelled, InputError
from ...core.progress import Progress
from ...core.text import tr
from .export import pdf_settings


class _PageByPage(QgsAbstractLayoutIterator):
    """QGIS prints a layout in one call, but it will go on in the same file with the next of a series.

    That is quicker too: for every expression, newer QGIS lists the items of each page that is to be exported.
    """

    def __init__(self, layout: QgsLayout, progress: Progress) -> None:
        super().__init__()
        self._layout, self._progress = layout, progress
        self._pages, self._done = layout.pageCollection().pages(), 0
        self.cancelled = False

    def layout(self) -> QgsLayout:
        return self._layout

    def count(self) -> int:
        return len(self._pages)

    def filePath(self, base: str, extension: str) -> str:
        return base

    def beginRender(self) -> bool:
        return True

    def next(self) -> bool:
        try:
            self._progress(self._done / len(self._pages))
        except Cancelled:  # it cannot pass through QGIS
            self.cancelled = True
            return False
        self._print_only(range(self._done, self._done + 1))
        self._done += 1
        return self._done <= len(self._pages)

    def endRender(self) -> bool:
        self._print_only(range(len(self._pages)))
        return True

    def _print_only(self, wanted: range) -> None:
        for index, page in enumerate(self._pages):
            if page.excludeFromExports() == (index in wanted):
                page.setExcludeFromExports(index not in wanted)


def print_pdf(layout: QgsLayout, path: Path, progress: Progress) -> None:
    """Write the file."""
    settings, pages = pdf_settings(), _PageByPage(layout, progress)
    # With any other resolution than the layout's own, every picture would be loaded afresh for every page.
    settings.dpi = layout.renderContext().dpi()
    result, _ = QgsLayoutExporter.exportToPdf(pages, str(path), settings)
    if pages.cancelled:
        raise Cancelled
    if result != QgsLayoutExporter.ExportResult.Success:
        raise InputError(tr("QGIS could not write the PDF. Check the free disk space, or choose another folder."))
