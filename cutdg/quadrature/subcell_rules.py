"""Gauss rules on sub-cells, straight or curved.

Each sub-cell's isoparametric map transforms the rule of the reference simplex. Jacobians keep their
signs: a sliver that curving inverts gets negative weights, which cancel its overlap with its
neighbours.
"""

import math

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg._runtime.threads import chunks, thread_map
from cutdg.cut.levelset.curving import curved, is_bent
from cutdg.cut.levelset.parents import Parents
from cutdg.cut.levelset.subcells import Subcells, fronts
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.simplices import cross, determinant
from cutdg.quadrature.rule import Rule


def rules_on_subcells(owners: Ints, subcells: Subcells, parents: Parents, order: int) -> list[Rule]:
    """Return rules on volumes, or on facets with normals that point to the facets' front."""
    if not len(subcells):
        return []
    size = subcells.keys.shape[1]
    bent = is_bent(subcells, parents)
    jobs = []
    for chosen, degree in ((np.flatnonzero(~bent), 1), (np.flatnonzero(bent), order + 1)):
        count = _count(order, degree, size - 1)
        parts = chunks(len(chosen), count ** (size - 1) / 4) if len(chosen) else []
        jobs += [(chosen[part], degree, count) for part in parts]
    return thread_map(lambda job: _rule(owners[job[0]], subcells[job[0]], parents, *job[1:]), jobs)


def _count(order: int, degree: int, dimension: int) -> int:
    """Return the Gauss points per direction: enough for the forms, and one more for the data.

    An exact rule on a curved tetrahedron would need thousands of points. The map is nearly affine,
    so the terms of the highest degrees are far smaller than the geometry's own error.
    """
    exact = math.ceil(((2 * order - 1) * degree + dimension * (degree - 1) + 1) / 2)
    return max(order + 2, exact if dimension < 3 else min(exact, 2 * order + 1))


def _rule(owners: Ints, subcells: Subcells, parents: Parents, degree: int, count: int) -> Rule:
    size = subcells.keys.shape[1]
    points, weights = simplex_rule(size, count)
    subcells, maps = curved(subcells, parents, degree, points)
    weights = np.outer(subcells.orientation, weights / math.factorial(size - 1))
    tangents = maps[:, :, 1:]
    # Sub-cells that are bounded only by planes are never inverted.
    signed = bool(parents.bending[subcells.rows].any())
    if size > maps.shape[3]:
        weights *= determinant(tangents)
        return Rule.from_pieces(owners[:, None], maps[:, :, 0], weights, signed=signed)

    areas = cross(tangents) * weights[..., None]
    sizes = np.linalg.norm(areas, axis=2)
    sizes *= np.where(np.einsum("npd,nd->np", areas, fronts(subcells, parents)) < 0, -1, 1)
    normals = areas / np.where(sizes == 0, 1, sizes)[..., None]
    return Rule.from_pieces(owners[:, None], maps[:, :, 0], sizes, normals, signed)
