"""The condition number of the matrix of −Δ_Γ u + u."""

from laplace_beltrami import mass, stiffness

import cutdg
from cutdg.fem import Space


def run(V):
    S = Space(V.mesh, on="surface")
    condition = cutdg.condition_number(stiffness(S) + mass(S)).value
    return {"condition": condition, "unknowns": S.unknowns}
