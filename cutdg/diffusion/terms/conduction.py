"""The conduction −∇·(κ∇u), by the symmetric interior penalty method inside each material."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.conductivity import Conductivity
from cutdg.diffusion.keys import Given
from cutdg.diffusion.regions import Data
from cutdg.diffusion.safeguards.kappa_checks import check_kappa
from cutdg.diffusion.terms.term import Method, StrongForm, Term
from cutdg.expressions.expression import ZERO
from cutdg.fem import At, Matrix, Solution, dot, first, jump, mean, sipg


@dataclass(frozen=True)
class Conduction(Term):
    """The term −∇·(κ∇u), whose ``conductivity`` is read from the ``given`` keys."""

    conductivity: Conductivity
    given: Given

    keys = material_keys = ("kappa",)

    @classmethod
    def read(cls, given: Given, earlier: Sequence[Term]) -> Sequence[Term]:
        return [cls(Conductivity.read(given), given)]

    @property
    def is_covered_by_proof(self) -> bool:
        """Whether κ is a scalar. A tensor acts like stretched cells, which the proof excludes."""
        return self.conductivity.is_scalar

    def strong_form(self, material: int) -> StrongForm:
        """Return −Σ (∂ₐ + ∂ₐρ / ρ)(κₐᵦ ∂ᵦu), where ρ is the density of the measure."""
        domain, form = self.given.domain, StrongForm()
        pairs = product(range(domain.dimension), repeat=2)
        for (a, b), entry in zip(pairs, self.conductivity.entries(material), strict=True):
            slope = self.given.slope(entry, a) + entry * domain.measure.log_slope(a)
            form[b,] = form.get((b,), ZERO) - slope
            both = min(a, b), max(a, b)
            form[both] = form.get(both, ZERO) - entry
        return form

    def cell_data(self) -> Data:
        return self.conductivity.narrow_features(self.given.domain.box)

    def validate(self, material: int, points: Floats) -> None:
        self.conductivity.materials[material].require_definite(points)

    def check(self, method: Method) -> None:
        check_kappa(method)

    def matrix(self, method: Method) -> Matrix:
        """Return (κ∇u, ∇v) in the cells, and the terms on the faces."""
        K, V = self.conductivity, method.V

        def in_cells(u: Any, v: Any, at: At) -> Any:
            return dot(K.turned(u.grad, at), v.grad) * K.kappa(at)

        faces = V.matrix(partial(on_faces, method), "faces", lazy=True)
        is_constant = all(kappa.constant is not None for kappa in K.scalars)
        return (
            V.matrix(in_cells, "cells" if is_constant else method.regions.cells, lazy=True) + faces
        )

    def traces(self, method: Method) -> list[tuple[Any, Any]]:
        return [(lambda u, v, at: mean(slopes(method, u, v, at)), "faces")]

    def estimate(self, method: Method, uh: Solution, terms: Sequence[Term]) -> Floats:
        return face_jumps(method, uh, method.flux_weight, method.value_weight)

    def energy(self, method: Method, gradient: Any, at: At) -> Any:
        """Return ∇w·κ∇w."""
        K = self.conductivity
        return K.kappa(at) * dot(K.turned(gradient, at), gradient)


def on_faces(method: Method, u: Any, v: Any, at: At) -> Any:
    """Return βκ/h [u][v] − {κ ∂ₙu}[v] − [u]{κ ∂ₙv}. On the boundary it is Nitsche's method."""
    K, penalties = method.conductivity, method.penalty(at)
    penalty = of_both_sides(method, penalties)
    weights = penalty / penalties if method.is_weak else 1.0
    return sipg(u, v, at, penalty=penalty, flux=lambda w: K.slope(w, at) * weights) * K.kappa(at)


def of_both_sides(method: Method, penalties: Any) -> Any:
    """Return a face's penalty from the penalties of its two sides: normally their maximum.

    Under the ghost penalty ``local``, a sliver needs a large penalty. The average flux is then
    weighted towards the other side, so that the harmonic mean of the two penalties suffices.
    """
    return 1 / mean(1 / penalties) if method.is_weak else penalties.max(axis=0)


def slopes(method: Method, u: Any, v: Any, at: At) -> Any:
    """Return (n·A∇u)(n·A∇v) / n·An, the square of the flux that a penalty must dominate."""
    K = method.conductivity
    return K.slope(u, at) * K.slope(v, at) * (method.sign(at) / K.across(at))


def face_jumps(method: Method, w: Solution, of_flux: float, of_value: float) -> Floats:
    """Return of_flux · h κ ‖[∂ₙw]‖² + of_value · κ/h ‖[w]‖² for each element.

    The two elements of a face each get half of its contribution.
    """
    K = method.conductivity

    def jumps(u: Any, v: Any, at: At) -> Any:
        h, factor = mean(at.depth), method.factor(at)
        factor = factor if method.beta_factors is None else of_both_sides(method, factor)
        in_flux = (
            jump(K.slope(u, at))
            * jump(K.slope(v, at))
            * (of_flux * h / first(method.weak_across(at)))
        )
        return in_flux + jump(u.value) * jump(v.value) * (
            of_value * factor * first(K.across(at)) / h
        )

    return method.regions.kappa * method.V.energy(jumps, "faces", w, rough=True)
