"""A Poisson boundary or interface problem, with everything that fixes its discretisation."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming
from cutdg._runtime.notices import collected, warn
from cutdg._runtime.yaml_files import read_yaml
from cutdg.diffusion.conditions import Condition, read_conditions
from cutdg.diffusion.materials import read_sides
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.expressions.values import Keys, count, is_list, listed, numbers, one_of, positive
from cutdg.mesh.domain import DOMAIN_KEYS, Domain, domain_keys
from cutdg.problem.contacts import Contact, read_contacts
from cutdg.problem.settings import GhostPenalty, Refinement, SolverSettings

FORMAT_VERSION = 1
PAPERS_BETA = 50.0
PROVED_ORDER = 3
_DATA_KEYS = (
    *("materials", "kappa", "reaction", "exact", "source"),
    *("dirichlet", "jump", "flux_jump", "contacts", "boundary"),
)
_METHOD_KEYS = ("data", "beta", "ghost_penalty", "interface_weights", "mesh_size", "solver")
_ANSWER_KEYS = ("probes", "accuracy", "precision")
PROBLEM_KEYS = ("version", *DOMAIN_KEYS, *_DATA_KEYS, *_METHOD_KEYS, *_ANSWER_KEYS)


class Problem:
    """−∇·(κ∇u) + c u = f where the level set is negative, on both its sides, or in materials.

    Parameters
    ----------
    folder
        Where relative paths of files start.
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
        with collected() as warnings:
            self.domain = domain = Domain.read(domain_keys(given.values), self._folder)
            _warn_of_doubts(domain)
        self.warnings = tuple(warnings)
        self.sides = read_sides(given, domain)
        self.jump, self.flux_jump = _read_jumps(given, domain)
        names = [side.name for side in self.sides]
        self.contacts: list[Contact] = given.get(
            "contacts", lambda value: read_contacts(value, names, domain.dimension), []
        )
        self.boundary: list[Condition] = given.get(
            "boundary", lambda value: read_conditions(value, domain), []
        )
        self.probes = given.get("probes", lambda value: _points(value, domain.dimension), None)
        self.interpolated = given.get("data", one_of("exact", "interpolated"), "exact") != "exact"
        self.beta = given.get("beta", positive, PAPERS_BETA)
        with blaming("ghost_penalty"):
            penalty = given.values.get("ghost_penalty", {})
            default = "local" if domain.bodies and domain.safeguards else "face"
            self.ghost_penalty = GhostPenalty.read(
                penalty, domain.order, domain.dimension, domain.safeguards, default
            )
        self.interface_weights = given.get(
            "interface_weights", one_of("harmonic", "cut_volume"), "harmonic"
        )
        self.solver = given.get("solver", SolverSettings.read, SolverSettings())
        self.refinement = Refinement.read(given)
        spacing = domain.spacing.tolist()
        mesh_size = given.get("mesh_size", one_of("spacing", "diameter"), "spacing")
        self.h = min(spacing) if mesh_size == "spacing" else math.hypot(*spacing)

    @property
    def is_isotropic(self) -> bool:
        return all(side.conductivity.is_isotropic for side in self.sides)

    @property
    def anisotropy(self) -> list[tuple[Field, ...]]:
        """Each entry of A in κ A, as a field for each material."""
        return list(zip(*(side.conductivity.anisotropy for side in self.sides), strict=True))

    @property
    def has_reaction(self) -> bool:
        return any(side.reaction.constant != 0 for side in self.sides)

    @classmethod
    def from_file(cls, path: str | Path) -> "Problem":
        """Read a YAML problem file."""
        with blaming(path):
            keys = Keys(read_yaml(Path(path)), PROBLEM_KEYS)
            return cls(folder=Path(path).parent, **keys.values)

    def states(self, key: str) -> bool:
        """Return whether a key was given, and is not left to its default."""
        return key in self._given

    def replace(self, **changes: Any) -> "Problem":
        """Return the problem with some keys changed; ``None`` restores a key's default."""
        return Problem(folder=self._folder, **(self._given | changes))

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{key}={value!r}' for key, value in self._given.items())})"


def _warn_of_doubts(domain: Domain) -> None:
    if domain.order > PROVED_ORDER:
        warn(
            f"order {domain.order} is unproved: the penalties' defaults are made for orders 1 to "
            f"{PROVED_ORDER}, and above those, thin cuts can leave the matrix indefinite and "
            "rounding can spoil the result; compare with a lower order"
        )
    if len(units := {body.unit for body in domain.bodies if body.unit}) > 1:
        warn(
            f"the images are in different units, {' and '.join(sorted(units))}, and are not "
            "converted; give each its 'spacing'"
        )


def _read_jumps(given: Keys, domain: Domain) -> tuple[Field | None, Field | None]:
    """Return g_D and g_N where they are stated. Assembly derives the others."""
    for key in ("jump", "flux_jump", "interface_weights"):
        if key in given and domain.sides == 1:
            raise InputError(f"{key}: only an interface problem has one; give two values of kappa")
        if key in given and domain.materials and key != "interface_weights":
            raise InputError(f"{key}: u and its flux are continuous between materials")
    return (
        given.get("jump", lambda value: Field.read("jump", value, domain.dimension), None),
        given.get("flux_jump", lambda v: Field.read("flux_jump", v, domain.dimension), None),
    )


def _points(given: Any, dimension: int) -> Floats:
    items = listed(given)
    points = [numbers(item) for item in (items if not items or is_list(items[0]) else [items])]
    for number, point in enumerate(points, 1):
        if len(point) != dimension:
            raise InputError(f"point {number} has {len(point)} coordinates, not {dimension}")
    return np.array(points, dtype=float).reshape(-1, dimension)
