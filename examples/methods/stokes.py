r"""Stokes flow.

Solve $-\nabla\cdot\sigma = f$ and $\nabla\cdot u = 0$ on a disc, with $u$ given on its boundary.
Here $\sigma(u,p) = 2\nu\,\varepsilon(u) - p\,I$, and $u$ and $p$ have the same order. The form is

$$(\sigma(u,p),\nabla v) - (q,\nabla\cdot u) - (\{\sigma(u,p)n\},[v]) - ([u],\{\sigma(v,q)n\})
+ \frac{50\nu}{h}([u],[v]) + \nu\,g^1(u,v) - \frac{1}{\nu}\,c(p,q).$$

The pressure's stabilisation $c$ is $h\,[p][q] + 0.1\,h^3[\partial_n p][\partial_n q]$ on the faces,
plus $[p][q]$ on face patches. The other examples of flow import these forms.

Literature: Gürkan and Massing, arXiv:1803.06635v1, Section 2.7, for the two ghost penalties.
"""

from functools import partial

import numpy as np

from cutdg.fem import Space, dot, inner, jump, mean, sym


def stress(u, p, nu):
    return 2 * nu * sym(u.grad) - p.value * np.eye(len(u.value))


def nitsche(trial, test, at, viscosities=(1,), held=lambda w, n: w):
    """Return the terms on a face. On the boundary they impose the ``held`` part of u."""
    nu = np.array(viscosities)[at.material]
    a, b = (held(jump(w.value), at.n) for w, _ in (trial, test))
    tractions = dot(mean(stress(*trial, nu) @ at.n), b) + dot(mean(stress(*test, nu) @ at.n), a)
    return 50 * mean(nu) / at.h * dot(a, b) - tractions


def matrix(W, viscosities=(1,)):
    """Return the matrix without its boundary terms, given each material's viscosity."""

    def in_cells(trial, test, at):
        (u, p), (v, q) = trial, test
        return inner(stress(u, p, np.array(viscosities)[at.material]), v.grad) - q.value * u.div

    def jumps(p, q, at):
        return at.h * jump(p.value) * jump(q.value) + 0.1 * at.h**3 * jump(p.dn) * jump(q.dn)

    nu = np.array(viscosities)[W.mesh.elements.material]
    C = W[1].matrix(lambda p, q, at: jump(p.value) * jump(q.value), "face_patches")
    C += W[1].matrix(jumps, "faces")
    A = W.matrix(in_cells, "cells") + W[0].ghost_penalty().weighted(nu) - C.weighted(1 / nu)
    on_faces = partial(nitsche, viscosities=viscosities)
    return A + W.matrix(on_faces, "faces") + W.matrix(on_faces, "interfaces")


def exact(x, y):
    """Return the velocity and the pressure. The source is then 3 u + ∇p."""
    return np.exp(y) * np.stack([np.sin(2 * x), -2 * np.cos(2 * x)]), x * y


def given(test, at):
    (v, q), u = test, exact(*at.x)[0]
    return dot(u, 50 / at.h * v.value - stress(v, q, 1) @ at.n)


def run(V):
    W = Space(V.mesh, components=2) * Space(V.mesh, zero_mean=True)
    b = W[0].vector(lambda v, at: dot(3 * exact(*at.x)[0] + at.x[::-1], v.value), "cells")
    uh, ph = W.solve(matrix(W) + W.matrix(nitsche, "boundary"), b + W.vector(given, "boundary"))

    def squared_errors(u, p, at):
        return [inner(e := w.value - own, e) for w, own in zip((u, p), exact(*at.x), strict=True)]

    errors = W.integral(squared_errors, "cells", uh, ph) ** 0.5
    return {"error_velocity": errors[0], "error_pressure": errors[1], "u": uh, "p": ph}
