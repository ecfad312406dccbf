"""−Δu + 7u = f on a disc, by the paper's method with one more term."""

import numpy as np

from cutdg.fem import CutMesh, Space, dot, sipg


def exact(x, y):
    return np.sin(2 * x) * np.exp(y)  # −Δu = 3u


def error(cells):
    V = Space(CutMesh(box=[[-1, 1], [-1, 1]], cells=cells, order=2, level_set="hypot(x, y) - 0.7"))
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad) + 7 * u.value * v.value, "cells")
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary") + V.ghost_penalty()
    b = V.vector(lambda v, at: 10 * exact(*at.x) * v.value, "cells")
    b += V.vector(lambda v, at: exact(*at.x) * (50 / at.h * v.value - v.dn), "boundary")
    return V.integral(lambda u, at: (u.value - exact(*at.x)) ** 2, "cells", V.solve(A, b)) ** 0.5


print("rate in L2 =", np.log2(error(16) / error(32)))
