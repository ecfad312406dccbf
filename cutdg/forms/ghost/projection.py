"""Projection ghost penalties, γ h⁻² (v − π_P v, w − π_P w)_P, on three families of patches."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.assembly.basis import Basis
from cutdg.assembly.neighbourhoods import neighbourhoods
from cutdg.assembly.space import BrokenSpace
from cutdg.assembly.templates import ModelFaces, face_templates
from cutdg.assembly.terms import Term
from cutdg.mesh.reference import monomials
from cutdg.problem.settings import GhostPenalty


def face_patch(space: BrokenSpace, settings: GhostPenalty, h: float) -> list[Term]:
    """𝒫₁: the two elements of each ghost face."""
    faces = space.geometry.faces[space.geometry.ghost_faces]
    scale = settings.gamma[0] / (h * space.scales[faces.elements].min(axis=1)) ** 2
    return [Term(faces.elements, *face_templates(space.basis, faces.kinds, _face_matrices), scale)]


def node_patch(space: BrokenSpace, settings: GhostPenalty, h: float) -> list[Term]:
    """𝒫₂: for each cut element, the active elements that share a vertex with it."""
    patches = neighbourhoods(space, np.flatnonzero(space.elements.is_cut), settings.guarded)
    return _projection_terms(space, patches, settings.gamma[0] / h**2)


def agglomerated(space: BrokenSpace, settings: GhostPenalty, h: float) -> list[Term]:
    """𝒫₃: each element that is not fat, with the nearest fat one that shares a vertex with it."""
    return _projection_terms(space, agglomerates(space, settings), settings.gamma[0] / h**2)


def agglomerates(space: BrokenSpace, settings: GhostPenalty) -> Ints:
    """Return 𝒫₃, (n, 2). Where no neighbour is fat, the fattest one serves."""
    # Rounding must not break ties, or ranks that share an element could choose differently.
    fractions = (space.geometry.volumes / space.geometry.cell_volumes).round(12)
    small = np.flatnonzero(fractions <= settings.fat_fraction)
    candidates = neighbourhoods(space, small, settings.guarded)[:, 1:]
    fatness = np.where(candidates >= 0, fractions[candidates], -1)
    is_fat = fatness > settings.fat_fraction
    choice = np.where(is_fat.any(axis=1), is_fat.argmax(axis=1), fatness.argmax(axis=1))
    patches = np.column_stack([small, candidates[np.arange(len(small)), choice]])
    return patches[patches[:, 1] >= 0]


def _projection_terms(space: BrokenSpace, patches: Ints, weight: float) -> list[Term]:
    """Return M − Q Qᵀ on each patch. Formed, it would take megabytes for one 3D node patch."""
    if not len(patches):
        return []
    cells = np.where(patches >= 0, space.elements.cells[patches], -1)
    scale = weight / space.scales[patches[:, 0]] ** 2
    # The mass term repeats each patch's first element, so that both parts get that element's κ.
    mass = np.zeros((1, 2 * space.basis.size, 2 * space.basis.size))
    mass[0, space.basis.size :, space.basis.size :] = space.basis.unit_mass
    rows, columns = np.nonzero(patches >= 0)
    members = np.column_stack([patches[rows, 0], patches[rows, columns]])
    volumes = space.geometry.cell_volumes[members[:, 1]]
    factors = _projection_factors(space.basis, cells)
    return [
        Term(members, mass, np.zeros(len(rows), dtype=int), scale[rows] * volumes),
        Term(patches, factors, np.arange(len(patches)), -scale, factored=True),
    ]


def _projection_factors(basis: Basis, cells: Ints) -> Floats:
    """Return Q with (π_P v, π_P w)_P = vᵀ Q Qᵀ w, for patches of ``cells`` padded with −1."""
    mesh, filled = basis.background, cells.clip(0)
    nodes = basis.nodes(filled.ravel()).reshape(*cells.shape, basis.size, mesh.dimension)
    units = mesh.spacing * mesh.shape_sizes[mesh.shape_of(filled[:, :1]), None, None]
    centred = (nodes - nodes[:, :1].mean(axis=2, keepdims=True)) / units
    polynomials = monomials(centred, basis.indices[:, 1:])
    weights = np.sqrt(mesh.volumes(filled) * (cells >= 0))[..., None, None]
    root = np.linalg.cholesky(basis.unit_mass)
    weighted = (weights * (root.T @ polynomials)).reshape(
        -1, cells.shape[1] * basis.size, basis.size
    )
    orthonormal, _ = np.linalg.qr(weighted)
    return (weights * (root @ orthonormal.reshape(polynomials.shape))).reshape(orthonormal.shape)


def _face_matrices(model: ModelFaces) -> Floats:
    basis, pairs = model.basis, model.rule.owners
    factors = _projection_factors(basis, pairs)
    volumes = basis.background.volumes(pairs).repeat(basis.size, axis=1)
    masses = volumes[..., None] * np.kron(np.eye(2), basis.unit_mass)
    return masses - factors @ factors.transpose(0, 2, 1)
