"""The measurements made in QGIS: ``layers time JOB YARDSTICK REPEATS``, or ``layers draw JOB``.

A job is JSON, an algorithm's id and its parameters, and the yardstick is a list of jobs.
"""

from __future__ import annotations

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingFeedback, QgsVectorLayer

from plantation_lattice.survey.lattice.cache import clear_cache

from .. import headless
from .meter import answer, best_of


class CancelTimer(QgsProcessingFeedback):
    """Feedback that records each moment at which a cancel would be noticed."""

    def __init__(self) -> None:
        super().__init__()
        self.checks = [time.perf_counter()]

    def isCanceled(self) -> bool:
        self.checks.append(time.perf_counter())
        return False


def _timed(*jobs: list[Any]) -> dict[str, float]:
    """Run jobs from raw points to new files. Return the seconds, the longest wait for a cancel, and any PDF's MB."""
    import processing

    clear_cache()
    with tempfile.TemporaryDirectory() as folder:
        timer = CancelTimer()
        for at, (algorithm, parameters) in enumerate(jobs):
            target = Path(folder) / f"{at}.{'tif' if algorithm.endswith('rasterise') else 'gpkg'}"
            processing.run(algorithm, {"OUTPUT": str(target), "FOLDER": folder, **parameters}, feedback=timer)
        times = [*timer.checks, time.perf_counter()]
        pdf = sum(path.stat().st_size for path in Path(folder).glob("*.pdf")) / 1e6
    return {"seconds": times[-1] - times[0], "longest_wait": float(np.diff(times).max()), "pdf": pdf}


def time_job(job: list[Any], yardstick: list[Any], repeats: int) -> dict[str, float]:
    """Time a job in turns with the yardstick, which keeps their ratio true while the machine's speed drifts."""
    if not yardstick:
        return _timed(job)
    _timed(yardstick[0])  # to warm up
    runs, beside = [], [_timed(*yardstick)["seconds"]]
    for _ in range(repeats):
        runs.append(_timed(job))
        beside.append(_timed(*yardstick)["seconds"])
    middle = {name: float(np.median([run[name] for run in runs])) for name in runs[0]}
    usual = float(np.median(beside))
    return {**middle, "ratio": middle["seconds"] / usual, "worst": max(run["seconds"] for run in runs) / usual}


def draw_job(job: list[Any]) -> dict[str, float]:
    """Return the MB of a job's report, and the seconds to draw its styled output and its plain input."""
    import processing

    def seconds(path: str) -> float:
        layer = QgsVectorLayer(path)
        return best_of(2, lambda: headless.draw([layer]))[0]

    algorithm, parameters = job
    report = Path(parameters["OUTPUT"]).with_suffix(".html")
    output = processing.run(algorithm, {**parameters, "REPORT": str(report)})["OUTPUT"]
    return {"report": report.stat().st_size / 1e6, "styled": seconds(output), "plain": seconds(parameters["INPUT"])}


if __name__ == "__main__":
    headless.start()
    arguments = map(json.loads, sys.argv[2:])
    answer(**(draw_job(*arguments) if sys.argv[1] == "draw" else time_job(*arguments)))
