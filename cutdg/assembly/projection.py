"""Projection ghost penalties, γ h⁻² (v − π_P v, w − π_P w)_P, on three families of patches."""

from functools import lru_cache
from itertools import product

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.assembly.basis import Basis
from cutdg.assembly.blocks import Term
from cutdg.assembly.space import Space, model_faces
from cutdg.mesh.background import shape_vertices, strides
from cutdg.problem.settings import GhostPenalty
from cutdg.quadrature.reference import monomials


def face_patch(space: Space, settings: GhostPenalty, h: float) -> list[Term]:
    """𝒫₁: the two elements of each ghost face."""
    faces, chosen = space.geometry.faces, space.geometry.ghost_faces
    scale = np.full(chosen.sum(), settings.gamma[0] / h**2)
    return [Term(faces.elements[chosen], _face_templates(space.basis), faces.kinds[chosen], scale)]


def node_patch(space: Space, settings: GhostPenalty, h: float) -> list[Term]:
    """𝒫₂: for each cut element, the active elements that share a vertex with it."""
    patches = _neighbourhoods(space, np.flatnonzero(space.elements.is_cut))
    return _projection_terms(space, patches, settings.gamma[0] / h**2)


def agglomerated(space: Space, settings: GhostPenalty, h: float) -> list[Term]:
    """𝒫₃: each element that is not fat, with the nearest fat one that shares a vertex with it.

    Where the mesh is too coarse to offer a fat one, the fattest neighbour serves.
    """
    fractions = space.geometry.volumes / space.geometry.background.cell_volume
    # Rounding must not break ties, or ranks that share an element could choose differently.
    fractions = fractions.round(12)
    small = np.flatnonzero(fractions <= settings.fat_fraction)
    candidates = _neighbourhoods(space, small)[:, 1:]
    fatness = np.where(candidates >= 0, fractions[candidates], -1)
    is_fat = fatness > settings.fat_fraction
    choice = np.where(is_fat.any(axis=1), is_fat.argmax(axis=1), fatness.argmax(axis=1))
    patches = np.column_stack([small, candidates[np.arange(len(small)), choice]])
    return _projection_terms(space, patches[patches[:, 1] >= 0], settings.gamma[0] / h**2)


@lru_cache
def _vertex_neighbours(dimension: int) -> tuple[Ints, Ints]:
    """For each shape, the cube steps and shapes of the cells that touch it, nearest first."""
    corners = shape_vertices(dimension)
    steps = np.array(list(product((-1, 0, 1), repeat=dimension))).repeat(len(corners), axis=0)
    shapes = np.tile(np.arange(len(corners)), 3**dimension)
    vertices = steps[:, None] + corners[shapes]
    chosen = []
    for own in corners:
        touching = np.flatnonzero((vertices[:, :, None] == own).all(axis=3).any(axis=(1, 2)))
        distance = ((vertices[touching].sum(axis=1) - own.sum(axis=0)) ** 2).sum(axis=1)
        chosen.append(touching[np.argsort(distance, kind="stable")])
    return steps[np.array(chosen)], shapes[np.array(chosen)]


def _neighbourhoods(space: Space, centres: Ints) -> Ints:
    """Return ω(T) on each element's own side: itself first, then outwards, padded with −1."""
    mesh, elements = space.geometry.background, space.elements
    cells = elements.cells[centres]
    steps, shapes = (table[cells % mesh.shapes] for table in _vertex_neighbours(mesh.dimension))
    cubes = mesh.cube_indices(cells)[:, None] + steps
    found = elements.find(
        cubes @ strides(mesh.cells) * mesh.shapes + shapes, elements.sides[centres, None]
    )
    found[((cubes < 0) | (cubes >= mesh.cells)).any(axis=2)] = -1
    return np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable"), axis=1)


def _projection_terms(space: Space, patches: Ints, weight: float) -> list[Term]:
    """Return M − Q Qᵀ on each patch. Formed, it would take megabytes for one 3D node patch."""
    if not len(patches):
        return []
    cells = np.where(patches >= 0, space.elements.cells[patches], -1)
    scale = np.full(len(patches), weight)
    # The mass term repeats each patch's first element, so that both parts get that element's κ.
    mass = np.zeros((1, 2 * space.basis.size, 2 * space.basis.size))
    mass[0, space.basis.size :, space.basis.size :] = space.basis.mass
    rows, columns = np.nonzero(patches >= 0)
    members = np.column_stack([patches[rows, 0], patches[rows, columns]])
    return [
        Term(members, mass, np.zeros(len(rows), dtype=int), scale[rows]),
        Term(
            patches,
            _projection_factors(space.basis, cells),
            np.arange(len(patches)),
            -scale,
            factored=True,
        ),
    ]


def _projection_factors(basis: Basis, cells: Ints) -> Floats:
    """Return Q with (π_P v, π_P w)_P = vᵀ Q Qᵀ w, for patches of ``cells`` padded with −1."""
    nodes = basis.nodes(cells.clip(0).ravel()).reshape(*cells.shape, basis.size, -1)
    centred = (nodes - nodes[:, :1].mean(axis=2, keepdims=True)) / basis.background.spacing
    polynomials = monomials(centred, basis.indices[:, 1:]) * (cells >= 0)[..., None, None]
    root = np.linalg.cholesky(basis.mass)
    orthonormal, _ = np.linalg.qr((root.T @ polynomials).reshape(len(cells), -1, basis.size))
    return (root @ orthonormal.reshape(polynomials.shape)).reshape(orthonormal.shape)


@lru_cache(maxsize=32)
def _face_templates(basis: Basis) -> Floats:
    model, rule = model_faces(basis)
    factors = _projection_factors(model, rule.owners)
    return np.kron(np.eye(2), basis.mass) - factors @ factors.transpose(0, 2, 1)
