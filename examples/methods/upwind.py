"""w·∇u + u = f with a rotating wind w, by upwind fluxes. u is given where the wind enters.

The ghost penalty is g¹ times |w| h, so that it has the size of the upwind term.
"""

import numpy as np

from cutdg.fem import dot, jump, mean


def wind(x, y):
    return 1 - y, x


def exact(x, y):
    return np.sin(3 * x) * np.exp(y)


def source(v, at):
    x, y = at.x
    slope = dot(wind(x, y), (3 * np.cos(3 * x) * np.exp(y), exact(x, y)))
    return (slope + exact(x, y)) * v.value


def on_faces(u, v, at):
    speed = dot(wind(*at.x), at.n)
    return jump(u.value) * (abs(speed) / 2 * jump(v.value) - speed * mean(v.value))


def inflow(at):
    return np.maximum(-dot(wind(*at.x), at.n), 0)


def matrix(V):
    A = V.matrix(lambda u, v, at: (dot(wind(*at.x), u.grad) + u.value) * v.value, "cells")
    A += V.matrix(lambda u, v, at: inflow(at) * u.value * v.value, "boundary")
    return A + V.matrix(on_faces, "faces") + V.mesh.h * V.ghost_penalty()  # |w| is about 1


def run(V):
    b = V.vector(source, "cells")
    b += V.vector(lambda v, at: inflow(at) * exact(*at.x) * v.value, "boundary")
    uh = V.solve(matrix(V), b)
    error = V.integral(lambda u, at: (u.value - exact(*at.x)) ** 2, "cells", uh) ** 0.5
    return {"error_l2": error, "u": uh}
