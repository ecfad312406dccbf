"""Join fragments into elements: the connected pieces of one material in one cell.

The pieces are the connected components of the graph of fragments that are adjacent within a cell.
Each piece gets its own polynomial, so that the material on the two sides of a gap is not coupled.
Hansbo and Hansbo (2004) double the unknowns of a cell that a crack divides in the same way. A cell
that one material fills is one element.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.graphs import components
from cutdg._runtime.halo import Halo, positions
from cutdg._runtime.ranks import Ranks
from cutdg.cut.topology.fragments import INSIDE, Fragments
from cutdg.mesh.mesh import Mesh
from cutdg.shapes.layout import MOST_MATERIALS, UNDECIDED

# The element index that means "no element".
VOID = -1


@dataclass(frozen=True)
class Elements:
    """The elements that a rank holds, by ascending cell and then material.

    Attributes
    ----------
    cells, sides
        Each element's cell and material.
    is_cut
        Whether each element fills only a part of its cell.
    owned
        The (start, stop) of this rank's own elements; the others are its halo.
    offset
        The global number of an owned element minus its local index.
    numbers
        The global number of each element, if there are several ranks.
    """

    cells: Ints
    sides: Ints
    is_cut: Mask
    owned: tuple[int, int]
    offset: int
    numbers: Ints | None = None

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def is_owned(self) -> Mask:
        mask = np.zeros(len(self), dtype=bool)
        mask[slice(*self.owned)] = True
        return mask

    @cached_property
    def is_alone(self) -> Mask:
        """Whether each element is the only piece of its material in its cell."""
        differs = np.diff(self._keys, prepend=-1, append=-1) != 0
        return differs[:-1] & differs[1:]

    def find(self, cells: Ints, sides: Ints | int) -> Ints:
        """Return the first piece of a material in each cell, or `VOID` where there is none."""
        wanted = _key(cells, sides)
        if not len(self):
            return np.full(wanted.shape, VOID)
        found = np.minimum(np.searchsorted(self._keys, wanted), len(self) - 1)
        return np.where(self._keys[found] == wanted, found, VOID)

    def pieces_in(self, cells: Ints, sides: Ints | int) -> tuple[Ints, Ints]:
        """Return all pieces of a material in each cell: positions in ``cells``, and elements."""
        wanted = _key(cells, sides)
        starts, stops = (np.searchsorted(self._keys, wanted, side) for side in ("left", "right"))
        rows = np.arange(len(cells)).repeat(stops - starts)
        return rows, starts[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)

    def numbers_of(self, elements: Ints) -> Ints:
        return elements if self.numbers is None else self.numbers.take(elements)

    def numbered(self, numbers: Ints) -> Ints:
        """Return the local indices of the elements with the global ``numbers``."""
        if self.numbers is None:
            return numbers
        return positions(self.numbers, slice(*self.owned), numbers)

    def with_halo(self, values: np.ndarray, ranks: Ranks) -> np.ndarray:
        """Overwrite the halo's rows of ``values`` with their owners'."""
        if self.numbers is not None:
            owned = self.owned[0] + self.offset, self.owned[1] + self.offset
            Halo(self.numbers, owned, ranks).fill(values)
        return values

    def extended(self, owned: np.ndarray, ranks: Ranks) -> np.ndarray:
        """Extend values on the owned elements to all local elements, by fetching the halo's."""
        if ranks.size == 1:
            return owned
        held = np.empty((len(self), *owned.shape[1:]), dtype=owned.dtype)
        held[slice(*self.owned)] = owned
        return self.with_halo(held, ranks)

    @cached_property
    def _keys(self) -> Ints:
        return _key(self.cells, self.sides)


def find_pieces(
    mesh: Mesh, fragments: Fragments, void: int, undivided: Mask, ranks: Ranks
) -> tuple[Elements, Ints]:
    """Return the elements, and the one that each fragment belongs to.

    The fragments fill the mesh's undecided cells. In a cell whose fragments are marked as
    ``undivided``, all fragments of a material form one element, as in the paper.
    """
    is_cut = ~all_alike(fragments.cells, fragments.materials)
    solid = np.flatnonzero(fragments.materials != void)
    keys = _key(fragments.cells, fragments.materials)[solid]
    labels = np.zeros(len(solid), dtype=np.int64)
    if (is_divided := is_cut & ~undivided).any():
        labels = (_joined(fragments) * is_divided)[solid]
    order = np.lexsort((labels, keys))
    is_new = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(labels[order], prepend=-1) != 0)
    leaders = solid[order[is_new]]

    whole = mesh.cells((mesh.materials != UNDECIDED) & (mesh.materials != void))
    slots = np.searchsorted(whole, fragments.cells[leaders])
    cells = np.insert(whole, slots, fragments.cells[leaders])
    sides = np.insert(mesh.materials[whole], slots, fragments.materials[leaders])
    cut = np.insert(np.zeros(len(whole), dtype=bool), slots, is_cut[leaders])
    start, stop = np.searchsorted(cells, mesh.owned).tolist()
    offset, numbers = ranks.offset(stop - start) - start, mesh.numbers_of_parts(cells, ranks)
    elements = Elements(cells, sides, cut, (start, stop), offset, numbers)

    of_fragment = np.full(len(fragments.cells), VOID)
    of_fragment[solid[order]] = (slots + np.arange(len(slots)))[is_new.cumsum() - 1]
    return elements, of_fragment


def elements_of(elements: Elements, fragments: Fragments) -> Ints:
    """Return the element that `find_pieces` made of each fragment of some cut cells."""
    keys, labels = _key(fragments.cells, fragments.materials), _joined(fragments)
    pieces, numbers = np.unique(np.column_stack([keys, labels]), axis=0, return_inverse=True)
    earlier = numbers - np.searchsorted(pieces[:, 0], keys)
    first = elements.find(fragments.cells, fragments.materials)
    return np.where(first == VOID, VOID, first + earlier * ~elements.is_alone[first])


def _key(cells: Ints, sides: Ints | int) -> Ints:
    return cells * (MOST_MATERIALS + 1) + sides


def all_alike(names: Ints, values: Ints) -> Mask:
    """Return, for each item, whether all the items with the same name have the same value."""
    order = np.argsort(names, kind="stable")
    names, values = names[order], values[order]
    is_next = names[1:] == names[:-1]
    groups = np.zeros(len(names), dtype=np.int64)
    np.cumsum(~is_next, out=groups[1:])
    differs, is_alike = np.zeros((2, len(names)), dtype=bool)
    differs[groups[1:][is_next & (values[1:] != values[:-1])]] = True
    is_alike[order] = ~differs[groups]
    return is_alike


def _joined(fragments: Fragments) -> Ints:
    links = fragments.adjacencies[fragments.faces == INSIDE]
    first, second = fragments.materials[links.T]
    return components(len(fragments.cells), links[first == second])
