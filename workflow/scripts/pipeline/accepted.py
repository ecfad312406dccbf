"""Where a study's accepted numbers are kept, and which settings they belong to."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import canonical
from cutdg.exceptions import InputError
from cutdg.mesh.mesh_files import mesh_path
from cutdg.shapes.sources import PATH_KEYS, shape_files
from pipeline.contents import file_digest
from pipeline.studies import Study

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Reference:
    """The data needed to compare a study with its accepted numbers.

    Attributes
    ----------
    table, columns
        The study's table in this run, and its columns of results.
    settings
        The study's `fingerprint`.
    files
        The files that may hold accepted numbers, in order of precedence.
    destination
        The file to which newly accepted numbers are written.
    unstabilised
        The labels, order and cells of each case whose ghost penalty does not bound its
        condition number.
    is_adaptive
        Whether some of the study's meshes are refined adaptively.
    packaged
        The package's own file for this study's numbers, or None with ``paper: false``.
    """

    table: str
    columns: list[str]
    settings: str
    files: list[str]
    destination: str
    unstabilised: list[list[str]]
    is_adaptive: bool = False
    packaged: str | None = None

    @property
    def heading(self) -> str:
        """The first line of a file of numbers for these settings."""
        return f"# format {FORMAT_VERSION}, settings {self.settings}"

    @property
    def existing(self) -> list[str]:
        return [path for path in self.files if Path(path).is_file()]

    @property
    def is_altered(self) -> bool:
        """Whether this is one of the package's studies, but with changed settings.

        A study stays altered even after its numbers are accepted into the user's folder.
        """
        return self.packaged in self.existing and not self._has_same_settings(str(self.packaged))

    def matching_file(self) -> str | None:
        """Return the first file that was accepted with the same settings."""
        return next(filter(self._has_same_settings, self.existing), None)

    def _has_same_settings(self, path: str) -> bool:
        with Path(path).open(encoding="utf-8-sig", errors="replace") as stream:
            heading = stream.readline().strip()
        if not heading.startswith(f"# format {FORMAT_VERSION}, settings "):
            raise InputError(
                f"{path}: is damaged, or from a later cutdg; restore it, or accept new numbers"
            )
        return heading == self.heading


def references_of(job: Any) -> dict[str, Reference]:
    """Return a job's references by study, with the tables' paths as the job received them."""
    given = json.loads(job.params.references).items()
    return {
        name: Reference(**fields | {"table": table})
        for (name, fields), table in zip(given, job.input.tables, strict=True)
    }


def fingerprint(study: Study) -> str:
    """Hash a study's cases as configured, ignoring batches, solver library and file locations.

    Only the keys that are written count, and not the defaults or the code of a method. A change to
    either of those must show as drift.
    """
    cases = {
        json.dumps([case["columns"], _spelling(_settings_of(case))], sort_keys=True)
        for batch in study.batches.values()
        for case in batch.cases
    }
    shifts = {shift for batch in study.batches.values() for shift in batch.shifts}
    return hashlib.sha256(json.dumps([sorted(cases), sorted(shifts)]).encode()).hexdigest()[:16]


def _settings_of(case: dict[str, Any]) -> dict[str, Any]:
    """Return a case's keys, with the name of its method and without the solver library."""
    keys = case["keys"] | {key: case[key] for key in case.keys() & {"method"}}
    solver = keys.get("solver", {})
    solver = solver if isinstance(solver, dict) else {"method": solver}
    return keys | {"solver": {k: v for k, v in solver.items() if canonical(k) != "library"}}


def _spelling(value: Any, key: str = "") -> Any:
    """Normalise spaces, the case of keys and number formats. Replace paths by content hashes."""
    if key in PATH_KEYS:
        return list(map(file_digest, shape_files({key: value})))
    if key == "mesh" and (path := mesh_path(value, Path())):
        return file_digest(path)
    if isinstance(value, dict):
        return {canonical(name): _spelling(item, canonical(name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_spelling, value))
    text = "".join(str(value).split())
    try:
        return repr(float(text))
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text
