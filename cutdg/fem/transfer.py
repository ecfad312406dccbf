"""Bring a function to another cut of its mesh, or to a refinement of it."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.notices import first_place
from cutdg.exceptions import InputError
from cutdg.fem.assembly.variable import Variable
from cutdg.fem.cut_mesh import CutMesh
from cutdg.fem.evaluation.locating import SLACK, deepest
from cutdg.fem.solution import Solution

# In barycentric coordinates: how far outside its cell a polynomial may be evaluated.
_FURTHEST = 3


def transferred(function: Solution, variable: Variable, mesh: CutMesh) -> tuple[Floats, Mask]:
    """Return ``function``'s coefficients on a mesh's owned elements, and which ones it covers."""
    geometry, ranks, own = mesh.geometry, mesh.ranks, slice(*mesh.geometry.elements.owned)
    background = function.space.geometry.background
    if (background.dimension, len(function.names)) != (mesh.dimension, len(mesh.materials)):
        raise InputError("transfer: the function's mesh has another dimension or other materials")
    cells, materials = geometry.elements.cells[own], geometry.elements.sides[own]
    nodes, points = variable.basis.nodes(cells), geometry.inner_points[own]
    values = np.zeros((len(cells), variable.count, variable.basis.size))
    is_missing = geometry.on_surface[own] | (not variable.on_surface)
    is_needed = is_missing & ~geometry.in_margin[own]

    def ask_all_ranks(rows: Ints, nearest: bool) -> None:
        questions = ranks.gather((nodes[rows], materials[rows], points[rows]))
        answers = ranks.exchange([_answer(function, *own, nearest) for own in questions])
        found, distances, polynomials = map(np.concatenate, zip(*answers, strict=True))
        order = np.argsort(-distances, kind="stable")  # the nearest is written last
        values[rows[found[order]]], is_missing[rows[found]] = polynomials[order], False

    if ranks.sum(background is not geometry.background):
        ask_all_ranks(np.flatnonzero(is_missing), nearest=False)
    else:
        rows, sources = _sources(function, np.arange(len(cells)), cells, materials, points)
        old = function.at_nodes_of(variable.basis)[sources - function.space.own.start]
        values[rows], is_missing[rows] = old.reshape(len(rows), *values.shape[1:]), False
    if function.domain is mesh.domain:  # finer cells can find a part of Γ that coarser ones missed
        ask_all_ranks(np.flatnonzero(is_missing & is_needed), nearest=True)
    if count := ranks.sum(int((lacking := is_missing & is_needed).sum())):
        advice = (
            "a 'margin' does not extend a function on the surface, so first solve for one on the "
            "domain that equals it on Γ, and transfer that"
            if function.on_surface
            else "give the function's mesh a larger 'margin', at least as far as the boundary "
            "moves, or take shorter steps"
        )
        raise InputError(
            f"transfer: the new domain reaches {count} elements that the function does not cover, "
            f"such as near {first_place(points[lacking], ranks)}; {advice}"
        )
    return values, ~is_missing


def _answer(
    function: Solution, nodes: Floats, materials: Ints, points: Floats, nearest: bool
) -> tuple[Ints, Floats, Floats]:
    """Return the rows for which this rank has a polynomial, its distance, and its nodal values.

    With ``nearest``, a row takes the polynomial of the nearest cell that has its material.
    """
    background, elements = function.space.geometry.background, function.space.elements
    centres = nodes.mean(axis=1)
    if nearest and len(centres):
        from scipy.spatial import KDTree  # slow to load

        usable = np.flatnonzero(_is_usable(function))
        # Another material counts as infinitely far.
        apart = 1e3 * np.ptp(background.box)
        theirs = background.vertices(elements.cells[usable]).mean(axis=1)
        tree = KDTree(np.column_stack([theirs, apart * elements.sides[usable]]))
        wanted = np.column_stack([centres, apart * materials])
        distances, found = tree.query(wanted, distance_upper_bound=apart / 2)
        rows = np.flatnonzero(np.isfinite(distances))
        sources, distances = usable[found[rows]], distances[rows]
    else:
        rows, cells = background.cells_holding(centres, SLACK)
        rows, sources = _sources(function, rows, cells, materials, points)
        distances, size = np.zeros(len(rows)), nodes.shape[1]
        cells, flat = elements.cells[sources].repeat(size), nodes[rows].reshape(-1, nodes.shape[2])
        if (background.barycentric(cells, flat) < -_FURTHEST).any():
            raise InputError("transfer: the function's cells are much smaller than the space's")
    values = function.in_elements(sources, nodes[rows])[0]
    values = values.reshape(*values.shape[:2], function.components or 1)
    return rows, distances, values.swapaxes(1, 2)


def _sources(
    function: Solution, rows: Ints, cells: Ints, materials: Ints, points: Floats
) -> tuple[Ints, Ints]:
    """Return the rows for which ``function`` has a polynomial, and the element that carries it.

    ``rows`` and ``cells`` list each row's candidate cells. If a cell has several elements of the
    row's material, the one that contains the row's point is taken.
    """
    which, sources = function.space.elements.pieces_in(cells, materials[rows])
    rows, is_usable = rows[which], _is_usable(function)[sources]
    rows, sources = rows[is_usable], sources[is_usable]
    best = deepest(function.space.geometry, rows, sources, points)
    return rows[best], sources[best]


def _is_usable(function: Solution) -> Mask:
    """Return the elements that this rank owns, and on which the function has a polynomial."""
    geometry = function.space.geometry
    is_usable = geometry.elements.is_owned & (geometry.on_surface | (not function.on_surface))
    if function.undefined is not None:
        is_usable[function.space.own] &= ~function.undefined
    return is_usable
