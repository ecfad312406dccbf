"""Distinguish file names from formulas, and find the files that a shape refers to."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import canonical
from cutdg.exceptions import InputError
from cutdg.expressions.formula import parse_formula
from cutdg.shapes.formats import is_file_name

SLICE_SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg")
RAW_SUFFIXES = (".raw", ".bin", ".dat")
IMAGE_SUFFIXES = (".npy", ".vti", ".nii", ".nii.gz", *SLICE_SUFFIXES, *RAW_SUFFIXES)
SURFACE_SUFFIXES = (".stl", ".ply", ".obj", ".vtp", ".vtk", ".vtu")
PATH_KEYS = ("surface", "image")


def level_set_file(given: Any, folder: Path = Path()) -> dict[str, Any] | None:
    """Return a shape from a file as ``{"surface" or "image": path, ...}``, or else ``None``."""
    if isinstance(given, Mapping):
        return {canonical(key): value for key, value in given.items()}
    if isinstance(given, str | Path):
        name = str(given).strip()
        if name.lower().endswith(IMAGE_SUFFIXES) or _names_folder(given, folder):
            return {"image": name}
        if isinstance(given, Path) or is_file_name(name):
            return {"surface": name}
    return None


def with_absolute_paths(given: Any, folder: Path) -> Any:
    """Return a shape's value with absolute paths, so that it means the same from any folder."""
    if (source := level_set_file(given, folder)) is None:
        return given
    paths = {key: str(locate(source[key], folder).resolve()) for key in PATH_KEYS if key in source}
    return source | paths


def shape_files(given: Any, folder: Path = Path()) -> list[Path]:
    """Return the files that a shape refers to: none for a formula, and the slices for a folder."""
    source = level_set_file(given, folder) or {}
    paths = [locate(source[key], folder) for key in PATH_KEYS if key in source]
    return [file for path in paths for file in (slices(path) if path.is_dir() else [path])]


def locate(name: Any, folder: Path) -> Path:
    return folder / Path(str(name).strip().replace("\\", "/")).expanduser()


def slices(folder: Path) -> list[Path]:
    """Return a folder's pictures in natural order, in which 9 comes before 10."""

    def natural(path: Path) -> list[Any]:
        parts = re.split(r"(\d+)", path.name.lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted((path for path in visible if path.suffix.lower() in SLICE_SUFFIXES), key=natural)


def stamp(path: Path) -> tuple[tuple[str, int, int], ...]:
    """Return the name, modification time and size of a file, or of each slice in a folder."""
    files = slices(path) if path.is_dir() else [path]
    return tuple((file.name, file.stat().st_mtime_ns, file.stat().st_size) for file in files)


def _names_folder(given: str | Path, folder: Path) -> bool:
    """Return whether ``given`` names a folder. If ``x`` is a formula too, only ``x/`` does."""
    if isinstance(given, str) and not given.strip():
        return False
    try:
        if not locate(given, folder).is_dir():
            return isinstance(given, str) and bool(re.fullmatch(r"[\w./\\-]{2,}/", given.strip()))
    except (OSError, ValueError, RuntimeError):  # a long formula is no valid path
        return False
    try:
        parse_formula(str(given), 3)
    except InputError:
        return True
    return isinstance(given, Path)
