r"""Cut DG beside continuous CutFEM, on the paper's flower.

Both methods solve $-\Delta u = f$ with $u = g$ on the boundary, by Nitsche's method with the ghost
penalty $g^1$:

$$(\nabla u,\nabla v) - (\{\partial_n u\},[v]) - ([u],\{\partial_n v\})
+ \frac{50}{h}([u],[v]) + g^1(u,v).$$

The only difference is `continuous=True`, with which the terms on inner faces vanish. The two have
nearly the same error on one mesh, and the continuous space has fewer unknowns.

Literature: Gürkan and Massing, arXiv:1803.06635v1, Section 2.8, for the flower and its solution.
"""

import numpy as np

from cutdg.fem import Space, dot, sipg


def exact(x, y):
    return np.cos(2 * np.pi * (x - y))


def run(broken, continuous):
    V = Space(broken.mesh, continuous=continuous)
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
    b = V.vector(lambda v, at: 8 * np.pi**2 * exact(*at.x) * v.value, "cells")
    b += V.vector(lambda v, at: exact(*at.x) * (50 / at.h * v.value - v.dn), "boundary")
    uh = V.solve(A, b)
    error = V.integral(lambda u, at: (u.value - exact(*at.x)) ** 2, "cells", uh) ** 0.5
    return {"error_l2": error, "unknowns": V.unknowns, "u": uh}
