"""The blocks with which a field split preconditions a matrix on a product space.

The split is block Gauss–Seidel over the factors. The leading factor is the one with the most
unknowns, such as the velocity, and has the diagonal block A. Each other factor, with the diagonal
block C, has the Schur complement S = C − B A⁻¹ Bᵀ. For Stokes flow B A⁻¹ Bᵀ is spectrally
equivalent to the mass matrix M of the pressure, divided by the viscosity (Elman, Silvester and
Wathen, *Finite Elements and Fast Iterative Solvers*). So S is replaced by C − λ M. The viscosity's
variation in space is estimated from the diagonal of A, and a few steps of the power method give λ.
Where C is itself elliptic, λ M hardly changes it.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cutdg.fem.assembly.symbols import inner
from cutdg.fem.matrix import Matrix
from cutdg.linalg.interface import Operator
from cutdg.linalg.system import BlockSystem, Field

_POWER_STEPS = 4
# The weight of the whole cells' mass matrix, which keeps M definite on the thinnest cuts.
_WHOLE_CELLS = 0.01


def fields(matrix: Matrix) -> tuple[Field, ...]:
    """Return a `Field` for each factor of a product. Surface factors are small, and factorised."""
    W = matrix.space
    variables = W.variables
    order = sorted(
        range(len(variables)), key=lambda i: (variables[i].on_surface, -variables[i].width)
    )
    return tuple(
        Field(
            W.numbering.spans[index],
            None if W.variables[index].on_surface else partial(_diagonal, matrix, order[0], index),
        )
        for index in order
    )


def _diagonal(
    matrix: Matrix, lead: int, index: int, lead_inverse: Operator | None
) -> tuple[BlockSystem, float]:
    """Return s (C − λ M), or s A for the leading factor, and the sign s that makes it positive."""
    W = matrix.space
    V, ranks = W[index], W.ranks
    blocks = (matrix if matrix.is_symmetric else (matrix + matrix.T) / 2).by_element
    own = np.ascontiguousarray(blocks.distinct[:, V.columns, V.columns])
    first, is_filled = ranks.offset(W.shape[0]), np.abs(own).sum(axis=(1, 2)) > 0
    is_kept = is_filled[blocks.which] | (blocks.indices == blocks.rows + first)
    blocks = replace(blocks, distinct=own).only(is_kept)
    slots = blocks.diagonal(first)
    if lead_inverse:
        mass = _weighted_mass(matrix, lead, index)
        weight = _largest_quotient(matrix, lead, index, lead_inverse, mass)
        blocks = blocks.plus(slots, -weight * mass.by_element.distinct[mass.by_element.which])
    traces = np.einsum("nii->n", blocks.distinct)[blocks.which[slots]]
    sign = 1.0 if ranks.sum(np.sign(traces).sum()) > 0 else -1.0
    geometry, variable = W.mesh.geometry, V.variables[0]
    system = BlockSystem(
        blocks=replace(blocks, distinct=sign * blocks.distinct),
        background=geometry.background,
        order=V.order,
        elements=geometry.elements,
        faces=geometry.faces,
        components=variable.count,
        is_continuous=variable.continuous,
    )
    return system, sign


def _weighted_mass(matrix: Matrix, lead: int, index: int) -> Matrix:
    """Return a factor's mass matrix, divided in each element by an estimate of the viscosity."""
    W: Any = matrix.space
    diagonal = W.numbering.expanded(np.abs(matrix.diagonal()))[:, W[lead].columns].mean(axis=1)
    viscosity = diagonal * W.mesh.elements.h**2 / W.mesh.elements.cell_volume
    Q = W.of_variables(W.variables[index])

    def product(p: Any, q: Any, at: Any) -> Any:
        return inner(p.value, q.value)

    mass = Q.matrix(product, "cells") + _WHOLE_CELLS * Q.matrix(product, "active_cells")
    return mass.weighted(1 / viscosity.clip(min=1e-300))


def _largest_quotient(
    matrix: Matrix, lead: int, index: int, lead_inverse: Operator, mass: Matrix
) -> float:
    """Estimate the eigenvalue λ of B A⁻¹ Bᵀ q = λ M q that has the largest magnitude."""
    numbering, ranks = matrix.space.numbering, matrix.ranks
    first, own = numbering.spans[lead], numbering.spans[index]

    def block(rows: slice, columns: slice, vector: Any) -> Any:
        whole = np.zeros(numbering.size)
        whole[columns] = vector
        return (matrix @ whole)[rows]

    scales, quotient = mass.diagonal(), 0.0
    q = np.random.default_rng(ranks.rank).standard_normal(len(scales)) / np.sqrt(scales)
    for _ in range(_POWER_STEPS):
        image = block(own, first, lead_inverse(block(first, own, q)))
        if not (norm := ranks.sum(float(q @ (mass @ q)))):
            break
        quotient, q = ranks.sum(float(q @ image)) / norm, image / scales / np.sqrt(norm)
    return quotient
