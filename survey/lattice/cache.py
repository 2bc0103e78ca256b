"""The last lattice that was recovered, kept for the next analysis of the same trees."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.options import Hints
from ...core.progress import Progress

if TYPE_CHECKING:
    from ...core.lattice.blocks import Lattice

# A lattice holds about 200 bytes a tree for as long as it is kept.
_MOST_TREES = 1_500_000
_last: dict[bytes, Lattice] = {}


def cached_recover(xy: Floats, hints: Hints, block: Ints | None, names: Sequence[str], progress: Progress) -> Lattice:
    """Return the result of ``recover``, reusing the last one if all its arguments are the same.

    The key is a hash of all those arguments, so no edit of the layer is missed.
    """
    from ...core import recovery

    digest = hashlib.blake2b(repr((hints, list(names), xy.shape, block is None)).encode())
    for array in (xy, *([] if block is None else [block])):
        digest.update(np.ascontiguousarray(array).data)
    lattice = _last.get(digest.digest())
    if lattice is None:
        clear_cache()
        lattice = recovery.recover(xy, hints, block, names, progress)
        if len(xy) <= _MOST_TREES:
            _last[digest.digest()] = lattice
    return lattice


def clear_cache() -> None:
    """Drop the cached lattice, to free its memory."""
    _last.clear()
