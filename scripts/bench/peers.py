"""One of PySAL's statistics on a complete square plot: ``peers JOB FOLDER``. Runs in the peers' environment."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Any

import esda
import geopandas
import libpysal
import numpy as np

from .meter import answer, best_of

# esda's join counts take minutes at 999 shuffles, and their cost is linear in the number.
JOIN_SHUFFLES = 99


def plot(job: str, folder: Path) -> tuple[Any, Any]:
    """Return the job's values by row and position, and as a GeoDataFrame."""
    saved = np.load(folder / "plot.npz")
    image = saved["growth" if job == "measurement" else "sick"]
    points = geopandas.points_from_xy(*(saved["xy"] + (500_000, 300_000)).T, crs="EPSG:32648")
    return image, geopandas.GeoDataFrame({"value": 1.0 * image.ravel()}, geometry=points)


def _statistic(job: str, values: Any, weights: Any) -> Any:
    """Run the peer, and return the figures that ours must equal."""
    if job == "joins":
        return esda.Join_Counts(values, weights, permutations=JOIN_SHUFFLES).bb
    if job == "presence":
        return esda.Join_Counts_Local(connectivity=weights, permutations=999, keep_simulations=False).fit(values).LJC
    local = esda.G_Local(values, weights, transform="B", star=True, permutations=999, keep_simulations=False)
    return local.Gs * values.sum()


def main(job: str, folder: Path) -> None:
    warnings.simplefilter("ignore")
    image, trees = plot(job, folder)
    # Compilation is not counted.
    _statistic(job, image[:40, :40].ravel(), libpysal.weights.lat2W(40, 40, rook=False))
    # The nearest eight are its quickest weights from points. The statistic takes the true eight, to be comparable.
    building, _ = best_of(1, lambda: libpysal.weights.KNN.from_dataframe(trees, k=8))
    weights = libpysal.weights.lat2W(*image.shape, rook=False)
    seconds, result = best_of(1, lambda: _statistic(job, image.ravel(), weights))
    np.save(folder / f"{job}-peer.npy", result)
    answer(weights=building, seconds=seconds * 999 / JOIN_SHUFFLES if job == "joins" else seconds)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
