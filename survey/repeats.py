"""Several records on one site: which one counts, and which field tells them apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ..core.arrays import Array, Ints, run_starts
from ..core.errors import InputError
from ..core.text import tr
from .cells import show
from .labels import block_codes
from .source import Source, listing


def first_of_each(source: Source, trees: Ints, keys: Sequence[Array]) -> Ints:
    """For each of ``trees``, the record that stands for all with the same ``keys``.

    The choice goes by their attributes, so that feature order has no say in it.
    """
    order = np.lexsort([key[trees] for key in keys])
    starts = run_starts(*(key[trees[order]] for key in keys))
    chosen = trees.copy()
    if starts.all():
        return chosen
    columns = source.read([name for name in source.fields if name.lower() != "fid" and not name.startswith("grid_")])
    bounds = np.append(np.flatnonzero(starts), len(trees))
    for at in np.flatnonzero(np.diff(bounds) > 1):
        group = order[bounds[at] : bounds[at + 1]]
        # A record with a value goes before one with a blank.
        chosen[group] = min(trees[group], key=lambda tree: [show(column[tree]) or "\uffff" for column in columns])
    return chosen


def repeated_error(source: Source, cause: str, crowded: Callable[[Ints], bool]) -> InputError:
    """The refusal for trees that pile up, naming the simplest field within whose values they do not."""
    candidates = [(field, *block_codes(column)) for field, column in zip(source.fields, source.read(source.fields))]
    for field, codes, names in sorted(candidates, key=lambda candidate: len(candidate[2])):
        if 1 < len(names) <= source.count / 8 and not crowded(codes):
            remedy = tr(
                'Field "{field}" ({values}) tells the records apart. If they are separate plantings, set it as the '
                "block field. If they are repeated surveys, select or filter one value at a time.",
                field=field,
                values=listing(names, 5),
            )
            return InputError(f"{cause} {remedy}")
    return InputError(cause + " " + tr("Keep one record for each tree, or set a block field that parts them."))
