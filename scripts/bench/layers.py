"""An algorithm through ``processing.run``, in turns with a yardstick: ``layers JOB YARDSTICK REPEATS``.

A job is JSON, an algorithm's id and its parameters, and the yardstick a list of them. Taking turns keeps a ratio true
while a machine's speed drifts.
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

from plantation_lattice.survey.lattice.cache import forget

from .. import headless
from .meter import answer


class Watch(QgsProcessingFeedback):
    """Notes each moment at which a cancel would be noticed."""

    def __init__(self) -> None:
        super().__init__()
        self.checks = [time.perf_counter()]

    def isCanceled(self) -> bool:
        self.checks.append(time.perf_counter())
        return False


def _timed(*jobs: list[Any]) -> dict[str, float]:
    """Runs from raw points to new files: their seconds, their longest wait for a cancel, and the MB of any PDF."""
    import processing

    forget()
    with tempfile.TemporaryDirectory() as folder:
        watch = Watch()
        for at, (algorithm, parameters) in enumerate(jobs):
            target = Path(folder) / f"{at}.{'tif' if algorithm.endswith('rasterise') else 'gpkg'}"
            processing.run(algorithm, {"OUTPUT": str(target), "FOLDER": folder, **parameters}, feedback=watch)
        times = [*watch.checks, time.perf_counter()]
        pdf = sum(path.stat().st_size for path in Path(folder).glob("*.pdf")) / 1e6
    return {"seconds": times[-1] - times[0], "deaf": float(np.diff(times).max()), "pdf": pdf}


def main(job: list[Any], yardstick: list[Any], repeats: int) -> None:
    headless.start()
    if not yardstick:
        return answer(**_timed(job))
    _timed(yardstick[0])  # to warm up
    runs, beside = [], [_timed(*yardstick)["seconds"]]
    for _ in range(repeats):
        runs.append(_timed(job))
        beside.append(_timed(*yardstick)["seconds"])
    middle = {name: float(np.median([run[name] for run in runs])) for name in runs[0]}
    usual = float(np.median(beside))
    return answer(**middle, ratio=middle["seconds"] / usual, worst=max(run["seconds"] for run in runs) / usual)


if __name__ == "__main__":
    main(*map(json.loads, sys.argv[1:]))
