"""Refuse a κ that is not positive, and warn of one that jumps where no interface follows it."""

from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import first_place, warn
from cutdg.diffusion.terms.term import Method
from cutdg.expressions.expression import Expression, evaluate, in_order
from cutdg.expressions.intervals import bounds, has_bounds
from cutdg.fem import At, CutMesh, Region

_STEPS, _SEGMENTS = 16, 2_000
# A jump is a step that changes log κ by more than _NOTICEABLE, and makes up at least the fraction
# _SUDDEN of the variation of log κ along its segment.
_NOTICEABLE, _SUDDEN = 0.02, 0.45
# κ at a point counts as zero below this fraction of its element's κ.
_VANISHING = 1e-10


def check_kappa(method: Method) -> None:
    """Raise `InputError` if κ is not positive definite, and warn if it jumps inside a material."""
    mesh = method.V.mesh
    for material, own in enumerate(method.conductivity.materials):
        if not own.is_constant:
            _require_definite(method, material)
        if own.kappa.constant is None:
            segments = _suspect_segments(own.kappa.expression, mesh, material)
            if where := first_place(_jumps(own.kappa.expression, segments), mesh.ranks):
                warn(
                    f"kappa jumps near {where}, which spoils the result; give each side "
                    "of the jump as one of 'materials'",
                    mesh.ranks,
                )


def check_dirichlet_kappa(method: Method, region: Region) -> None:
    """Warn if κ vanishes on the whole of some element's Dirichlet boundary."""
    if all(kappa.constant is not None for kappa in method.conductivity.scalars) or region.is_empty:
        return

    def moments(at: At) -> Any:
        return method.conductivity.kappa(at) > _VANISHING * method.element_kappa(at), 1, *at.x

    conducting, area, *sums = method.V.integral(moments, region, per_element=True)
    faint = np.flatnonzero((conducting == 0) & (area != 0))
    if where := first_place(np.transpose(sums)[faint] / area[faint, None], method.V.mesh.ranks):
        warn(
            f"kappa vanishes on a Dirichlet part of the boundary, as near {where}, where "
            "the value then has no effect; make that part 'neumann'",
            method.V.mesh.ranks,
        )


def _require_definite(method: Method, material: int) -> None:
    """Check κ at all quadrature points, except those that lie beyond the true Γ."""
    kappa = method.conductivity.materials[material]

    def check(at: At) -> int:
        points = at.x[:, 0].T
        if (is_faint := ~kappa.is_definite(points)).any():
            kappa.require_definite(points[is_faint & at.is_physical[0]])
        return 0

    method.V.integral(check, "cells", material=material)


def _suspect_segments(kappa: Expression, mesh: CutMesh, material: int) -> Floats:
    """Return the segments within a material along which κ changes most, (n, 2, d)."""
    elements, points = mesh.elements, mesh.elements.point
    with np.errstate(all="ignore"):
        levels = np.log(evaluate((kappa,), points)[0])
        own, beside = elements.neighbours(np.column_stack([levels, points]))
        steps = (levels[own] - beside[:, 0]) * (elements.material[own] == material)
    rows = _largest(steps)
    rows = rows[steps[rows] > 0]
    segments = [np.stack([points[own[rows]], beside[rows, 1:]], axis=1)]

    # A thin layer may lie between those points, but the formula shows where it switches branches.
    switches = [node.arguments[0] for node in in_order([kappa]) if node.head is np.sign]
    for switch in filter(has_bounds, switches):
        vertices = elements.vertices[(elements.material == material) & ~elements.is_cut]
        low, high = bounds(switch, vertices.min(axis=1), vertices.max(axis=1))
        near = vertices[(low < 0) & (high > 0)][:_SEGMENTS]
        segments += [near[:, [0, corner]] for corner in range(1, mesh.dimension + 1)]
    return np.concatenate(segments)


def _largest(values: Floats) -> Ints:
    return np.argsort(-np.nan_to_num(values), kind="stable")[:_SEGMENTS]


def _jumps(kappa: Expression, segments: Floats) -> Floats:
    """Return the points at which κ jumps on some segments."""
    shares = (np.arange(_STEPS + 1)[:, None] + 0.382) / (_STEPS + 1)
    points = segments[:, :1] + shares * (segments[:, 1:] - segments[:, :1])
    values = evaluate((kappa,), points.reshape(-1, points.shape[2]))[0].reshape(points.shape[:2])
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.abs(np.diff(np.log(values), axis=1)), posinf=0)
    largest = steps.max(axis=1)
    rows = np.flatnonzero((largest > _NOTICEABLE) & (largest >= _SUDDEN * steps.sum(axis=1)))
    at = steps[rows].argmax(axis=1)
    return (points[rows, at] + points[rows, at + 1]) / 2
