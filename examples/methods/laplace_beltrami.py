r"""The Laplace–Beltrami equation on a circle, a sphere and a torus.

Solve $-\Delta_\Gamma u + u = f$ on the zero set $\Gamma$ of the level set, with polynomials on the
cells that it cuts. Let $\nabla_\Gamma u = \nabla u - (\partial_n u)\,n$, and let $\mu$ be the
conormal on the edges $\Gamma \cap F$. The form is SIPG on the surface,

$$(\nabla_\Gamma u,\nabla_\Gamma v)_\Gamma + (u,v)_\Gamma - (\{\mu\cdot\nabla u\},[v])
- ([u],\{\mu\cdot\nabla v\}) + \frac{50}{h}([u],[v]) + g(u,v).$$

The ghost penalty $g$ is $g^1/h$ plus $h^{-1}(\partial_n u,\partial_n v)$ on the whole cut cells.
The source comes from $\Delta_\Gamma u = \Delta u - n\cdot(\nabla^2 u)\,n - H\,\partial_n u$, where
$H$ is the sum of the principal curvatures.

Literature: Burman, Hansbo, Larson and Massing, arXiv:1507.05835, for the method at order 1.
"""

import numpy as np

from cutdg.fem import Space, dot, sipg

CURVATURES = {"circle": 1, "sphere": 2, "torus": "(2 - 1 / hypot(x, y)) / 0.4"}


def stiffness(S):
    def on_edges(u, v, at):
        return sipg(u, v, at, flux=lambda w: dot(w.grad, at.conormal))

    A = S.matrix(lambda u, v, at: dot(u.grad, v.grad) - u.dn * v.dn, "surface")
    return A + S.matrix(on_edges, "edges") + S.ghost_penalty()


def mass(S):
    return S.matrix(lambda u, v, at: u.value * v.value, "surface")


def exact(at):
    return np.sin(at.x[0]) * np.exp(at.x[1])


def run(V, shape):
    def load(v, at):
        u, slope, (a, b) = exact(at), np.cos(at.x[0]) * np.exp(at.x[1]), at.n[:2]  # Δu = 0
        along_normal, twice = a * slope + b * u, (b**2 - a**2) * u + 2 * a * b * slope
        return (twice + at.evaluate(CURVATURES[shape]) * along_normal + u) * v.value

    S = Space(V.mesh, on="surface")
    uh = S.solve(stiffness(S) + mass(S), S.vector(load, "surface"))
    error = S.integral(lambda u, at: (u.value - exact(at)) ** 2, "surface", uh) ** 0.5
    return {"error_l2": error, "unknowns": S.unknowns, "u": uh}
