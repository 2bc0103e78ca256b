"""The algorithm ``plantation:simulate``."""

from __future__ import annotations

from contextlib import suppress
from enum import IntEnum
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingParameterCrs, QgsProcessingParameterPoint

from ..analyses.parameters import FINDING, Kind, Output, Parameter, choice, integer, number, switch
from ..core.errors import InputError
from ..core.options import DEFAULT_SEED, Pattern
from ..core.simulation.design import DEFAULT_ROAD, Design, Disease, Growth, RowForm, Stand
from ..core.text import tr
from ..host.crs import LocalProjection, restored
from .shared.base import Analysis, Context, Feedback, Findings, Group, Run, Texts
from .shared.definitions import Definition, described


class PlantingChoice(IntEnum):
    """The designs that can be simulated."""

    SQUARE = 0
    RECTANGULAR = 1
    TRIANGULAR = 2
    ROWS = 3
    TERRACES = 4
    STREAM = 5
    DOUBLE_ROWS = 6
    PIVOT = 7


# For each design, the course of its rows, and the pattern that it has or cuts through.
_FORMS = (
    *(("straight", pattern) for pattern in (Pattern.SQUARE, Pattern.RECTANGULAR, Pattern.TRIANGULAR, Pattern.ROWS)),
    ("terraces", Pattern.ROWS),
    ("stream", Pattern.TRIANGULAR),
    ("double rows", Pattern.ROWS),
    ("pivot", Pattern.ROWS),
)
MAX_BLOCKS = 10_000
DEFAULT_CRS = "EPSG:32648"


class Algorithm(Analysis):
    """A plantation whose truth is known."""

    GROUP = Group.LATTICE
    NEEDS_DIALOG = True

    def texts(self) -> Texts:
        return Texts(
            tr("Simulate a plantation"),
            tr("simulate,example,demo,sample data,generate,synthetic"),
            tr("What would a plantation look like with a known pattern of disease and growth?"),
            tr(
                "Makes a layer of simulated trees to try the other algorithms on, or to see what they can detect in "
                "blocks like yours. Tick the example for a ready-made estate of four blocks."
            ),
            tr(
                "Each tree has its true block, row and position, a status at two surveys (health and health_2, "
                "Healthy or Sick) and a measurement (growth)."
            ),
            question=tr("What would a known pattern look like?"),
        )

    def definitions(self) -> list[Definition]:
        # QGIS ignores the default of a CRS that a script leaves out, so it is optional and filled in below.
        crs = QgsProcessingParameterCrs("CRS", tr("Coordinate reference system"), DEFAULT_CRS, optional=True)
        centre = QgsProcessingParameterPoint("CENTRE", tr("Centre of the estate"), optional=True)
        return [
            switch(
                "EXAMPLE",
                tr("Make the example estate"),
                tr("About 2,500 simulated trees in four blocks. Of the other settings only the CRS and centre apply."),
            ),
            *_planting(),
            *_disease(),
            *_growth(),
            described(crs, tr("The CRS of the output. Distances and bearings are true on the ground.")),
            described(centre, tr("Left blank, the middle of the area that the CRS is meant for."), True),
            integer("SEED", tr("Random seed"), tr("The same seed gives the same trees."), DEFAULT_SEED),
            Output(
                Kind.POINTS,
                "OUTPUT",
                tr("Simulated trees"),
                tr("The trees, with true_block, true_row, true_col, true_kind, health, health_2 and growth."),
            ),
            FINDING,
        ]

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Context, feedback: Feedback) -> bool:
        # This builds the CRSs on the main thread, for the reason in prepare_crs. The run itself reports a fault.
        with suppress(InputError):
            self._projection(parameters, context)
        return super().prepareAlgorithm(parameters, context, feedback)

    def analyse(self, run: Run) -> Findings:
        from ..analyses.simulate.findings import findings
        from ..core.simulation.estate import example_estate, simulate

        run.crs, projection = self._projection(run.parameters, run.context)
        if run.value("EXAMPLE"):
            estate = example_estate()
        else:
            stands = [_stand(run)] * run.value("BLOCKS")
            estate = simulate(stands, run.value("SEED"), run.value("ROAD"), run.whole.part(0, 0.55))
        xy = projection.to_map(estate.planting.xy, run.whole.part(0.55, 0.65))
        return findings(estate, xy, projection.in_map_units(min(stand.design.shorter for stand in estate.stands)))

    def _projection(
        self, given: dict[str, Any], context: Context
    ) -> tuple[QgsCoordinateReferenceSystem, LocalProjection]:
        crs = restored(self.parameterAsCrs({"CRS": given.get("CRS") or DEFAULT_CRS}, "CRS", context))
        centre = self.parameterAsPoint(given, "CENTRE", context, crs) if given.get("CENTRE") else None
        return crs, LocalProjection(crs, centre, context)


def _stand(run: Run) -> Stand:
    """Return the design, disease and growth of one block, from the parameters."""
    form, pattern = _FORMS[run.value("LAYOUT")]
    size = (run.value("ROWS"), run.value("COLS"), run.value("SPACING"), run.value("ROW_GAP"))
    names = ("azimuth", "error", "ragged", "bend", "strays", "doubles")
    flaws: dict[str, Any] = {name: run.value(name.upper()) for name in names}
    design = Design(pattern, *size, empty=run.value("GAPS"), form=RowForm(form), **flaws)
    disease = map(run.value, ("INCIDENCE", "DISEASE_STRENGTH", "FOCUS_RADIUS", "NEW_CASES"))
    growth = map(run.value, ("GROWTH_STRENGTH", "GROWTH_MEAN", "GROWTH_VARIATION"))
    return Stand(
        design,
        Disease(run.value("DISEASE"), *disease),
        Growth(run.value("GROWTH"), *growth),
    )


def _share(name: str, label: str, help_text: str, default: float, *, advanced: bool = True) -> Parameter:
    return number(name, label, help_text, default, limits=(0, 1), advanced=advanced)


def _planting() -> list[Definition]:
    return [
        choice(
            "LAYOUT",
            tr("Planting pattern"),
            tr("In rows only, positions do not line up from row to row."),
            PlantingChoice.TRIANGULAR,
            [
                tr("Square"),
                tr("Rectangular"),
                tr("Triangular"),
                tr("Rows only"),
                tr("Contour terraces"),
                tr("Triangular, with a stream"),
                tr("Double rows"),
                tr("Centre pivot"),
            ],
        ),
        integer("BLOCKS", tr("Blocks"), tr("From 1 to 10,000, all of one design."), 1, limits=(1, MAX_BLOCKS)),
        integer("ROWS", tr("Rows"), tr("In each block: 1 or more."), Design.rows, limits=(1, None)),
        integer("COLS", tr("Trees in a row"), tr("In each block: 1 or more."), Design.cols, limits=(1, None)),
        number(
            "SPACING",
            tr("Spacing along the row (m)"),
            tr("Above 0 and at most 1,000."),
            Design.spacing,
            limits=(0, 1000),
        ),
        number(
            "ROW_GAP",
            tr("Gap between rows (m)"),
            tr("Left blank: the spacing if square, 0.866 of it if triangular, and otherwise twice it."),
            None,
            limits=(0, 1000),
            advanced=True,
        ),
        number(
            "AZIMUTH",
            tr("Bearing of the rows"),
            tr("Degrees clockwise from north."),
            Design.azimuth,
            limits=(0, 360),
            advanced=True,
        ),
        number(
            "ROAD",
            tr("Road width (m)"),
            tr("Between blocks. At 0 they touch."),
            DEFAULT_ROAD,
            limits=(0, 1000),
            advanced=True,
        ),
        # Unlike a bare Design, the dialog starts with the flaws of a real survey.
        _share("ERROR", tr("Position error"), tr("The SD on each axis, as a share of the shorter spacing."), 0.05),
        _share("GAPS", tr("Empty sites"), tr("The share of sites without a tree: from 0 to under 1."), 0.05),
        _share(
            "RAGGED",
            tr("Ragged outline"),
            tr("How deep it may bite, as a share of the way to the centre."),
            Design.ragged,
        ),
        number(
            "BEND",
            tr("Bend"),
            tr("How many spacings the rows bow over 60 trees."),
            Design.bend,
            limits=(0, 100),
            advanced=True,
        ),
        _share(
            "STRAYS", tr("Stray points"), tr("Points added off the lattice, as a share of the trees."), Design.strays
        ),
        _share("DOUBLES", tr("Double detections"), tr("The share of trees that are recorded twice."), Design.doubles),
    ]


def _disease() -> list[Definition]:
    return [
        choice(
            "DISEASE",
            tr("Disease"),
            tr("How the sick trees of the earlier survey are placed."),
            Disease.model,
            [tr("At random"), tr("In foci"), tr("By spread between neighbours"), tr("Auto-logistic")],
        ),
        _share(
            "INCIDENCE",
            tr("Incidence"),
            tr("The share of trees that are sick, from 0 to 1."),
            Disease.incidence,
            advanced=False,
        ),
        _share(
            "DISEASE_STRENGTH",
            tr("Strength of the disease pattern"),
            tr("From 0, which is random, to 1: about the share of cases that are owed to a focus or a neighbour."),
            Disease.strength,
        ),
        number(
            "FOCUS_RADIUS",
            tr("Radius of a focus"),
            tr("In steps between trees: 0.5 or more."),
            Disease.radius,
            advanced=True,
        ),
        _share(
            "NEW_CASES",
            tr("New cases"),
            tr("The share of healthy trees that are sick by the later survey."),
            Disease.new_cases,
        ),
    ]


def _growth() -> list[Definition]:
    return [
        choice(
            "GROWTH",
            tr("Growth"),
            tr("How the measurement is drawn. It does not depend on the disease."),
            Growth.model,
            [
                tr("Independent, normal"),
                tr("Independent, log-normal"),
                tr("Independent counts, mostly zero"),
                tr("Auto-normal with patches"),
                tr("Auto-normal with competition"),
            ],
        ),
        _share(
            "GROWTH_STRENGTH",
            tr("Strength of patches or competition"),
            tr("The weights of a tree's nearest neighbours, added up: from 0 to 0.9999. Wide patches need over 0.9."),
            Growth.strength,
        ),
        number("GROWTH_MEAN", tr("Mean growth"), tr("Above 0. Counts ignore it."), Growth.mean, advanced=True),
        number(
            "GROWTH_VARIATION",
            tr("Variation in growth"),
            tr("The SD as a share of the mean. Counts ignore it."),
            Growth.variation,
            advanced=True,
        ),
    ]
