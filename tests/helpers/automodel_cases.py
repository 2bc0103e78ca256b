"""What the tests of automodel on arrays and in QGIS share."""

import numpy as np

from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Disease, DiseaseModel, Growth
from plantation_lattice.core.simulation.estate import draw_disease, draw_growth
from support import grid_sites


def block(rows=14, cols=17, triangular=False, empty=0.08, seed=0):
    row, col = grid_sites(rows, cols, triangular, empty, seed)
    sites, rng = (row, col, Pattern.TRIANGULAR if triangular else Pattern.SQUARE), np.random.default_rng(seed)
    return {
        "row": row,
        "col": col,
        "girth": draw_growth(*sites, Growth(strength=0.6), rng),
        "sick": draw_disease(*sites, Disease(DiseaseModel.AUTO_LOGISTIC, 0.35, 0.5), rng),
        "soil": rng.normal(20, 3, len(row)),
    }
