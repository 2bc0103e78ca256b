"""From the zone that the scan found to the trees that carry its evidence.

Many outlines near the best fit almost as well. Each is weighted by its likelihood, and a tree is kept if most of
the weight holds it. The p-value stays that of the zone, so no search here can raise a false alarm.
"""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array, Floats, Ints, as_complex
from ...core.graph.sparse import components
from .likelihood import Remainder
from .plan import Lines, Plan
from .zones import DISC, ELLIPSE, ROW, squared_distance

# The forms that are tried, as (angle, elongation, prior weight).
_ANGLE, _ELONGATION, _PRIOR = np.array(
    [(0, 1, 0.6)]
    + [(turn * np.pi / 4, 1.6, 0.06) for turn in range(4)]
    + [(turn * np.pi / 8, 3, 0.02) for turn in range(8)]
    + [(turn * np.pi / 8, 6, 0.004) for turn in range(8)]
).T
# Centres, in radii of the zone; and how many sizes there are, up to how many times its radius.
_CENTRES = np.array([complex(x, y) / 4 for x in range(-2, 3) for y in range(-2, 3) if x * x + y * y < 8])
_SIZES, _WIDEST = 20, 1.7
# Above this many trees, those near each other are pooled while outlines are scored.
_MOST_POINTS = 700
# The outlines with the most weight, which alone vote.
_VOTERS = 40
# The log likelihood that an ordinary stretch across a focus must gain to part it in two.
_PARTING = 5.0
# The nearest trees that tell whether a tree stands in a clump.
_NEAR = 12


def trimmed(
    zone: Ints, lines: Lines | None, side: int, block: Remainder, plan: Plan, most: int, least: float
) -> tuple[Ints, str]:
    """A zone's focus and its shape. A zone that spans two foci gives the stronger, if that alone scores ``least``."""
    for _ in range(4):
        trees, shape = (_run(zone, lines, side, block, most), ROW) if lines else _patch(zone, side, block, plan, most)
        if side * block.score(trees) < side * block.score(zone) / 2:
            trees = zone
        part = _stronger_end(trees, side, block, plan)
        if len(part) == len(trees) and not lines:
            part = _strongest_clump(trees, side, block, plan)
        if len(part) < len(trees) and side * block.score(part) >= least:
            trees = part
        elif 0.7 < len(trees) / len(zone) < 1.4 and _moved(zone, trees, plan) < 0.3:
            break
        zone = trees
    return np.sort(trees), shape


def _radius(trees: Ints) -> float:
    return float(np.sqrt(max(len(trees), 7) / np.pi))


def _moved(zone: Ints, trees: Ints, plan: Plan) -> float:
    return float(np.hypot(*(plan.xy[zone].mean(axis=0) - plan.xy[trees].mean(axis=0)))) / _radius(zone)


def _weights(sums: Floats, side: int, block: Remainder, most: int) -> Floats:
    """The relative likelihood of outlines, from their sums of ``Remainder.columns``."""
    score = np.where((sums[0] >= 1) & (sums[0] <= most), side * block.baseline.score(*sums), -1e9)
    return np.exp(score - score.max())


def _kept(trees: Ints, share: Floats, most: int) -> Ints:
    order = np.argsort(-share.round(9), kind="stable")[:most]
    return trees[order[share[order] >= 0.5 * share.max()]]


def _run(zone: Ints, lines: Lines, side: int, block: Remainder, most: int) -> Ints:
    """Outlines are all the stretches of the zone's own line that lie near it."""
    at = int(np.flatnonzero(lines.trees == zone[0])[0])
    first, last = np.searchsorted(lines.line, lines.line[at] + np.arange(2))
    trees = lines.trees[max(first, at - 2 * len(zone)) : min(last, at + 2 * len(zone))]
    trees = trees[block.left[trees]]
    running = np.vstack([np.zeros(3), np.cumsum(block.columns(trees), axis=0)]).T
    start, stop = np.triu_indices(len(trees) + 1, 1)
    weight = _weights(running[:, stop] - running[:, start], side, block, most)
    steps = np.bincount(start, weight, len(trees) + 1) - np.bincount(stop, weight, len(trees) + 1)
    return _kept(trees, np.cumsum(steps)[:-1], most)


def _patch(zone: Ints, side: int, block: Remainder, plan: Plan, most: int) -> tuple[Ints, str]:
    """Outlines are discs and ellipses of many centres, forms and sizes."""
    centre = plan.xy[zone].mean(axis=0)
    reach = np.hypot(*(plan.xy[zone] - centre).T)
    radius = max(_radius(zone), float(np.quantile(reach, 0.5)))
    trees = plan.within(centre, reach.max() + 1.3 * radius)
    trees = trees[block.left[trees]]
    offset = as_complex(plan.xy[trees] - centre) / radius
    points, columns = _pooled(offset, block.columns(trees))
    ring = _rings(points - _CENTRES[:, None, None], np.arange(len(_ANGLE))).reshape(-1, len(points))
    slot = (ring + (_SIZES + 1) * np.arange(len(ring))[:, None]).ravel()
    sums = np.array([np.bincount(slot, np.tile(own, len(ring)), len(ring) * (_SIZES + 1)) for own in columns])
    sums = np.cumsum(sums.reshape(3, len(_CENTRES), len(_ANGLE), -1), axis=-1)[..., :-1]
    weight = _weights(sums, side, block, most) * _PRIOR[:, None]
    # For each centre and form, the weight of the outlines that reach each ring.
    reaching = np.cumsum(weight[..., ::-1], axis=-1)[..., ::-1].reshape(-1, _SIZES)
    voters = np.argsort(-reaching[:, 0], kind="stable")[:_VOTERS]
    voters = voters[reaching[voters, 0] > 1e-3 * reaching.max()]
    place, form = np.divmod(voters, len(_ANGLE))
    votes = np.pad(reaching[voters], ((0, 0), (0, 1)))
    share = np.zeros(len(trees))
    for some in np.array_split(np.arange(len(trees)), 1 + len(trees) // 10_000):
        share[some] = np.take_along_axis(votes, _rings(offset[some] - _CENTRES[place, None], form), 1).sum(axis=0)
    long = weight[:, _ELONGATION > 1].sum() > weight.sum() / 2
    return _kept(trees, share, most), ELLIPSE if long else DISC


def _rings(offset: Array, forms: Ints) -> Ints:
    """The smallest size of each form that holds each offset; ``_SIZES`` if none does."""
    distance = np.sqrt(squared_distance(offset, _ANGLE[forms, None], _ELONGATION[forms, None]))
    return np.minimum(distance * (_SIZES / _WIDEST), _SIZES).astype(np.int64)


def _pooled(offset: Array, columns: Floats) -> tuple[Array, Floats]:
    if len(offset) <= _MOST_POINTS:
        return offset, columns.T
    width = np.sqrt(max(np.ptp(offset.real) * np.ptp(offset.imag), 1) / _MOST_POINTS)
    cell = np.unique(np.floor(offset.real / width) * 1e6 + np.floor(offset.imag / width), return_inverse=True)[1]
    x, y, *sums = (np.bincount(cell, own) for own in (offset.real, offset.imag, *columns.T))
    return (x + 1j * y) / sums[0], np.array(sums)


def _stronger_end(trees: Ints, side: int, block: Remainder, plan: Plan) -> Ints:
    """The stronger end, if a stretch of ordinary trees lies across the long axis; otherwise all."""
    if len(trees) < 12:
        return trees
    point = as_complex(plan.xy[trees] - plan.xy[trees].mean(axis=0))
    along = (point * np.exp(-0.5j * np.angle(np.sum(point**2)))).real
    trees = trees[np.argsort(along.round(6), kind="stable")]
    cuts = np.unique(np.linspace(0, len(trees), 25).astype(np.int64))[1:-1]
    running = np.cumsum(block.columns(trees), axis=0).T
    start, stop = (cuts[own] for own in np.triu_indices(len(cuts), 1))
    head, tail = running[:, start - 1], running[:, -1:] - running[:, stop - 1]
    both, first, second = (side * block.baseline.score(*own) for own in (head + tail, head, tail))
    best = np.where(np.minimum(first, second) > _PARTING, both, -np.inf).argmax()
    if min(first[best], second[best], both[best] - side * block.score(trees)) <= _PARTING:
        return trees
    return trees[: start[best]] if first[best] >= second[best] else trees[stop[best] :]


def _strongest_clump(trees: Ints, side: int, block: Remainder, plan: Plan) -> Ints:
    """The strongest, if the trees are several clumps with ordinary ground between; otherwise all.

    A tree is put in a clump by its neighbours alone, so in an even focus the clumps fit no better than the whole.
    """
    if len(trees) < 3 * _NEAR:
        return trees
    trees = np.sort(trees)
    near = plan.index.query(plan.xy[trees], _NEAR + 1)[1][:, 1:]
    own = block.columns(trees)
    around = block.columns(near.ravel()) @ [0, side, -side]
    dense = around.reshape(near.shape).mean(axis=1) > (own @ [0, side, -side]).mean()
    at = np.minimum(np.searchsorted(trees, near[:, :8]), len(trees) - 1)
    tree, slot = np.nonzero((trees[at] == near[:, :8]) & dense[:, None] & dense[at])
    clump = components(np.array([tree, at[tree, slot]]), len(trees))
    sums = np.array([np.bincount(clump, column * dense) for column in own.T])
    score = side * block.baseline.score(*sums)
    strong = score > _PARTING
    gain = side * (block.baseline.score(*sums[:, strong].sum(axis=1)) - block.score(trees))
    return trees[clump == score.argmax()] if strong.sum() > 1 and gain > _PARTING else trees
