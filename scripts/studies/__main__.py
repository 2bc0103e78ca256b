"""Print the tables of docs/validation as Markdown. Name studies, or a page for all of its studies."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Callable

from . import automodel, confounding, false_alarms, lines, power, recovery

PAGES: dict[str, dict[str, Callable[..., Iterator[str]]]] = {
    "calibration": {
        "lattice": false_alarms.lattice_study,
        "spacing": false_alarms.spacing_study,
        "off-lattice": false_alarms.off_lattice_study,
        "scan": false_alarms.scan_study,
        "quadrats": false_alarms.quadrat_study,
        "runs": false_alarms.runs_study,
        "power": power.published_study,
        "hotspots": power.hotspots_study,
        "foci": power.foci_study,
        "stretches": power.stretch_study,
        "ground": confounding.ground_study,
        "strata": confounding.strata_study,
        "lines": lines.alarm_study,
        "bearings": lines.bearing_study,
        "automodel": automodel.coverage_study,
        "residuals": automodel.residual_study,
        "outliers": automodel.outlier_study,
        "counts": automodel.count_study,
    },
    # The last starts QGIS, after which no study may fork its workers.
    "recovery": {
        "plantings": recovery.planting_study,
        "curves": recovery.curve_study,
        "steadiness": recovery.steadiness_study,
        "real": recovery.real_study,
    },
}


def main() -> None:
    studies = {name: study for page in PAGES.values() for name, study in page.items()}
    known = [*PAGES, *studies]
    parser = argparse.ArgumentParser(prog="python -m scripts.studies", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"one of {', '.join(known)}; by default all")
    parser.add_argument("--runs", type=int, help="fields drawn for a cell; by default as many as in the docs")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no study {unknown[0]}. Choose from {', '.join(known)}.")
    if options.runs is not None and options.runs < 1:
        parser.error("--runs must be at least 1.")
    chosen = {study for name in options.names or PAGES for study in PAGES.get(name, [name])}
    for name, study in studies.items():
        if name in chosen:
            print(f"## {name}\n")
            for line in study(options.runs) if options.runs else study():
                print(line, flush=True)


if __name__ == "__main__":
    main()
