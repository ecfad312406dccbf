r"""Advection with diffusion.

Solve $-\varepsilon\Delta u + w\cdot\nabla u = f$ on a disc, with $u = 0$ on its boundary, the wind
$w = (1-y, x)$ and $\varepsilon = 0.01$. The form adds upwind fluxes to the symmetric interior
penalty form $a_h$. With $w_n = w\cdot n$ and the inflow boundary $\Gamma_-$, it is

$$\varepsilon a_h(u,v) + (w\cdot\nabla u, v) + (|w_n| u, v)_{\Gamma_-}
+ \sum_F ([u], \frac{|w_n|}{2} [v] - w_n \lbrace v\rbrace)_F + (\varepsilon + h) g_h(u,v).$$

Literature: Brezzi, Marini and Süli, *Discontinuous Galerkin methods for first-order hyperbolic
problems* (2004), doi:10.1142/S0218202504003866, for upwinding as a penalty on the jumps.
"""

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
    return {"error_l2": V.integral(squared_error, "cells", uh) ** 0.5, "u": uh}
