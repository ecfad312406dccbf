"""What the workflow needs to know of the way Snakemake was started."""

import argparse
import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from snakemake.utils import update_config

import cutdg
from cutdg.exceptions import InputError


def given_configuration(config: Mapping[str, Any]) -> tuple[list[Path], dict[str, Any]]:
    """Split Snakemake's ``config`` into the files that it came from, and what ``--config`` adds.

    A file's paths start at its own folder, which only the command line tells.
    """
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", nargs="+", default=[])
    parser.add_argument("--profile", action="append", default=[])
    parser.add_argument("--directory", "-d")
    given, _ = parser.parse_known_args(sys.argv[1:])
    start = Path(os.environ.get("PWD", "") if given.directory else "")
    named = given.configfile or _files_of_profiles([start / name for name in given.profile])
    files = [path for name in named if (path := start / name).is_file()]
    from_files: dict[str, Any] = {}
    for path in files:
        update_config(from_files, yaml.safe_load(path.read_bytes()))
    return files, _beyond(config, from_files)


def _files_of_profiles(profiles: list[Path]) -> list[Path]:
    """The last profile that names any has the say."""
    for profile in reversed(profiles):
        for path in filter(
            Path.is_file, (profile, profile / "profile.yaml", profile / "config.yaml")
        ):
            options = yaml.safe_load(path.read_bytes())
            match options.get("configfile") or options.get("configfiles"):
                case str(name):
                    return [path.parent / name if (path.parent / name).exists() else Path(name)]
                case list(names):
                    return list(map(Path, names))
    return []


def _beyond(config: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _beyond(value, known[key])
        if isinstance(value, Mapping) and isinstance(known.get(key), Mapping)
        else value
        for key, value in config.items()
        if key not in known or known[key] != value
    }


def give_jobs_this_package(root: Path) -> None:
    """Jobs must run the sources whose changes rerun them, even if another cutdg is installed."""
    if Path(cutdg.__file__).parent.parent == root:
        paths = [str(root), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
        os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(filter(None, paths)))


def require_plain_interpreter() -> None:
    if shlex.quote(sys.executable) != sys.executable:
        raise InputError(
            f"Snakemake cannot start jobs with '{sys.executable}', since it does not quote that "
            "path; use 'cutdg reproduce', which takes the same arguments"
        )
