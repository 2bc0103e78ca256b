"""Progress and cancellation for long computations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any, Callable, TypeVar

T = TypeVar("T")
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Progress:
    """A slice of a progress bar. ``listener`` gets the share done, and raises ``Cancelled`` to stop."""

    listener: Callable[[float], None] | None = None
    start: float = 0.0
    stop: float = 1.0

    def __call__(self, share: float) -> None:
        """Report the share of this slice that is done. Call it at least once a second."""
        if self.listener is not None:
            self.listener(self._at(share))

    def part(self, start: float, stop: float) -> Progress:
        """Return the slice between two shares of this one."""
        return Progress(self.listener, self._at(start), self._at(stop))

    def over(self, items: Sequence[T]) -> Iterator[tuple[T, Progress]]:
        """Yield each item with an equal part of this slice, reporting progress on the way."""
        for done, item in enumerate(items):
            self(done / len(items))
            yield item, self.part(done / len(items), (done + 1) / len(items))

    def batches(self, count: int, size: int) -> Iterator[slice]:
        """Yield slices that take ``count`` items ``size`` at a time, reporting progress on the way."""
        return (slice(start, start + size) for start, _ in self.over(range(0, count, size)))

    def wait_for(self, job: Future[Any], seconds: float) -> None:
        """Wait for a job in another thread, checking for a cancel. The bar moves two thirds in ``seconds``."""
        waited = 0.0
        while wait([job], _POLL_SECONDS).not_done:
            waited += _POLL_SECONDS
            self(1 - math.exp(-waited / seconds))

    def _at(self, share: float) -> float:
        return self.start + min(max(share, 0.0), 1.0) * (self.stop - self.start)


SILENT = Progress()
