r"""Navier–Stokes flow past a cylinder, by Newton's method.

A parabolic flow of mean velocity 0.2 enters the channel $[0, 2.2] \times [0, 0.41]$, and passes a
disc of radius 0.05 at $(0.2, 0.2)$. The viscosity is 0.001, so the Reynolds number is 20. The
outlet is free of traction. To the forms of the example of Stokes flow this adds

$$c(w;u,v) = ((\nabla u)\,w, v) - (\{w\}\cdot n\,[u], \{v\}),$$

with the second term on the inner faces. Each Newton step from $w$ puts
$c(w;u,v) + c(u;w,v) - c(w;w,v)$ in place of $c(u;u,v)$. The force on the disc is the integral of
Nitsche's traction, which is more accurate than that of the stress alone.

Literature: Schäfer and Turek (1996), case 2D-1. The drag coefficient 5.579535, the lift coefficient
0.0106189 and the pressure difference 0.117520 are as other codes quote them.
"""

import numpy as np
from stokes import matrix, nitsche, stress

from cutdg.fem import Space, dot, jump, mean

NU = 0.001


def in_cells(w, u, v, at):
    return dot(u.grad @ w.value, v.value)


def on_faces(w, u, v, at):
    return -dot(mean(w.value), at.n) * dot(jump(u.value), mean(v.value))


def no_slip(trial, test, at):
    return nitsche(trial, test, at, [NU]) * (at.x[0] < 2.2)


def inflow(test, at):
    (v, q), (x, y) = test, at.x
    speed = 1.2 * y * (0.41 - y) / 0.41**2 * (x == 0)
    return speed * (50 * NU / at.h * v.value - stress(v, q, NU) @ at.n)[0]


def force(u, p, at):
    return 50 * NU / at.h * u.value - stress(u, p, NU) @ at.n


def run(V, refinements):
    mesh = V.mesh
    for level in range(refinements):  # in ever narrower rings around the disc
        mesh = mesh.refine(np.hypot(*(mesh.elements.centre - 0.2).T) < 0.05 + 0.25 * 0.7**level)
    W = Space(mesh, components=2) * Space(mesh)
    linear, load = matrix(W, [NU]) + W.matrix(no_slip, "boundary"), W.vector(inflow, "boundary")
    uh, ph = W.solve(linear, load)
    for steps in range(1, 11):
        A, b = linear, load
        for c, region in ((in_cells, "cells"), (on_faces, "faces")):
            A += W[0].matrix(lambda u, v, w, at, c=c: c(w, u, v, at) + c(u, w, v, at), region, uh)
            b = b + W[0].vector(lambda v, w, at, c=c: c(w, w, v, at), region, uh)
        old, (uh, ph) = uh, W.solve(A, b)
        if W.integral(lambda d, at: dot(d.value, d.value), "cells", uh - old) < 1e-6**2:
            drag, lift = 2 / (0.2**2 * 0.1) * W.integral(force, "boundary", uh, ph, part="surface")
            drop = -np.diff(ph([[0.15, 0.2], [0.25, 0.2]], side=0))[0]
            numbers = {"drag": drag, "lift": lift, "pressure_difference": drop, "steps": steps}
            return numbers | {"unknowns": W.unknowns, "u": uh}
    raise RuntimeError("Newton's method did not converge")
