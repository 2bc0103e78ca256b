from .duplicates import Overlap, overlaps
from .stages import NoLattice, recover
