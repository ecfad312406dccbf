"""The space V_h, where forms become matrices, vectors and numbers."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.messages import blaming
from cutdg._runtime.ranks import collective
from cutdg._runtime.threads import thread_map
from cutdg.exceptions import InputError
from cutdg.fem.assembly.form import Form, Given
from cutdg.fem.assembly.local import local_integrals, local_vectors
from cutdg.fem.assembly.pieces import Chunk, Pieces
from cutdg.fem.assembly.variable import Variable
from cutdg.fem.cut_mesh import CutMesh
from cutdg.fem.function_space import FunctionSpace, PlacedProblem, is_function
from cutdg.fem.matrix import Matrix
from cutdg.fem.means import Means
from cutdg.fem.penalties import PENALTIES, GhostPenalty
from cutdg.fem.region import Region
from cutdg.fem.solution import Solution
from cutdg.fem.solver import Solver
from cutdg.fem.surface_regions import normal_derivatives, on_surface, surface_region
from cutdg.fem.transfer import transferred
from cutdg.linalg.local_matrices import all_made
from cutdg.linalg.summing import add_at

Function = Callable[..., Any]

# `energy` uses shared local matrices only if this many pieces share each one, on average.
_TRANSLATES = 8


class Space(FunctionSpace):
    """The broken polynomials V_h on a `CutMesh`, or on the mesh of a `cutdg.Problem`.

    ``V * Q`` is the product of spaces on one mesh. Its forms get tuples, and ``W[i]`` is a factor.

    Parameters
    ----------
    comm
        With a problem: an mpi4py communicator. All of its ranks must then make every call.
    order
        The polynomials' degree. The mesh's own is the default, and the highest.
    components
        The number of components of a vector. By default the functions are scalars.
    continuous
        Whether to take the subspace of the functions that are continuous in each material.
    zero_mean
        Whether to take the subspace with a zero mean on each connected part of the domain.
    on
        ``"surface"`` gives the polynomials on the cells that Γ cuts.
    problem
        A problem that supplies the ghost penalty with its κ, the solver settings and the names of
        conditions. A problem that is given in place of a mesh supplies the mesh too. If the problem
        has an ``accuracy``, that mesh is refined for the problem's own equation.
    checked
        Whether forms are called a second time to find mistakes. That takes about 1 ms a form.

    Examples
    --------
    >>> V = Space(CutMesh(box=[[0, 1], [0, 1]], cells=4, level_set="x - 0.3"))
    >>> V.unknowns
    48
    >>> round(V.integral(lambda w, at: w.grad[1], "cells", V.interpolate("2*y")), 12)
    0.6
    """

    @collective
    def __init__(
        self,
        mesh: Any = None,
        comm: Any = None,
        *,
        order: int | None = None,
        components: int | None = None,
        continuous: bool = False,
        zero_mean: bool = False,
        on: str = "domain",
        problem: Any = None,
        checked: bool = True,
    ) -> None:
        if not isinstance(mesh, CutMesh):
            if not hasattr(given := problem if mesh is None else mesh, "discretised"):
                raise InputError(
                    f"a space needs a CutMesh or a cutdg.Problem, not a {type(given).__name__}"
                )
            problem, mesh = given.discretised(comm)
        elif comm is not None and comm != mesh.ranks.comm:
            raise InputError("comm: a space has the ranks of its mesh; give it to the CutMesh")
        kinds = {"components": components, "continuous": continuous, "zero_mean": zero_mean}
        super().__init__(mesh, Variable.read(mesh.geometry, order=order, on=on, **kinds), problem)
        self._is_checked, self._is_inside_penalty = checked, False
        if self.on_surface and self.mesh.region("edges").is_empty:
            raise InputError("on: the level set has no surface that crosses a face of the mesh")

    @collective
    def matrix(
        self, form: Function, region: Any, *known: Any, lazy: bool = False, **narrowing: Any
    ) -> Matrix:
        """Return the matrix of ``form(u, v, *known, at)``, which is linear in u and in v.

        The ``known`` functions may be of any order. ``material``, ``part`` or ``condition``
        restricts the region. A ``lazy`` matrix calls its form only when it is summed, which saves
        memory.
        """
        own, pieces = self.form(form, 2, known), self.region(region, **narrowing).owned
        summands = [
            term.moved(self.columns.start) for part in pieces for term in part.matrices(own)
        ]
        return Matrix(self, summands if lazy else all_made(summands))

    @collective
    def vector(self, form: Function, region: Any, *known: Any, **narrowing: Any) -> Floats:
        """Return the vector (this rank's unknowns,) of ``form(v, *known, at)``, linear in v."""
        own, pieces = self.form(form, 1, known), self.region(region, **narrowing).owned
        chunks = self._chunks(own, pieces, rough=False)
        total = np.zeros((len(self.broken.elements), self.shape[1]))
        sums = thread_map(lambda chunk: local_vectors(own, chunk[1]()), chunks)
        for (owners, _), values in zip(chunks, sums, strict=True):
            add_at(total, owners.ravel(), values)
        return self.restricted(total[self.broken.own])

    @collective
    def integral(
        self,
        form: Function,
        region: Any,
        *known: Any,
        per_element: bool = False,
        rough: bool = False,
        **narrowing: Any,
    ) -> Any:
        """Return the integral of ``form(*known, at)`` over all ranks: a number, or an array.

        A vector or a matrix gives an array of its own shape. ``per_element`` adds a last axis
        (elements,), and gives half of a face's integral to each of its two elements. A ``rough``
        integral uses only a few quadrature points on each piece.
        """
        own, pieces = self.form(form, 0, known), self.region(region, **narrowing).owned
        ranks, is_owned = self.mesh.ranks, self.broken.elements.is_owned
        parts = self._integrals(own, pieces, rough, by_piece=per_element or ranks.size > 1)
        if per_element:
            return self.shared_out(parts)
        if ranks.size > 1:
            parts = [(owners, values[..., is_owned[owners[:, 0]]]) for owners, values in parts]
        total = ranks.sum(sum(values.sum(axis=-1) for _, values in parts))
        return total if np.ndim(total) else float(total)

    @collective
    def energy(
        self, form: Function, region: Any, function: Any, rough: bool = False, **narrowing: Any
    ) -> Floats:
        """Return each element's part of a(w, w), (elements,), for a bilinear ``form(u, v, at)``.

        With w = ``function``, this equals ``V.integral(form, region, w, w, per_element=True)``. It
        is several times as fast where pieces are translates of one another, and share their local
        matrices.
        """
        pointwise = self.form(lambda w, at: form(w, w, at), 0, [own := self.function(function)])
        bilinear, held, parts = self.form(form, 2, ()), self.held(self.coefficients_of(own)), []
        for pieces in self.region(region, **narrowing).owned:
            shared = pieces.shared_matrices(bilinear, most=len(pieces.owners) / _TRANSLATES)
            if shared and (factors := shared.as_factors()):
                is_centred = np.abs(shared.blocks.sum(axis=1)).max() <= 1e-10 * shared.blocks.max()
                parts.append((factors.owners, factors.energies(held, is_centred)))
            else:
                parts += self._integrals(pointwise, [pieces], rough, by_piece=True)
        return self.shared_out(parts)

    @collective
    def ghost_penalty(self, kind: Any = None, weighted: bool = True) -> Matrix:
        """Return the ghost penalty g_h for a value of the key ``ghost_penalty``.

        The default is the problem's penalty. Without a problem, or inside a user's own penalty, it
        is the paper's g¹. If ``weighted``, the problem's κ multiplies the penalty. The penalty acts
        on each component of a vector, and on each factor of a product.
        """
        if len(self.variables) > 1:
            return sum((own.ghost_penalty(kind, weighted) for own in self.factors), Matrix(self))
        scalar = Variable(self.broken.basis, on_surface=self.on_surface)
        if self.whole.variables == (scalar,):
            return self._scalar_penalty(kind, weighted)
        matrix = self.of_variables(scalar)._scalar_penalty(kind, weighted)
        if matrix.entries is not None:
            raise InputError(
                "ghost_penalty: a matrix from SciPy serves only a scalar, broken space"
            )
        starts = range(self.columns.start, self.columns.stop, scalar.width)
        summands = [term.moved(start) for start in starts for term in matrix.terms]
        return replace(matrix, space=self, summands=summands)

    def _scalar_penalty(self, kind: Any, weighted: bool) -> Matrix:
        settings = self.penalty_settings(kind)
        if callable(settings.kind):
            matrix = self._users_penalty(settings.kind)
        elif settings.kind == "none":
            return Matrix(self)
        else:
            form, name = PENALTIES[settings.kind]
            weighted_form = form(settings.gamma[: self.order + 1])
            if self.on_surface:
                matrix = self.matrix(on_surface(weighted_form), name)
                matrix += self.matrix(normal_derivatives, "cut_cells")
            else:
                region = self.mesh.region(name, fat_fraction=settings.fat_fraction)
                matrix = self.matrix(weighted_form, region)
        matrix = replace(matrix, space=self, has_weak_penalty=settings.is_weak)
        if self.problem and weighted and settings.times_kappa and not self._is_inside_penalty:
            return matrix.weighted(self._placed.kappa)
        return matrix

    @collective
    def solve(self, matrix: Matrix, load: Any, **keys: Any) -> Any:
        """Return the function u with A u = ``load``, or in a product space a tuple of functions.

        ``load`` is (this rank's unknowns,). The ``keys`` go to a `Solver` that is used once.
        """
        if not isinstance(matrix, Matrix) or not self.equals(matrix.space):
            raise InputError("solve: the matrix must come from this space")
        load = self.unknowns_of(load)
        solver = Solver(matrix if matrix.space is self else replace(matrix, space=self), **keys)
        try:
            return solver.solve(load)
        finally:
            solver.close()

    @collective
    def transfer(self, function: Any) -> Any:
        """Return a function of another cut of the mesh, or of a coarser mesh, as one of this space.

        Each element takes the polynomial that the function has in its cell, or in the coarser cell
        that contains it. Only elements in the margin may lack such a polynomial. They get zero, and
        a later transfer does not use them.
        """
        if len(self.variables) > 1:
            return tuple(map(Space.transfer, self.factors, self._by_factor(function)))
        (variable,) = self.variables
        values, is_found = transferred(self._of_kind(function, variable), variable, self.mesh)
        return self._member_without(values, ~is_found)

    @collective
    def region(
        self,
        region: Any,
        material: str | int | None = None,
        part: str | None = None,
        condition: str | None = None,
    ) -> Region:
        """Return the mesh's region, as the problem's conditions and ghost penalty define it."""
        name = region if isinstance(region, str) else ""
        if condition is not None and (name != "boundary" or part is not None or not self.problem):
            raise InputError(
                "condition: only the region 'boundary' of a problem's space has conditions; "
                "on a CutMesh, give 'parts' and select one with part="
            )
        if self.on_surface and (own := surface_region(self.mesh, name)):
            region = own
        elif self.problem and name:
            region = self._placed.named(name, condition) or name
        fat_fraction = self.penalty_settings(None).fat_fraction
        return self.mesh.region(region, material, part, fat_fraction)

    def penalty_settings(self, kind: Any) -> GhostPenalty:
        """Return the checked value of the key ``ghost_penalty``, or the default for ``None``."""
        if isinstance(kind, GhostPenalty):
            return kind
        if kind is None and self.problem and not self._is_inside_penalty:
            return self.problem.ghost_penalty
        with blaming("ghost_penalty"):
            settings = GhostPenalty.read(kind or {}, self.order, self.dimension)
        if kind is None and self.problem:
            return replace(settings, fat_fraction=self.problem.ghost_penalty.fat_fraction)
        return settings

    def form(self, function: Function, rank: int, known: Sequence[Any]) -> Form:
        """Return a function as a `Form` of ``rank`` 2 (matrix), 1 (vector) or 0 (integral)."""
        return Form(function, rank, self.variables, [*map(self._given, known)], self._is_checked)

    def member(self, coefficients: Floats) -> Any:
        """Return the function with these coefficients, minus its mean if the mean must be zero."""
        function = super().member(coefficients)
        if not self.variables[0].zero_mean:
            return function
        own = self.of_variables(*self.variables)
        return own.function(own.means.subtracted(own.unknowns_of(function)))

    @cached_property
    @collective
    def means(self) -> Means:
        """The constraints that ``zero_mean`` imposes."""
        return Means(self)

    def _given(self, known: Any) -> Given | tuple[Given, ...]:
        """Return a known function, or a tuple of them, with its coefficients on the halo too."""
        w = known if is_function(known) else self.function(known)
        if not isinstance(w, Solution):
            return tuple(cast(Given, self._given(own)) for own in w)
        basis = replace(self.broken.basis, order=self.on_this_mesh(w).space.basis.order)
        variable = Variable(basis, w.components, on_surface=w.on_surface)
        held = self.held(w.coefficients).reshape(-1, variable.count, basis.size)
        return Given(variable, np.ascontiguousarray(held.swapaxes(0, 1)))

    @cached_property
    def _placed(self) -> PlacedProblem:
        assert self.problem
        return self.problem.on(self.mesh)

    def _chunks(self, form: Form, pieces: Sequence[Pieces], rough: bool) -> list[Chunk]:
        cost = form.width / 4 if form.rank else 1 / 2  # an integral needs no table of the basis
        return [chunk for own in pieces for chunk in own.chunks(form.order, cost, rough)]

    def _integrals(
        self, form: Form, pieces: Sequence[Pieces], rough: bool, by_piece: bool
    ) -> list[tuple[Ints, Floats]]:
        return thread_map(
            lambda chunk: (chunk[0], local_integrals(form, chunk[1](), by_piece)),
            self._chunks(form, pieces, rough),
        )

    def _users_penalty(self, function: Function) -> Matrix:
        inner = copy.copy(self)
        inner._is_inside_penalty = inner._is_checked = True
        with self.ranks.together():
            matrix = function(inner)
        if not isinstance(matrix, Matrix) or not self.equals(matrix.space):
            raise InputError(
                "ghost_penalty: the function must return a matrix of the V it is given"
            )
        if not matrix.is_symmetric:
            raise InputError("ghost_penalty: the function's matrix is not symmetric")
        return matrix
