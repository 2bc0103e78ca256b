"""Lattice recovery for a layer, with refusals that speak of its fields."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints, pair_keys
from ..core.errors import InputError
from ..core.lattice.blocks import Flag, Lattice
from ..core.options import Hints
from ..core.progress import Progress
from ..core.recovery import NoLattice, Overlap, overlaps
from ..core.text import tr
from .memory import remembered
from .own_blocks import OwnBlocks
from .repeats import exchanged, first_of_each, repeated_error
from .source import Source


def fitted(source: Source, xy: Floats, hints: Hints, blocks: OwnBlocks | None, progress: Progress) -> Lattice:
    """Fit the lattice to ground coordinates."""
    own = np.zeros(len(xy), dtype=np.int64) if blocks is None else blocks.codes
    try:
        lattice = remembered(xy, hints, None if blocks is None else own, blocks.names if blocks else (), progress)
    except Overlap:
        cause = tr(
            'The trees of layer "{layer}" overlap: many sites are recorded twice or more, or several plantings lie '
            "on top of one another.",
            layer=source.name,
        )

        def crowded(codes: Ints) -> bool:
            progress(0)
            return overlaps(xy, np.unique(pair_keys(own, codes, codes.max() + 1), return_inverse=True)[1])

        raise repeated_error(source, cause, crowded, np.column_stack([xy, own])) from None
    except NoLattice as error:
        raise InputError(tr('Layer "{layer}": {message}', layer=source.name, message=error)) from None
    return _settle_ties(source, lattice, own)


def _settle_ties(source: Source, lattice: Lattice, block: Ints) -> Lattice:
    """Of records at the very same point the fit keeps whichever came first. Give the site to the right one."""
    if not lattice.flag.any():
        return lattice
    located = np.flatnonzero(~np.isnan(lattice.xy[:, 0]))
    chosen = first_of_each(source, located, (*lattice.xy.T, block))
    holders = (lattice.flag[located] != Flag.DUPLICATE) & (lattice.flag[chosen] == Flag.DUPLICATE) & (chosen != located)
    return exchanged(lattice, located[holders], chosen[holders])
