"""A mesh that lists its cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.mesh.simplices import FaceKinds, SimplexMesh

# Vertices that agree to this share of the spacing are alike, when shapes are compared.
_ALIKE = 2.0**-36


@dataclass(frozen=True, eq=False)
class Unstructured(SimplexMesh):
    """The cells that one rank holds, numbered from zero.

    Attributes
    ----------
    corners, keys, across
        What `vertices`, `vertex_keys` and `neighbours` return for all the cells.
    """

    box: tuple[tuple[float, ...], ...]
    spacing: Floats
    corners: Floats
    keys: Ints
    across: Ints

    @cached_property
    def shape_corners(self) -> Floats:  # type: ignore[override]
        examples = self.corners[self._shapes[0]]
        return examples - examples[:, :1]

    @cached_property
    def kinds(self) -> FaceKinds:  # type: ignore[override]
        cells, local = self._kinds[0]
        pairs = np.column_stack([cells, self.across[cells, local]])
        offsets = self.origins(pairs[:, 1]) - self.origins(cells)
        return FaceKinds(self.shape_of(pairs), local, offsets)

    def shape_of(self, cells: Ints) -> Ints:
        return self._shapes[1][cells]

    def origins(self, cells: Ints) -> Floats:
        return self.corners[cells, 0]

    def vertices(self, cells: Ints) -> Floats:
        return self.corners[cells]

    def vertex_keys(self, cells: Ints) -> Ints:
        return self.keys[cells]

    def neighbours(self, cells: Ints) -> Ints:
        return self.across[cells]

    def face_kinds(self, cells: Ints, local: Ints) -> Ints:
        return self._kinds[1][cells, local]

    def cells_near(self, points: Floats) -> tuple[Ints, Ints]:
        from scipy.spatial import KDTree  # slow to load

        centres = self.corners.mean(axis=1)
        radii = np.linalg.norm(self.corners - centres[:, None], axis=2).max(axis=1)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        wanted = KDTree(points[finite])
        # One search for each size of cell, so that a graded mesh's small ones stay few.
        sizes = np.ceil(np.log2(radii))
        rows, cells = [finite[:0]], [finite[:0]]
        for size in np.unique(sizes):
            group = np.flatnonzero(sizes == size)
            reach = 1.001 * radii[group].max()
            pairs = wanted.sparse_distance_matrix(
                KDTree(centres[group]), reach, output_type="ndarray"
            )
            rows.append(finite[pairs["i"]])
            cells.append(group[pairs["j"]])
        return np.concatenate(rows), np.concatenate(cells)

    @cached_property
    def _shapes(self) -> tuple[Ints, Ints]:
        """One cell of each shape, and each cell's shape."""
        edges = self._rounded(self.corners[:, 1:] - self.corners[:, :1])
        return _classes(edges.reshape(len(edges), self.dimension**2))

    @cached_property
    def _kinds(self) -> tuple[tuple[Ints, Ints], Ints]:
        """One cell and local face of each kind, and the kind of each interior face."""
        cells, local = np.nonzero(self.across >= 0)
        others = self.across[cells, local]
        offsets = self._rounded(self.origins(others) - self.origins(cells))
        traits = np.column_stack([self.shape_of(cells), local, self.shape_of(others), offsets])
        examples, found = _classes(traits)
        kinds = np.full(self.across.shape, -1)
        kinds[cells, local] = found
        return (cells[examples], local[examples]), kinds

    def _rounded(self, offsets: Floats) -> Ints:
        return np.round(offsets / (_ALIKE * self.spacing)).astype(np.int64)


def _classes(rows: Ints) -> tuple[Ints, Ints]:
    """Return one row of each class of equal rows, and each row's class."""
    order = np.lexsort(rows.T)
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (np.diff(rows[order], axis=0) != 0).any(axis=1)
    classes = np.empty(len(rows), dtype=np.int64)
    classes[order] = is_new.cumsum() - 1
    return order[is_new], classes
