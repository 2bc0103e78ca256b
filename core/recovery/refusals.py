"""The ways in which recovery gives up."""

from __future__ import annotations

from ..errors import InputError
from ..options import Hints
from ..text import tr


class NoLattice(InputError):
    """No block of the layer stands on a lattice or in rows."""


class Overlap(InputError):
    """Trees pile up on one another: repeated records, or several plantings in the same coordinates."""


def reason(trees: int, hints: Hints) -> str:
    """Why some trees have no lattice, as a clause."""
    if not trees:
        return tr("no tree has a position")
    if hints != Hints():
        return tr("no lattice with the pattern, spacing or bearing given fits the {trees:,} trees", trees=trees)
    return tr("the {trees:,} trees stand on no lattice and in no rows that could be found", trees=trees)


def no_trees() -> NoLattice:
    """The refusal of a layer without positions."""
    return NoLattice(tr("No tree has a position. Choose a layer with geometry, or the row and position fields."))


def no_lattice(trees: int, hints: Hints) -> NoLattice:
    """The refusal of a whole layer."""
    if hints != Hints():
        return NoLattice(
            tr(
                "No lattice with the pattern, spacing or bearing given fits the {trees:,} trees. Check them "
                "(metres, and degrees clockwise from north), or leave them blank to have them detected.",
                trees=trees,
            )
        )
    return NoLattice(
        tr(
            "No planting lattice was found: the {trees:,} trees stand on no square, rectangular or triangular "
            "grid, and in no rows. If they were planted on one, choose their row and position fields or a block "
            'field, or give the spacing and bearing to "Fit planting lattice". If not, use "Spacing of trees" '
            "(plantation:spacing), which needs no lattice.",
            trees=trees,
        )
    )


def overlap(share: float) -> Overlap:
    """The refusal of trees that pile up."""
    return Overlap(
        tr(
            "Trees overlap: {share:.0%} of them stand on or right beside another, as when a layer holds several "
            "surveys or several plantings. Select one of them, or choose a block field that parts them.",
            share=share,
        )
    )
