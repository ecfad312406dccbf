r"""Nonlinear diffusion by Newton's method.

Solve $-\nabla\cdot(\kappa\nabla u) = 4$ on a disc, with $\kappa = 1 + u^2$ and $u = 0$ on its
boundary. Newton's method finds the zero of the residual

$$(\kappa\nabla u, \nabla v) - (\lbrace\kappa\partial_n u\rbrace, [v])_F
- ([u], \lbrace\kappa\partial_n v\rbrace)_F + \frac{50}{h} ([u],[v])_F + g_h(u,v) - (4,v),$$

where $F$ includes the boundary. The error is measured in Kirchhoff's transform $u + u^3/3$, which
solves Poisson's equation and so equals $0.7^2 - x^2 - y^2$.

Literature: Gürkan and Massing, arXiv:1803.06635v1, Section 2.3, for the linear case.
"""

import numpy as np

from cutdg.fem import Solver, dot, jump, mean, sipg


def residual(V, w):
    """Return the vector of a(w; v) − (4, v), with SIPG for the flux κ(w) ∇w."""

    def on_faces(v, w, at):
        kappa, penalty = 1 + w.value**2, 50 / at.h * jump(w.value) * jump(v.value)
        return penalty - mean(kappa * w.dn) * jump(v.value) - jump(w.value) * mean(kappa * v.dn)

    b = V.vector(lambda v, w, at: (1 + w.value**2) * dot(w.grad, v.grad) - 4 * v.value, "cells", w)
    return b + V.vector(on_faces, "faces", w) + V.vector(on_faces, "boundary", w)


def jacobian(V, w):
    """Return the derivative of the residual at w, in the direction u."""

    def in_cells(u, v, w, at):
        return dot((1 + w.value**2) * u.grad + 2 * w.value * u.value * w.grad, v.grad)

    def on_faces(u, v, w, at):
        change = 2 * w.value * u.value  # of κ
        beyond_sipg = mean(w.value**2 * u.dn + change * w.dn) * jump(v.value)
        beyond_sipg += jump(u.value) * mean(w.value**2 * v.dn) + jump(w.value) * mean(change * v.dn)
        return sipg(u, v, at) - beyond_sipg

    A = V.matrix(in_cells, "cells", w)
    return A + V.matrix(on_faces, "faces", w) + V.matrix(on_faces, "boundary", w)


def squared_error(u, at):
    return (u.value + u.value**3 / 3 - 0.49 + dot(at.x, at.x)) ** 2


def run(V):
    ghost, uh, steps = V.ghost_penalty(), V.interpolate("0.49 - x^2 - y^2"), []
    solver = Solver(jacobian(V, uh) + ghost)
    for _ in range(4):
        step = solver.solve(residual(V, uh) + ghost @ uh)
        uh -= step
        steps.append(np.sqrt(V.integral(lambda d, at: d.value**2, "cells", step)))
        solver.update(jacobian(V, uh) + ghost)  # the pattern is the same, so the ordering is kept
    return {
        "error_l2": np.sqrt(V.integral(squared_error, "cells", uh)),
        "newton_order": np.log(steps[2] / steps[1]) / np.log(steps[1] / steps[0]),
        "u": uh,
    }
