"""The source f."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.keys import Given
from cutdg.diffusion.regions import Data
from cutdg.diffusion.terms.term import Method, StrongForm, Term, summed_strong_forms
from cutdg.expressions.expression import ZERO
from cutdg.expressions.field import Field
from cutdg.fem import At, dot
from cutdg.mesh.selection import Selection

# A safety factor: the difference of two Gauss rules estimates the error, but is no bound.
MARGIN = 4


@dataclass(frozen=True)
class Source(Term):
    """The source ``f`` in each material, and whether it was derived from the exact solution."""

    f: tuple[Field, ...]
    is_derived: tuple[bool, ...]

    keys = material_keys = ("source",)

    @classmethod
    def read(cls, given: Given, earlier: Sequence[Term]) -> Sequence[Term]:
        """Read the source. Where none is given, derive it from the exact solution, or use zero."""

        def derived(material: int) -> Field:
            if not given.exact:
                return Field("source", (ZERO,))
            u, total = given.exact[material], ZERO
            for axes, c in summed_strong_forms(earlier, material).items():
                total += c if axes is None else c * reduce(given.slope, axes, u.expression)
            return Field(f"{u.key} (the source derived from it)", (total,))

        stated = given.per_material("source")
        f = tuple(own or derived(material) for material, own in enumerate(stated))
        return [cls(f, tuple(own is None for own in stated))]

    def strong_form(self, material: int) -> StrongForm:
        return {None: -self.f[material].expression}

    def cell_data(self) -> Data:
        none = Field("source", (ZERO,))
        return [tuple(none if skip else f for f, skip in zip(self.f, self.is_derived, strict=True))]

    def validate(self, material: int, points: Floats) -> None:
        self.f[material].all_components(points)

    def load(self, method: Method) -> Floats:
        """Return (f, v)."""
        return method.V.vector(
            lambda v, at: method.data(self.f, at) * v.value, method.regions.cells
        )

    def load_errors(self, method: Method, loads: Floats) -> Floats:
        """Return the quadrature error, plus the source between the discrete Γ and the true one."""
        mesh = method.V.mesh

        def swept(at: At) -> Any:
            if (steps := at.to_surface(at.h)) is None:
                return 0
            sizes = np.abs(np.nan_to_num(at.evaluate(self.f, strict=False)))
            return np.atleast_2d(sizes).max(axis=0) * np.sqrt(dot(steps, steps))

        surface = mesh.region("boundary").split(Selection("surface"))[0] + mesh.region("interfaces")
        between = method.V.integral(swept, surface, per_element=True, rough=True)
        return MARGIN * mesh.quadrature_errors(self.f, mesh.elements.volume, loads) + np.abs(
            between
        )
