"""Hot and cold spots: an exact test of the window round each tree against the rest of its block.

Foci: the patches that significant trees form, and their outlines.
"""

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
from ...core.inference.shuffle_test import BlockTest, LayerTest
from ...core.inference.tails import count_tails, graded, sum_tails
from ...core.lattice.blocks import Lattice
from ...core.lattice.outline import as_image
from ...core.lattice.raster import lay_out
from ...core.lattice.samples import BlockSample, block_samples
from ...core.options import Correction, Neighbours, Pattern, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import MAX_RADIUS, RADIUS

# A value is wild beyond this many times the distance from the median that holds 99% of the others.
WILD = 10


@dataclass(frozen=True, eq=False)
class HotSpots:
    """The result for a layer. Arrays have an element for each tree, NaN where it was not tested."""

    samples: tuple[BlockSample, ...]
    radius: int
    neighbours: Neighbours
    win_trees: Floats
    win_value: Floats  # affected trees in the window, or its mean
    win_exp: Floats
    p_value: Floats
    q_value: Floats
    sig: Floats
    wild: Bools  # so far out that the test took a less extreme value in its place
    foci: Foci
    test: LayerTest

    @property
    def presence(self) -> bool:
        """Whether the values say affected or not."""
        return self.samples[0].presence


def hotspots(
    lattice: Lattice,
    values: Floats,
    radius: int = RADIUS.default,
    neighbours: Neighbours = Neighbours.BY_PATTERN,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> HotSpots:
    """Test the trees within ``radius`` steps of each tree, corrected over all the trees of the layer.

    The null distribution is that of shuffling within the block, worked out rather than simulated.
    """
    if not 1 <= radius <= MAX_RADIUS:
        raise InputError(tr("The radius is {radius}. Enter from 1 to {limit} steps.", radius=radius, limit=MAX_RADIUS))
    samples = block_samples(lattice, values, neighbours)
    size, value, expected, lower, upper = figures = np.full((5, len(lattice)), np.nan)
    wild = np.zeros(len(lattice), dtype=bool)
    reasons = [""] * len(samples)
    for (index, sample), part in progress.part(0.1, 0.8).over(list(enumerate(samples))):
        try:
            sample.require_testable(one_row=neighbours == Neighbours.TWO)
            tamed = sample.values if sample.presence else _tamed(sample.values)
            figures[:, sample.trees] = _windows(sample, tamed, neighbours, radius, part)
            wild[sample.trees] = tamed != sample.values
        except NotTestable as reason:
            reasons[index] = str(reason)
    p_value = two_sided(lower, upper)
    q_value = correct(p_value, testing.correction)
    sig = sig_class(q_value, lower - upper, testing.alpha)
    foci = find_foci(lattice, samples, sig, p_value, progress.part(0.85, 1))
    blocks = [
        BlockTest(reason)
        if reason
        else _overall(p_value[sample.trees], q_value[sample.trees], sig[sample.trees], testing)
        for sample, reason in zip(samples, reasons)
    ]
    test = _layer_test(blocks, p_value, q_value, sig, testing)
    return HotSpots(tuple(samples), radius, neighbours, size, value, expected, p_value, q_value, sig, wild, foci, test)


def _tamed(values: Floats) -> Floats:
    """Draw wild values in to the range of the others: one slip of the keyboard would hide every real hot spot.

    The rule is blind to where the values stand, so the test stays exact.
    """
    distance = np.abs(values - np.partition(values, len(values) // 2)[len(values) // 2])
    apart = distance[distance > 0]
    if len(apart) < 10:
        return values
    rank = int(0.99 * (len(apart) - 1))
    usual = values[distance <= WILD * np.partition(apart, rank)[rank]]
    return np.clip(values, usual.min(), usual.max())


def _windows(sample: BlockSample, tamed: Floats, neighbours: Neighbours, radius: int, progress: Progress) -> Floats:
    """For each window: its trees, its value, the expected value, and the lower and upper tail areas."""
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
    grades = graded(tamed, int(size.max()))
    (total,) = _window_sums(sample, neighbours, radius, [grades], progress.part(0.4, 0.6))
    tails = sum_tails(grades, size, total, progress.part(0.6, 1))
    return np.array([size, value / size, np.full(len(sample), mean), *tails])


def _window_sums(
    sample: BlockSample, neighbours: Neighbours, radius: int, columns: list[Array], progress: Progress
) -> list[Array]:
    """The sum of each column over each tree's window."""
    if sample.on_grid:
        raster, footprint = lay_out(sample.row, sample.col, radius), window(sample.grid.layout, neighbours, radius)
        return [raster.sums(column, footprint) for column, _ in progress.over(columns)]
    parts = [[near @ column for column in columns] for near in within_steps(sample, neighbours, radius, None, progress)]
    return [np.concatenate(own) for own in zip(*parts)]


def _any_spot(p_values: Floats, testing: Testing) -> float:
    """One p-value for many windows: Simes's (1986), or Bonferroni's under the family-wise correction."""
    ranks = 1 if testing.correction == Correction.FWER else np.arange(1, len(p_values) + 1)
    return min(float(np.min(np.sort(p_values) / ranks)) * len(p_values), 1.0)


def _overall(p_values: Floats, q_values: Floats, sig: Floats, testing: Testing) -> BlockTest:
    """Trees taken together are significant if one of them is, and if they would be with no others beside them.

    Where there are both hot and cold spots, the hot ones give the class.
    """
    p_value = _any_spot(p_values, testing)
    direction = 1 if sig.max() > 0 else -1
    q_value = max(p_value, float((q_values[sig > 0] if direction > 0 else q_values).min()))
    level = float(sig_class(q_value, direction, testing.alpha)) if sig.any() else 0.0
    return BlockTest(p_value=p_value, q_value=q_value, sig=level, direction=direction)


def _layer_test(blocks: list[BlockTest], p_value: Floats, q_value: Floats, sig: Floats, testing: Testing) -> LayerTest:
    tested = ~np.isnan(p_value)
    live = [block for block in blocks if not block.reason]
    if len(live) > 1:
        whole = _overall(p_value[tested], q_value[tested], sig[tested], testing)
    else:
        whole = live[0] if live else BlockTest()
    return LayerTest(tuple(blocks), whole.p_value, whole.sig, testing)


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
