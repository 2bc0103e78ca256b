"""An algorithm through ``processing.run``, in turns with a yardstick: ``layers JOB YARDSTICK REPEATS``.

Each is JSON: an algorithm's id and its parameters. Taking turns keeps a ratio true while a machine's speed drifts.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingFeedback

from .. import headless
from .meter import answer


class Watch(QgsProcessingFeedback):
    """Notes each moment at which a cancel would be noticed, and at which the progress bar moves."""

    def __init__(self) -> None:
        super().__init__()
        self.checks, self.moves = [time.perf_counter()], [time.perf_counter()]
        self.progressChanged.connect(lambda _: self.moves.append(time.perf_counter()))

    def isCanceled(self) -> bool:
        self.checks.append(time.perf_counter())
        return False


def _timed(algorithm: str, parameters: dict[str, Any]) -> tuple[float, float, float]:
    """The seconds of a run to a new file, and its longest waits for a cancel and for the bar."""
    import processing

    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / ("out.tif" if algorithm.endswith("rasterise") else "out.gpkg")
        watch = Watch()
        processing.run(algorithm, {"OUTPUT": str(target), **parameters}, feedback=watch)
        end = time.perf_counter()
    deaf, still = (float(np.diff([*times, end]).max()) for times in (watch.checks, watch.moves))
    return end - watch.checks[0], deaf, still


def main(job: list[Any], yardstick: list[Any] | None, repeats: int) -> None:
    headless.start()
    if yardstick is None:
        return answer(seconds=_timed(*job)[0])
    _timed(*yardstick)  # to warm up
    runs, beside = [], [_timed(*yardstick)[0]]
    for _ in range(repeats):
        runs.append(_timed(*job))
        beside.append(_timed(*yardstick)[0])
    seconds, deaf, still = np.median(runs, axis=0).tolist()
    return answer(seconds=seconds, ratio=seconds / float(np.median(beside)), deaf=deaf, still=still)


if __name__ == "__main__":
    main(*map(json.loads, sys.argv[1:]))
