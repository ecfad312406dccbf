r"""Diffusion with a reaction.

Solve $-\Delta u + 7u = f$ on a disc, with the Dirichlet values $g$ of $u = e^y \sin 2x$. This adds
one term to the paper's method, whose symmetric interior penalty form is $a_h$:

$$a_h(u,v) + g_h(u,v) + 7 (u,v) = (f,v) + (g, \frac{50}{h} v - \partial_n v)_\Gamma.$$

Literature: Gürkan and Massing, arXiv:1803.06635v1, Section 2.3.
"""

import numpy as np

from cutdg.fem import dot, sipg


def exact(x, y):
    return np.sin(2 * x) * np.exp(y)  # −Δu = 3u


def run(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad) + 7 * u.value * v.value, "cells")
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary") + V.ghost_penalty()
    b = V.vector(lambda v, at: 10 * exact(*at.x) * v.value, "cells")
    b += V.vector(lambda v, at: exact(*at.x) * (50 / at.h * v.value - v.dn), "boundary")
    uh = V.solve(A, b)
    error = V.integral(lambda u, at: (u.value - exact(*at.x)) ** 2, "cells", uh) ** 0.5
    return {"error_l2": error, "u": uh}
