"""Estimate a case's size, before any job runs."""

import math
from dataclasses import dataclass, replace
from functools import cache

from cutdg._runtime.notices import muted
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.validation import validate_data
from cutdg.exceptions import InputError
from cutdg.mesh.mesh import build_mesh
from cutdg.mesh.mesh_files import MeshFile
from cutdg.shapes.layout import UNDECIDED

_SURVEY_CELLS = 24
# Without `max_unknowns`, assume that refinement multiplies the unknowns by _GROWTH, and reaches at
# least _LEAST_REFINED_UNKNOWNS. Refinement itself stops before it runs out of memory.
_GROWTH, _LEAST_REFINED_UNKNOWNS = 10, 500_000
_survey = cache(build_mesh)


@dataclass(frozen=True)
class Size:
    """Estimated counts of a geometry, from a coarse survey of its level set.

    A mesh that ``is_listed`` is stored cell by cell, and takes more memory than a structured box.
    For an adaptive mesh, ``guessed`` is the assumed factor of growth that the counts include.
    """

    dimension: int
    order: int
    elements: float
    cut_points: float
    is_listed: bool = False
    guessed: float = 1

    @property
    def unknowns(self) -> float:
        return self.elements * math.comb(self.order + self.dimension, self.order)

    @property
    def known_unknowns(self) -> float:
        return self.unknowns / self.guessed


def size_of(problem: Problem) -> Size:
    """Estimate a problem's size on a survey mesh, and raise for an empty domain or bad data."""
    domain, d = problem.domain, problem.domain.dimension
    active, cut = _in_file(problem) if isinstance(domain.mesh, MeshFile) else _in_box(problem)
    is_curved = domain.geometry == "curved"
    lateral = domain.order + 2 + 3 * is_curved
    points = cut * min(domain.sides, 2) * lateral ** (d - 1) * (domain.order + 2)
    size = Size(d, domain.order, active, points, bool(domain.mesh or problem.refinement))
    if not problem.refinement:
        return size
    guess = max(_GROWTH * size.unknowns, _LEAST_REFINED_UNKNOWNS)
    growth = max((domain.max_unknowns or guess) / size.unknowns, 1)
    size = replace(size, elements=growth * active, cut_points=growth ** (1 - 1 / d) * points)
    return size if domain.max_unknowns else replace(size, guessed=growth)


def _in_file(problem: Problem) -> tuple[float, float]:
    """Return the number of elements, and of cut cells."""
    with muted():
        mesh = _survey(problem.domain)
    validate_data(problem, mesh)
    cut = int((mesh.materials == UNDECIDED).sum())
    return len(mesh.materials) + cut * (problem.domain.sides > 1), cut


def _in_box(problem: Problem) -> tuple[float, float]:
    """Estimate the number of elements, and of cut cells, from a coarser mesh of the box."""
    domain = problem.domain
    cells = tuple(min(n, _SURVEY_CELLS) for n in domain.cells)
    survey = replace(domain, cells=cells, order=1, geometry="linear", mesh=None)
    try:
        mesh = _survey(survey)
    except InputError:
        if survey.cells == domain.cells:
            raise
        active, cut = math.prod(survey.cells), 0  # too fine a feature to see: assume the whole box
    else:
        validate_data(problem, mesh)
        cubes = mesh.materials.reshape(math.prod(survey.cells), -1)[:, 0]
        active, cut = int((cubes != domain.sides).sum()), int((cubes == UNDECIDED).sum())
    d, refinement = domain.dimension, math.prod(domain.cells) / math.prod(survey.cells)
    cut_cubes = cut * refinement ** (1 - 1 / d)
    elements = (active - (domain.sides == 1) * cut / 2) * refinement + cut_cubes / 2
    return math.factorial(d) * elements, math.factorial(d) * cut_cubes
