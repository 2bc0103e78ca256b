"""What a simulated estate is to be like. QGIS loads this when it starts, for the simulator's defaults."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, IntEnum

import numpy as np

from ..errors import InputError
from ..options import MAX_TREES, Pattern, member_of
from ..text import tr

DEFAULT_ROAD = 20.0  # metres between blocks
# The two rows of a pair are this share of the mean gap apart, so the alley is three times as wide.
PAIRED = 0.5


class RowForm(Enum):
    """The course of the rows. Only ``STRAIGHT`` and ``STREAM`` follow the pattern; the others are rows only."""

    STRAIGHT = "straight"
    TERRACES = "terraces"
    STREAM = "stream"
    DOUBLE_ROWS = "double rows"
    PIVOT = "pivot"


@dataclass(frozen=True)
class Design:
    """One block, in metres and degrees clockwise from north."""

    pattern: Pattern = Pattern.TRIANGULAR
    rows: int = 30
    cols: int = 40
    spacing: float = 9.0  # along the row
    row_gap: float | None = None  # at right angles; None gives the pattern's usual gap
    azimuth: float = 90.0
    error: float = 0.0  # sd on each axis, as a share of the shorter spacing
    empty: float = 0.0  # share of sites without a tree
    ragged: float = 0.0  # how deep the outline may bite, as a share of the way to the centre
    bend: float = 0.0  # how many spacings the rows bow sideways over BEND_TREES trees
    strays: float = 0.0  # points added anywhere in the block, as a share of its trees
    doubles: float = 0.0  # share of trees that are detected twice
    form: RowForm = RowForm.STRAIGHT

    def __post_init__(self) -> None:
        object.__setattr__(self, "pattern", member_of(Pattern, self.pattern, "pattern"))
        object.__setattr__(self, "form", member_of(RowForm, self.form, "form"))
        if min(self.rows, self.cols) < 1 or self.rows * self.cols > MAX_TREES:
            raise InputError(
                tr(
                    "{rows:,} rows of {cols:,} trees is outside the limits. Plant from 1 to {limit:,} trees.",
                    rows=self.rows,
                    cols=self.cols,
                    limit=MAX_TREES,
                )
            )
        if not (0 < self.spacing < np.inf and 0 < self.gap < np.inf):
            raise InputError(tr("The spacing and the row gap must be above 0."))
        if not (0 <= self.empty < 1 and 0 <= self.ragged < 1 and 0 <= self.strays <= 1 and 0 <= self.doubles <= 1):
            raise InputError(tr("Empty sites, raggedness, strays and doubles are shares. Enter from 0 to under 1."))
        if not self.error >= 0:
            raise InputError(tr("The position error is negative. Enter 0 or more."))

    @property
    def layout(self) -> Pattern:
        """The pattern that is planted, the banks of a stream aside."""
        return self.pattern if self.form in (RowForm.STRAIGHT, RowForm.STREAM) else Pattern.ROWS

    @property
    def gap(self) -> float:
        """The distance between rows; where it varies, about its mean."""
        if self.row_gap is not None:
            return self.row_gap
        if self.form is RowForm.TERRACES:
            return self.spacing * 1.5
        return self.spacing * {Pattern.SQUARE: 1.0, Pattern.TRIANGULAR: 0.75**0.5}.get(self.layout, 2.0)

    @property
    def shorter(self) -> float:
        """The distance to the nearest site."""
        gap = self.gap * (PAIRED if self.form is RowForm.DOUBLE_ROWS else 1)
        return min(self.spacing, float(np.hypot(gap, self.layout.lean * self.spacing)))

    @property
    def parcel(self) -> complex:
        """Length and width of the block's ground."""
        return complex((self.cols + self.layout.lean) * self.spacing, self.rows * self.gap)


class DiseaseModel(IntEnum):
    """How simulated disease is placed."""

    RANDOM = 0
    FOCI = 1
    SPREAD = 2
    AUTO_LOGISTIC = 3


class GrowthModel(IntEnum):
    """How a simulated measurement is drawn."""

    NORMAL = 0
    LOG_NORMAL = 1
    COUNTS = 2
    PATCHES = 3
    COMPETITION = 4


@dataclass(frozen=True)
class Disease:
    """Disease at an earlier and a later survey."""

    model: DiseaseModel = DiseaseModel.FOCI
    incidence: float = 0.1  # share of trees affected at the earlier survey
    strength: float = 0.7  # share of cases owed to foci or neighbours; auto-logistic: share of the strongest weight
    radius: float = 2.5  # of a focus, in steps
    new_cases: float = 0.05  # share of the healthy trees that fall ill before the later survey

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", member_of(DiseaseModel, self.model, "model"))
        if not all(0 <= share <= 1 for share in (self.incidence, self.strength, self.new_cases)):
            raise InputError(tr("The incidence, disease strength and new cases are shares. Enter from 0 to 1."))
        if not 0.5 <= self.radius < np.inf:
            raise InputError(tr("A focus is narrower than one tree. Enter a radius of 0.5 steps or more."))


@dataclass(frozen=True)
class Growth:
    """A measurement."""

    model: GrowthModel = GrowthModel.PATCHES
    strength: float = 0.95  # auto-normal: the weights of all of a tree's nearest neighbours, added up
    mean: float = 100.0
    variation: float = 0.15  # sd over mean. Counts take neither: their mean is 0.5 and three in four are zero

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", member_of(GrowthModel, self.model, "model"))
        if not 0 <= self.strength <= 0.9999:
            raise InputError(tr("The growth strength is {value}. Enter from 0 to 0.9999.", value=self.strength))
        if not (0 < self.mean < 1e12 and 0 <= self.variation <= 100):
            raise InputError(tr("Enter a mean growth above 0 and under 10¹², and a variation from 0 to 100."))


@dataclass(frozen=True)
class Stand:
    """One block to simulate."""

    design: Design = Design()
    disease: Disease = Disease()
    growth: Growth = Growth()
