"""Straight lattices, and the scatter of trees about their sites, many at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints
from . import constants as c


def cross(first: Array, second: Array) -> Floats:
    """Return the signed area that two vectors span."""
    return first.real * second.imag - first.imag * second.real


def dot(first: Array, second: Array) -> Floats:
    """Return the scalar product."""
    return first.real * second.real + first.imag * second.imag


def norm(vector: Array) -> Floats:
    """Return the squared length."""
    return dot(vector, vector)


def rounded(site: Array) -> Array:
    """Return the nearest whole col and row."""
    return np.rint(site.real) + 1j * np.rint(site.imag)


def total(code: Ints, values: Array, count: int) -> Array:
    """Return the sum of real or complex values for each code."""
    if np.iscomplexobj(values):
        return total(code, values.real, count) + 1j * total(code, values.imag, count)
    return np.bincount(code, values, count).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Basis:
    """Affine maps from sites to points. With whole numbers, one numbering of a lattice to another."""

    origin: Array
    along: Array
    across: Array

    @classmethod
    def unchanged(cls, count: int) -> Basis:
        """Return numberings that leave every site as it is."""
        return cls(np.zeros(count, dtype=complex), np.ones(count, dtype=complex), np.full(count, 1j))

    def __getitem__(self, index: object) -> Basis:
        return Basis(self.origin[index], self.along[index], self.across[index])  # type: ignore[call-overload]

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        """The three arrays, in the constructor's order."""
        return self.origin, self.along, self.across

    @property
    def area(self) -> Floats:
        """The area of one site."""
        return np.abs(cross(self.along, self.across))

    def where(self, condition: Bools, other: Basis) -> Basis:
        """Return these bases where ``condition`` holds, and the others elsewhere."""
        return Basis(
            np.where(condition, self.origin, other.origin),
            np.where(condition, self.along, other.along),
            np.where(condition, self.across, other.across),
        )

    def step(self, lag: Array) -> Array:
        """Return the vector of a lag."""
        return lag.real * self.along + lag.imag * self.across

    def at(self, site: Array) -> Array:
        """Return where a site lies."""
        return self.origin + self.step(site)

    def lag(self, vector: Array) -> Array:
        """Return a vector in steps: the inverse of ``step``."""
        return (cross(vector, self.across) + 1j * cross(self.along, vector)) / cross(self.along, self.across)

    def after(self, first: Basis) -> Basis:
        """Return the numbering that results from ``first`` and then this one."""
        return Basis(self.at(first.origin), self.step(first.along), self.step(first.across))

    def inverse(self) -> Basis:
        """Return the numbering that undoes this one."""
        return Basis(self.lag(-self.origin), self.lag(np.array(1 + 0j)), self.lag(np.array(1j)))

    def mismatch(self, other: Basis) -> Floats:
        """Return the share by which the other lattice's steps differ from steps that span this one; 1 if none do."""
        along, across = rounded(self.lag(other.along)), rounded(self.lag(other.across))
        share = np.maximum(np.abs(self.step(along) / other.along - 1), np.abs(self.step(across) / other.across - 1))
        return np.where(np.abs(cross(along, across)) == 1, share, 1)

    def nearest(self, point: Array) -> tuple[Array, Array]:
        """Return the nearest site and the vector from it to the point. ``along`` must be a short step."""
        lean, place = self.across / self.along, (point - self.origin) / self.along
        row = np.floor(place.imag / lean.imag)
        near = place - row * lean
        far = near - lean
        near_col, far_col = np.rint(near.real), np.rint(far.real)
        near, far = near - near_col, far - far_col
        beyond = norm(far) < norm(near)
        return np.where(beyond, far_col, near_col) + 1j * (row + beyond), np.where(beyond, far, near) * self.along

    def reduced(self) -> Basis:
        """Return the same lattices on their two shortest steps, right-handed (Lagrange's reduction)."""
        along, across = self.along, self.across
        for _ in range(6):
            swap = norm(across) < norm(along)
            along, across = np.where(swap, across, along), np.where(swap, along, across)
            across = across - np.rint(dot(across, along) / norm(along)) * along
        return Basis(self.origin, along, np.where(cross(along, across) < 0, -across, across))


@dataclass(frozen=True, eq=False)
class Scatter:
    """Normal errors r about the sites: ``size`` is the mean of |r|², ``skew`` the mean of r²."""

    size: Floats
    skew: Array

    @classmethod
    def about(cls, basis: Basis, weight: Floats, size: Floats, skew: Array) -> Scatter:
        """Estimate it from sums over ``weight`` trees, of which the fit uses up three. Few count as round scatter."""
        free = np.maximum(weight - 3, 1)
        return cls(
            size / free + c.LEAST_ERROR**2 * (norm(basis.along) + norm(basis.across)),
            skew / (free + 6) + c.LEAST_ERROR**2 * (basis.along**2 + basis.across**2),
        )

    def __getitem__(self, index: object) -> Scatter:
        return Scatter(self.size[index], self.skew[index])  # type: ignore[call-overload]

    def distance(self, error: Array) -> Floats:
        """Return the squared Mahalanobis length of an error."""
        return 2 * (self.size * norm(error) - dot(self.skew, error * error)) / (self.size**2 - norm(self.skew))

    def sd(self, direction: Array) -> Floats:
        """Return the standard deviation in one direction."""
        return np.sqrt((self.size + dot(self.skew, direction**2) / norm(direction)) / 2)

    def odds(self, error: Array, area: Floats) -> Floats:
        """Return how much likelier a point is as a tree of the lattice than as a point dropped at random."""
        peak = (1 - c.STRAY_SHARE) * area / (np.pi * np.sqrt(self.size**2 - norm(self.skew)))
        return peak * np.exp(-np.minimum(self.distance(error), 60) / 2)


def evidence(odds: Floats) -> Floats:
    """Return the log likelihood ratio of a lattice with strays against points at random."""
    return np.log(odds + c.STRAY_SHARE)


def sparseness(area: Floats, room: Floats) -> Floats:
    """Return the evidence to ask of each tree for having far more ``room`` than a site's ``area``.

    Among very fine lattices, one can be found to fit anything.
    """
    return 0.6 * np.log(np.maximum(0.45 * room / area, 1))


def belief(odds: Floats) -> Floats:
    """Return the chance that a point is a tree of the lattice and no stray."""
    return odds / (odds + c.STRAY_SHARE)


def moments(site: Array, point: Array, weight: Floats) -> list[Floats]:
    """Return the twelve terms whose sums ``least_squares`` needs."""
    col, row = site.real, site.imag
    by_col, by_row = weight * col, weight * row
    terms = [weight, by_col, by_row, by_col * col, by_col * row, by_row * row]
    return terms + [factor * axis for factor in terms[:3] for axis in (point.real, point.imag)]


def least_squares(sums: Array, prior: Basis, stiffness: Floats | float = 0.01) -> Basis:
    """Return the best bases for summed ``moments``, their steps drawn to the prior's as by a ridge of ``stiffness``."""
    weight = np.maximum(sums[0], 1e-12)
    col, row = sums[1] / weight, sums[2] / weight
    point, by_col, by_row = sums[6::2] + 1j * sums[7::2]
    col_col, row_row = sums[3] - col * sums[1] + stiffness, sums[5] - row * sums[2] + stiffness
    col_row = sums[4] - col * sums[2]
    by_col = by_col - col * point + stiffness * prior.along
    by_row = by_row - row * point + stiffness * prior.across
    determinant = col_col * row_row - col_row**2
    along = (row_row * by_col - col_row * by_row) / determinant
    across = (col_col * by_row - col_row * by_col) / determinant
    # Trees that fold a lattice flat say nothing about it.
    sound = cross(along, across) / cross(prior.along, prior.across) > 0.2
    along, across = np.where(sound, along, prior.along), np.where(sound, across, prior.across)
    return Basis(point / weight - col * along - row * across, along, across)
