"""The main job on a small simulated estate: ``demo FOLDER``."""

from __future__ import annotations

import sys
from pathlib import Path
from textwrap import fill

from plantation_lattice.host.write.report_names import ENDINGS, STEM

from . import headless


def main(folder: Path) -> None:
    """Print the finding, and fill the folder with the estate report."""
    headless.start()
    import processing

    # A report replaces no file, so the demo first deletes the one that it made last time.
    for ending in ENDINGS.values():
        (folder / f"{STEM}{ending}").unlink(missing_ok=True)
    made = processing.run("plantation:simulate", {"EXAMPLE": True, "OUTPUT": "TEMPORARY_OUTPUT"})
    print(fill(made["FINDING"], 100), end="\n\n")
    made["OUTPUT"].setName("Simulated trees")
    asked = {"INPUT": made["OUTPUT"], "FIELD": "health", "PRESENT": "Sick"}
    cover = {"TITLE": "Simulated estate: disease survey", "AUTHOR": "Plantation Lattice"}
    result = processing.run("plantation:estatereport", {**asked, **cover, "FOLDER": str(folder)})
    print(fill(result["FINDING"], 100), end="\n\n")
    print(f"In {folder}:")
    files = {
        "OUTPUT": "the report",
        "PROJECT": "open it in QGIS to edit the pages",
        "LAYERS": "the layers",
        "CREW_CSV": "the crew's list",
        "CREW_GPX": "the same, for a GPS",
    }
    for name, meaning in files.items():
        print(f"  {Path(result[name]).name:24}{meaning}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo").resolve())
