"""Number the nodes of the continuous subspace of V_h, over all ranks.

The unknowns that lie at one place on the two sides of a face are joined, by union–find, and each
class is a node. Parts of an active mesh that merely touch at a vertex or an edge thus stay apart.
The forms do not couple them, so the continuous space must not couple them either. The nodes are
the unknowns of a space with ``continuous=True``, and those of the multigrid cycle's coarse levels.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg._runtime.halo import Halo, held_numbers
from cutdg._runtime.kernels import kernel
from cutdg._runtime.ranks import Ranks
from cutdg.cut.topology.elements import Elements
from cutdg.cut.topology.faces import Faces
from cutdg.mesh.simplices import SimplexMesh, shared_nodes


@dataclass(frozen=True)
class Nodes:
    """The nodes of a rank's elements and halo.

    Attributes
    ----------
    of_element
        Each element's nodes, as indices into ``numbers``, (elements, size).
    numbers
        The nodes' numbers over all ranks, ascending.
    owned
        The (start, stop) of the numbers that this rank owns.
    halo
        The `Halo` that communicates the nodes' values between ranks.
    """

    of_element: Ints
    numbers: Ints
    owned: tuple[int, int]
    halo: Halo

    @classmethod
    def of(cls, of_element: Ints, numbers: Ints, owned: tuple[int, int], ranks: Ranks) -> "Nodes":
        own = of_element.astype(np.int32, copy=False)
        return cls(own, numbers, owned, Halo(numbers, owned, ranks))

    def with_components(self, count: int) -> "Nodes":
        """Return the unknowns of a vector: component c at node i has the number ``count`` i + c.

        In ``of_element``, all the nodes of one component precede those of the next.
        """
        if count == 1:
            return self
        steps, (start, stop) = np.arange(count), self.owned
        of_element = self.of_element[:, None] * count + steps[:, None]
        return Nodes.of(
            of_element.reshape(len(of_element), count * self.of_element.shape[1]),
            (self.numbers[:, None] * count + steps).ravel(),
            (start * count, stop * count),
            self.halo.ranks,
        )


class ActiveMesh(Protocol):
    """Some ``elements`` in the cells of a mesh, and the ``faces`` that join them."""

    @property
    def background(self) -> SimplexMesh: ...
    @property
    def elements(self) -> Elements: ...
    @property
    def faces(self) -> Faces: ...


def continuous_nodes(mesh: ActiveMesh, order: int, ranks: Ranks) -> Nodes:
    """Return the Lagrange nodes of an order. The owner of a node's lowest unknown owns the node."""
    elements, faces = mesh.elements, mesh.faces
    matches = shared_nodes(mesh.background, order)
    count = len(elements) * matches.shape[1]
    lowest = np.arange(count, dtype=np.int32 if count < 2**31 else np.int64)
    _join_to_lowest(lowest, faces.elements, faces.kinds, matches)
    lowest = lowest.reshape(len(elements), matches.shape[1])
    if ranks.size == 1:
        count = _renumber(lowest.reshape(-1))
        return Nodes.of(lowest, np.arange(count), (0, count), ranks)
    is_first = (lowest == np.arange(lowest.size).reshape(lowest.shape)) & elements.is_owned[:, None]
    count = int(is_first.sum())
    start = ranks.offset(count)
    numbers = (start - 1 + is_first.cumsum()).reshape(lowest.shape)
    # An owned element's lowest unknown may lie in the halo, and a halo element's outside the halo.
    # So the numbers are fetched from their owners twice.
    numbers = elements.with_halo(elements.with_halo(numbers, ranks).ravel()[lowest], ranks)
    held, of_element = held_numbers(owned := (start, start + count), numbers.ravel())
    return Nodes.of(of_element.reshape(lowest.shape), held, owned, ranks)


@kernel
def _join_to_lowest(parent: Ints, pairs: Ints, kinds: Ints, matches: Ints) -> None:
    """Replace each unknown by the lowest one that faces join it to (union–find)."""
    size = matches.shape[1]
    for face in range(len(pairs)):
        for node in range(size):
            if matches[kinds[face], node] < 0:
                continue
            a, b = pairs[face, 0] * size + node, pairs[face, 1] * size + matches[kinds[face], node]
            while parent[a] != a:
                a = parent[a]
            while parent[b] != b:
                b = parent[b]
            parent[max(a, b)] = min(a, b)
    for unknown in range(len(parent)):
        parent[unknown] = parent[parent[unknown]]


@kernel
def _renumber(lowest: Ints) -> int:
    """Number the nodes in the order of their lowest unknowns, in place. Return their count."""
    count = 0
    for unknown in range(len(lowest)):
        is_first = lowest[unknown] == unknown
        lowest[unknown] = count if is_first else lowest[lowest[unknown]]
        count += is_first
    return count
