"""The mesh stage: on one rank's slab of the box, tell whole cells from those that Γ may cut."""

import math
from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Ints, Mask
from cutdg.exceptions import InputError
from cutdg.mesh.background import Background
from cutdg.mesh.bisection import Subdivision
from cutdg.mesh.simplices import SimplexMesh
from cutdg.mesh.survey import cube_materials
from cutdg.problem.domain import Domain
from cutdg.problem.limits import check_memory, grid_bytes, solve_bytes
from cutdg.ranks import SERIAL, Ranks
from cutdg.shapes.layout import UNDECIDED

_SURELY_FITS, _SURVEY_CELLS = 5e8, 24
# In layers of cubes: how far the safeguards look for a path between two pieces.
_SAFEGUARDS_REACH = 4


@dataclass(frozen=True)
class Mesh:
    """The consecutive cells of a mesh that one rank holds.

    Attributes
    ----------
    first
        The first of them.
    materials
        The material that fills each, or `UNDECIDED` where Γ may pass through it or touch it.
    owned
        The (start, stop) of those that are this rank's own; the others are its halo.
    """

    background: SimplexMesh
    first: int
    materials: Ints
    owned: tuple[int, int]

    def cells(self, selected: Mask) -> Ints:
        """Return the cells that a mask over `materials` selects."""
        return np.flatnonzero(selected) + self.first

    def holds(self, cells: Ints) -> Mask:
        return (cells >= self.first) & (cells < self.first + len(self.materials))

    def owns(self, cells: Ints) -> Mask:
        return (cells >= self.owned[0]) & (cells < self.owned[1])

    def subdivided(self, simplices: Subdivision) -> "Mesh":
        """Return the mesh whose cells are ``simplices``, which fill all but some void cells."""
        simplices = simplices[np.argsort(simplices.cells, kind="stable")]
        start, stop = np.searchsorted(simplices.cells, self.owned).tolist()
        materials = self.materials[simplices.cells - self.first]
        return Mesh(simplices.as_mesh(self.background), 0, materials, (start, stop))


def build_mesh(domain: Domain, ranks: Ranks = SERIAL, halo: int = 1) -> Mesh:
    """Give each rank a slab with about as many active cells as the others, and a halo."""
    background, layout = Background(domain.box, domain.cells), domain.layout
    _check_size(domain, ranks)
    depth = domain.cells[0]
    even = np.linspace(0, depth, ranks.size + 1).astype(int)
    layers = int(even[ranks.rank]), int(even[ranks.rank + 1])
    materials = cube_materials(layout, background, layers)
    require_domain(ranks.sum(bool((materials < domain.inner_materials).any())))
    elements = (materials != layout.void) + (materials == UNDECIDED) * (domain.sides - 1)
    load = np.concatenate(ranks.gather(elements.sum(axis=tuple(range(1, elements.ndim))))).cumsum()

    shares = load[-1] * np.arange(1, ranks.size) / ranks.size
    cuts = [0, *(int(np.abs(load - share).argmin()) + 1 for share in shares), depth]
    owned = cuts[ranks.rank], cuts[ranks.rank + 1]
    halo = max(halo, _SAFEGUARDS_REACH * domain.safeguards)
    held = max(owned[0] - halo, 0), min(owned[1] + halo, depth)
    if held != layers:
        materials = cube_materials(layout, background, held)
    return slab(background, held[0], materials, owned)


def slab(background: Background, first: int, materials: Ints, owned: tuple[int, int]) -> Mesh:
    """Return the mesh of some layers along x, from the ``materials`` of their cubes."""
    layer = math.prod(background.cells[1:]) * background.shapes
    cells = materials.repeat(background.shapes)
    return Mesh(background, first * layer, cells, (owned[0] * layer, owned[1] * layer))


def require_domain(found: bool) -> None:
    if not found:
        raise InputError(
            "level_set: the domain is empty on this mesh: the level set is nowhere negative, or "
            "only in a speck far smaller than a cell; check its sign and the box, or use more cells"
        )


def _check_size(domain: Domain, ranks: Ranks) -> None:
    """Refuse a mesh that cannot fit, judging its active share from a coarse sample."""
    elements = math.factorial(domain.dimension) * math.prod(map(float, domain.cells))
    if solve_bytes(elements, domain.dimension, domain.order) < _SURELY_FITS:
        return
    coarse = Background(domain.box, tuple(min(n, _SURVEY_CELLS) for n in domain.cells))
    indices = np.indices(coarse.cells).reshape(domain.dimension, -1).T
    materials = domain.layout.materials_at(coarse.position(indices) + coarse.spacing / 2)
    elements *= float((materials != domain.layout.void).mean())
    needed = max(grid_bytes(domain.cells), solve_bytes(elements, domain.dimension, domain.order))
    check_memory(needed / ranks.size, f"this mesh at order {domain.order}", ranks)
