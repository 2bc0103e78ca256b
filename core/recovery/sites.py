"""Stage 5: a site for each tree of a lattice or of a traced row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..arrays import Array, Floats, Ints, as_xy, members, run_starts
from ..graph.sparse import components
from ..lattice.site_geometry import are_curved, tangents
from ..options import Pattern, PatternChoice
from . import constants as c
from .basis import total
from .direction import Lattices
from .hints import Wanted
from .links import RowField, chains, joined
from .ordering import order_rows
from .tracing import Traced

_HINTED = {PatternChoice.RECTANGULAR: Pattern.RECTANGULAR, PatternChoice.TRIANGULAR: Pattern.TRIANGULAR}


@dataclass(frozen=True, eq=False)
class Sites:
    """Each tree's grid, or -1, and its site there. The first grids are the lattices, and the rest sets of rows."""

    grid: Ints
    site: Array
    way: Array  # the direction in which ``site`` counts along the row
    layouts: list[Pattern]


def give_sites(lattices: Lattices, traced: Traced, wanted: Wanted) -> Sites:
    """Number the traced rows, and put them beside the lattices, from which they may take a few trees."""
    grid, site, way = lattices.label.copy(), lattices.site.copy(), traced.field.way.copy()
    several_rows = total(grid + 1, site.imag != 0, len(lattices.triangular) + 1)[1:] > 0
    kinds = (Pattern.ROWS, Pattern.RECTANGULAR, Pattern.TRIANGULAR)
    layouts = [kinds[kind] for kind in several_rows * (1 + lattices.triangular)]
    field, label = traced.field, _part_ruled(traced)
    for trees, row in _rows_in_order(replace(field, group=np.maximum(label, 0)), traced.links):
        if found := _row_sites(row, field.point[trees], field.spacing[trees], wanted):
            grid[trees], site[trees], way[trees] = len(layouts), found[0], tangents(row, field.point[trees])
            layouts.append(found[1])
    if wanted.hints.pattern is PatternChoice.ROWS:
        site += np.array([layout is Pattern.TRIANGULAR for layout in layouts] + [False])[grid] * (site.imag // 2)
        layouts = [Pattern.ROWS] * len(layouts)
    return Sites(grid, site, way, layouts)


def _rows_in_order(field: RowField, links: Ints) -> list[tuple[Ints, Ints]]:
    """Return the linked trees of each group in order, with the number of each tree's row."""
    links = links[:, field.group[links[0]] == field.group[links[1]]]
    if not links.size:
        return []
    linked, links = np.unique(links.ravel(), return_inverse=True)
    field = field[linked]
    trees, row = chains(field, joined(field.ends(links.reshape(2, -1)), len(linked)))
    number, backward = order_rows(field, trees, row, np.ones(len(row), dtype=bool), np.zeros((3, 0), dtype=int))
    order = np.lexsort((np.arange(len(row)) * np.where(backward[row], -1, 1), number[row]))
    trees, row = trees[order], number[row[order]]
    return [
        (linked[trees[part]], row[part]) for part in members(field.group[trees], field.group.max() + 1) if len(part)
    ]


def _part_ruled(traced: Traced) -> Ints:
    """Return each tree's set of rows, with a field of straight parallel rows parted from terraces that it touches."""
    label, point, way = traced.label.copy(), traced.field.point, traced.field.way
    for index in np.flatnonzero(np.bincount(label + 1)[1:] >= 2 * c.RULED_TREES):
        inside = label == index
        degrees = np.bincount(np.floor(np.angle(way[inside], deg=True)).astype(int) % 180, minlength=180)
        usual = np.exp(1j * np.radians(gaussian_filter1d(degrees * 1.0, c.RULED, mode="wrap").argmax() + 0.5))
        links = traced.links[:, inside[traced.links[0]]]
        step = (point[links[1]] - point[links[0]]) / usual
        ahead = np.abs(step.imag) < c.NEAR_ENOUGH * np.abs(step.real)
        piece = components(links[:, ahead], len(label))
        chord = total(piece[links[0, ahead]], (step * np.sign(step.real))[ahead], piece.max() + 1)
        ruled = ((np.bincount(piece) > 2 * c.STRETCH) & (np.abs(np.angle(chord, deg=True)) < c.RULED))[piece]
        rest = way[inside & ~ruled] / usual
        large = max(c.RULED_TREES, len(rest) / 4) <= ruled.sum() and len(rest) >= c.RULED_TREES
        if large and np.abs(rest.imag).mean() > c.PARALLEL:
            label[ruled] = label.max() + 1
    return label


def _row_sites(row: Ints, point: Array, spacing: Floats, wanted: Wanted) -> tuple[Array, Pattern] | None:
    """Return the sites and the layout of one set of rows, whose trees are in order, unless it is not as hinted."""
    step, inside, line = np.diff(point), np.diff(row) == 0, np.cumsum(run_starts(row)) - 1
    steps = np.maximum(np.rint(np.abs(step) / spacing[1:]), 1) * inside
    col = np.r_[0, np.cumsum(steps)]
    col -= col[np.searchsorted(row, row)]
    along, gap, layout = np.sum(step * inside) / steps.sum(), np.nan, Pattern.ROWS
    if are_curved(row, as_xy(point)):
        if wanted.way or wanted.hints.pattern in _HINTED:
            return None
    else:
        place = (point - point.mean()) / along
        size = np.bincount(line)
        gaps = np.diff(np.bincount(line, place.imag) / size)
        if len(gaps) and gaps.max() > 0:
            # Where rows come in pairs, the wider gap is the step from one row to the next, and not a missing row.
            wider = np.quantile(gaps[gaps > 0], 0.7)
            row = np.r_[0, np.cumsum(np.maximum(np.floor(gaps / wider + 2 - c.MISSING_ROW), 1))][line]
            gap = gaps.sum() / row[-1] * abs(along)
        layout, phase = _common_phase(row, place.real)
        miss = place.real - phase - col
        on_site = np.abs(miss - np.rint(np.bincount(line, miss) / size)[line]) < c.NEAR_ENOUGH
        if on_site.mean() < c.LINED_UP or len(size) < c.SHORTEST_ROW:
            layout, miss = Pattern.ROWS, place.real - col
        col += np.rint(np.bincount(line, miss) / size)[line]
    if np.isfinite(gap) and _HINTED.get(wanted.hints.pattern, layout) is not layout:
        return None
    usual = np.median(np.abs(step[inside]) / steps[inside]) * np.exp(1j * np.angle(along))
    if wanted.misfit(np.array([usual]), np.array([gap]))[0] > 1 or abs(usual) * c.NYQUIST < wanted.rounding:
        return None
    return col + 1j * row, layout


def _common_phase(row: Floats, steps: Floats) -> tuple[Pattern, Floats | float]:
    """Return the layout and each tree's phase in it, if one phase that drifts slowly along the rows may serve them all.

    Rows at uneven distances fit no lattice, and yet their positions may line up.
    """
    rows, line = np.unique(row, return_inverse=True)
    by_row = total(line, np.exp(2j * np.pi * steps), len(rows))
    lean = np.angle(np.sum((by_row[1:] * by_row[:-1].conjugate())[np.diff(rows) == 1])) / (2 * np.pi)
    staggered = abs(lean) > c.STAGGERED
    shift = row * (lean % 1 if staggered else lean)
    stretch = np.unique(steps // c.FEW_ROWS, return_inverse=True)[1]
    common = total(stretch, np.exp(2j * np.pi * (steps - shift)), stretch.max() + 1)
    # A few rows agree with their own mean whatever they do.
    if np.abs(common).sum() < min(c.SURE / np.sqrt(len(rows)), 0.9) * len(row):
        return Pattern.ROWS, 0.0
    phase = shift + np.unwrap(np.angle(common))[stretch] / (2 * np.pi)
    return Pattern.TRIANGULAR if staggered else Pattern.RECTANGULAR, phase
