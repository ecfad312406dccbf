"""Convert a config file's text to the schema's types and spellings, and validate it."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from jsonschema import ValidationError
from snakemake.exceptions import WorkflowError
from snakemake.utils import validate

from cutdg._runtime.messages import blaming, canonical, quoted
from cutdg.diffusion.problem import PROBLEM_KEYS
from cutdg.exceptions import InputError
from cutdg.expressions.values import Keys, flag, listed, number, one_of
from cutdg.mesh.mesh_files import mesh_path
from cutdg.shapes.sources import with_absolute_paths

SCHEMA = Path(__file__).parents[2] / "schemas" / "config.schema.yaml"


def conform(given: Any, folder: Path) -> dict[str, Any]:
    """Return one file's settings, typed, with the paths of its inputs made absolute."""
    settings = _typed(given, _schema(), folder)
    try:
        validate(settings, str(SCHEMA), set_default=False)
    except WorkflowError as error:
        if not isinstance(fault := error.__context__, ValidationError):
            raise
        raise InputError(": ".join([*map(str, fault.absolute_path), fault.message])) from None
    return settings


def problem_keys(given: Any, folder: Path, also: Sequence[str] = ()) -> dict[str, Any]:
    """Return some keys of a problem, with the paths of its files made absolute."""
    keys = Keys(given or {}, [*PROBLEM_KEYS, *also]).values
    keys = _located(keys, folder)
    if "mesh" in keys and (path := mesh_path(keys["mesh"], folder)):
        keys["mesh"] = str(path.resolve())
    if "materials" in keys:
        keys["materials"] = [_located(entry, folder) for entry in listed(keys["materials"])]
    # Keep nulls, which remove the same key from the problem file that these keys override.
    return keys | {canonical(key): None for key, value in (given or {}).items() if value is None}


def _located(keys: Any, folder: Path) -> Any:
    if not isinstance(keys, dict):
        return keys  # the problem's reader says what is wrong
    return {
        key: with_absolute_paths(value, folder) if canonical(key) == "level_set" else value
        for key, value in keys.items()
    }


@cache
def _schema() -> dict[str, Any]:
    return yaml.safe_load(SCHEMA.read_text(encoding="utf-8"))


def _absolute(name: Any, folder: Path) -> str:
    return str((folder / Path(str(name).replace("\\", "/")).expanduser()).resolve())


def _typed(value: Any, schema: dict[str, Any], folder: Path) -> Any:
    match schema.get("format") or schema["type"]:
        case "object":
            return _typed_mapping(value, schema, folder)
        case "array":
            return [_typed(item, schema["items"], folder) for item in listed(value)]
        case "integer" | "number":
            return int(result) if (result := number(value)).is_integer() else result
        case "boolean":
            return flag(value)
        case "problem":
            return problem_keys(value, folder)
        case "variant":
            return problem_keys(value, folder, also=["method"])
    if isinstance(value, dict | list):
        raise InputError(f"expected text, got {quoted(value)}")
    match schema.get("format"):
        case "parameter":
            return _parameter(value)
        case "path":
            return _absolute(value, folder)
        case "name":
            return canonical(value)
        case "folder" if not re.fullmatch(r"[^{}]+", str(value)):
            raise InputError("expected a folder's name, without braces")
        case "folder":
            return str(Path(str(value)).expanduser())
    return one_of(*schema["enum"])(value) if "enum" in schema else " ".join(str(value).split())


def _parameter(value: Any) -> bool | int | float | str:
    """Return a method's parameter as the number or the truth value that it spells, or as text."""
    if value is None:
        raise InputError("expected a number or text")
    text = str(value)
    for kind in (int, float):
        with suppress(ValueError):
            if math.isfinite(result := kind(text)):
                return result
    return {"true": True, "false": False}.get(text.lower(), text)


def _typed_mapping(value: Any, schema: dict[str, Any], folder: Path) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected 'key: value' pairs, got {quoted(value)}")
    if "properties" in schema:
        value = Keys(value, schema["properties"]).values
    elif "propertyNames" in schema:
        value = Keys(value, set(map(canonical, value))).values
    typed = {}
    for key, item in value.items():
        with blaming(key):
            item_schema = schema.get("properties", {}).get(key) or schema["additionalProperties"]
            typed[str(key)] = _typed(item, item_schema, folder)
    return typed
