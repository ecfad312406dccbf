"""The fitted peer: TetGen meshes a part, and NGSolve solves on it.

Usage: peer_fitted.py SURFACE.npz AXIS ORDER QUALITY CELLS. With an axis from 0 the answer is the
conductance between the part's two ends, and with −1 it is ∫ u for a unit source. The quality is
TetGen's bound on the ratio of circumradius and shortest edge.
"""

import json
import sys

import ngsolve as ng
import numpy as np
import tetgen
from netgen import meshing


def fitted_mesh(path: str, axis: int, quality: float, cells: int) -> ng.Mesh:
    surface = np.load(path)
    length = np.ptp(surface["points"], axis=0).max()
    mesher = tetgen.TetGen(surface["points"], surface["triangles"].astype(np.int32))
    switches = f"Qpq{quality}a{(length / cells) ** 3:.15f}"
    points, tetrahedra, *_ = mesher.tetrahedralize(switches=switches)
    faces = np.sort(tetrahedra[:, [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]].reshape(-1, 3))
    faces = faces[np.lexsort(faces.T)]
    is_twin = (faces[1:] == faces[:-1]).all(axis=1)
    outer = faces[~(np.append(is_twin, False) | np.append(False, is_twin))]

    mesh = meshing.Mesh(dim=3)
    mesh.AddPoints(points)
    mesh.AddElements(3, mesh.AddRegion("part", 3), tetrahedra.astype(np.int32), base=0)
    heights, slack = points[outer, axis], 1e-5 * length
    is_cold = (heights < heights.min() + slack).all(axis=1) | (axis < 0)
    is_hot = (heights > heights.max() - slack).all(axis=1) & ~is_cold
    for name, own in {"cold": is_cold, "hot": is_hot, "rest": ~(is_cold | is_hot)}.items():
        if own.any():
            mesh.AddElements(2, mesh.AddRegion(name, 2), outer[own].astype(np.int32), base=0)
    return ng.Mesh(mesh)


def main(path: str, axis: int, order: int, quality: float, cells: int) -> None:
    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(1)
    mesh = fitted_mesh(path, axis, quality, cells)
    space = ng.H1(mesh, order=order, dirichlet="cold|hot")
    u, v = space.TnT()
    form, solution = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx), ng.GridFunction(space)
    preconditioner = ng.Preconditioner(form, "local")  # at these sizes, quicker than BDDC
    form.Assemble()
    load = ng.LinearForm(v * ng.dx).Assemble().vec
    if axis >= 0:
        solution.Set(mesh.BoundaryCF({"hot": 1}), ng.BND)
        load.data = -form.mat * solution.vec
    solver = ng.CGSolver(form.mat, preconditioner.mat, tol=1e-6, maxiter=10_000)
    solution.vec.data += solver * load
    energy = ng.InnerProduct(solution.vec, form.mat * solution.vec)
    print(json.dumps({"answer": energy, "unknowns": space.ndof}))


if __name__ == "__main__":
    main(sys.argv[1], *map(json.loads, sys.argv[2:]))
