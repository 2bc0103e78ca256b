"""Recover the blocks, rows and positions of a planting from its trees' coordinates. See docs/methods/fitlattice.md.

``stages.recover`` runs these in order:

1. ``stand``: the trees in a standard frame, with their nearest neighbours and small tiles.
2. ``overlap``: refuse trees that pile up.
3. ``search/``: ``scouting`` or ``seeds`` (from ``waves``), then ``growth``, ``coarsening`` and ``joining``.
4. ``rows/``: ``suspects``, ``areas``, ``tracing``, ``positions``; then ``terraces``, from ``curves``.
5. ``finish/``: ``parting`` at roads, ``placing``, ``numbering``, ``tiny_blocks``, ``doubts``. ``fits`` runs 4 and 5.
6. ``finish/doubles`` and ``finish/gathering``: the trees with no site, and the blocks.

All share ``patches`` (the state of the search), ``grid`` (straight lattices), ``hints`` and ``refusals``.
"""

from .overlap import overlap_share, overlaps
from .refusals import NoLattice, Overlap
from .stages import recover

__all__ = ["NoLattice", "Overlap", "overlap_share", "overlaps", "recover"]
