"""The symmetric interior penalty form a_h inside the subdomains."""

from functools import lru_cache

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.basis import Basis
from cutdg.assembly.blocks import Term, gram
from cutdg.assembly.space import Space, model_faces
from cutdg.problem.problem import Problem
from cutdg.quadrature.geometry import whole_face_rule
from cutdg.quadrature.rule import Rule
from cutdg.threads import chunks, thread_map


def nitsche(rule: Rule, jump: Floats, flux: Floats, penalty: Floats | float) -> Floats:
    """Return penalty ([v], [w]) − (flux v, [w]) − ([v], flux w) on each piece."""
    half = gram(rule.counts, rule.weights, jump, np.reshape(penalty, (-1, 1)) / 2 * jump - flux)
    return half + half.transpose(0, 2, 1)


def stiffness(basis: Basis, cells: Ints, rule: Rule, kappa: Floats | float) -> Floats:
    """Return (κ ∇v, ∇w) on each piece."""
    _, gradients = basis.at(cells, rule.counts, rule.points)
    return gram(rule.counts, kappa * rule.weights, gradients, gradients)


def interior_penalty(
    basis: Basis, cells: Ints, rule: Rule, kappa: Floats, penalty: float
) -> Floats:
    """Return the terms of a_h on pieces of faces between the two ``cells`` (pieces, 2)."""
    (v, dn_v), (w, dn_w) = (basis.trace(side, rule) for side in cells.T)
    mean_flux = np.hstack([dn_v, dn_w])
    mean_flux *= kappa[:, None] / 2
    return nitsche(rule, np.hstack([v, -w]), mean_flux, penalty * kappa)


@lru_cache(maxsize=32)
def cell_templates(basis: Basis) -> Floats:
    """Return the stiffness matrix of each cell shape, for κ = 1."""
    cells = np.arange(basis.background.shapes)
    rule = Rule.on_simplices(cells[:, None], basis.background.vertices(cells), basis.order)
    return stiffness(basis, cells, rule, 1.0)


@lru_cache(maxsize=32)
def _face_templates(basis: Basis, penalty: float) -> Floats:
    model, rule = model_faces(basis)
    return interior_penalty(model, rule.owners, rule, np.ones(len(rule.weights)), penalty)


def subdomain_terms(problem: Problem, space: Space) -> list[Term]:
    """Return the cell and interior face terms of a_h."""
    geometry, elements, basis = space.geometry, space.elements, space.basis
    kappas, penalty = [side.kappa for side in problem.sides], problem.beta / problem.h

    def cell_blocks(rule: Rule) -> Floats:
        return stiffness(basis, space.cells(rule), rule, space.field(kappas, rule))

    def face_blocks(rule: Rule) -> Floats:
        return interior_penalty(
            basis, elements.cells[rule.owners], rule, space.field(kappas, rule), penalty
        )

    terms = space.term(geometry.cut_cells, cell_blocks) + space.term(
        geometry.cut_faces, face_blocks
    )
    uncut = np.flatnonzero(~elements.is_cut)
    pairs, kinds = (
        a[geometry.faces.is_whole] for a in (geometry.faces.elements, geometry.faces.kinds)
    )

    if all(kappa.constant for kappa in kappas):
        scale = np.array([kappa.constant for kappa in kappas])[elements.sides]
        shapes = elements.cells[uncut] % geometry.background.shapes
        return [
            *terms,
            Term(uncut[:, None], cell_templates(basis), shapes, scale[uncut]),
            Term(pairs, _face_templates(basis, penalty), kinds, scale[pairs[:, 0]]),
        ]

    def whole_cells(chunk: slice) -> Term:
        rule = space.whole_cell_rule(uncut[chunk])
        return Term.each(rule.owners, cell_blocks(rule))

    def whole_faces(chunk: slice) -> Term:
        cells, local = (
            elements.cells[pairs[chunk, 0]],
            kinds[chunk] % (problem.domain.dimension + 1),
        )
        rule = whole_face_rule(geometry.background, pairs[chunk], cells, local, basis.order + 2)
        return Term.each(rule.owners, face_blocks(rule))

    cost = (basis.order + 2) ** problem.domain.dimension * basis.size / 8
    terms += thread_map(whole_cells, chunks(len(uncut), cost))
    return terms + thread_map(whole_faces, chunks(len(pairs), cost))
