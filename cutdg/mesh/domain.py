"""The part of a problem that fixes its mesh and its cut quadrature."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.messages import blaming, quoted
from cutdg._runtime.notices import warn
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field
from cutdg.expressions.values import Keys, count, flag, intervals, listed, numbers, one_of
from cutdg.mesh.groups import cell_groups, face_labels
from cutdg.mesh.limits import PROVED_ORDER, check_grid, check_order
from cutdg.mesh.measure import MEASURE_KEY, Measure
from cutdg.mesh.mesh_files import MeshFile, read_mesh
from cutdg.mesh.names import distinct, read_name
from cutdg.mesh.selection import read_selection
from cutdg.shapes.body import Body, Box, as_box
from cutdg.shapes.fitting import DEFAULT_CELLS, FIRST_CELLS, cubic_cells, fitted_box
from cutdg.shapes.layout import MOST_MATERIALS, UNCLAIMED, Claim, Layout
from cutdg.shapes.shape import Shape, read_shape, without_gaps
from cutdg.shapes.sources import level_set_file

DOMAIN_KEYS = (
    *("box", "cells", "mesh", "level_set", "shift", MEASURE_KEY),
    *("order", "geometry", "safeguards", "max_unknowns"),
)
MATERIAL_KEYS = ("name", "level_set", "part")
# How far a quadrature point may lie from its face, in units in the last place of a coordinate.
_ROUNDINGS = 1024


@dataclass(frozen=True)
class Domain:
    """A background mesh, and the shapes that divide it into materials.

    Attributes
    ----------
    box, cells
        The bounds (d, 2), and the number of cubes along each axis. For a mesh file, ``cells`` is
        the number of cells of mean size that would span the box.
    mesh
        A file's mesh, `UNSTRUCTURED` for a random one of the box, or else ``None``.
    shape
        The outer boundary; or the interface, if ``sides`` is 2 and ``materials`` is empty.
    materials
        The shape of each listed material, if it has one.
    groups
        For each material, the mesh file's group of cells that replaces its shape, if any. The last
        material may have neither a group nor a shape, and then fills the rest.
    parts
        The labels of the mesh file's faces that are selected.
    selections
        The formulas that select parts of the boundary. The edges of those parts are cut too.
    geometry
        "linear", "curved", or "auto": linear unless that would lose a feature.
    sides
        The number of materials.
    margin
        The distance from a material up to which cells are active. Unless it is ``None``, the mesh
        also keeps its cells in the void, so that it can be cut again.
    """

    box: Box
    cells: tuple[int, ...]
    shape: Shape | None
    materials: tuple[Shape | None, ...]
    selections: tuple[Field, ...]
    shift: tuple[float, ...]
    order: int
    geometry: str
    safeguards: bool
    sides: int
    mesh: MeshFile | str | None = None
    groups: tuple[str | None, ...] = ()
    parts: tuple[int, ...] = ()
    max_unknowns: int | None = None
    measure: Measure = Measure()  # noqa: RUF009 (it is frozen)
    margin: float | None = None

    @classmethod
    def read(
        cls, given: Mapping[str, Any], folder: Path, selecting: str = "boundary: where"
    ) -> "Domain":
        """Read the `DOMAIN_KEYS`, and the internal keys that a problem or a `CutMesh` adds.

        An error in the ``selections`` is reported under the key ``selecting``.
        """
        keys = Keys(
            given,
            (*DOMAIN_KEYS, "sides", "shapes", "groups", "selections", "parts", "starts_coarse"),
        )
        mesh = keys.get("mesh", lambda value: read_mesh(value, folder), None)
        with blaming("materials"):
            groups = cell_groups(given.get("groups", []), given.get("shapes", []), mesh)
        shape, materials, box, cells = _read_shapes(keys, folder, mesh)
        order = keys.get("order", lambda value: check_order(count(value)), 1)
        safeguards = keys.get("safeguards", flag, True)
        geometry = keys.get("geometry", one_of("auto", "linear", "curved"), "auto")
        if geometry == "auto" and (order > 1 or not safeguards):
            geometry = "curved" if order > 1 else "linear"
        shift = keys.get("shift", numbers, (0.0,) * len(box))
        if len(shift) != len(box):
            raise InputError(f"shift: expected {len(box)} numbers, one for each axis")
        with blaming(selecting):
            selections = _read_selections(given.get("selections", []), len(box), mesh)
        if safeguards:
            materials, shape = without_gaps(materials), without_gaps((shape,))[0]
        method = order, geometry, safeguards, keys.need("sides", count)
        of_mesh = mesh, groups, face_labels(given.get("parts", []), mesh)
        most, measure = keys.get("max_unknowns", count, None), Measure.read(keys, len(box))
        return cls(
            box, cells, shape, materials, selections, shift, *method, *of_mesh, most, measure
        )

    @property
    def dimension(self) -> int:
        return len(self.box)

    @property
    def spacing(self) -> Floats:
        """The edge lengths (d,) of a cube of the mesh, or of a mesh file's mean cell."""
        if isinstance(self.mesh, MeshFile):
            return self.mesh.spacing
        return np.ptp(self.box, axis=1) / self.cells

    def unit_size(self, keys: Keys) -> float:
        """Return h for a cell of the size `spacing`, as the key ``mesh_size`` defines h."""
        spacing = self.spacing.tolist()
        by_side = keys.get("mesh_size", one_of("spacing", "diameter"), "spacing") == "spacing"
        return min(spacing) if by_side else math.hypot(*spacing)

    @property
    def bodies(self) -> list[Body]:
        """The shapes that come from files."""
        return [shape.body for shape in (self.shape, *self.materials) if shape and shape.body]

    @property
    def precision(self) -> float:
        """How far rounding may have moved a flat face, in a file or in our own arithmetic."""
        rounding = _ROUNDINGS * float(np.spacing(np.abs(self.box).max()))
        return max([rounding, *(body.rounding for body in self.bodies)])

    @property
    def ungrouped(self) -> int:
        """The material of cells that no group and no shape claims: the last one, or the void."""
        takes_rest = self.materials[-1] is None and not any(self.groups[-1:])
        return self.sides - takes_rest

    @property
    def inner_materials(self) -> int:
        """The number of materials that lie where the level set is negative. They come first."""
        return len(self.materials) or 1

    @cached_property
    def layout(self) -> Layout:
        void = self.sides
        claims = [Claim(index, s.level_set) for index, s in enumerate(self.materials) if s]
        if self.shape:
            outer = self.shape.level_set
            claims.insert(0, Claim(void, outer, sign=1) if self.materials else Claim(0, outer))
        has_rest = self.sides == 2 or not self.shape
        rest = self.ungrouped if self.materials else self.sides - has_rest
        rest = UNCLAIMED if any(self.groups) else rest
        box, shift, take_apart = np.array(self.box), np.array(self.shift), self.geometry != "linear"
        return Layout.of(claims, rest, void, self.selections, box, shift, take_apart)

    def keeps(self, materials: Ints) -> Mask:
        """Return which cells the mesh keeps, given the material of each."""
        return (materials != self.layout.void) | (self.margin is not None)

    def with_shapes(self, level_set: Any, materials: list[Any] | None, folder: Path) -> "Domain":
        """Return the domain with new level sets. Where ``None`` is given, the old shape stays."""

        def read(key: str, given: Any, old: Shape | None) -> Shape | None:
            with blaming(key):
                return old if given is None else read_shape(key, given, self.box, folder)

        if materials is not None and len(materials) != len(self.materials):
            raise InputError(f"materials: the mesh has {len(self.materials)}, not {len(materials)}")
        shape, given = read("level_set", level_set, self.shape), materials or [None] * self.sides
        shapes = tuple(
            read(f"materials: {index + 1}: level_set", given[index], old)
            for index, old in enumerate(self.materials)
        )
        if self.safeguards:
            shapes, shape = without_gaps(shapes), without_gaps((shape,))[0]
        return replace(self, shape=shape, materials=shapes)

    def level_set(self, points: Floats) -> Floats:
        """Evaluate φ at ``points`` (..., d). If the domain has no level set, φ = −1."""
        if self.shape is None:
            return np.full(points.shape[:-1], -1.0)
        return self.shape.level_set(points - np.array(self.shift) if any(self.shift) else points)


def material_entries(materials: Any, known: Collection[str]) -> list[dict[str, Any]]:
    """Return the entries of the key ``materials``, each of which may have the ``known`` keys."""
    entries = []
    for number, entry in enumerate(listed(materials), 1):
        with blaming(number):
            entries.append(Keys(entry, known).values)
    if not 0 < len(entries) <= MOST_MATERIALS:
        raise InputError(f"expected 1 to {MOST_MATERIALS} of them, got {len(entries)}")
    return entries


def material_shapes(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the keys that describe these materials to `Domain.read`."""
    return {
        "shapes": [own.get("level_set") for own in entries],
        "sides": len(entries),
        "groups": [[own.get("part"), own.get("name")] for own in entries],
    }


def material_names(entries: list[dict[str, Any]]) -> tuple[str, ...]:
    """Return each material's name. The default is its number, from 1."""
    names = []
    with blaming("materials"):
        for number, entry in enumerate(entries, 1):
            with blaming(number):
                names.append(Keys(entry, list(entry)).get("name", read_name, str(number)))
        distinct(names)
    return tuple(names)


def warn_of_doubts(domain: Domain) -> None:
    """Warn of an order that the defaults are not made for, and of images in different units."""
    if domain.order > PROVED_ORDER:
        warn(
            f"order {domain.order} is unproved: the penalties' defaults are made for orders 1 to "
            f"{PROVED_ORDER}, and above those, thin cuts can leave the matrix indefinite and "
            "rounding can spoil the result; compare with a lower order"
        )
    if len(units := {body.unit for body in domain.bodies if body.unit}) > 1:
        warn(
            f"the images are in different units, {' and '.join(sorted(units))}, and are not "
            "converted; give each its 'spacing'"
        )


def _read_selections(
    given: list[str], dimension: int, mesh: MeshFile | str | None
) -> tuple[Field, ...]:
    for where in given:
        if isinstance(mesh, MeshFile) and mesh.group(where):
            raise InputError(f"{quoted(where)} is a group of the mesh; select it with 'part'")
    return tuple(read_selection(where, dimension) for where in given)


def _read_shapes(
    keys: Keys, folder: Path, mesh: MeshFile | str | None
) -> tuple[Shape | None, tuple[Shape | None, ...], Box, tuple[int, ...]]:
    """Return the outer shape, the materials' shapes, the box and the numbers of cells.

    The keys ``box`` and ``cells`` are optional if a shape comes from a file.
    """
    materials = keys.values.get("shapes", [])
    if not materials and (mesh is None or keys.values["sides"] == 2):
        keys.need("level_set", lambda value: value)
    values = {"level_set": keys.values.get("level_set")}
    values |= {f"materials: {n}: level_set": value for n, value in enumerate(materials, 1)}
    files = [key for key, value in values.items() if level_set_file(value, folder)]
    given: Box | None
    if isinstance(mesh, MeshFile):
        for key in sorted({"box", "cells"} & keys.values.keys()):
            raise InputError(f"{key}: the file under 'mesh' takes its place; leave one of them out")
        given = mesh.box
    else:
        given = keys.get("box", intervals, None) if files else keys.need("box", intervals)

    def read(key: str, box: Box | None) -> Shape:
        with blaming(key):
            return read_shape(key, values[key], box, folder)

    shapes = {key: read(key, given) for key in files}
    bodies = [shape.body for key, shape in shapes.items() if shape.body]
    if isinstance(mesh, MeshFile):
        box, cells = mesh.box, mesh.cells_across
    else:
        box, cells = _grid(keys, given, bodies[:1] if "level_set" in shapes else bodies)
    shapes |= {
        key: read(key, box) for key, v in values.items() if v is not None and key not in files
    }
    outer, *listed_shapes = (shapes.get(key) for key in values)
    return outer, tuple(listed_shapes), box, cells


def _grid(keys: Keys, given: Box | None, bodies: list[Body]) -> tuple[Box, tuple[int, ...]]:
    """Return the box and the numbers of cells: as given, or else fitted to the ``bodies``."""
    if len({len(body.box) for body in bodies}) > 1:
        raise InputError("materials: some of the files are 2D and some 3D")
    box = given or _around(bodies)
    if bodies and "cells" not in keys:
        cells = cubic_cells(
            box, (FIRST_CELLS if "starts_coarse" in keys else DEFAULT_CELLS)[len(box)]
        )
    else:
        cells = keys.need("cells", lambda value: _cells(value, box, given is None))
    is_free = given is None and len(listed(keys.values.get("cells"))) == 1
    return fitted_box(bodies[0], cells) if is_free and len(bodies) == 1 else box, cells


def _around(bodies: list[Body]) -> Box:
    ends = np.array([body.box for body in bodies])
    return as_box(np.column_stack([ends[:, :, 0].min(axis=0), ends[:, :, 1].max(axis=0)]))


def _cells(value: Any, box: Box, is_fitted: bool) -> tuple[int, ...]:
    """Return the number of cells along each axis.

    A single number applies to every axis of a given box, but to the longest axis of a fitted box.
    """
    cells = tuple(count(item) for item in listed(value))
    if len(cells) not in (1, len(box)):
        raise InputError(f"expected one number or {len(box)}, got {len(cells)}")
    if is_fitted and len(cells) == 1:
        return check_grid(cubic_cells(box, cells[0]))
    return check_grid(cells * (len(box) // len(cells)))
