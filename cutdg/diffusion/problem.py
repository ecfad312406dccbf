"""A Poisson boundary or interface problem, with everything that fixes its discretisation."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import blaming
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg._runtime.stopwatch import Stopwatch
from cutdg._runtime.yaml_files import read_yaml
from cutdg.diffusion.keys import Given, geometric_keys
from cutdg.diffusion.regions import Regions
from cutdg.diffusion.terms.conduction import Conduction
from cutdg.diffusion.terms.registry import TERMS
from cutdg.diffusion.terms.term import Method, Term
from cutdg.exceptions import InputError
from cutdg.expressions.values import Keys, count, is_list, listed, numbers, one_of, positive
from cutdg.fem import PAPERS_BETA, CutMesh, GhostPenalty, Space
from cutdg.linalg.backends.libraries import solver_library
from cutdg.linalg.settings import SolverSettings
from cutdg.mesh.domain import DOMAIN_KEYS, MATERIAL_KEYS, Domain, material_entries, warn_of_doubts
from cutdg.mesh.mesh import build_mesh
from cutdg.quadrature.cutting import cut_mesh
from cutdg.quadrature.geometry import Geometry

FORMAT_VERSION = 1

_METHOD_KEYS = ("data", "beta", "ghost_penalty", "mesh_size", "solver")
_ANSWER_KEYS = ("probes", "accuracy", "precision")


def _known_keys(kinds: Sequence[type[Term]]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the keys of a problem with these kinds of term, and those of its materials."""
    data = "materials", "exact", *(key for kind in kinds for key in kind.keys)
    own = *MATERIAL_KEYS, "exact", *(key for kind in kinds for key in kind.material_keys)
    return ("version", *DOMAIN_KEYS, *data, *_METHOD_KEYS, *_ANSWER_KEYS), own


PROBLEM_KEYS, _MATERIAL_KEYS = _known_keys(TERMS)


def domain_keys(problem: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys that describe a problem file's domain, without the equation's data."""
    return geometric_keys(problem, _MATERIAL_KEYS)


@dataclass(frozen=True)
class Refinement:
    """The goals of adaptive refinement: for the error estimate, and for the error bars."""

    accuracy: float | None
    precision: float | None

    @classmethod
    def read(cls, keys: Keys) -> "Refinement | None":
        goals = [keys.get(key, _share, None) for key in ("accuracy", "precision")]
        return cls(goals[0], goals[1]) if any(goals) else None


class Problem:
    """The problem −∇·(κ∇u) + c u = f, with its domain, its conditions and its discretisation.

    The equation holds where the level set is negative, on both of its sides, or in ``materials``.

    Parameters
    ----------
    folder
        Where relative paths of files start.
    terms
        Further kinds of term: subclasses of `cutdg.diffusion.terms.term.Term`, with their own keys.
    **keys
        The keys of a problem file. A vectorised callable ``f(x, y)`` or ``f(x, y, z)`` may stand
        for any formula.

    Raises
    ------
    InputError
        If a key or a value is not valid.
    """

    def __init__(
        self, *, folder: str | Path = ".", terms: Sequence[type[Term]] = (), **keys: Any
    ) -> None:
        if not all(isinstance(kind, type) and issubclass(kind, Term) for kind in listed(terms)):
            raise InputError("terms: expected subclasses of Term, which only Python can give")
        kinds = *TERMS[:-1], *listed(terms), TERMS[-1]
        known, material_keys = _known_keys(kinds)
        given = Keys(keys, known)
        self._given, self._folder, self._own_kinds = given.values, Path(folder), terms
        if (version := given.get("version", count, FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError(f"version: this cutdg reads format {FORMAT_VERSION}, not {version}")
        with collected() as warnings:
            geometric = geometric_keys(given.values, material_keys)
            self.domain = domain = Domain.read(geometric, self._folder)
            warn_of_doubts(domain)
        self.warnings = tuple(warnings)

        entries = material_entries(
            given.values.get("materials", [{}] * domain.sides), material_keys
        )
        data = Given(given, domain, entries)
        self.names, self.terms = data.names, list[Term]()
        for kind in kinds:
            self.terms += kind.read(data, self.terms)
        self.exact, self.exact_jet = data.exact, data.exact_jet
        self.conductivity = next(t.conductivity for t in self.terms if isinstance(t, Conduction))
        self.flux_coefficients = self.conductivity.flux_coefficients
        self.probes = given.get("probes", lambda value: _points(value, domain.dimension), None)

        self.interpolated = given.get("data", one_of("exact", "interpolated"), "exact") != "exact"
        self.beta = given.get("beta", positive, PAPERS_BETA)
        with blaming("ghost_penalty"):
            penalty = given.values.get("ghost_penalty", {})
            default = "local" if domain.bodies and domain.safeguards else "face"
            self.ghost_penalty = GhostPenalty.read(penalty, domain.order, domain.dimension, default)
        self.interface_weights = given.get(
            "interface_weights", one_of("harmonic", "cut_volume"), "harmonic"
        )
        self.solver = given.get("solver", SolverSettings.read, SolverSettings())
        self.refinement = Refinement.read(given)
        self.h = domain.unit_size(given)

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
        own: dict[str, Any] = {"folder": self._folder, "terms": self._own_kinds}
        return Problem(**own | self._given | changes)

    def flow_names(self, kind: str) -> list[str]:
        """Return the names of the heat flows of one kind that the result always reports."""
        return [term.name for term in self.terms if term.flow == kind and term.is_reported]

    def mesh_of(self, geometry: Geometry, ranks: Ranks = SERIAL) -> CutMesh:
        """Return the result of `cutdg.cut_mesh` for the problem's domain as a `CutMesh`."""
        return CutMesh.from_geometry(self.domain, geometry, ranks, self.h, self.names)

    def on(self, mesh: CutMesh) -> Regions:
        """Return the regions of a mesh on which the problem's terms are integrated."""
        if len(mesh.materials) != len(self.names) or mesh.dimension != self.domain.dimension:
            raise InputError("problem: it has other materials or another dimension than the mesh")
        return Regions(mesh, self.conductivity, self.terms)

    def method(self, regions: Regions, beta_factors: Floats | None = None) -> Method:
        """Return the problem's `Method`, optionally with a factor on each element's β.

        Problems with the same terms may share their ``regions``.
        """
        V = Space(regions.mesh, problem=self, checked=False)
        settings = self.beta, self.interface_weights, self.interpolated, self.ghost_penalty.is_weak
        return Method(V, regions, self.exact, self.exact_jet, *settings, beta_factors)

    def discretised(self, comm: Any) -> tuple["Problem", CutMesh]:
        """Return the problem and the cut mesh for ``Space(problem)``, refined if the keys ask."""
        problem, ranks = self, Ranks(comm)
        if ranks.size > 1:
            solver_library("auto", ranks)  # halos need PETSc
        if self.refinement:  # imported late, since the stages import this module
            adaptivity = importlib.import_module("cutdg.diffusion.adaptivity")
            solved = adaptivity.solve_adaptively(self, ranks, Stopwatch())
            problem, mesh = solved.problem, solved.method.V.mesh
        else:
            background = build_mesh(self.domain, ranks, CutMesh.HALO)
            mesh = self.mesh_of(cut_mesh(self.domain, background, ranks), ranks)
        # `local`, the default for shapes from files, needs a β that is fitted to each cut.
        is_weak = problem.ghost_penalty.is_weak and not problem.states("ghost_penalty")
        return problem.replace(ghost_penalty="face") if is_weak else problem, mesh

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{key}={value!r}' for key, value in self._given.items())})"


def _share(given: Any) -> float:
    if (share := positive(given)) >= 1:
        raise InputError("must be below 1; for 1% write 0.01")
    return share


def _points(given: Any, dimension: int) -> Floats:
    items = listed(given)
    points = [numbers(item) for item in (items if not items or is_list(items[0]) else [items])]
    for number, point in enumerate(points, 1):
        if len(point) != dimension:
            raise InputError(f"point {number} has {len(point)} coordinates, not {dimension}")
    return np.array(points, dtype=float).reshape(-1, dimension)
