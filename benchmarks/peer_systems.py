"""The tasks of `own_systems.py` in ngsxfem. Usage: peer_systems.py FILE {assembly,moving}

Elasticity has the same DG form. The travelling disc has the method that ngsxfem's users would
choose: continuous linear elements, a ghost penalty on facet patches, and a direct solver.
"""

import json
import math
import sys
import time
from typing import Any

import ngsolve as ng
import xfem
from peer_dg import Peer
from peers import kuhn_mesh, nitsche, start_ngsolve

from cutdg.diffusion.problem import Problem
from cutdg.mesh.background import Background

MU, LAMBDA = 1.0, 1.5
END, GHOST = 0.2, 0.1


def stress(w: Any) -> Any:
    return 2 * MU * ng.Sym(ng.Grad(w)) + LAMBDA * ng.Trace(ng.Grad(w)) * ng.Id(3)


def assembly(problem: Problem) -> dict[str, float]:
    peer = Peer(problem)
    peer.cut()
    (cells,), penalty = peer.active, 50 * (2 * MU + LAMBDA) / problem.h
    space = xfem.Restrict(ng.VectorL2(peer.mesh, order=peer.order, dgjumps=True), cells)
    (u, v), w = space.TnT(), ng.GridFunction(space)
    w.Set(ng.CF((ng.x + 2 * ng.y, ng.z, ng.x)), definedonelements=cells)
    faces = xfem.GetFacetsWithNeighborTypes(peer.mesh, a=cells, b=cells)

    start = time.perf_counter()
    a = xfem.RestrictedBilinearForm(
        space, element_restriction=cells, facet_restriction=faces, check_unused=False
    )
    in_cells = ng.InnerProduct(stress(u), ng.Grad(v)).Compile()
    a += in_cells * peer.measure(0, definedonelements=cells)
    n, jumps = ng.specialcf.normal(3), [own - own.Other() for own in (u, v)]
    fluxes = [(stress(own) + stress(own.Other())) * n / 2 for own in (u, v)]
    a += nitsche(jumps, fluxes, penalty) * peer.measure(0, skeleton=True, definedonelements=faces)
    n = ng.Normalize(ng.grad(peer.level_set))
    on_gamma = xfem.dCut(peer.level_set, xfem.IF, definedonelements=peer.is_cut)
    a += nitsche([u, v], [stress(own) * n for own in (u, v)], penalty) * on_gamma
    a.Assemble()
    energy = ng.InnerProduct(w.vec, a.mat * w.vec)
    return {"seconds": time.perf_counter() - start, "energy": energy}


def moving(problem: Problem) -> dict[str, float]:
    mesh, _ = kuhn_mesh(Background(problem.domain.box, problem.domain.cells))
    steps = problem.domain.cells[0] // 2
    step, t, weight = END / steps, ng.Parameter(0), ng.Parameter(1)
    radius = ng.sqrt((ng.x - ng.sin(2 * ng.pi * t) / ng.pi) ** 2 + ng.y**2 + 1e-30)
    exact, angle, margin = ng.cos(ng.pi * radius) ** 2, 2 * ng.pi * radius, 4 * step
    source = (2 * ng.pi**2 * (ng.cos(angle) + ng.sin(angle) / angle)).Compile()
    space, linear = ng.H1(mesh, order=1, dgjumps=True), ng.H1(mesh, order=1)
    (u, v), (new, old, past) = space.TnT(), (ng.GridFunction(space) for _ in range(3))
    level_sets = [ng.GridFunction(linear) for _ in range(3)]
    cuts = [xfem.CutInfo(mesh) for _ in level_sets]
    change = weight / step * u + 2 * ng.cos(2 * ng.pi * t) * ng.grad(u)[0]
    in_cells = (change * v + ng.grad(u) * ng.grad(v)).Compile()
    ghost = GHOST * math.ceil(margin / problem.h) / problem.h**2
    on_patches = (ghost * (u - u.Other()) * (v - v.Other())).Compile()
    new.Set(exact)
    for number in range(1, steps + 1):
        t.Set(number * step)
        weight.Set(1.5 if number > 1 else 1)
        past.vec.data = 2 * new.vec - 0.5 * old.vec if number > 1 else new.vec
        old.vec.data = new.vec
        for level_set, cut, offset in zip(level_sets, cuts, (0, margin, -margin), strict=True):
            xfem.InterpolateToP1(radius - 0.5 - offset, level_set)
            cut.Update(level_set)
        physical, active = (cut.GetElementsOfType(xfem.HASNEG) for cut in cuts[:2])
        ring = active & cuts[2].GetElementsOfType(xfem.HASPOS)
        faces = xfem.GetFacetsWithNeighborTypes(mesh, a=active, b=ring)
        dx = xfem.dCut(level_sets[0], xfem.NEG, definedonelements=physical)
        a = xfem.RestrictedBilinearForm(
            space, element_restriction=active, facet_restriction=faces, check_unused=False
        )
        a += in_cells * dx + on_patches * xfem.dFacetPatch(definedonelements=faces)
        f = ng.LinearForm((past / step + source) * v * dx).Assemble()
        free = xfem.GetDofsOfElements(space, active)
        new.vec.data = a.Assemble().mat.Inverse(free, inverse="umfpack") * f.vec
    dx = xfem.dCut(level_sets[0], xfem.NEG, order=6)
    return {"error_l2": math.sqrt(ng.Integrate((new - exact) ** 2 * dx, mesh))}


if __name__ == "__main__":
    with start_ngsolve():
        task = {"assembly": assembly, "moving": moving}[sys.argv[2]]
        print(json.dumps(task(Problem.from_file(sys.argv[1]))))
