"""Test whether the trees stand in clumps, evenly or at random. It needs no lattice and no field.

Examples
--------
>>> trees = frames.simulate()["OUTPUT"]
>>> frames.spacing(trees, block_field="true_block", permutations=99).verdict
'regular'
"""

from dataclasses import replace

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output

PARAMETERS = (
    replace(shared.INPUT, help=tr("One point or crown polygon a tree, in any CRS.")),
    replace(
        shared.BLOCK_FIELD,
        help=tr("Your own blocks, each with its own outline and result. Left blank, the layer is one block."),
    ),
    shared.BLOCK_LAYER,
    shared.BLOCK_NAME,
    *shared.TESTING,
)
OUTPUTS = (
    Output(
        Kind.TREES,
        "OUTPUT",
        tr("Nearest-neighbour distances"),
        tr("The trees, with nn_dist in metres, and nn_rel: that distance over the median of the block."),
    ),
    shared.SUMMARY,
    *shared.CONCLUSION,
)
