"""The mesh stage: on one rank's part of the mesh, tell whole cells from those that Γ may cut.

A `Domain` goes in and a `Mesh` comes out. Ranks get about equal numbers of elements: slabs along x
of the implicit box, or stretches of a Hilbert curve through a listed mesh. Each also holds a halo
of its neighbours' cells, as deep as the forms and the safeguards look.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.halo import Halo
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks
from cutdg.exceptions import InputError
from cutdg.mesh.background import Background
from cutdg.mesh.classification import cell_materials, cube_materials
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.sharing import hilbert_order, surroundings
from cutdg.mesh.simplices import SimplexMesh
from cutdg.mesh.unstructured import Unstructured
from cutdg.problem.domain import Domain
from cutdg.problem.limits import (
    check_memory,
    grid_bytes,
    listed_bytes,
    memory_shortage,
    solve_bytes,
)
from cutdg.problem.mesh_files import MeshFile
from cutdg.shapes.layout import UNDECIDED

_COARSE_CELLS = 24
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
    numbers
        Their ascending numbers over all ranks, if the halo's do not run on from the owned ones.
    grading
        How many cells, on all ranks, grading around small features has added.
    is_adaptive
        Whether the error estimate chooses its cells, so that no later stage need add any.
    """

    background: SimplexMesh
    first: int
    materials: Ints
    owned: tuple[int, int]
    numbers: Ints | None = None
    is_adaptive: bool = False
    warnings: tuple[str, ...] = ()
    grading: int = 0

    def cells(self, selected: Mask) -> Ints:
        """Return the cells that a mask over `materials` selects."""
        return np.flatnonzero(selected) + self.first

    def holds(self, cells: Ints) -> Mask:
        return (cells >= self.first) & (cells < self.first + len(self.materials))

    def owns(self, cells: Ints) -> Mask:
        return (cells >= self.owned[0]) & (cells < self.owned[1])

    def numbers_of_parts(self, cells: Ints, ranks: Ranks) -> Ints | None:
        """Return such `numbers` for the parts of cells, given each part's cell, ascending."""
        if self.numbers is None:
            return None
        firsts = np.searchsorted(cells, np.arange(len(self.numbers) + 1))
        start, stop = firsts[list(self.owned)]
        numbers = firsts[:-1] - start + ranks.offset(int(stop - start))
        Halo(self.numbers, ranks.span(self.owned[1] - self.owned[0]), ranks).fill(numbers)
        return (numbers - firsts[:-1])[cells] + np.arange(len(cells))

    def subdivided(self, simplices: Subdivision, ranks: Ranks) -> "Mesh":
        """Return the mesh whose cells are ``simplices``, which fill all but some void cells."""
        simplices = simplices[np.argsort(simplices.cells, kind="stable")]
        start, stop = np.searchsorted(simplices.cells, self.owned).tolist()
        materials = self.materials[simplices.cells - self.first]
        numbers = self.numbers_of_parts(simplices.cells, ranks)
        return Mesh(simplices.as_mesh(self.background), 0, materials, (start, stop), numbers)


def build_mesh(domain: Domain, ranks: Ranks = SERIAL, halo: int = 1) -> Mesh:
    """Give each rank about as many active cells as the others, and ``halo`` layers around them."""
    if domain.mesh is None:
        return _slab_of_box(domain, ranks, halo)
    with collected() as warnings:
        whole = listed_mesh(domain, ranks)
    return replace(part_of(whole, domain, ranks, halo)[0], warnings=tuple(warnings))


def listed_mesh(domain: Domain, ranks: Ranks) -> Unstructured:
    """Return all the cells of a domain's file, or of its unstructured box."""
    if isinstance(domain.mesh, MeshFile):
        from cutdg.mesh.conformity import conforming  # SciPy's search trees are slow to load

        return conforming(domain.mesh, domain, ranks)
    from cutdg.mesh.scattered import scattered

    check_size(domain, ranks)
    return scattered(Background(domain.box, domain.cells))


def part_of(
    whole: Unstructured, domain: Domain, ranks: Ranks, halo: int
) -> tuple[Mesh, Unstructured]:
    """Return this rank's stretch of a Hilbert curve through the cells that are not void.

    Also return all those cells, in the order of their numbers.
    """
    materials = cell_materials(domain.layout, whole)
    require_domain(bool((materials < domain.inner_materials).any()))
    active = np.flatnonzero(materials != domain.layout.void)
    active = active[hilbert_order(whole.corners[active].mean(axis=1) / whole.spacing)]
    whole, materials = whole.only(active), materials[active]
    load = (1 + (materials == UNDECIDED) * (min(domain.sides, 2) - 1)).cumsum()
    needed = listed_bytes(int(load[-1]), domain.dimension, domain.order, ranks.size)
    check_memory(needed, f"this mesh at order {domain.order}", ranks)
    if ranks.size == 1:
        return Mesh(whole, 0, materials, (0, len(whole))), whole

    shares = load[-1] * np.array([ranks.rank, ranks.rank + 1]) // ranks.size
    owned = np.searchsorted(load, shares, side="right")
    # A walk between two pieces strays from them by half its length at most.
    steps = _SAFEGUARDS_REACH * domain.dimension // 2 * domain.safeguards
    held = np.flatnonzero(surroundings(whole, np.arange(*owned), halo + domain.safeguards, steps))
    start, stop = np.searchsorted(held, owned).tolist()
    return Mesh(whole.only(held), 0, materials[held], (start, stop), held), whole


def _slab_of_box(domain: Domain, ranks: Ranks, halo: int) -> Mesh:
    background, layout = Background(domain.box, domain.cells), domain.layout
    check_size(domain, ranks)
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


def check_size(domain: Domain, ranks: Ranks) -> None:
    """Refuse a mesh that cannot fit, judging its active share from a coarse sample."""
    elements = math.factorial(domain.dimension) * math.prod(map(float, domain.cells))
    if not memory_shortage(solve_bytes(elements, domain.dimension, domain.order), ranks):
        return
    coarse = Background(domain.box, tuple(min(n, _COARSE_CELLS) for n in domain.cells))
    indices = np.indices(coarse.cells).reshape(domain.dimension, -1).T
    materials = domain.layout.materials_at(coarse.position(indices) + coarse.spacing / 2)
    elements *= float((materials != domain.layout.void).mean())
    needed = max(grid_bytes(domain.cells), solve_bytes(elements, domain.dimension, domain.order))
    check_memory(needed / ranks.size, f"this mesh at order {domain.order}", ranks)
