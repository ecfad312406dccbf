"""−Δu + c u = f, by the symmetric interior penalty method with a ghost penalty."""

import numpy as np

from cutdg.fem import dot, sipg


def exact(x, y):
    return np.sin(2 * x) * np.exp(y)  # −Δu = 3u


def run(V, c):
    """Solve one case of the study. The numbers become columns, and the function can be drawn."""
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad) + c * u.value * v.value, "cells")
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary") + V.ghost_penalty()
    b = V.vector(lambda v, at: (3 + c) * exact(*at.x) * v.value, "cells")
    b += V.vector(lambda v, at: exact(*at.x) * (50 / at.h * v.value - v.dn), "boundary")
    uh = V.solve(A, b)
    error = V.integral(lambda u, at: (u.value - exact(*at.x)) ** 2, "cells", uh) ** 0.5
    return {"error_l2": error, "u": uh}
