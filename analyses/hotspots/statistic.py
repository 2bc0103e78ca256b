"""Hot and cold spots: an exact test of the window round each tree, and the foci that significant trees form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...core.arrays import Array, Bools, Floats, Ints, members
from ...core.errors import InputError, NotTestable
from ...core.geometry.hulls import sample_hull
from ...core.geometry.polygons import MultiPolygon, dissolve, rounded
from ...core.graph.lattice_neighbours import neighbour_lags
from ...core.graph.neighbour_graph import window, within_steps
from ...core.graph.sparse import components
from ...core.inference.corrections import correct, sig_class, two_sided
from ...core.inference.foci import FociResult, Focus
from ...core.inference.shuffle_test import BlockTest, LayerTest
from ...core.inference.tails import count_tails, graded, sum_tails
from ...core.lattice.blocks import Lattice
from ...core.lattice.outline import as_image
from ...core.lattice.raster import lay_out
from ...core.lattice.samples import BlockSample, block_samples
from ...core.options import Correction, Neighbours, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import MAX_RADIUS, RADIUS

# An outlier lies beyond this many times the distance from the median that holds 99% of the other values.
_OUTLIER = 10


@dataclass(frozen=True, eq=False)
class Spot(Focus):
    """A patch of trees that are all significantly high (a hot spot), or all significantly low (a cold spot)."""

    gaps: Ints  # (2, sites): row and col of the empty sites between its trees

    def outline(self) -> MultiPolygon:
        """Return the cells of its trees and of the gaps between them, dissolved into one shape."""
        if not self.sample.on_grid:
            return sample_hull(self.sample, self.members)
        sites = np.hstack([[self.sample.row[self.members], self.sample.col[self.members]], self.gaps])
        frame = self.sample.grid.frame
        return rounded(dissolve(frame, *sites), frame.shorter)


@dataclass(frozen=True, eq=False)
class HotSpots(FociResult):
    """The result for a layer. Arrays have an element for each tree, NaN where it was not tested."""

    radius: int
    neighbours: Neighbours
    win_trees: Floats
    win_value: Floats  # affected trees in the window, or its mean
    win_exp: Floats
    p_value: Floats
    q_value: Floats
    outlier: Bools  # so far out that the test took a less extreme value in its place


def hotspots(
    lattice: Lattice,
    values: Floats,
    radius: int = RADIUS.default,
    neighbours: Neighbours = Neighbours.BY_PATTERN,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> HotSpots:
    """Test the trees within ``radius`` steps of each tree, corrected over all the trees of the layer.

    The null distribution is that of shuffling within the block. It is computed exactly, not simulated.
    """
    if not 1 <= radius <= MAX_RADIUS:
        raise InputError(tr("The radius is {radius}. Enter from 1 to {limit} steps.", radius=radius, limit=MAX_RADIUS))
    samples = block_samples(lattice, values, neighbours)
    size, value, expected, lower, upper = figures = np.full((5, len(lattice)), np.nan)
    outlier = np.zeros(len(lattice), dtype=bool)
    reasons = [""] * len(samples)
    for (index, sample), part in progress.part(0.1, 0.8).over(list(enumerate(samples))):
        try:
            sample.require_testable(one_row=neighbours == Neighbours.TWO)
            clipped = sample.values if sample.presence else _winsorised(sample.values)
            figures[:, sample.trees] = _windows(sample, clipped, neighbours, radius, part)
            outlier[sample.trees] = clipped != sample.values
        except NotTestable as reason:
            reasons[index] = str(reason)
    p_value = two_sided(lower, upper)
    q_value = correct(p_value, testing.correction)
    sig = sig_class(q_value, lower - upper, testing.alpha)
    foci = _find_spots(lattice, samples, sig, p_value, progress.part(0.85, 1))
    blocks = [
        BlockTest(reason)
        if reason
        else _combined_test(p_value[sample.trees], q_value[sample.trees], sig[sample.trees], testing)
        for sample, reason in zip(samples, reasons)
    ]
    test = _layer_test(blocks, p_value, q_value, sig, testing)
    return HotSpots(
        tuple(samples), test, foci, sig, radius, neighbours, size, value, expected, p_value, q_value, outlier
    )


def _winsorised(values: Floats) -> Floats:
    """Clip outliers to the range of the other values, since one typing error would hide every real hot spot.

    The rule does not depend on where the values stand, so the test stays exact.
    """
    distance = np.abs(values - np.partition(values, len(values) // 2)[len(values) // 2])
    apart = distance[distance > 0]
    if len(apart) < 10:
        return values
    rank = int(0.99 * (len(apart) - 1))
    usual = values[distance <= _OUTLIER * np.partition(apart, rank)[rank]]
    return np.clip(values, usual.min(), usual.max())


def _windows(sample: BlockSample, clipped: Floats, neighbours: Neighbours, radius: int, progress: Progress) -> Floats:
    """Return each window's number of trees, its value, its expected value, and its lower and upper tail areas."""
    # Two bytes hold any window's count, and are the quickest to add.
    ones = np.ones(len(sample), dtype=np.int16)
    values = sample.values.astype(np.int16) if sample.presence else sample.values
    size, value = _window_sums(sample, neighbours, radius, [ones, values], progress.part(0, 0.4))
    size = size.astype(np.int64)
    if size.max() == 1:
        raise NotTestable(tr("no two trees lie within the radius of each other"))
    if size.min() == len(sample):
        raise NotTestable(tr("every window holds the whole block; enter a smaller radius"))
    mean = sample.values.mean()
    if sample.presence:
        tails = count_tails(len(sample), int(sample.values.sum()), size, value.astype(np.int64))
        return np.array([size, value, size * mean, *tails])
    grades = graded(clipped, int(size.max()))
    (total,) = _window_sums(sample, neighbours, radius, [grades], progress.part(0.4, 0.6))
    tails = sum_tails(grades, size, total, progress.part(0.6, 1))
    return np.array([size, value / size, np.full(len(sample), mean), *tails])


def _window_sums(
    sample: BlockSample, neighbours: Neighbours, radius: int, columns: list[Array], progress: Progress
) -> list[Array]:
    """Sum each column over each tree's window."""
    if sample.on_grid:
        raster, footprint = lay_out(sample.row, sample.col, radius), window(sample.grid.layout, neighbours, radius)
        return [raster.sums(column, footprint) for column, _ in progress.over(columns)]
    parts = [[near @ column for column in columns] for near in within_steps(sample, neighbours, radius, None, progress)]
    return [np.concatenate(sums) for sums in zip(*parts)]


def _combined_p(p_values: Floats, testing: Testing) -> float:
    """Combine the p-values of many windows by Simes (1986), or by Bonferroni under the family-wise correction."""
    ranks = 1 if testing.correction == Correction.FWER else np.arange(1, len(p_values) + 1)
    return min(float(np.min(np.sort(p_values) / ranks)) * len(p_values), 1.0)


def _combined_test(p_values: Floats, q_values: Floats, sig: Floats, testing: Testing) -> BlockTest:
    """Test many trees together. They are significant if one of them is, and if their combined p-value is too.

    Where there are both hot and cold spots, the hot ones give the class.
    """
    p_value = _combined_p(p_values, testing)
    direction = 1 if sig.max() > 0 else -1
    q_value = max(p_value, float((q_values[sig > 0] if direction > 0 else q_values).min()))
    level = float(sig_class(q_value, direction, testing.alpha)) if sig.any() else 0.0
    return BlockTest(p_value=p_value, q_value=q_value, sig=level, direction=direction)


def _layer_test(blocks: list[BlockTest], p_value: Floats, q_value: Floats, sig: Floats, testing: Testing) -> LayerTest:
    tested = ~np.isnan(p_value)
    tested_blocks = [block for block in blocks if not block.reason]
    if len(tested_blocks) > 1:
        whole = _combined_test(p_value[tested], q_value[tested], sig[tested], testing)
    else:
        whole = tested_blocks[0] if tested_blocks else BlockTest()
    return LayerTest(tuple(blocks), whole.p_value, whole.sig, testing)


def _find_spots(
    lattice: Lattice, samples: Sequence[BlockSample], sig: Floats, p_value: Floats, progress: Progress
) -> tuple[Spot, ...]:
    """Join significant trees of one side that lie within three steps of each other, and rank the patches.

    Their windows overlap, so a few trees on the rim of a patch are not counted as a separate focus. A hot patch that
    holds no affected tree is dropped: it only stands between affected ones, and a crew would find nothing there.
    The ranking is by smallest p-value and then by size. For a status, the hot spots come first.
    """
    spots: list[Spot] = []
    for index, _ in progress.over(np.unique(lattice.block[np.abs(sig) > 0]).tolist()):
        sample = samples[index]
        for side in (1, -1):
            inside = np.flatnonzero(sig[sample.trees] * side > 0)
            if len(inside):
                found = _join(sample, inside, side)
                spots += [spot for spot in found if side < 0 or not sample.presence or spot.values.any()]

    def rank(spot: Spot) -> tuple[float, ...]:
        # Rounding keeps ties as ties, whatever order the terms of a p-value were added in.
        smallest = float(f"{p_value[spot.trees].min():.3g}")
        return -spot.side * spot.sample.presence, smallest, -len(spot.members), spot.sample.fingerprint, spot.members[0]

    return tuple(sorted(spots, key=rank))


def _join(sample: BlockSample, inside: Ints, side: int) -> list[Spot]:
    """Group the trees ``inside`` into patches. Only on a lattice with two axes does a patch have gaps."""
    if sample.lined_up:
        return _join_on_lattice(sample, inside, side)
    labels = _patches_in_rows(sample, inside) if sample.on_grid else _patches_on_ground(sample, inside)
    no_gaps = np.empty((2, 0), dtype=np.int64)
    return [Spot(sample, inside[patch], side, no_gaps) for patch in members(labels, labels.max() + 1)]


def _join_on_lattice(sample: BlockSample, inside: Ints, side: int) -> list[Spot]:
    """Find the patches by dilating the site raster, and their gaps by a morphological closing."""
    footprint = as_image(neighbour_lags(sample.grid.layout))
    raster = lay_out(sample.row, sample.col, 3)
    # The site raster has its margin after the last row and col; a closing needs one on every side.
    i, j = raster.i + 1, raster.j + 1
    patches, empty = np.zeros(raster.shape, dtype=bool), np.ones(raster.shape, dtype=bool)
    patches[i[inside], j[inside]], empty[i, j] = True, False
    grown = ndimage.binary_dilation(patches, footprint)
    labels, count = ndimage.label(grown, footprint)
    gap_i, gap_j = np.nonzero(ndimage.binary_erosion(grown, footprint) & empty)
    # Sites this near a tree keep their true distance from it on the raster.
    gaps = np.array([_site_numbers(gap_i, i, sample.row), _site_numbers(gap_j, j, sample.col)])
    groups = zip(members(labels[i[inside], j[inside]] - 1, count), members(labels[gap_i, gap_j] - 1, count))
    return [Spot(sample, inside[patch], side, gaps[:, between]) for patch, between in groups]


def _site_numbers(wanted: Ints, places: Ints, numbers: Ints) -> Ints:
    """Convert indices on the site raster to row or col numbers, given the ``places`` and ``numbers`` of the trees."""
    shift = np.zeros(places.max() + 2, dtype=np.int64)
    for beside in (-1, 1, 0):
        shift[places + beside] = numbers - places
    return wanted + shift[wanted]


def _patches_in_rows(sample: BlockSample, inside: Ints) -> Ints:
    """Number each tree's patch. Positions do not line up across rows, so trees adjoin by their places on the ground."""
    frame = sample.grid.frame
    forward = frame.along / frame.spacing
    along = frame.locate(sample.row[inside], sample.col[inside]) @ forward / frame.spacing
    pairs = cKDTree(np.column_stack([along / 3.3, sample.row[inside]])).query_pairs(1, p=np.inf, output_type="ndarray")
    return components(pairs.T, len(inside))


def _patches_on_ground(sample: BlockSample, inside: Ints) -> Ints:
    """Number each tree's patch by steps between natural neighbours."""
    near = sparse.vstack([rows[:, inside] for rows in within_steps(sample, Neighbours.BY_PATTERN, 3, inside)])
    return connected_components(near, directed=False)[1]
