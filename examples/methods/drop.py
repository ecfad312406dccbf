r"""A drop at rest in a fluid of another viscosity.

A circular drop of radius $R$ and viscosity 100 lies in a box of fluid of viscosity 1. Surface
tension $\gamma$ acts on the interface, so $[\sigma n] = -\gamma n / R$. The exact solution has
$u = 0$, and a pressure that is higher by $\gamma / R$ in the drop. Each material has its own
velocity and pressure. The forms of the example of Stokes flow couple them on the interface, and the
load is

$$-\frac{\gamma}{R}\,(n, \{v\})_\Gamma.$$

The pressure's jump lies in the discrete space, so no spurious currents arise.

Literature: The pressure jump is the law of Young and Laplace.
"""

from functools import partial

from stokes import matrix, nitsche

from cutdg.fem import Space, dot, jump, mean

VISCOSITIES, TENSION, RADIUS = (100, 1), 2, 0.7


def run(V):
    W = Space(V.mesh, components=2) * Space(V.mesh, zero_mean=True)
    A = matrix(W, VISCOSITIES) + W.matrix(partial(nitsche, viscosities=VISCOSITIES), "boundary")
    b = W[0].vector(lambda v, at: -TENSION / RADIUS * dot(at.n, mean(v.value)), "interfaces")
    uh, ph = W.solve(A, b)
    total = W.integral(lambda p, at: jump(p.value), "interfaces", ph)
    return {
        "pressure_jump": total / V.region("interfaces").measure * RADIUS / TENSION,
        "spurious_velocity": W.integral(lambda u, at: dot(u.value, u.value), "cells", uh) ** 0.5,
        "unknowns": W.unknowns,
        "p": ph,
    }
