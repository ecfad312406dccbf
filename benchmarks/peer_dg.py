"""Solve a cutdg problem file with ngsxfem, by cutdg's own discretisation.

Usage: peer_dg.py FILE {direct,cg}

Its CG uses block Jacobi, which is twice as fast here as its block Gauss–Seidel.
The mesh, the level set and the forms are cutdg's. Above order 1 the ghost penalty is ngsxfem's
patch penalty, which is its fast one. Γ must not touch the box.
"""

import math
import sys
from functools import reduce
from typing import Any

import ngsolve as ng
import numpy as np
import xfem
from ngsolve.krylovspace import CGSolver
from peers import coefficient, kuhn_mesh, main, nitsche, sides_of

from cutdg.expressions.field import Field
from cutdg.mesh.background import Background

PATCH_WEIGHT = 10.0


class Peer:
    def __init__(self, problem: Any) -> None:
        self.sides = sides_of(problem)
        self.problem, self.order = problem, problem.domain.order
        self.mesh, self.points = kuhn_mesh(Background(problem.domain.box, problem.domain.cells))
        self.linear = ng.H1(self.mesh, order=1)
        assert problem.domain.shape is not None
        self.level_set = self.interpolant(problem.domain.shape.level_set)

    def interpolant(self, field: Field) -> Any:
        function = ng.GridFunction(self.linear)
        function.vec.FV().NumPy()[:] = field(self.points)
        return function

    def data(self, field: Field) -> Any:
        return (
            self.interpolant(field) if self.problem.interpolated else coefficient(field.expression)
        )

    def cut(self) -> None:
        info = xfem.CutInfo(self.mesh, self.level_set)
        self.is_cut = ng.BitArray(info.GetElementsOfType(xfem.IF))
        kinds = (xfem.HASNEG, xfem.HASPOS)[: len(self.sides)]
        self.active = [ng.BitArray(info.GetElementsOfType(kind)) for kind in kinds]
        broken = ng.L2(self.mesh, order=self.order, dgjumps=True)
        self.space = ng.FESpace(
            [xfem.Restrict(broken, cells) for cells in self.active], dgjumps=True
        )

    def measure(self, side: int, **options: Any) -> Any:
        return xfem.dCut(self.level_set, (xfem.NEG, xfem.POS)[side], **options)

    def assemble(self) -> None:
        problem, h, beta = self.problem, self.problem.h, self.problem.beta
        faces = [
            xfem.GetFacetsWithNeighborTypes(self.mesh, a=cells, b=cells) for cells in self.active
        ]
        self.a = xfem.RestrictedBilinearForm(
            self.space,
            element_restriction=reduce(ng.BitArray.__or__, self.active),
            facet_restriction=reduce(ng.BitArray.__or__, faces),
            check_unused=False,
        )
        self.f = ng.LinearForm(self.space)
        trials, tests = self.space.TnT()
        n = ng.specialcf.normal(self.mesh.dim)
        for index, (side, u, v) in enumerate(zip(self.sides, trials, tests, strict=True)):
            kappa, cells = side.kappa.constant, self.active[index]
            dx = self.measure(index, definedonelements=cells)
            self.a += (kappa * ng.grad(u) * ng.grad(v)).Compile() * dx
            self.f += (self.data(side.source) * v).Compile() * dx
            jumps = [w - w.Other() for w in (u, v)]
            fluxes = [kappa / 2 * (ng.grad(w) + ng.grad(w.Other())) * n for w in (u, v)]
            on_faces = self.measure(index, skeleton=True, definedonelements=faces[index])
            self.a += nitsche(jumps, fluxes, kappa * beta / h) * on_faces

            ghosts = xfem.GetFacetsWithNeighborTypes(self.mesh, a=cells, b=self.is_cut)
            if self.order == 1:
                slopes = [(ng.grad(w) - ng.grad(w.Other())) * n for w in (u, v)]
                first, second = problem.ghost_penalty.gamma
                ghost = first / h * jumps[0] * jumps[1] + second * h * slopes[0] * slopes[1]
                self.a += (kappa * ghost).Compile() * ng.dx(skeleton=True, definedonelements=ghosts)
            else:
                ghost = kappa * PATCH_WEIGHT / h**2 * jumps[0] * jumps[1]
                self.a += ghost.Compile() * xfem.dFacetPatch(definedonelements=ghosts)

        gamma = xfem.dCut(self.level_set, xfem.IF, definedonelements=self.is_cut)
        normal = ng.Normalize(ng.grad(self.level_set))
        if len(self.sides) == 1:
            self.dirichlet(trials[0], tests[0], normal, gamma)
        else:
            self.dirichlet(trials[1], tests[1], n, ng.ds(skeleton=True))
            self.couple(trials, tests, normal, gamma)
        self.a.Assemble()
        self.f.Assemble()

    def dirichlet(self, u: Any, v: Any, n: Any, ds: Any) -> None:
        side = self.sides[-1]
        kappa = side.kappa.constant
        penalty, fluxes = (
            kappa * self.problem.beta / self.problem.h,
            [kappa * ng.grad(w) * n for w in (u, v)],
        )
        self.a += nitsche([u, v], fluxes, penalty) * ds
        self.f += (self.data(side.dirichlet) * (penalty * v - fluxes[1])).Compile() * ds

    def couple(self, trials: Any, tests: Any, n: Any, ds: Any) -> None:
        problem = self.problem
        first, second = (side.kappa.constant for side in self.sides)
        mean = first * second / (first + second)
        jumps = [w[0] - w[1] for w in (trials, tests)]
        fluxes = [mean * (ng.grad(w[0]) + ng.grad(w[1])) * n for w in (trials, tests)]
        penalty = 2 * mean * problem.beta / problem.h
        self.a += nitsche(jumps, fluxes, penalty) * ds
        inner, outer = (s.kappa.constant * coefficient(*s.exact.components[1:]) for s in self.sides)
        dual_mean = (first * tests[0] + second * tests[1]) / (first + second)
        exact = [side.exact.expression for side in self.sides if side.exact]
        load = (
            self.data(Field("jump", (exact[0] - exact[1],))) * (penalty * jumps[1] - fluxes[1])
            + (inner - outer) * n * dual_mean
        )
        self.f += load.Compile() * ds

    def solve(self, method: str) -> int:
        self.solution = ng.GridFunction(self.space)
        if method == "direct":
            self.solution.vec.data = self.a.mat.Inverse(inverse="sparsecholesky") * self.f.vec
            return 1
        size = math.comb(self.order + self.mesh.dim, self.order)
        blocks = np.arange(self.space.ndof).reshape(-1, size).tolist()
        smoother = self.a.mat.CreateBlockSmoother(blocks, GS=False)
        solver = CGSolver(
            self.a.mat, smoother, tol=1e-8 if self.order == 1 else 1e-12, maxiter=20_000
        )
        self.solution.vec.data = solver * self.f.vec
        return solver.iterations

    def errors(self) -> dict[str, float]:
        squared = energy = 0.0
        for index, (side, u) in enumerate(zip(self.sides, self.solution.components, strict=True)):
            dx = self.measure(index, definedonelements=self.active[index], order=2 * self.order + 2)
            value, *gradient = side.exact.components
            error = ng.grad(u) - coefficient(*gradient)
            squared += ng.Integrate(((u - coefficient(value)) ** 2).Compile() * dx, self.mesh)
            energy += side.kappa.constant * ng.Integrate((error * error).Compile() * dx, self.mesh)
        return {"error_l2": math.sqrt(squared), "error_energy": math.sqrt(energy)}


if __name__ == "__main__":
    main(Peer, *sys.argv[1:])
