"""A block made ready for fitting: sites in a standard orientation, values and regressors on a standard scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import NotTestable
from ...core.graph.neighbour_graph import block_links, linked_graph
from ...core.lattice.blocks import plan_xy
from ...core.lattice.samples import BlockSample
from ...core.options import Pattern
from ...core.text import tr
from ...survey.fields.covariates import Classes
from .classes import indicators
from .laws import Law

MIN_TREES = 20
TREES_PER_REGRESSOR = 5
# Signs across and along the rows.
Side = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Observations:
    """Trees in their census's order, numbered from the corner that this order prefers.

    So no result depends on the end at which the user's numbering starts.
    """

    row: Ints
    col: Ints
    layout: Pattern
    flips: Side  # from the block's numbering to this one
    mirrored: bool  # seen from above, the next row lies to the right of one who walks along a row
    presence: bool
    fingerprint: int
    values: Floats  # a presence or a count as it is; a measurement less ``centre``, over ``scale``
    centre: float
    scale: float
    design: Floats  # (trees, regressors): 1, then the standardised trend and covariates
    names: tuple[str, ...]
    to_units: Floats  # from the coefficients of ``design`` to those of the regressors as they were given
    table: Ints | None = None  # of neighbours, where the trees are not on one grid: ``row`` and ``col`` are then 0
    law: Law | None = None  # None for a measurement

    def __len__(self) -> int:
        return len(self.row)

    @property
    def counted(self) -> bool:
        """Whether the values are counts."""
        return self.law is not None and not self.presence

    def regressed(self, values: Floats) -> Floats:
        """Least-squares coefficients of values shaped (..., trees)."""
        return np.linalg.solve(self.design.T @ self.design, self.design.T @ values.T).T

    def detrended(self, values: Floats) -> Floats:
        """Least-squares residuals of values shaped (..., trees)."""
        return values - self.regressed(values) @ self.design.T

    def middle(self, count: int) -> Observations:
        """At most ``count`` trees round the middle of the block."""
        if len(self) <= count:
            return self
        if self.table is None:
            plan = plan_xy(self.row, self.col, self.layout)
            kept, table = (
                np.sort(np.argsort(np.abs(plan - plan.mean(axis=0)).max(axis=1).round(6), kind="stable")[:count]),
                None,
            )
        else:
            # Such trees are listed outward from the middle.
            kept, table = np.arange(count), np.minimum(self.table[:, :count], count)
        return replace(
            self,
            row=self.row[kept],
            col=self.col[kept],
            values=self.values[kept],
            design=self.design[kept],
            table=table,
            law=self.law and self.law.of(kept),
        )


def flip(row: Ints, col: Ints, layout: Pattern, side: Side) -> tuple[Ints, Ints]:
    """Sites or lags, reflected across the rows, along them, or both."""
    lean = int(layout is Pattern.TRIANGULAR)
    return side[0] * row, (side[1] * (2 * col + lean * row) - lean * side[0] * row) // 2


def prepare(
    sample: BlockSample, covariates: Mapping[str, Floats | Classes], trend: bool, counts: Law | None = None
) -> Observations:
    """``covariates`` and ``counts`` are of all the layer's trees. A covariate that is constant here is left out."""
    layout, frame = sample.grid.layout, sample.grid.frame
    along = sample.col + sample.row / 2 * (layout is Pattern.TRIANGULAR)
    order = np.arange(len(sample)) - (len(sample) - 1) / 2
    flips = (1 if order @ sample.row >= 0 else -1, 1 if order @ along >= 0 else -1)
    handed = frame.along[0] * frame.across[1] - frame.along[1] * frame.across[0]

    regressors = {}
    if trend and not sample.on_grid:
        xy = sample.block.xy[sample.members]
        along, across = ((xy - xy.mean(axis=0)) @ np.linalg.inv([frame.along, frame.across])).T
        regressors = {"trend_row": across, "trend_col": along}
    elif trend:
        if layout is Pattern.ROWS:
            # Each row counts from its own first tree, so only the ground says how far along a tree stands.
            along = sample.grid.xy[np.searchsorted(*_keys(sample))] @ frame.along / frame.spacing**2
        regressors = {"trend_row": sample.row - sample.row.mean(), "trend_col": along - along.mean()}
    for name, own in covariates.items():
        regressors.update(
            indicators(name, own, sample.trees) if isinstance(own, Classes) else {name: own[sample.trees]}
        )
    regressors = {name: values for name, values in regressors.items() if np.ptp(values) > 1e-12 * np.abs(values).max()}
    needed = MIN_TREES + TREES_PER_REGRESSOR * len(regressors)
    if len(sample) < needed:
        raise NotTestable(tr("too few trees with a value for this model, which needs {needed}", needed=needed))
    means, sds = (np.array([of(values) for values in regressors.values()]) for of in (np.mean, np.std))
    design = np.column_stack([np.ones(len(sample)), *regressors.values()])
    design[:, 1:] = (design[:, 1:] - means) / sds
    if np.linalg.eigvalsh(design.T @ design)[0] < 1e-9 * len(sample):
        raise NotTestable(tr("a covariate repeats the others or the trend; leave one out"))
    to_units = np.diag([1, *(1 / sds)])
    to_units[0, 1:] = -means / sds

    law = counts.of(sample.trees) if counts else Law(np.ones(len(sample))) if sample.presence else None
    centre, scale = (0.0, 1.0) if law else (float(sample.values.mean()), float(sample.values.std()))
    observations = Observations(
        *flip(sample.row, sample.col, layout, flips),
        layout=layout,
        flips=flips,
        mirrored=bool(handed * flips[0] * flips[1] < 0),
        presence=sample.presence and not counts,
        law=law,
        fingerprint=sample.fingerprint,
        values=(sample.values - centre) / scale,
        centre=centre,
        scale=scale,
        design=design,
        names=("intercept", *regressors),
        to_units=to_units * scale,
        table=None if sample.on_grid else linked_graph(sample, block_links(sample.block, diagonals=False)).table,
    )
    if regressors and observations.detrended(observations.values).std() < 1e-6:
        raise NotTestable(tr("the trend or covariates give every value exactly, so nothing is left to explain"))
    return observations


def _keys(sample: BlockSample) -> tuple[Ints, Ints]:
    """A number for each site of the block, rising in its order, and the same for the census."""
    grid = sample.grid
    width = np.ptp(grid.col) + 1
    return grid.row * width + grid.col, sample.row * width + sample.col
