r"""Shape optimisation: the stiffest bar in torsion.

Let $-\Delta u = 1$ in $\Omega$ and $u = 0$ on $\Gamma$. Among domains of one area, the disc has the
greatest $T = \int u$, with $T/|\Omega|^2 = 1/(8\pi)$. The domain is where a continuous function
$\phi$ is negative. If $\phi$ becomes $\phi - t\psi$, then Hadamard's formula gives

$$\frac{dT}{dt} = \int_\Gamma (\partial_n u)^2\,\frac{\psi}{|\nabla\phi|}.$$

Each step takes the $H^1$ gradient of $T$ among the $\psi$ that keep the area, on a cut whose margin
covers the whole box. It then smooths $\phi$ a little, which rounds corners, and restores the area.

Literature: The optimality of the disc is Saint-Venant's theorem, which Pólya proved in 1948.
"""

import numpy as np

from cutdg.fem import Solver, Space, dot, sipg

AREA, L_SHAPE = 3 * 0.6**2, "max(min(x, y), abs(x) - 0.6, abs(y) - 0.6)"


def helmholtz(length):
    return lambda u, v, at: length**2 * dot(u.grad, v.grad) + u.value * v.value


def torsion(mesh, phi):
    """Return T and u."""
    V = Space(mesh.recut(phi))
    A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
    A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
    uh = V.solve(A, V.vector(lambda v, at: v.value, "cells"))
    return V.integral(lambda u, at: u.value, "cells", uh), uh


def growth(psi, phi, at):
    return psi.value / np.linalg.norm(phi.grad)


def hadamard(psi, phi, u, at):
    return u.dn**2 * growth(psi, phi, at)


def ascent(B, phi, uh):
    """Return the gradient of T at a fixed area, and the derivative of T in that direction."""
    E = Space(B.mesh.recut(phi, margin=10), order=B.order, continuous=True)
    H = E.matrix(helmholtz(0.2), "active_cells")
    of_torsion = E.vector(hadamard, "boundary", E.transfer(phi), Space(E.mesh).transfer(uh))
    of_area = E.vector(growth, "boundary", E.transfer(phi))
    a, b = map(Solver(H).solve, (of_torsion, of_area))
    psi = a - (of_area @ E.unknowns_of(a)) / (of_area @ E.unknowns_of(b)) * b
    return B.transfer(psi), of_torsion @ E.unknowns_of(psi)


def with_area(B, phi):
    """Add a constant to φ that restores the area, by Newton's method."""
    for _ in range(2):
        V = Space(B.mesh.recut(phi))
        rate = V.integral(lambda p, at: 1 / np.linalg.norm(p.grad), "boundary", V.transfer(phi))
        phi += (V.region("cells").measure - AREA) / rate
    return phi


def run(V, steps):
    B = Space(V.mesh, continuous=True)  # the problem's level set is −1, so this mesh is uncut
    smoother, M = Solver(B.matrix(helmholtz(0.04), "cells")), B.matrix(helmholtz(0), "cells")
    phi = with_area(B, B.interpolate(L_SHAPE))
    value, uh = torsion(V.mesh, phi)
    shapes = [uh]
    for step in range(steps):
        psi, derivative = ascent(B, phi, uh)
        if step == 2:  # by now the re-entrant corner, where ∂ₙu is singular, is rounded
            ahead, behind = (torsion(V.mesh, phi - t * psi)[0] for t in (0.01, -0.01))
            mismatch = abs((ahead - behind) / 0.02 / derivative - 1)
        phi = with_area(B, smoother.solve(M @ (phi - 1.5 * psi)))
        value, uh = torsion(V.mesh, phi)
        shapes.append(uh)
    share = 8 * np.pi * value / AREA**2
    return {"share_of_disc": share, "derivative_mismatch": mismatch, "u": shapes}
