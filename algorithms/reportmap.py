"""``plantation:reportmap``."""

from __future__ import annotations

from enum import IntEnum
from itertools import chain, count
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsMapLayer,
    QgsPrintLayout,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingOutputString,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingUtils,
    QgsProject,
)

from ..analyses.parameters import choice, switch, text
from ..core.errors import InputError
from ..core.text import tr
from ..host.layout.atlas import block_layer
from ..host.layout.document import A3, A4
from ..host.layout.export import export
from ..host.layout.single_map import MapOptions, single_map
from ..host.layout.view import view_of
from ..host.project.results import stored_name
from ..host.run import Run
from ..host.style.caption import read_caption
from ..host.style.stacking import add_stacked
from ..report.staging import Staging
from .shared.base import Base, Context, Feedback, Group, Texts, plain_errors
from .shared.definitions import Definition, described


class Paper(IntEnum):
    """The sizes of a page."""

    A4 = 0
    A3 = 1


class Algorithm(Base):
    """A print layout of any outputs."""

    GROUP = Group.REPORTING

    def texts(self) -> Texts:
        return Texts(
            tr("Report map"),
            tr("print,layout,pdf,png,atlas,legend,export,map"),
            tr("How do I hand the result to a manager or a client?"),
            tr(
                "Choose the layers that an analysis made. They bring their finding and the name of their test with "
                "them. The page gets a title, the finding, the map, a legend of the classes in use, a scale bar, a "
                "north arrow and a footnote, and is turned to suit the estate."
            ),
            tr("To change anything, open the layout from Project > Layouts."),
        )

    def flags(self) -> Qgis.ProcessingAlgorithmFlags:
        # Not RequiresProject: qgis_process would then refuse to run without a project file.
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading  # type: ignore[attr-defined]

    def definitions(self) -> list[Definition]:
        return [
            described(
                QgsProcessingParameterMultipleLayers("LAYERS", tr("Layers"), QgsProcessing.SourceType.TypeMapLayer),  # type: ignore[attr-defined]
                tr("Outputs of an analysis, and any background. Trees are drawn over blocks whatever the order."),
            ),
            text("TITLE", tr("Title"), tr("Printed as typed. Left blank, it is the name of the analysis.")),
            text("NOTE", tr("Note"), tr("Further text under the finding, such as the survey's date.")),
            choice("PAPER", tr("Paper"), tr("It is turned to suit the estate."), Paper.A4, ["A4", "A3"]),
            switch("ATLAS", tr("One page a block"), tr("Needs a Blocks output among the layers, and a PDF.")),
            switch(
                "KEEP",
                tr("Keep the layout in the project"),
                tr("Layers that the project lacks are added with it. Untick it for a long batch."),
                True,
                advanced=True,
            ),
            described(
                QgsProcessingParameterFileDestination(
                    "OUTPUT", tr("Map"), tr("PDF files (*.pdf);;PNG files (*.png)"), optional=True
                ),
                tr("A PDF or a PNG. Skip it to make only the layout."),
            ),
            QgsProcessingOutputString("LAYOUT", tr("Name of the layout")),
        ]

    def processAlgorithm(self, values: dict[str, Any], context: Context, feedback: Feedback) -> dict[str, Any]:
        run = Run(self, values, context, feedback)
        atlas = run.value("ATLAS")
        keep = context.project() is not None and run.value("KEEP")
        project = context.project() or QgsProject()
        target = self.parameterAsFileOutput(values, "OUTPUT", context)
        with plain_errors():
            if target:
                _check_target(run, Path(target), atlas)
            given = list({layer.id(): layer for layer in self.parameterAsLayerList(values, "LAYERS", context)}.values())
            layers, copies = _lasting_layers(given, project, context)
            headings = {layer.id(): _heading(layer, project) for layer in layers}
            view = view_of(layers, context.transformContext())
            for layer in layers:
                if layer not in view.layers:
                    run.feedback.pushInfo(tr('Layer "{layer}" has nothing to draw.', layer=headings[layer.id()]))
            title = run.value("TITLE").strip()
            options = MapOptions(
                title or (view.captions[0].title if view.captions else headings[view.layers[0].id()]),
                run.value("NOTE").strip(),
                A3 if run.value("PAPER") == Paper.A3 else A4,
                headings,
                block_layer(view.layers) if atlas else None,
            )
            document = single_map(project, view, options)
            if target:
                with Staging() as staging:
                    export(document.layout, staging.draft(target), run.whole)
                    staging.place()
        document.make_editable()
        drawn_copies = [layer for layer in view.layers if layer in copies]
        name = _keep(document.layout, options.title, drawn_copies) if keep else ""
        return {"OUTPUT": target, "LAYOUT": name}


def _check_target(run: Run, path: Path, atlas: bool) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    from ..host.write.destinations import input_places, refuse_overwriting
    from ..host.write.places import Place

    if path.suffix.lower() not in (".pdf", ".png"):
        raise InputError(tr("The map is a PDF or a PNG, so {path} must end in .pdf or .png.", path=path))
    if atlas and path.suffix.lower() == ".png":
        raise InputError(tr("A PNG holds only one page. Choose a PDF for one page a block."))
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(tr("The map cannot be written to {path}. Choose a file in a folder that exists.", path=path))
    refuse_overwriting(Place(path), run.algorithm.parameterDefinition("OUTPUT").description(), input_places(run))


def _lasting_layers(
    given: list[QgsMapLayer], project: QgsProject, context: Context
) -> tuple[list[QgsMapLayer], list[QgsMapLayer]]:
    """Return layers that will outlive the run, and those of them that are copies.

    A layer lasts if it is in the project, or is an output that Processing is about to put there.
    """
    lasting = set(project.mapLayers())
    for target, details in context.layersToLoadOnCompletion().items():
        layer = QgsProcessingUtils.mapLayerFromString(target, context, False)
        if details.project is not None and layer is not None:
            lasting.add(layer.id())
    for layer in given:
        # Processing opens a file without the style that was saved with it.
        if context.temporaryLayerStore().mapLayer(layer.id()) is not None and not read_caption(layer):
            layer.loadDefaultStyle()
    layers = [layer if layer.id() in lasting else layer.clone() for layer in given]
    return layers, [layer for layer in layers if layer.id() not in lasting]


def _heading(layer: QgsMapLayer, project: QgsProject) -> str:
    """Return the layer's heading in the legend: a name that the user gave it, or else the output's short name."""
    caption = read_caption(layer)
    automatic = (Path(layer.source().partition("|")[0]).stem, stored_name(layer))
    named = project.mapLayer(layer.id()) is not None and layer.name() not in automatic
    return caption.heading if caption and caption.heading and not named else layer.name()


def _keep(layout: QgsPrintLayout, title: str, copies: list[QgsMapLayer]) -> str:
    """Hand the layout and its copied layers to the project, under a name that replaces nothing."""
    project, title = layout.project(), " ".join(title.split())
    names = chain([title], (f"{title} ({number})" for number in count(2)))
    name = next(name for name in names if project.layoutManager().layoutByName(name) is None)
    if copies:
        group = project.layerTreeRoot().addGroup(name)
        group.setItemVisibilityChecked(False)
        add_stacked(project, group, copies)
    layout.setName(name)
    project.layoutManager().addLayout(layout)
    return name
