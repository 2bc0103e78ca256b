"""Exact tail areas of the number of changes in each row, whatever its gaps.

Let each tree be affected independently. The joint characteristic function of a chain's cases and changes is then a
product of 2 x 2 matrices, and a pool's is the product of its chains'. One Fourier inversion picks out the observed
number of cases, which leaves the law under shuffling. A second gives the chance of each number of changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse, special

from ...core.arrays import Array, Bools, Floats, Ints, members
from ...core.graph.sparse import components, sparse_matrix
from ...core.inference.tails import SMALLEST_TAIL
from ...core.progress import SILENT, Progress
from .counts import Pools, Runs

# Above this sd, which takes a row of 3,600 trees or more, the normal law serves.
NORMAL_SD = 30
_HELD = 1_000_000


@dataclass(frozen=True, eq=False)
class _Batch:
    """Pools that are alike enough to share their matrices."""

    pools: Ints
    share: float  # the chance of being affected; any will do under which the pools' own counts are likely
    points: int  # of the transform over the cases


def change_tails(
    pools: Pools, links: Ints, runs: Runs, tested: Bools, progress: Progress = SILENT
) -> tuple[Floats, Floats]:
    """For each row, the chances of at most and of at least its changes; NaN unless it is ``tested``."""
    tails = np.full((2, len(tested)), np.nan)
    long, exact = tested & (runs.sd > NORMAL_SD), tested & (runs.sd <= NORMAL_SD)
    # Without gaps the changes move in steps of two, so the continuity correction is a whole one.
    excess = (runs.changes - runs.changes_exp)[long]
    tails[:, long] = special.ndtr(np.array([1 + excess, 1 - excess]) / runs.sd[long])
    # A transform this wide holds every count that has a chance worth speaking of.
    widths = (2 ** np.ceil(np.log2(np.minimum(runs.links + 1, 15 * runs.sd + 32)))).astype(np.int64)
    chains = _chains(pools, links)
    mixed = (pools.affected > 0) & (pools.affected < pools.trees)
    for width, part in progress.over(np.unique(widths[exact]).tolist()):
        chosen = exact & (widths == width)
        rows = np.flatnonzero(chosen)
        spectra = np.ones((len(rows), width // 2 + 1), dtype=complex)
        for batch, step in part.over(list(_batches(pools, np.flatnonzero(mixed & chosen[pools.owner]), width))):
            own = _spectra(pools, batch, chains[batch.pools], width, step)
            np.multiply.at(spectra, np.searchsorted(rows, pools.owner[batch.pools]), own)
        least = np.where(width > runs.links[rows], 0, runs.changes_exp[rows].astype(np.int64) - width // 2)
        counts = least[:, None] + (np.arange(width) - least[:, None]) % width
        chance, seen = fft.irfft(spectra, width), runs.changes[rows, None]
        tails[:, rows] = (chance * (counts <= seen)).sum(axis=1), (chance * (counts >= seen)).sum(axis=1)
    lower, upper = np.clip(tails, SMALLEST_TAIL, 1)
    return lower, upper


def _chains(pools: Pools, links: Ints) -> sparse.csr_matrix:
    """How many chains of each kind a pool has. The kind is twice the number of trees, plus 1 for a ring."""
    chain = components(links, len(pools.of_tree))
    trees = np.bincount(chain)
    kind = 2 * trees + (np.bincount(chain[links[0]], minlength=len(trees)) == trees)
    pool = np.zeros(len(trees), dtype=np.int64)
    pool[chain] = pools.of_tree
    return sparse_matrix(np.ones_like(pool), pool, kind, (len(pools.trees), kind.max(initial=0) + 1))


def _rarer(pools: Pools, chosen: Ints) -> Ints:
    return np.minimum(pools.affected[chosen], pools.trees[chosen] - pools.affected[chosen])


def _batches(pools: Pools, chosen: Ints, width: int) -> Iterator[_Batch]:
    """On the arcsine scale, steps of 1 / sqrt(trees) keep each pool's cases within about one sd of their mean."""
    size = 2 ** np.ceil(np.log2(pools.trees[chosen]))
    step = np.floor(np.arcsin(np.sqrt(_rarer(pools, chosen) / pools.trees[chosen])) * np.sqrt(size))
    kinds, kind = np.unique(size + 1j * step, return_inverse=True)
    for own, alike in zip(kinds, members(kind, len(kinds))):
        share = float(np.sin((own.imag + 0.5) / np.sqrt(own.real)) ** 2)
        points = int(min(own.real + 1, 9 * np.sqrt(own.real * share * (1 - share)) + 14))
        at_once = max(1, _HELD // (points * (width // 2 + 1)))
        for start in range(0, len(alike), at_once):
            yield _Batch(chosen[alike[start : start + at_once]], share, points)


def _spectra(pools: Pools, batch: _Batch, chains: sparse.csr_matrix, width: int, progress: Progress) -> Array:
    """The characteristic function of each pool's changes, given its cases: (pools, frequencies)."""
    turns = np.arange(batch.points) / batch.points
    case, change = np.meshgrid(np.exp(-2j * np.pi * turns), np.exp(-2j * np.pi * fft.rfftfreq(width)), indexing="ij")
    well, sick = np.full_like(case, 1 - batch.share), batch.share * case
    link = np.array([[well, well * change], [sick * change, sick]])
    joint = np.ones((len(batch.pools), *case.shape), dtype=complex)
    found = chains.tocoo()
    kinds, kind = np.unique(found.col, return_inverse=True)
    squares, power, reached = [link], np.eye(2)[:, :, None, None], 0
    for (code, own), _ in progress.over(list(zip(kinds.tolist(), members(kind, len(kinds))))):
        trees, closed = divmod(code, 2)
        power, reached = _advanced(power, squares, trees - 1 - reached), trees - 1
        single = np.trace(_product(power, link)) if closed else (power[:, 0] * well + power[:, 1] * sick).sum(axis=0)
        for count in np.unique(found.data[own]).tolist():
            joint[found.row[own[found.data[own] == count]]] *= single**count
    given = np.einsum("pc,pcf->pf", np.exp(2j * np.pi * np.outer(_rarer(pools, batch.pools), turns)), joint)
    return given / given[:, :1]


def _advanced(power: Array, squares: list[Array], steps: int) -> Array:
    """``power`` times the first of ``squares``, ``steps`` times over. The list gains the squares that this needs."""
    for digit in range(steps.bit_length()):
        if digit == len(squares):
            squares.append(_product(squares[-1], squares[-1]))
        if steps >> digit & 1:
            power = _product(power, squares[digit])
    return power


def _product(left: Array, right: Array) -> Array:
    return left[:, :1] * right[0] + left[:, 1:] * right[1]
