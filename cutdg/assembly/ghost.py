"""The ghost penalties g_h. Each is one function, named in `PENALTIES`."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from cutdg.arrays import Floats
from cutdg.assembly.basis import Basis
from cutdg.assembly.blocks import Term, gram
from cutdg.assembly.projection import agglomerated, face_patch, node_patch
from cutdg.assembly.space import Space, face_scales, model_faces
from cutdg.problem.problem import Problem
from cutdg.problem.settings import GhostPenalty


def face(space: Space, settings: GhostPenalty, h: float) -> list[Term]:
    """Σⱼ γⱼ h^(2j−1) ([∂ₙʲv / j!], [∂ₙʲw / j!]) on the ghost faces: the paper's g¹."""
    return _on_ghost_faces(space, face_templates(space.basis, settings, h))


def gradient(space: Space, settings: GhostPenalty, h: float) -> list[Term]:
    """γ₁ h ([∇v], [∇w]) on the ghost faces. It does not extend the L² norm."""
    weights = settings.gamma[1] * h * face_scales(space.basis)
    return _on_ghost_faces(space, weights[:, None, None] * _gradient_jumps(space.basis))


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
    kappa = space.element_values([side.kappa for side in problem.sides])
    return [replace(term, scale=term.scale * kappa[term.patches[:, 0]]) for term in terms]


def face_templates(basis: Basis, settings: GhostPenalty, h: float) -> Floats:
    """Return the matrix of `face` on each kind of face."""
    powers = 2.0 * np.arange(len(settings.gamma)) - 1
    weights = np.array(settings.gamma) * (h * face_scales(basis)[:, None]) ** powers
    return np.einsum("kj,jkab->kab", weights, _derivative_jumps(basis))


def _on_ghost_faces(space: Space, templates: Floats) -> list[Term]:
    faces, chosen = space.geometry.faces, space.geometry.ghost_faces
    return [Term(faces.elements[chosen], templates, faces.kinds[chosen], np.ones(chosen.sum()))]


@lru_cache(maxsize=8)
def _derivative_jumps(basis: Basis) -> Floats:
    """Return ([∂ₙʲv / j!], [∂ₙʲw / j!]) for each j and kind of face."""
    model, rule = model_faces(basis)
    # ∂ₙʲv / j! is the j-th coefficient of the polynomial t ↦ v(x + t n).
    reach = basis.background.spacing.min() / 2 * face_scales(basis)
    steps = np.linspace(-1, 1, basis.order + 1)
    jumps = []
    for step in steps:
        points = rule.points + rule.spread(reach)[:, None] * step * rule.normals
        v, w = (model.at(cells, rule.counts, points)[0] for cells in rule.owners.T)
        jumps.append(np.hstack([v, -w]))
    coefficients = np.tensordot(np.linalg.inv(np.vander(steps, increasing=True)), jumps, axes=1)
    return np.array(
        [
            gram(rule.counts, rule.weights, c, c) / reach[:, None, None] ** (2 * j)
            for j, c in enumerate(coefficients)
        ]
    )


@lru_cache(maxsize=8)
def _gradient_jumps(basis: Basis) -> Floats:
    model, rule = model_faces(basis)
    grad_v, grad_w = (model.at(cells, rule.counts, rule.points)[1] for cells in rule.owners.T)
    jump = np.concatenate([grad_v, -grad_w], axis=2)
    return gram(rule.counts, rule.weights, jump, jump)
