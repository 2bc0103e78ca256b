"""Power: how often the tests find a pattern that was planted, and how well they measure it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from plantation_lattice.analyses.clustering.statistic import clustering
from plantation_lattice.analyses.distanceclass.statistic import classify, distanceclass, hypergeometric_tail
from plantation_lattice.analyses.hotspots.statistic import hotspots
from plantation_lattice.analyses.rowruns.statistic import row_runs, stretch
from plantation_lattice.analyses.scan.statistic import scan
from plantation_lattice.core.arrays import Bools, Floats
from plantation_lattice.core.lattice.blocks import Lattice, from_sites
from plantation_lattice.core.lattice.lags import sample_lags
from plantation_lattice.core.lattice.samples import lattice_samples
from plantation_lattice.core.options import Correction, Testing

from . import Rng, Row, in_parallel, percentages, replicate, shares, table
from .false_alarms import GROUNDS, PLANTINGS, recovered

ALPHA = 0.05
SIDE = 20
LATTICE = from_sites(*np.divmod(np.arange(SIDE**2), SIDE))
RANDOM_FIELDS = 10_000
# The trees most at risk are affected. Risk is white noise plus smoothed noise: here are the smoothing's sds
# across and along the rows, in steps, and the sd of the smooth part against the white.
PATTERNS = {
    "small patches": ((1.0, 1.0), 0.6),
    "broad patches": ((3.0, 3.0), 0.55),
    "runs along rows": ((0.0, 1.5), 0.9),
}


class Powers(NamedTuple):
    """The share of fields in which each test finds a pattern."""

    clustering: float
    verhagen: float
    distanceclass: float
    coloured: float
    equation_10: float
    equation_9: float


def published_study(runs: int = 300) -> Iterator[str]:
    """Tabulate the power of ``clustering`` and ``distanceclass`` beside that of the published tests."""
    tests = ["`clustering`", "Verhagen, isolated trees", "`distanceclass`", "`distanceclass`, a class coloured"]
    rows = (
        [pattern, f"{incidence:.0%}", *shares(powers)]
        for incidence in (0.05, 0.2, 0.5, 0.8)
        for pattern, powers in compare_powers(incidence, runs)
    )
    return table(["Pattern", "Incidence", *tests, "Ferrandino, eq. 10", "Ferrandino, eq. 9"], rows)


def compare_powers(incidence: float, runs: int, permutations: int = 999) -> Iterator[tuple[str, Powers]]:
    """Yield each pattern with the power of each test, at equal false alarms.

    The plugin's tests run as a user runs them. The published tests' nominal levels are wrong, so each is given the
    critical value that makes its false alarms exactly ``ALPHA`` on random fields. That takes so many fields that
    they are drawn and scored as one array, and not by ``replicate``.
    """
    affected = round(incidence * SIDE**2)
    rng = np.random.default_rng([0, affected])
    null = np.sort(_published_statistics(_fields(rng, RANDOM_FIELDS, affected, (0, 0), 0), rng), axis=1)
    for pattern, (widths, strength) in PATTERNS.items():
        patchy = _fields(rng, runs, affected, widths, strength)
        below = [np.searchsorted(*pair) / RANDOM_FIELDS for pair in zip(null, _published_statistics(patchy, rng))]
        # Verhagen's range has two ends, as our tests have. Ferrandino's statistics already pool both tails.
        verhagen = np.mean(np.abs(below[0] - 0.5) > 0.5 - ALPHA / 2)
        ferrandino = [np.mean(share > 1 - ALPHA) for share in below[1:]]
        ours = np.mean([_ours(field, permutations) for field in patchy], axis=0)
        yield pattern, Powers(*map(float, (ours[0], verhagen, *ours[1:], *ferrandino)))


def _fields(rng: Rng, count: int, affected: int, widths: tuple[float, float], strength: float) -> Floats:
    """Draw fields shaped (count, trees), each with exactly ``affected`` trees affected."""
    risk = rng.normal(size=(count, SIDE, SIDE))
    if strength:
        smooth = ndimage.gaussian_filter(rng.normal(size=(count, 2 * SIDE, 2 * SIDE)), (0, *widths), mode="wrap")
        risk += strength * smooth[:, :SIDE, :SIDE] / smooth.std()
    risk = risk.reshape(count, -1)
    return (risk >= np.sort(risk, axis=1)[:, [-affected]]).astype(float)


def _published_statistics(fields: Floats, rng: Rng) -> Floats:
    """Return each field's isolated trees (Verhagen 1971), and its least p_hyper and flagged classes (Ferrandino 1996).

    Ties are broken at random, so that a whole-number statistic can have false alarms of exactly ``ALPHA``.
    """
    near = ndimage.maximum_filter(fields.reshape(-1, SIDE, SIDE), (1, 3, 3), mode="constant")
    plot = lattice_samples(LATTICE, fields[0])[0]
    classes = classify(sample_lags(plot, SIDE - 1), folded=True)
    counts = classes.count(fields[:, plot.trees])
    keys, inverse = np.unique(counts * SIDE**3 + classes.pairs, return_inverse=True)
    tails = hypergeometric_tail(keys // SIDE**3, keys % SIDE**3, int(fields[0].sum()), SIDE**2)
    p_hyper = tails[inverse].reshape(counts.shape)
    smallest = -np.log(np.maximum(p_hyper.min(axis=1), 1e-300))
    statistics = np.array([(near == 0).sum(axis=(1, 2)), smallest, (p_hyper <= ALPHA).sum(axis=1)])
    return statistics + 1e-6 * rng.random(statistics.shape)


def _ours(field: Floats, permutations: int) -> tuple[bool, bool, bool]:
    joins = clustering(LATTICE, field, testing=Testing(ALPHA, permutations=permutations)).test
    classes = distanceclass(LATTICE, field, testing=Testing(ALPHA, Correction.FWER, permutations)).test
    return joins.sig != 0, classes.sig != 0, bool(classes.blocks[0].part_sig.any())


class Outbreak(NamedTuple):
    """A survey with planted foci."""

    lattice: Lattice
    sick: Floats
    foci: Bools  # (foci, trees)


def _outbreak(lattice: Lattice, foci: list[Bools], incidence: float, rng: Rng) -> Outbreak:
    """Draw a status with one incidence inside the foci, and 5% outside them."""
    sick = rng.random(len(lattice)) < np.where(np.any(foci, axis=0), incidence, 0.05)
    return Outbreak(lattice, 1.0 * sick, np.array(foci))


def _nearest(distances: Floats, count: int) -> Bools:
    return np.isin(np.arange(len(distances)), np.argsort(distances, kind="stable")[:count])


def hotspots_study(runs: int = 200) -> Iterator[str]:
    """Tabulate how often a focus is found where the trees are not on one lattice."""
    rows = ([ground, *shares(focus_found(ground, runs))] for ground in GROUNDS)
    return table(["ground", "`hotspots`", "`clustering`"], rows)


def focus_found(ground: str, runs: int) -> Floats:
    """Return how often a focus of 40 trees at 60% holds a hot spot, and how often its block is called clustered."""

    def draw(planting: int, rng: Rng) -> Outbreak:
        lattice, possible = recovered(ground, planting)
        distances = np.hypot(*(lattice.xy - lattice.xy[rng.choice(np.flatnonzero(possible))]).T)
        return _outbreak(lattice, [_nearest(np.where(possible, distances, np.inf), 40)], 0.6, rng)

    def test(outbreak: Outbreak) -> tuple[bool, bool]:
        lattice, sick, (focus,) = outbreak
        return bool((hotspots(lattice, sick).sig[focus] > 0).any()), clustering(lattice, sick).test.sig > 0

    return replicate(draw, test, PLANTINGS, runs, GROUNDS.index(ground)).mean(axis=0)


class PlantedFocus(NamedTuple):
    """A disc of trees, or a stretch of one row."""

    trees: int
    incidence: float
    in_row: bool = False


SCAN_SIDE = 50
ROW, COL = np.divmod(np.arange(SCAN_SIDE**2), SCAN_SIDE)
SCAN_LATTICE = from_sites(ROW, COL)
FOCI = [PlantedFocus(*focus) for focus in ((7, 0.9), (20, 0.6), (50, 0.3), (200, 0.17))] + [PlantedFocus(20, 0.7, True)]


def _disc(centre: Floats, trees: int) -> Bools:
    return _nearest(np.hypot(ROW - centre[0], COL - centre[1]), trees)


QUARTERS = {
    "a corner": (ROW < 25) & (COL < 25),
    "a strip": ROW * SCAN_SIDE + COL < 625,
    "a disc": _disc(np.full(2, 24.3), 625),
}


def foci_study(runs: int = 300) -> Iterator[str]:
    """Tabulate how well ``scan`` finds, outlines and separates planted foci."""
    columns = ["focus", "found", "covered", "outline outside it", "more than one focus"]
    yield from table(columns, in_parallel(_focus_row, FOCI, runs))
    columns = ["steps between the centres of two foci", "come out as two"]
    yield from table(columns, in_parallel(_two_foci_row, (10, 25), max(runs // 2, 1)))
    columns = ["quarter raised by 2 sd", "coloured trees that are ordinary and low (%)", "covered"]
    yield from table(columns, in_parallel(_quarter_row, QUARTERS, max(runs // 5, 1)))


def _focus_row(focus: PlantedFocus, runs: int) -> Row:
    def draw(focus: PlantedFocus, rng: Rng) -> Outbreak:
        inside = _disc(rng.uniform(8, SCAN_SIDE - 9, 2), focus.trees)
        if focus.in_row:
            start = rng.integers(SCAN_SIDE - focus.trees)
            inside = (rng.integers(SCAN_SIDE) == ROW) & (start <= COL) & (start + focus.trees > COL)
        return _outbreak(SCAN_LATTICE, [inside], focus.incidence, rng)

    def outline(outbreak: Outbreak) -> tuple[float, float, bool] | None:
        result, inside = scan(outbreak.lattice, outbreak.sick), outbreak.foci[0]
        outlined = result.sig > 0
        if not (outlined & inside).any():
            return None
        return outlined[inside].mean(), 1 - inside[outlined].mean(), len(result.foci) > 1

    found = replicate(draw, outline, [focus], runs, FOCI.index(focus))
    name = f"{focus.trees} trees{' in one row' * focus.in_row} at {focus.incidence:.0%}"
    return [name, *shares([len(found) / runs, *(found.mean(axis=0) if len(found) else [np.nan] * 3)])]


def _two_foci_row(apart: int, runs: int) -> Row:
    def draw(apart: int, rng: Rng) -> Outbreak:
        middle, angle = rng.uniform(20, 29, 2), rng.uniform(0, np.pi)
        offset = apart / 2 * np.array([np.cos(angle), np.sin(angle)])
        return _outbreak(SCAN_LATTICE, [_disc(middle - offset, 20), _disc(middle + offset, 20)], 0.7, rng)

    def one_on_each(outbreak: Outbreak) -> bool:
        found = scan(outbreak.lattice, outbreak.sick).foci
        return sorted(outbreak.foci[:, focus.trees].any(axis=1).tolist() for focus in found) == [[0, 1], [1, 0]]

    return [apart, *shares([replicate(draw, one_on_each, [apart], runs, apart).mean()])]


def _quarter_row(quarter: str, runs: int) -> Row:
    raised, seed = QUARTERS[quarter], list(QUARTERS).index(quarter)
    means = 10 + 2 * raised
    sig = replicate(lambda mean, rng: rng.normal(mean), lambda size: scan(SCAN_LATTICE, size).sig, [means], runs, seed)
    called_low = (sig[:, ~raised] < 0).sum() / (sig != 0).sum()
    return [quarter, *percentages([called_low]), *shares([(sig[:, raised] > 0).mean()])]


def stretch_study(runs: int = 50) -> Iterator[str]:
    """Tabulate how well ``rowruns`` measures stretches of known mean length."""

    def row(sick: float, well: float) -> Row:
        found, len_sick, len_well = known_stretches(sick, well, runs)
        return [f"{sick} and {well}", f"{found:.0%}", f"{len_sick:.2f}", f"{len_well:.1f}"]

    columns = ["true stretches", "blocks found", "`len_sick`", "`len_well`"]
    return table(columns, (row(*lengths) for lengths in ((1.3, 12), (2, 18), (5, 10))))


def known_stretches(sick: float, well: float, runs: int) -> Floats:
    """Return the share of blocks found and the two mean estimates, on rows that switch status at random."""
    rows, positions = 20, 60
    lattice = from_sites(*np.indices((rows, positions)).reshape(2, -1))

    def draw(empty: float, rng: Rng) -> Floats:
        status = [rng.random(rows) < sick / (sick + well)]
        for uniform in rng.random((positions - 1, rows)):
            status.append(status[-1] ^ (uniform < np.where(status[-1], 1 / sick, 1 / well)))
        return np.where(rng.random(len(lattice)) < empty, np.nan, np.transpose(status).ravel())

    def test(status: Floats) -> list[float]:
        result = row_runs(lattice, status)
        block = result.of_blocks
        return [result.test.sig > 0, *stretch(np.append(block.sick_length, block.well_length), block.changes)]

    return replicate(draw, test, [0.2], runs, 0).mean(axis=0)
