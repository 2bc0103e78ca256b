"""Our side of a comparison with a peer, through ``frames`` and on arrays: ``arrays JOB FOLDER``."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

from plantation_lattice import frames
from plantation_lattice.analyses.clustering.statistic import clustering
from plantation_lattice.analyses.hotspots.statistic import hotspots
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.recovery import recover
from plantation_lattice.survey.lattice.cache import clear_cache

from .meter import answer, best_of
from .peers import plot


def main(job: str, folder: Path) -> None:
    image, trees = plot(job, folder)
    values = image.ravel()

    def from_points() -> object:
        clear_cache()
        return (frames.clustering if job == "joins" else frames.hotspots)(trees, "value")["OUTPUT"]

    whole, recovery = best_of(3, from_points)[0], best_of(3, lambda: recover(trees.get_coordinates().to_numpy()))[0]
    lattice = from_sites(*np.divmod(np.arange(image.size), image.shape[1]))
    if job == "joins":
        seconds, result = best_of(3, lambda: clustering(lattice, values))
        ours = result.counts[0].observed[2]
    else:
        # Timed at the default radius, whose windows hold 25 trees; checked at the peer's, which hold 9.
        seconds, _ = best_of(3, lambda: hotspots(lattice, values))
        near = hotspots(lattice, values, radius=1)
        ours = values * (near.win_value - 1) if job == "presence" else near.win_value * near.win_trees
    agrees = np.allclose(ours, np.load(folder / f"{job}-peer.npy"), rtol=1e-9)
    answer(whole=whole, recovery=recovery, seconds=seconds, agrees=agrees)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
