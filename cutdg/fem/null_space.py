"""Find the constants and the rigid motions on which a matrix vanishes.

A direct solver would miss them, because rounding makes the zero pivot slightly non-zero.
"""

from dataclasses import replace

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.exceptions import SolveError
from cutdg.fem.function_space import FunctionSpace
from cutdg.fem.matrix import Matrix
from cutdg.linalg.block_operator import BlockOperator
from cutdg.linalg.components import Components, coupled_pairs
from cutdg.linalg.rigid_motions import rigid_motions

# The rounding error of a row's sum, relative to the magnitudes of its entries.
_ROUNDING = 1e-12
# The relative tolerance in the rows of another factor. There a constant pressure gives zero by the
# divergence theorem, which the rules on curved cells satisfy only approximately.
_QUADRATURE = 1e-5


def require_regular(matrix: Matrix) -> None:
    """Raise `SolveError` if the matrix vanishes on a constant or a rigid motion of some part."""
    for index, V in enumerate(matrix.space.factors):
        variable, parts = V.variables[0], _coupled_parts(matrix, V)
        allowed, motions = _allowed(matrix, V), _motions(V, parts)
        images = np.array([_image(matrix, V, own) / allowed for own in motions])
        for count in sorted({variable.count, len(motions)}):
            if _has_null_combination(images[:count], parts, V):
                factor = f" of factor {index}" * (V.whole is not V)
                raise SolveError(f"the matrix is singular: {_cause(V, count, factor)}")


def vanishes_on_constants(matrix: Matrix, V: FunctionSpace) -> bool:
    """Return whether the matrix vanishes on a constant in each component of one factor V."""
    allowed, variable = _allowed(matrix, V), V.variables[0]
    constants = np.eye(variable.count).repeat(variable.basis.size, axis=1)
    images = [_image(matrix, V, np.broadcast_to(own, V.shape)) for own in constants]
    return not V.ranks.sum(bool((np.abs(images) > allowed).any()))


def _cause(V: FunctionSpace, count: int, factor: str) -> str:
    variable, place = V.variables[0], "surface" if V.variables[0].on_surface else "domain"
    if variable.components == V.dimension:
        motion = "rotation" if count > variable.count else "translation"
        return (
            f"it vanishes on a rigid motion{factor}, a {motion} of some part of the {place}; "
            "add a Dirichlet condition on the boundary there that prevents it"
        )
    remedy = "add a boundary term or a reaction there, or give the space zero_mean=True"
    if factor:
        remedy += ", as a pressure needs if the velocity is given on all of the boundary"
    return f"it vanishes on a constant{factor} in some part of the {place}; {remedy}"


def _image(matrix: Matrix, V: FunctionSpace, coefficients: Floats) -> Floats:
    """Return, by element, the matrix times a continuous function of one factor."""
    numbering, whole = V.whole.numbering, np.zeros(V.whole.shape)
    whole[:, V.columns] = coefficients
    return numbering.expanded(matrix @ numbering.averaged(whole))


def _allowed(matrix: Matrix, V: FunctionSpace) -> Floats:
    """Return, by element, the size up to which an entry of an `_image` counts as zero."""
    numbering, blocks = V.whole.numbering, matrix.blocks
    if numbering.is_identity:
        return numbering.expanded(_ROUNDING * blocks.row_sizes).clip(min=1e-300)
    is_own = np.zeros(V.whole.shape)
    is_own[:, V.columns] = 1
    magnitudes = BlockOperator(replace(blocks, distinct=np.abs(blocks.distinct)), V.ranks)
    sizes = numbering.expanded(magnitudes.times(numbering.averaged(is_own)))
    for other in V.whole.factors:  # a row whose exact entries are all zero holds only rounding
        if other.columns != V.columns:
            sizes[:, other.columns] = sizes[:, other.columns].max(axis=1, keepdims=True)
    return (sizes * np.where(is_own, _ROUNDING, _QUADRATURE)).clip(min=1e-300)


def _coupled_parts(matrix: Matrix, V: FunctionSpace) -> Components:
    """Return the sets of a factor's elements that the matrix or continuity joins."""
    geometry, blocks, whole = V.mesh.geometry, matrix.by_element, V.whole
    links = [
        coupled_pairs(replace(blocks, distinct=blocks.distinct[:, V.columns]), geometry.elements)
    ]
    if any(own.continuous for own in whole.variables):
        links.append(geometry.faces.elements)
    parts = Components.connected(geometry.elements, np.vstack(links), V.ranks)
    if matrix.entries is not None and not whole.numbering.is_identity:  # they may join any parts
        parts = Components(1, np.zeros_like(parts.labels))
    return with_unknowns(parts, V)


def with_unknowns(parts: Components, V: FunctionSpace) -> Components:
    """Return the parts in which a factor has unknowns. On the surface, those are the cut ones."""
    if not V.on_surface:
        return parts
    return parts.only(parts.totals(V.mesh.geometry.on_surface[V.broken.own], V.ranks) > 0)


def _motions(V: FunctionSpace, parts: Components) -> Floats:
    """Return the coefficients of the rigid motions about each part's centre, scaled to about 1."""
    (variable,), ranks = V.variables, V.ranks
    if variable.count == 1:
        return np.ones((1, *V.shape))
    nodes = variable.basis.nodes(V.broken.elements.cells[V.broken.own])
    counts = parts.totals(np.ones(len(nodes)), ranks)

    def mean(values: Floats) -> Floats:
        return parts.spread(parts.totals(values.mean(axis=1), ranks) / counts, 1)[:, None]

    for axis in range(V.dimension):
        nodes[..., axis] -= mean(nodes[..., axis])
    nodes /= np.sqrt(mean((nodes**2).sum(axis=2)))[..., None]
    motions = rigid_motions(nodes, variable.count)
    return motions.swapaxes(2, 3).reshape(len(motions), *V.shape)


def _has_null_combination(images: Floats, parts: Components, V: FunctionSpace) -> bool:
    """Return whether on some part a unit combination of the images has no entry above 1."""
    combined = images[0]
    if len(images) > 1:
        products = np.einsum("aen,ben->abe", images, images)
        gram = np.array([[parts.totals(own, V.ranks) for own in row] for row in products])
        least = np.linalg.eigh(gram.T)[1][:, :, 0]
        combined = np.einsum("ae,aen->en", [*map(parts.spread, least.T)], images)
    # The rotations are up to several times as large as the constants, and so is their rounding.
    is_large = np.abs(combined) > (1 if len(images) == 1 else 100)
    return bool((parts.totals(is_large.sum(axis=1), V.ranks) == 0).any())
