"""The first Dirichlet eigenvalues of two isospectral drums.

Driscoll (1997) gives 2.537944, 3.655510, 5.175559 and 6.537557 for both. We saw those values in
other codes' transcriptions.
"""

from cutdg.fem import CutMesh, Space, dot, eigenpairs, jump, sipg

# Each drum's level set. Both have re-entrant corners, where the eigenfunctions are singular.
DRUMS = [
    "max(x - y - 4, x - 3, y - x - 4, -2 - x - y, min(y - 1, x + 1), min(-1 - y, 1 - x))",
    "max(x + y - 2, y - 3, -3 - x, -2 - x - y, min(y - 1, x + 1), min(-1 - y, x - 1))",
]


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


for level_set in DRUMS:
    V = Space(CutMesh(box=[[-3.2, 3.3], [-3.1, 3.4]], cells=14, order=3, level_set=level_set))
    values, modes = lowest_modes(V)
    while (eta := sum(indicator(V, uh) for uh in modes)).sum() > 2e-4:
        V = Space(V.mesh.refine(eta > 0.05 * eta.max()))
        values, modes = lowest_modes(V)
    for number, value in enumerate(values, 1):
        print(f"eigenvalue {number} with {V.unknowns} unknowns =", value)
