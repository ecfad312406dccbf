"""Save and load the stages' data: frozen dataclasses of arrays, numbers and tuples.

A file is a zip archive of a JSON description and the arrays' bytes. Nothing is pickled, the
archive's checksums expose damage, and a file appears under its name only when it is complete.
"""

import dataclasses
import importlib
import io
import json
import os
import zipfile
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from cutdg._runtime.atomic import atomic
from cutdg.exceptions import InputError

FORMAT_VERSION = 4
_BYTES_AT_ONCE = 1 << 20
# The only classes that a file may name. A class that is renamed keeps its name in files.
_CLASSES = {
    "Ranks": "_runtime.ranks.Ranks",
    "Background": "mesh.background.Background",
    "Cubes": "mesh.cubes.Cubes",
    "Unstructured": "mesh.unstructured.Unstructured",
    "Mesh": "mesh.mesh.Mesh",
    "Elements": "cut.topology.elements.Elements",
    "Faces": "cut.topology.faces.Faces",
    "Rule": "quadrature.rule.Rule",
    "Geometry": "quadrature.geometry.Geometry",
    "Space": "fem.assembly.broken.BrokenSpace",
    "BlockMatrix": "linalg.blocks.BlockMatrix",
    "Outflow": "diffusion.outflows.Outflow",
    "Parts": "linalg.components.Components",
    "Floating": "diffusion.floating.Floating",
    "Conductors": "diffusion.safeguards.conductors.Conductors",
    "System": "diffusion.system.System",
    "LinearSolution": "linalg.interface.LinearSolution",
    "Tiles": "fem.evaluation.subtriangulation.Subtriangulation",
    "Solution": "fem.solution.Solution",
    "Result": "diffusion.result.Result",
}
_STORED_NAMES = {f"cutdg.{place}": name for name, place in _CLASSES.items()}


def save(path: str | Path, data: Any, label: str = "") -> None:
    """Store a stage's result, or lists and dicts of them. ``label`` says what it was made from."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"save: the path comes first, not a {type(path).__name__}")
    writer = _Writer()
    description = {"version": FORMAT_VERSION, "label": label, "data": writer.described(data)}
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo("description.json"), json.dumps(description))
        member: Any = archive.open(zipfile.ZipInfo("arrays.bin"), "w", force_zip64=True)
        with io.BufferedWriter(member, _BYTES_AT_ONCE) as stream:
            stream.writelines(array.data for array in writer.arrays)


def load(path: str | Path, label: str | None = None) -> Any:
    """Return what `save` stored. If ``label`` is given, the file must have been saved with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            description = json.loads(archive.read("description.json"))
            if (version := description["version"]) not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{path}: has format {version}; this cutdg reads 1 to {FORMAT_VERSION}"
                )
            if label not in (None, description["label"]):
                raise InputError(f"{path}: was made from other settings; delete it to recompute it")
            with archive.open("arrays.bin") as member:
                return _Reader(member, version).restored(description["data"])
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: the file does not exist") from None
    except (
        zipfile.BadZipFile,
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path}: is damaged ({error}); delete it to recompute it") from None


class _Writer:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        # Maps an id to the described object and its number. The reference prevents reuse of the id.
        self._objects: dict[int, tuple[Any, int]] = {}

    def described(self, data: Any) -> Any:
        """Return JSON in which every list starts with a tag. An object is stored only once."""
        if isinstance(data, np.ndarray):
            self.arrays.append(np.ascontiguousarray(data))
            return ["array", data.dtype.str, *data.shape]
        if isinstance(data, list | tuple):
            return [type(data).__name__, *map(self.described, data)]
        if isinstance(data, dict):
            return {key: self.described(value) for key, value in data.items()}
        if not (name := _STORED_NAMES.get(f"{type(data).__module__}.{type(data).__name__}")):
            return data.item() if isinstance(data, np.generic) else data
        if id(data) in self._objects:
            return ["again", self._objects[id(data)][1]]
        stored = data.storable() if hasattr(data, "storable") else data
        fields = {key: self.described(getattr(stored, key)) for key in _fields(name)}
        self._objects[id(data)] = data, len(self._objects)
        return [name, fields]


@cache
def _fields(name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(_class_named(name))]


@cache
def _class_named(name: str) -> Any:
    module, _, own = _CLASSES[name].rpartition(".")
    return getattr(importlib.import_module(f"cutdg.{module}"), own)


class _Reader:
    def __init__(self, stream: IO[bytes], version: int) -> None:
        self._stream, self._version = stream, version
        self._unread = memoryview(b"")
        self._objects: dict[int, Any] = {}
        self._boxes: dict[Any, Any] = {}

    def restored(self, description: Any) -> Any:
        match description:
            case ["array", dtype, *shape]:
                return self._array(np.dtype(dtype), shape)
            case ["list" | "tuple" as kind, *items]:
                restored = [self.restored(item) for item in items]
                return restored if kind == "list" else tuple(restored)
            case ["again", number]:
                return self._objects[number]
            case [name, fields]:
                kind, values = _class_named(name), self.restored(fields)
                if self._version < FORMAT_VERSION:
                    released = importlib.import_module("cutdg.io.released")
                    values = released.upgraded(name, values, self._version)
                made = kind(**values)
                # Equal background meshes share one object, so that its tables are computed once.
                made = self._boxes.setdefault(made, made) if name == "Background" else made
                return self._objects.setdefault(len(self._objects), made)
            case dict():
                return {key: self.restored(value) for key, value in description.items()}
        return description

    def _array(self, dtype: np.dtype, shape: list[int]) -> np.ndarray:
        if dtype.kind not in "biuf":
            raise ValueError(f"an array has the type {dtype}")
        array = np.empty(shape, dtype)
        rest = array.reshape(-1).view(np.uint8).data
        while rest:
            self._unread = self._unread or memoryview(self._stream.read(_BYTES_AT_ONCE))
            if not (count := min(len(rest), len(self._unread))):
                raise EOFError("its arrays end early")
            rest[:count] = self._unread[:count]
            rest, self._unread = rest[count:], self._unread[count:]
        return array
