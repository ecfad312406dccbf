r"""A ghost penalty on face patches.

The built-in method solves Poisson's equation on a disc, with this file's ghost penalty. For each
ghost face $F$, it extends the polynomials of the two cells to their union $P_F$:

$$g_h(u,v) = \frac{10}{h^2} \sum_F (u_1 - u_2, v_1 - v_2)_{P_F}.$$

`cutdg assess face_patches.py` tests it for the properties EP1 to EP4.

Literature: Gürkan and Massing, arXiv:1803.06635v1, Section 2.7, for those properties.
"""

from cutdg.fem import jump


def ghost_penalty(V):
    return V.matrix(lambda u, v, at: 10 / at.h**2 * jump(u.value) * jump(v.value), "face_patches")
