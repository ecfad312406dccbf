"""A ghost penalty of your own: the difference of two neighbours' polynomials, on both their cells.

`cutdg assess ghost_penalty.py` tests it for the paper's properties EP1 to EP4.
"""

import numpy as np

import cutdg
from cutdg.fem import jump


def ghost_penalty(V):
    return V.matrix(lambda u, v, at: 10 / at.h**2 * jump(u.value) * jump(v.value), "face_patches")


def error(cells):
    problem = cutdg.Problem(
        box=[[-1, 1], [-1, 1]],
        cells=cells,
        order=2,
        level_set="hypot(x, y) - 0.7",
        exact="sin(2*x) * exp(y)",
        ghost_penalty=ghost_penalty,
    )
    return cutdg.solve(problem).error_l2


if __name__ == "__main__":
    print("rate in L2 =", np.log2(error(16) / error(32)))
