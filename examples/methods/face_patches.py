"""A ghost penalty of your own: the difference of two neighbours' polynomials, on both their cells.

`cutdg assess face_patches.py` tests it for the paper's properties EP1 to EP4.
"""

from cutdg.fem import jump


def ghost_penalty(V):
    return V.matrix(lambda u, v, at: 10 / at.h**2 * jump(u.value) * jump(v.value), "face_patches")
