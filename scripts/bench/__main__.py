"""Print the tables of docs/validation/speed.md as Markdown. The exit code is 1 if an answer differs from a peer's."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr

from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Design, Stand
from plantation_lattice.core.simulation.estate import simulate

from .. import ROOT
from ..studies import Row, table

Job = tuple[str, dict[str, Any]]
_STATUS, _GROWTH = {"FIELD": "health", "PRESENT": "Sick"}, {"FIELD": "growth"}
MAIN: dict[str, dict[str, Any]] = {
    "fitlattice": {},
    "clustering": _STATUS,
    "hotspots": _STATUS,
    "latticevariance": _GROWTH,
}
OTHERS: dict[str, dict[str, Any]] = {
    "rasterise": _GROWTH,
    "scan": _STATUS,
    "distanceclass": _STATUS,
    "correlogram": _GROWTH,
    "patternscale": _GROWTH,
    "automodel": _GROWTH,
    "spread": {**_STATUS, "LATER_FIELD": "health_2"},
    "progress": {"FIELDS": ["health", "health_2"], "PRESENT": "Sick"},
    "rowruns": _STATUS,
    "spacing": {},
    "linepattern": {"BEARING_FIELD": "growth"},
    "estatereport": _STATUS,
}
# With 5% of the sites empty, the first four leave 100,000 trees.
ESTATES: dict[str, dict[str, float]] = {
    "one": {"ROWS": 324, "COLS": 325},
    "blocks": {"ROWS": 6, "COLS": 9, "BLOCKS": 2000, "GAPS": 0.07},
    "terraces": {"ROWS": 324, "COLS": 325, "LAYOUT": 4, "ROW_GAP": 12},
    "report": {"ROWS": 21, "COLS": 25, "BLOCKS": 200},
    "million": {"ROWS": 1026, "COLS": 1026},
    "limit": {"ROWS": 2230, "COLS": 2230, "GAPS": 0},
}

PEERS = {
    "joins": ("`clustering`", "`Join_Counts`"),
    "presence": ("`hotspots`, a status", "`Join_Counts_Local`"),
    "measurement": ("`hotspots`, a measurement", "`G_Local`"),
}
_PEAK_AND_WAIT = ("peak MB", "longest wait for a cancel (s)")


def main() -> None:
    # Each table's rows, title and columns.
    tables = {
        "layers": (
            _layers,
            "GeoPackage to GeoPackage, 100,000 trees",
            ("algorithm", "seconds", "times `native:savefeatures`", "peak MB"),
        ),
        "busy": (_busy, "With every core busy, as a multiple of a copy", ("algorithm", "median", "worst run")),
        "blocks": (
            _blocks,
            "2,000 blocks of 50 trees, as a multiple of one block",
            ("algorithm", "blocks given", "blocks found"),
        ),
        "pairs": (_pairs, "One run against another, 100,000 trees", ("run", "against", "ratio")),
        "drawing": (
            _drawing,
            "Reports and drawing, 100,000 trees",
            ("algorithm", "report MB", "drawing `OUTPUT` (s)", "times the unstyled trees"),
        ),
        "million": (_million, "1,000,000 trees", ("algorithm", "seconds", "times 100,000", *_PEAK_AND_WAIT)),
        "matching": (
            _matching,
            "`matchsurvey`, a second flight with all its fields",
            ("trees", "seconds", "times `fitlattice`", *_PEAK_AND_WAIT),
        ),
        "limit": (_limit, "4,972,900 trees", ("algorithm", "seconds", *_PEAK_AND_WAIT)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="the Python that has esda, libpysal and GeoPandas")
    parser.add_argument("--only", nargs="+", choices=["peers", *tables], default=["peers", *tables])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        agreed = "peers" not in options.only or _compare_with_peers(Path(scratch), options.peers)
        for name, (rows, title, columns) in tables.items():
            if name in options.only:
                _print(title, columns, rows(Path(scratch)))
    sys.exit(0 if agreed else 1)


def _print(title: str, columns: Sequence[str], rows: Iterable[Row]) -> None:
    print(f"### {title}\n")
    for line in table(columns, rows):
        print(line, flush=True)


def _compare_with_peers(folder: Path, python: str) -> bool:
    """Print the table of PySAL's times and ours, and return whether all the answers agree."""
    plot = simulate([Stand(Design(Pattern.SQUARE, 250, 400, azimuth=63, error=0.05))])
    images = {name: getattr(plot, name).reshape(250, 400) for name in ("sick", "growth")}
    np.savez(folder / "plot.npz", xy=plot.planting.xy, **images)
    rows = []
    for name, labels in PEERS.items():
        peer, ours = (child(module, name, folder, python=python) for module in ("peers", "arrays"))
        whole = peer["weights"] + peer["seconds"]
        times = f"{whole:.1f}", f"{ours['whole']:.2f}", f"{ours['recovery']:.2f}"
        gains = f"{whole / ours['whole']:,.0f}", f"{peer['seconds'] / ours['seconds']:,.0f}"
        rows.append([*labels, *times, *gains, "yes" if ours["agrees"] else "NO"])
    columns = "peer (s)", "`frames` (s)", "of which recovery", "times as fast", "statistic alone", "agree"
    _print("From a GeoDataFrame of 100,000 raw points", ("work", "peer", *columns), rows)
    return all(row[-1] == "yes" for row in rows)


def _layers(folder: Path) -> Iterator[Row]:
    for algorithm in (*MAIN, *OTHERS):
        ours = turns(job(folder, algorithm, "one"), _copy(folder), 5 if algorithm in MAIN else 1)
        yield f"`{algorithm}`", f"{ours['seconds']:.1f}", f"{ours['ratio']:.1f}", f"{ours['peak']:,.0f}"


def _busy(folder: Path) -> Iterator[Row]:
    copy = _copy(folder)
    with busy_cores():
        for algorithm in MAIN:
            ours = turns(job(folder, algorithm, "one"), copy, 5)
            yield f"`{algorithm}`", f"{ours['ratio']:.1f}", f"{ours['worst']:.1f}"


def _blocks(folder: Path) -> Iterator[Row]:
    for algorithm in MAIN:
        jobs = (job(folder, algorithm, "blocks", BLOCK_FIELD=field) for field in ("true_block", ""))
        ratios = (turns(timed, [job(folder, algorithm, "one")])["ratio"] for timed in jobs)
        yield f"`{algorithm}`", *(f"{ratio:.1f}" for ratio in ratios)


def _pairs(folder: Path) -> Iterator[Row]:
    for algorithm in ("fitlattice", "clustering", "hotspots"):
        ours = turns(job(folder, algorithm, "terraces"), [job(folder, algorithm, "one")], 2)
        yield f"`{algorithm}` on terraces", "on a grid", f"{ours['ratio']:.1f}"
    ours = turns(job(folder, "scan", "one"), [job(folder, "hotspots", "one")], 2)
    yield "`scan`", "`hotspots`", f"{ours['ratio']:.1f}"
    parts = [job(folder, algorithm, "report") for algorithm in ("fitlattice", "clustering", "scan")]
    ours = turns(job(folder, "estatereport", "report"), parts)
    report = f"`estatereport` on 200 blocks (PDF: {ours['pdf']:.1f} MB)"
    yield report, "`fitlattice`, `clustering` and `scan`", f"{ours['ratio']:.1f}"


def _drawing(folder: Path) -> Iterator[Row]:
    for algorithm in MAIN:
        ours = child(
            "layers", "draw", json.dumps(job(folder, algorithm, "one", OUTPUT=str(folder / f"{algorithm}.gpkg")))
        )
        figures = ours["report"], ours["styled"], ours["styled"] / ours["plain"]
        yield f"`{algorithm}`", *(f"{figure:.1f}" for figure in figures)


def _million(folder: Path) -> Iterator[Row]:
    for algorithm in (*MAIN, *OTHERS):
        ours = turns(job(folder, algorithm, "million"), [job(folder, algorithm, "one")])
        yield f"`{algorithm}`", f"{ours['seconds']:.0f}", f"{ours['ratio']:.1f}", *_peak_and_wait(ours)


def _matching(folder: Path) -> Iterator[Row]:
    for name, trees in (("one", "100,000"), ("million", "1,000,000")):
        matching = "plantation:matchsurvey", {"INPUT": estate(folder, name), "SURVEY": flight(folder, name)}
        ours = turns(matching, [job(folder, "fitlattice", name)])
        yield trees, f"{ours['seconds']:.0f}", f"{ours['ratio']:.1f}", *_peak_and_wait(ours)


def _limit(folder: Path) -> Iterator[Row]:
    ours = turns(job(folder, "clustering", "limit"))
    yield "`clustering`", f"{ours['seconds']:.0f}", *_peak_and_wait(ours)


def _peak_and_wait(figures: dict[str, float]) -> tuple[str, str]:
    return f"{figures['peak']:,.0f}", f"{figures['longest_wait']:.1f}"


def _copy(folder: Path) -> list[Job]:
    return [("native:savefeatures", {"INPUT": estate(folder, "one")})]


def child(module: str, *arguments: object, python: str = "") -> dict[str, float]:
    """Run a module of the benchmark, and return its figures. Another ``python`` must not see QGIS's libraries."""
    command = [python or sys.executable, "-m", f"scripts.bench.{module}", *map(str, arguments)]
    hidden = ("PYTHONPATH", "PROJ_", "GDAL_") if python else ()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    if not done.stdout.strip().endswith("}"):
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def turns(timed: Job, yardstick: Sequence[Job] = (), repeats: int = 1) -> dict[str, float]:
    """Time a job in turns with those of the yardstick, which run one after another."""
    return child("layers", "time", json.dumps(timed), json.dumps(yardstick), repeats)


def job(folder: Path, algorithm: str, name: str, **more: str) -> Job:
    """Return an algorithm with its usual parameters, on one of the ``ESTATES``."""
    return f"plantation:{algorithm}", {**{**MAIN, **OTHERS}[algorithm], "INPUT": estate(folder, name), **more}


@cache
def estate(folder: Path, name: str) -> str:
    """Simulate one of the ``ESTATES``, and return the path of its GeoPackage.

    It keeps three fields, and a fourth for given blocks, since a wider table would slow the copy and flatter the rest.
    """
    wide, path = (str(folder / f"{name}{end}.gpkg") for end in ("_wide", ""))
    turns(("plantation:simulate", {**ESTATES[name], "AZIMUTH": 63, "OUTPUT": wide}))
    fields = ["health", "health_2", "growth", *["true_block"] * (name == "blocks")]
    turns(("native:retainfields", {"INPUT": wide, "FIELDS": fields, "OUTPUT": path}))
    return path


@cache
def flight(folder: Path, name: str) -> str:
    """Write a second survey of an estate: 5% gone, an error of 7%, turned by 0.5° and shifted by 1.5 spacings."""
    kept, path = (str(folder / f"{name}_{step}.gpkg") for step in ("kept", "flight"))
    trees = ogr.Open(estate(folder, name))
    west, east, south, north = trees.GetLayer(0).GetExtent()
    moved = "translate($geometry, 11 + randf(-1.1, 1.1), randf(-1.1, 1.1) - 8)"
    turned = f"rotate({moved}, 0.5, make_point({(west + east) / 2}, {(south + north) / 2}))"
    extract = {"INPUT": estate(folder, name), "EXPRESSION": "rand(1, 20) > 1", "OUTPUT": kept}
    turns(("native:extractbyexpression", extract))
    move = {"INPUT": kept, "OUTPUT_GEOMETRY": 2, "EXPRESSION": turned, "OUTPUT": path}
    turns(("native:geometrybyexpression", move))
    return path


@contextmanager
def busy_cores() -> Iterator[None]:
    """Keep every core busy."""
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(100_000))"  # and ends if this process is killed
    loops = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


if __name__ == "__main__":
    main()
