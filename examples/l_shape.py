"""−Δu = 0 on an L-shape at order 2, on meshes that a residual estimator refines.

u = r^⅔ sin(⅔ θ) is singular at the corner. With n unknowns, the error in the gradient falls like
n^(−1/3) on uniform meshes, and like 1/n on these.
"""

import numpy as np

from cutdg.fem import CutMesh, Space, dot, jump, sipg, trace


def polar(x, y):
    """Return r and θ. The missing quadrant holds the jump of θ."""
    return np.hypot(x, y), np.arctan2(y - x, -x - y) + 3 * np.pi / 4


def exact(at):
    r, theta = polar(*at.x)
    return r ** (2 / 3) * np.sin(2 / 3 * theta)


def squared_error(u, at):
    r, theta = polar(*at.x)
    gradient = -2 / 3 * r ** (-1 / 3) * np.array([np.sin(theta / 3), np.cos(theta / 3)])
    return dot(u.grad - gradient, u.grad - gradient)


def solve(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
    return V.solve(A, V.vector(lambda v, at: exact(at) * (50 / at.h * v.value - v.dn), "boundary"))


def estimate(V, uh):
    """Return each element's squared residuals."""
    forms = {
        "cells": lambda u, at: (at.h * trace(u.hessian)) ** 2,
        "faces": lambda u, at: at.h * jump(u.dn) ** 2 + 50 / at.h * jump(u.value) ** 2,
        "boundary": lambda u, at: 50 / at.h * (u.value - exact(at)) ** 2,
    }
    return sum(V.integral(form, region, uh, per_element=True) for region, form in forms.items())


shape = "max(min(x, y), abs(x) - 1, abs(y) - 1)"
mesh, history = CutMesh(box=[[-1.13, 1.2], [-1.2, 1.1]], cells=8, order=2, level_set=shape), []
while not history or history[-1][0] < 12_000:
    V = Space(mesh)
    uh = solve(V)
    eta = estimate(V, uh)
    history.append((V.unknowns, V.integral(squared_error, "cells", uh) ** 0.5, eta.sum() ** 0.5))
    mesh = mesh.refine(eta > 0.1 * eta.max())

unknowns, errors, estimates = np.array([row for row in history if row[0] > 3000]).T
print("rate in the unknowns =", -np.polyfit(np.log(unknowns), np.log(errors), 1)[0])
print("spread of estimate / error =", max(estimates / errors) / min(estimates / errors))
