"""Solve a cutdg problem file as ngsxfem's users would: by continuous, isoparametric CutFEM.

Usage: peer_continuous.py FILE {direct,cg}

The Nitsche penalty is 10 k² / h, the facet-patch ghost penalty 0.1 / h², and CG runs to 1e-9 with
Jacobi's preconditioner. Γ must not touch the box.
"""

import math
import sys
from functools import reduce
from typing import Any

import ngsolve as ng
import xfem
from ngsolve.krylovspace import CGSolver
from peers import coefficient, kuhn_mesh, main, nitsche, sides_of
from xfem.lsetcurv import LevelSetMeshAdaptation

from cutdg.mesh.background import Background

NITSCHE, GHOST, THRESHOLD, TOLERANCE = 10, 0.1, 0.1, 1e-9
_SIDES = xfem.NEG, xfem.POS


class Peer:
    def __init__(self, problem: Any) -> None:
        self.sides = sides_of(problem)
        self.problem, self.order = problem, problem.domain.order
        self.mesh, self.points = kuhn_mesh(Background(problem.domain.box, problem.domain.cells))

    def cut(self) -> None:
        shape, self.deformation = self.problem.domain.shape.level_set, None
        if self.problem.domain.geometry == "curved":
            adaptation = LevelSetMeshAdaptation(
                self.mesh, order=self.order, threshold=THRESHOLD, discontinuous_qn=True
            )
            self.deformation = adaptation.CalcDeformation(coefficient(shape.expression))
            self.level_set = adaptation.lset_p1
        else:
            self.level_set = ng.GridFunction(ng.H1(self.mesh, order=1))
            self.level_set.vec.FV().NumPy()[:] = shape(self.points)
        info = xfem.CutInfo(self.mesh, self.level_set)
        self.is_cut = ng.BitArray(info.GetElementsOfType(xfem.IF))
        kinds = (xfem.HASNEG, xfem.HASPOS)[: len(self.sides)]
        self.active = [ng.BitArray(info.GetElementsOfType(kind)) for kind in kinds]
        whole = ng.H1(self.mesh, order=self.order, dirichlet="wall", dgjumps=True)
        parts = [xfem.Restrict(whole, cells) for cells in self.active]
        self.space = ng.FESpace(parts, dgjumps=True)

    def measure(self, kind: Any, cells: Any, **options: Any) -> Any:
        return xfem.dCut(
            self.level_set, kind, definedonelements=cells, deformation=self.deformation, **options
        )

    def assemble(self) -> None:
        sides, h = self.sides, self.problem.h
        ghosts = [
            xfem.GetFacetsWithNeighborTypes(self.mesh, a=cells, b=self.is_cut)
            for cells in self.active
        ]
        self.a = xfem.RestrictedBilinearForm(
            self.space,
            element_restriction=reduce(ng.BitArray.__or__, self.active),
            facet_restriction=reduce(ng.BitArray.__or__, ghosts),
            check_unused=False,
        )
        self.f = ng.LinearForm(self.space)
        trials, tests = self.space.TnT()
        for index, (side, u, v) in enumerate(zip(sides, trials, tests, strict=True)):
            kappa, dx = side.kappa.constant, self.measure(_SIDES[index], self.active[index])
            self.a += (kappa * ng.grad(u) * ng.grad(v)).Compile() * dx
            self.f += (coefficient(side.source.expression) * v).Compile() * dx
            patches = xfem.dFacetPatch(
                definedonelements=ghosts[index], deformation=self.deformation
            )
            self.a += (kappa * GHOST / h**2 * (u - u.Other()) * (v - v.Other())).Compile() * patches
        self.on_gamma(trials, tests)
        self.a.Assemble()
        self.f.Assemble()

    def on_gamma(self, trials: Any, tests: Any) -> None:
        sides, ds = self.sides, self.measure(xfem.IF, self.is_cut)
        n = ng.Normalize(ng.grad(self.level_set))
        kappas = [side.kappa.constant for side in sides]
        mean = 1 / sum(1 / kappa for kappa in kappas)
        penalty = len(sides) * mean * NITSCHE * self.order**2 / self.problem.h

        def jump(values: Any) -> Any:
            return values[0] - values[1] if len(sides) == 2 else values[0]

        jumps = [jump(trials), jump(tests)]
        fluxes = [mean * sum(ng.grad(part) * n for part in w) for w in (trials, tests)]
        self.a += nitsche(jumps, fluxes, penalty) * ds
        data = jump([coefficient(side.dirichlet.expression) for side in sides])
        load = data * (penalty * jumps[1] - fluxes[1])
        if len(sides) == 2:
            exact = [
                side.kappa.constant * coefficient(*side.exact.components[1:]) for side in sides
            ]
            load += jump(exact) * n * (kappas[0] * tests[0] + kappas[1] * tests[1]) / sum(kappas)
        self.f += load.Compile() * ds

    def solve(self, method: str) -> int:
        self.solution, free = ng.GridFunction(self.space), self.space.FreeDofs()
        load = self.f.vec
        if len(self.sides) == 2:
            walls = coefficient(self.sides[1].dirichlet.expression)
            self.solution.components[1].Set(walls, ng.BND)
            load.data -= self.a.mat * self.solution.vec
        if method == "direct":
            self.solution.vec.data += self.a.mat.Inverse(free, inverse="sparsecholesky") * load
            return 1
        jacobi = self.a.mat.CreateSmoother(free)
        solver = CGSolver(self.a.mat, jacobi, tol=TOLERANCE, maxiter=50_000)
        self.solution.vec.data += solver * load
        return solver.iterations

    def errors(self) -> dict[str, float]:
        squared = gradient = 0.0
        for index, u in enumerate(self.solution.components):
            dx = self.measure(_SIDES[index], self.active[index], order=2 * self.order + 2)
            value, *slopes = self.sides[index].exact.components
            error = ng.grad(u) - coefficient(*slopes)
            squared += ng.Integrate(((u - coefficient(value)) ** 2).Compile() * dx, self.mesh)
            gradient += ng.Integrate((error * error).Compile() * dx, self.mesh)
        return {"error_l2": math.sqrt(squared), "error_h1": math.sqrt(squared + gradient)}


if __name__ == "__main__":
    main(Peer, *sys.argv[1:])
