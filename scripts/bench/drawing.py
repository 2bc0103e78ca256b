"""The size of a report, and the time to draw the styled output and the plain input: ``drawing ID PARAMETERS``."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

from qgis.core import QgsVectorLayer

from .. import headless
from .meter import answer, best_of


def _draw(path: str) -> float:
    layer = QgsVectorLayer(path)
    return best_of(2, lambda: headless.draw([layer]))[0]


def main(algorithm: str, parameters: dict[str, Any]) -> None:
    headless.start()
    import processing

    report = Path(parameters["OUTPUT"]).with_suffix(".html")
    output = processing.run(algorithm, {**parameters, "REPORT": str(report)})["OUTPUT"]
    answer(report=report.stat().st_size / 1e6, styled=_draw(output), plain=_draw(parameters["INPUT"]))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
