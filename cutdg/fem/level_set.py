"""Use a finite element function as a level set, so that a computed shape can cut a mesh."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.exceptions import InputError
from cutdg.fem.assembly.variable import Variable
from cutdg.fem.evaluation.locating import first_of_each
from cutdg.fem.function import DiscreteFunction
from cutdg.fem.numbering import Numbering
from cutdg.mesh.background import Background
from cutdg.mesh.simplices import SimplexMesh
from cutdg.mesh.unstructured import Unstructured

# The polynomials are extended this fraction of a cell beyond the mesh, for finite differences.
_BEYOND = 1e-2


def level_set_of(function: DiscreteFunction, box: Any) -> Callable[..., Floats]:
    """Return ``function`` as a callable of the coordinates. Each rank gets a whole copy.

    Its mesh must span the ``box`` that it is to cut. A shift reaches beyond that mesh's box, where
    the value is that of the nearest point of the box. Elsewhere outside the mesh it is positive.
    """
    space, ranks, elements = function.space, function.space.ranks, function.space.elements
    if function.components or len(function.names) > 1 or ranks.sum(bool(elements.is_cut.any())):
        raise InputError(
            "a function must be a scalar on an uncut mesh, such as CutMesh(..., level_set=-1)"
        )
    Numbering.of(space, [Variable(space.basis, continuous=True)]).of_continuous(
        function.coefficients, "make it in a space with continuous=True"
    )
    background, cells = space.geometry.background, elements.cells[space.own]
    coefficients = np.concatenate(ranks.gather(function.coefficients))
    whole: SimplexMesh = getattr(background, "whole", background)
    lower, upper = np.transpose(whole.box)
    if box is not None:
        corners, slack = np.transpose(box), 1e-9 * (upper - lower).max()
        if len(box) != len(lower) or np.abs(corners - corners.clip(lower, upper)).max() > slack:
            raise InputError("the function's mesh does not span the box that it is to cut")
    if isinstance(whole, Background):
        serial = np.concatenate(ranks.gather(background.serial_numbers(cells)))
        table = np.full((np.prod(whole.cells) * whole.shapes, space.basis.size), np.nan)
        table[serial] = coefficients
    else:
        corners = np.concatenate(ranks.gather(background.vertices(cells)))
        unused = np.zeros(corners.shape[:2], dtype=np.int64)  # points are located without topology
        whole = Unstructured(whole.box, whole.spacing, corners, keys=unused, across=unused)
        table = coefficients
    basis, outside = replace(space.basis, background=whole), np.abs(coefficients).max() or 1.0

    def in_mesh(points: Floats) -> Floats:
        rows, found = whole.cells_near(points)
        depths = whole.barycentric(found, points[rows]).min(axis=1)
        best = first_of_each(rows, -depths)
        rows, found = rows[best := best[depths[best] >= -_BEYOND]], found[best]
        values = np.full(len(points), np.nan)
        at = basis.values_at(found, np.ones(len(rows), dtype=np.int64), points[rows])
        values[rows] = np.einsum("pn,pn->p", at, table[found])
        return values

    def level_set(*coordinates: Floats) -> Floats:
        values = in_mesh(points := np.column_stack([np.ravel(x) for x in coordinates]))
        if (is_beyond := np.isnan(values)).any():
            values[is_beyond] = in_mesh(points[is_beyond].clip(lower, upper))
        return np.where(np.isnan(values), outside, values).reshape(np.shape(coordinates[0]))

    return level_set
