"""−Δu = f by the non-symmetric interior penalty method, which is stable with any penalty."""

import numpy as np

from cutdg.fem import dot, jump, mean


def nipg(u, v, at):
    penalty = 1 / at.h * jump(u.value) * jump(v.value)
    return penalty - mean(u.dn) * jump(v.value) + jump(u.value) * mean(v.dn)


def squared_error(u, at):
    difference = u.grad + 2 * at.x * np.sin(dot(at.x, at.x))  # u = cos(x² + y²)
    return dot(difference, difference)


def run(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(nipg, "faces") + V.matrix(nipg, "boundary")
    b = V.vector(
        lambda v, at: 4 * (np.sin(s := dot(at.x, at.x)) + s * np.cos(s)) * v.value, "cells"
    )
    b += V.vector(lambda v, at: np.cos(0.7**2) * (v.value / at.h + v.dn), "boundary")
    return {"error_energy": V.integral(squared_error, "cells", V.solve(A, b)) ** 0.5}
