"""A survey's records on the trees of a census, by position on the ground or by site."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, IntEnum

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, as_complex, as_xy
from ...core.progress import SILENT, Progress
from . import SurveyKind
from .coverage import uncovered
from .pairing import FURTHEST, Pairs, pair, slipped
from .shift import likely_shifts
from .targets import HIT, Targets
from .warp import warped

# In spacings: records that miss their nearest trees by a common offset, or by an error, above these may all be wrong.
_MOST_OFFSET, _MOST_ERROR = 0.2, 0.25
# A flight is often out by whole spacings, so less offset will do where its shift was looked for in vain.
_MOST_UNTOLD_OFFSET = 0.05


class Outcome(IntEnum):
    """What became of a tree."""

    SURE = 0
    DOUBTFUL = 1
    GONE = 2
    NOT_COVERED = 3
    NOT_LISTED = 4
    DUPLICATE = 5
    NO_POSITION = 6


class Spare(IntEnum):
    """Why a record is on no tree."""

    NO_TREE = 0
    DUPLICATE = 1
    NO_POSITION = 2


class Aligned(Enum):
    """What came of the search for a shift."""

    NOT_ASKED = 0
    FOUND = 1
    UNTOLD = 2


@dataclass(frozen=True)
class Movement:
    """How the records lay against their trees, in ground units."""

    aligned: Aligned
    shift: complex  # from the census to the survey, at the middle of the records
    turn: float  # degrees clockwise
    warp: float  # what shift and turn leave, at the 99th percentile
    error: float
    limit: float
    astray: bool  # the records as a whole do not sit on the trees
    slipped: int  # pairs in places that seem out by whole spacings


@dataclass(frozen=True, eq=False)
class Match:
    """The first three have an element for each tree, and the next two for each record."""

    record: Ints  # -1 for none
    outcome: Ints
    distance: Floats
    spare: Ints  # -1 for a record that is on a tree
    xy: Floats | None = None  # where the records lie once aligned
    movement: Movement | None = None
    sparse: bool = False  # a full survey that is much thinner than the census


def by_position(
    trees: Floats,
    records: Floats,
    twins: tuple[Bools, Ints],
    spacing: float,
    kind: SurveyKind,
    limit: float | None = None,
    align: bool = True,
    progress: Progress = SILENT,
) -> Match:
    """``twins`` are the trees that may take no record, and for each record the one that stands for it at its point."""
    barred, first = twins
    progress(0)
    own_trees = _in_map_order(trees, ~barred)
    own_records = _in_map_order(records, first == np.arange(len(records)))
    progress(0)
    origin = as_complex(trees[own_trees[0]])
    targets = Targets((as_complex(trees[own_trees]) - origin) / spacing)
    points = moved = (as_complex(records[own_records]) - origin) / spacing
    fits = likely_shifts(targets, points, progress.part(0, 0.3)) if align else []
    aligned = Aligned.FOUND if len(fits) == 1 else Aligned.UNTOLD if align else Aligned.NOT_ASKED
    if aligned is Aligned.FOUND:
        moved = warped(targets, points, fits[0], progress.part(0.3, 0.5))
    reach = limit / spacing if limit else FURTHEST if kind == SurveyKind.CASES else None
    pairs = pair(targets, moved, reach, progress.part(0.5, 0.8))
    paired = pairs.tree >= 0
    fate, sparse = _unpaired(targets, moved, pairs.tree[paired], kind)
    progress(0.9)
    slips = paired & slipped(targets, moved, pairs.tree, fate == Outcome.GONE)
    ruled_out = len(fits) > 1 and min(abs(fit.terms[0]) for fit in fits) > HIT
    untold_flight = aligned is Aligned.UNTOLD and kind == SurveyKind.FULL
    astray = ruled_out or _astray(pairs, _MOST_UNTOLD_OFFSET if untold_flight else _MOST_OFFSET)
    repeated = np.bincount(first[first >= 0], minlength=len(first))[own_records] > 1
    fate[pairs.tree[paired]] = (pairs.doubtful | slips | repeated | astray)[paired]

    outcome = np.where(np.isnan(trees[:, 0]), Outcome.NO_POSITION, Outcome.DUPLICATE)
    outcome[own_trees] = fate
    record, xy = np.full(len(trees), -1), np.full(records.shape, np.nan)
    record[own_trees[pairs.tree[paired]]] = own_records[paired]
    xy[own_records] = as_xy(moved * spacing + origin)
    xy = np.where(first[:, None] >= 0, xy[first], np.nan)
    spare = np.where(first < 0, Spare.NO_POSITION, Spare.DUPLICATE)
    on_a_tree = np.abs(pairs.misses) < min(HIT, pairs.limit)
    spare[own_records] = np.select([paired, on_a_tree], [-1, Spare.DUPLICATE], Spare.NO_TREE)
    distance = np.where(record >= 0, np.hypot(*(trees - xy[record]).T), np.nan)
    shift, turn, warp = _rigid_part(points[paired], moved[paired])
    sizes = (warp * spacing, pairs.error * spacing, pairs.limit * spacing)
    movement = Movement(aligned, shift * spacing, turn, *sizes, astray, int(slips.sum()))
    return Match(record, outcome, distance, spare, xy, movement, sparse)


def match_through_duplicates(match: Match, trees: Floats, holder: Ints, spacing: float) -> None:
    """Give a record that lies on no tree, but on a tree's second position in the census, to that tree.

    Else the tree would be gone and the record new. ``holder`` is each duplicate's tree, and -1 for all others.
    """
    doubles = _in_map_order(trees, holder >= 0)
    doubles = doubles[np.hypot(*(trees[doubles] - trees[holder[doubles]]).T) <= FURTHEST * spacing]
    if not len(doubles) or match.xy is None or match.movement is None:
        return
    records = _in_map_order(match.xy, match.spare == Spare.NO_TREE)
    reach = min(match.movement.limit, HIT * spacing)
    distance, nearest = Targets(as_complex(trees[doubles])).nearest(as_complex(match.xy[records]), reach)
    for at in np.argsort(distance, kind="stable")[: np.sum(nearest >= 0)]:
        record, tree = records[at], holder[doubles[nearest[at]]]
        if match.outcome[tree] in (Outcome.GONE, Outcome.NOT_COVERED, Outcome.NOT_LISTED):
            match.record[tree], match.outcome[tree], match.distance[tree] = record, Outcome.DOUBTFUL, distance[at]
            match.spare[record] = -1
        else:
            match.spare[record] = Spare.DUPLICATE


def by_site(
    trees: Floats, tree_sites: Ints, record_sites: Ints, first: Ints, spacing: float, kind: SurveyKind
) -> Match:
    """Sites are codes, -1 for none; no two trees share one. ``first`` is the record that holds each one's site."""
    holder = np.full(max(tree_sites.max(), record_sites.max()) + 2, -1)
    holder[record_sites[first >= 0]] = first[first >= 0]
    record = holder[tree_sites]
    paired, located = record >= 0, ~np.isnan(trees[:, 0])
    outcome, sparse = np.full(len(trees), int(Outcome.GONE if kind == SurveyKind.FULL else Outcome.NOT_LISTED)), False
    if (paired & located).any():
        own = _in_map_order(trees, tree_sites >= 0)
        targets = Targets(as_complex(trees[own] - trees[own[0]]) / spacing)
        outcome[own], sparse = _unpaired(targets, targets.points[paired[own]], np.flatnonzero(paired[own]), kind)
    outcome[tree_sites < 0] = Outcome.NO_POSITION
    outcome[paired] = np.bincount(first[first >= 0], minlength=len(first))[record[paired]] > 1
    spare = np.select([first < 0, np.isin(record_sites, tree_sites)], [Spare.NO_POSITION, Spare.DUPLICATE])
    spare[record[paired]] = -1
    return Match(record, outcome, np.full(len(trees), np.nan), spare, sparse=sparse)


def _in_map_order(xy: Floats, wanted: Bools) -> Ints:
    """So that feature order settles no tie."""
    own = np.flatnonzero(wanted & ~np.isnan(xy[:, 0]))
    return own[np.lexsort(xy[own].T)]


def _unpaired(targets: Targets, points: Array, paired: Ints, kind: SurveyKind) -> tuple[Ints, bool]:
    """Each tree's outcome if it is not among the ``paired``, and whether the survey is too thin to be a full one."""
    fate = np.full(len(targets.points), int(Outcome.GONE if kind == SurveyKind.FULL else Outcome.NOT_LISTED))
    fate[paired] = Outcome.SURE
    if kind == SurveyKind.CASES or not len(paired):
        return fate, False
    lacking, records = np.flatnonzero(fate == Outcome.GONE), Targets(points)
    fate[lacking[uncovered(targets.points[lacking], records)]] = Outcome.NOT_COVERED
    distance, twin = targets.finder.query(as_xy(targets.points[lacking]), 2, distance_upper_bound=HIT)
    fate[lacking[(np.isfinite(distance) & np.isin(twin, paired)).any(axis=1)]] = Outcome.DUPLICATE
    return fate, bool((fate == Outcome.GONE).sum() > len(paired) or 10 * len(points) < len(fate))


def _astray(pairs: Pairs, most_offset: float) -> bool:
    misses = pairs.misses[np.abs(pairs.misses) < 1]
    if not len(misses):
        return False
    offset = abs(misses.mean())
    return pairs.error > _MOST_ERROR or offset > max(most_offset, 3.5 * misses.std() / (2 * len(misses)) ** 0.5)


def _rigid_part(points: Array, moved: Array) -> tuple[complex, float, float]:
    """The shift and the turn that take ``moved`` back to ``points``, and how much they leave."""
    if not len(points):
        return 0j, 0.0, 0.0
    there, here = points - points.mean(), moved - moved.mean()
    turn = float(np.angle(np.vdot(here, there)))
    left = np.quantile(np.abs(there - here * np.exp(1j * turn)), 0.99)
    return complex(points.mean() - moved.mean()), float(-np.degrees(turn)), float(left)
