"""Nearest-neighbour distances against those of random points in the same outline (Bartlett 1975, §3.2.2).

The periodogram of the points (§3.2.1) is compared with such random points too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array, Bools, Floats, Ints, as_complex, as_xy, batch_sizes, members
from ...core.errors import NotTestable
from ...core.geometry.region import Region, planted_region
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import predicted
from ...core.options import Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr

MIN_INNER = 5
# A tree this many of the disc's radii from the outline is a stray.
STRAY = 3
# Random points to simulate for a whole layer, and the fewest patterns for a block.
_BUDGET = 1_500_000
_FEWEST_PATTERNS = 24
_BATCH = 50_000
# A larger stand is represented by this many trees round its middle.
MOST_TREES = 1500
PATTERNS = 99
# The highest frequency, in cycles to a mean spacing, and the most frequencies on each side of zero.
_HIGHEST, _MOST_STEPS = 1.6, 70
_RINGS = 16


@dataclass(frozen=True, eq=False)
class PointPattern:
    """One block. Without a ``region`` it has no strays and no random patterns."""

    trees: Ints  # index into the layer: those with a position
    points: Array  # the distinct positions, as complex numbers
    distances: Floats  # from each of those that is no stray to the nearest other
    region: Region | None = None
    counted: Bools | None = None  # which points are no strays
    random: Floats | None = None  # (patterns, 2): ``figures`` of each random pattern
    sample: Floats | None = None  # some of their distances


@dataclass(frozen=True, eq=False)
class Spacing:
    """The result for a layer. The parts of a block's test are minus the mean distance, and Eberhardt's index."""

    blocks: tuple[PointPattern, ...]
    distance: Floats  # for each tree, to the nearest other in its block
    test: LayerTest


def spacing(xy: Floats, block: Ints, testing: Testing = Testing(), progress: Progress = SILENT) -> Spacing:
    """Test whether trees stand in clumps or evenly. ``xy`` is NaN for a tree with no position."""
    located = ~np.isnan(xy[:, 0])
    patterns = int(np.clip(_BUDGET // max(located.sum(), 1), _FEWEST_PATTERNS, max(testing.permutations, 99)))
    distance = np.full(len(xy), np.nan)
    blocks = []
    trials: list[Trial | NotTestable] = []
    for trees, part in progress.part(0, 0.95).over(members(np.where(located, block, -1), int(block.max()) + 1)):
        points, site, copies = np.unique(as_complex(xy[trees]), return_inverse=True, return_counts=True)
        apart = nearest(points[None], part.part(0, 0.05))[0] if len(points) > 1 else np.full(len(points), np.nan)
        distance[trees] = np.where(copies > 1, 0, apart)[site]
        pattern = PointPattern(trees, points, apart[~np.isnan(apart)])
        try:
            pattern, fingerprint = _with_random_patterns(pattern, patterns, testing.seed, part.part(0.05, 1))
            trials.append(_trial(pattern, fingerprint))
        except NotTestable as reason:
            trials.append(reason)
        blocks.append(pattern)
    return Spacing(tuple(blocks), distance, shuffle_test(trials, testing, progress.part(0.95, 1)))


def nearest(patterns: Array, progress: Progress = SILENT) -> Floats:
    """Return each point's distance to the nearest other, for complex points shaped (patterns, points)."""
    if len(patterns) > 1:
        # Set side by side and well apart, many small patterns take one search.
        patterns = patterns - patterns[0, 0]
        patterns = patterns + 5 * np.abs(patterns).max() * np.arange(len(patterns))[:, None]
    xy = as_xy(patterns.ravel())
    tree = cKDTree(xy, balanced_tree=False, compact_nodes=False)
    found = np.empty(len(xy))
    for part in progress.batches(len(xy), 4 * _BATCH):
        batch = tree.indices[part]
        found[batch] = tree.query(xy[batch], k=[2])[0][:, 0]
    return found.reshape(patterns.shape)


def figures(distances: Floats) -> Floats:
    """Return the mean, and Eberhardt's (1967) index n Σr² / (Σr)², of distances shaped (..., points)."""
    mean = distances.mean(axis=-1)
    return np.stack([mean, np.mean(distances**2, axis=-1) / mean**2], axis=-1)


def _with_random_patterns(
    pattern: PointPattern, patterns: int, seed: int, progress: Progress
) -> tuple[PointPattern, int]:
    """Add the random patterns, in which the trees on the outline stay and the inner ones are scattered anew."""
    ground, order = planted_region(pattern.points, pattern.distances, progress.part(0, 0.2))
    inner = int(ground.inner.sum())
    if inner < MIN_INNER:
        raise NotTestable(tr("it is so small or narrow that nearly every tree stands on its edge"))
    counted = np.bincount(ground.triangles.ravel(), minlength=len(order)) > 0
    if not counted.all():
        rim = cKDTree(as_xy(ground.points[ground.edges[:, 0]]))
        counted[~counted] = rim.query(as_xy(ground.points[~counted]))[0] < STRAY * ground.radius
    fixed = ground.points[counted & ~ground.inner]
    distances = pattern.distances if counted.all() else nearest(pattern.points[order][counted][None])[0]
    fingerprint = inner * 1_000_003 + len(fixed)
    # Blocks of one size must not share their random patterns, so the pattern of the trees joins the seed.
    fingerprint += int(figures(distances)[1] * 1000) << 44
    rng = np.random.default_rng([seed, fingerprint])
    random, sample = [], np.empty(0)
    for count, part in progress.part(0.2, 1).over(batch_sizes(patterns, max(1, _BATCH // len(order)))):
        spots = ground.scatter(count * inner, rng, part.part(0, 0.4)).reshape(count, inner)
        apart = nearest(np.hstack([np.tile(fixed, (count, 1)), spots]), part.part(0.4, 1))
        random.append(figures(apart))
        sample = sample if len(sample) else apart.ravel()[:: 1 + apart.size // _BATCH].astype(np.float32)
    kept = counted[np.argsort(order, kind="stable")]
    return PointPattern(
        pattern.trees, pattern.points, distances, ground, kept, np.concatenate(random), sample
    ), fingerprint


def _parts(found: Floats) -> Floats:
    """Return the two statistics so that both are high for clumps. The logarithm makes the index nearly normal."""
    return np.stack([-found[..., 0], np.log(np.maximum(found[..., 1] - 1, 1e-9))], axis=-1)


def _trial(pattern: PointPattern, fingerprint: int) -> Trial:
    simulated = _parts(np.asarray(pattern.random))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        yield simulated[:count] if count <= len(simulated) else predicted(simulated, rng, count)

    return Trial(_parts(figures(pattern.distances)), draw, len(pattern.distances), fingerprint)


@dataclass(frozen=True, eq=False)
class PointSpectrum:
    """Power averages 2 for random points, as in Bartlett's equation 15."""

    trees: int
    frequency: Array  # cycles a metre, east + i north, on a grid over half of the plane
    power: Floats
    ring_frequency: Floats
    rings: Floats  # (1 + PATTERNS, rings): the mean power on each ring, for the trees and then for each random pattern
    p_value: float


def periodogram(points: Array, first: Floats, second: Floats) -> Array:
    """Return Bartlett's J without its factor, for complex points, on the grid of two axes' frequencies."""
    along, across = (
        (2 * np.pi * np.outer(frequencies, axis)).astype(np.float32)
        for frequencies, axis in ((first, points.real), (second, points.imag))
    )
    return (np.cos(along) + 1j * np.sin(along)) @ (np.cos(across) + 1j * np.sin(across)).T


def point_spectrum(pattern: PointPattern, seed: int) -> PointSpectrum:
    """Compute the periodogram of the trees inside the outline, less what the outline alone would give.

    ``p_value`` ranks the most extreme ring, or single frequency, among those of the random patterns.
    """
    points = pattern.points[pattern.counted]
    middle = points[np.abs(points - points.mean()).argmin()]
    points = points[np.argsort(np.abs(points - middle), kind="stable")[:MOST_TREES]]
    ground, _ = planted_region(points, nearest(points[None])[0])
    inner = ground.points[ground.inner] - middle
    rng = np.random.default_rng([seed, len(inner)])
    random = ground.scatter(PATTERNS * len(inner), rng).reshape(PATTERNS, -1) - middle

    # The grid lies along the stand's own axes.
    rim = ground.points[ground.edges[:, 0]] - middle
    turn = np.exp(0.5j * np.angle(np.sum((rim - rim.mean()) ** 2)))
    lengths = np.ptp((rim / turn).real), np.ptp((rim / turn).imag)
    highest = _HIGHEST * np.sqrt(ground.density)
    steps = [int(np.clip(highest * length, 2, _MOST_STEPS)) for length in lengths]
    first, second = np.linspace(0, highest, steps[0] + 1), np.linspace(-highest, highest, 2 * steps[1] + 1)
    sums = np.array([periodogram(points / turn, first, second) for points in (inner, *random)])
    power = 2 * np.abs(sums - sums.mean(axis=0)) ** 2 / len(inner)

    frequency = (first[:, None] + 1j * second) * turn
    ring = np.ceil(np.abs(frequency) / highest * _RINGS - 1e-6).astype(np.int64)
    used = [level for level in np.unique(ring) if 0 < level <= _RINGS]
    rings = np.column_stack([power[:, ring == level].mean(axis=1) for level in used])
    logs = np.log(np.column_stack([rings, power.max(axis=(1, 2))]))
    extreme = np.abs((logs - logs.mean(axis=0)) / logs.std(axis=0)).max(axis=1)
    centres = np.array([np.abs(frequency[ring == level]).mean() for level in used])
    return PointSpectrum(len(points), frequency, power[0], centres, rings, float(np.mean(extreme >= extreme[0])))
