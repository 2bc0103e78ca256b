"""The layers of the GeoPackage, each put together from those of the single analyses."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ...core.arrays import Array, ranks
from ...core.geometry.polygons import MultiPolygon, area
from ...core.lattice.addresses import rows_by_address
from ...core.text import tr
from ...report import columns
from ...report.additions import ROW_END, ROW_LABEL, row_ends
from ...report.findings import Layer
from ...report.styles import AFFECTED, INCIDENCE, Class, Style, range_style, unknown_class
from ..fitlattice import findings as fitted
from .crew import GAP_COLOUR, MissingTrees
from .statistic import EstateResults

# The most corners that a ring keeps on the locator map.
_CORNERS = 32


def trees_layer(results: EstateResults) -> Layer:
    """Return the user's records with their sites, the values that were read from them, and their foci."""
    data = np.full(len(results.values.data), np.nan)
    data[results.counted] = results.values.data[results.counted]
    labels, bearings = row_ends(results.survey)
    table = {**results.fit.layer("OUTPUT").columns, ROW_LABEL: labels, ROW_END: columns.whole(bearings)}
    # A fit counts every block from 1, but stored numbers may have been edited, and are kept as they are.
    table.update(fitted.site_fields(results.survey.sites))
    table.update({name: results.scan.layer("OUTPUT").columns[name] for name in ("focus", "sig")})
    rows = (ROW_LABEL, ROW_END)
    if not results.values.presence:
        shades = replace(range_style("measured", data), rows=rows)
        return Layer({**table, "measured": data}, style=shades, of_trees=True)
    # An affected tree shows even if no test could use it.
    state = np.select([(results.values.data == 1) & (results.survey.sited.holder < 0), data == 0], [0, 1], -1)
    classes = (
        Class("affected", tr("Affected"), AFFECTED, 0.9),
        Class("unaffected", tr("Unaffected"), "#b3c9b4", 0.5),
        unknown_class(tr("Left out")),
    )
    table["condition"] = columns.coded(("affected", "unaffected"), state)
    return Layer(table, style=Style("condition", classes, rows=rows), of_trees=True)


def blocks_layer(results: EstateResults) -> Layer:
    """Return each block's test and planting. ``rank`` is 1 for the highest incidence, or for the lowest mean."""
    test, fit = (results.pattern or results.scan).layer("SUMMARY"), results.fit.layer("SUMMARY")
    lattice, count = results.survey.lattice, len(results.survey.lattice.blocks)
    owner = lattice.block[results.counted]
    trees, total = np.bincount(owner, minlength=count), np.bincount(owner, results.values.data[results.counted], count)
    mean = total / np.where(trees, trees, np.nan)
    sited = np.array([bool(block.trusted_grids) for block in lattice.blocks])
    table: dict[str, Array] = {
        "block": test.columns["block"],
        "rank": ranks(-mean if results.values.presence else mean) + 1,
        "trees": trees,
        "hectares": columns.hectares(results.survey, np.array([area(shape) for shape in _outlines(fit)])),
        **({"affected": columns.whole(total), "incidence": mean} if results.values.presence else {"mean": mean}),
        "missing": columns.whole(np.where(sited, fit.columns["missing"], np.nan)),
        "foci": np.array([np.sum(results.foci["block"] == block.name) for block in lattice.blocks]),
        "left_out": np.bincount(lattice.block[lattice.block >= 0], minlength=count) - trees,
    }
    rest = {name: column for part in (fit, test) for name, column in part.columns.items() if name not in table}
    return replace(test, columns={**table, **rest})


def _outlines(blocks: Layer) -> list[MultiPolygon]:
    return cast("list[MultiPolygon]", blocks.geometry)


def levels_layer(results: EstateResults, blocks: Layer) -> Layer:
    """Return the blocks that have trees, shaded by their incidence or their mean."""
    if results.values.presence:
        levels = (100 * blocks.columns["incidence"]).round(1)
        style = range_style("percent", levels, INCIDENCE[:-1], "%")
    else:
        levels = blocks.columns["mean"]
        style = range_style("mean", levels)
    shapes = [shape if planted else [] for shape, planted in zip(_outlines(blocks), results.planted)]
    return Layer({"block": blocks.columns["block"], style.field: levels}, shapes, style)


def locator_layer(results: EstateResults, blocks: Layer) -> Layer:
    """Return the blocks that have trees, simplified, since every block's page has a small map of them all."""
    shapes = [
        [[ring[np.unique(np.linspace(0, len(ring) - 1, _CORNERS).astype(int))] for ring in part] for part in shape]
        if planted
        else []
        for shape, planted in zip(_outlines(blocks), results.planted)
    ]
    return Layer({"block": blocks.columns["block"]}, shapes)


def gaps_layer(results: EstateResults, gaps: MissingTrees) -> Layer:
    """Return a point for each missing tree."""
    table = {
        "block": columns.coded(results.survey.lattice.block_names, gaps.block),
        **columns.address_fields(gaps.addresses, "row", "position"),
        "state": columns.text(["missing"] * len(gaps.xy)),
        **columns.address_numbers(gaps.numbers),
    }
    return Layer(table, gaps.xy, Style("state", (Class("missing", tr("Missing tree"), GAP_COLOUR, 0.55),)))


def rows_layer(results: EstateResults) -> Layer:
    """Return the fitted rows. ``row`` is the name that the crew's list gives to each."""
    survey = results.survey
    rows = rows_by_address(survey.lattice, survey.addresses)
    layer = fitted.rows_layer(survey, rows, survey.sites)
    return replace(layer, columns={**layer.columns, "row": columns.text(map(survey.row_name, rows.first))})
