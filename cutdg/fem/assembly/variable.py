"""The settings that distinguish the spaces on one cut mesh."""

from dataclasses import dataclass
from typing import Any

from cutdg._runtime.messages import blaming
from cutdg.exceptions import InputError
from cutdg.expressions.values import count, flag, one_of
from cutdg.fem.assembly.basis import Basis
from cutdg.quadrature.geometry import Geometry


@dataclass(frozen=True)
class Variable:
    """A scalar or vector unknown function. A product space has one for each factor.

    Within an element, the coefficients are stored component by component.

    Attributes
    ----------
    components
        The number of components, or ``None`` for a scalar.
    on_surface
        Whether it is defined only in the cells that Γ cuts.
    """

    basis: Basis
    components: int | None = None
    continuous: bool = False
    zero_mean: bool = False
    on_surface: bool = False

    @classmethod
    def read(cls, geometry: Geometry, **given: Any) -> "Variable":
        """Check the keyword arguments of `Space`. The order's default is the geometry's."""

        def read(key: str, check: Any, default: Any) -> Any:
            with blaming(key):
                return default if given.get(key) is None else check(given[key])

        if (order := read("order", count, geometry.order)) > geometry.order:
            raise InputError(
                f"order: the mesh's rules serve order {geometry.order} at most; raise its order"
            )
        return cls(
            Basis(geometry.background, order),
            read("components", count, None),
            read("continuous", flag, False),
            read("zero_mean", flag, False),
            read("on", one_of("domain", "surface"), "domain") == "surface",
        )

    @property
    def count(self) -> int:
        """The number of its scalar components."""
        return self.components or 1

    @property
    def width(self) -> int:
        """The number of its coefficients in each element."""
        return self.count * self.basis.size

    @property
    def kind(self) -> tuple[Any, ...]:
        """The settings that must agree for two spaces on the same elements to be equal."""
        return self.basis.order, self.components, self.continuous, self.zero_mean, self.on_surface
