"""Match a survey's records to the trees of a census, by position on the ground or by site."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, IntEnum

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, as_complex, as_xy
from ...core.progress import SILENT, Progress
from . import ALIGN, SurveyKind
from .alignment import ON_TREE, PointSet, likely_shifts, warped
from .pairing import FURTHEST, RecordPairs, pair_records, slipped, uncovered

# If the records miss their nearest trees by a greater common offset or error, in spacings, all matches may be wrong.
_MOST_OFFSET, _MOST_ERROR = 0.2, 0.25
# A flight is often out by whole spacings, so a smaller offset is suspect if its shift could not be found.
_MOST_AMBIGUOUS_OFFSET = 0.05


class Outcome(IntEnum):
    """What became of a tree."""

    SURE = 0
    DOUBTFUL = 1
    GONE = 2
    NOT_COVERED = 3
    NOT_LISTED = 4
    DUPLICATE = 5
    NO_POSITION = 6


class Unmatched(IntEnum):
    """Why a record is on no tree."""

    NO_TREE = 0
    DUPLICATE = 1
    NO_POSITION = 2


class ShiftSearch(Enum):
    """What came of the search for a shift."""

    NOT_ASKED = 0
    FOUND = 1
    AMBIGUOUS = 2


@dataclass(frozen=True)
class Alignment:
    """How the records lay against their trees, in ground units."""

    search: ShiftSearch
    shift: complex  # from the census to the survey, at the middle of the records
    turn: float  # degrees clockwise
    warp: float  # what shift and turn leave, at the 99th percentile
    limit: float
    misaligned: bool  # the records as a whole do not sit on the trees
    slipped: int  # pairs in places that seem out by whole spacings


@dataclass(frozen=True, eq=False)
class Match:
    """A matched survey. The first three arrays have an element for each tree, and the next two for each record."""

    record: Ints  # -1 for none
    outcome: Ints
    distance: Floats
    unmatched: Ints  # -1 for a record that is on a tree
    xy: Floats | None = None  # where the records lie once aligned
    alignment: Alignment | None = None
    sparse: bool = False  # a full survey that is much thinner than the census


def by_position(
    trees: Floats,
    records: Floats,
    barred: Bools,
    first: Ints,
    spacing: float,
    kind: SurveyKind,
    limit: float | None = None,
    align: bool = ALIGN.default,
    progress: Progress = SILENT,
) -> Match:
    """Align the records with the trees, pair them, and give each tree and record its outcome.

    ``barred`` marks the trees that may take no record. ``first`` gives for each record the one that stands for all
    records at its point, or -1 if it has no position.
    """
    progress(0)
    used_trees = _in_map_order(trees, ~barred)
    used_records = _in_map_order(records, first == np.arange(len(records)))
    progress(0)
    origin = as_complex(trees[used_trees[0]])
    targets = PointSet((as_complex(trees[used_trees]) - origin) / spacing)
    points = moved = (as_complex(records[used_records]) - origin) / spacing
    fits = likely_shifts(targets, points, progress.part(0, 0.3)) if align else []
    search = ShiftSearch.FOUND if len(fits) == 1 else ShiftSearch.AMBIGUOUS if align else ShiftSearch.NOT_ASKED
    if search is ShiftSearch.FOUND:
        moved = warped(targets, points, fits[0], progress.part(0.3, 0.5))
    reach = limit / spacing if limit else FURTHEST if kind == SurveyKind.CASES else None
    pairs = pair_records(targets, moved, reach, progress.part(0.5, 0.8))
    paired = pairs.tree >= 0
    tree_outcome, sparse = _tree_outcomes(targets, moved, pairs.tree[paired], kind)
    progress(0.9)
    slips = paired & slipped(targets, moved, pairs.tree, tree_outcome == Outcome.GONE)
    ruled_out = len(fits) > 1 and min(abs(fit.terms[0]) for fit in fits) > ON_TREE
    ambiguous_flight = search is ShiftSearch.AMBIGUOUS and kind == SurveyKind.FULL
    misaligned = ruled_out or _is_misaligned(pairs, _MOST_AMBIGUOUS_OFFSET if ambiguous_flight else _MOST_OFFSET)
    repeated = np.bincount(first[first >= 0], minlength=len(first))[used_records] > 1
    tree_outcome[pairs.tree[paired]] = (pairs.doubtful | slips | repeated | misaligned)[paired]

    outcome = np.where(np.isnan(trees[:, 0]), Outcome.NO_POSITION, Outcome.DUPLICATE)
    outcome[used_trees] = tree_outcome
    record, xy = np.full(len(trees), -1), np.full(records.shape, np.nan)
    record[used_trees[pairs.tree[paired]]] = used_records[paired]
    xy[used_records] = as_xy(moved * spacing + origin)
    xy = np.where(first[:, None] >= 0, xy[first], np.nan)
    unmatched = np.where(first < 0, Unmatched.NO_POSITION, Unmatched.DUPLICATE)
    on_a_tree = np.abs(pairs.misses) < min(ON_TREE, pairs.limit)
    unmatched[used_records] = np.select([paired, on_a_tree], [-1, Unmatched.DUPLICATE], Unmatched.NO_TREE)
    distance = np.where(record >= 0, np.hypot(*(trees - xy[record]).T), np.nan)
    shift, turn, warp = _rigid_part(points[paired], moved[paired])
    sizes = (warp * spacing, pairs.limit * spacing)
    alignment = Alignment(search, shift * spacing, turn, *sizes, misaligned, int(slips.sum()))
    return Match(record, outcome, distance, unmatched, xy, alignment, sparse)


def match_through_duplicates(match: Match, trees: Floats, holder: Ints, spacing: float) -> None:
    """Give a record that lies on no tree, but on a tree's second position in the census, to that tree.

    Otherwise the tree would be gone and the record new. ``holder`` is each duplicate's tree, and -1 for all others.
    """
    duplicates = _in_map_order(trees, holder >= 0)
    duplicates = duplicates[np.hypot(*(trees[duplicates] - trees[holder[duplicates]]).T) <= FURTHEST * spacing]
    if not len(duplicates) or match.xy is None or match.alignment is None:
        return
    records = _in_map_order(match.xy, match.unmatched == Unmatched.NO_TREE)
    reach = min(match.alignment.limit, ON_TREE * spacing)
    distance, nearest = PointSet(as_complex(trees[duplicates])).nearest(as_complex(match.xy[records]), reach)
    for index in np.argsort(distance, kind="stable")[: np.sum(nearest >= 0)]:
        record, tree = records[index], holder[duplicates[nearest[index]]]
        if match.outcome[tree] in (Outcome.GONE, Outcome.NOT_COVERED, Outcome.NOT_LISTED):
            match.record[tree], match.outcome[tree], match.distance[tree] = record, Outcome.DOUBTFUL, distance[index]
            match.unmatched[record] = -1
        else:
            match.unmatched[record] = Unmatched.DUPLICATE


def by_site(
    trees: Floats, tree_sites: Ints, record_sites: Ints, first: Ints, spacing: float, kind: SurveyKind
) -> Match:
    """Match records to the trees that have the same site code.

    A code of -1 means no site, and no two trees share a site. ``first`` gives for each record the one that stands for
    all records of its site.
    """
    holder = np.full(max(tree_sites.max(), record_sites.max()) + 2, -1)
    holder[record_sites[first >= 0]] = first[first >= 0]
    record = holder[tree_sites]
    paired, located = record >= 0, ~np.isnan(trees[:, 0])
    outcome, sparse = np.full(len(trees), int(Outcome.GONE if kind == SurveyKind.FULL else Outcome.NOT_LISTED)), False
    if (paired & located).any():
        sited = _in_map_order(trees, tree_sites >= 0)
        targets = PointSet(as_complex(trees[sited] - trees[sited[0]]) / spacing)
        outcome[sited], sparse = _tree_outcomes(
            targets, targets.points[paired[sited]], np.flatnonzero(paired[sited]), kind
        )
    outcome[tree_sites < 0] = Outcome.NO_POSITION
    outcome[paired] = np.bincount(first[first >= 0], minlength=len(first))[record[paired]] > 1
    unmatched = np.select([first < 0, np.isin(record_sites, tree_sites)], [Unmatched.NO_POSITION, Unmatched.DUPLICATE])
    unmatched[record[paired]] = -1
    return Match(record, outcome, np.full(len(trees), np.nan), unmatched, sparse=sparse)


def _in_map_order(xy: Floats, wanted: Bools) -> Ints:
    """Return the wanted points that have a position, sorted by it, so that feature order decides no tie."""
    chosen = np.flatnonzero(wanted & ~np.isnan(xy[:, 0]))
    return chosen[np.lexsort(xy[chosen].T)]


def _tree_outcomes(targets: PointSet, points: Array, paired: Ints, kind: SurveyKind) -> tuple[Ints, bool]:
    """Return each tree's outcome, taking the ``paired`` as sure, and whether the survey is too thin to be full."""
    outcome = np.full(len(targets.points), int(Outcome.GONE if kind == SurveyKind.FULL else Outcome.NOT_LISTED))
    outcome[paired] = Outcome.SURE
    if kind == SurveyKind.CASES or not len(paired):
        return outcome, False
    lacking, records = np.flatnonzero(outcome == Outcome.GONE), PointSet(points)
    outcome[lacking[uncovered(targets.points[lacking], records)]] = Outcome.NOT_COVERED
    distance, twin = targets.kdtree.query(as_xy(targets.points[lacking]), 2, distance_upper_bound=ON_TREE)
    outcome[lacking[(np.isfinite(distance) & np.isin(twin, paired)).any(axis=1)]] = Outcome.DUPLICATE
    return outcome, bool((outcome == Outcome.GONE).sum() > len(paired) or 10 * len(points) < len(outcome))


def _is_misaligned(pairs: RecordPairs, most_offset: float) -> bool:
    misses = pairs.misses[np.abs(pairs.misses) < 1]
    if not len(misses):
        return False
    offset = abs(misses.mean())
    return pairs.error > _MOST_ERROR or offset > max(most_offset, 3.5 * misses.std() / (2 * len(misses)) ** 0.5)


def _rigid_part(points: Array, moved: Array) -> tuple[complex, float, float]:
    """Return the shift and the turn that take ``moved`` back to ``points``, and the warp that remains."""
    if not len(points):
        return 0j, 0.0, 0.0
    there, here = points - points.mean(), moved - moved.mean()
    turn = float(np.angle(np.vdot(here, there)))
    left = np.quantile(np.abs(there - here * np.exp(1j * turn)), 0.99)
    return complex(points.mean() - moved.mean()), float(-np.degrees(turn)), float(left)
