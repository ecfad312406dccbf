r"""Diffusion in a travelling disc.

Solve $\partial_t u + w\cdot\nabla u - \Delta u = f$ in a disc that the velocity
$w = (2\cos 2\pi t, 0)$ carries, with no diffusive flux through its boundary. Each step of BDF2 is
solved on the new domain alone:

$$\frac{1}{2\tau}(3u^n - 4u^{n-1} + u^{n-2}, v) + a_h(u^n,v) + c_h(u^n,v) + g^1(u^n,v) = (f,v).$$

Here $a_h$ is SIPG and $c_h$ is the upwind form. The `margin` is the distance that the disc can
travel in two steps. The ghost penalty extends each solution that far, and `transfer` brings it to
the later meshes. The first step is one of the implicit Euler method.

Literature: Lehrenfeld and Olshanskii, "An Eulerian finite element method for PDEs in time-dependent
domains" (2019), for the scheme and this problem.
"""

import numpy as np

from cutdg.fem import Space, dot, jump, mean, sipg


def evolve(mesh, level_set, velocity, speed, source, initial, times, diffusivity=1, **kind):
    """Return the solution at equally spaced times. The data are functions of t, x and y."""
    step = times[1] - times[0]
    mesh = mesh.recut(level_set(times[0]), margin=2 * step * speed)
    solutions = [Space(mesh, **kind).interpolate(initial)]

    def in_cells(u, v, at):
        change = weight / step * u.value + dot(velocity(t, *at.x), u.grad)
        return change * v.value + diffusivity * dot(u.grad, v.grad)

    def on_faces(u, v, at):
        flow = dot(velocity(t, *at.x), at.n)
        upwind = jump(u.value) * (abs(flow) / 2 * jump(v.value) - flow * mean(v.value))
        return upwind + diffusivity * sipg(u, v, at)

    def load(v, past, at):
        return (past.value / step + source(t, *at.x)) * v.value

    for t in times[1:]:
        V = Space(mesh := mesh.recut(level_set(t)), checked=False, **kind)
        weight, past = 1, V.transfer(solutions[-1])
        if len(solutions) > 1:
            weight, past = 1.5, 2 * past - 0.5 * V.transfer(solutions[-2])
        A = V.matrix(in_cells, "cells") + diffusivity * V.ghost_penalty()
        A += 0 if V.continuous else V.matrix(on_faces, "faces")
        solutions.append(V.solve(A, V.vector(load, "cells", past)))
    return V, solutions


def radius(t, x, y):
    return np.hypot(x - np.sin(2 * np.pi * t) / np.pi, y)


def exact(t, x, y):
    return np.cos(np.pi * radius(t, x, y)) ** 2


def source(t, x, y):
    return 2 * np.pi**2 * (np.cos(2 * np.pi * radius(t, x, y)) + np.sinc(2 * radius(t, x, y)))


def run(V, steps=None, continuous=False):
    V, solutions = evolve(
        V.mesh,
        level_set=lambda t: f"hypot(x - sin(2*pi*{t}) / pi, y) - 0.5",
        velocity=lambda t, x, y: (2 * np.cos(2 * np.pi * t), 0),
        speed=2,
        source=source,
        initial=lambda x, y: exact(0, x, y),
        times=np.linspace(0, 0.2, 1 + (steps or round(0.7 / V.mesh.h))),
        continuous=continuous,
    )
    error = V.integral(lambda u, at: (u.value - exact(0.2, *at.x)) ** 2, "cells", solutions[-1])
    return {"error_l2": error**0.5, "u": solutions[-1]}
