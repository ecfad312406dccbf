"""Write your own forms and ghost penalties on cut meshes. ``docs/forms.md`` is the guide.

>>> from cutdg import Problem
>>> from cutdg.fem import Space, dot, jump, mean
>>> V = Space(Problem(box=[[-1, 1], [-1, 1]], cells=16, order=2, level_set="hypot(x, y) - 0.7"))
>>> def sipg(u, v, at):
...     return (50 / at.h * jump(u.value) * jump(v.value)
...             - mean(u.dn) * jump(v.value) - jump(u.value) * mean(v.dn))
>>> A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
>>> A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
>>> uh = V.solve(A, V.vector(lambda v, at: 4 * v.value, "cells"))
>>> print(f"{uh([0, 0]):.4f}")  # u = 0.7² − x² − y²
0.4900
"""

from typing import Any

import numpy as np

from cutdg._runtime.ranks import Ranks
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.assembly.matrix import Matrix
from cutdg.assembly.space import BrokenSpace, by_side
from cutdg.assembly.symbols import dot, first, jump, mean, projection, second
from cutdg.diffusion.adaptivity import solve_adaptively
from cutdg.diffusion.floating import Floating
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.system import GeneralSystem
from cutdg.exceptions import InputError, SolveError
from cutdg.forms.ghost.penalties import StabilisedSpace
from cutdg.io.solution import Solution
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.components import Parts, coupled_pairs
from cutdg.linalg.solve import solve_system
from cutdg.mesh.mesh import build_mesh
from cutdg.problem.settings import per_side
from cutdg.quadrature.cutting import cut_mesh

__all__ = ["Matrix", "Solution", "Space", "dot", "first", "jump", "mean", "projection", "second"]

# Layers of cells around a rank's own that the widest patches reach.
_HALO = 2


class Space(StabilisedSpace):
    """The broken polynomials V_h on a problem's active meshes.

    The problem gives the mesh, the shapes, the order, h, the names of materials and conditions,
    the ghost penalty and the solver. With ``accuracy``, the mesh is the one refined for its own
    equation. ``comm`` is an mpi4py communicator, whose ranks then all make every call.

    >>> from cutdg import Problem
    >>> V = Space(Problem(box=[[0, 1], [0, 1]], cells=4, level_set="x - 0.3"))
    >>> V.unknowns
    48
    >>> round(V.integral(lambda at: at.x[0], "cells"), 12)
    0.045
    """

    def __init__(self, problem: Problem, comm: Any = None) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"a space needs a cutdg.Problem, not a {type(problem).__name__}")
        if (ranks := Ranks(comm)).size > 1:
            solver_library("auto", ranks)  # halos need PETSc
        if problem.refinement:
            solved = solve_adaptively(problem, ranks, Stopwatch())
            problem, broken = solved.problem, solved.result.solution.space
        else:
            mesh = build_mesh(problem.domain, ranks, _HALO)
            broken = BrokenSpace(cut_mesh(problem.domain, mesh, ranks), ranks)
        # The default on files is too weak for a β that is not fitted to each cut.
        is_weak = problem.ghost_penalty.is_local and not problem.states("ghost_penalty")
        super().__init__(problem.replace(ghost_penalty="face") if is_weak else problem, broken)

    def solve(self, matrix: Matrix, load: Any) -> Solution:
        """Solve A u = b as the problem's key ``solver`` asks, or raise `SolveError`.

        A small matrix is factorised. A large one gets CG with multigrid, or GMRES if it is not
        symmetric, and is factorised after all if it does not suit those.
        """
        if not isinstance(matrix, Matrix) or not matrix.space.equals(self.broken):
            raise InputError("solve: the matrix must come from this space")
        b = self.broken.coefficients_of(load).ravel()
        if self.broken.ranks.sum(not np.isfinite(b).all()):
            raise InputError("solve: the load is not finite")
        self._require_fixed_constants(matrix)
        geometry = self.broken.geometry
        rest = (
            b,
            geometry.background,
            self.order,
            geometry.elements,
            geometry.faces,
            Floating.none(),
        )
        system = GeneralSystem(matrix.symmetric_part, *rest, whole=matrix.blocks)
        return self.function(solve_system(self.problem, system, self.broken.ranks).coefficients)

    def function(self, unknowns: Any) -> Solution:
        """Return the member of V_h with this rank's ``unknowns``, as from a solver of your own."""
        return Solution.of(self.problem, self.broken, self.broken.coefficients_of(unknowns))

    def interpolate(self, function: Any) -> Solution:
        """Return the nodal interpolant of a formula or a callable, or of one for each material.

        >>> from cutdg import Problem
        >>> V = Space(Problem(box=[[0, 1], [0, 1]], cells=4, level_set="x - 0.3"))
        >>> round(V.integral(lambda w, at: w.grad[1], "cells", V.interpolate("2*y")), 12)
        0.6
        """
        fields = per_side("interpolate", function, self.dimension, len(self.problem.sides))
        basis, elements, own = (
            self.broken.basis,
            self.broken.elements,
            slice(*self.broken.elements.owned),
        )
        nodes = basis.in_cells(elements.cells[own], basis.indices / basis.order)
        return self.function(np.ascontiguousarray(by_side(fields, elements.sides[own], nodes).T))

    def _require_fixed_constants(self, matrix: Matrix) -> None:
        """A factorisation would take the rounding of that zero for a pivot, and say nothing."""
        elements, ranks, sizes = self.broken.elements, self.broken.ranks, matrix.row_sizes
        is_held = np.abs(matrix @ np.ones(len(sizes))) > 1e-12 * sizes
        parts = Parts.connected(elements, coupled_pairs(matrix.blocks, elements), ranks)
        held = parts.totals(is_held.reshape(-1, self.broken.basis.size).sum(axis=1), ranks)
        if (held == 0).any():
            raise SolveError(
                "the matrix is singular: it vanishes on a constant in some part of the domain; "
                "add a boundary term or a reaction there"
            )
