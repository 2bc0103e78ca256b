"""Trees as bare points, for analyses that need no lattice."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.text import tr
from .labels import block_codes
from .survey import Survey


def read_points(survey: Survey) -> tuple[Floats, Ints, list[str]]:
    """Each tree's ground position and block, and the names of the blocks."""
    source, field = survey.source, survey.siting.block_field
    if not survey.has_geometry:
        raise InputError(
            tr(
                'Layer "{layer}" has no geometry, and distances need positions. Load it with its x and y fields as '
                "points.",
                layer=source.name,
            )
        )
    block, names = block_codes(source.column(field)) if field else (np.zeros(source.count, dtype=np.int64), ["1"])
    return survey.ground.xy, block, names
