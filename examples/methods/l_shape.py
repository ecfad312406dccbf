r"""Adaptive refinement on an L-shape.

Solve $-\Delta u = 0$ at order 2 by the symmetric interior penalty method, with the Dirichlet values
$g$ of $u = r^{2/3} \sin(2\theta/3)$. The mesh is refined where this residual estimate is largest:

$$\eta^2 = h^2 \|\Delta u_h\|^2 + h \|[\partial_n u_h]\|_F^2 + \frac{50}{h} \|[u_h]\|_F^2
+ \frac{50}{h} \|u_h - g\|_\Gamma^2.$$

With $n$ unknowns, the error in the gradient then falls like $1/n$. On uniform meshes the corner
singularity limits it to $n^{-1/3}$.

Literature: Gürkan and Massing, arXiv:1803.06635v1, Section 2.3, for the discrete problem.
"""

import numpy as np

from cutdg.fem import Space, dot, jump, sipg, trace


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


def run(V, budget):
    """Refine until the space has at least ``budget`` unknowns."""
    eta = estimate(V, uh := solve(V))
    while V.unknowns < budget:
        V = Space(V.mesh.refine(eta > 0.1 * eta.max()))
        eta = estimate(V, uh := solve(V))
    error = V.integral(squared_error, "cells", uh) ** 0.5
    efficiency = eta.sum() ** 0.5 / error
    return {"unknowns": V.unknowns, "error_energy": error, "efficiency": efficiency, "u": uh}
