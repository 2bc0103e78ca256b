"""Find the shift, turn and gentle warp that take a survey onto its census.

Points are complex numbers, in spacings. A vote over all short offsets proposes shifts, and on a regular planting there
is one for every site. Each is fitted, and they are compared record by record, where only gaps, outlines and the
trees' irregularities can tell them apart. The warp is then followed outward from where the shift was found.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ...core.arrays import Array, Bools, Floats, Ints, as_xy
from ...core.progress import Progress

ON_TREE = 0.42  # a record within this many spacings of a tree stands on it

# The search for a shift.
_WINDOW = 1500  # records, in the middle of the survey, on which the search starts
_REACH = 4.5  # in steps, about the place where the search stands
_SEARCHES = 4
_TURN, _USUAL_TURN = np.radians(2), np.radians(0.5)
_BIN = 0.1
_MOST_SHIFTS = 400
# A ridge on the linear terms: an error of 0.15 spacings, against turns and stretches of about 0.02.
_STIFFNESS = (0.15 / 0.02) ** 2
# In standard errors: the lead that drops a rival on the way, and the one that settles it once all records are seen.
_DROPPED, _SETTLED = 4.5, 2.5

# The warp.
_SAMPLE = 60_000  # the most records that it is fitted to
_GROWTH = 1.5  # of the number of records, from one fit to the next
_PER_CELL = 25  # records in a cell of the finest mesh
_DAMPING = 2.0  # imaginary records in each cell that have not moved
_MOST_CELLS = 300  # along a side


class PointSet:
    """Points with a k-d tree for finding the nearest of them."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self.kdtree = cKDTree(as_xy(points), balanced_tree=False, compact_nodes=False)
        fourth = self.kdtree.query(as_xy(_subsample(points, 1000)), [min(5, len(points))])[0]
        self.step = max(float(np.median(fourth)), 1.0)  # about the longer of a planting's two spacings

    def nearest(self, points: Array, within: float = np.inf) -> tuple[Floats, Ints]:
        """Return the distance to the nearest of the set and its index, or infinity and -1 if none is within reach."""
        distance, index = self.kdtree.query(as_xy(points), distance_upper_bound=within)
        return distance, np.where(np.isfinite(distance), index, -1)


@dataclass(frozen=True, eq=False)
class Affine:
    """A shift at ``centre``, a turn and scale about it, and a shear."""

    centre: complex
    terms: Array

    def __call__(self, points: Array) -> Array:
        offsets = points - self.centre
        return points + self.terms[0] + self.terms[1] * offsets + self.terms[2] * np.conj(offsets)

    def refitted(self, points: Array, trees: Array) -> Affine:
        """Return the map that takes the points to their trees, by least squares."""
        if not len(points):
            return self
        offsets = points - self.centre
        design = np.array([np.ones(len(offsets)), offsets, np.conj(offsets)])
        normal = np.conj(design) @ design.T + np.diag([0, _STIFFNESS, _STIFFNESS])
        return Affine(self.centre, np.linalg.solve(normal, np.conj(design) @ (trees - points)))


def likely_shifts(targets: PointSet, points: Array, progress: Progress) -> list[Affine]:
    """Return the fits that the records do not rule out, the best first. The shift is known only if there is one."""
    reach = _REACH * targets.step
    progress(0)
    near = points[targets.nearest(points, reach)[1] >= 0]
    progress(0)
    if not len(near):
        return []
    centre = near[np.abs(near - np.median(near.real) - 1j * np.median(near.imag)).argmin()]
    points = points[np.argsort(np.abs(points - centre), kind="stable")]
    reach += min(_USUAL_TURN * abs(points[int(0.99 * (len(points) - 1))] - centre), 1.5 * reach)
    start, fits = 0j, []
    for _ in range(_SEARCHES):
        fits = _vote(targets, points[: _WINDOW // 3], start, reach, progress)
        # Fitting from the middle outward finds a stretch or a shear before it amounts to half a spacing.
        for count in (_WINDOW // 9, _WINDOW // 3):
            fits = [_refine(targets, points[:count], fit) for fit, _ in progress.part(0, 0).over(fits)]
        fits = _eliminate(targets, points, fits, progress)
        # Winners at the rim may only be the nearest to a better shift beyond it.
        if not fits or min(abs(fit.terms[0] - start) for fit in fits) < reach - 1.5 * targets.step:
            return fits
        start = fits[0].terms[0]
    return []


def _vote(targets: PointSet, window: Array, start: complex, reach: float, progress: Progress) -> list[Affine]:
    """Return a fit for each peak among the offsets from records to trees, at the turn that gives the highest."""
    centre, radius = window[0], abs(window[int(0.9 * (len(window) - 1))] - window[0])
    around = targets.kdtree.query_ball_point(as_xy(window + start), reach)
    records = np.repeat(window, [len(trees) for trees in around])
    offsets = targets.points[np.concatenate(around).astype(np.int64)] - records - start
    half, steps = int(reach / _BIN) + 1, min(int(_TURN * radius / 0.15), 20)

    def votes(turn: float) -> Floats:
        progress(0)
        cell = np.rint(as_xy(offsets - 1j * turn * (records - centre)) / _BIN).astype(np.int64) + half
        cell = cell[((cell >= 0) & (cell <= 2 * half)).all(axis=1)]
        counts = np.bincount(cell @ [2 * half + 1, 1], minlength=(2 * half + 1) ** 2)
        return ndimage.gaussian_filter(counts.reshape(2 * half + 1, -1).astype(float), 1.3)

    turn = max(
        sorted(np.arange(-steps, steps + 1) * _TURN / max(steps, 1), key=abs), key=lambda angle: votes(angle).max()
    )
    tally = votes(turn)
    east, north = np.nonzero((tally == ndimage.maximum_filter(tally, 7)) & (tally > 0.4 * tally.max()))
    peaks = (east - half + 1j * (north - half))[np.argsort(-tally[east, north], kind="stable")[:_MOST_SHIFTS]]
    return [Affine(centre, np.array([start + _BIN * peak, 1j * turn, 0])) for peak in peaks]


def _eliminate(targets: PointSet, points: Array, fits: list[Affine], progress: Progress) -> list[Affine]:
    """Drop the fits that are beaten, comparing them on ever more ground and then on ever more of its records."""
    ground = seen = _WINDOW
    while fits:
        sample, fitting = _subsample(points[:ground], seen), _subsample(points[:ground], _WINDOW)
        fits = _distinct([_refine(targets, fitting, fit) for fit, _ in progress.part(0, 0).over(fits)])
        misses = np.array(
            [targets.nearest(fit(sample), ON_TREE)[0] for fit, _ in progress.part(0, 0).over(fits)], dtype=np.float32
        )
        hits, closeness = misses < ON_TREE, -(np.minimum(misses, ON_TREE) ** 2)
        done = len(sample) == len(points)
        kept = ~_beaten(closeness, _DROPPED)
        kept[kept] = ~_beaten(hits[kept].astype(np.float32), _SETTLED if done else _DROPPED)
        fits = [fits[at] for at in np.argsort(-hits.sum(axis=1), kind="stable") if kept[at]]
        if done or len(fits) == 1 or len(fits) * seen > 5_000_000:
            return fits if len(fits) > 1 or _beats_chance(targets, fits[0](sample)) else []
        ground, seen = 4 * ground, seen * (2 if ground < len(points) else 4)
    return fits


def _refine(targets: PointSet, points: Array, fit: Affine) -> Affine:
    for _ in range(2):
        tree = targets.nearest(fit(points), ON_TREE)[1]
        fit = fit.refitted(points[tree >= 0], targets.points[tree[tree >= 0]])
    return fit


def _distinct(fits: list[Affine]) -> list[Affine]:
    shifts = np.array([fit.terms[0] for fit in fits])
    return [fit for at, fit in enumerate(fits) if not (np.abs(shifts[:at] - shifts[at]) < ON_TREE).any()]


def _beaten(scores: Floats, errors: float) -> Bools:
    """Mark the rows that fall short of the best by so many standard errors of their paired differences."""
    lead = scores[scores.sum(axis=1).argmax()] - scores
    return lead.sum(axis=1) > errors * np.sqrt((lead**2).sum(axis=1))


def _beats_chance(targets: PointSet, moved: Array) -> bool:
    """Return whether a fit that has no rival left also beats the same records displaced at random."""
    thrown = moved + targets.step * np.exp(2.4j * np.arange(len(moved))) * (0.5 + np.arange(len(moved)) * 0.618 % 1)
    scores = np.array([-(np.minimum(targets.nearest(points, ON_TREE)[0], ON_TREE) ** 2) for points in (moved, thrown)])
    return bool(_beaten(scores, _SETTLED + 1)[1])


def warped(targets: PointSet, points: Array, fit: Affine, progress: Progress) -> Array:
    """Return the points moved onto their trees by an affine map and a smooth field."""
    order = np.argsort(np.abs(points - fit.centre), kind="stable")
    sample = _subsample(points[order], _SAMPLE)
    first = max(_WINDOW * len(sample) // len(points) // 3, 100)
    rounds = max(int(np.ceil(np.log(len(sample) / first) / np.log(_GROWTH))), 0) + 3
    cell = PointSet(sample).step * _PER_CELL**0.5
    field: Callable[[Array], Array] = np.zeros_like
    for done, _ in progress.over(range(rounds)):
        inner = sample[: int(first * _GROWTH**done)]
        tree = targets.nearest(fit(inner) + field(inner), ON_TREE)[1]
        if (tree >= 0).any():
            inner, trees = inner[tree >= 0], targets.points[tree[tree >= 0]]
            fit = fit.refitted(inner, trees)
            field = _smooth_field(inner, trees - fit(inner), cell)
    return fit(points) + field(points)


def _smooth_field(points: Array, misses: Array, cell: float) -> Callable[[Array], Array]:
    """Fit local means of the misses on meshes from broad to fine, each to what the one before left over."""
    corner = points.real.min() + 1j * points.imag.min()
    extent = max(np.ptp(points.real), np.ptp(points.imag))
    finest, meshes = max(cell, extent / _MOST_CELLS), []

    def read(mesh: Array, size: float, asked: Array) -> Array:
        at = [(asked - corner).real / size, (asked - corner).imag / size]
        east, north = (ndimage.map_coordinates(part, at, order=1, mode="nearest") for part in (mesh.real, mesh.imag))
        return east + 1j * north

    for size in (4 * finest, 2 * finest, finest):
        side, cells = int(extent / size) + 2, (points - corner) / size
        index = (np.rint(cells.real) * side + np.rint(cells.imag)).astype(np.int64)
        count, east, north = (
            ndimage.gaussian_filter(np.bincount(index, weights, side**2).reshape(side, side), 0.8, mode="constant")
            for weights in (np.ones(len(cells)), misses.real, misses.imag)
        )
        meshes.append(((east + 1j * north) / (count + _DAMPING), size))
        misses = misses - read(*meshes[-1], points)
    return lambda asked: np.sum([read(mesh, size, asked) for mesh, size in meshes], axis=0)


def _subsample(points: Array, most: int) -> Array:
    """Return at most ``most`` points in their order, at random because a fixed stride could follow the rows."""
    if len(points) <= most:
        return points
    return points[np.sort(np.random.default_rng(0).choice(len(points), most, replace=False))]
