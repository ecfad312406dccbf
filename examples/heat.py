"""∂ₜu = Δu on a disc, with u = 0 on its boundary: Crank–Nicolson steps with one `Solver`."""

import numpy as np
from scipy.special import j0, jn_zeros

from cutdg.fem import CutMesh, Solver, Space, dot, sipg

K, END = jn_zeros(0, 1)[0] / 0.7, 0.1  # u = exp(−K²t) J₀(Kr)


def error(cells):
    V = Space(CutMesh(box=[[-1, 1], [-1, 1]], cells=cells, level_set="hypot(x, y) - 0.7"))
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
    M, dt = V.matrix(lambda u, v, at: u.value * v.value, "cells"), END / cells
    solver, explicit = Solver(M + dt / 2 * A), M - dt / 2 * A
    uh = V.interpolate(lambda x, y: j0(K * np.hypot(x, y)))
    for _ in range(cells):
        uh = solver.solve(explicit @ uh)
    decay = np.exp(-(K**2) * END)
    return (
        V.integral(lambda u, at: (u.value - decay * j0(K * np.hypot(*at.x))) ** 2, "cells", uh)
        ** 0.5
    )


print("rate in L2 =", np.log2(error(16) / error(32)))
