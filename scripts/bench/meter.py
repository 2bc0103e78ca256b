"""Timing and peak memory. It imports nothing of the plugin, because the peers' Python uses it too."""

from __future__ import annotations

import json
import resource
import sys
import time
from typing import Any, Callable


def best_of(repeats: int, work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the shortest wall time of several runs, and the last result."""
    times, result = [], None
    for _ in range(repeats):
        result = None  # or two results would count towards the peak
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def answer(**figures: float) -> None:
    """Hand figures and the process's peak memory to the parent, as the last line of output."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(json.dumps({**figures, "peak": peak}), flush=True)
