"""The assembly stage: from a problem and its geometry to a linear system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.assembly.blocks import BlockMatrix
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.terms import Deferred, Term, all_made
from cutdg.cut.topology.elements import Elements
from cutdg.cut.topology.faces import Faces
from cutdg.expressions.expression import ONE
from cutdg.expressions.field import Field
from cutdg.forms.boundary import Boundary, Outflow, Portions, boundary_portions, boundary_terms
from cutdg.forms.data import source_loads, sum_loads
from cutdg.forms.floating import Floating, unanchored
from cutdg.forms.ghost.penalties import ghost_terms
from cutdg.forms.interface import interface_terms
from cutdg.forms.kappa_jumps import check_kappa
from cutdg.forms.parts import Parts, coupled_pairs
from cutdg.forms.safeguards.conductors import Conductors, find_conductors
from cutdg.forms.safeguards.trace_inverse import safeguards
from cutdg.forms.sipg import subdomain_terms
from cutdg.mesh.simplices import SimplexMesh
from cutdg.problem.problem import Problem
from cutdg.quadrature.geometry import Geometry

if TYPE_CHECKING:
    from scipy import sparse

# Up to this ratio of κ, no part is worth a search for floating conductors.
_MILD_CONTRAST = 100


@dataclass(frozen=True)
class System:
    """One rank's rows of A u = b, with what the later stages need to know of the space.

    A floating part's matrix is made definite by a penalty on one of its unknowns. If the
    safeguards ``raised`` any element's β, this is the factor for each.
    """

    blocks: BlockMatrix
    load: Floats
    background: SimplexMesh
    order: int
    elements: Elements
    faces: Faces
    floating: Floating
    conductors: tuple[Conductors, ...] = ()
    outflows: tuple[Outflow, ...] = ()
    warnings: tuple[str, ...] = ()
    raised: Floats | None = None

    @cached_property
    def matrix(self) -> "sparse.bsr_array":
        """A, as a SciPy array. It stores every block, and so takes far more memory."""
        return self.blocks.to_scipy()

    @property
    def unknowns(self) -> int:
        """The size of the system on all ranks."""
        return self.blocks.block_columns * self.blocks.size


@dataclass(frozen=True)
class _PhysicalForms:
    """a_h and l_h. ``coupling`` is a_h on the interfaces."""

    subdomains: Sequence[Term | Deferred]
    coupling: list[Term]
    boundary: Boundary
    load: Floats

    @classmethod
    def of(
        cls, problem: Problem, space: BrokenSpace, portions: Portions, raised: Floats
    ) -> "_PhysicalForms":
        boundary = boundary_terms(problem, space, portions, raised)
        coupling, interface_loads = interface_terms(problem, space, raised)
        sources = source_loads(space, [side.source for side in problem.sides], problem.interpolated)
        load = sum_loads(space, sources + boundary.loads + interface_loads)
        return cls(subdomain_terms(problem, space, raised), coupling, boundary, load)


def assemble(problem: Problem, geometry: Geometry, ranks: Ranks = SERIAL) -> System:
    """Assemble A_h = a_h + g_h and l_h."""
    return assemble_family([problem], geometry, ranks)[0]


def assemble_family(
    problems: Sequence[Problem], geometry: Geometry, ranks: Ranks = SERIAL
) -> list[System]:
    """Assemble problems that differ only in their ghost penalty, and so can mostly share a_h."""
    space = BrokenSpace(geometry, ranks)
    with collected() as common:
        portions = boundary_portions(problems[0], space)
        check_kappa(problems[0], space)
    systems, forms, raised = [], None, np.empty(0)
    for problem in problems:
        guards = safeguards(problem, space, portions)
        if forms is None or not np.array_equal(guards.raised, raised):
            raised = guards.raised
            forms = _PhysicalForms.of(problem, space, portions, raised)
            if len(problems) > 1:
                forms = replace(forms, subdomains=all_made(forms.subdomains))
        with collected() as own:
            system = _system(problem, space, forms, ghost_terms(problem, space) + guards.terms)
        factors = raised if (raised > 1).any() else None
        systems.append(replace(system, warnings=(*common, *own), raised=factors))
    return systems


def _system(
    problem: Problem, space: BrokenSpace, forms: _PhysicalForms, ghost: list[Term]
) -> System:
    geometry, outer = space.geometry, forms.boundary.terms + forms.coupling
    blocks = space.matrix([*forms.subdomains, *outer, *ghost])
    load, floating = forms.load, Floating.none()
    kinds, kappas = {c.kind for c in problem.boundary}, [side.kappa for side in problem.sides]
    if "neumann" in kinds and (floating := _floating(space, blocks, forms.boundary)).count:
        kappa = space.element_values(kappas)[slice(*space.elements.owned)]
        load = floating.balanced(load, kappa, space.ranks)
        blocks, pins = _pinned(space, blocks, floating.parts, kappa)
        outer = [*outer, pins]
    conductors: tuple[Conductors, ...] = ()
    if problem.domain.safeguards and ("robin" in kinds or _may_contrast(kappas)):
        kappa = space.element_values(kappas)
        conductors = find_conductors(space, blocks, kappa, outer, "robin" in kinds)
    return System(
        blocks,
        load.ravel(),
        geometry.background,
        geometry.order,
        space.elements,
        geometry.faces,
        floating,
        conductors,
        tuple(forms.boundary.outflows),
    )


def _may_contrast(kappas: list[Field]) -> bool:
    values = [kappa.constant for kappa in kappas if kappa.constant]
    return len(kappas) > 1 and (
        len(values) < len(kappas) or max(values) > _MILD_CONTRAST * min(values)
    )


def _floating(space: BrokenSpace, blocks: BlockMatrix, boundary: Boundary) -> Floating:
    elements = space.elements
    parts = Parts.connected(elements, coupled_pairs(blocks, elements), space.ranks)
    anchored = boundary.anchored[elements.is_owned[boundary.anchored]] - elements.owned[0]
    if (parts := unanchored(parts, anchored, space.ranks)).count == 0:
        return Floating.none()
    integrals = source_loads(space, [Field("1", (ONE,))], interpolated=False)
    return Floating(parts, sum_loads(space, integrals))


def _pinned(
    space: BrokenSpace, blocks: BlockMatrix, parts: Parts, kappa: Floats
) -> tuple[BlockMatrix, Term]:
    """Double one diagonal entry in each part, and also return what that added.

    It is where the part conducts best, since a weak pin would be lost in the rounding there.
    """
    elements, geometry = space.elements, space.geometry
    fractions = (geometry.volumes / geometry.cell_volumes)[slice(*elements.owned)]
    pins = parts.leaders(kappa * fractions.round(6).clip(min=1e-6), space.ranks)
    slots = blocks.diagonal(elements.owned[0] + elements.offset)[pins]
    added = np.zeros((len(slots), blocks.size, blocks.size))
    added[:, 0, 0] = blocks.distinct[blocks.which[slots], 0, 0]
    return blocks.plus(slots, added), Term.each(pins[:, None] + elements.owned[0], added)
