"""The simulation studies behind docs/validation: the loop that they share, and their tables.

A study is a function that takes a number of runs and yields lines of Markdown. The published figures depend on every
seed and on the order of the draws, and many seeds are positions in a list of settings. So add a setting at the end of
its list, and run the study again if you change a draw.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle, islice
from typing import Any, Callable, TypeVar, Union

import numpy as np

from plantation_lattice.core.arrays import Array

from .. import SHARED

DATA = SHARED / "data"
Rng = np.random.Generator
Seed = Union[int, Sequence[int], Rng]
Row = Sequence[object]
_Setting = TypeVar("_Setting")
_Field = TypeVar("_Field")


def replicate(
    draw: Callable[[_Setting, Rng], _Field],
    test: Callable[[_Field], Any],
    settings: Iterable[_Setting],
    runs: int,
    seed: Seed,
) -> Array:
    """Draw ``runs`` fields under the settings in turn, and return what ``test`` gives for each, a row for each run.

    A run for which ``test`` returns None is left out. A generator given as ``seed`` continues its stream.
    """
    rng = np.random.default_rng(seed)
    outcomes = (test(draw(setting, rng)) for setting in islice(cycle(settings), runs))
    return np.array([outcome for outcome in outcomes if outcome is not None])


def in_parallel(row: Callable[..., Row], settings: Iterable[Any], runs: int) -> Iterator[Row]:
    """Yield ``row(setting, runs)`` for each setting, using every core. Each row must seed its own draws."""
    with ProcessPoolExecutor() as pool:
        yield from pool.map(partial(row, runs=runs), settings)


def table(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[str]:
    """Yield the lines of a Markdown table as its rows are computed, and then a blank line."""
    yield f"| {' | '.join(columns)} |"
    yield "|---" * len(columns) + "|"
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"
    yield ""


def percentages(rates: Iterable[float]) -> list[str]:
    """Format rates as percentages, without the sign."""
    return [f"{100 * rate:.1f}" for rate in rates]


def shares(rates: Iterable[float]) -> list[str]:
    """Format rates as shares of 1."""
    return [f"{rate:.2f}" for rate in rates]
