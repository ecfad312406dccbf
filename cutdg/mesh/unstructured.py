"""A mesh that lists its cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg.mesh.keys import row_keys
from cutdg.mesh.simplices import ELSEWHERE, WALL, FaceKinds, SimplexMesh

# Two cells have the same shape if their edges agree to this fraction of their size.
_ALIKE = 2.0**-36


@dataclass(frozen=True, eq=False)
class Unstructured(SimplexMesh):
    """The cells that one rank holds, numbered from zero.

    Attributes
    ----------
    corners, keys, across, labels
        What `vertices`, `vertex_keys`, `neighbours` and `face_labels` return for all the cells.
    claims
        For each cell, the material whose group contains it; or else the material that takes the
        rest, or the void.
    serial
        The cells' `serial_numbers`, if there are several ranks.
    """

    box: tuple[tuple[float, ...], ...]
    spacing: Floats
    corners: Floats
    keys: Ints
    across: Ints
    labels: Ints | None = None
    claims: Ints | None = None
    serial: Ints | None = None

    def __len__(self) -> int:
        return len(self.keys)

    def only(self, cells: Ints) -> "Unstructured":
        """Return the mesh of some of the cells, in their given order."""
        positions = np.full(len(self), ELSEWHERE)
        positions[cells] = np.arange(len(cells))
        across = self.across[cells]
        across = np.where(across >= 0, positions[across.clip(0)], across)
        groups = (None if own is None else own[cells] for own in (self.labels, self.claims))
        return Unstructured(
            self.box, self.spacing, self.corners[cells], self.keys[cells], across, *groups
        )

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

    def serial_numbers(self, cells: Ints) -> Ints:
        return cells if self.serial is None else self.serial[cells]

    def face_labels(self, cells: Ints) -> Ints:
        return super().face_labels(cells) if self.labels is None else self.labels[cells]

    @cached_property
    def has_seams(self) -> bool:
        is_inner = self.across != WALL
        return self.claims is not None or (self.labels is not None and self.labels[is_inner].any())

    def claimed(self, cells: Ints, materials: Ints, void: int) -> Ints:
        if self.claims is None:
            return materials
        return np.where(materials == void, materials, np.minimum(materials, self.claims[cells]))

    def face_kinds(self, cells: Ints, local: Ints) -> Ints:
        return self._kinds[1][cells, local]

    def cells_near(self, points: Floats) -> tuple[Ints, Ints]:
        from scipy.spatial import KDTree  # slow to load

        centres = self.corners.mean(axis=1)
        radii = np.linalg.norm(self.corners - centres[:, None], axis=2).max(axis=1)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        wanted = KDTree(points[finite])
        # Search each size of cell separately, or small cells would give far too many pairs.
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
        edges = (self.corners[:, 1:] - self.corners[:, :1]) / self.spacing
        # The factor 1.3 keeps the sizes that bisection gives away from the jumps of the exponent.
        _, exponents = np.frexp(1.3 * np.abs(edges).max(axis=(1, 2)))
        steps = np.round(np.ldexp(edges, -exponents[:, None, None]) / _ALIKE).astype(np.int64)
        return _classes(np.column_stack([exponents, steps.reshape(len(edges), self.dimension**2)]))

    @cached_property
    def _kinds(self) -> tuple[tuple[Ints, Ints], Ints]:
        """One cell and local face of each kind, and the kind of each interior face."""
        cells, local = np.nonzero(self.across >= 0)
        others = self.across[cells, local]
        # The two shapes and one shared vertex determine the cells' relative position.
        shared = self.keys[cells, (local == 0).astype(int)]
        corner = (self.keys[others] == shared[:, None]).argmax(axis=1)
        traits = np.column_stack([self.shape_of(cells), local, self.shape_of(others), corner])
        examples, found = _classes(traits)
        kinds = np.full(self.across.shape, -1)
        kinds[cells, local] = found
        return (cells[examples], local[examples]), kinds


def _classes(rows: Ints) -> tuple[Ints, Ints]:
    """Return one row of each class of equal rows, and each row's class."""
    _, examples, classes = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    return examples, classes
