r"""Two drums with the same eigenvalues.

Find the lowest eigenvalues of $-\Delta u = \lambda u$ with $u = 0$ on the boundary, on two polygons
that have the same spectrum. With the symmetric interior penalty form $a_h$, the problem is

$$a_h(u,v) + g_h(u,v) = \lambda (u,v).$$

The modes are singular at the re-entrant corners, so the mesh is refined where they jump most.

Literature: Driscoll, *Eigenmodes of isospectral drums*, SIAM Review 39 (1997), 1–17.
"""

from cutdg.fem import Space, dot, eigenpairs, jump, sipg

# From Driscoll (1997), for both drums. We saw these values in other codes' transcriptions.
PUBLISHED = [2.53794399980, 3.65550971352, 5.17555935622, 6.53755744376]


def lowest_modes(V):
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
    return eigenpairs(A, V.matrix(lambda u, v, at: u.value * v.value, "cells"), count=4)


def indicator(V, uh):
    """Return each element's squared jumps, which show where the error is."""
    inside = V.integral(lambda u, at: at.h * jump(u.dn) ** 2, "faces", uh, per_element=True)
    return inside + V.integral(
        lambda u, at: 50 / at.h * u.value**2, "boundary", uh, per_element=True
    )


def run(V, tolerance):
    """Refine until the four modes' squared jumps sum to less than ``tolerance``."""
    values, modes = lowest_modes(V)
    while (eta := sum(indicator(V, uh) for uh in modes)).sum() > tolerance:
        V = Space(V.mesh.refine(eta > 0.05 * eta.max()))
        values, modes = lowest_modes(V)
    results = {f"eigenvalue_{number}": value for number, value in enumerate(values, 1)}
    deviation = max(abs(values - PUBLISHED))
    return results | {"unknowns": V.unknowns, "deviation": deviation, "first_mode": modes[0]}
