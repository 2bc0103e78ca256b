"""Sites from a crew's row and position numbers, checked against where the trees really stand."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..arrays import Floats, Ints, as_complex, members
from ..options import Pattern, PatternChoice

_LAYOUTS = {
    PatternChoice.RECTANGULAR: Pattern.RECTANGULAR,
    PatternChoice.TRIANGULAR: Pattern.TRIANGULAR,
    PatternChoice.ROWS: Pattern.ROWS,
}
# A step between consecutive numbers of more than this many spacings hides an alley or a gap.
_LONG_STEP = 1.75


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
class Numbered:
    """One block's sites."""

    row: Ints
    col: Ints
    layout: Pattern
    remarks: frozenset[Remark] = frozenset()


def sites_from_numbers(row: Ints, position: Ints, xy: Floats | None, choice: PatternChoice) -> Numbered:
    """The sites of one block. No two trees may share both numbers."""
    row, position = _in_steps(row), _in_steps(position)
    chosen = _LAYOUTS.get(choice)
    halves = np.ptp((row + position) % 2) == 0 and np.ptp(row) > 0 and len(row) >= 8
    if halves and chosen in (None, Pattern.TRIANGULAR):
        position, chosen = (position - row) // 2, Pattern.TRIANGULAR
        literal = Numbered(row, position, chosen)
    elif chosen is Pattern.TRIANGULAR:
        literal = Numbered(row, position - (row - 1) // 2, chosen, frozenset({Remark.STAGGER_ASSUMED}))
    else:
        literal = Numbered(row, position, chosen or Pattern.RECTANGULAR)
    if xy is None or len(_links(row, position, 0, 1)[0]) < 3:
        return literal
    return _on_the_ground(row, position, as_complex(xy - xy[0]), chosen, literal)


def stored_sites(row: Ints, position: Ints, xy: Floats | None, layout: Pattern) -> Numbered:
    """The sites that ``grid_row`` and ``grid_col`` stand for. Only the stagger is read from the ground."""
    if layout is not Pattern.TRIANGULAR:
        return Numbered(row, position, layout)
    options = [position - (row - stagger) // 2 for stagger in (1, 0)]
    if xy is None:
        return Numbered(row, options[0], layout, frozenset({Remark.STAGGER_ASSUMED}))

    def misfit(col: Ints) -> float:
        links = [_links(row, col, 1, lag) for lag in (0, -1)]
        lengths = np.concatenate([np.hypot(*(xy[head] - xy[tail]).T) for tail, head in links])
        return float(lengths.mean()) if len(lengths) else np.inf

    return Numbered(row, min(options, key=misfit), layout)


def _in_steps(numbers: Ints) -> Ints:
    """Numbers that go up in tens or twos are counted in ones, from 1."""
    shifted = numbers - numbers.min()
    return shifted // max(np.gcd.reduce(shifted), 1) + 1


def _links(row: Ints, col: Ints, lag_row: int, lag_col: int) -> tuple[Ints, Ints]:
    """Every pair of trees at a lag."""
    key = row + 1j * col  # complex numbers sort by row and then col, however large they are
    order = np.argsort(key, kind="stable")
    wanted = key + complex(lag_row, lag_col)
    head = order[np.minimum(np.searchsorted(key[order], wanted), len(key) - 1)]
    tail = np.flatnonzero(key[head] == wanted)
    return tail, head[tail]


def _medians(values: Floats, codes: Ints, count: int) -> Floats:
    return np.array([np.median(values[group]) if len(group) else np.nan for group in members(codes, count)])


def _on_the_ground(row: Ints, col: Ints, point: Floats, chosen: Pattern | None, literal: Numbered) -> Numbered:
    """``point`` holds the trees as complex numbers, which makes turning and scaling a division."""
    remarks = set()
    rows, line = np.unique(row, return_inverse=True)
    tail, head = _links(row, col, 0, 1)
    steps = point[head] - point[tail]
    axis = np.sum(np.exp(2j * np.angle(steps))) / len(steps)
    if abs(axis) < 0.3 or np.median(np.abs(steps)) == 0:
        return Numbered(literal.row, literal.col, literal.layout, frozenset({Remark.UNRELATED}))
    forward = np.sign(np.bincount(line[tail], np.sign((steps / np.sqrt(axis)).real), len(rows)))
    backward = forward == (-1 if forward.sum() >= 0 else 1)
    if backward.any():
        remarks.add(Remark.SERPENTINE)
        col, steps = np.where(backward[line], -col, col), np.where(backward[line[tail]], -steps, steps)
    long = np.abs(steps) > _LONG_STEP * np.median(np.abs(steps))
    point = point / steps[~long].mean()  # now in spacings, with the rows along the real axis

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
        return Numbered(row, col, Pattern.ROWS, frozenset(remarks))

    slide, in_line = _slides(row, line, col, point)
    next_rows = slide[closed == 1] if (closed == 1).any() else slide * 0
    phase = np.mean(np.exp(2j * np.pi * next_rows))
    lean = (np.angle(phase) / (2 * np.pi) + 0.25) % 1 - 0.25
    seen = Pattern.TRIANGULAR if lean > 0.25 else Pattern.RECTANGULAR
    if not in_line or abs(phase) < 0.5:
        seen = Pattern.ROWS
    if chosen not in (None, seen):
        return Numbered(literal.row, literal.col, literal.layout, frozenset({Remark.OTHER_PATTERN, *literal.remarks}))
    if seen is Pattern.ROWS:
        return Numbered(row, col, seen, frozenset({*remarks, Remark.NOT_IN_LINE}))
    moves = np.rint(slide - lean * closed).astype(np.int64)
    if not backward.any() and (np.abs(slide[closed == 1]) > 0.8).any():
        remarks.add(Remark.SHIFTED)
    return Numbered(row, col + np.concatenate([[0], np.cumsum(moves)])[line], seen, frozenset(remarks))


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


def _slides(row: Ints, line: Ints, col: Ints, point: Floats) -> tuple[Floats, bool]:
    """How far each row's count is slid from the one before, in spacings, and whether that holds along it."""
    count = line.max() + 1
    rough = np.diff(_medians(point.real - col, line, count))
    moves = np.rint(rough).astype(np.int64)
    tail, head = _links(row, col + np.concatenate([[0], np.cumsum(moves)])[line], 1, 0)
    lead = (point[head] - point[tail]).real
    fine = _medians(lead, line[tail], count - 1)
    in_line = len(tail) == 0 or np.mean(np.abs(lead - fine[line[tail]]) > 0.6) < 0.12
    return np.where(np.isnan(fine), rough, moves + fine), bool(in_line)
