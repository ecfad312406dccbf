r"""The eigenvalues of the sphere.

On the unit sphere, $-\Delta_\Gamma u = \lambda u$ has the eigenvalues $l(l+1)$, each $2l+1$ times.
The discrete problem is $A u = \lambda M u$, with the stabilised form $A$ of the example of the
Laplace–Beltrami equation, and the mass matrix $M$ on $\Gamma$. The picture shows the ninth mode.

Literature: Burman, Hansbo, Larson and Massing, arXiv:1507.05835, for the form.
"""

import numpy as np
from laplace_beltrami import mass, stiffness

from cutdg.fem import Space, eigenpairs

EXACT = np.repeat([0, 2, 6], [1, 3, 5])


def run(V):
    S = Space(V.mesh, on="surface")
    values, modes = eigenpairs(stiffness(S), mass(S), count=9)
    deviation = np.max(np.abs(values - EXACT) / EXACT.clip(min=1))
    return {"error_eigenvalues": deviation, "unknowns": S.unknowns, "u": modes[-1]}
