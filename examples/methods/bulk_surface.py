r"""Diffusion in a ball, coupled to diffusion on its sphere.

Solve $-\Delta u + u = f$ in the unit ball. On its sphere, $\partial_n u + u - 2v = 0$ and
$-\Delta_\Gamma v + v + \partial_n u = g$. With $f = xyz$ and $g = 29\,xyz$, the solution is
$u = xyz$ and $v = 2\,xyz$. Testing the second equation with $2\psi$ makes the form symmetric:

$$a_\Omega(u,\varphi) + 2\,a_\Gamma(v,\psi) + (u - 2v, \varphi - 2\psi)_\Gamma
= (f,\varphi) + 2\,(g,\psi)_\Gamma.$$

The forms $a_\Omega$ and $a_\Gamma$ are SIPG with their reaction terms and ghost penalties.

Literature: Massing, arXiv:1707.02153.
"""

from laplace_beltrami import mass, stiffness

from cutdg.fem import Space, dot, sipg


def product(at):
    return at.x[0] * at.x[1] * at.x[2]


def exchange(trial, test, at):
    (u, v), (phi, psi) = trial, test
    return (u.value - 2 * v.value) * (phi.value - 2 * psi.value)


def run(V):
    W = Space(V.mesh) * Space(V.mesh, on="surface")
    B, S = W[0], W[1]
    A = B.matrix(lambda u, v, at: dot(u.grad, v.grad) + u.value * v.value, "cells")
    A += B.matrix(sipg, "faces") + B.ghost_penalty()
    A += 2 * (stiffness(S) + mass(S)) + W.matrix(exchange, "surface")
    b = B.vector(lambda phi, at: product(at) * phi.value, "cells")
    b += S.vector(lambda psi, at: 58 * product(at) * psi.value, "surface")
    uh, vh = W.solve(A, b)
    bulk = B.integral(lambda u, at: (u.value - product(at)) ** 2, "cells", uh)
    surface = S.integral(lambda v, at: (v.value - 2 * product(at)) ** 2, "surface", vh)
    errors = {"error_bulk": bulk**0.5, "error_surface": surface**0.5}
    return errors | {"unknowns": W.unknowns, "u": uh, "v": vh}
