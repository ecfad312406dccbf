"""The ghost penalties g_h. Each is one function, named in `PENALTIES`."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cutdg.arrays import Floats
from cutdg.assembly.basis import Basis
from cutdg.assembly.blocks import Term, gram
from cutdg.assembly.projection import agglomerated, face_patch, node_patch
from cutdg.assembly.space import Space, by_side, model_faces
from cutdg.problem.problem import Problem
from cutdg.problem.settings import GhostPenalty


def face(space: Space, settings: GhostPenalty, h: float) -> list[Term]:
    """Σⱼ γⱼ h^(2j−1) ([∂ₙʲv / j!], [∂ₙʲw / j!]) on the ghost faces: the paper's g¹."""
    weights = np.array(settings.gamma) * h ** (2.0 * np.arange(len(settings.gamma)) - 1)
    return _on_ghost_faces(space, np.einsum("j,jkab->kab", weights, _derivative_jumps(space.basis)))


def gradient(space: Space, settings: GhostPenalty, h: float) -> list[Term]:
    """γ₁ h ([∇v], [∇w]) on the ghost faces. It does not extend the L² norm."""
    return _on_ghost_faces(space, settings.gamma[1] * h * _gradient_jumps(space.basis))


PENALTIES: dict[str, Callable[[Space, GhostPenalty, float], list[Term]]] = {
    "none": lambda space, settings, h: [],
    "face": face,
    "gradient": gradient,
    "face_patch": face_patch,
    "node_patch": node_patch,
    "agglomerated": agglomerated,
}


def ghost_terms(problem: Problem, space: Space) -> list[Term]:
    settings = problem.ghost_penalty
    terms = PENALTIES[settings.kind](space, settings, problem.h)
    if not settings.times_kappa:
        return terms
    kappa = _element_kappa(problem, space)
    return [replace(term, scale=term.scale * kappa[term.patches[:, 0]]) for term in terms]


def _element_kappa(problem: Problem, space: Space) -> Floats:
    """Return κ on each element, taken from its physical part, where it is surely positive."""
    fields, elements, geometry = (
        [side.kappa for side in problem.sides],
        space.elements,
        space.geometry,
    )
    if all(field.constant for field in fields):
        return np.array([field.constant for field in fields])[elements.sides]
    points = geometry.background.vertices(elements.cells).mean(axis=1)
    rule = geometry.cut_cells
    points[rule.owners[:, 0]] = rule.points[rule.counts.cumsum() - 1 - rule.counts // 2]
    return by_side(fields, elements.sides, points)


def _on_ghost_faces(space: Space, templates: Floats) -> list[Term]:
    faces, chosen = space.geometry.faces, space.geometry.ghost_faces
    return [Term(faces.elements[chosen], templates, faces.kinds[chosen], np.ones(chosen.sum()))]


@lru_cache(maxsize=32)
def _derivative_jumps(basis: Basis) -> Floats:
    """Return ([∂ₙʲv / j!], [∂ₙʲw / j!]) for each j and kind of face."""
    model, rule = model_faces(basis)
    # ∂ₙʲv / j! is the j-th coefficient of the polynomial t ↦ v(x + t n).
    reach, steps = basis.background.spacing.min() / 2, np.linspace(-1, 1, basis.order + 1)
    jumps = []
    for step in steps:
        points = rule.points + reach * step * rule.normals
        v, w = (model.at(cells, rule.counts, points)[0] for cells in rule.owners.T)
        jumps.append(np.hstack([v, -w]))
    coefficients = np.tensordot(np.linalg.inv(np.vander(steps, increasing=True)), jumps, axes=1)
    return np.array(
        [
            gram(rule.counts, rule.weights, c, c) / reach ** (2 * j)
            for j, c in enumerate(coefficients)
        ]
    )


@lru_cache(maxsize=32)
def _gradient_jumps(basis: Basis) -> Floats:
    model, rule = model_faces(basis)
    grad_v, grad_w = (model.at(cells, rule.counts, rule.points)[1] for cells in rule.owners.T)
    jump = np.concatenate([grad_v, -grad_w], axis=2)
    return gram(rule.counts, rule.weights, jump, jump)
