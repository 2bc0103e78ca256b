"""All the report's files, which reach the folder together or not at all."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsMapLayer, QgsProcessingUtils, QgsProject, QgsReferencedRectangle, QgsVectorLayer

from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import tr
from ...report.staging import Staging, incomplete, unwritable
from ..layout.estate_maps import Maps
from ..layout.estate_pages import Cover, fill, let_numbers_follow
from ..layout.estate_styles import give_rims
from ..layout.flow import Flow
from ..layout.pictures import copy_background
from ..layout.printing import print_pdf
from ..layout.view import View, view_of
from ..run import Run
from ..style.projection import is_located
from .crew_files import write_csv, write_gpx
from .gdal_files import has_all_pixels
from .places import Place, unopenable
from .report_layers import Layers, write_layers
from .report_names import ENDINGS, free_stem

if TYPE_CHECKING:
    from ...analyses.estatereport.findings import Contents

_MAPPED = ("FOCI", "TREES", "GAPS", "BLOCKS")


def write_folder(
    run: Run, contents: Contents, cover: Cover, background: QgsMapLayer | None, folder: Path, progress: Progress
) -> dict[str, str]:
    """Returns each output's path; blank for one that there is no cause to write."""
    stem = free_stem(folder)
    layers = Place(folder / (stem + ENDINGS["LAYERS"]))
    with Staging() as staging:
        # Drafted side by side, the files already have the relative paths that the project needs.
        home = desk = staging.draft(folder / f"{stem}.pdf").parent
        if layers.misread:
            # The maps are drawn from the GeoPackage, so the files are made where QGIS can open it.
            desk = staging.draft(Path(QgsProcessingUtils.tempFolder()) / stem).parent
        drafts = {name: desk / (stem + ending) for name, ending in ENDINGS.items()}
        project = QgsProject()
        try:
            _draft(run, contents, cover, background, drafts, project, progress)
        except OSError as error:
            raise unwritable(folder, error) from None
        finally:
            project.clear()  # closes the files, which could not be moved otherwise
        # QGIS leaves its statistics of a picture beside it.
        Path(f"{drafts['BACKGROUND']}.aux.xml").unlink(missing_ok=True)
        if drafts["BACKGROUND"].exists() and not has_all_pixels(drafts["BACKGROUND"]):
            raise incomplete(folder / drafts["BACKGROUND"].name)
        written = {name: folder / draft.name for name, draft in drafts.items() if draft.exists()}
        if desk != home:
            _move_files(desk, home, folder)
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


def _draft(
    run: Run,
    contents: Contents,
    cover: Cover,
    background: QgsMapLayer | None,
    drafts: dict[str, Path],
    project: QgsProject,
    progress: Progress,
) -> None:
    crew = contents.findings.outputs["CREW"]()
    write_csv(crew, drafts["CREW_CSV"], progress.part(0, 0.01))  # type: ignore[arg-type]
    if contents.located:
        write_gpx(crew, cover.title, drafts["CREW_GPX"], progress.part(0.01, 0.02))  # type: ignore[arg-type]
    project.setTransformContext(run.context.transformContext())
    layers, counts = write_layers(run, contents, drafts["LAYERS"], project, progress.part(0.02, 0.25))
    view = view_of([layers[name] for name in _MAPPED], project.transformContext())
    project.setCrs(view.crs)
    project.setEllipsoid(view.crs.ellipsoidAcronym() if view.located else "NONE")
    if background is not None:
        background = _background(run, background, view, drafts["BACKGROUND"], progress.part(0.25, 0.25))
    if background is not None:
        project.addMapLayer(background, False)
        give_rims(layers["TREES"])
    flow = Flow(project)
    flow.layout.setName(tr("Estate report"))
    project.layoutManager().addLayout(flow.layout)
    maps = Maps(flow, layers, counts, view, background, len(contents.pages))
    fill(flow, maps, contents, cover, progress.part(0.25, 0.45))
    print_pdf(flow.layout, drafts["OUTPUT"], progress.part(0.45, 0.95))
    let_numbers_follow(flow.layout)
    _list_layers(project, layers, view, background)
    project.setTitle(cover.title)
    metadata = project.metadata()
    metadata.setAuthor(cover.author)
    project.setMetadata(metadata)
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(view.extent, view.crs))
    if not project.write(str(drafts["PROJECT"])):
        raise unwritable(drafts["PROJECT"].name, project.error())


def _background(run: Run, layer: QgsMapLayer, view: View, path: Path, progress: Progress) -> QgsMapLayer | None:
    if is_located(layer) != view.located:
        raise InputError(
            tr(
                'Only one of the trees and the background "{layer}" has a usable CRS, so they cannot be lined up. Set '
                "the other's CRS, or leave the background out.",
                layer=layer.name(),
            )
        )
    copy = copy_background(layer, view, path, progress)
    if copy is None:
        run.notes.warn(tr('The background "{layer}" shows nothing at the trees, and is left out.', layer=layer.name()))
    return copy


def _list_layers(project: QgsProject, layers: Layers, view: View, background: QgsMapLayer | None) -> None:
    """The canvas opens on the first page's map. The other layers are listed, and switched off."""
    shown = [*view.layers, *([] if background is None else [background])]
    hidden = [layer for layer in layers.values() if layer not in shown]
    for layer in (*hidden, *shown):
        node = project.layerTreeRoot().addLayer(layer)
        node.setItemVisibilityChecked(layer in shown)
        node.setExpanded(layer in shown)
