"""The space V_h, where forms become matrices, vectors and numbers."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.messages import blaming
from cutdg._runtime.ranks import collective
from cutdg._runtime.threads import thread_map
from cutdg.exceptions import InputError
from cutdg.fem.assembly.form import Form
from cutdg.fem.assembly.local import local_integrals, local_vectors
from cutdg.fem.assembly.pieces import Chunk, Pieces
from cutdg.fem.cut_mesh import CutMesh
from cutdg.fem.function_space import FunctionSpace, PlacedProblem
from cutdg.fem.matrix import Matrix
from cutdg.fem.penalties import PENALTIES, GhostPenalty
from cutdg.fem.region import Region
from cutdg.fem.solution import Solution
from cutdg.fem.solver import Solver
from cutdg.linalg.local_matrices import all_made
from cutdg.linalg.summing import add_at

Function = Callable[..., Any]

# Sharing local matrices pays in `energy` if there are so many pieces for each that differs.
_TRANSLATES = 8


class Space(FunctionSpace):
    """The broken polynomials V_h on a `CutMesh`, or on the mesh of a `cutdg.Problem`.

    Parameters
    ----------
    comm
        With a problem: an mpi4py communicator, whose ranks then all make every call.
    order
        The polynomials' degree. The mesh's own is the default, and the highest.
    problem
        It gives the ghost penalty with its κ, the solver and the names of conditions. Given in
        place of a mesh it gives that too, refined for its own equation if it has an ``accuracy``.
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
        super().__init__(mesh, order, problem)
        self._is_checked, self._is_inside_penalty = checked, False

    @collective
    def matrix(
        self, form: Function, region: Any, *known: Any, lazy: bool = False, **narrowing: Any
    ) -> Matrix:
        """Integrate ``form(u, v, *known, at)``, which is linear in u and in v.

        The ``known`` functions may be of any order. ``material``, ``part`` or ``condition`` narrows
        the region. A ``lazy`` matrix calls its form only when it is summed, which saves memory.
        """
        own, pieces = self.form(form, 2, known), self.region(region, **narrowing).owned
        summands = [summand for group in pieces for summand in group.matrices(own)]
        return Matrix(self, summands if lazy else all_made(summands))

    @collective
    def vector(self, form: Function, region: Any, *known: Any, **narrowing: Any) -> Floats:
        """Integrate ``form(v, *known, at)``, which is linear in v. Each rank gets its own rows."""
        own, pieces = self.form(form, 1, known), self.region(region, **narrowing).owned
        chunks = self._chunks(own, pieces, rough=False)
        total = np.zeros((len(self.broken.elements), self.shape[1]))
        sums = thread_map(lambda chunk: local_vectors(own, chunk[1]()), chunks)
        for (owners, _), values in zip(chunks, sums, strict=True):
            add_at(total, owners.ravel(), values)
        return total[self.broken.own].ravel()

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
        """Integrate ``form(*known, at)`` over all ranks. A vector gives an array.

        ``per_element`` returns an entry for each element instead, of which two share a face's
        integral equally. A ``rough`` integral takes only a few points of each piece.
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
        """Return each element's part of a(w, w), for a bilinear ``form(u, v, at)`` and a function.

        That is ``V.integral(form, region, w, w, per_element=True)``, but several times as fast
        where translates share their local matrices.
        """
        pointwise = self.form(lambda w, at: form(w, w, at), 0, [self.coefficients_of(function)])
        bilinear, held, parts = self.form(form, 2, ()), pointwise.known[0][1], []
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

        The default is the problem's, and without one or inside a user's own penalty it is the
        paper's g¹. A problem's κ multiplies it, unless it is not to be ``weighted``.
        """
        settings = self.penalty_settings(kind)
        if callable(settings.kind):
            matrix = self._users_penalty(settings.kind)
        elif settings.kind == "none":
            return Matrix(self)
        else:
            form, name = PENALTIES[settings.kind]
            region = self.mesh.region(name, fat_fraction=settings.fat_fraction)
            matrix = self.matrix(form(settings.gamma[: self.order + 1]), region)
        matrix = replace(matrix, space=self, has_weak_penalty=settings.is_weak)
        if self.problem and weighted and settings.times_kappa and not self._is_inside_penalty:
            return matrix.weighted(self._placed.kappa)
        return matrix

    @collective
    def solve(self, matrix: Matrix, load: Any, **keys: Any) -> Solution:
        """Solve A u = b with a `Solver` that is used only once, or raise `SolveError`."""
        if not isinstance(matrix, Matrix) or not self.equals(matrix.space):
            raise InputError("solve: the matrix must come from this space")
        load = self.coefficients_of(load)
        solver = Solver(matrix if matrix.space is self else replace(matrix, space=self), **keys)
        try:
            return solver.solve(load)
        finally:
            solver.close()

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
        if self.problem and name:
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
        """Return a function that is linear in ``rank`` of u and v, ready to be integrated."""
        given = []
        for w in known:
            if isinstance(w, Solution) and self.on_this_mesh(w).space.basis.order != self.order:
                given.append(
                    (replace(self.broken.basis, order=w.space.basis.order), w.coefficients)
                )
            else:
                given.append((self.broken.basis, self.coefficients_of(w)))
        given = [(basis, self.held(coefficients)) for basis, coefficients in given]
        return Form(function, rank, self.broken.basis, given, self._is_checked)

    @cached_property
    def _placed(self) -> PlacedProblem:
        assert self.problem
        return self.problem.on(self.mesh)

    def _chunks(self, form: Form, pieces: Sequence[Pieces], rough: bool) -> list[Chunk]:
        cost = self.shape[1] / 4 if form.rank else 1 / 2  # an integral needs no table of the basis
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
