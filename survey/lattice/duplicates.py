"""Several records on one site: which one counts, whether they agree, and which field tells them apart.

The record that counts is the site's *holder*, and the others are its duplicates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array, Bools, Floats, Ints, as_complex, as_xy, run_starts
from ...core.errors import InputError
from ...core.graph.natural_neighbours import typical_spacing
from ...core.graph.sparse import components
from ...core.lattice.blocks import Flag, Lattice
from ...core.text import tr
from ..fields.cells import show, tidy
from ..fields.labels import block_codes
from ..fields.values import Values
from ..source import Notes, Source, listing

# The share of the affected records that may stand on sites whose records disagree.
_MOST_DISPUTED = 0.2
# Double detections disagree half the time at most. Above this share, the second records are another survey.
_BY_DESIGN = 0.7
# So many records at one point are no double detection.
PILE = 5
# The fixes of a receiver that stands still wander by no more than this share of the spacing.
_WANDER = 0.03
# Where one planting lies on another, at least this share of the repeated sites stand beside other repeated ones.
_WHOLE_PLANTING = 0.8


def first_of_each(source: Source, trees: Ints, keys: Sequence[Array]) -> Ints:
    """Return, for each of ``trees``, the record that stands for all with the same ``keys``.

    The choice goes by their attributes, so that it does not depend on feature order.
    """
    order = np.lexsort([key[trees] for key in keys])
    starts = run_starts(*(key[trees[order]] for key in keys))
    chosen = trees.copy()
    if starts.all():
        return chosen
    fullest = _fullest_first(source)
    bounds = np.append(np.flatnonzero(starts), len(trees))
    for at in np.flatnonzero(np.diff(bounds) > 1):
        group = order[bounds[at] : bounds[at + 1]]
        chosen[group] = min(trees[group], key=fullest)
    return chosen


def _fullest_first(source: Source) -> Callable[[int], tuple[int, list[str]]]:
    """Return a sort key for records: those with the fewest blanks first, and then by their attributes."""
    columns = source.read([name for name in source.fields if name.lower() != "fid" and not name.startswith("grid_")])

    def key(tree: int) -> tuple[int, list[str]]:
        cells = [show(column[tree]) for column in columns]
        return cells.count(""), [cell or "\uffff" for cell in cells]

    return key


def better_records(source: Source, fields: Sequence[Values], xy: Floats, holder: Ints) -> tuple[Ints, Ints]:
    """Return the holders of a site that lack a value in the analysed ``fields``, and the duplicates that have it."""
    doubles = np.flatnonzero(holder >= 0)
    score, contested = np.zeros(len(holder)), np.union1d(doubles, holder[doubles])
    for values in fields:
        # A blank that is read as unaffected still yields to a status that someone entered.
        score[contested] += 2 * ~np.isnan(values.data[contested]) + _entered(source, values, contested)
    better = doubles[score[doubles] > score[holder[doubles]]]
    if not len(better):
        return better, better
    apart, fullest = np.nan_to_num(np.hypot(*(xy - xy[holder]).T)), _fullest_first(source)
    ranked = np.array(sorted(better, key=lambda tree: (-score[tree], apart[tree], fullest(tree))))
    losers, first = np.unique(holder[ranked], return_index=True)
    return losers, ranked[first]


def _entered(source: Source, values: Values, records: Ints) -> Bools:
    """Return which of the ``records`` are not blank."""
    cells = source.column(values.field)[records] if len(records) else ()
    return np.array([bool(tidy(show(cell))) for cell in cells], dtype=bool)


def swap_records(lattice: Lattice, holders: Ints, doubles: Ints) -> Lattice:
    """Return the lattice in which each of the ``doubles`` has the site of its holder, which becomes the duplicate."""
    if not len(holders):
        return lattice
    swap = np.arange(len(lattice))
    swap[holders], swap[doubles] = doubles, holders
    # The sites stay where they were fitted, so the two records change places too.
    xy, blocks = lattice.xy[swap], []
    for block in lattice.blocks:
        trees, grids = np.sort(swap[block.trees]), tuple(replace(grid, trees=swap[grid.trees]) for grid in block.grids)
        blocks.append(replace(block, trees=trees, xy=xy[trees], grids=grids))
    arrays = {name: getattr(lattice, name)[swap] for name in ("flag", "block", "grid", "row", "col")}
    counted = None if lattice.counted is None else lattice.counted[:, swap]
    return replace(lattice, blocks=tuple(blocks), xy=xy, counted=counted, **arrays)


def gather_piles(xy: Floats) -> Floats:
    """Return the positions, with each group of ``PILE`` or more that nearly coincide moved onto its westernmost."""
    located = np.flatnonzero(~np.isnan(xy[:, 0]))
    points = xy[located]
    if len(points) <= PILE or not _may_hold_pile(points):
        return xy
    reach = _WANDER * typical_spacing(points)
    points, point = np.unique(as_complex(points), return_inverse=True)
    links = cKDTree(as_xy(points), balanced_tree=False).query_pairs(min(reach, 1e12), output_type="ndarray")
    group = components(links.T, len(points))
    westernmost = points[np.unique(group, return_index=True)[1]]
    piled = np.bincount(group[point])[group[point]] >= PILE
    gathered = xy.copy()
    gathered[located[piled]] = as_xy(westernmost[group[point[piled]]])
    return gathered


def _may_hold_pile(xy: Floats) -> bool:
    """Return whether two points share a small cell. A pile spans four cells at most, so without that there is none."""
    extent = np.ptp(xy, axis=0)
    # No planting is spaced more widely than its points would be if they filled their box.
    widest = float(2 * max(np.sqrt(extent.prod() / len(xy)), extent.max() / len(xy))) or 1.0
    column, line = np.floor((xy - xy.min(axis=0)) / (_WANDER * widest)).T
    return bool((np.diff(np.sort(column * (line.max() + 1) + line)) == 0).any())


def pile_sizes(xy: Floats, least: int = PILE) -> Ints:
    """Return, for each record, how many have exactly its position, or 0 if they are fewer than ``least``."""
    located, sizes = ~np.isnan(xy[:, 0]), np.zeros(len(xy), dtype=np.int64)
    east = np.sort(xy[located, 0])
    if not (east[least - 1 :] == east[: 1 - least]).any():  # a quick proof that there is none
        return sizes
    _, point, copies = np.unique(as_complex(xy[located]), return_inverse=True, return_counts=True)
    sizes[located] = np.where(copies >= least, copies, 0)[point]
    return sizes


def nearest_holders(lattice: Lattice, group: Ints) -> Ints:
    """Return, for each duplicate, the nearest tree of its ``group`` that is no duplicate; -1 for all other trees."""
    holder = np.full(len(lattice), -1)
    flag = np.where(np.isnan(lattice.xy[:, 0]), Flag.NO_GEOMETRY, lattice.flag)
    doubles, placed = np.flatnonzero(flag == Flag.DUPLICATE), np.flatnonzero(np.isin(flag, (Flag.OK, Flag.OFF_GRID)))
    if len(doubles) and len(placed):
        space = np.column_stack([lattice.xy, 1e12 * group])
        holder[doubles] = placed[cKDTree(space[placed], balanced_tree=False).query(space[doubles])[1]]
    return holder


def check_agreement(source: Source, values: Values, holder: Ints, notes: Notes) -> None:
    """Say where the records on one site differ in status, and refuse if the answer would hang on them."""
    doubles = np.flatnonzero(holder >= 0)
    dropped, kept = values.data[doubles], values.data[holder[doubles]]
    entered = _entered(source, values, doubles)
    differ = (dropped != kept) & ~np.isnan(dropped) & entered & (np.fmax(dropped, kept) == 1)
    if not values.presence or not differ.any():
        return
    sites = len(np.unique(holder[doubles[differ]]))
    cause = tr('Records on one site disagree in "{field}" at {sites:,} of the sites.', field=values.field, sites=sites)
    remedy = tr(
        "Keep one record for each tree: if some are a list of sick trees, put their status on the census with "
        '"Match a survey to the census" (plantation:matchsurvey).'
    )
    if sites > max(2, _MOST_DISPUTED * np.nansum(values.data)) and differ.mean() > _BY_DESIGN:
        raise InputError(f"{cause} {remedy} {visits_advice()}")
    lost = int((dropped[differ] == 1).sum())
    said = [cause, tr("The record nearest to each site was used.")]
    if lost:
        said.append(tr("Affected records that gave way to an unaffected one: {count:,}.", count=lost))
    notes.caveat(" ".join(said), remedy)


def repeated_error(
    source: Source, cause: str, crowded: Callable[[Ints], bool], sites: Floats | None = None
) -> InputError:
    """Return the error for trees that pile up, naming the simplest field within whose values they do not.

    ``sites`` has a row for each record: its position or its numbers, and then its block.
    """
    candidates = [(field, *block_codes(column)) for field, column in zip(source.fields, source.read(source.fields))]
    parting = (
        (field, names)
        for field, codes, names in sorted(candidates, key=lambda candidate: len(candidate[2]))
        if 1 < len(names) <= source.count / 8 and not crowded(codes)
    )
    if sites is not None and (repeated := _scattered_repeats(sites)):
        remedy = tr(
            "{count:,} sites, scattered among the others, have several records, as when trees died and were replanted. "
            "Filter the layer to one tree for each site, such as the first planting or the trees that stand now.",
            count=repeated,
        )
        if fields := [f'"{field}"' for field, _ in islice(parting, 3)]:
            remedy += " " + tr("These fields may serve for the filter: {fields}.", fields=listing(fields))
        remedy += " " + tr(
            'If the further records are a list of sick trees, put them on the census with "Match a survey to the '
            'census" (plantation:matchsurvey).'
        )
    elif found := next(parting, None):
        remedy = tr(
            'Field "{field}" ({values}) tells the records apart. If they are separate plantings, set it as the '
            "block field. If they are repeated surveys or replants, select or filter one value at a time.",
            field=found[0],
            values=listing(found[1], 5),
        )
    else:
        remedy = tr(
            "Keep one record for each tree, or set a block field that parts them. If two surveys were merged, keep "
            'them as two layers, and join them with "Match a survey to the census" (plantation:matchsurvey).'
        )
    return InputError(f"{cause} {remedy} {visits_advice()}")


def _scattered_repeats(sites: Floats) -> int:
    """Count the sites with several records, if those lie among single ones. Blocks numbered alike repeat them all."""
    sites, records = np.unique(sites[~np.isnan(sites).any(axis=1)] * [1, 1, 1e12], axis=0, return_counts=True)
    repeated = records > 1
    if len(sites) < 3 or repeated.mean() < 0.03:
        return 0
    beside = cKDTree(sites).query(sites[repeated], [2, 3])[1]
    return int(repeated.sum()) if repeated[beside].mean() < _WHOLE_PLANTING else 0


def visits_advice() -> str:
    """Return the sentence that says where to take a layer with a record for each visit."""
    return tr('A layer with a record for each visit goes to "Disease progress over surveys" (plantation:progress).')
