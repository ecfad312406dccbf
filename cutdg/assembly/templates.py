"""Local matrices that all translates of a face share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.threads import chunks, thread_map
from cutdg.assembly.basis import Basis
from cutdg.mesh.simplices import ELSEWHERE, SimplexMesh
from cutdg.mesh.unstructured import Unstructured
from cutdg.quadrature.geometry import whole_face_rule
from cutdg.quadrature.rule import Rule


@dataclass(frozen=True)
class ModelFaces:
    """One pair of cells for each of some kinds of face, at the origin, where rounding is least.

    Attributes
    ----------
    basis, rule
        On the cells, and on the faces between them.
    scales
        Each face's h, which is the smaller cell's, over the problem's.
    """

    basis: Basis
    rule: Rule
    scales: Floats

    @classmethod
    def of(cls, basis: Basis, chosen: Ints | slice) -> "ModelFaces":
        mesh, kinds = basis.background, basis.background.kinds
        corners = mesh.shape_corners[kinds.shapes[chosen]]
        corners[:, 1] += kinds.offsets[chosen, None]
        corners = corners.reshape(-1, *corners.shape[2:])
        keys = np.arange(corners[..., 0].size).reshape(corners.shape[:2])
        model = Unstructured(mesh.box, mesh.spacing, corners, keys, np.full(keys.shape, ELSEWHERE))
        pairs = np.arange(len(corners)).reshape(-1, 2)
        rule = whole_face_rule(model, pairs, pairs[:, 0], kinds.local[chosen], basis.order + 1)
        scales = mesh.shape_scales[kinds.shapes[chosen]].min(axis=1)
        return cls(Basis(model, basis.order), rule, scales)


def basis_on(mesh: SimplexMesh, order: int) -> Basis:
    """Return the basis. A study's many problems on one box share it, and so its matrices."""
    return _kept_basis(mesh, order) if _is_uniform(mesh) else Basis(mesh, order)


def face_templates(
    basis: Basis, kinds: Ints, matrices: Callable[..., Floats], *arguments: Any
) -> tuple[Floats, Ints]:
    """Return ``matrices(model_faces, *arguments)``, and which of them each of ``kinds`` has."""
    if _is_uniform(basis.background):
        return _kept_templates(basis, matrices, *arguments), kinds
    used, which = np.unique(kinds, return_inverse=True)
    templates = np.empty((len(used), 2 * basis.size, 2 * basis.size))

    def fill(part: slice) -> None:
        templates[part] = matrices(ModelFaces.of(basis, used[part]), *arguments)

    thread_map(fill, chunks(len(used), basis.size**2 / 4) if len(used) else [])
    return templates, which


def _is_uniform(mesh: SimplexMesh) -> bool:
    """Whether it has no more shapes than a box."""
    return 0 < len(mesh.shape_corners) <= math.factorial(mesh.dimension)


_kept_basis = lru_cache(maxsize=8)(Basis)


@lru_cache(maxsize=64)
def _kept_templates(basis: Basis, matrices: Callable[..., Floats], *arguments: Any) -> Floats:
    return matrices(ModelFaces.of(basis, slice(None)), *arguments)
