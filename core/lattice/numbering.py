"""Row and position numbers, checked against where the trees stand.

``sites_from_numbers`` turns a crew's numbers into sites, and ``stored_sites`` those of an earlier fit. ``check_sites``
finds the trees that do not stand where their stored numbers say, and ``nearest_sites`` gives sites to such trees and to
added ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, Bools, Floats, Ints, as_complex, as_xy, members, pair_keys, run_starts
from ..graph.natural_neighbours import typical_spacing
from ..graph.sparse import components
from ..options import Pattern, PatternChoice
from .blocks import Grid

_LAYOUTS = {
    PatternChoice.RECTANGULAR: Pattern.RECTANGULAR,
    PatternChoice.TRIANGULAR: Pattern.TRIANGULAR,
    PatternChoice.ROWS: Pattern.ROWS,
}
# A step between consecutive numbers of more than this many spacings hides an alley or a gap.
_LONG_STEP = 1.75
# In steps. A number that was corrected by hand puts a tree on the next site, and a stagger adds half a step.
_LEEWAY = 1.75
_NEXT_SITE = 0.7
# The leeway grows by this share of the distance between two trees, for rows that bend.
_BEND = 0.2
# A crew's numbers may skip an alley this many steps wide, with at least this many trees on each side.
_WIDEST_ALLEY, _FEWEST_BEYOND = 15, 8
# Where rows do not line up, they may slide against each other by this many times the leeway.
_SLIDING = 5
# A point within this many steps of a site stands on it. Each round of placing points reaches further ones.
_ON_SITE = 0.4
_MOST_ROUNDS = 20
# A tree with no link that holds is compared with one in place up to this many steps away, as far as a fit reaches.
_FARTHEST_HOST = 16


class Remark(Enum):
    """How a block's numbering and its geometry differ."""

    SERPENTINE = auto()  # some rows are counted from the other end: turned round
    SKIPPED = auto()  # numbers are skipped where the ground has no gap: closed up
    SHIFTED = auto()  # rows start their count at different places: lined up
    UNCOUNTED = auto()  # the ground has gaps that the numbers do not count: left as numbered
    NOT_IN_LINE = auto()  # positions do not line up between rows: taken as rows only
    OTHER_PATTERN = auto()  # the ground shows another pattern than the one chosen: left as chosen
    STAGGER_ASSUMED = auto()  # no geometry tells which rows are shifted: the even ones are taken
    UNRELATED = auto()  # consecutive numbers are not neighbours on the ground at all


@dataclass(frozen=True, eq=False)
class NumberedSites:
    """The sites that one block's numbers stand for."""

    row: Ints
    col: Ints
    layout: Pattern
    remarks: frozenset[Remark] = frozenset()


def sites_from_numbers(row: Ints, position: Ints, xy: Floats | None, choice: PatternChoice) -> NumberedSites:
    """Return the sites of one block from a crew's numbers. No two trees may share both numbers."""
    row, position = _in_steps(row), _in_steps(position)
    chosen = _LAYOUTS.get(choice)
    halves = np.ptp((row + position) % 2) == 0 and np.ptp(row) > 0 and len(row) >= 8
    if halves and chosen in (None, Pattern.TRIANGULAR):
        position, chosen = (position - row) // 2, Pattern.TRIANGULAR
        literal = NumberedSites(row, position, chosen)
    elif chosen is Pattern.TRIANGULAR:
        literal = NumberedSites(row, position - (row - 1) // 2, chosen, frozenset({Remark.STAGGER_ASSUMED}))
    else:
        literal = NumberedSites(row, position, chosen or Pattern.RECTANGULAR)
    if xy is None or len(_pairs_at_lag(row, position, 0, 1)[0]) < 3:
        return literal
    return _match_geometry(row, position, as_complex(xy - xy[0]), chosen, literal)


def stored_sites(row: Ints, position: Ints, xy: Floats | None, layout: Pattern) -> NumberedSites:
    """Return the sites that ``grid_row`` and ``grid_col`` stand for. Only the stagger is read from the ground."""
    if layout is not Pattern.TRIANGULAR:
        return NumberedSites(row, position, layout)
    options = [position - (row - stagger) // 2 for stagger in (1, 0)]
    if xy is None:
        return NumberedSites(row, options[0], layout, frozenset({Remark.STAGGER_ASSUMED}))

    def misfit(col: Ints) -> float:
        links = [_pairs_at_lag(row, col, 1, lag) for lag in (0, -1)]
        lengths = np.concatenate([np.hypot(*(xy[head] - xy[tail]).T) for tail, head in links])
        return float(lengths.mean()) if len(lengths) else np.inf

    return NumberedSites(row, min(options, key=misfit), layout)


def _in_steps(numbers: Ints) -> Ints:
    """Renumber from 1, so that numbers which go up in tens or twos go up in ones."""
    shifted = numbers - numbers.min()
    return shifted // max(np.gcd.reduce(shifted), 1) + 1


def _match_geometry(
    row: Ints, col: Ints, point: Floats, chosen: Pattern | None, literal: NumberedSites
) -> NumberedSites:
    """Correct the numbers by the trees' positions, or return the ``literal`` sites where the two do not agree.

    ``point`` holds the trees as complex numbers, which makes turning and scaling a division.
    """
    remarks = set()
    rows, line = np.unique(row, return_inverse=True)
    tail, head = _pairs_at_lag(row, col, 0, 1)
    steps = point[head] - point[tail]
    axis = np.sum(np.exp(2j * np.angle(steps))) / len(steps)
    if abs(axis) < 0.3 or np.median(np.abs(steps)) == 0:
        return replace(literal, remarks=frozenset({Remark.UNRELATED}))
    forward = np.sign(np.bincount(line[tail], np.sign((steps / np.sqrt(axis)).real), len(rows)))
    backward = forward == (-1 if forward.sum() >= 0 else 1)
    if backward.any():
        remarks.add(Remark.SERPENTINE)
        col, steps = np.where(backward[line], -col, col), np.where(backward[line[tail]], -steps, steps)
    long = np.abs(steps) > _LONG_STEP * np.median(np.abs(steps))
    point = point / steps[~long].mean()  # in spacings, with the rows along the real axis

    closed_col = _close_skipped_positions(line, col, point)
    gaps = np.abs(np.diff(_medians(point.imag, line, len(rows))))
    jumps = np.diff(rows)
    usual = np.median(gaps / jumps) if len(gaps) else 1.0
    closed = np.minimum(jumps, np.maximum(np.rint(gaps / max(usual, 1e-9)), 1).astype(np.int64))
    if (closed < jumps).any() or (closed_col != col).any():
        remarks.add(Remark.SKIPPED)
    if (np.abs(steps) > 2.5 * np.median(np.abs(steps))).any() or long.mean() > 0.02:
        remarks.add(Remark.UNCOUNTED)
    if (gaps > (jumps + _LONG_STEP - 1) * usual).any():
        remarks.add(Remark.UNCOUNTED)
    row, col = np.concatenate([[1], 1 + np.cumsum(closed)])[line], closed_col
    if chosen is Pattern.ROWS or len(rows) == 1:
        return NumberedSites(row, col, Pattern.ROWS, frozenset(remarks))

    slide, in_line = _row_offsets(row, line, col, point)
    next_rows = slide[closed == 1] if (closed == 1).any() else slide * 0
    phase = np.mean(np.exp(2j * np.pi * next_rows))
    lean = (np.angle(phase) / (2 * np.pi) + 0.25) % 1 - 0.25
    seen = Pattern.TRIANGULAR if lean > 0.25 else Pattern.RECTANGULAR
    if not in_line or abs(phase) < 0.5:
        seen = Pattern.ROWS
    if chosen not in (None, seen):
        return replace(literal, remarks=literal.remarks | {Remark.OTHER_PATTERN})
    if seen is Pattern.ROWS:
        return NumberedSites(row, col, seen, frozenset({*remarks, Remark.NOT_IN_LINE}))
    moves = np.rint(slide - lean * closed).astype(np.int64)
    if not backward.any() and (np.abs(slide[closed == 1]) > 0.8).any():
        remarks.add(Remark.SHIFTED)
    return NumberedSites(row, col + np.concatenate([[0], np.cumsum(moves)])[line], seen, frozenset(remarks))


def _close_skipped_positions(line: Ints, col: Ints, point: Floats) -> Ints:
    """Close up position numbers that no row uses, where the ground has no such gap."""
    order = np.lexsort((col, line))
    used, index = np.unique(col, return_inverse=True)
    jumps = np.diff(used)
    spans = (np.diff(line[order]) == 0) & (np.diff(index[order]) == 1) & (np.diff(col[order]) > 1)
    if not spans.any():
        return col
    ground = _medians(np.abs(np.diff(point[order]))[spans], index[order][:-1][spans], len(jumps))
    jumps = np.fmin(jumps, np.maximum(np.rint(ground), 1)).astype(np.int64)
    return np.concatenate([used[:1], used[0] + np.cumsum(jumps)])[index]


def _row_offsets(row: Ints, line: Ints, col: Ints, point: Floats) -> tuple[Floats, bool]:
    """Return how far each row's count is shifted from the one before, in spacings, and whether that holds along it."""
    count = line.max() + 1
    rough = np.diff(_medians(point.real - col, line, count))
    moves = np.rint(rough).astype(np.int64)
    tail, head = _pairs_at_lag(row, col + np.concatenate([[0], np.cumsum(moves)])[line], 1, 0)
    lead = (point[head] - point[tail]).real
    fine = _medians(lead, line[tail], count - 1)
    in_line = len(tail) == 0 or np.mean(np.abs(lead - fine[line[tail]]) > 0.6) < 0.12
    return np.where(np.isnan(fine), rough, moves + fine), bool(in_line)


def _pairs_at_lag(row: Ints, col: Ints, lag_row: int, lag_col: int) -> tuple[Ints, Ints]:
    key = row + 1j * col  # complex numbers sort by row and then col, however large they are
    order = np.argsort(key, kind="stable")
    wanted = key + complex(lag_row, lag_col)
    head = order[np.minimum(np.searchsorted(key[order], wanted), len(key) - 1)]
    tail = np.flatnonzero(key[head] == wanted)
    return tail, head[tail]


def _medians(values: Floats, codes: Ints, count: int) -> Floats:
    return np.array([np.median(values[group]) if len(group) else np.nan for group in members(codes, count)])


@dataclass(frozen=True, eq=False)
class SiteCheck:
    """Whether each tree of one block stands where its numbers say."""

    astray: Bools  # it stands far from its site, or another tree has a better claim to that
    beside: Bools  # it stands about a site away


def check_sites(row: Floats, position: Floats, xy: Floats, in_line: bool) -> SiteCheck:
    """Compare the steps from tree to tree on the ground with the trees' numbers.

    The trees that agree with each other form groups, of which the largest is taken to be right. ``in_line`` says that
    positions line up from row to row.
    """
    checked = _check_straight(row, position, xy, in_line)
    if in_line or not checked.astray.any() or len(np.unique(row + 1j * position)) < 0.95 * len(row):
        return checked
    # Rows may curve, and then only the trees of one row can be compared.
    return SiteCheck(checked.astray & _astray_in_rows(row, position, xy), checked.beside)


def _check_straight(row: Floats, position: Floats, xy: Floats, in_line: bool) -> SiteCheck:
    point, site = as_complex(xy - xy[0]), position + 1j * row
    tail, head = _near_pairs(row, position)
    lag, step = site[head] - site[tail], point[head] - point[tail]
    along, across = _commonest_step(step[lag == 1]), _commonest_step(step[lag == 1j])
    if not along and not across:
        # With many next trees and no usual step to them, the numbers have nothing to do with the map.
        return SiteCheck(np.full(len(row), np.sum(np.abs(lag) == 1) >= 10), np.zeros(len(row), dtype=bool))
    along, across = along or -1j * across, across or 1j * along
    # Positions are not staggered, so on average the next row lies straight across.
    lean, gap = (across / along).real, (across / along).imag
    across = along * complex((lean - round(2 * lean) / 2) * in_line, gap if abs(gap) > 0.05 else 1)
    miss = _in_lattice_steps(step, along, across) - lag
    if not in_line:
        miss = np.where(lag.imag == 0, miss, miss.real / _SLIDING + 1j * miss.imag)
    size = np.maximum(np.abs(miss.real), np.abs(miss.imag))
    leeway = _LEEWAY + _BEND * np.maximum(np.abs(lag) - 2, 0)
    group = _linked_groups(tail, head, size <= leeway, len(row))
    stretch = miss * np.conj(np.sign(lag.real) + 1j * np.sign(lag.imag))
    alley = (stretch.real > 0) & (stretch.real < _WIDEST_ALLEY) & (np.abs(stretch.imag) < leeway)
    alley &= group[tail] != group[head]
    group = _join_over_alleys(group[tail], group[head], alley, np.bincount(group))[group]
    astray = group != np.bincount(group).argmax()
    # One link may hold by chance.
    ends = np.concatenate([tail, head])
    votes = np.tile(np.where((size <= leeway) | alley, 2, -1) * ~(astray[tail] | astray[head]), 2)
    astray |= np.bincount(ends, votes, len(row)) < 0
    if astray.any() and not astray.all():
        # On a ragged edge a tree may have no link that holds, so it is compared with the nearest tree that is in place.
        lost, in_place = np.flatnonzero(astray), np.flatnonzero(~astray)
        host = in_place[cKDTree(xy[in_place], balanced_tree=False).query(xy[lost])[1]]
        apart = site[lost] - site[host]
        out = np.abs(_in_lattice_steps(point[lost] - point[host], along, across) - apart)
        allowed = _NEXT_SITE + _BEND * np.maximum(np.abs(apart) - 2, 0)
        astray[lost] = (apart == 0) | (np.abs(apart) > _FARTHEST_HOST) | (out > allowed)

    missed = np.zeros(len(row))  # the share of its links on either axis that are a step out
    for axis in (lag.imag == 0, (lag == 2j) & in_line):
        short = axis & ~(astray[tail] | astray[head]) & (np.abs(lag) <= 2) & (lag != 0)
        ends = np.concatenate([tail[short], head[short]])
        out = np.abs(miss[short] - (np.median(miss[short].real) if short.any() else 0)) > _NEXT_SITE
        off = np.bincount(ends, np.tile(out, 2), len(row))
        missed = np.maximum(missed, off * (off > 1) / np.maximum(np.bincount(ends, None, len(row)), 1))
    order = np.lexsort((missed, astray, position, row))
    starts = run_starts(row[order], position[order])
    holder = order[starts][np.cumsum(starts) - 1]
    astray[order] |= np.abs(point[order] - point[holder]) > 0.5 * min(abs(along), abs(across))
    return SiteCheck(astray, ~astray & (missed == 1))


def _astray_in_rows(row: Floats, position: Floats, xy: Floats) -> Bools:
    tail, head = _near_pairs(row, position)
    tail, head = tail[row[tail] == row[head]], head[row[tail] == row[head]]
    lag, step = position[head] - position[tail], np.hypot(*(xy[head] - xy[tail]).T)
    spacing = min(np.median(step[lag == 1]) if (lag == 1).any() else np.inf, 2 * typical_spacing(xy))
    group = _linked_groups(tail, head, step <= np.where(lag > 0, (1 + _BEND) * lag + 1, 0.5) * spacing, len(row))
    order = np.lexsort((group, -np.bincount(group)[group], row))
    starts = run_starts(row[order])
    astray = np.zeros(len(row), dtype=bool)
    astray[order] = group[order] != group[order[starts]][np.cumsum(starts) - 1]
    return astray


def _near_pairs(row: Floats, position: Floats) -> tuple[Ints, Ints]:
    """Pair each tree with the next two in its row, and with the next two at its position."""
    pairs = []
    for line, place in ((row, position), (position, row)):
        order = np.lexsort((place, line))
        for skip in (1, 2):
            pair = np.array([order[:-skip], order[skip:]])
            pairs.append(pair[:, line[pair[0]] == line[pair[1]]])
    tail, head = np.hstack(pairs)
    return tail, head


def _commonest_step(steps: Array) -> complex:
    """Return the commonest of some steps on the ground, or 0 if none is common."""
    if not len(steps):
        return 0j
    steps = steps[:: 1 + len(steps) // 300]
    # Far-off trees lie in much the same direction, so a long step needs to agree as closely as a short one.
    alike = np.abs(steps - steps[:, None]) <= 0.4 * np.quantile(np.abs(steps), 0.2)
    best = alike[alike.sum(axis=1).argmax()]
    return complex(steps[best].mean()) if best.mean() > 0.2 else 0j


def _linked_groups(tail: Ints, head: Ints, linked: Bools, count: int) -> Ints:
    return components(np.array([tail[linked], head[linked]]), count)


def _join_over_alleys(tail: Ints, head: Ints, alley: Bools, size: Ints) -> Ints:
    """Join the groups whose links across their common border are longer than their numbers say, but not askew."""
    border = (tail != head) & (np.minimum(size[tail], size[head]) >= _FEWEST_BEYOND)
    tail, head = tail[border], head[border]
    pair = np.unique(pair_keys(np.minimum(tail, head), np.maximum(tail, head), len(size)), return_inverse=True)[1]
    return _linked_groups(tail, head, (np.bincount(pair, alley[border]) > 0.8 * np.bincount(pair))[pair], len(size))


def nearest_sites(grid: Grid, xy: Floats) -> tuple[Ints, Ints, Bools]:
    """Return the row and col of the site of a grid at which each point stands, and whether it stands at one.

    Points that continue the grid lead to further ones.
    """
    frame = grid.frame
    along, across = complex(*frame.along), complex(*frame.across)
    known_site, known_point = grid.col + 1j * grid.row, as_complex(frame.locate(grid.row, grid.col))
    point, site, placed = as_complex(xy), np.zeros(len(xy), dtype=complex), np.zeros(len(xy), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        rest, count = np.flatnonzero(~placed), min(len(known_site), 12)
        finder = cKDTree(as_xy(known_point), balanced_tree=False)
        near = finder.query(xy[rest], np.arange(1, count + 1))[1]
        lag = _in_lattice_steps(point[rest, None] - known_point[near], along, across)
        whole = np.rint(lag.real) + 1j * np.rint(lag.imag)
        miss = np.maximum(np.abs((lag - whole).real), np.abs((lag - whole).imag))
        fits = (miss < _ON_SITE) & (np.abs(whole) < 3.5) & ((whole.imag == 0) | (grid.layout is not Pattern.ROWS))
        found = np.flatnonzero(fits.any(axis=1))
        if not len(found):
            break
        first = fits[found].argmax(axis=1)
        lag, origin = whole[found, first], near[found, first]
        site[rest[found]], placed[rest[found]] = known_site[origin] + lag, True
        known_site = np.append(known_site, site[rest[found]])
        known_point = np.append(known_point, known_point[origin] + lag.real * along + lag.imag * across)
        if placed.all():
            break
    return site.imag.astype(np.int64), site.real.astype(np.int64), placed


def _in_lattice_steps(step: Array, along: complex, across: complex) -> Array:
    """Convert steps on the ground to positions + i rows."""
    rows = (step / along).imag / (across / along).imag
    return ((step - rows * across) / along).real + 1j * rows
