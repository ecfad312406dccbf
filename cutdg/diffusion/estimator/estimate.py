"""Estimate the relative error ‖κ^½ ∇(u − u_h)‖ / ‖κ^½ ∇u_h‖, in total and by element.

The estimate sums the residuals of u_h and the energy of u_h in the penalty terms. That energy shows
the error in gaps and at corners, where the residuals inside the cells stay small.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, across
from cutdg._runtime.notices import first_place, warn
from cutdg.diffusion.estimator.unmet import Unmet, unmet_values
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.terms.term import Method, Term, summed_strong_forms
from cutdg.expressions.expression import ZERO
from cutdg.expressions.field import Field
from cutdg.fem import At, CutMesh, Solution, dot

# The estimate above which we warn. The relative error of an integral or a flux is up to five times
# the estimate's square, and was under 5% below this value.
DOUBTFUL = 0.12
# A u that varies from cell to cell by less than these fractions of its range and of max |u| counts
# as constant. Its energy and its error would be nothing but the solver's noise and rounding.
_NOISE, _ROUNDING = 1e-7, 1e-12
# A cause is named if it accounts for more than this fraction of the squared estimate.
_NOTABLE = 0.1
# Above this ⟨κ⟩⟨1/κ⟩, with means ⟨·⟩, κ varies within an element by a factor of about five or more.
_VARYING = 1.2
_UNMET = (
    ", where u misses its boundary or interface value, since the surface there or the layer under "
    "it is far thinner than a cell"
)
_NARROW = ", where kappa has a narrow peak or dip"
_LOCKED = ", where kappa is so anisotropic that the solution may lock"


@dataclass(frozen=True)
class Estimate:
    """An error estimate. ``squares`` holds each owned element's contribution to ``value**2``.

    Attributes
    ----------
    unmet
        What a penalty was too weak to impose, if anything. ``squares`` includes its energy.
    cause
        Why the error is large, if more is known than that the mesh is too coarse.
    """

    value: float
    squares: Floats
    unmet: Unmet | None = None
    cause: str = ""

    @property
    def shares(self) -> Floats:
        """Each owned element's fraction of ``value**2``."""
        return self.squares / (self.value**2 or 1)


def estimate_error(method: Method, terms: Sequence[Term], uh: Solution, energy: float) -> Estimate:
    """Estimate the error of ``uh``, whose ``energy`` has been summed over all ranks."""
    mesh, ranks, k = method.V.mesh, method.V.mesh.ranks, method.V.order
    coefficients = _strong_form(terms, len(mesh.materials), k)
    c = mesh.elements.evaluate(coefficients.get((), 0)).clip(min=0)
    unmet = unmet_values(method, terms, uh, c)
    squares = _in_cells(method, terms, coefficients, c, uh) / (8 * k * (k + 1)) + unmet.energies
    squares += method.V.ghost_penalty().energy(uh) / 4 + (narrow := _in_narrow_kappa(method, uh))
    for term in terms:
        squares += term.estimate(method, uh, terms) if term.is_present(method) else 0
    # Negative quadrature weights can make a sum of squares slightly negative.
    squares = np.abs(squares)
    noise = _energy_of_noise(method, uh)
    squares *= max(energy, ranks.sum(float(squares.sum()))) > noise
    scale = max(energy, noise, np.finfo(float).tiny)
    # The effect of a lost feature is unknown, so its cells together get a relative error of 100%.
    is_lost = mesh.elements.has_lost_feature
    lost = is_lost * scale / max(ranks.sum(int(is_lost.sum())), 1)
    squares = np.maximum(squares, lost).clip(max=1e100 * scale) / scale
    total, cause, shares = ranks.sum(float(squares.sum())), "", method.regions.weak_shares
    if ranks.sum(float(unmet.energies.sum())) > _NOTABLE * total * scale:
        cause = _UNMET
    elif shares is not None and ranks.sum(float(squares[shares < 1].sum())) > _NOTABLE * total:
        cause = _LOCKED
    elif ranks.sum(float(narrow.sum())) > _NOTABLE * total * scale:
        cause = _NARROW
    return Estimate(math.sqrt(total), squares, unmet if unmet.heat and total else None, cause)


def check_estimate(problem: Problem, mesh: CutMesh, estimate: Estimate) -> None:
    """Warn of a large estimate, except under adaptive refinement, which has its own warning."""
    if estimate.value > DOUBTFUL and not problem.refinement:
        size = f"{estimate.value:.0%}" if estimate.value < 1 else "100% or more"
        warn(
            f"the mesh does not resolve the solution: the error in its gradient is estimated at "
            f"{size}, and is largest near {worst_place(mesh, estimate)}; --error-bars shows what "
            "that does to the answers, and 'precision: 0.01' or 'accuracy: 0.05' refines the mesh",
            mesh.ranks,
        )


def worst_place(mesh: CutMesh, estimate: Estimate) -> str:
    """Return the place and the cause of the largest error, as text. Ties go to the first place."""
    largest = max(mesh.ranks.gather(float(estimate.squares.max(initial=0))))
    worst = mesh.elements.point[estimate.squares >= 0.999 * largest]
    return first_place(worst, mesh.ranks) + estimate.cause


def _strong_form(terms: Sequence[Term], materials: int, order: int) -> dict[Any, list[Field]]:
    """Return each material's coefficient of each derivative that does not vanish at this order."""
    forms = [summed_strong_forms(terms, material) for material in range(materials)]
    used = {axes: None for form in forms for axes, c in form.items() if c is not ZERO}
    return {
        axes: [Field("the equation", (form.get(axes, ZERO),)) for form in forms]
        for axes in used
        if len(axes or ()) <= order
    }


def _in_cells(
    method: Method, terms: Sequence[Term], coefficients: dict[Any, Any], c: Floats, uh: Solution
) -> Floats:
    """Return h² / (κ + c h²) ‖r‖² with the residual r, where c is the coefficient of u itself."""

    def squared_residual(w: Any, at: At) -> Any:
        residual = 0.0
        with np.errstate(all="ignore"):
            for axes, fields in coefficients.items():
                residual = residual + at.evaluate(fields, strict=False) * _derivative(w, axes)
        # A point where the data are not finite, and which assembly did not visit, contributes zero.
        return np.nan_to_num(residual, posinf=0, neginf=0) ** 2

    thickness = method.regions.thickness([term.name for term in terms if term.is_essential])
    areas, shares = (
        np.minimum(method.V.mesh.elements.size, thickness) ** 2,
        method.regions.weak_shares,
    )
    kappa = method.regions.kappa * (1 if shares is None else shares.clip(max=1))
    return (
        method.estimated(squared_residual, method.regions.cells, uh) * areas / (kappa + c * areas)
    )


def _in_narrow_kappa(method: Method, uh: Solution) -> Floats:
    """Return each element's energy times (⟨κ⟩⟨1/κ⟩ − 1) where that is large. ⟨·⟩ is the mean.

    This is the error across thin layers: a polynomial conducts with ⟨κ⟩, but layers in series
    conduct with 1 / ⟨1/κ⟩.
    """
    K, elements = method.conductivity, method.V.mesh.elements
    inverses = K.narrow_features(method.V.mesh.domain.box)[1]
    if all(field.constant is not None for field in inverses):
        return np.zeros(len(elements))

    def moments(w: Any, at: At) -> Any:
        return (
            1,
            K.kappa(at),
            at.evaluate(inverses),
            K.kappa(at) * dot(K.turned(w.grad, at), w.grad),
        )

    volume, direct, inverse, energy = method.estimated(moments, method.regions.cells, uh)
    products = direct * inverse / (volume**2).clip(min=np.finfo(float).tiny)
    return energy * (products - 1) * (products > _VARYING)


def _derivative(w: Any, axes: tuple[int, ...] | None) -> Any:
    if not axes:
        return 1.0 if axes is None else w.value
    return w.grad[axes[0]] if len(axes) == 1 else w.hessian[axes]


def _energy_of_noise(method: Method, uh: Solution) -> float:
    """Return the energy that the solver's noise and rounding give a constant u."""
    elements, ranks = method.V.mesh.elements, method.V.mesh.ranks
    means = across(np.add, uh.coefficients) / method.V.shape[1]
    size = means[~elements.is_cut]
    size = size if ranks.sum(len(size)) else means
    ends = np.concatenate(ranks.gather([size.min(), size.max()] if len(size) else []))
    noise = _NOISE * np.ptp(ends) + _ROUNDING * np.abs(ends).max()
    poorest = min(ranks.gather(float(method.regions.kappa.min(initial=np.inf))))
    per_square = elements.cell_volume / elements.h**2
    return poorest * float(noise) ** 2 * ranks.sum(float(per_square.sum()))
