"""The crew's list as a spreadsheet and as waypoints."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Layer
from ..read.reader import BATCH
from .formats import is_formula

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_csv(crew: Layer, path: Path, progress: Progress) -> None:
    """Write the list with a byte-order mark, without which Excel misreads accents."""
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(crew.columns)
        for stop in _stops(crew, progress):
            writer.writerow(f"'{cell}" if is_formula(cell) else cell for cell in stop.values())


def write_gpx(crew: Layer, title: str, path: Path, progress: Progress) -> None:
    """Write a waypoint for each stop. Its name starts with its number, so a receiver lists them in walking order."""
    digits = len(str(len(crew.columns["stop"])))
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<gpx version="1.1" creator="Plantation Lattice" xmlns="http://www.topografix.com/GPX/1/1">',
        f"<metadata>{_element('name', title)}</metadata>",
        *(_waypoint(stop, digits) for stop in _stops(crew, progress) if stop["lon"] is not None),
        "</gpx>\n",
    ]
    path.write_text("\n".join(lines), encoding="utf-8")


def _stops(crew: Layer, progress: Progress) -> Iterator[dict[str, Any]]:
    for start, _ in progress.over(range(0, len(crew.columns["stop"]), BATCH)):
        for row in zip(*(column[start : start + BATCH].tolist() for column in crew.columns.values())):
            cells = (None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row)
            yield dict(zip(crew.columns, cells))


def _waypoint(stop: dict[str, Any], digits: int) -> str:
    name, where = f"{stop['stop']:0{digits}} {stop['block']}", [tr("Block {name}", name=stop["block"])]
    if stop["row"]:
        name += f" {stop['row']}/{stop['position']}"
        where.append(tr("row {row}, position {position}", row=stop["row"], position=stop["position"]))
    if stop["focus"]:
        where.append(tr("focus {number}", number=stop["focus"]))
    parts = {
        "name": name,
        "desc": f"{', '.join(where)}: {stop['task']} ({stop['reason']})",
        "sym": "Flag, Green" if stop["task"] == "replant" else "Flag, Red",
        "type": stop["task"],
    }
    lon = (stop["lon"] + 180) % 360 - 180
    return f'<wpt lat="{stop["lat"]:.7f}" lon="{lon:.7f}">{"".join(map(_element, parts, parts.values()))}</wpt>'


def _element(name: str, text: str) -> str:
    return f"<{name}>{escape(_NOT_XML.sub(' ', text), quote=False)}</{name}>"
