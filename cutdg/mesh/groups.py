"""Match a mesh file's groups with the problem's materials and conditions."""

from typing import Any

from cutdg._runtime.messages import blaming, quoted
from cutdg.exceptions import InputError
from cutdg.mesh.mesh_files import MeshFile, group_named, listing


def cell_groups(
    names: list[list[Any]], shapes: list[Any], mesh: MeshFile | str | None
) -> tuple[str | None, ...]:
    """Return each material's group of cells, or ``None``.

    ``names`` holds each material's keys ``part`` and ``name``, and ``shapes`` holds its shape.
    """
    known = mesh.cell_groups if isinstance(mesh, MeshFile) else {}
    groups: list[str | None] = []
    for number, ((part, name), shape) in enumerate(zip(names, shapes, strict=True), 1):
        is_last, group = number == len(shapes), None
        with blaming(number):
            if part is not None:
                group = _stated_group(part, shape, mesh)
            # If no earlier material has a group, the last takes all the rest, whatever its name.
            elif shape is None and name is not None and (any(groups) or not is_last):
                group = group_named(name, known)
            if group is None and shape is None and not is_last:
                advice = f", or name it after one of the groups {listing(known)}" * bool(known)
                raise InputError(
                    f"has no level_set and so takes all the rest; list it last{advice}"
                )
        groups.append(group)
    return tuple(groups)


def _stated_group(part: Any, shape: Any, mesh: MeshFile | str | None) -> str:
    if not isinstance(mesh, MeshFile):
        raise InputError("part: it names a group of cells, and needs a file under 'mesh'")
    if shape is not None:
        raise InputError("give 'part' or 'level_set', not both")
    if (group := group_named(part, mesh.cell_groups)) is None:
        raise InputError(
            f"part: {quoted(part)} is no group of cells in {mesh.name}, which has "
            f"{listing(mesh.cell_groups)}"
        )
    return group


def face_labels(parts: list[Any], mesh: MeshFile | str | None) -> tuple[int, ...]:
    """Return the labels of those among the conditions' ``parts`` that are groups of faces."""
    return sum(map(mesh.group, parts), ()) if isinstance(mesh, MeshFile) else ()
