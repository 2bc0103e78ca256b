"""One algorithm through ``processing.run``, to a new file: ``layers ID PARAMETERS REPEATS``."""

from __future__ import annotations

import json
import sys
import time
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProcessingFeedback

from .. import headless
from .meter import answer, best_of


class Watch(QgsProcessingFeedback):
    """Notes each moment at which a cancel would be noticed, and at which the progress bar moves."""

    def __init__(self) -> None:
        super().__init__()
        self.checks, self.moves = [time.perf_counter()], [time.perf_counter()]
        self.progressChanged.connect(lambda _: self.moves.append(time.perf_counter()))

    def isCanceled(self) -> bool:
        self.checks.append(time.perf_counter())
        return False


def main(algorithm: str, parameters: dict[str, Any], repeats: int) -> None:
    headless.start()
    import processing

    output, numbers = Path(parameters["OUTPUT"]), count()

    def run() -> tuple[float, float]:
        watch = Watch()
        target = output.with_stem(f"{output.stem}{next(numbers) or ''}")
        processing.run(algorithm, {**parameters, "OUTPUT": str(target)}, feedback=watch)
        deaf, still = (float(np.diff([*times, time.perf_counter()]).max()) for times in (watch.checks, watch.moves))
        return deaf, still

    seconds, (deaf, still) = best_of(repeats, run)
    answer(seconds=seconds, deaf=deaf, still=still)


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3]))
