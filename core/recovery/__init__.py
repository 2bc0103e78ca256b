"""Recover the blocks, rows and positions of a planting from its trees' coordinates. See docs/recovery.md."""

from .blocks import recover
from .overlap import overlap_share, overlaps
from .refusals import NoLattice, Overlap

__all__ = ["NoLattice", "Overlap", "overlap_share", "overlaps", "recover"]
