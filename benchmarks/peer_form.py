"""Assemble the form of `own_form.py` in ngsxfem. Usage: peer_form.py FILE"""

import json
import sys
import time

import ngsolve as ng
import xfem
from peer_dg import Peer
from peers import nitsche, start_ngsolve

from cutdg.diffusion.problem import Problem


def main(path: str) -> None:
    peer = Peer(Problem.from_file(path))
    peer.cut()
    (cells,) = peer.active
    (u,), (v,) = peer.space.TnT()
    w = ng.GridFunction(peer.space)
    w.components[0].Set(ng.x + 2 * ng.y, definedonelements=cells)
    kappa, penalty = 2 + ng.sin(3 * ng.x) * ng.y, 50 / peer.problem.h
    faces = xfem.GetFacetsWithNeighborTypes(peer.mesh, a=cells, b=cells)

    start = time.perf_counter()
    a = xfem.RestrictedBilinearForm(
        peer.space, element_restriction=cells, facet_restriction=faces, check_unused=False
    )
    a += (kappa * ng.grad(u) * ng.grad(v)).Compile() * peer.measure(0, definedonelements=cells)
    n = ng.specialcf.normal(peer.mesh.dim)
    jumps = [own - own.Other() for own in (u, v)]
    fluxes = [kappa / 2 * (ng.grad(own) + ng.grad(own.Other())) * n for own in (u, v)]
    on_faces = peer.measure(0, skeleton=True, definedonelements=faces)
    a += nitsche(jumps, fluxes, kappa * penalty) * on_faces
    n = ng.Normalize(ng.grad(peer.level_set))
    on_gamma = xfem.dCut(peer.level_set, xfem.IF, definedonelements=peer.is_cut)
    a += nitsche([u, v], [kappa * ng.grad(own) * n for own in (u, v)], kappa * penalty) * on_gamma
    a.Assemble()
    energy = ng.InnerProduct(w.vec, a.mat * w.vec)
    print(json.dumps({"seconds": time.perf_counter() - start, "energy": energy}))


if __name__ == "__main__":
    with start_ngsolve():
        main(sys.argv[1])
