"""The assembly stage: from a problem and its geometry to a linear system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.assembly.function_space import FunctionSpace
from cutdg.assembly.space import BrokenSpace
from cutdg.cut.topology.elements import Elements
from cutdg.cut.topology.faces import Faces
from cutdg.diffusion.floating import Floating, unanchored
from cutdg.diffusion.outflows import Levelled, Outflow
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.safeguards.conductors import Conductors, find_conductors
from cutdg.diffusion.safeguards.kappa_checks import check_kappa
from cutdg.diffusion.safeguards.trace_inverse import safeguards
from cutdg.expressions.field import Field
from cutdg.forms.boundary import boundary_exchanges
from cutdg.forms.contacts import check_contacts, contact_outflows, insulated_pairs
from cutdg.forms.data import reaction, source_loads
from cutdg.forms.ghost.penalties import StabilisedSpace
from cutdg.forms.interface import Coupling
from cutdg.forms.sipg import SIPG
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.components import Parts, coupled_pairs
from cutdg.linalg.local_matrices import Deferred, Term, all_made
from cutdg.mesh.simplices import SimplexMesh
from cutdg.quadrature.geometry import Geometry

if TYPE_CHECKING:
    from scipy import sparse

# Up to this ratio of κ, no part is worth a search for floating conductors.
_MILD_CONTRAST = 100
# The share of its cell below which an element is a sliver.
_SLIVER = 0.05


@dataclass(frozen=True)
class System:
    """One rank's rows of A u = b, with what the later stages need to know of the space.

    A floating part's matrix is made definite by a penalty on one of its unknowns. If the
    safeguards ``raised`` any element's β, this is the factor for each. It is solved for u less a
    constant ``level``, whose load is the ``remainder``. The ``slivers`` are owned elements that a
    weak ghost penalty leaves to the preconditioner.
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
    level: float = 0.0
    remainder: Floats | None = None
    slivers: Ints | None = None

    @cached_property
    def matrix(self) -> "sparse.bsr_array":
        """A, as a SciPy array. It stores every block, and so takes far more memory."""
        return self.operator.to_scipy()

    @property
    def operator(self) -> BlockMatrix:
        """The matrix to solve with. It is ``blocks``, unless that is only its symmetric part."""
        return self.blocks

    @property
    def solved_load(self) -> Floats:
        return self.load if self.remainder is None else self.remainder

    @property
    def is_symmetric(self) -> bool:
        return self.operator is self.blocks

    @property
    def unknowns(self) -> int:
        """The size of the system on all ranks."""
        return self.blocks.block_columns * self.blocks.size


@dataclass(frozen=True, kw_only=True)
class GeneralSystem(System):
    """A user's ``whole`` matrix, which may be indefinite or not symmetric.

    Its symmetric part, in ``blocks``, serves to precondition it.
    """

    whole: BlockMatrix

    @property
    def operator(self) -> BlockMatrix:
        return self.whole


@dataclass(frozen=True)
class _PhysicalForms:
    """a_h and l_h. ``coupling`` is a_h on interfaces, and ``anchors`` all that holds a constant."""

    subdomains: Sequence[Term | Deferred]
    coupling: list[Term]
    anchors: list[Term]
    loads: Levelled
    contacts: list[Outflow]

    @classmethod
    def of(cls, V: FunctionSpace, raised: Floats) -> "_PhysicalForms":
        exchanges, coupling = boundary_exchanges(sipg := SIPG(V, raised)), Coupling(sipg)
        exchanges += [reaction(V)] if V.problem.has_reaction else []
        inner = source_loads(V) + V.loads(coupling.linear, "interfaces")
        on_interfaces = V.matrix(coupling.bilinear, "interfaces").terms
        anchors = [term for exchange in exchanges for term in exchange.terms]
        loads = Levelled.of(V, exchanges, inner)
        return cls(sipg.inside(), on_interfaces, anchors, loads, contact_outflows(coupling))


def assemble(problem: Problem, geometry: Geometry, ranks: Ranks = SERIAL) -> System:
    """Assemble A_h = a_h + g_h and l_h."""
    return assemble_family([problem], geometry, ranks)[0]


def assemble_family(
    problems: Sequence[Problem], geometry: Geometry, ranks: Ranks = SERIAL
) -> list[System]:
    """Assemble problems that differ only in their ghost penalty, and so can mostly share a_h."""
    space = BrokenSpace(geometry, ranks)
    with collected() as common:
        check_kappa(first := FunctionSpace(problems[0], space))
        check_contacts(first)
        first.prepare()
    systems, forms, raised = [], None, np.empty(0)
    for problem in problems:
        V = StabilisedSpace(problem, space)
        V.prepare(like=first)
        guards = safeguards(V)
        if forms is None or not np.array_equal(guards.raised, raised):
            raised = guards.raised
            forms = _PhysicalForms.of(V, raised)
            if len(problems) > 1:
                forms = replace(forms, subdomains=all_made(forms.subdomains))
        with collected() as own:
            system = _system(V, forms, V.ghost_penalty().terms + guards.terms)
        factors = raised if (raised != 1).any() else None
        systems.append(replace(system, warnings=(*common, *own), raised=factors))
    return systems


def _system(V: FunctionSpace, forms: _PhysicalForms, ghost: list[Term]) -> System:
    problem, space = V.problem, V.broken
    geometry, anchors, loads = space.geometry, forms.anchors, forms.loads
    blocks = space.matrix([*forms.subdomains, *anchors, *forms.coupling, *ghost])
    load, remainder, floating = loads.load, loads.remainder, Floating.none()
    kinds, kappas = {c.kind for c in problem.boundary}, [side.kappa for side in problem.sides]
    if "neumann" in kinds and (floating := _floating(V, blocks, loads.anchored)).count:
        shift = floating.shift(V, load)
        load, remainder = load - shift, remainder - shift
        blocks, pins = _pinned(space, blocks, floating.parts, V.kappa[slice(*space.elements.owned)])
        anchors = [*anchors, pins]
    conductors: tuple[Conductors, ...] = ()
    is_held_weakly = "robin" in kinds or problem.has_reaction or bool(problem.contacts)
    if problem.domain.safeguards and (is_held_weakly or _may_contrast(kappas)):
        terms = anchors, forms.coupling, insulated_pairs(V)
        conductors = find_conductors(space, blocks, V.kappa, *terms, is_held_weakly)
    faces, slivers = geometry.faces, None
    if problem.ghost_penalty.is_local:
        fractions = (geometry.volumes / geometry.cell_volumes)[slice(*space.elements.owned)]
        faces, slivers = faces[faces.is_physical], np.flatnonzero(fractions < _SLIVER)
    return System(
        blocks,
        load.ravel(),
        geometry.background,
        geometry.order,
        space.elements,
        faces,
        floating,
        conductors,
        (*loads.outflows, *forms.contacts),
        level=loads.level,
        remainder=remainder.ravel() if loads.level else None,
        slivers=slivers,
    )


def _may_contrast(kappas: list[Field]) -> bool:
    values = [kappa.constant for kappa in kappas if kappa.constant]
    return len(kappas) > 1 and (
        len(values) < len(kappas) or max(values) > _MILD_CONTRAST * min(values)
    )


def _floating(V: FunctionSpace, blocks: BlockMatrix, anchored: Ints) -> Floating:
    space, elements = V.broken, V.broken.elements
    parts = Parts.connected(elements, coupled_pairs(blocks, elements), space.ranks)
    if (parts := unanchored(parts, anchored, space.ranks)).count == 0:
        return Floating.none()
    return Floating(parts, V.summed(V.loads(lambda v, at: v.value, "cells")))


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
