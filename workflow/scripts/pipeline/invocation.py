"""What the workflow needs to know of the way Snakemake was started."""

import json
import os
import shlex
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from snakemake.utils import update_config

import cutdg
from cutdg.exceptions import InputError


def given_configuration(
    config: Mapping[str, Any], files: Iterable[str | Path]
) -> tuple[list[Path], dict[str, Any]]:
    """Split Snakemake's ``config`` into the files that it came from, and the values in no file.

    ``files`` are those that Snakemake has read, in the order in which it merged them. In a module
    they may configure another workflow, so they count only if ``config`` has all of their keys.
    """
    paths = list(map(Path, files))
    if _has_keys(config, from_files := _merged(paths)):
        return paths, _beyond(config, from_files)
    return [], dict(config)


def _merged(files: list[Path]) -> dict[str, Any]:
    """Return the contents of config files as Snakemake reads and merges them."""
    merged: dict[str, Any] = {}
    for path in files:
        try:
            update_config(merged, json.loads(path.read_bytes()))
        except ValueError:
            update_config(merged, yaml.safe_load(path.read_bytes()))
    return merged


def _has_keys(config: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Return whether ``config`` has every key of ``other``, at every depth."""
    return all(
        key in config and (not _are_mappings(config[key], value) or _has_keys(config[key], value))
        for key, value in other.items()
    )


def _beyond(config: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of ``config`` that ``known`` lacks, or has with another value."""
    return {
        key: _beyond(value, known[key]) if _are_mappings(value, known.get(key)) else value
        for key, value in config.items()
        if key not in known or known[key] != value
    }


def _are_mappings(*values: Any) -> bool:
    return all(isinstance(value, Mapping) for value in values)


def give_jobs_this_package(root: Path) -> None:
    """Put ``root`` first on PYTHONPATH, so that jobs run the sources that Snakemake tracks.

    Otherwise they might import another installed cutdg.
    """
    if Path(cutdg.__file__).parent.parent == root:
        paths = [str(root), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
        os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(filter(None, paths)))


def require_plain_interpreter() -> None:
    if shlex.quote(sys.executable) != sys.executable:
        raise InputError(
            f"Snakemake cannot start jobs with '{sys.executable}', since it does not quote that "
            "path; use 'cutdg reproduce', which takes the same arguments"
        )
