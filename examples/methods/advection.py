"""−ε Δu + w·∇u = f with a rotating wind w: upwind fluxes, and interior penalties for ε."""

import numpy as np

from cutdg.fem import dot, jump, mean

EPSILON = 0.01


def wind(x, y):
    return 1 - y, x


def on_faces(u, v, at):
    speed, jumps = dot(wind(*at.x), at.n), jump(u.value) * jump(v.value)
    diffusion = 50 / at.h * jumps - mean(u.dn) * jump(v.value) - jump(u.value) * mean(v.dn)
    return EPSILON * diffusion - speed * jump(u.value) * mean(v.value) + abs(speed) / 2 * jumps


def on_boundary(u, v, at):
    inflow = np.maximum(-dot(wind(*at.x), at.n), 0)
    return (inflow + EPSILON * 50 / at.h) * u.value * v.value - EPSILON * (
        u.dn * v.value + u.value * v.dn
    )


def run(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, EPSILON * v.grad + wind(*at.x) * v.value), "cells")
    A += V.matrix(on_faces, "faces") + V.matrix(on_boundary, "boundary")
    A += (EPSILON + V.mesh.h) * V.ghost_penalty()

    def source(v, at):  # for u = (0.7² − x² − y²) eˣ, which is zero on the boundary
        (x, y), bubble = at.x, 0.7**2 - dot(at.x, at.x)
        slope = dot(wind(x, y), (bubble - 2 * x, -2 * y))
        return (slope - EPSILON * (bubble - 4 * x - 4)) * np.exp(x) * v.value

    def squared_error(u, at):
        return (u.value - (0.7**2 - dot(at.x, at.x)) * np.exp(at.x[0])) ** 2

    uh = V.solve(A, V.vector(source, "cells"))
    return {"error_l2": V.integral(squared_error, "cells", uh) ** 0.5}
