"""A covariate of classes, such as variety, as terms of one block's model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...survey.fields.covariates import Classes

MIN_CLASS = 5


@dataclass(frozen=True, eq=False)
class Unfit:
    """A class for which one block can give no estimate."""

    block: int
    field: str
    name: str
    trees: Ints
    rare: bool  # or else one-sided: its estimate would be infinite


def indicators(field: str, classes: Classes, trees: Ints) -> dict[str, Floats]:
    """A 0/1 regressor for each class but the commonest, with which the others are compared."""
    codes = classes.codes[trees]
    found, sizes = np.unique(codes, return_counts=True)
    usual = found[sizes.argmax()]
    return {
        f"{field}: {classes.names[code]} vs {classes.names[usual]}": (codes == code).astype(float)
        for code in found[found != usual]
    }


def unfit_classes(
    block: int, trees: Ints, covariates: Mapping[str, Classes], values: Floats, most: Floats | None
) -> list[Unfit]:
    """The classes to leave out. ``most`` is each tree's highest possible value; None for a measurement.

    Merged with another class instead, a resistant clone would pass for a patch of health.
    """
    found: list[Unfit] = []
    while True:
        before = len(found)
        for field, classes in covariates.items():
            for code in np.unique(classes.codes[trees]):
                inside = classes.codes[trees] == code
                own = trees[inside]
                one_sided = most is not None and (not values[own].any() or (values[own] == most[own]).all())
                if len(own) < MIN_CLASS or one_sided:
                    found.append(Unfit(block, field, classes.names[code], own, len(own) < MIN_CLASS))
                    trees = trees[~inside]
        if not len(trees):
            return []  # the fit itself will give the better reason
        if len(found) == before:
            return found
