"""The mesh stage: partition the mesh, and find the cells that Γ may cut.

A `Domain` goes in and a `Mesh` comes out. The ranks get segments of a Hilbert curve through the
cells, of about equal cost. Each rank also holds a halo of its neighbours' cells, with as many
layers as the forms and the safeguards need.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.halo import Halo
from cutdg._runtime.notices import collected
from cutdg._runtime.ranks import SERIAL, Ranks, collective
from cutdg.exceptions import InputError
from cutdg.mesh.background import Background
from cutdg.mesh.classification import cell_materials, cube_materials
from cutdg.mesh.cubes import Cubes
from cutdg.mesh.domain import Domain
from cutdg.mesh.limits import (
    check_memory,
    grid_bytes,
    listed_bytes,
    memory_shortage,
    solve_bytes,
)
from cutdg.mesh.mesh_files import MeshFile
from cutdg.mesh.partition import Blocks, Partition
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.sharing import costs, hilbert_order, stretches, surroundings
from cutdg.mesh.simplices import SimplexMesh
from cutdg.mesh.unstructured import Unstructured
from cutdg.shapes.layout import UNDECIDED

_COARSE_CELLS = 24
# The longest path between two elements that the safeguards search for, in cubes. No point of such a
# path is more than half of that length from one of its ends.
NEARBY_CUBES = 4


@dataclass(frozen=True)
class Mesh:
    """The cells that one rank holds.

    Attributes
    ----------
    materials
        The material that fills each cell, or `UNDECIDED` if Γ may cut or touch the cell.
    owned
        The (start, stop) of the cells that this rank owns. The others are its halo.
    numbers
        The cells' global numbers, ascending, or ``None`` on a single rank.
    grading
        The number of cells, on all ranks, that grading around small features has added.
    is_adaptive
        Whether the error estimate drives the refinement, so that no later stage need add cells.
    """

    background: SimplexMesh
    materials: Ints
    owned: tuple[int, int]
    numbers: Ints | None = None
    is_adaptive: bool = False
    warnings: tuple[str, ...] = ()
    grading: int = 0

    def cells(self, selected: Mask) -> Ints:
        """Return the cells that a mask over `materials` selects."""
        return np.flatnonzero(selected)

    def owns(self, cells: Ints) -> Mask:
        return (cells >= self.owned[0]) & (cells < self.owned[1])

    def numbers_of_parts(self, cells: Ints, ranks: Ranks) -> Ints | None:
        """Return global numbers for parts of cells. ``cells`` has each part's cell, ascending."""
        if self.numbers is None:
            return None
        firsts = np.searchsorted(cells, np.arange(len(self.numbers) + 1))
        start, stop = firsts[list(self.owned)]
        numbers = firsts[:-1] - start + ranks.offset(int(stop - start))
        Halo(self.numbers, ranks.span(self.owned[1] - self.owned[0]), ranks).fill(numbers)
        return (numbers - firsts[:-1])[cells] + np.arange(len(cells))

    def subdivided(self, simplices: Subdivision, ranks: Ranks) -> "Mesh":
        """Return the mesh whose cells are ``simplices``. They may omit cells in the void."""
        simplices = simplices[np.argsort(simplices.cells, kind="stable")]
        start, stop = np.searchsorted(simplices.cells, self.owned).tolist()
        cells, listed = simplices.cells, simplices.as_mesh(self.background)
        if ranks.size > 1:
            within = np.arange(len(cells)) - np.searchsorted(cells, cells)
            listed = replace(listed, serial=self.background.serial_numbers(cells) << 24 | within)
        numbers = self.numbers_of_parts(cells, ranks)
        return Mesh(listed, self.materials[cells], (start, stop), numbers)


@collective
def build_mesh(domain: Domain, ranks: Ranks = SERIAL, halo: int = 1) -> Mesh:
    """Return this rank's part of the mesh, with ``halo`` layers of cells around it.

    The ranks get parts of about equal cost.
    """
    if domain.mesh is None:
        return _part_of_box(domain, ranks, halo)
    with collected() as warnings:
        whole = listed_mesh(domain, ranks)
    return replace(part_of(whole, domain, ranks, halo)[0], warnings=tuple(warnings))


def listed_mesh(domain: Domain, ranks: Ranks) -> Unstructured:
    """Return the whole unstructured mesh of a domain: its file's, or a random one of its box."""
    if isinstance(domain.mesh, MeshFile):
        from cutdg.mesh.conformity import conforming  # SciPy's search trees are slow to load

        return conforming(domain.mesh, domain, ranks)
    from cutdg.mesh.scattered import scattered

    check_size(domain, ranks)
    return scattered(Background(domain.box, domain.cells))


def part_of(
    whole: Unstructured, domain: Domain, ranks: Ranks, halo: int
) -> tuple[Mesh, Unstructured]:
    """Return this rank's part of an unstructured mesh: a segment of a Hilbert curve.

    Also return all cells that the domain keeps, in the order of their global numbers.
    """
    materials = cell_materials(domain.layout, whole)
    require_domain(bool((materials < domain.inner_materials).any()))
    # On one rank the void comes last, so that keeping it does not change the elements' order.
    is_kept, is_active = domain.keeps(materials), materials != domain.layout.void
    kept = np.flatnonzero(is_kept if ranks.size > 1 else is_active)
    kept = kept[hilbert_order(whole.corners[kept].mean(axis=1) / whole.spacing)]
    kept = np.append(kept, np.flatnonzero(is_kept & ~is_active & (ranks.size == 1)))
    whole, materials = whole.only(kept), materials[kept]
    elements = int(is_active.sum() + (materials == UNDECIDED).sum() * (domain.sides > 1))
    needed = listed_bytes(elements, domain.dimension, domain.order, ranks.size)
    check_memory(needed, f"this mesh at order {domain.order}", ranks)
    if ranks.size == 1:
        return Mesh(whole, materials, (0, len(whole))), whole

    owned = stretches(costs(materials, domain), ranks.size)[ranks.rank : ranks.rank + 2]
    steps = NEARBY_CUBES * domain.dimension // 2 * domain.safeguards
    held = np.flatnonzero(surroundings(whole, np.arange(*owned), halo, steps))
    start, stop = np.searchsorted(held, owned).tolist()
    part = replace(whole.only(held), serial=held)
    return Mesh(part, materials[held], (start, stop), held), whole


def reclassified(mesh: Mesh, domain: Domain, ranks: Ranks) -> Mesh:
    """Return the same cells on the same ranks, with the materials of another domain."""
    materials = materials_of(mesh.background, domain)
    if mesh.numbers is not None:
        Halo(mesh.numbers, ranks.span(mesh.owned[1] - mesh.owned[0]), ranks).fill(materials)
    require_domain(ranks.sum(bool((materials < domain.inner_materials).any())))
    return replace(mesh, materials=materials, warnings=())


def materials_of(background: SimplexMesh, domain: Domain) -> Ints:
    """Return the material of each cell that a rank holds, or `UNDECIDED`."""
    if isinstance(background, Unstructured):
        return cell_materials(domain.layout, background)
    if isinstance(background, Background):
        return cube_materials(domain.layout, background, (0, background.cells[0])).repeat(
            background.shapes
        )
    assert isinstance(background, Cubes)
    box, layer = background.whole, math.prod(background.whole.cells[1:])
    layers = background.cubes // layer if len(background.cubes) else np.zeros(1, dtype=int)
    materials = cube_materials(domain.layout, box, (int(layers.min()), int(layers.max()) + 1))
    return materials.ravel()[background.cubes - layers.min() * layer].repeat(box.shapes)


def halo_layers(domain: Domain, halo: int) -> int:
    """Return how many layers of cubes cover ``halo`` layers of cells and the safeguards' paths."""
    return halo * (NEARBY_CUBES // 2 if domain.safeguards else 1)


def _part_of_box(domain: Domain, ranks: Ranks, halo: int) -> Mesh:
    check_size(domain, ranks)
    box = (blocks := Blocks(domain, ranks.size)).box
    if ranks.size == 1:
        materials = materials_of(box, domain)
        require_domain(bool((materials < domain.inner_materials).any()))
        return Mesh(box, materials, (0, len(materials)))

    slab = blocks.slab(ranks.rank)
    require_domain(ranks.sum(bool((slab.materials < domain.inner_materials).any())))
    partition = Partition.of(blocks, np.concatenate(ranks.gather(slab.census)))
    held = np.concatenate(ranks.exchange(partition.parcels(slab, halo_layers(domain, halo))))
    numbers, cubes, found = held[np.argsort(held[:, 0], kind="stable")].T.copy()
    owned = np.searchsorted(numbers, partition.bounds[ranks.rank : ranks.rank + 2])
    start, stop = (owned * box.shapes).tolist()
    materials = found.astype(slab.materials.dtype).repeat(box.shapes)
    return Mesh(Cubes(box, cubes), materials, (start, stop), box.cells_of(numbers))


def require_domain(found: bool) -> None:
    if not found:
        raise InputError(
            "level_set: the domain is empty on this mesh: the level set is nowhere negative, or "
            "only in a speck far smaller than a cell; check its sign and the box, or use more cells"
        )


def check_size(domain: Domain, ranks: Ranks) -> None:
    """Refuse a mesh that is too large for the memory. A coarse grid estimates its active part."""
    elements = math.factorial(domain.dimension) * math.prod(map(float, domain.cells))
    if not memory_shortage(solve_bytes(elements, domain.dimension, domain.order), ranks):
        return
    coarse = Background(domain.box, tuple(min(n, _COARSE_CELLS) for n in domain.cells))
    indices = np.indices(coarse.cells).reshape(domain.dimension, -1).T
    materials = domain.layout.materials_at(coarse.position(indices) + coarse.spacing / 2)
    elements *= float((materials != domain.layout.void).mean())
    needed = max(grid_bytes(domain.cells), solve_bytes(elements, domain.dimension, domain.order))
    check_memory(needed / ranks.size, f"this mesh at order {domain.order}", ranks)
