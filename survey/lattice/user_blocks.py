"""The user's own blocks, from a field or from a layer of boundaries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, expand_runs
from ...core.errors import InputError
from ...core.geometry.polygons import MultiPolygon, area
from ...core.text import tr
from ..fields.labels import block_codes
from ..source import Notes, Source, listing

_CROSSINGS_AT_ONCE = 2_000_000
# A smaller share of a polygon than this is the rounding along a border that it shares.
_SLIVER = 1e-6


@dataclass(frozen=True, eq=False)
class Boundaries:
    """A layer of blocks, in the coordinates of the trees' layer. Polygons with one name are joined already."""

    layer: str
    names: list[str]
    shapes: list[MultiPolygon]
    difference: Callable[[int, list[int]], MultiPolygon]  # one of the shapes less some others


@dataclass(frozen=True, eq=False)
class UserBlocks:
    """The block of each record."""

    codes: Ints  # index into ``names``; -1 outside every boundary
    names: list[str]
    shapes: list[MultiPolygon] | None = None  # on the map, where the user drew them


def one_block(count: int) -> UserBlocks:
    """Put all of ``count`` records in one block, for a user who gave no blocks."""
    return UserBlocks(np.zeros(count, dtype=np.int64), ["1"])


def named_polygons(cells: Array | None, count: int) -> tuple[Ints, list[str]]:
    """Return each polygon's block, and the blocks' names: from the cells of a field, or else 1, 2, ... in order."""
    return block_codes(np.arange(1.0, count + 1) if cells is None else cells)


def no_polygons_error(layer: str) -> InputError:
    """Return the error for a layer of blocks that has no polygons."""
    return InputError(tr('Layer "{layer}" has no polygons. Choose a layer of block boundaries, or none.', layer=layer))


def from_field(source: Source, field: str, located: Bools | None, notes: Notes) -> UserBlocks:
    """Make a block for each value that a ``located`` tree has. A spreadsheet's row of totals thus makes no block."""
    codes, names = block_codes(source.column(field))
    used = np.ones(len(names), dtype=bool) if located is None else np.bincount(codes, located) > 0
    if not used.all():
        unused = listing([name for name, kept in zip(names, used) if not kept])
        notes.warn(
            tr('No tree has a position where "{field}" is {names}: no such block is listed.', field=field, names=unused)
        )
    return UserBlocks(np.where(used, np.cumsum(used) - 1, -1)[codes], [name for name, kept in zip(names, used) if kept])


def from_boundaries(source: Source, boundaries: Boundaries, notes: Notes) -> UserBlocks:
    """Make a block for each polygon that lies among the trees. An overlap and its trees go to the smaller one."""
    if source.xy is None:
        raise InputError(tr("Block boundaries need trees with positions. Set a block field in their place."))
    xy, names = source.xy, boundaries.names
    located = np.flatnonzero(np.isfinite(xy).all(axis=1))
    order = located[np.argsort(xy[located, 1], kind="stable")]
    codes, claims, north = np.full(source.count, -1), np.zeros(source.count, dtype=int), xy[order, 1]
    shapes: dict[int, MultiPolygon] = {}
    extent = (xy[located].min(axis=0), xy[located].max(axis=0)) if len(located) else (np.inf, -np.inf)
    for code, shape in sorted(enumerate(boundaries.shapes), key=lambda entry: -area(entry[1])):
        corners = np.concatenate([np.empty((0, 2)), *(part[0] for part in shape)])
        if len(corners) and (corners.min(axis=0) <= extent[1]).all() and (corners.max(axis=0) >= extent[0]).all():
            low, high = corners.min(axis=0), corners.max(axis=0)
            trees = order[np.searchsorted(north, low[1]) : np.searchsorted(north, high[1], side="right")]
            trees = trees[(xy[trees, 0] >= low[0]) & (xy[trees, 0] <= high[0])]
            trees = trees[_inside(xy[trees], shape)]
            codes[trees], claims[trees], shapes[code] = code, claims[trees] + 1, shape
    if not claims.any():
        raise InputError(
            tr(
                'No tree of "{trees}" stands in a polygon of "{blocks}". Check that each layer has its true CRS, and '
                "that they show the same estate.",
                trees=source.name,
                blocks=boundaries.layer,
            )
        )
    _note(claims[located], [name for code, name in enumerate(names) if code not in shapes], boundaries.layer, notes)
    used, ground = sorted(shapes), _uncovered(boundaries, list(shapes))
    codes = np.where(codes < 0, -1, np.searchsorted(used, codes))
    return UserBlocks(codes, [names[code] for code in used], [ground[code] for code in used])


def _uncovered(boundaries: Boundaries, codes: list[int]) -> dict[int, MultiPolygon]:
    """Return each of these polygons, which come largest first, less those that follow it."""
    corners = [np.concatenate([part[0] for part in boundaries.shapes[code]]) for code in codes]
    low, high = np.array([(points.min(axis=0), points.max(axis=0)) for points in corners]).swapaxes(0, 1)
    ground = {}
    for at, code in enumerate(codes):
        meeting = np.flatnonzero(((low < high[at]) & (high > low[at])).all(axis=1))
        smaller, drawn = [codes[other] for other in meeting[meeting > at]], boundaries.shapes[code]
        rest, sliver = boundaries.difference(code, smaller) if smaller else drawn, _SLIVER * area(drawn)
        ground[code] = drawn if area(drawn) - area(rest) < sliver else [part for part in rest if area([part]) > sliver]
    return ground


def _note(claims: Ints, elsewhere: list[str], layer: str, notes: Notes) -> None:
    if outside := int((claims == 0).sum()):
        notes.warn(tr('Trees outside every polygon of "{layer}", left out: {count:,}.', layer=layer, count=outside))
    if shared := int((claims > 1).sum()):
        text = tr('Trees in more than one polygon of "{layer}": {count:,}.', layer=layer, count=shared)
        notes.warn(f"{text} {tr('Each was given to the smallest.')}")
    if elsewhere:
        notes.remark(
            tr("Blocks that lie away from all the trees, and are not listed: {names}.", names=listing(elsewhere))
        )


def _inside(xy: Floats, shape: MultiPolygon) -> Bools:
    """Return which points, sorted from south to north, have an odd number of sides to their east."""
    rings = [ring for part in shape for ring in part]
    sides = np.concatenate([np.stack([ring, np.roll(ring, 1, axis=0)]) for ring in rings], axis=1)
    # Each side is taken northward, so that two blocks agree on which has a tree that stands on their border.
    start, stop = np.where((sides[0, :, 1] > sides[1, :, 1])[:, None], sides[::-1], sides)
    first = np.searchsorted(xy[:, 1], start[:, 1])
    counts = np.searchsorted(xy[:, 1], stop[:, 1]) - first
    crossings = np.zeros(len(xy), dtype=np.int64)
    for batch in np.array_split(np.arange(len(first)), 1 + counts.sum() // _CROSSINGS_AT_ONCE):
        run, place = expand_runs(counts[batch])
        side = batch[run]
        point = first[side] + place
        (east, north), (across, up) = (xy[point] - start[side]).T, (stop - start)[side].T
        crossings += np.bincount(point[east * up < north * across], minlength=len(xy))
    return crossings % 2 == 1
