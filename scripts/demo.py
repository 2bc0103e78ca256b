"""The main job on a small simulated estate: ``demo FOLDER``."""

from __future__ import annotations

import sys
from pathlib import Path
from textwrap import fill
from typing import Any

from qgis.core import QgsProject, QgsReferencedRectangle, QgsVectorLayer

from . import headless

_STATUS = {"FIELD": "health", "PRESENT": "Sick"}
# The algorithm, its parameters, and its outputs with their names in the project.
_STEPS: list[tuple[str, dict[str, Any], dict[str, str]]] = [
    ("fitlattice", {}, {"OUTPUT": "Numbered trees", "SITES": "Sites"}),
    ("latticevariance", {"FIELD": "growth"}, {"SUMMARY": "Growth by block", "OUTPUT": "Growth in groups"}),
    ("hotspots", _STATUS, {"OUTPUT": "Hot spots", "FOCI": "Foci"}),
    ("clustering", _STATUS, {"SUMMARY": "Clustering by block", "OUTPUT": "Tree roles"}),
]
_SHOWN = ("Tree roles", "Clustering by block")


def main(folder: Path) -> None:
    headless.start()
    import processing

    folder.mkdir(parents=True, exist_ok=True)
    project, layers = QgsProject.instance(), {}
    trees = processing.run("plantation:simulate", {"EXAMPLE": True, "OUTPUT": str(folder / "simulated_estate.gpkg")})
    print(fill(trees["FINDING"], 100), end="\n\n")
    for algorithm, parameters, outputs in _STEPS:
        paths = {key: str(folder / f"{name.lower().replace(' ', '_')}.gpkg") for key, name in outputs.items()}
        paths["REPORT"] = str(folder / f"{algorithm}.html")
        result = processing.run(f"plantation:{algorithm}", {"INPUT": trees["OUTPUT"], **parameters, **paths})
        print(fill(f"{algorithm}: {result['FINDING']}", 100, subsequent_indent="  "), end="\n\n")
        for key, name in outputs.items():
            layers[name] = project.addMapLayer(QgsVectorLayer(result[key], name), False)
            project.layerTreeRoot().insertLayer(0, layers[name]).setItemVisibilityChecked(name in _SHOWN)

    shown = [layers[name] for name in _SHOWN]
    project.setCrs(shown[0].crs())
    project.viewSettings().setDefaultViewExtent(QgsReferencedRectangle(shown[1].extent().buffered(20), project.crs()))
    title = "Simulated estate: are the sick trees clustered?"
    project.setTitle(title)
    processing.run("plantation:reportmap", {"LAYERS": shown, "TITLE": title, "OUTPUT": str(folder / "map.png")})
    if not project.write(str(folder / "simulated_estate.qgz")):
        sys.exit(f"The project could not be written: {project.error()}")
    project.clear()
    print(
        f"In {folder}: simulated_estate.qgz (open it in QGIS), map.png, the reports (*.html) and the layers (*.gpkg)."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
