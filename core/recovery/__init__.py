"""Recover the blocks, sites and rows of a planting from its trees' coordinates. See docs/methods/fitlattice.md.

``stages`` runs these in order, and ``python3 -m scripts.stages`` draws what each finds:

1. ``duplicates`` and ``rounding``: the distinct trees, in the index of ``points``.
2. ``lattices/``: the patches of ground on which the trees stand on a lattice.
3. ``direction``: one direction of the rows for each planting.
4. ``tracing``: rows among the other trees, made by the matching in ``links``.
5. ``sites``: ``grid_row`` and ``grid_col``, from the lattices and the links.
6. ``blocks``: the blocks, unless the user gave them.
7. ``addresses``: ``row_no`` and ``tree_no``, with the rows put in order by ``ordering``.

Points are complex numbers x + iy, and sites are col + i row. The tuned numbers are in ``constants``.
"""

from .duplicates import Overlap, overlaps
from .stages import NoLattice, recover

__all__ = ["NoLattice", "Overlap", "overlaps", "recover"]
