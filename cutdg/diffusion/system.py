"""The assembly stage: from a problem and its geometry to a linear system."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks, collective
from cutdg.diffusion.floating import Floating, floating_parts
from cutdg.diffusion.outflows import Assembled, Loads, Outflow
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.regions import Regions
from cutdg.diffusion.safeguards.conductors import Conductors, find_conductors
from cutdg.diffusion.safeguards.penalties import fitted_penalties
from cutdg.diffusion.terms.term import Method, Term
from cutdg.expressions.field import Field
from cutdg.fem import Matrix
from cutdg.linalg.components import Components, coupled_pairs
from cutdg.linalg.system import BlockSystem
from cutdg.quadrature.geometry import Geometry

if TYPE_CHECKING:
    from scipy import sparse

# Up to this contrast in κ, the search for floating conductors is skipped.
_MILD_CONTRAST = 100


@dataclass(frozen=True, kw_only=True)
class System(BlockSystem):
    """One rank's rows of A u = b, with what the later stages need to know of the space.

    A floating part's matrix is made definite by a penalty on one of its unknowns. ``raised`` is the
    factor on each element's β, or ``None`` if the safeguards have changed none. The solver computes
    u − ``level``, where the level is one constant or one for each element. The right-hand side is
    then ``remainder`` = b − A level.
    """

    load: Floats
    floating: Floating
    conductors: tuple[Conductors, ...] = ()
    outflows: tuple[Outflow, ...] = ()
    warnings: tuple[str, ...] = ()
    raised: Floats | None = None
    level: Floats | float = 0.0
    remainder: Floats | None = None

    @cached_property
    def matrix(self) -> "sparse.bsr_array":
        """A, as a SciPy array. It stores every block, and so takes far more memory."""
        return self.blocks.to_scipy()

    @property
    def solved_load(self) -> Floats:
        return self.load if self.remainder is None else self.remainder


@dataclass(frozen=True)
class _PhysicalForms:
    """a_h and l_h, term by term."""

    method: Method
    parts: list[Assembled]
    loads: Loads

    @classmethod
    def of(cls, method: Method, terms: Sequence[Term], is_shared: bool) -> "_PhysicalForms":
        """Assemble the terms. If ``is_shared``, evaluate lazy matrices now, and so only once."""
        parts = []
        for term in (term for term in terms if term.is_present(method)):
            matrix = term.matrix(method)
            matrix = 1 * matrix if matrix and is_shared else matrix
            parts.append(Assembled(term, matrix, term.load(method), term.inner_flow(method)))
        return cls(method, parts, Loads(method.V, parts))

    def matrix(self, chosen: Callable[[Term], bool] = lambda term: True) -> Matrix:
        matrices = [own.matrix for own in self.parts if own.matrix and chosen(own.term)]
        return sum(matrices, Matrix(self.method.V))


@collective
def assemble(problem: Problem, geometry: Geometry, ranks: Ranks = SERIAL) -> System:
    """Assemble A_h = a_h + g_h and l_h."""
    return assemble_family([problem], problem.on(problem.mesh_of(geometry, ranks)))[0]


def assemble_family(
    problems: Sequence[Problem],
    regions: Regions,
    ghost_penalty: Callable[[Method], Matrix] | None = None,
) -> list[System]:
    """Assemble problems that differ only in their ghost penalty, and so can mostly share a_h.

    A caller that may already have g_h passes a function ``ghost_penalty`` that returns it.
    """
    terms, systems, forms = problems[0].terms, [], None
    with collected() as common:
        regions.prepare()
        first = problems[0].method(regions)
        for term in terms:
            term.check(first)
    for problem in problems:
        method = problem.method(regions)
        beta_factors, floor = fitted_penalties(method, terms, problem.ghost_penalty)
        method = replace(method, beta_factors=beta_factors)
        if forms is None or not _have_same_penalties(method, forms.method):
            forms = _PhysicalForms.of(method, terms, is_shared=len(problems) > 1)
        with collected() as own:
            ghost = ghost_penalty(method) if ghost_penalty else method.V.ghost_penalty()
            system = _system(forms, terms, ghost + floor)
        systems.append(replace(system, warnings=(*common, *own), raised=beta_factors))
    return systems


def _have_same_penalties(one: Method, other: Method) -> bool:
    factors = [
        np.array(1 if own.beta_factors is None else own.beta_factors) for own in (one, other)
    ]
    return one.is_weak == other.is_weak and not one.V.mesh.ranks.sum(
        (factors[0] != factors[1]).any()
    )


def _system(forms: _PhysicalForms, terms: Sequence[Term], ghost: Matrix) -> System:
    method, loads, V = forms.method, forms.loads, forms.method.V
    system = (forms.matrix() + ghost).system(is_symmetric=True)
    fixing_terms = forms.matrix(lambda term: term.fixes_constants)

    levelled, shift, floating = loads.uniform, np.zeros(1), Floating.none()
    if any(term.selection and not term.fixes_constants for term in terms):
        links = coupled_pairs(system.blocks, system.elements)
        parts = Components.connected(system.elements, links, V.mesh.ranks)
        if (parts := floating_parts(parts, loads.fixed_elements, V.mesh.ranks)).count:
            floating = Floating(parts, V.vector(lambda v, at: v.value, "cells").reshape(V.shape))
            shift = floating.shift(method, terms, loads.load)
            system, pins = _pinned(system, parts, method)
            fixing_terms += pins

    conductors: tuple[Conductors, ...] = ()
    is_fixed_weakly = any(term.may_fix_weakly for term in terms)
    if V.mesh.domain.safeguards and (is_fixed_weakly or _may_contrast(method.conductivity.scalars)):
        couplings = forms.matrix(lambda term: term.joins_materials)
        weak = sum(filter(None, (term.weak_links(method) for term in terms)), Matrix(V))
        kappa = method.regions.kappa
        conductors = find_conductors(system, kappa, fixing_terms, couplings, weak, is_fixed_weakly)
        if len(V.mesh.materials) > 1 and not floating.count:
            levelled = loads.by_body(system, couplings.blocks)
    has_level = np.ndim(levelled.level) or levelled.level
    return System(
        **vars(system),
        load=(loads.load - shift).ravel(),
        floating=floating,
        conductors=conductors,
        outflows=levelled.outflows,
        level=levelled.level,
        remainder=(levelled.remainder - shift).ravel() if has_level else None,
    )


def _may_contrast(kappas: Sequence[Field]) -> bool:
    values = [kappa.constant for kappa in kappas if kappa.constant]
    return len(kappas) > 1 and (
        len(values) < len(kappas) or max(values) > _MILD_CONTRAST * min(values)
    )


def _pinned(system: BlockSystem, parts: Components, method: Method) -> tuple[BlockSystem, Matrix]:
    """Double one diagonal entry in each floating part. Return the system and the added matrix.

    The entry is chosen where the part conducts best. A smaller penalty, from elsewhere, would be
    lost in the rounding errors of the large entries.
    """
    blocks, elements, mesh = system.blocks, system.elements, method.V.mesh
    merits = method.regions.kappa * mesh.elements.share.round(6).clip(min=1e-6)
    pins = parts.leaders(merits, mesh.ranks)
    slots = blocks.diagonal(elements.owned[0] + elements.offset)[pins]
    added = np.zeros((len(slots), blocks.size, blocks.size))
    added[:, 0, 0] = blocks.distinct[blocks.which[slots], 0, 0]
    pinned = replace(system, blocks=blocks.plus(slots, added))
    return pinned, Matrix.block_diagonal(method.V, pins, added)
