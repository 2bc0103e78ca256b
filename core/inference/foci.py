"""Foci: the groups of trees that a test singles out. An analysis that finds them extends both classes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.polygons import MultiPolygon
from ..lattice.samples import BlockSample, layer_values
from .shuffle_test import LayerTest


@dataclass(frozen=True, eq=False)
class Focus(ABC):
    """A group of trees whose values together are above, or below, those of their block."""

    sample: BlockSample
    members: Ints  # index into the sample
    side: int  # 1 for high, -1 for low

    @property
    def trees(self) -> Ints:
        """The indices of its trees in the layer."""
        return self.sample.trees[self.members]

    @property
    def values(self) -> Floats:
        """The values of its trees."""
        return self.sample.values[self.members]

    @property
    def destinations(self) -> Ints:
        """The trees to which a crew may be sent."""
        return self.trees

    @abstractmethod
    def outline(self) -> MultiPolygon:
        """Return the ground of its trees and of the gaps between them."""


@dataclass(frozen=True, eq=False)
class FociResult:
    """The foci of a layer, and the test that found them."""

    samples: tuple[BlockSample, ...]
    test: LayerTest
    foci: tuple[Focus, ...]  # by rank
    sig: Floats  # for each tree; NaN where it was not tested

    @property
    def presence(self) -> bool:
        """Whether the values say affected or not."""
        return self.samples[0].presence

    @property
    def values(self) -> Floats:
        """Each tree's value, or NaN if it is in no sample."""
        return layer_values(self.samples, len(self.sig))

    @cached_property
    def rank(self) -> Floats:
        """The rank of each tree's focus, from 1, or NaN if it is in none."""
        rank = np.full(len(self.sig), np.nan)
        for number, focus in enumerate(self.foci, 1):
            rank[focus.trees] = number
        return rank
