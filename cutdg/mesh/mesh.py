"""The mesh stage: sample the level set on one rank's slab of the background mesh."""

import math
from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.exceptions import InputError
from cutdg.mesh.background import Background
from cutdg.problem.domain import Domain
from cutdg.problem.limits import check_memory, grid_bytes, solve_bytes
from cutdg.ranks import SERIAL, Ranks
from cutdg.threads import chunks, thread_map

# A vertex this many roundings of a coordinate from Γ, or fewer, lies on it.
_SNAP_ROUNDINGS = 16
_SURELY_FITS, _SURVEY_CELLS = 5e8, 24


@dataclass(frozen=True)
class Mesh:
    """Consecutive layers of cubes along x, with the level set at their vertices.

    Attributes
    ----------
    layers, owned
        The layers that are held, and those among them that are this rank's: (start, stop).
    values
        φ at the vertices, exactly zero where a vertex is on Γ to rounding.
    near
        Whether φ, at its local slope, could reach zero within half a cube of each vertex.
    """

    background: Background
    layers: tuple[int, int]
    owned: tuple[int, int]
    values: Floats
    near: Mask

    def cubes(self, selected: Mask) -> Ints:
        """Return the numbers of the cubes that a mask over the slab selects."""
        return np.flatnonzero(selected) + self.layers[0] * int(np.prod(self.background.cells[1:]))

    def vertex_values(self, cells: Ints) -> Floats:
        """Return φ at the cells' vertices, (n, d + 1)."""
        first, *others = np.moveaxis(self.background.vertex_indices(cells), -1, 0)
        return self.values[(first - self.layers[0], *others)]


def build_mesh(domain: Domain, ranks: Ranks = SERIAL, halo: int = 1) -> Mesh:
    """Give each rank a slab with about as many active cells as the others, and a halo."""
    background = Background(domain.box, domain.cells)
    _check_size(domain, ranks)
    depth = domain.cells[0]
    even = np.linspace(0, depth, ranks.size + 1).astype(int)
    layers = int(even[ranks.rank]), int(even[ranks.rank + 1])
    values, near = _sample(domain, background, layers)
    if not ranks.sum(bool((values < 0).any())):
        raise InputError(
            "level_set: the domain is empty on this mesh: the level set is negative at no vertex; "
            "check its sign and the box, or use more cells"
        )
    active = count_active(values, domain.sides)
    load = np.concatenate(ranks.gather(active.sum(axis=tuple(range(1, active.ndim))))).cumsum()

    shares = load[-1] * np.arange(1, ranks.size) / ranks.size
    cuts = [0, *(int(np.abs(load - share).argmin()) + 1 for share in shares), depth]
    owned = cuts[ranks.rank], cuts[ranks.rank + 1]
    held = max(owned[0] - halo, 0), min(owned[1] + halo, depth)
    if held != layers:
        values, near = _sample(domain, background, held)
    return Mesh(background, held, owned, values, near)


def _check_size(domain: Domain, ranks: Ranks) -> None:
    """Refuse a mesh that cannot fit, judging its active share from a coarse sample."""
    elements = math.factorial(domain.dimension) * math.prod(map(float, domain.cells))
    if solve_bytes(elements, domain.dimension, domain.order) < _SURELY_FITS:
        return
    if domain.sides == 1:
        coarse = Background(domain.box, tuple(min(n, _SURVEY_CELLS) for n in domain.cells))
        indices = np.indices([n + 1 for n in coarse.cells]).reshape(domain.dimension, -1).T
        elements *= float((domain.level_set(coarse.position(indices)) < 0).mean())
    needed = max(grid_bytes(domain.cells), solve_bytes(elements, domain.dimension, domain.order))
    check_memory(needed / ranks.size, f"this mesh at order {domain.order}")


def count_active(values: Floats, sides: int) -> Ints:
    """Return, for each cube, on how many of the first ``sides`` sides it has a vertex."""
    return any_corner(values < 0).astype(np.int8) + (sides == 2) * any_corner(values > 0)


def any_corner(vertices: Mask) -> Mask:
    """Return, for each cube, whether one of its corners is selected."""
    for axis in range(vertices.ndim):
        along = vertices.swapaxes(0, axis)
        vertices = (along[:-1] | along[1:]).swapaxes(0, axis)
    return vertices


def snap_distance(background: Background) -> float:
    """Return the distance, in cells, below which a point counts as lying on Γ."""
    rounding = np.finfo(float).eps * np.abs(background.box).max(axis=1) / background.spacing
    return float(_SNAP_ROUNDINGS * rounding.max())


def _sample(domain: Domain, background: Background, layers: tuple[int, int]) -> tuple[Floats, Mask]:
    # One more plane on each side makes the slopes the same on whichever rank computes them.
    start, stop = max(layers[0] - 1, 0), min(layers[1] + 1, domain.cells[0])
    shape = (stop - start + 1, *(n + 1 for n in domain.cells[1:]))
    values = np.empty(shape)

    def fill(chunk: slice) -> None:
        indices = np.stack(np.unravel_index(np.arange(chunk.start, chunk.stop), shape), axis=-1)
        indices[:, 0] += start
        values.reshape(-1)[chunk] = domain.level_set(background.position(indices))

    thread_map(fill, chunks(values.size))

    slope = np.zeros(shape)
    for axis in range(len(shape)):
        steps, along = np.abs(np.diff(values.swapaxes(0, axis), axis=0)), slope.swapaxes(0, axis)
        np.maximum(along[:-1], steps, out=along[:-1])
        np.maximum(along[1:], steps, out=along[1:])
    size = np.abs(values)
    values[size <= snap_distance(background) * slope] = 0
    kept = slice(layers[0] - start, layers[1] - start + 1)
    return values[kept], (size <= len(shape) / 2 * slope)[kept]
