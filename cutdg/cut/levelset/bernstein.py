"""Detect parts of Γ in simplices that the signs at the vertices do not show.

A level set is sampled on each simplex's cubic lattice, and its interpolant is written in the
Bernstein basis. A polynomial lies between its least and its greatest Bernstein coefficient, and so
does each derivative (the convex hull property). That gives two tests for each simplex: whether the
sign may change unseen, and whether the zero set may have more than one branch. The bounds hold for
the interpolant only; a formula's interval bounds, where there are any, back them up.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.mesh.reference import monomials, multi_indices
from cutdg.mesh.simplices import barycentric_gradients
from cutdg.shapes.level_set import LevelSet

_DEGREE = 3


def cubic_lattice(vertices: int) -> Floats:
    """Return the barycentric coordinates of the sample points, (samples, vertices)."""
    return multi_indices(vertices, _DEGREE) / _DEGREE


@cache
def to_bernstein(vertices: int) -> Floats:
    """Return the matrix that takes a row of samples to the interpolant's Bernstein coefficients."""
    powers = multi_indices(vertices, _DEGREE)
    orderings = [math.factorial(_DEGREE) / math.prod(map(math.factorial, p)) for p in powers]
    return np.linalg.inv(monomials(powers / _DEGREE, powers) * orderings).T.astype(float)


@dataclass(frozen=True)
class BernsteinBounds:
    """A level set's cubic interpolant on the simplices in which the level set might vanish.

    Attributes
    ----------
    rows
        The indices of those simplices among the given ones.
    points, values
        Their vertices, and the level set there.
    samples
        The level set on the cubic lattice.
    """

    level_set: LevelSet
    rows: Ints
    points: Floats
    values: Floats
    samples: Floats

    @classmethod
    def of(cls, level_set: LevelSet, points: Floats, values: Floats) -> "BernsteinBounds":
        rows = np.flatnonzero(level_set.sign_within(points.min(axis=1), points.max(axis=1)) == 0)
        samples = level_set(cubic_lattice(points.shape[1]) @ points[rows])
        return cls(level_set, rows, points[rows], values[rows], samples)

    def hides_cap(self, depths: Floats) -> Mask:
        """Return whether Γ may bulge through an edge or a face whose vertices agree in sign.

        Such a *cap* counts only if it is deeper than ``depths`` times the simplex's size.
        """
        size = self.points.shape[1]
        powers = multi_indices(size, _DEGREE)
        coefficients = self.samples @ to_bernstein(size)
        slack = (depths * np.ptp(self.samples, axis=1))[:, None]
        leans_out, leans_in = (
            (signs @ powers.T) > 0 for signs in (self.values > 0, self.values < 0)
        )
        bulging = np.any(~leans_out & (coefficients > slack), axis=1)
        dipping = np.any(~leans_in & (coefficients < -slack), axis=1)
        # With all its vertices on Γ, a simplex has its centre's sign, so one sign is no cap.
        return np.where(np.all(self.values == 0, axis=1), bulging & dipping, bulging | dipping)

    def may_turn_back(self) -> Mask:
        """Return whether the zero set may be more than one simple branch, as at a wire or a layer.

        If the level set increases along its linear interpolant's gradient throughout a simplex,
        each line in that direction meets the zero set at most once (Plantinga and Vegter).
        """
        size = self.points.shape[1]
        scale = np.abs(self.samples).max(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        gradients = barycentric_gradients(self.points)
        direction = np.einsum("nv,nvd->nd", self.values / scale, gradients)
        rates = np.einsum("nvd,nd->nv", gradients, direction)
        coefficients = (self.samples / scale @ to_bernstein(size))[:, _derivative_indices(size)]
        turns = np.einsum("nav,nv->na", coefficients, rates).min(axis=1) <= 0
        if self.level_set.has_bounds:
            # If all samples have one sign, only interval bounds can exclude Γ between them.
            blind = np.flatnonzero(~turns & (np.ptp(np.sign(self.samples), axis=1) == 0))
            lower, upper = self.points[blind].min(axis=1), self.points[blind].max(axis=1)
            turns[blind] = ~self.level_set.rises_within(lower, upper, direction[blind])
            return turns
        # Without interval bounds, assume that φ varies between samples no more than among them.
        return turns & (np.abs(self.samples).min(axis=1) < np.ptp(self.samples, axis=1) / 2)


@cache
def _derivative_indices(vertices: int) -> Ints:
    """Return the Bernstein coefficients that enter each coefficient of a derivative.

    The shape is (coefficients of the derivative, vertices).
    """
    higher = multi_indices(vertices, _DEGREE - 1)[:, None] + np.eye(vertices, dtype=int)
    return (higher[:, :, None] == multi_indices(vertices, _DEGREE)).all(axis=3).argmax(axis=2)
