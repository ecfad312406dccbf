"""The ghost penalties g_h. Each is one function, named in `PENALTIES`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.templates import ModelFaces, face_templates
from cutdg.assembly.terms import Term, gram
from cutdg.forms.ghost.projection import agglomerated, face_patch, node_patch
from cutdg.problem.problem import Problem
from cutdg.problem.settings import GhostPenalty


def face(space: BrokenSpace, settings: GhostPenalty, h: float) -> list[Term]:
    """Σⱼ γⱼ h^(2j−1) ([∂ₙʲv / j!], [∂ₙʲw / j!]) on the ghost faces: the paper's g¹."""
    return _on_ghost_faces(space, derivative_jumps, settings.gamma, h)


def gradient(space: BrokenSpace, settings: GhostPenalty, h: float) -> list[Term]:
    """γ₁ h ([∇v], [∇w]) on the ghost faces. It does not extend the L² norm."""
    return _on_ghost_faces(space, _gradient_jumps, settings.gamma[1] * h)


PENALTIES: dict[str, Callable[[BrokenSpace, GhostPenalty, float], list[Term]]] = {
    "none": lambda space, settings, h: [],
    "face": face,
    "gradient": gradient,
    "face_patch": face_patch,
    "node_patch": node_patch,
    "agglomerated": agglomerated,
}


def ghost_terms(problem: Problem, space: BrokenSpace) -> list[Term]:
    settings = problem.ghost_penalty
    terms = PENALTIES[settings.kind](space, settings, problem.h)
    if not settings.times_kappa:
        return terms
    kappa = space.element_values([side.kappa for side in problem.sides])
    return [replace(term, scale=term.scale * kappa[term.patches[:, 0]]) for term in terms]


def _on_ghost_faces(
    space: BrokenSpace, matrices: Callable[..., Floats], *arguments: Any
) -> list[Term]:
    faces, chosen = space.geometry.faces, space.geometry.ghost_faces
    templates, which = face_templates(space.basis, faces.kinds[chosen], matrices, *arguments)
    return [Term(faces.elements[chosen], templates, which, np.ones(len(which)))]


def derivative_jumps(model: ModelFaces, gamma: tuple[float, ...], h: float) -> Floats:
    """Return the matrices of `face`."""
    basis, rule = model.basis, model.rule
    # ∂ₙʲv / j! is the j-th coefficient of the polynomial t ↦ v(x + t n).
    reach = basis.background.spacing.min() / 2 * model.scales
    steps = np.linspace(-1, 1, basis.order + 1)
    jumps = []
    for step in steps:
        points = rule.points + rule.spread(reach)[:, None] * step * rule.normals
        v, w = (basis.values_at(cells, rule.counts, points) for cells in rule.owners.T)
        jumps.append(np.hstack([v, -w]))
    coefficients = np.tensordot(np.linalg.inv(np.vander(steps, increasing=True)), jumps, axes=1)
    total = np.zeros((len(rule), 2 * basis.size, 2 * basis.size))
    for j, (weight, c) in enumerate(zip(gamma, coefficients, strict=True)):
        factors = weight * (h * model.scales) ** (2 * j - 1) / reach ** (2 * j)
        total += gram(rule.counts, rule.spread(factors) * rule.weights, c, c)
    return total


def _gradient_jumps(model: ModelFaces, weight: float) -> Floats:
    basis, rule = model.basis, model.rule
    grad_v, grad_w = (basis.at(cells, rule.counts, rule.points)[1] for cells in rule.owners.T)
    jump = np.concatenate([grad_v, -grad_w], axis=2)
    return gram(rule.counts, rule.spread(weight * model.scales) * rule.weights, jump, jump)
