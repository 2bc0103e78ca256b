"""``plantation:estatereport``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingOutputFile,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMapLayer,
)
from qgis.PyQt.QtCore import QDate, QLocale

from ..analyses.estatereport import PARAMETERS
from ..analyses.parameters import FINDING, P_VALUE, VERDICT, text
from ..core.errors import InputError
from ..core.text import tr
from ..host.run import Run
from .shared.base import Base, Context, Feedback, Group, Texts, plain_errors
from .shared.definitions import Definition, described


class Algorithm(Base):
    """A PDF, layers, a project and the crew's list from one run."""

    GROUP = Group.REPORTING

    def texts(self) -> Texts:
        return Texts(
            tr("Estate report"),
            tr("report,pdf,client,manager,crew,gpx,csv,project,disease,yield"),
            tr("What do I hand to the client, and where does the crew go first?"),
            tr(
                "Choose the trees, a status or a measurement, and a folder. The rows and blocks are found, each block "
                "is tested for clustering or patchiness, and the foci are sought."
            ),
            tr(
                "The folder gets a PDF whose first page a manager can act on, a GeoPackage of styled layers, a project "
                "in which the pages can be edited, and the crew's list as CSV and GPX. No file is replaced: a second "
                "report in one folder gets a number."
            ),
        )

    def flags(self) -> Qgis.ProcessingAlgorithmFlags:
        # A layout can be built only on the main thread.
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading  # type: ignore[attr-defined]

    def definitions(self) -> list[Definition]:
        pictures = tr("Pictures (*.png *.jpg *.jpeg *.svg)")
        return [
            *PARAMETERS,
            text("TITLE", tr("Title"), tr("Printed as typed. Left blank, it is the name of the layer.")),
            text("AUTHOR", tr("Author"), tr("Printed under the title, and at the foot of each page.")),
            text("NOTE", tr("Note"), tr("Further text under the finding, such as the survey's date.")),
            described(
                QgsProcessingParameterFile("LOGO", tr("Logo"), optional=True, fileFilter=pictures),
                tr("A PNG, JPEG or SVG for the first page."),
            ),
            described(
                QgsProcessingParameterMapLayer("BACKGROUND", tr("Background"), optional=True),
                tr("A layer to draw under the trees, such as the drone image. The folder gets a reduced copy of it."),
            ),
            described(
                QgsProcessingParameterFolderDestination("FOLDER", tr("Folder")),
                tr("It is made if it is missing. Files that are in it already are left as they are."),
            ),
            QgsProcessingOutputFile("OUTPUT", tr("Report (PDF)")),
            QgsProcessingOutputFile("LAYERS", tr("Layers (GeoPackage)")),
            QgsProcessingOutputFile("PROJECT", tr("Project")),
            QgsProcessingOutputFile("CREW_CSV", tr("Crew's list (CSV)")),
            QgsProcessingOutputFile("CREW_GPX", tr("Crew's list (GPX)")),
            FINDING,
            P_VALUE,
            VERDICT,
        ]

    def processAlgorithm(self, values: dict[str, Any], context: Context, feedback: Feedback) -> dict[str, Any]:
        with plain_errors():
            from ..analyses.estatereport.findings import compile_report
            from ..host.layout.estate_report import estate_report
            from ..host.layout.report_parts import Cover, read_logo
            from ..host.write.report_folder import write_folder
            from ..host.write.report_names import STEM, writable_folder
            from ..host.write.writer import conclusion

            run = Run(self, values, context, feedback)
            folder, background = self._folder(run), self._background(run)
            logo = read_logo(self.parameterAsFile(values, "LOGO", context)) if run.given("LOGO") else ""
            with writable_folder(folder):
                whole, run.whole = run.whole, run.whole.part(0, 0.7)
                request = run.request(PARAMETERS)
                contents = compile_report(request)
                for warning in contents.findings.warnings:
                    run.notes.warn(warning)
                title = run.value("TITLE").strip() or request.survey.source.name or self.displayName()
                date = QLocale(tr("en_GB")).toString(QDate.currentDate(), "d MMMM yyyy")
                cover = Cover(title, " ".join(run.value("AUTHOR").split()), date, run.value("NOTE").strip(), logo)
                paths = write_folder(run, estate_report(contents, cover), STEM, background, folder, whole.part(0.46, 1))
        return {"FOLDER": str(folder), **paths, **conclusion(contents.findings, run.feedback)}

    def _folder(self, run: Run) -> Path:
        folder = self.parameterAsFileOutput(run.parameters, "FOLDER", run.context)
        if not folder.strip():
            raise InputError(tr("No folder is chosen. Choose the folder that is to hold the report."))
        return Path(os.path.abspath(folder))

    def _background(self, run: Run) -> QgsMapLayer | None:
        if not run.given("BACKGROUND"):
            return None
        layer = self.parameterAsLayer(run.parameters, "BACKGROUND", run.context)
        if layer is None or not layer.isValid() or not layer.isSpatial():
            raise InputError(tr("The background cannot be opened as a map layer. Check its path, or leave it out."))
        return layer
