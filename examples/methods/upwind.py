r"""Advection with upwind fluxes.

Solve $w\cdot\nabla u + u = f$ on a disc, with the wind $w = (1-y, x)$. The data come from
$u = e^y \sin 3x$, and $u = g$ is imposed on the inflow boundary $\Gamma_-$. With $w_n = w\cdot n$,

$$a(u,v) = (w\cdot\nabla u + u, v) + (|w_n| u, v)_{\Gamma_-}
+ \sum_F ([u], \frac{|w_n|}{2} [v] - w_n \lbrace v\rbrace)_F + h g_h(u,v),$$

and the load is $(f,v) + (|w_n| g, v)_{\Gamma_-}$. Since $|w|$ is about 1, the factor $h$ gives the
ghost penalty the size of the upwind term.

Literature: Brezzi, Marini and Süli, *Discontinuous Galerkin methods for first-order hyperbolic
problems* (2004), doi:10.1142/S0218202504003866, for upwinding as a penalty on the jumps.
"""

import numpy as np

from cutdg.fem import dot, jump, mean


def wind(x, y):
    return 1 - y, x


def exact(x, y):
    return np.sin(3 * x) * np.exp(y)


def source(v, at):
    x, y = at.x
    slope = dot(wind(x, y), (3 * np.cos(3 * x) * np.exp(y), exact(x, y)))
    return (slope + exact(x, y)) * v.value


def on_faces(u, v, at):
    speed = dot(wind(*at.x), at.n)
    return jump(u.value) * (abs(speed) / 2 * jump(v.value) - speed * mean(v.value))


def inflow(at):
    return np.maximum(-dot(wind(*at.x), at.n), 0)


def matrix(V):
    A = V.matrix(lambda u, v, at: (dot(wind(*at.x), u.grad) + u.value) * v.value, "cells")
    A += V.matrix(lambda u, v, at: inflow(at) * u.value * v.value, "boundary")
    return A + V.matrix(on_faces, "faces") + V.mesh.h * V.ghost_penalty()  # |w| is about 1


def run(V):
    b = V.vector(source, "cells")
    b += V.vector(lambda v, at: inflow(at) * exact(*at.x) * v.value, "boundary")
    uh = V.solve(matrix(V), b)
    error = V.integral(lambda u, at: (u.value - exact(*at.x)) ** 2, "cells", uh) ** 0.5
    return {"error_l2": error, "u": uh}
