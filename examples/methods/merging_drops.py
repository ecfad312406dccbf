r"""Two drops that merge.

Two discs of radius 0.5 move towards each other at unit speed, touch at $t = 0.25$, and then
overlap. One starts with $u = 1$ and the other with $u = -1$. The scheme is that of the travelling
disc, with the diffusivity 0.5 and no source. It needs no change when the domain's topology does.

Each drop keeps its value until the margins of the two meet. After that, diffusion mixes them. By
symmetry the mean of $u$ stays zero, and by the maximum principle $|u| \le 1$.

Literature: Lehrenfeld and Olshanskii, "An Eulerian finite element method for PDEs in time-dependent
domains" (2019), have a similar example.
"""

import numpy as np
from travelling_disc import evolve

from cutdg.fem import extremes


def run(V):
    times = np.linspace(0, 0.6, 1 + 6 * round(0.2 / V.mesh.h))
    V, solutions = evolve(
        V.mesh,
        level_set=lambda t: f"min(hypot(x - {0.75 - t}, y), hypot(x + {0.75 - t}, y)) - 0.5",
        velocity=lambda t, x, y: (-np.sign(x), 0),
        speed=1,
        source=lambda t, x, y: 0,
        initial=lambda x, y: np.sign(x),
        times=times,
        diffusivity=0.5,
    )
    early = solutions[len(times) // 6]  # at t = 0.1, when the gap is 0.3 wide
    return {
        "early_change": np.abs(early([[-0.2, 0], [0.2, 0]]) - [-1, 1]).max(),
        "final_mean": abs(V.integral(lambda u, at: u.value, "cells", solutions[-1])),
        "final_largest": np.abs(extremes(solutions[-1])).max(),
        "u": solutions,
    }
