"""The ground that trees stand on, with or without a lattice: a smooth outline round many, and a cell for each."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Ints, as_complex, members
from ..graph.natural_neighbours import clusters, nearest
from ..lattice.blocks import Block
from ..lattice.outline import outline
from ..lattice.samples import BlockSample
from .polygons import MultiPolygon, area, cycles, dissolve, hull, rounded

# An outline is drawn on pixels, this many to a step between trees unless that would make more than so many.
_FINENESS, _MOST_PIXELS = 4, 1_500_000
# In steps: how far an outline lies from the outer trees, and the radius of the widest bay that a block's bridges.
_MARGIN, _BLOCK_BAYS = 0.6, 2.0
_TEETH = 1.5  # steps: the size of the teeth that are smoothed from a block's outline
_RAYS = 12
_SIDES = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])


def block_outline(block: Block, *, smooth: bool = True) -> MultiPolygon:
    """The planted ground of a block. Only one that is not ``smooth`` holds every cell whole."""
    if grid := block.lone_grid:
        shape = dissolve(grid.frame, *outline(grid).enclosed, straight=smooth)
        # An outline with no teeth or bays keeps its corners.
        if not smooth or area(shape) > 0.995 * area(hull(np.concatenate([part[0] for part in shape]))):
            return shape
        return rounded(shape, _TEETH * min(grid.frame.spacing, grid.frame.row_gap))
    return concave_hull(block.xy, block.xy[:0], block.step, _BLOCK_BAYS) if len(block.trees) else []


def sample_hull(sample: BlockSample, chosen: Ints) -> MultiPolygon:
    """The ground of some trees of a census, and of the gaps between them."""
    block, inside = sample.block, sample.members[chosen]
    xy, around = block.xy[inside], block.xy[np.delete(sample.members, chosen)]
    near = ((around >= xy.min(axis=0) - 3 * block.step) & (around <= xy.max(axis=0) + 3 * block.step)).all(axis=1)
    return concave_hull(xy, around[near], block.step)


def concave_hull(xy: Floats, others: Floats, step: float, bays: float = 1.0) -> MultiPolygon:
    """The ground within about half a ``step`` of some trees, and between them, less what is nearer to ``others``."""
    group = clusters(xy, 2 * (bays + 1) * step)
    return [
        part
        for own in members(group, group.max() + 1)
        for part in _cover(as_complex(xy[own]), as_complex(others), step, bays)
    ]


def _cover(point: Floats, others: Floats, step: float, bays: float) -> MultiPolygon:
    middle = point.mean()
    # The pixels turn with the trees, so that the outline does not depend on the map's bearing.
    arm = point[np.abs(point - middle).round(6).argmax()] - middle
    turn = arm / abs(arm) if abs(arm) > 1e-6 * step else 1
    point, others = (point - middle) / turn, (others - middle) / turn
    width, height = np.ptp(point.real) + 2 * (bays + 1) * step, np.ptp(point.imag) + 2 * (bays + 1) * step
    pixel = max(step / _FINENESS, np.sqrt(width * height / _MOST_PIXELS))
    margin, reach = max(_MARGIN * step / pixel, 2), max(bays * step / pixel, 3)
    corner = complex(point.real.min(), point.imag.min()) - (reach + 3.2) * pixel * (1 + 1j)
    shape = tuple(int(np.ptp(axis) / pixel + 2 * reach + 8) for axis in (point.imag, point.real))

    def distance(spots: Floats) -> Floats:
        at = np.rint(np.array([(spots - corner).imag, (spots - corner).real]) / pixel).astype(np.int64)
        at = at[:, ((at >= 0) & (at < np.array(shape)[:, None])).all(axis=0)]
        bare = np.ones(shape, dtype=bool)
        bare[tuple(at)] = False
        return ndimage.distance_transform_edt(bare) if at.size else np.full(shape, np.inf)

    near = distance(point)
    # How far inside the outline each pixel lies.
    depth = np.minimum(
        ndimage.distance_transform_edt(near <= reach) - (reach - margin) - 0.5, (distance(others) - near) / 2
    )
    rings = contours(ndimage.gaussian_filter(np.clip(depth, -3, 3), 1.0, mode="nearest"))
    placed = [[(ring @ [1j, 1] * pixel + corner) * turn + middle for ring in part] for part in rings]
    return [[np.column_stack([ring.real, ring.imag]) for ring in part] for part in placed]


def contours(height: Floats) -> MultiPolygon:
    """The polygons, in lines and columns, within which an image is above 0. It must not be so at its edge."""
    inside = height > 0
    side, i, j = np.nonzero([inside & ~np.roll(inside, -way, axis=(0, 1)) for way in _SIDES])
    pixel, out, ahead = np.array([i, j]), _SIDES[side].T, _SIDES[(side + 1) % 4].T
    here, beyond = height[i, j], height[tuple(pixel + out)]
    spot = (pixel + out * np.clip(here / (here - beyond), 0.02, 0.98)).T
    # Round a pixel's corner the outline turns, goes straight on, or turns the other way.
    straight = inside[tuple(pixel + ahead)]
    back = straight & inside[tuple(pixel + ahead + out)]
    next_pixel, next_side = pixel + ahead * straight + out * back, (side + 1 - straight - back) % 4
    keys = [
        np.ravel_multi_index((own, *at), (4, *inside.shape)) for own, at in ((side, pixel), (next_side, next_pixel))
    ]
    piece = ndimage.label(inside)[0][i, j]
    parts: dict[int, list[Floats]] = {}
    for ring in cycles(np.searchsorted(keys[0], keys[1]).tolist()):
        parts.setdefault(piece[ring[0]], []).append(spot[ring])
    return [sorted(rings, key=lambda ring: -np.ptp(ring, axis=0).sum()) for rings in parts.values()]


def tree_cells(block: Block) -> tuple[Ints, list[Floats]]:
    """The block's trees, grid by grid and then those with no site, and the corners of their cells in the same parts."""
    siteless: Bools = ~np.isin(block.trees, np.concatenate([block.trees[:0], *(grid.trees for grid in block.sound)]))
    cells = [grid.frame.cells(grid.row, grid.col) for grid in block.sound]
    if siteless.any():
        cells.append(_nearest_ground(block.xy[siteless], block.xy, block.step))
    return np.concatenate([*(grid.trees for grid in block.sound), block.trees[siteless]]), cells


def _nearest_ground(xy: Floats, everyone: Floats, step: float) -> Floats:
    """The ground that is nearer to each tree than to any other, as far as it is found along a few rays."""
    rays = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS)
    length = np.full((len(xy), _RAYS), 0.65 * step)
    for other in nearest(everyone, xy, 9)[1].T[1:]:
        way = as_complex(everyone[other] - xy)
        towards = (way[:, None] * rays.conj()).real
        length = np.minimum(length, np.abs(way[:, None]) ** 2 / 2 / np.maximum(towards, 1e-12))
    corners = np.maximum(length, 0.05 * step) * rays
    return xy[:, None] + np.stack([corners.real, corners.imag], axis=-1)
