"""The layer of a simulated estate."""

from __future__ import annotations

from ...core.arrays import Array, Floats
from ...core.simulation.estate import Estate, originals
from ...core.text import tr
from ...report import columns
from ...report.findings import Findings, Layer
from ...report.styles import AFFECTED, Class, Style

# These are data, so they are never translated.
HEALTH = ("Healthy", "Sick")
KINDS = ("tree", "double", "stray")


def findings(estate: Estate, xy: Floats, spacing: float) -> Findings:
    """Present an estate at the map coordinates ``xy``. ``spacing`` is in map units."""
    real = estate.planting.real
    classes = (
        Class(HEALTH[1], tr("Sick (simulated)"), AFFECTED, 0.9),
        Class(HEALTH[0], tr("Healthy (simulated)"), "#9dbfa0", 0.55),
    )
    style = Style("health", classes)
    return Findings(
        title=tr("Simulated plantation"),
        sentence=tr(
            "These {trees:,} trees are simulated, not surveyed. Blocks: {blocks:,}. Sick: {sick:,} at the earlier "
            "survey and {later:,} at the later one.",
            trees=int(real.sum()),
            blocks=len(estate.stands),
            sick=int(estate.sick[real].sum()),
            later=int(estate.sick_later[real].sum()),
        ),
        outputs={"OUTPUT": lambda: Layer(estate_columns(estate), xy, style)},
        footnote=tr("Simulated data."),
        spacing=spacing,
    )


def estate_columns(estate: Estate) -> dict[str, Array]:
    """Return each point's true site, as a crew would number it, and its values. A stray has no site."""
    planting = estate.planting
    site = estate.lattice.sites.copy()
    site[:, planting.double] = site[:, originals(planting)]
    return {
        "true_block": planting.block + 1,
        "true_row": columns.whole(site[0]),
        "true_col": columns.whole(site[1]),
        "true_kind": columns.coded(KINDS, planting.double + 2 * planting.stray),
        "health": columns.coded(HEALTH, estate.sick.astype(int)),
        "health_2": columns.coded(HEALTH, estate.sick_later.astype(int)),
        "growth": estate.growth,
    }
