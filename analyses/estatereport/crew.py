"""The crew's list: the trees to inspect and the gaps to replant, block by block in walking order.

The walk goes by address, up one row and down the next.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Floats, Ints, members, run_starts
from ...core.lattice.addresses import rows_by_address
from ...core.lattice.blocks import Flag
from ...core.text import tr
from ...report import columns
from ...report.findings import Layer
from ...report.styles import INK, Class, Style
from ...survey.fields.cells import show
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
# Rows lie this far apart on a third axis, so that a search keeps to one.
_APART = 1e9


@dataclass(frozen=True, eq=False)
class MissingTrees:
    """The gaps of a layer, with an element for each."""

    xy: Floats
    block: Ints
    numbers: Floats  # (2, gaps): row_no and tree_no
    addresses: list[tuple[str, str]]  # as the crew knows them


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
    trusted = (lattice.trusted | (lattice.flag == Flag.OFF_GRID))[trees]
    numbers = np.hstack([np.where(trusted, survey.addresses[:, trees], np.nan), gaps.numbers])
    addresses = [survey.address(tree) if sure else ("", "") for tree, sure in zip(trees, trusted)] + gaps.addresses
    in_rows, count = rows_by_address(lattice, survey.addresses).trees, len(lattice.blocks)
    walks = [
        stops[_walking_order(survey, in_rows[of_block], xy[stops], numbers[:, stops])]
        for of_block, stops in zip(members(lattice.block[in_rows], count), members(owner, count))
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
        **columns.address_numbers(numbers),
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


def missing_trees(survey: Survey) -> MissingTrees:
    """Locate and address the missing sites of each grid."""
    lattice, gaps = survey.lattice, survey.gap_addresses
    xy, blocks = [np.empty((0, 2))], [np.empty(0, dtype=np.int64)]
    for grid, (row, col) in zip(lattice.grids, survey.missing):
        survey.check_cancelled()
        if len(row):
            xy.append(grid.frame.locate(row, col))
            blocks.append(np.full(len(row), lattice.block[grid.trees[0]]))
    addresses = [_in_words(survey, *gap) for gap in zip(gaps.numbers[1], gaps.beside.T)]
    return MissingTrees(np.concatenate(xy), np.concatenate(blocks), gaps.numbers, addresses)


def _in_words(survey: Survey, number: float, beside: Ints) -> tuple[str, str]:
    """Return a gap's row and position. If the trees ``beside`` it leave it no number, say "between 4 and 5"."""
    if not (known := [survey.address(tree) for tree in beside if tree >= 0]):
        return "", ""
    (row, first), (_, second) = known[0], known[-1]
    if not np.isnan(number) and first.removeprefix("-").replace(".", "").isdecimal():
        return row, show(number)
    if len(known) == 2:
        return row, tr("between {first} and {second}", first=first, second=second)
    return row, tr("beyond {position}", position=first)


def _walking_order(survey: Survey, trees: Ints, xy: Floats, addresses: Floats) -> Ints:
    """Return the order of one block's stops. ``trees`` are those of the block's rows, in the order of their address."""
    survey.check_cancelled()
    lane, along = _lanes(survey.lattice.xy[trees], survey.addresses[:, trees], xy, addresses, survey.spacing)
    order = np.lexsort((*xy.round(3).T, along, lane))
    walked: list[Ints] = []
    for stops in np.split(order, np.flatnonzero(run_starts(lane[order]))[1:]):
        # Each lane is entered at the end that is nearer to the last stop.
        ends = np.hypot(*(xy[stops[[0, -1]]] - xy[walked[-1][-1]]).T).round(3) if walked else (0, 0)
        walked.append(stops[::-1] if ends[1] < ends[0] else stops)
    return np.concatenate(walked)


def _lanes(trees: Floats, numbers: Floats, xy: Floats, addresses: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Return each stop's lane and its place along it. A lane is a row, or else a strip. Strips come last.

    A stop that lacks an address goes by the nearest of the ``trees``, whose addresses are ``numbers``.
    """
    lane, along = addresses.copy()
    if len(trees) and (unnumbered := np.isnan(lane)).any():
        distance, near = cKDTree(trees).query(xy[unnumbered])
        lane[unnumbered] = np.where(distance <= _BESIDE * spacing, numbers[0, near], np.nan)
    if (between := np.isnan(along) & ~np.isnan(lane)).any():
        along[between] = _along(trees, numbers, xy[between], lane[between], spacing)
    if (loose := np.isnan(lane)).any():
        long = int(np.ptp(xy[loose], axis=0).argmax())
        across = xy[loose, 1 - long]
        lane[loose] = np.nanmax(np.append(lane, 0)) + 1 + (across - across.min()) // (_STRIP * spacing)
        along[loose] = xy[loose, long]
    return lane, along


def _along(trees: Floats, numbers: Floats, xy: Floats, row: Floats, spacing: float) -> Floats:
    """Return a number for each stop that is just below or above the ``tree_no`` of the nearest tree in its ``row``."""
    near = cKDTree(np.column_stack([trees, _APART * numbers[0]])).query(np.column_stack([xy, _APART * row]))[1]
    beside = np.clip([near - 1, near + 1], 0, len(trees) - 1)
    behind, ahead = trees[np.where(numbers[0, beside] == row, beside, near)]
    lead = np.sum((xy - trees[near]) * (ahead - behind), axis=1) / spacing**2
    return numbers[1, near] + np.arctan(lead) / (2 * np.pi)
