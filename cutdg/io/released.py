"""Convert stored files of earlier formats to the current one. No other module knows them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cutdg.linalg.components import Components
from cutdg.mesh.classification import any_corner
from cutdg.mesh.cubes import Cubes
from cutdg.quadrature.rule import Rule
from cutdg.shapes.layout import UNDECIDED

Fields = dict[str, Any]


def upgraded(name: str, fields: Fields, version: int) -> Fields:
    """Return the current fields of a class, given its fields in an earlier format."""
    for steps in (_FROM_FORMAT_1, _FROM_FORMAT_2, _FROM_FORMAT_3)[version - 1 :]:
        fields = steps.get(name, dict)(fields)
    return fields


def _mesh(old: Fields) -> Fields:
    """Convert a mesh that held φ at the vertices of some layers, and whether Γ was near each."""
    inside, outside = any_corner(old["values"] <= 0), any_corner(old["values"] >= 0)
    materials = np.where((inside & outside) | any_corner(old["near"]), UNDECIDED, outside)
    box = old["background"]
    layer = math.prod(box.cells[1:]) * box.shapes
    return {
        "background": box,
        "first": old["layers"][0] * layer,
        "materials": materials.astype(np.int8).repeat(box.shapes),
        "owned": tuple(end * layer for end in old["owned"]),
    }


def _slab(old: Fields) -> Fields:
    """Convert a mesh whose part on a rank was a range of cells, starting at ``first``."""
    if first := old.pop("first"):
        box = old["background"]
        cubes = np.arange(first, first + len(old["materials"]), box.shapes) // box.shapes
        old |= {"background": Cubes(box, cubes), "owned": tuple(e - first for e in old["owned"])}
    return old


def _elements(old: Fields) -> Fields:
    """Convert elements that were stored as the keys 2 · cell + material."""
    cells, sides = np.divmod(old.pop("keys"), 2)
    return old | {"cells": cells, "sides": sides.astype(np.int8)}


def _faces(old: Fields) -> Fields:
    """Convert faces, all of which coupled their elements."""
    return old | {"is_physical": np.ones(len(old["kinds"]), dtype=bool)}


def _geometry(old: Fields) -> Fields:
    """Convert a geometry with one rule on Γ, which was curved by default above order 1."""
    surface: Rule = old.pop("surface")
    other = np.empty((0, 3 - surface.owners.shape[1]), dtype=np.int64)
    empty = Rule(
        other, surface.counts[:0], surface.points[:0], surface.weights[:0], surface.normals[:0]
    )
    boundary, interface = (surface, empty) if surface.owners.shape[1] == 1 else (empty, surface)
    return old | {"boundary": boundary, "interface": interface, "curved": old["order"] > 1}


def _blocks(old: Fields) -> Fields:
    """Convert a matrix that stored every block separately, by rows."""
    distinct = np.ascontiguousarray(old.pop("data").transpose(0, 2, 1))
    return old | {
        "distinct": distinct,
        "which": np.arange(len(distinct), dtype=np.int32),
    }


def _floating(old: Fields) -> Fields:
    return {"parts": Components(old["count"], old["parts"]), "integrals": old["integrals"]}


def _solution(old: Fields) -> Fields:
    """Convert a solution that stored κ and the entries of A in place of the entries of κ A."""
    kappa, entries = old.pop("kappa"), old.pop("anisotropy", ())
    return old | {"flux_coefficients": tuple(kappa * own for own in entries) or (kappa,)}


_FROM_FORMAT_1: dict[str, Callable[[Fields], Fields]] = {
    "Mesh": _mesh,
    "Elements": _elements,
    "Faces": _faces,
    "Geometry": _geometry,
    "BlockMatrix": _blocks,
    "Floating": _floating,
}
_FROM_FORMAT_2: dict[str, Callable[[Fields], Fields]] = {"Mesh": _slab}
_FROM_FORMAT_3: dict[str, Callable[[Fields], Fields]] = {"Solution": _solution}
