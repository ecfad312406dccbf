"""The functions of a space: how they are made, and how they turn into unknowns."""

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming
from cutdg._runtime.ranks import collective
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field, by_side, per_side
from cutdg.expressions.values import count
from cutdg.fem.assembly.broken import BrokenSpace
from cutdg.fem.cut_mesh import CutMesh
from cutdg.fem.penalties import GhostPenalty
from cutdg.fem.region import Region
from cutdg.fem.solution import Solution
from cutdg.linalg.settings import SolverSettings
from cutdg.linalg.summing import add_at


class PlacedProblem(Protocol):
    """A problem on a cut mesh."""

    @property
    def kappa(self) -> Floats:
        """The factor on the ghost penalty, for each element."""

    def named(self, name: str, condition: str | None) -> Region | None:
        """Return a region, if the problem's conditions narrow or change it."""


class ProblemLike(Protocol):
    """What a space takes from a problem, such as `cutdg.Problem`."""

    ghost_penalty: GhostPenalty
    solver: SolverSettings
    flux_coefficients: tuple[tuple[Field, ...], ...]

    def discretised(self, comm: Any) -> tuple["ProblemLike", CutMesh]:
        """Return the problem for a user's own forms, and its mesh."""

    def on(self, mesh: CutMesh) -> PlacedProblem: ...


class FunctionSpace:
    """The broken polynomials of some order on a cut mesh. `Space` adds the forms."""

    def __init__(self, mesh: CutMesh, order: int | None, problem: ProblemLike | None) -> None:
        with blaming("order"):
            self.order = mesh.order if order is None else count(order)
            if self.order > mesh.order:
                raise InputError(
                    f"the mesh's rules serve order {mesh.order} at most; raise its order"
                )
        self.mesh, self.problem, self.dimension = mesh, problem, mesh.dimension
        self.ranks = mesh.ranks
        self.broken = BrokenSpace(mesh.geometry, mesh.ranks, self.order)
        self.shape = len(mesh.elements), self.broken.basis.size

    @cached_property
    def unknowns(self) -> int:
        """Their number on all ranks."""
        return self.mesh.ranks.sum(math.prod(self.shape))

    @collective
    def function(self, unknowns: Any) -> Solution:
        """Return the member of V_h with a copy of this rank's ``unknowns``."""
        flux = self.problem.flux_coefficients if self.problem else ()
        coefficients = np.array(self.coefficients_of(unknowns), order="C")
        return Solution(self.mesh.domain, self.broken, coefficients, self.mesh.materials, flux)

    @collective
    def interpolate(self, function: Any) -> Solution:
        """Return the nodal interpolant of a formula or a callable, or of one for each material.

        It also takes a function of any order on the same cut mesh.
        """
        basis, elements, own = self.broken.basis, self.broken.elements, self.broken.own
        if isinstance(function, Solution):
            return self.function(self.on_this_mesh(function).at_nodes_of(basis))
        fields = per_side("interpolate", function, self.dimension, len(self.mesh.materials))
        nodes = basis.in_cells(elements.cells[own], basis.indices / basis.order)
        return self.function(by_side(fields, elements.sides[own], nodes).T)

    @collective
    def point_load(self, point: Any) -> Floats:
        """Return the vector of v ↦ v(point). It is zero if the point is outside the domain."""
        points, load = np.reshape(point, (1, -1)).astype(float), np.zeros(self.shape)
        if points.shape[1] != self.dimension:
            raise InputError(f"point_load: expected {self.dimension} coordinates")
        rows, held = self.function(load).locate(points, None)
        cells, counts = self.broken.elements.cells[held], np.ones(len(held), dtype=np.int64)
        load[held - self.broken.own.start] = self.broken.basis.values_at(
            cells, counts, points[rows]
        )
        return load.ravel()

    def on_this_mesh(self, function: Solution) -> Solution:
        """Return a function, or raise `InputError` if it belongs to another cut mesh."""
        if not self.broken.has_cut_of(function.space):
            raise InputError(
                "the function belongs to another space, on another cut mesh; make it on this "
                "one, as with V.interpolate"
            )
        return function

    def coefficients_of(self, function: Any) -> Floats:
        """Return a function's unknowns, or a vector of this rank's, as (owned elements, size)."""
        if isinstance(function, Solution):
            if self.on_this_mesh(function).space.basis.order > self.order:
                raise InputError(
                    "the function belongs to another space, of a higher order; take V.interpolate "
                    "of it, or pass it to a form as a known function"
                )
            return function.at_nodes_of(self.broken.basis)
        array, size = np.asarray(function), math.prod(self.shape)
        if array.dtype.kind not in "iuf" or array.shape not in (self.shape, (size,)):
            raise InputError(f"expected a solution, or a vector of {size} real numbers")
        return array.astype(float, copy=False).reshape(self.shape)

    def equals(self, other: "FunctionSpace") -> bool:
        """Return whether the same unknowns mean the same function in both."""
        return other is self or (self.order == other.order and self.broken.has_cut_of(other.broken))

    def held(self, values: np.ndarray) -> np.ndarray:
        """Return values on the owned elements, with those on the halo around them."""
        return self.broken.elements.extended(values, self.mesh.ranks)

    def shared_out(self, parts: list[tuple[np.ndarray, Floats]]) -> Floats:
        """Share each piece's values (..., pieces) equally among its owners, and sum by element."""
        shape = max(self.mesh.ranks.gather(parts[0][1].shape[:-1] if parts else ()))
        total = np.zeros((len(self.broken.elements), *shape))
        for owners, values in parts:
            shares = np.ascontiguousarray(np.moveaxis(values, -1, 0)) / owners.shape[1]
            for column in owners.T:
                add_at(total, column, shares)
        return np.moveaxis(total[self.broken.own], 0, -1)
