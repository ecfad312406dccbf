"""−Δu + 7u = f on a disc, by the paper's method with one more term."""

import numpy as np

from cutdg.fem import dot, sipg


def exact(x, y):
    return np.sin(2 * x) * np.exp(y)  # −Δu = 3u


def run(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad) + 7 * u.value * v.value, "cells")
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary") + V.ghost_penalty()
    b = V.vector(lambda v, at: 10 * exact(*at.x) * v.value, "cells")
    b += V.vector(lambda v, at: exact(*at.x) * (50 / at.h * v.value - v.dn), "boundary")
    uh = V.solve(A, b)
    error = V.integral(lambda u, at: (u.value - exact(*at.x)) ** 2, "cells", uh) ** 0.5
    return {"error_l2": error, "u": uh}
