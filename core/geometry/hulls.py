"""The ground that trees stand on, with or without a lattice: a hull round a group, and a cell for each tree."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Bools, Floats, Ints, as_complex, as_xy, members
from ..graph.natural_neighbours import clusters, nearest
from ..lattice.blocks import Block
from ..lattice.outline import enclosed_sites
from ..lattice.samples import BlockSample
from .polygons import MultiPolygon, area, dissolve, hull, join_rings, rounded

# A hull is drawn on pixels: how many make a step between trees, and the most that one image may have.
_PIXELS_PER_STEP, _MOST_PIXELS = 4, 1_500_000
# In steps: how far a hull lies from the outer trees, and the radius of the widest bay that a block's hull bridges.
_MARGIN, _BLOCK_BAYS = 0.6, 2.0
_TEETH = 1.5  # steps: the size of the teeth that are smoothed from a block's outline
_RAYS = 12
_SIDES = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])


def block_outline(block: Block, *, smooth: bool = True) -> MultiPolygon:
    """Return the planted ground of a block. A ``smooth`` outline may cut the corners of cells."""
    if grid := block.lone_grid:
        shape = dissolve(grid.frame, *enclosed_sites(grid), straight=smooth)
        # An outline with no teeth or bays keeps its corners.
        if not smooth or area(shape) > 0.995 * area(hull(np.concatenate([part[0] for part in shape]))):
            return shape
        return rounded(shape, _TEETH * grid.frame.shorter)
    return concave_hull(block.xy, block.xy[:0], block.step, _BLOCK_BAYS) if len(block.trees) else []


def sample_hull(sample: BlockSample, chosen: Ints) -> MultiPolygon:
    """Return the ground of the ``chosen`` trees of a block sample, and of the gaps between them."""
    block, inside = sample.block, sample.members[chosen]
    xy, around = block.xy[inside], block.xy[np.delete(sample.members, chosen)]
    near = ((around >= xy.min(axis=0) - 3 * block.step) & (around <= xy.max(axis=0) + 3 * block.step)).all(axis=1)
    return concave_hull(xy, around[near], block.step)


def concave_hull(xy: Floats, others: Floats, step: float, bays: float = 1.0) -> MultiPolygon:
    """Return the ground within about half a ``step`` of some trees, and between them.

    Bays with a radius of up to ``bays`` steps are bridged. Ground that is nearer to ``others`` is left out.
    """
    group = clusters(xy, 2 * (bays + 1) * step)
    return [
        part
        for trees in members(group, group.max() + 1)
        for part in _cluster_hull(as_complex(xy[trees]), as_complex(others), step, bays)
    ]


def _cluster_hull(point: Floats, others: Floats, step: float, bays: float) -> MultiPolygon:
    middle = point.mean()
    # The pixels turn with the trees, so that the outline does not depend on the map's bearing.
    arm = point[np.abs(point - middle).round(6).argmax()] - middle
    turn = arm / abs(arm) if abs(arm) > 1e-6 * step else 1
    point, others = (point - middle) / turn, (others - middle) / turn
    width, height = np.ptp(point.real) + 2 * (bays + 1) * step, np.ptp(point.imag) + 2 * (bays + 1) * step
    pixel = max(step / _PIXELS_PER_STEP, np.sqrt(width * height / _MOST_PIXELS))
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
    rings = _contours(ndimage.gaussian_filter(np.clip(depth, -3, 3), 1.0, mode="nearest"))
    return [[as_xy((ring @ [1j, 1] * pixel + corner) * turn + middle) for ring in part] for part in rings]


def _contours(height: Floats) -> MultiPolygon:
    """Return the polygons, in rows and columns, within which an image is above 0. Its edge must not be above 0."""
    inside = height > 0
    side, i, j = np.nonzero([inside & ~np.roll(inside, -way, axis=(0, 1)) for way in _SIDES])
    pixel, out, ahead = np.array([i, j]), _SIDES[side].T, _SIDES[(side + 1) % 4].T
    here, beyond = height[i, j], height[tuple(pixel + out)]
    spot = (pixel + out * np.clip(here / (here - beyond), 0.02, 0.98)).T
    # Round a pixel's corner the outline turns, goes straight on, or turns the other way.
    straight = inside[tuple(pixel + ahead)]
    back = straight & inside[tuple(pixel + ahead + out)]
    next_pixel, next_side = pixel + ahead * straight + out * back, (side + 1 - straight - back) % 4
    key = np.ravel_multi_index((side, *pixel), (4, *inside.shape))
    next_key = np.ravel_multi_index((next_side, *next_pixel), (4, *inside.shape))
    return join_rings(spot, np.searchsorted(key, next_key), ndimage.label(inside)[0][i, j])


def tree_cells(block: Block) -> tuple[Ints, list[Floats]]:
    """Return a block's trees and the corners of their cells: grid by grid, and then the trees with no site."""
    siteless: Bools = ~np.isin(
        block.trees, np.concatenate([block.trees[:0], *(grid.trees for grid in block.trusted_grids)])
    )
    cells = [grid.frame.cells(grid.row, grid.col) for grid in block.trusted_grids]
    if siteless.any():
        cells.append(_voronoi_cells(block.xy[siteless], block.xy, block.step))
    return np.concatenate([*(grid.trees for grid in block.trusted_grids), block.trees[siteless]]), cells


def _voronoi_cells(xy: Floats, all_xy: Floats, step: float) -> Floats:
    """Return the ground that is nearer to each tree than to any other, measured along a few rays."""
    rays = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS)
    length = np.full((len(xy), _RAYS), 0.65 * step)
    for other in nearest(all_xy, xy, 9)[1].T[1:]:
        offset = as_complex(all_xy[other] - xy)
        towards = (offset[:, None] * rays.conj()).real
        length = np.minimum(length, np.abs(offset[:, None]) ** 2 / 2 / np.maximum(towards, 1e-12))
    return xy[:, None] + as_xy(np.maximum(length, 0.05 * step) * rays)
