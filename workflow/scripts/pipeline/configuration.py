"""Merge the packaged configuration with the user's files and ``--config`` values."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import blaming, canonical, suggestion
from cutdg._runtime.yaml_files import read_yaml
from cutdg.exceptions import InputError
from pipeline.schema import conform, problem_keys

Settings = dict[str, Any]
_SECTIONS = ("studies", "figures", "claims")


def load_settings(packaged: Path, files: Iterable[Path], overrides: Settings) -> Settings:
    """Return the merged settings. Later files win, and within an entry they win key by key.

    Beside the configuration's keys, the result has the file that last changed each entry
    (``origins``), the entries that are not the package's (``own_studies``, ``own_claims``), the
    folder of the package's accepted numbers, and ``warnings`` for the user.
    """
    packaged = packaged.resolve()
    paths = [path for name in files if (path := Path(name).resolve()) != packaged]
    own = [layer for path in paths for layer in _layers(path)]
    with blaming("--config"):
        own += _with_includes(conform(overrides, Path.cwd()), ())
    with_paper = ([True] + [layer["paper"] for _, layer in own if "paper" in layer])[-1]

    settings: Settings = {key: {} for key in (*_SECTIONS, "origins", "colours")} | {"warnings": []}
    defaults = _layers(packaged)
    smoke = packaged.with_name("smoke.yaml")
    paper_files = {origin for origin, _ in defaults} | {smoke}
    for origin, layer in defaults + own:
        settings |= {key: layer[key] for key in layer.keys() - {*_SECTIONS, "colours"}}
        if origin in paper_files and not with_paper:
            continue
        settings["colours"] |= layer.get("colours", {})
        for section in _SECTIONS:
            for name, entry in layer.get(section, {}).items():
                place, earlier = f"{origin}: {section}: {name}", settings[section].get(name, {})
                if origin not in paper_files:
                    settings["warnings"] += _dropped_key_warnings(place, earlier, entry)
                settings[section][name] = earlier | entry
                settings["origins"][section, name] = place
    for name, study in settings["studies"].items():
        with blaming(settings["origins"]["studies", name]):
            _add_variants(name, study, settings["figures"])
    settings["paper"] = with_paper
    settings.setdefault("title", "Does the paper reproduce?" if with_paper else "Results")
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
    packaged_claims = [claim for _, layer in defaults for claim in layer.get("claims", {}).items()]
    settings["own_claims"] = {
        name for name, claim in settings["claims"].items() if (name, claim) not in packaged_claims
    }
    return settings


def _add_variants(name: str, study: Settings, figures: Settings) -> None:
    """Put the variants of a study's ``add`` into its ``vary``, and into the plots that show it."""
    for column, variants in study.pop("add", {}).items():
        if column not in (vary := study.get("vary", {})):
            raise InputError(f"add: vary has no column '{column}'{suggestion(column, vary)}")
        vary[column] = vary[column] | variants
        for panel in (panel for figure in figures.values() for panel in figure.get("panels", [])):
            is_series = column in (panel.get("hue"), panel.get("style"))
            if panel["study"] == name and is_series and column in panel.get("where", {}):
                panel["where"][column] = list(dict.fromkeys([*panel["where"][column], *variants]))


def _dropped_key_warnings(place: str, earlier: Settings, later: Settings) -> list[str]:
    """Return a warning for each ``set`` or ``vary`` that lacks keys of the one that it replaces."""
    dropped = {
        key: _missing_keys(earlier[key], later[key], nested=key == "set")
        for key in ("set", "vary")
        if key in earlier and key in later
    }
    return [
        f"{place}: '{key}' replaces the earlier '{key}' as a whole, which drops "
        f"{', '.join(names)}; repeat what you want to keep"
        for key, names in dropped.items()
        if names
    ]


def _missing_keys(earlier: Settings, later: Settings, nested: bool) -> list[str]:
    later = {canonical(key): value for key, value in later.items()}
    missing = []
    for key, value in earlier.items():
        if canonical(key) not in later:
            missing.append(key)
        elif nested and isinstance(value, dict) and isinstance(new := later[canonical(key)], dict):
            missing += [f"{key}.{name}" for name in _missing_keys(value, new, nested)]
    return missing


def problem_of(entry: Settings) -> Settings:
    """Return the keys of an entry's problem file, overridden by the entry's ``set``."""
    if "problem" not in entry:
        raise InputError("problem: this key is required")
    path = Path(entry["problem"])
    with blaming(f"problem: {path}"):
        return overridden(problem_keys(read_yaml(path), path.parent), entry.get("set", {}))


def overridden(keys: Settings, changes: Settings) -> Settings:
    """Replace keys, or drop them for None. Mappings for the ghost penalty or solver are merged."""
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
