"""The interface of a shape from a file, whether it is a surface or an image."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    from cutdg.shapes.tree import Tree

Box = tuple[tuple[float, ...], ...]
# How far clipping may move a face, in units of the precision: one onto a plane, and two more to
# absorb a sheet.
_MOVES = 3


@dataclass(frozen=True)
class Measures:
    """The volume and the area that follow from a file itself; ``None`` where they are unknown."""

    volume: float | None
    area: float | None


class Body(ABC):
    """A shape from a file.

    Attributes
    ----------
    name
        The file's name, for messages.
    bounds
        The intervals that a surface spans, or an image's extent, (d, 2).
    box
        The box that was given, or else the one that suits the file.
    can_grow
        Whether a larger box holds the same shape, as it does around a closed surface.
    rounding
        How far the rounding of the file's numbers may have moved a flat face.
    unit
        The unit of length that the file states, if its lengths are used.
    made_of, doubt
        Phrases for the warning that the integrated volume differs from `measures`: what the file
        consists of, and the likely cause or the remedy.
    """

    name: str
    bounds: Floats
    box: Box
    can_grow: bool = False
    rounding: float = 0
    unit: str | None = None
    made_of: str = "its samples"
    doubt: str = "use more cells"

    @abstractmethod
    def level_set(self, points: Floats) -> Floats:
        """Return φ at ``points`` (n, d): negative inside."""

    @abstractmethod
    def measures(self, box: Floats) -> Measures:
        """Return what integrating over the shape in ``box`` (d, 2) should give."""

    def __call__(self, *coordinates: Floats) -> Floats:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        return self.level_set(points.reshape(-1, len(coordinates))).reshape(points.shape[:-1])

    def faceting_errors(self, points: Floats) -> Floats:
        """Return how far the true surface may lie from each point that is on a curved face."""
        return np.zeros(len(points))

    def coarseness(self, box: Floats, spacing: Floats) -> str | None:
        """Return a warning if cells of this size cannot resolve the shape's features."""
        return None


class Faceted(Body):
    """A shape that is bounded by triangles, or in 2D by segments.

    Attributes
    ----------
    tree
        A search tree of facets that cover the whole boundary, and may include others; ``None`` if
        the shape has no boundary.
    precision
        How far the facets may be from their intended position.
    """

    tree: "Tree | None"
    precision: float

    @cached_property
    def rounding(self) -> float:  # type: ignore[override]
        """How far clipping may move a flat face, even a formula's, onto a plane close to it."""
        return _MOVES * self.precision

    @abstractmethod
    def contains(self, points: Floats) -> Mask:
        """Return which of ``points`` (n, d) are inside. This is cheaper than `level_set`."""

    def sign_within(self, lower: Floats, upper: Floats) -> Ints:
        """Return the sign that φ is known to keep in each box (n, d), or else zero."""
        is_clear = np.ones(len(lower), dtype=bool)
        if self.tree:
            margin = 2 * self.precision
            is_clear[self.tree.meeting(lower - margin, upper + margin)[0]] = False
        signs = np.zeros(len(lower), dtype=np.int8)
        signs[is_clear] = np.where(self.contains((lower + upper)[is_clear] / 2), -1, 1)
        return signs


def as_box(bounds: Floats) -> Box:
    return tuple(map(tuple, bounds.tolist()))
