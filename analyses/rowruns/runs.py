"""Runs of like trees, with their exact mean, variance and tail areas when the statuses are shuffled.

A *link* joins two trees on consecutive sites of a row, and a *change* is a link whose trees differ. Linked trees form
*chains*. An open chain has one run more than it has changes, and a closed one has as many. So the runs are the trees,
less the links, plus the changes, and only the changes vary from shuffle to shuffle.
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

# Above this sd, which takes a row of 3,600 trees or more, the normal law serves.
NORMAL_SD = 30
_BATCH_VALUES = 1_000_000  # complex numbers held at once


@dataclass(frozen=True, eq=False)
class Pools:
    """Sets of trees that are shuffled among themselves: the strata of each row, or of each block. No link joins two."""

    of_tree: Ints
    owner: Ints  # the row or block of each
    trees: Ints
    affected: Ints


@dataclass(frozen=True, eq=False)
class Runs:
    """The counts and lengths of runs, with an element for each row or for each block."""

    trees: Ints
    affected: Ints
    links: Ints
    changes: Ints
    changes_exp: Floats
    sd: Floats  # of the changes, and so of the runs
    # Half of each link's length goes to the status at either end.
    sick_length: Floats
    sick_length_exp: Floats
    well_length: Floats

    @property
    def observed(self) -> Ints:
        """The number of runs."""
        return self.trees - self.links + self.changes

    @property
    def expected(self) -> Floats:
        """The mean number of runs over all shuffles."""
        return self.trees - self.links + self.changes_exp


def pools_of(owner: Ints, strata: Ints, affected: Bools) -> Pools:
    """Group the trees by their ``owner`` (a row or a block) and their stratum."""
    base = int(strata.max(initial=0)) + 1
    codes, pool = np.unique(owner.astype(np.int64) * base + strata, return_inverse=True)
    return Pools(pool, codes // base, np.bincount(pool), np.bincount(pool[affected], minlength=len(codes)))


def count_runs(pools: Pools, owners: int, affected: Bools, links: Ints, lengths: Floats) -> Runs:
    """Count each owner's runs. ``links`` (2, links) holds indices of trees, and ``lengths`` each link's length."""
    pool = pools.of_tree[links[0]]

    def of_pools(values: Floats) -> Floats:
        return np.bincount(pools.owner, values, owners).astype(float)

    def of_links(values: Floats | None) -> Floats:
        return np.bincount(pools.owner[pool], values, owners).astype(float)

    sick = affected[links].sum(axis=0)
    mean, variance = _change_moments(pools, np.bincount(links.ravel(), minlength=len(affected)))
    whole = of_pools(pools.trees), of_pools(pools.affected), of_links(None), of_links(sick == 1)
    trees, cases, linked, changes = np.array(whole).astype(np.int64)
    return Runs(
        trees,
        cases,
        linked,
        changes,
        changes_exp=of_pools(mean),
        sd=np.sqrt(of_pools(variance)),
        sick_length=of_links(lengths * sick / 2),
        sick_length_exp=of_links(lengths * (pools.affected / pools.trees)[pool]),
        well_length=of_links(lengths * (2 - sick) / 2),
    )


def _change_moments(pools: Pools, degree: Ints) -> tuple[Floats, Floats]:
    """Return Moran's (1948) moments of unlike joins, which on one open chain are those of the ordinary runs test.

    The variance is split into two uncorrelated parts, so that no large terms cancel: one from which trees have
    fewer links than others, and one from which trees stand together.
    """
    n, m = pools.trees.astype(float), pools.affected.astype(float)
    links, squares = (np.bincount(pools.of_tree, weights, len(n)) for weights in (degree / 2, degree**2))
    less_one, less_two, less_three = (np.maximum(n - step, 1) for step in (1, 2, 3))
    unlike = m * (n - m) / (n * less_one)
    ends = unlike * ((n - 2 * m) / less_two) ** 2 * (squares - 4 * links**2 / n)
    together = links - squares / less_two + 2 * links**2 / (less_one * less_two)
    variance = ends + 4 * unlike * (m - 1) * (n - m - 1) / (less_two * less_three) * together
    return 2 * links * unlike, np.where(variance > 1e-12, variance, 0)


@dataclass(frozen=True, eq=False)
class _PoolBatch:
    """Pools that are alike enough to share their matrices."""

    pools: Ints
    share: float  # the chance of being affected; any will do under which the pools' own counts are likely
    points: int  # of the transform over the cases


def change_tails(
    pools: Pools, links: Ints, runs: Runs, tested: Bools, progress: Progress = SILENT
) -> tuple[Floats, Floats]:
    """Return each row's chances of at most and of at least its changes, whatever its gaps; NaN unless it is ``tested``.

    Let each tree be affected independently. The joint characteristic function of a chain's cases and changes is then a
    product of 2 x 2 matrices, and a pool's is the product of its chains'. One Fourier inversion picks out the observed
    number of cases, which leaves the law under shuffling. A second gives the chance of each number of changes.
    """
    tails = np.full((2, len(tested)), np.nan)
    long, exact = tested & (runs.sd > NORMAL_SD), tested & (runs.sd <= NORMAL_SD)
    # Without gaps the changes move in steps of two, so the continuity correction is a whole one.
    excess = (runs.changes - runs.changes_exp)[long]
    tails[:, long] = special.ndtr(np.array([1 + excess, 1 - excess]) / runs.sd[long])
    # A transform this wide holds every count whose chance is not negligible.
    widths = (2 ** np.ceil(np.log2(np.minimum(runs.links + 1, 15 * runs.sd + 32)))).astype(np.int64)
    chains = _chains(pools, links)
    mixed = (pools.affected > 0) & (pools.affected < pools.trees)
    for width, part in progress.over(np.unique(widths[exact]).tolist()):
        chosen = exact & (widths == width)
        rows = np.flatnonzero(chosen)
        spectra = np.ones((len(rows), width // 2 + 1), dtype=complex)
        for batch, step in part.over(list(_batches(pools, np.flatnonzero(mixed & chosen[pools.owner]), width))):
            pool_spectra = _spectra(pools, batch, chains[batch.pools], width, step)
            np.multiply.at(spectra, np.searchsorted(rows, pools.owner[batch.pools]), pool_spectra)
        least = np.where(width > runs.links[rows], 0, runs.changes_exp[rows].astype(np.int64) - width // 2)
        counts = least[:, None] + (np.arange(width) - least[:, None]) % width
        chance, seen = fft.irfft(spectra, width), runs.changes[rows, None]
        tails[:, rows] = (chance * (counts <= seen)).sum(axis=1), (chance * (counts >= seen)).sum(axis=1)
    lower, upper = np.clip(tails, SMALLEST_TAIL, 1)
    return lower, upper


def _chains(pools: Pools, links: Ints) -> sparse.csr_matrix:
    """Count each pool's chains of each kind. The kind is twice the number of trees, plus 1 for a ring."""
    chain = components(links, len(pools.of_tree))
    trees = np.bincount(chain)
    kind = 2 * trees + (np.bincount(chain[links[0]], minlength=len(trees)) == trees)
    pool = np.zeros(len(trees), dtype=np.int64)
    pool[chain] = pools.of_tree
    return sparse_matrix(np.ones_like(pool), pool, kind, (len(pools.trees), kind.max(initial=0) + 1))


def _rarer(pools: Pools, chosen: Ints) -> Ints:
    return np.minimum(pools.affected[chosen], pools.trees[chosen] - pools.affected[chosen])


def _batches(pools: Pools, chosen: Ints, width: int) -> Iterator[_PoolBatch]:
    """Group like pools. Steps of 1 / sqrt(trees) on the arcsine scale keep their cases about one sd from the mean."""
    size = 2 ** np.ceil(np.log2(pools.trees[chosen]))
    step = np.floor(np.arcsin(np.sqrt(_rarer(pools, chosen) / pools.trees[chosen])) * np.sqrt(size))
    kinds, kind = np.unique(size + 1j * step, return_inverse=True)
    for code, alike in zip(kinds, members(kind, len(kinds))):
        share = float(np.sin((code.imag + 0.5) / np.sqrt(code.real)) ** 2)
        points = int(min(code.real + 1, 9 * np.sqrt(code.real * share * (1 - share)) + 14))
        at_once = max(1, _BATCH_VALUES // (points * (width // 2 + 1)))
        for start in range(0, len(alike), at_once):
            yield _PoolBatch(chosen[alike[start : start + at_once]], share, points)


def _spectra(pools: Pools, batch: _PoolBatch, chains: sparse.csr_matrix, width: int, progress: Progress) -> Array:
    """Return the characteristic function of each pool's changes, given its cases: (pools, frequencies)."""
    turns = np.arange(batch.points) / batch.points
    case, change = np.meshgrid(np.exp(-2j * np.pi * turns), np.exp(-2j * np.pi * fft.rfftfreq(width)), indexing="ij")
    well, sick = np.full_like(case, 1 - batch.share), batch.share * case
    link = np.array([[well, well * change], [sick * change, sick]])
    joint = np.ones((len(batch.pools), *case.shape), dtype=complex)
    found = chains.tocoo()
    kinds, kind = np.unique(found.col, return_inverse=True)
    squares, power, reached = [link], np.eye(2)[:, :, None, None], 0
    for (code, entries), _ in progress.over(list(zip(kinds.tolist(), members(kind, len(kinds))))):
        trees, closed = divmod(code, 2)
        power, reached = _advanced(power, squares, trees - 1 - reached), trees - 1
        single = np.trace(_product(power, link)) if closed else (power[:, 0] * well + power[:, 1] * sick).sum(axis=0)
        for count in np.unique(found.data[entries]).tolist():
            joint[found.row[entries[found.data[entries] == count]]] *= single**count
    given = np.einsum("pc,pcf->pf", np.exp(2j * np.pi * np.outer(_rarer(pools, batch.pools), turns)), joint)
    return given / given[:, :1]


def _advanced(power: Array, squares: list[Array], steps: int) -> Array:
    """Multiply ``power`` by the first of ``squares``, ``steps`` times. The list gains the squares that this needs."""
    for digit in range(steps.bit_length()):
        if digit == len(squares):
            squares.append(_product(squares[-1], squares[-1]))
        if steps >> digit & 1:
            power = _product(power, squares[digit])
    return power


def _product(left: Array, right: Array) -> Array:
    return left[:, :1] * right[0] + left[:, 1:] * right[1]
