"""Recovery: how many trees get their true site in simulated plantings, and any site in real ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Callable

import numpy as np
from scipy.spatial import cKDTree

from plantation_lattice.core.arrays import Array, Bools, Floats, Ints, as_complex
from plantation_lattice.core.errors import InputError
from plantation_lattice.core.lattice.addresses import from_first_site
from plantation_lattice.core.lattice.blocks import Flag, Lattice
from plantation_lattice.core.lattice.missing import missing_sites
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.recovery import recover
from plantation_lattice.core.simulation.design import Design, RowForm
from plantation_lattice.core.simulation.planting import Planting, plant, plant_estate

from . import DATA, Rng, Row, in_parallel, replicate, table

PATTERNS = (Pattern.SQUARE, Pattern.TRIANGULAR, Pattern.RECTANGULAR)
PLANTINGS: dict[str, dict[str, Any]] = {
    "10% error, 20% of sites empty": {"error": 0.1, "empty": 0.2},
    "15% error, 20% empty": {"error": 0.15, "empty": 0.2},
    "20% error, 10% empty": {"error": 0.2, "empty": 0.1},
    "5% error, 60% empty": {"error": 0.05, "empty": 0.6},
    "rows that bend by two spacings over 60 trees": {"error": 0.1, "empty": 0.1, "bend": 2, "cols": 60},
    "3% strays and 1% double detections added": {"error": 0.1, "empty": 0.1, "strays": 0.03, "doubles": 0.01},
}
FORMS = {
    "contour terraces": RowForm.TERRACES,
    "a centre pivot": RowForm.PIVOT,
    "double rows": RowForm.DOUBLE_ROWS,
    "the banks of a stream through a grid": RowForm.STREAM,
}
FLAWS: dict[str, dict[str, Any]] = {
    "5% error, 5% empty": {"error": 0.05, "empty": 0.05},
    "10% error, 15% empty": {"error": 0.1, "empty": 0.15},
}
DISTURBANCES: dict[str, Callable[[Floats, Rng], Floats]] = {
    "1 cm of noise": lambda xy, rng: xy + rng.normal(0, 0.01, xy.shape),
    "one tree deleted": lambda xy, rng: np.where(np.arange(len(xy))[:, None] == rng.integers(len(xy)), np.nan, xy),
}
# For each file: what it holds, and the GitHub repository that published it.
PLANTATIONS = {
    "oilpalm_estate": ("oil palms from a detector, with streams", "NarimT/Computer-Vision-Project"),
    "oilpalm_estate_second": ("half of those palms, from another detector", "NarimT/Computer-Vision-Project"),
    "oilpalm_health": ("oil palms surveyed in strips", "Leejames2305/SAR-OilPalm-Detection"),
    "oilpalm_hand_lined": ("oil palms in uneven rows", "zh4rif/oilpalm-website"),
    "oilpalm_crowns": ("oil-palm crowns at ten small sites", "limshoonkit/PalmOilDetectree2"),
    "oilpalm_pixels": ("oil palms in pixels, with strays", "palacita135/OilPalms"),
    "citrus_losses": ("citrus with long gaps", "maraosoc/citrus3-detector"),
    "vineyard": ("vines", "YiyuanLinXX/GeoRefImgSeg"),
    "spruce_thinned": ("thinned spruce", "cran/biometrics"),
    "radiata_rows": ("pines in wavy rows", "cran/biometrics"),
    "citrus_detected": ("citrus from a weak detector", "maraosoc/citrus3-detector"),
    "citrus_fused_crowns": ("fused citrus crowns", "TiagoOlivoto/images"),
    "coconut_smallholdings": ("smallholdings and scattered trees", "kshitijrajsharma/dl4cv-oda"),
    "almond_no_grid": ("almonds on no lattice", "JavierGalvan9/Xylella_fastidiosa_detection"),
}
NO_ROWS = ("coconut_smallholdings", "almond_no_grid")


def planting_study(runs: int = 20) -> Iterator[str]:
    """Tabulate the share of trees on their true site, and how often random points are taken for a lattice."""
    rng = np.random.default_rng(1)

    def row(name: str) -> Row:
        draw = partial(_any_planting, **PLANTINGS[name])
        right = np.array([replicate(draw, score, [pattern], runs, rng)[:, 0] for pattern in PATTERNS])
        return [name, *(f"{share:.2%}" for share in right.mean(axis=1)), f"{right.min():.1%}"]

    yield from table(["planting", "square", "triangular", "rectangular", "worst run"], map(row, PLANTINGS))
    right, blocks = replicate(lambda _, rng: any_estate(rng), score, [None], runs, rng).T
    yield (
        f"Estates of 12 blocks: {right.mean():.2%} of trees on their true site (worst {right.min():.1%}); "
        f"exactly 12 blocks in {np.sum(blocks == 12)} of {runs}.\n"
    )
    sizes = np.geomspace(30, 2000, 5 * runs).astype(int)
    for name, draw in RANDOM.items():
        refused = replicate(draw, lambda xy: attempt(xy) is None, sizes, len(sizes), rng).sum()
        yield f"- {name.capitalize()} random points: {refused} of {len(sizes)} with no lattice claimed."
    yield ""


def curve_study(runs: int = 20) -> Iterator[str]:
    """Tabulate how well trees are numbered in rows that curve or come in pairs."""
    rng = np.random.default_rng(1)

    def row(name: str, form: RowForm) -> Row:
        def test(planting: Planting) -> tuple[float, bool]:
            lattice = recover(planting.xy)
            among = planting.band if form is RowForm.STREAM else None
            return consecutive(planting, lattice, among), len(lattice.blocks) == 1

        draws = (partial(_any_planting, form=form, ragged=0.1, **flaws) for flaws in FLAWS.values())
        right, whole = np.transpose([replicate(draw, test, PATTERNS[:2], runs, rng) for draw in draws], (2, 0, 1))
        means = (f"{share:.2%}" for share in right.mean(axis=1))
        return [name, *means, f"{right.min():.1%}", f"{whole.sum():.0f} of {whole.size}"]

    columns = ["next trees numbered consecutively", *FLAWS, "worst run", "one block"]
    return table(columns, (row(name, form) for name, form in FORMS.items()))


def real_study(runs: int = 1) -> Iterator[str]:
    """Tabulate how many trees of real plantations get a site and an address. Nothing is drawn: ``runs`` is unused."""
    if not DATA.is_dir():
        yield f"The table of real plantations needs their files in {DATA}."
        return
    shares = ["duplicates", "on a site", "with an address"]
    columns = ["plantation", "records", "blocks", *shares, "rows", "crossings", "data from (GitHub)"]
    yield from table(columns, map(_real_row, PLANTATIONS))


def _real_row(name: str) -> Row:
    lattice = recover(real_trees(name))
    numbers, distinct = addresses(lattice), np.sum(lattice.flag != Flag.DUPLICATE)
    placed = ~np.isnan(numbers[0])
    shares = (1 - distinct / len(lattice), np.sum(lattice.flag == Flag.OK) / distinct, placed.sum() / distinct)
    rows = len(np.unique((lattice.block + 1j * numbers[0])[placed]))
    description, source = PLANTATIONS[name]
    percentages = (f"{share:.1%}" for share in shares)
    return [description, f"{len(lattice):,}", len(lattice.blocks), *percentages, rows, crossings(lattice), source]


def real_trees(name: str) -> Floats:
    """Return the coordinates of a real plantation: those of its points, or the centroids of its crowns."""
    if (crowns := DATA / f"{name}.gpkg").exists():
        from osgeo import ogr

        source = ogr.Open(str(crowns))
        return np.array([crown.geometry().Centroid().GetPoint_2D() for crown in source.GetLayer(0)])
    return read_points(DATA / f"{name}.csv")


def read_points(path: Path) -> Floats:
    """Return the columns ``x`` and ``y`` of a CSV file."""
    records = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([records["x"], records["y"]])


def steadiness_study(runs: int = 10) -> Iterator[str]:
    """Tabulate how much of each real plantation's fit survives a centimetre of noise, or the loss of one tree."""
    if not DATA.is_dir():
        yield f"The table of steadiness needs the real plantations in {DATA}."
        return
    columns = ["plantation", "change", "same number of blocks", "links kept, worst", "missing sites", "addresses kept"]
    in_rows = [name for name in PLANTATIONS if name not in NO_ROWS]
    yield from table(columns, in_parallel(_steadiness_row, product(in_rows, DISTURBANCES), runs))


def _steadiness_row(setting: tuple[str, str], runs: int) -> Row:
    name, change = setting
    lost, (same_blocks, links, missing, kept) = steadiness(real_trees(name), change, runs)
    gaps = f"{lost:,}, then {missing.min():,.0f} to {missing.max():,.0f}"
    figures = (f"{same_blocks.sum():.0f} of {runs}", f"{links.min():.1%}", gaps, f"{np.median(kept):.1%}")
    return [PLANTATIONS[name][0], change, *figures]


def steadiness(xy: Floats, change: str, runs: int) -> tuple[int, Floats]:
    """Fit some trees, and again after each of some draws of one of the ``DISTURBANCES``.

    Return the first fit's missing sites, and the figures of ``compare`` for each draw.
    """
    first = recover(xy)
    return _missing(first), replicate(
        DISTURBANCES[change], lambda moved: compare(first, recover(moved)), [xy], runs, 1
    ).T


def compare(first: Lattice, second: Lattice) -> tuple[bool, float, int, float]:
    """Return whether the second fit has as many blocks, the share of links kept, its gaps, and the addresses kept."""
    numbers, links = addresses(first), set(map(frozenset, row_links(first).T.tolist()))
    same = ((addresses(second) == numbers).all(axis=0) & (first.block == second.block))[~np.isnan(numbers[0])]
    kept = len(links.intersection(map(frozenset, row_links(second).T.tolist()))) / len(links)
    return len(first.blocks) == len(second.blocks), kept, _missing(second), float(same.mean())


def addresses(lattice: Lattice) -> Floats:
    """Return each record's ``row_no`` and ``tree_no``, which are its site unless the lattice was recovered."""
    if lattice.counted is None:
        return lattice.sites
    return from_first_site(lattice, lattice.counted, missing_sites(lattice))


def row_links(lattice: Lattice) -> Ints:
    """Return the pairs (2, links) of trees whose addresses follow one another in a row."""
    row, place = addresses(lattice)
    trees = np.lexsort((place, row, lattice.block))
    follow = np.flatnonzero((np.diff(row[trees]) == 0) & (np.diff(lattice.block[trees]) == 0))
    return np.array([trees[follow], trees[follow + 1]])


def crossings(lattice: Lattice) -> int:
    """Count the places where the lines through the trees of two rows cross, by trying each link against all others."""
    links, row = row_links(lattice), lattice.block + 1j * addresses(lattice)[0]
    start, stop = as_complex(lattice.xy)[links]
    count = 0
    for at in range(links.shape[1]):
        ends = (np.array([start[at + 1 :], stop[at + 1 :]]) - start[at]) / (stop[at] - start[at])
        astride = ends[:, (ends[0].imag * ends[1].imag < 0) & (row[links[0, at + 1 :]] != row[links[0, at]])]
        meet = astride[0].real - astride[0].imag * (astride[1] - astride[0]).real / (astride[1] - astride[0]).imag
        count += np.count_nonzero((meet > 0) & (meet < 1))
    return count


def _missing(lattice: Lattice) -> int:
    return sum(len(row) for row, _ in missing_sites(lattice))


def _any_planting(pattern: Pattern, rng: Rng, **fixed: Any) -> Planting:
    return plant(any_design(pattern, rng, **fixed), rng)


def any_design(pattern: Pattern, rng: Rng, **fixed: Any) -> Design:
    """Draw a ragged block of any size, spacing and bearing. Rectangular rows are up to four spacings apart."""
    spacing = fixed.pop("spacing", rng.uniform(2, 9))
    drawn = {
        "rows": int(rng.integers(20, 50)),
        "cols": int(rng.integers(30, 60)),
        "row_gap": spacing * rng.uniform(1.2, 4) if pattern is Pattern.RECTANGULAR else None,
        "azimuth": rng.uniform(0, 180),
        "ragged": 0.3,
    }
    return Design(pattern, spacing=spacing, **{**drawn, **fixed})


def any_estate(rng: Rng) -> Planting:
    """Draw twelve blocks on parcels of 240 m, half with no road. The second repeats the first, half a step off."""
    designs = []
    for index in range(12):
        shape = any_design(PATTERNS[index % 3], rng, spacing=rng.uniform(4, 9))
        size: dict[str, Any] = {"rows": round(240 / shape.gap), "cols": round(240 / shape.spacing)}
        designs.append(replace(shape, error=0.08, empty=0.1, ragged=0.1 * (index % 2), **size))
    designs[1] = designs[0]
    roads = rng.permutation([0.0, 15.0] * 6)
    roads[0] = designs[0].spacing / 2
    return plant_estate(designs, rng, list(roads))


def uniform_points(count: int, rng: Rng) -> Floats:
    """Draw points under complete spatial randomness."""
    return rng.random((count, 2)) * 300


def clumped_points(count: int, rng: Rng) -> Floats:
    """Draw normal clumps about random centres (a Thomas process)."""
    centres = uniform_points(max(count // int(rng.integers(5, 40)), 2), rng)
    return centres[rng.integers(len(centres), size=count)] + rng.normal(0, rng.uniform(3, 12), (count, 2))


def spread_points(count: int, rng: Rng) -> Floats:
    """Draw points by simple sequential inhibition: keep each only if it is far from all those kept before it."""
    darts = uniform_points(40 * count, rng)
    finder, is_free, kept = cKDTree(darts), np.ones(len(darts), dtype=bool), []
    for index, dart in enumerate(darts):
        if is_free[index]:
            kept.append(dart)
            is_free[finder.query_ball_point(dart, 0.78 * 300 / np.sqrt(count))] = False
    return np.array(kept)


RANDOM: dict[str, Callable[[int, Rng], Floats]] = {
    "uniform": uniform_points,
    "clumped": clumped_points,
    "evenly spread": spread_points,
}


def on_true_site(planting: Planting, lattice: Lattice) -> float:
    """Return the share of planted trees on their true site.

    Each true block is matched to one found block, and may be numbered from any corner along any of its axes.
    A tree that was detected twice counts if either point has its site.
    """
    true, found = planting.col + 1j * planting.row, lattice.col + 1j * lattice.row
    right, used = 0, set()
    for block in np.unique(planting.block):
        trees = np.flatnonzero((planting.block == block) & ~planting.stray & (lattice.grid >= 0))
        match = _commonest(lattice.grid[trees])
        if not len(trees) or match in used:
            continue
        used.add(match)
        trees = trees[lattice.grid[trees] == match]
        at = dict(zip(true[trees], found[trees]))
        along, across = (_commonest(np.array([at[s + lag] - at[s] for s in at if s + lag in at])) for lag in (1, 1j))
        if abs((along.conjugate() * across).imag) == 1:
            origin = found[trees] - true[trees].real * along - true[trees].imag * across
            right += np.count_nonzero(origin == _commonest(origin))
    return right / np.count_nonzero(planting.real)


def consecutive(planting: Planting, lattice: Lattice, among: Bools | None = None) -> float:
    """Return the share of adjoining pairs in a true row that have consecutive sites and consecutive addresses."""
    asked = planting.real if among is None else planting.real & among
    first = np.flatnonzero((np.diff(planting.row) == 0) & (np.diff(planting.col) == 1) & asked[:-1] & asked[1:])
    grid, row, col, row_no, tree_no = np.diff([lattice.grid, lattice.row, lattice.col, *addresses(lattice)])[:, first]
    by_site = (lattice.grid[first] >= 0) & (grid == 0) & (row == 0) & (np.abs(col) == 1)
    return float(np.mean(by_site & (row_no == 0) & (np.abs(tree_no) == 1)))


def _commonest(values: Array) -> Any:
    kinds, counts = np.unique(values, return_counts=True)
    return kinds[counts.argmax()] if len(kinds) else 0


def attempt(xy: Floats) -> Lattice | None:
    """Return the recovered lattice, or None if none is claimed."""
    try:
        lattice = recover(xy)
    except InputError:
        return None
    return lattice if lattice.grids else None


def score(planting: Planting) -> tuple[float, int]:
    """Return the share of trees on their true site, and the number of blocks found."""
    lattice = attempt(planting.xy)
    return (0.0, 0) if lattice is None else (on_true_site(planting, lattice), len(lattice.blocks))
