"""Draw a real 2D cut mesh: its cells, faces, domain and Γ."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cutdg._runtime.arrays import Floats, Ints
from cutdg.diffusion.problem import Problem
from cutdg.mesh.background import Background
from cutdg.mesh.mesh import build_mesh
from cutdg.mesh.simplices import face_vertices
from cutdg.quadrature.cutting import cut_mesh
from cutdg.quadrature.geometry import Geometry
from drawing.style import PALETTE

MATERIAL_COLOURS = PALETTE[0], PALETTE[2]
GAMMA: dict[str, Any] = {"color": PALETTE[1], "lw": 1.5}
ACTIVE: dict[str, Any] = {"facecolor": "0.92", "edgecolor": "none"}
BACKGROUND: dict[str, Any] = {"color": "0.78", "lw": 0.4}
FACE: dict[str, Any] = {"color": "0.1", "lw": 0.6}
GHOST: dict[str, Any] = {"color": "0.1", "lw": 0.8, "ls": (0, (2.5, 1.8))}


class Sketch:
    """One problem's geometry on one pair of axes."""

    def __init__(self, axes: Any, problem: Problem, geometry: Geometry | None = None) -> None:
        self.axes, self.domain = axes, problem.domain
        self.geometry = geometry or cut_mesh(self.domain, build_mesh(self.domain))
        self.mesh, self.elements = self.geometry.background, self.geometry.elements
        self.look_at(*np.ravel(self.domain.box))

    def look_at(self, left: float, right: float, bottom: float, top: float) -> None:
        """Show only a rectangle, without the axes' frame."""
        self.view = np.array([[left, right], [bottom, top]]).clip(
            *np.hsplit(np.array(self.domain.box), 2)
        )
        pad = 0.005 * (right - left)
        self.axes.set(
            xlim=(left - pad, right + pad), ylim=(bottom - pad, top + pad), aspect="equal"
        )
        self.axes.set_axis_off()

    def triangles(self, elements: Ints) -> Floats:
        return self.mesh.vertices(self.elements.cells[elements])

    def edges(self, faces: Any) -> Floats:
        """Return the ends of some interior faces, (n, 2, 2)."""
        corners = face_vertices(3)[self.mesh.kinds.local[self.geometry.faces.kinds[faces]]]
        return np.take_along_axis(
            self.triangles(self.geometry.faces.elements[faces, 0]), corners[..., None], axis=1
        )

    def fill(self, elements: Any, **style: Any) -> None:
        self.axes.add_collection(
            PolyCollection(list(self.triangles(elements)), **style), autolim=False
        )

    def lines(self, segments: Any, **style: Any) -> None:
        self.axes.add_collection(LineCollection(segments, zorder=3, **style), autolim=False)

    def text(self, position: Any, text: str, **style: Any) -> None:
        self.axes.text(
            *position, text, **({"ha": "center", "va": "center", "size": 10, "zorder": 6} | style)
        )

    def arrow(self, start: Any, end: Any, style: str = "-|>") -> None:
        look = {
            "arrowstyle": style,
            "color": "0.1",
            "lw": 0.9,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 8,
        }
        self.axes.annotate("", end, start, arrowprops=look, zorder=6)

    def subdomain(self, material: int = 0) -> None:
        """Shade one material, and draw Γ."""
        grid = np.meshgrid(*(np.linspace(lower, upper, 400) for lower, upper in self.view))
        level = self.domain.level_set(np.stack(grid, axis=-1))
        self.axes.contourf(
            *grid,
            -level if material else level,
            [-np.inf, 0],
            colors=[MATERIAL_COLOURS[material]],
            alpha=0.25,
            zorder=2,
        )
        self.axes.contour(
            *grid, level, [0], colors=[GAMMA["color"]], linewidths=GAMMA["lw"], zorder=4
        )

    def background(self) -> None:
        box = Background(self.domain.box, self.domain.cells)
        cells = box.cells_of(np.arange(np.prod(box.cells)))
        self.axes.add_collection(
            PolyCollection(
                list(box.vertices(cells)),
                fc="none",
                ec=BACKGROUND["color"],
                lw=BACKGROUND["lw"],
                zorder=0,
            )
        )

    def active_mesh(self, material: int = 0) -> None:
        """Draw a material's active cells and their faces, with the ghost faces dashed."""
        own = np.flatnonzero(self.elements.sides == material)
        self.fill(own, **ACTIVE)
        ghost = self.geometry.ghost_faces & (
            self.elements.sides[self.geometry.faces.elements[:, 0]] == material
        )
        ghosts = self.edges(ghost)
        edges = np.unique(self.triangles(own)[:, face_vertices(3)].reshape(-1, 2, 2), axis=0)
        self.lines(edges[~(edges[:, None] == ghosts).all(axis=(2, 3)).any(axis=1)], **FACE)
        self.lines(ghosts, **GHOST)

    def normal(self, towards: Any, length: float) -> None:
        """Draw n at the point of Γ that lies furthest ``towards`` a direction."""
        surface = self.geometry.surface
        index = (surface.points @ towards).argmax()
        point, normal = surface.points[index], surface.normals[index]
        self.arrow(point, point + length * normal)
        self.text(point + 1.3 * length * normal, "$n$")


def mesh_legend(figure: Any) -> None:
    entries = {
        r"$\Gamma$": Line2D([], [], **GAMMA),
        "background mesh": Line2D([], [], **BACKGROUND),
        "active mesh": Patch(fc=ACTIVE["facecolor"], ec=FACE["color"], lw=FACE["lw"]),
        "ghost penalty faces": Line2D([], [], **GHOST),
    }
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)
