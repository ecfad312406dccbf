r"""The drag of periodic arrays of cylinders and of spheres.

A unit pressure gradient drives Stokes flow along $x$ through a square array of discs, or a cubic
array of spheres, with the solid fraction $\phi$. By symmetry, the cell $[0, 1/2]^d$ with the body
at its origin suffices. The side walls are slip walls. The two ends have a constant pressure and no
tangential velocity. The forms are those of the example of Stokes flow, in which Nitsche's method
holds all of $u$ on the body, $u\cdot n$ on the side walls, and the rest of $u$ on the ends.

With the mean velocity $U$, the drag is $F/(\mu U) = 1/U$ for a disc. For a sphere of radius $a$ it
is $K = 1/(6\pi a U)$.

Literature: Sangani and Acrivos (1982) give 51.53 at $\phi = 0.2$ and 532.55 at $\phi = 0.5$. Zick
and Homsy (1982) give $K = 4.292$ at $\phi = 0.125$. The values are as other codes quote them.
"""

from functools import partial

import numpy as np
from stokes import matrix, nitsche

from cutdg.fem import Space, dot


def held_on_walls(w, n):
    normal = dot(w, n) * n
    return np.where(abs(n[0]) > 0.5, w - normal, normal)


def inlet(v, at):
    return 0.5 * v.value[0] * (at.n[0] < -0.5)  # the pressure is 1/2 there, and 0 at the outlet


def run(V):
    W = Space(V.mesh, components=V.dimension) * Space(V.mesh)
    A = matrix(W) + W.matrix(nitsche, "boundary", part="surface")
    A += W.matrix(partial(nitsche, held=held_on_walls), "boundary", part="walls")
    uh, _ = W.solve(A, W[0].vector(inlet, "boundary", part="walls"))
    drag = 0.5**V.dimension / W.integral(lambda u, at: u.value[0], "cells", uh)
    if V.dimension == 3:
        radius = np.sqrt(2 / np.pi * V.region("boundary", part="surface").measure)
        drag /= 6 * np.pi * radius
    return {"drag": drag, "unknowns": W.unknowns, "u": uh}
