"""``plantation:fitlattice``."""

from ..core.text import tr
from .shared.base import Analysis, Group, Texts


class Algorithm(Analysis):
    """Lattice recovery."""

    GROUP = Group.LATTICE

    def texts(self) -> Texts:
        return Texts(
            tr("Fit planting lattice"),
            tr("grid,rows,numbering,spacing,bearing,missing,gaps,vacancies,blocks,census"),
            tr("How were the trees planted, which row and position has each, and which sites are missing a tree?"),
            tr(
                "It needs only the tree positions. It finds the blocks, their pattern, spacing and bearing, and "
                "follows rows that bend, terraces too. Double records and trees with no site are flagged and kept."
            ),
            tr(
                "The other algorithms fit the lattice themselves. Run this one first to check the fit or to give "
                "hints; they then use the grid fields that it adds."
            ),
            question=tr("How was it planted, and what is missing?"),
        )
