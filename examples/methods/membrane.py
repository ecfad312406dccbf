r"""Elasticity: the elliptic membrane NAFEMS LE1.

A quarter of the ring between two ellipses is in plane stress. Its outer edge carries an outward
traction of 10 MPa, and the two axes are lines of symmetry. The stress is
$\sigma(u) = 2\mu\,\varepsilon(u) + \lambda\,(\nabla\cdot u)\,I$, and the form is

$$(\sigma(u),\nabla v) - (\{\sigma(u)n\},[v]) - ([u],\{\sigma(v)n\})
+ \frac{50}{h}\bigl(2\mu\,([u],[v]) + \lambda\,([u\cdot n],[v\cdot n])\bigr).$$

On the axes it acts on the normal component only. The ghost penalty is $2\mu\,g^1$ plus
$\lambda\,[\nabla\cdot u][\nabla\cdot v]$ on face patches, which stays stable as $\nu \to 1/2$.

Literature: The benchmark is NAFEMS's, with $\sigma_{yy}(2,0) = 92.7$ MPa as other codes quote it.
"""

import numpy as np

from cutdg.fem import Space, dot, inner, jump, mean, sym

YOUNG, POISSON, TRACTION = 210e3, 0.3, 10  # in MPa
MU, LAMBDA = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / (1 - POISSON**2)


def stress(gradient):
    return 2 * MU * sym(gradient) + LAMBDA * (gradient[0][0] + gradient[1][1]) * np.eye(2)


def on_faces(u, v, at, held=lambda w: w):
    a, b = held(jump(u.value)), held(jump(v.value))
    penalty = 2 * MU * dot(a, b) + LAMBDA * dot(a, at.n) * dot(b, at.n)
    tractions = dot(mean(stress(u.grad) @ at.n), b) + dot(mean(stress(v.grad) @ at.n), a)
    return 50 / at.h * penalty - tractions


def on_axes(u, v, at):
    return on_faces(u, v, at, held=lambda w: dot(w, at.n) * at.n)


def pull(v, at):
    x, y = at.x
    return TRACTION * dot(at.n, v.value) * ((x / 2) ** 2 + y**2 > 1.5)  # on the outer ellipse


def run(scalars):
    V = Space(scalars.mesh, components=2)
    A = V.matrix(lambda u, v, at: inner(stress(u.grad), v.grad), "cells")
    A += V.matrix(on_faces, "faces") + V.matrix(on_axes, "boundary", part="walls")
    A += 2 * MU * V.ghost_penalty()
    A += V.matrix(lambda u, v, at: LAMBDA * jump(u.div) * jump(v.div), "face_patches")
    uh = V.solve(A, V.vector(pull, "boundary", part="surface"))
    sigma = stress(uh.gradient([2, 0], side=0))
    return {"stress": sigma[1][1], "error_stress": abs(sigma[1][1] / 92.7 - 1), "u": uh}
