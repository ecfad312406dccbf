"""A background mesh with its cut and its quadrature rules."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.messages import blaming, canonical, quoted, suggestion
from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import Ranks, collective
from cutdg.cut.cutters import choose_cutter
from cutdg.exceptions import InputError
from cutdg.expressions.field import per_side
from cutdg.expressions.values import Keys, number
from cutdg.fem.assembly.at import Piecewise
from cutdg.fem.assembly.broken import MeshData
from cutdg.fem.assembly.patch_families import agglomerates, macro_faces, neighbourhoods
from cutdg.fem.assembly.patches import Patches
from cutdg.fem.assembly.pieces import CutPieces, Pieces, SurfacePieces, WholeCells, WholeFaces
from cutdg.fem.elements import MeshElements
from cutdg.fem.evaluation.locating import SLACK
from cutdg.fem.penalties import FAT_FRACTION
from cutdg.fem.region import Region
from cutdg.linalg.backends.libraries import solver_library
from cutdg.mesh.domain import (
    DOMAIN_KEYS,
    MATERIAL_KEYS,
    Domain,
    material_entries,
    material_names,
    material_shapes,
    warn_of_doubts,
)
from cutdg.mesh.mesh import Mesh, build_mesh, reclassified
from cutdg.mesh.mesh_files import MeshFile, group_named
from cutdg.mesh.names import read_name
from cutdg.mesh.refine.adaptive import Refinable, bisections_left
from cutdg.mesh.selection import Selection, read_selection
from cutdg.mesh.unstructured import Unstructured
from cutdg.quadrature.cutting import cut_mesh
from cutdg.quadrature.geometry import Geometry
from cutdg.quadrature.peaks import load_errors
from cutdg.quadrature.surface import Surface

REGIONS = (
    *("cells", "faces", "boundary", "interfaces", "ghost_faces", "active_cells", "cut_cells"),
    *("face_patches", "node_patches", "agglomerates", "macro_faces", "surface", "edges"),
)
_KEYS = (*DOMAIN_KEYS, "materials", "mesh_size", "parts", "margin")


class CutMesh:
    """A mesh that level sets or files have cut into elements.

    Parameters
    ----------
    comm
        An mpi4py communicator. All of its ranks must then make every call.
    folder
        The folder against which relative file paths are resolved.
    **keys
        A problem's geometric keys, and ``parts``, which maps names to conditions like that of
        ``where``. Each condition selects a part of the boundary. ``mesh`` may also be arrays of
        points (n, d) and simplices (m, d + 1), and ``level_set`` a continuous function on the uncut
        mesh. With a ``margin``, all cells within that distance of a material are active, and the
        ghost penalty extends a solution to them.

    Examples
    --------
    >>> mesh = CutMesh(box=[[0, 1], [0, 1]], cells=4, level_set="x - 0.3", parts={"top": "y == 1"})
    >>> len(mesh.elements), round(mesh.region("boundary", part="top").measure, 12)
    (16, 0.3)
    """

    # The layers of halo cells that the widest patches need.
    HALO = 2
    # A warning is given if a part's measure may be wrong by more than this fraction.
    MOST_UNCERTAIN = 0.05
    # The mesh before it was cut, or ``None`` if that mesh lacks the cells in the void.
    _uncut: Mesh | None

    @collective
    def __init__(self, *, comm: Any = None, folder: str | Path = ".", **keys: Any) -> None:
        given, ranks = Keys(keys, _KEYS), Ranks(comm)
        entries: Any = given.get("materials", lambda v: material_entries(v, MATERIAL_KEYS), None)
        wheres: dict[str, Any] = given.get("parts", _named_conditions, {})
        geometric = {key: given.values[key] for key in DOMAIN_KEYS if key in given}
        geometric |= material_shapes(entries) if entries else {"sides": 1}
        geometric["selections"] = [own for own in wheres.values() if isinstance(own, str)]
        domain = Domain.read(geometric, Path(folder), selecting="parts")
        domain = replace(domain, margin=given.get("margin", _margin, 0.0))
        warn_of_doubts(domain)
        unit, names, parts = domain.unit_size(given), material_names(entries or [{}]), {}
        for name, where in wheres.items():
            with blaming(key := f"parts: {name}"):
                if name in _own_parts(domain):
                    raise InputError("the mesh has a part of that name already; choose another")
                field = read_selection(where, domain.dimension, domain.precision, key)
            parts[name] = Selection(where=field)
        if ranks.size > 1:
            solver_library("auto", ranks)  # halos need PETSc
        uncut = build_mesh(domain, ranks, self.HALO)
        self._set_up(MeshData(domain, cut_mesh(domain, uncut, ranks), ranks, unit), names, parts)
        self._uncut, self._folder = uncut, Path(folder)
        for name in parts:
            self._check_part(name)

    @classmethod
    def from_geometry(
        cls, domain: Domain, geometry: Geometry, ranks: Ranks, h: float, materials: tuple[str, ...]
    ) -> Self:
        """Wrap the result of `cutdg.cut_mesh`, given the mesh size and the materials' names."""
        mesh = cls.__new__(cls)
        mesh._set_up(MeshData(domain, geometry, ranks, h), materials, {})
        return mesh

    def _set_up(
        self, data: MeshData, materials: tuple[str, ...], parts: dict[str, Selection]
    ) -> None:
        self.data, self.materials, self.parts = data, materials, _own_parts(data.domain) | parts
        self.domain, self.geometry, self.ranks = data.domain, data.geometry, data.ranks
        self.h, self.order, self.dimension = data.unit, data.geometry.order, data.domain.dimension
        self.elements = MeshElements(data)
        self._regions: dict[Any, Region] = {}
        self.margin, self._folder = data.domain.margin or 0.0, Path()
        self._refinable: Refinable | None = None
        self._uncut = None

    @cached_property
    @collective
    def surface(self) -> Surface:
        """Γ as the domain of surface spaces."""
        return Surface(self.domain, self.geometry, self.ranks)

    @property
    def follows_level_sets(self) -> bool:
        """Whether curved panels approximate all of Γ, to a higher order than the elements'."""
        return self.geometry.curved and not self.geometry.unresolved and not self.lattice_spacing

    @cached_property
    def lattice_spacing(self) -> float | None:
        """The spacing of the lattice on which formulas are interpolated, if shapes have files."""
        return choose_cutter(self.domain).lattice_spacing

    @collective
    def region(
        self,
        name: Any,
        material: str | int | None = None,
        part: str | None = None,
        fat_fraction: float = FAT_FRACTION,
    ) -> Region:
        """Return the region with a name from `REGIONS`, or a region of your own patches.

        Patches are given as element numbers (patches, most members), padded with −1. ``material``
        restricts the region to one material, and ``part`` restricts the boundary to one of its
        parts.
        """
        if part is not None and not (isinstance(name, str) and name == "boundary"):
            raise InputError("part: only the region 'boundary' has parts")
        if isinstance(name, Region):
            if name.data.geometry is not self.geometry:
                raise InputError("region: it belongs to another mesh")
            region = name
        elif not isinstance(name, str):
            region = Region(self.data, (Patches(self.data, self._checked_patches(name)),))
        elif (key := (name, part and str(part), fat_fraction)) in self._regions:
            region = self._regions[key]
        else:
            region = Region(self.data, tuple(self._pieces(name, fat_fraction)))
            region = region if part is None else self._part_of(region, str(part))
            # The regions of all cells and faces are large and quick to rebuild, so are not cached.
            self._regions |= {} if name in ("cells", "faces", "active_cells") else {key: region}
        return region if material is None else region.in_material(self._material(material))

    @collective
    def piecewise(self, values: Any) -> Piecewise:
        """Return ``values`` (elements,) as a function of ``at``, for use in forms."""
        array = np.array(values)
        if array.dtype.kind not in "biuf" or array.shape != (len(self.elements),):
            raise InputError(
                f"piecewise: expected {len(self.elements)} numbers, one for each element"
            )
        return Piecewise(self.data, self.data.elements.extended(array, self.ranks))

    @collective
    def refine(self, marked: Any) -> "CutMesh":
        """Return a new mesh, in which the cells of the ``marked`` elements are bisected.

        ``marked`` is a mask (elements,) or a list of element numbers. Further cells are bisected to
        avoid hanging vertices.
        """
        is_marked = self._checked_marks(marked)
        is_smallest = is_marked & (bisections_left(self.domain, self.elements.vertices) == 0)
        if count := self.ranks.sum(int(is_smallest.sum())):
            warn(f"refine: {count} marked elements are too small to be bisected", self.ranks)
        finer = self._refined(self.domain, is_marked & ~is_smallest)
        return self._cut(self.domain, finer.part, finer)

    @collective
    def recut(
        self, level_set: Any = None, *, materials: Any = None, margin: Any = None
    ) -> "CutMesh":
        """Return a new cut of the same background mesh, with the same partition among the ranks.

        An argument that is not given keeps its old value. ``materials`` is a list with an entry for
        each material, which may give it a new ``level_set``.
        """
        if materials is not None:
            with blaming("materials"):
                materials = [e.get("level_set") for e in material_entries(materials, MATERIAL_KEYS)]
        with blaming("margin"):
            width = self.margin if margin is None else _margin(margin)
        domain = replace(self.domain.with_shapes(level_set, materials, self._folder), margin=width)
        if self._uncut is None:  # a problem's mesh has dropped its cells in the void
            whole = replace(self.domain, margin=width)
            if isinstance(self.geometry.background, Unstructured):
                self._uncut = self._refined(whole, np.zeros(len(self.elements), dtype=bool)).part
            else:
                self._uncut = build_mesh(whole, self.ranks, self.HALO)
        refinable = self._refinable if self.domain.margin is not None else None
        uncut = reclassified(self._uncut, domain, self.ranks)
        return self._cut(domain, uncut, refinable and replace(refinable, domain=domain))

    def _refined(self, domain: Domain, is_marked: Mask) -> Refinable:
        background, corners = self.geometry.background, self.elements.vertices
        volumes = background.volumes(self.data.elements.cells[slice(*self.data.elements.owned)])
        # A mesh that `refine` did not make is first rebuilt by refining the domain's initial mesh.
        start = self._refinable if domain is self.domain else None
        kept = is_marked | (not start and isinstance(background, Unstructured))
        goals = corners[kept].mean(axis=1), (volumes / (1 + is_marked))[kept]
        start = start or Refinable.first(domain, self.ranks, self.HALO)
        return start.refined_at(*(np.concatenate(self.ranks.gather(own)) for own in goals))

    def _cut(self, domain: Domain, uncut: Mesh, refinable: Refinable | None) -> "CutMesh":
        """Cut the mesh ``uncut`` by ``domain``, keeping this mesh's materials and parts."""
        mesh = type(self).__new__(type(self))
        data = replace(self.data, domain=domain, geometry=cut_mesh(domain, uncut, self.ranks))
        mesh._set_up(data, self.materials, self.parts)
        mesh._refinable, mesh._folder = refinable, self._folder
        mesh._uncut = None if domain.margin is None else uncut
        return mesh

    @collective
    def cell_sides(self, points: Floats) -> Floats:
        """Return the edge lengths (n, d) of a box as large as the largest cell at each point."""
        background, sizes = self.geometry.background, np.zeros(len(points))
        rows, cells = background.cells_holding(points, SLACK)
        np.maximum.at(sizes, rows, background.shape_sizes[background.shape_of(cells)])
        return np.max(self.ranks.gather(sizes), axis=0)[:, None] * background.spacing

    @collective
    def quadrature_errors(self, formula: Any, sizes: Floats, loads: Floats) -> Floats:
        """Estimate each element's quadrature error in the integral of a formula f, (elements,).

        ``sizes`` (elements,) is the volume or area that is integrated over in each element.
        ``loads`` (elements,) is ∫ |f| there, which bounds the error at a peak that the rule
        resolves.
        """
        errors, start = np.zeros(len(sizes)), self.data.elements.owned[0]
        fields = per_side("formula", formula, self.dimension, len(self.materials))
        for material, field in enumerate(fields):
            own = np.flatnonzero((self.elements.material == material) & (sizes != 0))
            if field.constant is None and len(own):
                given = start + own, np.abs(sizes[own]), loads[own]
                errors[own] = load_errors(field, *given, self.domain, self.geometry)
        return errors

    def _pieces(self, name: str, fat_fraction: float) -> list[Pieces]:
        data, geometry, guarded = self.data, self.geometry, self.domain.safeguards
        faces, is_cut = geometry.faces, geometry.elements.is_cut
        match name:
            case "cells":
                return [CutPieces.of(data, "cut_cells"), WholeCells(data, np.flatnonzero(~is_cut))]
            case "faces":
                whole = np.flatnonzero(faces.is_whole)
                return [CutPieces.of(data, "cut_faces"), WholeFaces(data, whole)]
            case "boundary":
                return [CutPieces.of(data, "walls"), CutPieces.of(data, "boundary")]
            case "interfaces":
                return [CutPieces.of(data, "interface")]
            case "ghost_faces":
                return [WholeFaces(data, np.flatnonzero(geometry.ghost_faces))]
            case "active_cells":
                return [WholeCells(data, np.arange(len(is_cut)))]
            case "cut_cells":
                return [WholeCells(data, np.flatnonzero(is_cut & ~geometry.in_margin))]
            case "surface":
                rules = CutPieces.of(data, "boundary"), CutPieces.of(data, "interface")
                return [SurfacePieces(data, own, self.surface.normals) for own in rules]
            case "edges":
                edges = CutPieces(data, self.surface.edges, "edges")
                return [SurfacePieces(data, edges, self.surface.normals)]
            case "face_patches":
                ghost = faces[geometry.ghost_faces]
                return [Patches(data, ghost.elements, ghost.kinds)]
            case "macro_faces":
                ties = faces[macro_faces(data, fat_fraction)[0]]
                return [Patches(data, ties.elements, ties.kinds)]
            case "node_patches":
                return [Patches(data, neighbourhoods(data, np.flatnonzero(is_cut), guarded))]
            case "agglomerates":
                return [Patches(data, agglomerates(data, fat_fraction, guarded))]
        raise InputError(f"region: unknown name {quoted(name)}{suggestion(name, REGIONS)}")

    def _part_of(self, boundary: Region, given: str) -> Region:
        if (name := group_named(given, self.parts)) is None:
            raise InputError(f"part: unknown name {quoted(given)}{suggestion(given, self.parts)}")
        region = boundary.split(self.parts[name])[0]
        if self.parts[name].labels and region.is_empty:
            warn(f"part: no face of the group {quoted(name)} lies on the boundary", self.ranks)
        return region

    def _check_part(self, name: str) -> None:
        region = self.region("boundary", part=name)
        if region.is_empty:
            warn(f"parts: {name}: it selects no part of the boundary", self.ranks)
        elif region.uncertainty > self.MOST_UNCERTAIN * region.measure:
            warn(
                f"parts: {name}: its edge runs through cells that are not cut there, so it has the "
                "wrong size; write it as inequalities between formulas, or use more cells",
                self.ranks,
            )

    def _material(self, given: Any) -> int:
        if given not in self.materials and given not in range(len(self.materials)):
            advice = suggestion(str(given), self.materials)
            raise InputError(f"material: unknown {quoted(given)}{advice}")
        return self.materials.index(given) if isinstance(given, str) else int(given)

    def _checked_patches(self, given: Any) -> Ints:
        patches, count = np.asarray(given), len(self.data.elements)
        is_table = patches.ndim == 2 and patches.shape[1] > 0 and patches.dtype.kind in "iu"
        if not is_table or (patches >= count).any() or (patches[:, 0] < 0).any():
            raise InputError(
                "region: expected a name, or patches as rows of element numbers padded with -1"
            )
        order = np.argsort(patches < 0, axis=1, kind="stable")
        return np.take_along_axis(patches.astype(np.int64), order, axis=1).clip(min=-1)

    def _checked_marks(self, given: Any) -> Mask:
        marks, count = np.asarray(given), len(self.elements)
        if marks.dtype == bool and marks.shape == (count,):
            return marks
        is_list = marks.ndim == 1 and (marks.dtype.kind in "iu" or not len(marks))
        if not is_list or (marks < 0).any() or (marks >= count).any():
            raise InputError(f"refine: expected a mask of {count} elements, or their numbers")
        return np.isin(np.arange(count), marks)


def _margin(given: Any) -> float:
    if (margin := number(given)) < 0:
        raise InputError(f"must not be negative, got {margin:g}")
    return margin


def _named_conditions(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"expected names with their conditions, got {quoted(given)}")
    return {read_name(name): where for name, where in given.items()}


def _own_parts(domain: Domain) -> dict[str, Selection]:
    """Return the parts that every mesh has. A file's group replaces one of the same name."""
    groups = domain.mesh.groups if isinstance(domain.mesh, MeshFile) else {}
    free = [name for name in ("surface", "walls") if name not in map(canonical, groups)]
    return {name: Selection.named(name, domain.mesh) for name in (*free, *groups)}
