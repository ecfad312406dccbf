"""Draw the pictures of method.md from real cut meshes, into this folder."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from PIL import Image

import cutdg
from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import SERIAL
from cutdg.cut.cut import cut
from cutdg.cut.levelset.curving import curved
from cutdg.cut.levelset.dissection import Dissection
from cutdg.fem.assembly.patch_families import agglomerates, neighbourhoods
from cutdg.mesh.background import Background
from cutdg.mesh.simplices import face_vertices

FOLDER = Path(__file__).parent
BLUE, ORANGE, INK = "#0173b2", "#de8f05", "#1a1a1a"
PALE_BLUE, MID_BLUE, PALE_ORANGE, MID_ORANGE = "#cfe4f3", "#80b7da", "#fae8c8", "#efbd69"
OUTSIDE = "#ebebeb"
GAMMA: dict[str, Any] = {"color": INK, "lw": 1.4}
GRID: dict[str, Any] = {"color": "0.6", "lw": 0.4, "zorder": 2}
OUTLINE: dict[str, Any] = {"color": "0.3", "lw": 0.7}
BLOB = "hypot(x - 0.5, y - 0.52) - 0.345 - 0.04*sin(3*atan2(y - 0.52, x - 0.5))"
mpl.rcParams.update(
    {
        "font.family": "DejaVu Serif",
        "mathtext.fontset": "dejavuserif",
        "font.size": 8.5,
        "axes.titlesize": 9,
    }
)


class Scene:
    """A problem on the unit square, and ways to draw its cut mesh."""

    def __init__(self, level_set: str, cells: int, order: int = 2, **keys: Any) -> None:
        self.problem = cutdg.Problem(
            box=[[0, 1], [0, 1]], cells=cells, order=order, level_set=level_set, **keys
        )
        self.solution = cutdg.solve(self.problem).solution
        self.space, self.geometry = self.solution.space, self.solution.space.geometry
        self.elements, self.mesh = self.geometry.elements, self.geometry.background

    def cells(self, elements: Any) -> Floats:
        return self.mesh.vertices(self.elements.cells[elements])

    def nearest(self, elements: Ints, point: tuple[float, float]) -> int:
        """Return the position among ``elements`` of the one whose cell is nearest to a point."""
        return int(np.linalg.norm(self.cells(elements).mean(axis=1) - point, axis=1).argmin())

    def physical(self, elements: Any) -> Floats:
        """Return small triangles that fill the physical parts of some elements."""
        chosen = np.arange(len(self.elements))[elements]
        return self.solution.subtriangulation(chosen, 12).vertices

    def face_ends(self, faces: Any) -> Floats:
        corners = face_vertices(3)[self.mesh.kinds.local[self.geometry.faces.kinds[faces]]]
        cells = self.cells(self.geometry.faces.elements[faces, 0])
        return np.take_along_axis(cells, corners[..., None], axis=1)

    def draw_grid(self, axes: Any) -> None:
        box = Background(self.problem.domain.box, self.problem.domain.cells)
        lines(axes, edges_of(box.vertices(box.cells_of(np.arange(np.prod(box.cells))))), **GRID)

    def draw_gamma(self, axes: Any, within: Floats | None = None, **style: Any) -> None:
        """Draw the level set's own zero set, in the axes' view or ``within`` a triangle."""
        ranges = np.clip([axes.get_xlim(), axes.get_ylim()], 0, 1)
        grid = np.meshgrid(*(np.linspace(*ends, 600) for ends in ranges))
        level = self.problem.domain.level_set(np.stack(grid, axis=-1))
        style = {"colors": GAMMA["color"], "linewidths": GAMMA["lw"], "zorder": 4} | style
        contour = axes.contour(*grid, level, [0], **style)
        if within is not None:
            contour.set_clip_path(Polygon(within, transform=axes.transData))


def edges_of(triangles: Floats) -> Floats:
    return triangles[:, face_vertices(3)].reshape(-1, 2, 2)


def outline_of(triangles: Floats) -> Floats:
    """Return the edges that only one of the triangles has."""
    edges = edges_of(triangles)
    middles = edges.mean(axis=1).round(9)
    _, first, counts = np.unique(middles, axis=0, return_index=True, return_counts=True)
    return edges[first[counts == 1]]


def fill(axes: Any, triangles: Floats, colour: str) -> None:
    # An edge of the same colour hides the seams that antialiasing leaves.
    axes.add_collection(PolyCollection(list(triangles), color=colour, lw=0.7))


def lines(axes: Any, segments: Any, **style: Any) -> None:
    axes.add_collection(LineCollection(list(segments), capstyle="round", **{"zorder": 3} | style))


def look(axes: Any, title: str, corners: Any = ((0, 0), (1, 1)), margin: float = 0.005) -> None:
    lower, upper = np.min(corners, axis=0), np.max(corners, axis=0)
    limits = np.column_stack([lower, upper]) + margin * (upper - lower).max() * np.array([-1, 1])
    axes.set(xlim=limits[0], ylim=limits[1], aspect="equal", title=title)
    axes.set_axis_off()


def new_figure(columns: int, height: float, width: float = 6.8) -> tuple[Figure, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(1, columns)


def save(figure: Figure, name: str, legend: dict[str, Any], beside: bool = False) -> None:
    place = "outside right center" if beside else "outside lower center"
    columns = 1 if beside else len(legend) if len(legend) < 5 else 3
    figure.legend(legend.values(), legend.keys(), loc=place, ncols=columns, frameon=False)
    path = FOLDER / f"{name}.png"
    figure.savefig(path, dpi=170)
    # A palette makes the file much smaller.
    image = Image.open(path).convert("RGB")
    image.quantize(256, dither=Image.Dither.NONE).save(path)


def draw_cut_cells() -> None:
    figure, (left, right) = new_figure(2, 3.75)
    one = Scene(BLOB, 8)
    look(left, "(a) one material")
    fill(left, one.cells(one.elements.is_cut), OUTSIDE)
    two = Scene(BLOB, 8, kappa=[1, 10])
    look(right, "(b) two materials")
    shades = (PALE_BLUE, MID_BLUE), (PALE_ORANGE, MID_ORANGE)
    for axes, scene in ((left, one), (right, two)):
        for side in np.unique(scene.elements.sides):
            own, is_cut = scene.elements.sides == side, scene.elements.is_cut
            fill(axes, scene.cells(own & ~is_cut), shades[side][0])
            fill(axes, scene.physical(own & is_cut), shades[side][1])
        scene.draw_grid(axes)
        scene.draw_gamma(axes)
    legend = {
        r"uncut element of $\Omega_1$": Patch(fc=PALE_BLUE),
        r"cut element of $\Omega_1$": Patch(fc=MID_BLUE),
        r"uncut element of $\Omega_2$": Patch(fc=PALE_ORANGE),
        r"cut element of $\Omega_2$": Patch(fc=MID_ORANGE),
        "rest of a cut cell": Patch(fc=OUTSIDE),
        r"$\Gamma$": Line2D([], [], **GAMMA),
    }
    save(figure, "cut_cells", legend)


def draw_pieces() -> None:
    figure, (whole, *parts) = new_figure(3, 2.85)
    scene = Scene("0.02 - abs(x - 0.47 - 0.25*y)", 4)
    shared = np.flatnonzero(~scene.elements.is_alone)
    cell = scene.elements.cells[shared[scene.nearest(shared, (0.67, 0.58))]]
    pieces = np.flatnonzero(scene.elements.cells == cell)
    triangle = scene.cells(pieces[:1])
    look(whole, "(a) a slit through the mesh")
    fill(whole, scene.physical(slice(None)), PALE_BLUE)
    titles = "(b) one element of the cell", "(c) the other"
    for axes, piece, colour, title in zip(
        parts, pieces, (MID_BLUE, MID_ORANGE), titles, strict=True
    ):
        look(axes, title, triangle[0], 0.04)
        fill(axes, triangle, OUTSIDE)
        for both in (whole, axes):
            fill(both, scene.physical([piece]), colour)
            lines(both, edges_of(triangle), **OUTLINE)
        scene.draw_gamma(axes, within=triangle[0])
        nodes = scene.space.basis.nodes(np.array([cell])).reshape(-1, 2)
        axes.plot(*nodes.T, "o", ms=5, mfc="white", mec=INK, zorder=5)
    scene.draw_grid(whole)
    scene.draw_gamma(whole, linewidths=0.8)
    legend = {
        "first piece": Patch(fc=MID_BLUE),
        "second piece": Patch(fc=MID_ORANGE),
        r"$\Gamma$": Line2D([], [], **GAMMA),
        "unknowns at order 2": Line2D([], [], ls="", marker="o", ms=5, mfc="white", mec=INK),
    }
    save(figure, "pieces", legend)


def draw_ghost_faces() -> None:
    figure, axes = new_figure(1, 3.2, 5.6)
    scene = Scene(BLOB, 8)
    look(axes, "")
    fill(axes, scene.cells(slice(None)), OUTSIDE)
    fill(axes, scene.physical(slice(None)), PALE_BLUE)
    scene.draw_grid(axes)
    scene.draw_gamma(axes)
    ghost: dict[str, Any] = {"color": ORANGE, "lw": 1.7}
    other: dict[str, Any] = {"color": BLUE, "lw": 0.7}
    lines(axes, scene.face_ends(~scene.geometry.ghost_faces), **other)
    lines(axes, scene.face_ends(scene.geometry.ghost_faces), **ghost)
    legend = {
        r"$\Omega$": Patch(fc=PALE_BLUE),
        "rest of the active mesh": Patch(fc=OUTSIDE),
        r"$\Gamma$": Line2D([], [], **GAMMA),
        "ghost face": Line2D([], [], **ghost),
        "other interior face": Line2D([], [], **other),
    }
    save(figure, "ghost_faces", legend, beside=True)


def draw_patches() -> None:
    figure, all_axes = new_figure(3, 2.85)
    scene = Scene(BLOB, 8, ghost_penalty="agglomerated")
    penalty = scene.problem.ghost_penalty
    pairs = agglomerates(scene.space, penalty.fat_fraction, penalty.guarded)
    pair = pairs[scene.nearest(pairs[:, 0], (0.67, 0.84))]
    faces = np.flatnonzero((scene.geometry.faces.elements == pair[0]).any(axis=1))
    patches = {
        r"(a) face patch, $\mathcal{P}_1$": scene.geometry.faces.elements[faces[0]],
        r"(b) node patch, $\mathcal{P}_2$": neighbourhoods(scene.space, pair[:1], True)[0],
        r"(c) agglomerated, $\mathcal{P}_3$": pair,
    }
    centre = scene.cells(pair[:1])[0].mean(axis=0)
    border: dict[str, Any] = {"color": "#b06f00", "lw": 1.5}
    for axes, (title, patch) in zip(all_axes, patches.items(), strict=True):
        patch = patch[patch >= 0]
        look(axes, title, centre + np.array([[-0.27, -0.34], [0.25, 0.18]]))
        fill(axes, scene.cells(slice(None)), OUTSIDE)
        fill(axes, scene.physical(slice(None)), PALE_BLUE)
        fill(axes, scene.cells(patch), PALE_ORANGE)
        fill(axes, scene.physical(patch), MID_ORANGE)
        scene.draw_grid(axes)
        lines(axes, outline_of(scene.cells(patch)), **border)
        scene.draw_gamma(axes)
        axes.text(*centre, "$T$", ha="center", va="center", size=10, zorder=6)
    legend = {
        r"$\Omega$": Patch(fc=PALE_BLUE),
        "rest of the active mesh": Patch(fc=OUTSIDE),
        r"$\Gamma$": Line2D([], [], **GAMMA),
        "patch $P$": Patch(fc=MID_ORANGE, ec=border["color"], lw=border["lw"]),
    }
    save(figure, "patches", legend)


def draw_rule(axes: Any, title: str, scene: Scene, point: tuple[float, float]) -> None:
    """Draw the rules on the cut element near a point, with areas that show the weights."""
    cut_elements = np.flatnonzero(scene.elements.is_cut)
    element = cut_elements[scene.nearest(cut_elements, point)]
    triangle = scene.cells([element])
    look(axes, title, triangle[0], 0.05)
    fill(axes, triangle, OUTSIDE)
    fill(axes, scene.physical([element]), PALE_BLUE)
    lines(axes, edges_of(triangle), **OUTLINE)
    scene.draw_gamma(axes, within=triangle[0], linewidths=1)
    lines(axes, subcell_edges(scene, scene.elements.cells[element]), color=BLUE, lw=0.6)

    volume, surface = (
        rule.of_pieces(rule.owners[:, 0] == element)
        for rule in (scene.geometry.cut_cells, scene.geometry.boundary)
    )
    sizes = 900 * np.abs(volume.weights) / scene.geometry.cell_volumes[element]
    axes.scatter(*volume.points.T, sizes, BLUE, lw=0, zorder=5)
    axes.plot(*surface.points.T, "o", ms=3.5, color=ORANGE, zorder=6)
    axes.quiver(
        *surface.points.T, *surface.normals.T, color=ORANGE, scale=11, width=0.006, zorder=5
    )


def subcell_edges(scene: Scene, cell: int) -> Floats:
    """Return the edges of a cell's sub-cells in Ω as polylines; none if one level set cuts it."""
    domain = scene.problem.domain
    dissection = cut(domain, cutdg.build_mesh(domain), SERIAL).dissection
    assert isinstance(dissection, Dissection)
    band, split = dissection.band, dissection.volumes
    rows = split.rows[split.subcells.rows]
    is_inside = band.crossings.table[rows, split.subcells.codes[:, 0]] == 0
    subcells = split.subcells[is_inside & (band.simplices.cells[rows] == cell)]
    along = np.linspace(0, 1, 20)[:, None]
    weights = np.vstack([(1 - along) * a + along * b for a, b in np.eye(3)[face_vertices(3)]])
    _, maps = curved(subcells, split.parents, domain.order + 1, weights)
    return maps[:, :, 0].reshape(-1, len(along), 2)


def draw_quadrature() -> None:
    figure, (flat, bent, corner) = new_figure(3, 2.85)
    disc, near = "hypot(x - 0.42, y - 0.43) - 0.3", (0.58, 0.67)
    draw_rule(flat, "(a) flat panel, order 1", Scene(disc, 4, order=1, geometry="linear"), near)
    draw_rule(bent, "(b) curved panel, order 2", Scene(disc, 4), near)
    lens = "max(hypot(x - 0.25, y - 0.62) - 0.39, hypot(x - 0.55, y - 0.3) - 0.415)"
    draw_rule(corner, "(c) sub-cells at a corner, order 2", Scene(lens, 4), near)
    legend = {
        r"true $\Gamma$": Line2D([], [], color=INK, lw=1),
        "volume point": Line2D([], [], ls="", marker="o", ms=4, color=BLUE),
        "surface point, with its normal": Line2D([], [], ls="", marker="o", ms=3.5, color=ORANGE),
        "edge of a sub-cell": Line2D([], [], color=BLUE, lw=0.6),
    }
    save(figure, "cut_quadrature", legend)


if __name__ == "__main__":
    draw_cut_cells()
    draw_pieces()
    draw_ghost_faces()
    draw_patches()
    draw_quadrature()
