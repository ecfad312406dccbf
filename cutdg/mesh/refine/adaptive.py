"""A mesh under adaptive refinement. Each rank holds all of its cells."""

from dataclasses import dataclass, replace

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.ranks import Ranks
from cutdg.mesh.background import Background
from cutdg.mesh.classification import cube_materials
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh import Mesh, check_size, listed_mesh, part_of, require_domain
from cutdg.mesh.refine.bisection import Subdivision, bisected
from cutdg.mesh.unstructured import Unstructured

# The least size of a cell. The first is a fraction of the largest coordinate, so that five digits
# of the cell's shape survive rounding. The second, in cells of the first mesh, applies to shapes
# from files, which are clipped to a fixed tolerance.
_SMALLEST, _SMALLEST_WITH_FILES = 1e-11, 2.0**-10


@dataclass(frozen=True)
class Refinable:
    """The ``whole`` mesh, with its cells as the ranks number them, and this rank's ``part``."""

    domain: Domain
    ranks: Ranks
    halo: int
    whole: Unstructured
    part: Mesh

    @classmethod
    def first(cls, domain: Domain, ranks: Ranks, halo: int) -> "Refinable":
        """Return the unrefined mesh of a domain."""
        whole = listed_mesh(domain, ranks) if domain.mesh else _listed_box(domain, ranks)
        return cls.of(whole, domain, ranks, halo)

    @classmethod
    def of(cls, whole: Unstructured, domain: Domain, ranks: Ranks, halo: int) -> "Refinable":
        part, whole = part_of(whole, domain, ranks, halo)
        return cls(domain, ranks, halo, whole, replace(part, is_adaptive=True))

    @property
    def room(self) -> Ints:
        """How often each cell can still be bisected."""
        return bisections_left(self.domain, self.whole.corners)

    def refined(self, subdivision: Subdivision) -> "Refinable":
        return self.of(subdivision.as_mesh(self.whole), self.domain, self.ranks, self.halo)

    def refined_at(self, points: Floats, volumes: Floats) -> "Refinable":
        """Bisect until the cells at each of ``points`` have at most the given ``volumes``."""
        whole = self.whole
        while True:
            rows, cells = whole.cells_holding(points, slack=1e-9)
            is_large = whole.volumes(cells) > 1.01 * volumes[rows]
            if not is_large.any():
                return self.of(whole, self.domain, self.ranks, self.halo)
            times = np.bincount(cells[is_large], minlength=len(whole)).clip(max=1)
            whole = bisected(whole, times).as_mesh(whole)
            left = np.unique(rows[is_large])
            points, volumes = points[left], volumes[left]


def bisections_left(domain: Domain, corners: Floats) -> Ints:
    """Return how often simplices (n, d + 1, d) can still be bisected."""
    smallest = _SMALLEST * np.abs(domain.box).max(axis=1) / domain.spacing
    smallest = max(smallest.max(), _SMALLEST_WITH_FILES * bool(domain.bodies))
    sizes = (np.ptp(corners, axis=1) / domain.spacing).max(axis=1)
    return (domain.dimension * np.log2(1.01 * sizes / smallest)).clip(min=0).astype(int)


def _listed_box(domain: Domain, ranks: Ranks) -> Unstructured:
    check_size(domain, ranks)
    box = Background(domain.box, domain.cells)
    materials = cube_materials(domain.layout, box, (0, domain.cells[0])).ravel()
    require_domain(bool((materials < domain.inner_materials).any()))
    cells = box.cells_of(np.flatnonzero(domain.keeps(materials)))
    return Subdivision.of_cells(box, cells).as_mesh(box)
