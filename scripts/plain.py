"""Every analysis on plain arrays, with neither QGIS nor GeoPandas. ``plain FOLDER`` is the demo without its maps."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from textwrap import fill
from typing import Any

from plantation_lattice.analyses import analyse
from plantation_lattice.analyses.request import Request
from plantation_lattice.analyses.simulate.findings import findings as simulated
from plantation_lattice.core.arrays import Array, Floats
from plantation_lattice.core.simulation.estate import example_estate
from plantation_lattice.report.html import render
from plantation_lattice.survey.source import Crs, Source


def source_of(name: str, columns: Mapping[str, Array], xy: Floats) -> Source:
    """Return a source of trees whose positions are in metres. Columns are floats, or text as objects."""
    return Source(name, len(xy), tuple(columns), lambda fields: [columns[field] for field in fields], xy, Crs("metres"))


def example() -> Source:
    """Return the example estate as a source."""
    estate = example_estate()
    layer: Any = simulated(estate, estate.planting.xy, 0).outputs["OUTPUT"]()
    return source_of("Simulated trees", layer.columns, estate.planting.xy)


def main(folder: Path) -> None:
    """Print the demo's findings, and write their reports."""
    folder.mkdir(parents=True, exist_ok=True)
    print("The trees are simulated, not surveyed.\n")
    for name in ("fitlattice", "clustering", "hotspots", "latticevariance"):
        asked: dict[str, Any] = (
            {"field": "growth"} if name == "latticevariance" else {"field": "health", "present": "Sick"}
        )
        request = Request(example(), **asked)
        findings = analyse(name, request)
        print(findings.title, fill(findings.sentence, 100, initial_indent="  ", subsequent_indent="  "), "", sep="\n")
        (folder / f"{name}.html").write_text(render(findings, request.survey), encoding="utf-8")
    print(f"The reports are in {folder}. Layers and maps need QGIS.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo").resolve())
