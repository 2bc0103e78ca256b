"""Signs that a patch is no true lattice, but sliding rows that line up by chance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints
from ..progress import Progress
from .basis import dot, norm, total
from .hints import ROW_STEPS
from .patches import Patches, site_keys
from .points import Finder, lots

ONE_ROW = 1.3
FEW_ROWS = 3.5
# A strip that lines up by chance has a stranger in the next row for over this share of its trees.
FLANKED = 0.07
# Rows slide when they are out of step by more than this sd, in steps.
SLIDE = 0.12
# With more error than this along the rows, positions are as good as random.
SHAPELESS = 0.225
MOST_SAMPLED = 1000
# Rows are hollow if the next site is filled less than this share as often as the second or third, in so many pairs.
HOLLOW, FEWEST_PAIRS = 0.2, 15


@dataclass(frozen=True, eq=False)
class Suspects:
    """An element for each patch."""

    one_row: Bools  # its second step means nothing
    adrift: Bools  # its positions do not line up from row to row
    unsure: Bools  # it is too few rows wide, or too noisy, to tell
    hollow: Bools  # each row keeps to every second or third site, so it fits rows that slide by about such steps

    @property
    def any(self) -> Bools:
        """The patches with any of the signs."""
        return self.one_row | self.adrift | self.unsure | self.hollow


def suspects(patches: Patches, progress: Progress) -> Suspects:
    """Look for each sign in each patch."""
    width = rows_across(patches)
    sample = patches.held
    sample = sample[lots(sample) * patches.size[patches.label[sample]] < MOST_SAMPLED]
    progress(0.2)
    surely, perhaps = _slides(patches, sample)
    flanked = _flanked(patches, sample, progress.part(0.5, 1))
    # Error hides sliding, so noisy rows line up by chance in wider strips.
    narrow = (width < FEW_ROWS) | (flanked > np.where(patches.noise > 0.125, FLANKED / 4, FLANKED))
    hollow, paired = _unfilled(patches, sample)
    return Suspects(width < ONE_ROW, surely | (patches.noise > SHAPELESS), paired, hollow)


def rows_across(patches: Patches) -> Floats:
    """About how many rows each patch is across at its narrowest, from the spread of its sites."""
    weight = np.maximum(patches.sum(patches.weight), 1e-9)
    site = patches.site - np.append(patches.sum(patches.weight * patches.site) / weight, 0)[patches.label]
    size, skew = (patches.sum(patches.weight * term) / weight for term in (norm(site), site**2))
    return np.sqrt(6 * np.maximum(size - np.abs(skew), 0) + 1)


def _slides(patches: Patches, trees: Ints) -> tuple[Bools, Bools]:
    """Which patches keep step along some direction but not across it: surely, and perhaps.

    Second differences of position are sure, since no bend upsets them, but they drown in GPS error.
    The phases of first differences survive the error, but not a bend.
    """
    count, held, point = len(patches), patches.held, patches.points.point
    key = site_keys(patches.label[held], patches.site[held])
    order = np.argsort(key, kind="stable")
    key, held = key[order], held[order]
    label = patches.label[trees]

    def steps(lag: complex) -> tuple[Ints, Array]:
        asked = site_keys(label, patches.site[trees] + np.array([[lag], [-lag]]))
        found = np.minimum(np.searchsorted(key, asked), len(key) - 1)
        both = (key[found] == asked).all(axis=0)
        return label[both], point[held[found[:, both]]] - point[trees[both]]

    def keeping(own: Ints, both_ways: Array, step: Array) -> tuple[Floats, Floats, Floats]:
        size = np.bincount(own, minlength=count) + 1e-9
        ahead, behind = dot(both_ways, step[own]) / norm(step[own])
        variance = total(own, np.minimum((ahead + behind) ** 2, 1), count) / size / 6
        return variance, np.abs(total(own, np.exp(2j * np.pi * ahead), count)) / size, size

    by_lag = {lag: steps(lag) for lag in ROW_STEPS}
    surely, perhaps = np.zeros((2, count), dtype=bool)
    for lag in ROW_STEPS:
        step = patches.grid.step(lag)
        within, in_phase, first = keeping(*by_lag[lag], step)
        between, out_of_phase, second = keeping(*by_lag[1j if lag == 1 else 1], step)
        chance = np.sqrt(1 / first + 1 / second)
        telling = (norm(step) < 1.3**2 * norm(patches.grid.along)) & (np.minimum(first, second) >= 10)
        surely |= telling & (between - within > np.maximum(SLIDE**2, 6 * within * chance))
        perhaps |= telling & (in_phase - out_of_phase > np.maximum(0.45 * in_phase, 1.5 * chance))
    return surely, perhaps


def _unfilled(patches: Patches, trees: Ints) -> tuple[Bools, Bools]:
    """Which patches are hollow, and which are one of several that share out a planting of double rows."""
    held, count = patches.held, len(patches)
    trees = trees[(patches.grid.area < 0.8 * patches.room)[patches.label[trees]]]
    hollow, paired = np.zeros((2, count), dtype=bool)
    if not len(trees):
        return hollow, paired
    key, label = np.sort(site_keys(patches.label[held], patches.site[held])), patches.label[trees]
    size = np.bincount(label, minlength=count)
    for lag in ROW_STEPS:
        asked = site_keys(label, patches.site[trees] + lag * np.arange(1, 4)[:, None])
        filled = key[np.minimum(np.searchsorted(key, asked), len(key) - 1)] == asked
        first, second, third = (total(label, own, count) for own in filled)
        further = np.maximum(second, third)
        hollow |= (further >= np.maximum(FEWEST_PAIRS, 0.5 * size)) & (first < HOLLOW * further)
        paired |= (first >= np.maximum(FEWEST_PAIRS, 0.25 * size)) & (second < HOLLOW * first)
    return hollow, paired


def _flanked(patches: Patches, trees: Ints, progress: Progress) -> Floats:
    """The share of each patch's trees that have a tree of no patch, or of another, where their next row should be."""
    points = patches.points
    if len(patches) < 2 and len(patches.held) >= (1 - FLANKED / 2) * len(points):
        return np.zeros(len(patches))
    trees = trees[:: 1 + min(len(trees) // 10_000, 2)]
    label = patches.label[trees]
    across = patches.grid.across[label]
    finder, foreign = Finder(points.point, points.group), np.zeros(len(trees))
    for side, step in progress.over((1, -1)):
        distance, found = finder.nearest(points.point[trees] + side * across, points.group[trees], 1, step)
        foreign += (distance[:, 0] < 0.7 * np.abs(across)) & (patches.label[found[:, 0]] != label)
    return total(label, foreign / 2, len(patches)) / np.maximum(np.bincount(label, minlength=len(patches)), 1)
