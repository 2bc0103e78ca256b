"""The crew's list: the trees to inspect and the gaps to replant, block by block in walking order.

Gaps are addressed as the crew counts its rows and positions. The walk goes up one row and down the next.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Floats, Ints, members, run_starts
from ...core.lattice.blocks import Block, Grid
from ...core.text import tr
from ...report import columns
from ...report.findings import Layer
from ...report.styles import INK, Class, Style
from ...survey.ground import in_degrees
from ...survey.survey import Survey
from .statistic import EstateResults

# These are data, so they are never translated.
TASKS = ("inspect", "replant")
REASONS = ("affected", "in a focus", "high focus", "low focus", "missing")
GAP_COLOUR = "#d98a00"
# A stop within this many spacings of a row is visited from that row.
_BESIDE = 1.5
# Where there are no rows, the ground is swept in strips of this many spacings.
_STRIP = 5


@dataclass(frozen=True, eq=False)
class MissingTrees:
    """The gaps of a layer, with an element for each."""

    xy: Floats
    block: Ints
    row: Ints  # as in ``Lattice.sites``
    addresses: list[tuple[str, str]]


def crew_list(results: EstateResults, gaps: MissingTrees) -> Layer:
    """Return the stops: every tree of a focus, every affected tree that has a place in a block, and every gap."""
    survey, lattice, data = results.survey, results.survey.lattice, results.values.data
    if results.values.presence:
        reason = np.select([data == 1, results.focus_sig > 0], [0, 1], -1)
    else:
        reason = np.select([results.focus_sig > 0, results.focus_sig < 0], [2, 3], -1)
    # A stray that no test could use is still a sick tree. One that was recorded twice is visited once.
    placed = (lattice.block >= 0) & (survey.sited.holder < 0) & ~np.isnan(lattice.xy[:, 0])
    trees = np.flatnonzero((reason >= 0) & placed)
    xy, owner = np.concatenate([lattice.xy[trees], gaps.xy]), np.append(lattice.block[trees], gaps.block)
    trusted = lattice.trusted[trees]
    row = np.append(np.where(trusted, lattice.sites[0, trees], np.nan), gaps.row)
    addresses = [survey.address(tree) if sure else ("", "") for tree, sure in zip(trees, trusted)] + gaps.addresses
    walks = [
        stops[_walking_order(block, xy[stops], row[stops], survey.spacing)]
        for block, stops in zip(survey.each_block(), members(owner, len(lattice.blocks)))
        if len(stops)
    ]
    order, blank = np.concatenate([trees[:0], *walks]), np.full(len(gaps.xy), np.nan)
    table = {
        "block": columns.coded(lattice.block_names, owner),
        **columns.address_fields(addresses, "row", "position"),
        "task": columns.coded(TASKS, (np.arange(len(xy)) >= len(trees)).astype(int)),
        "reason": columns.coded(REASONS, np.append(reason[trees], np.full(len(blank), REASONS.index("missing")))),
        "focus": columns.whole(np.append(results.scan.column("OUTPUT", "focus")[trees], blank)),
        **({} if results.values.presence else {"value": np.append(data[trees], blank)}),
        **_coordinates(survey, xy),
    }
    classes = (Class("inspect", tr("Inspect"), INK), Class("replant", tr("Replant"), GAP_COLOUR))
    table = {"stop": np.arange(1, len(order) + 1), **{name: column[order] for name, column in table.items()}}
    return Layer(table, xy[order], Style("task", classes))


def has_lonlat(survey: Survey) -> bool:
    """Return whether the trees have a place on the Earth."""
    return bool(np.isfinite(_lonlat(survey, np.nanmedian(survey.ground.xy, axis=0, keepdims=True))).all())


def _coordinates(survey: Survey, xy: Floats) -> dict[str, Floats]:
    """Return longitude and latitude, NaN where unknown, and the layer's x and y if those are not in degrees."""
    table = dict(zip(("lon", "lat"), _lonlat(survey, xy).round(7).T))
    if survey.has_geometry and not _is_in_degrees(survey):
        table.update(zip("xy", survey.ground.to_map(xy).round(2).T))
    return table


def _lonlat(survey: Survey, xy: Floats) -> Floats:
    crs, ground = survey.source.crs, survey.ground
    if not (survey.has_geometry and ground.in_metres and len(xy)):
        return np.full(xy.shape, np.nan)
    if _is_in_degrees(survey) and not crs.geographic:  # the CRS is false, and the reader has said so
        return ground.to_map(xy)
    return crs.to_lonlat(ground.to_map(xy)) if crs.to_lonlat else np.full(xy.shape, np.nan)


def _is_in_degrees(survey: Survey) -> bool:
    xy = np.asarray(survey.source.xy)
    return survey.ground.in_metres and (survey.source.crs.geographic or in_degrees(xy[np.isfinite(xy).all(axis=1)]))


def missing_trees(survey: Survey, missing: list[tuple[Ints, Ints]]) -> MissingTrees:
    """Locate and address the missing sites of each grid."""
    lattice = survey.lattice
    xy, blocks, rows = [np.empty((0, 2))], [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
    addresses: list[tuple[str, str]] = []
    for grid, (row, col) in zip(lattice.grids, missing):
        survey.check_cancelled()
        if not len(row):
            continue
        xy.append(grid.frame.locate(row, col))
        blocks.append(np.full(len(row), lattice.block[grid.trees[0]]))
        rows.append(row + grid.rows_before)
        if survey.sited.labels is None:
            addresses += zip(map(str, rows[-1]), map(str, grid.position(row, col)))
        else:
            addresses += [_users_address(survey, grid, *site) for site in zip(row, col)]
    return MissingTrees(np.concatenate(xy), np.concatenate(blocks), np.concatenate(rows), addresses)


def _users_address(survey: Survey, grid: Grid, row: int, col: int) -> tuple[str, str]:
    """Return a gap's address in the user's numbers, carried on from the two trees beside it.

    If those numbers leave no room for the gap, its position is given in words, such as "between 4 and 5".
    """
    first, end = np.searchsorted(grid.row, [row, row + 1])
    if first == end:
        return "", ""
    after = max(min(first + np.searchsorted(grid.col[first:end], col), end - 1), first + 1)
    pair = [index for index in (after - 1, after) if index < end]
    (name, _), *_ = beside = [survey.address(grid.trees[index]) for index in pair]
    cols, labels = grid.col[pair].tolist(), [position for _, position in beside]
    if len(pair) == 2 and all(label.removeprefix("-").isdecimal() for label in labels):
        step, rest = divmod(int(labels[1]) - int(labels[0]), cols[1] - cols[0])
        if step and not rest:
            return name, str(int(labels[0]) + step * (col - cols[0]))
    if cols[0] < col < cols[-1]:
        return name, tr("between {first} and {second}", first=labels[0], second=labels[1])
    return name, tr("beyond {position}", position=labels[0 if col < cols[0] else -1])


def _walking_order(block: Block, xy: Floats, row: Floats, spacing: float) -> Ints:
    """Return the order of one block's stops. ``row`` is the crew's number, and NaN for a stop that has none."""
    lane, along = _lanes(block, xy, row, spacing)
    order = np.lexsort((*xy.round(3).T, along, lane))
    walked: list[Ints] = []
    for stops in np.split(order, np.flatnonzero(run_starts(lane[order]))[1:]):
        # Each lane is entered at the end that is nearer to the last stop.
        ends = np.hypot(*(xy[stops[[0, -1]]] - xy[walked[-1][-1]]).T).round(3) if walked else (0, 0)
        walked.append(stops[::-1] if ends[1] < ends[0] else stops)
    return np.concatenate(walked)


def _lanes(block: Block, xy: Floats, row: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Return each stop's lane and its distance along it. A lane is a row, or else a strip. Strips come last."""
    lane, along = row.copy(), np.zeros(len(xy))
    if block.trusted_grids:
        trees = np.concatenate([grid.xy for grid in block.trusted_grids])
        rows = np.concatenate([grid.row + grid.rows_before for grid in block.trusted_grids])
        if (unnumbered := np.isnan(row)).any():
            distance, near = cKDTree(trees).query(xy[unnumbered])
            lane[unnumbered] = np.where(distance <= _BESIDE * spacing, rows[near], np.nan)
        numbers = np.nan_to_num(lane, nan=-1).astype(np.int64)
        for row_trees, stops in zip(members(rows, numbers.max() + 1), members(numbers, numbers.max() + 1)):
            if len(stops):
                along[stops] = _along(trees[row_trees], xy[stops])
    if (loose := np.isnan(lane)).any():
        long = int(np.ptp(xy[loose], axis=0).argmax())
        across = xy[loose, 1 - long]
        lane[loose] = np.nanmax(np.append(lane, 0)) + 1 + (across - across.min()) // (_STRIP * spacing)
        along[loose] = xy[loose, long]
    return lane, along


def _along(trees: Floats, xy: Floats) -> Floats:
    """Return how far stops lie along a row, which may curve. Its ``trees`` are in order."""
    if len(trees) < 2:
        return xy[:, 0]
    steps = np.diff(trees, axis=0)
    lengths = np.maximum(np.hypot(*steps.T), 1e-9)
    step = np.minimum(cKDTree(trees).query(xy)[1], len(steps) - 1)
    return (np.cumsum(lengths) - lengths)[step] + np.sum((xy - trees[step]) * steps[step], axis=1) / lengths[step]
