"""Foci: the patches that significant trees form, and their outlines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...core.arrays import Bools, Floats, Ints, members
from ...core.geometry.hulls import sample_hull
from ...core.geometry.polygons import MultiPolygon, dissolve, rounded
from ...core.graph.lattice_neighbours import neighbour_lags
from ...core.graph.neighbour_graph import within_steps
from ...core.graph.sparse import components
from ...core.lattice.blocks import Lattice
from ...core.lattice.outline import as_image
from ...core.lattice.raster import lay_out
from ...core.lattice.samples import BlockSample
from ...core.options import Neighbours, Pattern
from ...core.progress import SILENT, Progress


@dataclass(frozen=True, eq=False)
class Focus:
    """One patch of trees that are all significantly high, or all significantly low."""

    sample: BlockSample
    members: Ints  # index into the census
    side: int  # 1 for hot, -1 for cold
    gaps: Ints  # (2, sites): row and col of the empty sites between its trees

    @property
    def trees(self) -> Ints:
        """Its trees' indices in the layer."""
        return self.sample.trees[self.members]

    def outline(self) -> MultiPolygon:
        """The cells of its trees and of the gaps between them."""
        if not self.sample.on_grid:
            return sample_hull(self.sample, self.members)
        sites = np.hstack([[self.sample.row[self.members], self.sample.col[self.members]], self.gaps])
        frame = self.sample.grid.frame
        return rounded(dissolve(frame, *sites), min(frame.spacing, frame.row_gap))


# By smallest p-value and then by size. For a presence, the hot ones come first.
Foci = tuple[Focus, ...]


def find_foci(
    lattice: Lattice, samples: Sequence[BlockSample], sig: Floats, p_value: Floats, progress: Progress = SILENT
) -> Foci:
    """Join significant trees of one side that lie within three steps of each other.

    Their windows overlap, so a fleck on the rim of a patch is not counted as a focus of its own. Nor is a hot
    patch that holds no affected tree: it only stands between affected ones, and a crew would find nothing there.
    """
    foci: list[Focus] = []
    coloured = np.unique(lattice.block[np.abs(sig) > 0])
    for index, _ in progress.over(coloured.tolist()):
        sample = samples[index]
        for side in (1, -1):
            chosen = sig[sample.trees] * side > 0
            if chosen.any():
                join = (
                    _on_ground
                    if not sample.on_grid
                    else _in_rows
                    if sample.grid.layout is Pattern.ROWS
                    else _on_lattice
                )
                found = join(sample, chosen, side)
                foci += [own for own in found if side < 0 or not sample.presence or sample.values[own.members].any()]

    def rank(focus: Focus) -> tuple[float, ...]:
        # Rounding keeps ties as ties, whatever order the terms of a p-value were added in.
        smallest = float(f"{p_value[focus.trees].min():.3g}")
        return (
            -focus.side * focus.sample.presence,
            smallest,
            -len(focus.members),
            focus.sample.fingerprint,
            focus.members[0],
        )

    return tuple(sorted(foci, key=rank))


def _on_ground(sample: BlockSample, chosen: Bools, side: int) -> list[Focus]:
    inside = np.flatnonzero(chosen)
    near = sparse.vstack([own[:, inside] for own in within_steps(sample, Neighbours.BY_PATTERN, 3, inside)])
    count, labels = connected_components(near, directed=False)
    return [Focus(sample, inside[own], side, np.empty((2, 0), dtype=np.int64)) for own in members(labels, count)]


def _on_lattice(sample: BlockSample, chosen: Bools, side: int) -> list[Focus]:
    brush = as_image(neighbour_lags(sample.grid.layout))
    raster = lay_out(sample.row, sample.col, 3)
    # The canvas has its margin after the last row and col; a closing needs one on every side.
    i, j = raster.i + 1, raster.j + 1
    patches, empty = np.zeros(raster.shape, dtype=bool), np.ones(raster.shape, dtype=bool)
    patches[i[chosen], j[chosen]], empty[i, j] = True, False
    grown = ndimage.binary_dilation(patches, brush)
    labels, count = ndimage.label(grown, brush)
    gap_i, gap_j = np.nonzero(ndimage.binary_erosion(grown, brush) & empty)
    # Sites this near a tree keep their true distance from it on the canvas.
    gaps = np.array([_numbers(gap_i, i, sample.row), _numbers(gap_j, j, sample.col)])
    inside = np.flatnonzero(chosen)
    groups = zip(members(labels[i[inside], j[inside]] - 1, count), members(labels[gap_i, gap_j] - 1, count))
    return [Focus(sample, inside[own], side, gaps[:, between]) for own, between in groups]


def _numbers(wanted: Ints, places: Ints, numbers: Ints) -> Ints:
    """The row or col numbers of places on the canvas."""
    shift = np.zeros(places.max() + 2, dtype=np.int64)
    for beside in (-1, 1, 0):
        shift[places + beside] = numbers - places
    return wanted + shift[wanted]


def _in_rows(sample: BlockSample, chosen: Bools, side: int) -> list[Focus]:
    """Positions say nothing across rows, so trees adjoin by their places on the ground."""
    frame, inside = sample.grid.frame, np.flatnonzero(chosen)
    forward = frame.along / frame.spacing
    along = frame.locate(sample.row[inside], sample.col[inside]) @ forward / frame.spacing
    pairs = cKDTree(np.column_stack([along / 3.3, sample.row[inside]])).query_pairs(1, p=np.inf, output_type="ndarray")
    labels = components(pairs.T, len(inside))
    count = labels.max(initial=-1) + 1
    return [Focus(sample, inside[own], side, np.empty((2, 0), dtype=np.int64)) for own in members(labels, count)]
