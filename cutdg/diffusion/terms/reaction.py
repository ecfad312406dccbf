"""The reaction c u."""

from collections.abc import Sequence
from dataclasses import dataclass

from cutdg.diffusion.keys import Given
from cutdg.diffusion.regions import Data
from cutdg.diffusion.terms.term import Method, StrongForm, Term
from cutdg.expressions.expression import ZERO
from cutdg.expressions.field import Field
from cutdg.fem import Matrix


@dataclass(frozen=True)
class Reaction(Term):
    """The term c u. ``c`` holds the coefficient in each material, which must not be negative."""

    c: tuple[Field, ...]

    keys = material_keys = ("reaction",)
    flow, fixes_constants = "reaction", True

    @classmethod
    def read(cls, given: Given, earlier: Sequence[Term]) -> Sequence[Term]:
        c = [(own or Field("", (ZERO,))).at_least_zero() for own in given.per_material("reaction")]
        return [cls(tuple(c))] if any(own.constant != 0 for own in c) else []

    def strong_form(self, material: int) -> StrongForm:
        return {(): self.c[material].expression}

    def cell_data(self) -> Data:
        return [self.c]

    def matrix(self, method: Method) -> Matrix:
        """Return (c u, v)."""
        cells = method.regions.cells
        return method.V.matrix(lambda u, v, at: at.evaluate(self.c) * u.value * v.value, cells)
