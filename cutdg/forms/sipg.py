"""The symmetric interior penalty form a_h inside the subdomains."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, across, take_rows
from cutdg._runtime.threads import chunks
from cutdg.assembly.basis import Basis
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.templates import ModelFaces, face_templates
from cutdg.assembly.terms import Deferred, Term, gram
from cutdg.cut.topology.faces import at_either_end
from cutdg.problem.problem import Problem
from cutdg.quadrature.rule import Rule


def nitsche(rule: Rule, jump: Floats, flux: Floats, penalty: Floats | float) -> Floats:
    """Return penalty ([v], [w]) − (flux v, [w]) − ([v], flux w) on each piece."""
    half = gram(rule.counts, rule.weights, jump, np.reshape(penalty, (-1, 1)) / 2 * jump - flux)
    return half + half.transpose(0, 2, 1)


def stiffness(basis: Basis, cells: Ints, rule: Rule, kappa: Floats | float) -> Floats:
    """Return (κ ∇v, ∇w) on each piece."""
    if basis.order == 1:  # the gradients are constant
        shapes = basis.background.shape_of(cells)
        shares = rule.integrate(kappa) / basis.background.shape_volumes[shapes]
        return basis.stiffness.take(shapes, axis=0) * shares[:, None, None]
    _, gradients = basis.at(cells, rule.counts, rule.points)
    return gram(rule.counts, kappa * rule.weights, gradients, gradients)


def interior_penalty(
    basis: Basis, cells: Ints, rule: Rule, kappa: Floats, penalty: Floats
) -> Floats:
    """Return the terms of a_h on pieces of faces, each with two ``cells`` and a ``penalty``."""
    (v, dn_v), (w, dn_w) = (basis.trace(side, rule) for side in cells.T)
    mean_flux = np.hstack([dn_v, dn_w])
    mean_flux *= kappa[:, None] / 2
    return nitsche(rule, np.hstack([v, -w]), mean_flux, rule.spread(penalty) * kappa)


def _face_matrices(model: ModelFaces, penalty: float) -> Floats:
    rule, kappa = model.rule, np.ones(len(model.rule.weights))
    return interior_penalty(model.basis, rule.owners, rule, kappa, penalty / model.scales)


def subdomain_terms(problem: Problem, space: BrokenSpace, raised: Floats) -> list[Term | Deferred]:
    """Return the cell and interior face terms of a_h. An element's β is ``raised`` by a factor."""
    geometry, basis = space.geometry, space.basis
    elements, faces = geometry.elements, geometry.faces
    kappas, penalty = [side.kappa for side in problem.sides], problem.beta / problem.h

    def cell_blocks(rule: Rule) -> Floats:
        return stiffness(basis, space.cells(rule), rule, space.field(kappas, rule))

    def face_blocks(rule: Rule) -> Floats:
        penalties = penalty * across(np.maximum, raised[rule.owners] / space.scales[rule.owners])
        cells = elements.cells[rule.owners]
        return interior_penalty(basis, cells, rule, space.field(kappas, rule), penalties)

    def whole_cells(chosen: Ints) -> Deferred:
        return Deferred(chosen[:, None], lambda: cell_blocks(space.whole_cell_rule(chosen)))

    def whole_faces(chosen: Ints) -> Deferred:
        return Deferred(faces.elements[chosen], lambda: face_blocks(space.whole_face_rule(chosen)))

    terms: list[Term | Deferred] = [
        *space.term(geometry.cut_cells, cell_blocks),
        *space.term(geometry.cut_faces, face_blocks),
    ]
    uncut, whole = np.flatnonzero(~elements.is_cut), np.flatnonzero(faces.is_whole)
    if all(kappa.constant for kappa in kappas):
        kappa, plain, whole = space.element_values(kappas), whole, whole[:0]
        if (raised > 1).any():
            is_raised = at_either_end(raised > 1, faces.elements)[plain]
            plain, whole = plain[~is_raised], plain[is_raised]
        pairs = take_rows(faces.elements, plain)
        templates, which = face_templates(basis, faces.kinds[plain], _face_matrices, penalty)
        terms.append(Term(uncut[:, None], basis.stiffness, space.shapes[uncut], kappa[uncut]))
        terms.append(Term(pairs, templates, which, kappa[pairs[:, 0]]))
        uncut = uncut[:0]

    cost = (basis.order + 2) ** problem.domain.dimension * basis.size / 8
    for work, items in ((whole_cells, uncut), (whole_faces, whole)):
        terms += [work(items[chunk]) for chunk in chunks(len(items), cost) if chunk.stop]
    return terms
