"""Merge the packaged configuration with the user's files and ``--config`` values."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import blaming
from cutdg.exceptions import InputError
from cutdg.problem.yaml_files import read_yaml
from pipeline.schema import conform, problem_keys

Settings = dict[str, Any]
_SECTIONS = ("studies", "figures", "claims")


def load_settings(packaged: Path, files: Iterable[Path], overrides: Settings) -> Settings:
    """Later files win. Within a study, a figure or a claim they win key by key."""
    own = [layer for path in files for layer in _layers(Path(path).resolve())]
    with blaming("--config"):
        own += _with_includes(conform(overrides, Path.cwd()), ())
    with_paper = ([True] + [layer["paper"] for _, layer in own if "paper" in layer])[-1]

    settings: Settings = {section: {} for section in _SECTIONS} | {"origins": {}, "colours": {}}
    defaults = _layers(packaged.resolve())
    smoke = packaged.resolve().with_name("smoke.yaml")
    paper_files = {origin for origin, _ in defaults} | {smoke}
    for origin, layer in defaults + own:
        settings |= {key: layer[key] for key in layer.keys() - {*_SECTIONS, "colours"}}
        if origin in paper_files and not with_paper:
            continue
        settings["colours"] |= layer.get("colours", {})
        for section in _SECTIONS:
            for name, entry in layer.get(section, {}).items():
                settings[section][name] = settings[section].get(name, {}) | entry
                settings["origins"][section, name] = f"{origin}: {section}: {name}"
    settings.setdefault("output", "paper_figures" if with_paper else "figures")
    settings.setdefault("accepted", "accepted")
    size = "smoke" if any(origin == smoke for origin, _ in own) else "full"
    settings["packaged_accepted"] = [str(smoke.parent / "accepted" / size)] * with_paper
    settings["own_studies"] = {
        name
        for origin, layer in own
        if origin not in paper_files
        for name in layer.get("studies", {})
    }
    return settings


def problem_of(entry: Settings) -> Settings:
    """Return the keys of an entry's problem file, under those of its ``set``."""
    if "problem" not in entry:
        raise InputError("problem: this key is required")
    path = Path(entry["problem"])
    with blaming(f"problem: {path}"):
        return overridden(problem_keys(read_yaml(path), path.parent), entry.get("set", {}))


def overridden(keys: Settings, changes: Settings) -> Settings:
    """Replace keys, or drop them for None; two mappings of the ghost penalty or solver combine."""
    merged = keys | changes
    for key in ("ghost_penalty", "solver"):
        if isinstance(keys.get(key), dict) and isinstance(changes.get(key), dict):
            merged[key] = keys[key] | changes[key]
    return {key: value for key, value in merged.items() if value is not None}


def _layers(path: Path, parents: tuple[Path, ...] = ()) -> list[tuple[Path, Settings]]:
    with blaming(path):
        if path in parents:
            raise InputError("the file includes itself")
        layer = conform(read_yaml(path), path.parent)
    return list(_with_includes(layer, (*parents, path)))


def _with_includes(layer: Settings, parents: tuple[Path, ...]) -> Iterator[tuple[Path, Settings]]:
    for path in layer.pop("include", []):
        yield from _layers(Path(path), parents)
    yield (parents[-1] if parents else Path("--config")), layer
