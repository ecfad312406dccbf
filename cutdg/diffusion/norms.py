"""Integrals of discrete solutions, their error norms, and convergence rates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.floating import Floating
from cutdg.diffusion.terms.term import Method, Term
from cutdg.fem import Solution, dot


class Integrals(NamedTuple):
    """Integrals of a solution over each material and all ranks.

    Attributes
    ----------
    u, energy
        ∫ u_h and ∫ ∇u_h·κ∇u_h.
    error, error_gradient, error_energy
        ‖e‖², ‖∇e‖² and ‖κ^½ ∇e‖², or zero without an exact solution.
    """

    u: Floats
    energy: Floats
    error: Floats
    error_gradient: Floats
    error_energy: Floats


def convergence_rates(h: Floats, errors: Floats) -> Floats:
    """Return the experimental order of convergence between consecutive meshes.

    >>> convergence_rates([0.2, 0.1], [8e-3, 1e-3]).round(6).tolist()
    [3.0]
    """
    return np.diff(np.log(errors)) / np.diff(np.log(h))


def integrate(
    method: Method, terms: Sequence[Term], floating: Floating, solutions: Sequence[Solution]
) -> list[Integrals]:
    """Return the integrals of several solutions, evaluating the exact solution only once.

    On a floating component, the exact solution's mean is subtracted before the error is measured.
    """
    V, means = method.V, None
    if method.exact and floating.count:
        totals = V.integral(lambda at: at.evaluate(method.exact), "cells", per_element=True)
        means = V.mesh.piecewise(floating.means(totals, V.mesh.ranks))

    def energy(gradient: Any, at: Any) -> Any:
        first, *others = (
            e for term in terms if (e := term.energy(method, gradient, at)) is not None
        )
        return sum(others, first)

    def integrands(*arguments: Any) -> Any:
        *functions, at = arguments
        energies = [energy(w.grad, at) for w in functions]  # which also tabulates the values
        rows = [[w.value, own, 0, 0, 0] for w, own in zip(functions, energies, strict=True)]
        for row, w in zip(rows, functions, strict=True) if method.exact else []:
            exact = at.evaluate(method.exact_jet)
            error = w.value - exact[0] if means is None else w.value + means(at) - exact[0]
            slope = w.grad - exact[1:]
            row[2:] = error * error, dot(slope, slope), energy(slope, at)
        return rows

    sums = np.zeros((len(solutions), len(Integrals._fields), len(V.mesh.materials)))
    for material in range(len(V.mesh.materials)):
        sums[..., material] = V.integral(integrands, "cells", *solutions, material=material)
    return [Integrals(*own) for own in sums]
