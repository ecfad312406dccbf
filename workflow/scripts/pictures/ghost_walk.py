"""Figure 2.3: two cells that share a face, and a walk over ghost faces to a nearly uncut cell."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
from drawing.planar import FACE, GHOST, Sketch, mesh_legend
from drawing.style import HIGHLIGHT, new_figure, save_figure
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from cutdg.diffusion.problem import Problem

# The least physical fraction of the cell at which the walk ends.
NEARLY_UNCUT = 0.9


def longest_walk(sketch: Sketch) -> list[int]:
    """Return the shortest path to a nearly uncut cell, from the cut cell furthest from one."""
    geometry, count = sketch.geometry, len(sketch.elements)
    pairs = geometry.faces.elements[geometry.ghost_faces]
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    steps, previous = shortest_path(graph, directed=False, return_predecessors=True)
    fractions = geometry.volumes / geometry.cell_volumes
    steps[:, fractions < NEARLY_UNCUT] = np.inf
    start = (steps.min(axis=1) - fractions).argmax()
    walk = [steps[start].argmin()]
    while walk[-1] != start:
        walk.append(previous[start, walk[-1]])
    return walk[::-1]


def draw_pair(sketch: Sketch) -> None:
    """Draw the part of T₁ that the normals of F reach, and a point's projection onto F."""
    sheared = np.array([[1.0, 0.0], [0.15, 0.9]])  # as in a general mesh
    face = np.flatnonzero(sketch.geometry.faces.kinds % 3 == 0)[:1]
    (a, b), pair = sketch.edges(face)[0], sketch.triangles(sketch.geometry.faces.elements[face[0]])
    a, b, pair = (points @ sheared for points in (a, b, pair))
    tips = pair.sum(axis=1) - a - b
    along = (b - a) / np.linalg.norm(b - a)
    reach = (tips - a) @ along
    first = int(((reach < 0) | (reach > np.linalg.norm(b - a))).argmax())
    tip, near, far = tips[first], *((a, b) if reach[first] < 0 else (b, a))
    corner = far + (tip - far) * ((near - far) @ along) / ((tip - far) @ along)
    for triangle in pair:
        sketch.axes.fill(*triangle.T, fc="0.92", ec=FACE["color"], lw=FACE["lw"])
    sketch.axes.fill(*np.array([near, far, corner]).T, fc=HIGHLIGHT, ec="none")
    sketch.lines([[a, b]], color="0.1", lw=2)

    point = 0.3 * near + 0.3 * far + 0.4 * corner
    foot = a + along * ((point - a) @ along)
    size, normal = np.linalg.norm(b - a), (point - foot) / np.linalg.norm(point - foot)
    sketch.lines([[point, foot]], **GHOST)
    sketch.axes.plot(*np.array([point, foot]).T, "o", color="0.1", ms=3.5)
    sketch.text(point + 0.06 * size * normal, "$x$")
    sketch.text(foot - 0.09 * size * normal, "$x_F$")
    base = 0.35 * near + 0.65 * far
    sketch.arrow(base, base + 0.16 * size * normal)
    sketch.text(base + 0.1 * size * normal + 0.06 * (near - far), "$n_F$")
    sketch.text(0.15 * near + 0.85 * far - 0.07 * size * normal, "$F$")
    sketch.text(0.55 * tip + 0.45 * near + 0.08 * (near - far), "$T_1$")
    sketch.text(0.55 * near + 0.12 * far + 0.33 * corner, "$T_1^r$")
    sketch.text(0.45 * tips[1 - first] + 0.275 * (a + b), "$T_2$")
    (left, bottom), (right, top) = pair.min(axis=(0, 1)), pair.max(axis=(0, 1))
    sketch.look_at(left, right, bottom, top)


def main(job: Any) -> None:
    problem = Problem(**json.loads(job.params.figure)["keys"])
    figure, axes = new_figure(1, 2, 3.5)
    draw_pair(Sketch(axes[0], problem))

    sketch = Sketch(axes[1], problem)
    walk = longest_walk(sketch)
    sketch.background()
    sketch.active_mesh()
    sketch.fill(walk, fc=HIGHLIGHT, ec="none")
    sketch.subdomain()
    centres = sketch.triangles(np.array(walk)).mean(axis=1)
    for index, centre in enumerate(centres):
        sketch.text(centre, f"$T_{index}$")
    for start, end in pairwise(centres):
        sketch.arrow(0.72 * start + 0.28 * end, 0.28 * start + 0.72 * end)
    (x, y), reach = centres.mean(axis=0), 1.7 * problem.h
    sketch.look_at(x - reach, x + reach, y - reach, y + reach)
    mesh_legend(figure)
    save_figure(figure, job)
