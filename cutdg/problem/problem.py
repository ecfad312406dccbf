"""A Poisson boundary or interface problem, with everything that fixes its discretisation."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cutdg.exceptions import InputError
from cutdg.problem.derivative import derivative
from cutdg.problem.domain import DOMAIN_KEYS, Domain
from cutdg.problem.expression import ZERO, Expression
from cutdg.problem.field import Field
from cutdg.problem.settings import Condition, GhostPenalty, SolverSettings, per_side
from cutdg.problem.text import blaming, read_yaml
from cutdg.problem.values import Keys, count, listed, one_of, positive

FORMAT_VERSION = 1
_DATA_KEYS = ("kappa", "exact", "source", "dirichlet", "jump", "flux_jump", "boundary", "data")
_METHOD_KEYS = ("beta", "ghost_penalty", "interface_weights", "mesh_size", "solver")
PROBLEM_KEYS = ("version", *DOMAIN_KEYS, *_DATA_KEYS, *_METHOD_KEYS)


@dataclass(frozen=True)
class Side:
    """The coefficient and data of one subdomain. ``exact`` holds u and then its gradient."""

    kappa: Field
    source: Field
    dirichlet: Field
    exact: Field | None


class Problem:
    """−∇·(κ∇u) = f where the level set is negative, or on both its sides if κ has two values.

    Parameters
    ----------
    folder
        Where relative paths of level-set files start.
    **keys
        The keys of a problem file. A vectorised callable ``f(x, y)`` or ``f(x, y, z)`` may stand
        for any formula.

    Raises
    ------
    InputError
        If a key or a value is not valid.
    """

    def __init__(self, *, folder: str | Path = ".", **keys: Any) -> None:
        given = Keys(keys, PROBLEM_KEYS)
        self._given, self._folder = given.values, Path(folder)
        if (version := given.get("version", count, FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError(f"version: this cutdg reads format {FORMAT_VERSION}, not {version}")
        sides = len(listed(given.values.get("kappa", 1)))
        if sides not in (1, 2):
            raise InputError(f"kappa: expected one value, or two for an interface; got {sides}")
        self.domain = domain = Domain.read(given, sides, self._folder)
        self.sides = self._read_sides(given)
        self.jump, self.flux_jump = self._read_jumps(given)
        self.boundary: list[Condition] = given.get(
            "boundary",
            lambda v: [Condition.read(c, domain.dimension, sides) for c in listed(v)],
            [],
        )
        self.interpolated = given.get("data", one_of("exact", "interpolated"), "exact") != "exact"
        self.beta = given.get("beta", positive, 50.0)
        with blaming("ghost_penalty"):
            self.ghost_penalty = GhostPenalty.read(
                given.values.get("ghost_penalty", {}), domain.order, domain.dimension
            )
        self.interface_weights = given.get(
            "interface_weights", one_of("harmonic", "cut_volume"), "harmonic"
        )
        self.solver = given.get("solver", SolverSettings.read, SolverSettings())
        spacing = [(b - a) / n for (a, b), n in zip(domain.box, domain.cells, strict=True)]
        mesh_size = given.get("mesh_size", one_of("spacing", "diameter"), "spacing")
        self.h = min(spacing) if mesh_size == "spacing" else math.hypot(*spacing)

    @classmethod
    def from_file(cls, path: str | Path) -> "Problem":
        """Read a YAML problem file."""
        with blaming(path):
            keys = Keys(read_yaml(Path(path)), PROBLEM_KEYS)
            return cls(folder=Path(path).parent, **keys.values)

    def replace(self, **changes: Any) -> "Problem":
        """Return the problem with some keys changed; ``None`` restores a key's default."""
        return Problem(folder=self._folder, **(self._given | changes))

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{key}={value!r}' for key, value in self._given.items())})"

    def _read_sides(self, given: Keys) -> tuple[Side, ...]:
        dimension, sides = self.domain.dimension, self.domain.sides

        def fields(key: str) -> tuple[Field | None, ...]:
            return given.get(key, lambda v: per_side(key, v, dimension, sides), (None,) * sides)

        with blaming("kappa"):
            values = listed(given.values.get("kappa", 1))
            kappas = [Field.read("kappa", value, dimension, positive=True) for value in values]
        return tuple(
            map(self._side, kappas, fields("exact"), fields("source"), fields("dirichlet"))
        )

    def _side(
        self, kappa: Field, exact: Field | None, source: Field | None, dirichlet: Field | None
    ) -> Side:
        """Derive what was not stated from the exact solution; without one it is zero."""
        u = exact.expression if exact else ZERO
        gradient = [self._derivative(u, axis) for axis in range(self.domain.dimension)]
        if source is None:
            terms = [self._derivative(kappa.expression * g, a) for a, g in enumerate(gradient)]
            source = Field("exact (the source derived from it)", (-sum(terms, ZERO),))
        exact_with_gradient = Field("exact", (u, *gradient)) if exact else None
        return Side(kappa, source, dirichlet or Field("exact", (u,)), exact_with_gradient)

    def _derivative(self, expression: Expression, axis: int) -> Expression:
        lower, upper = self.domain.box[axis]
        return derivative(expression, axis, 5e-4 * (upper - lower))

    def _read_jumps(self, given: Keys) -> tuple[Field, Field | None]:
        """Return g_D and g_N. A derived g_N needs the normal, and is left to assembly."""
        for key in ("jump", "flux_jump", "interface_weights"):
            if key in given and self.domain.sides == 1:
                raise InputError(
                    f"{key}: only an interface problem has one; give two values of kappa"
                )
        dimension = self.domain.dimension
        inner, outer = self.sides[0].exact, self.sides[-1].exact
        derived = Field(
            "exact", (inner.expression - outer.expression if inner and outer else ZERO,)
        )
        return (
            given.get("jump", lambda value: Field.read("jump", value, dimension), derived),
            given.get("flux_jump", lambda value: Field.read("flux_jump", value, dimension), None),
        )
