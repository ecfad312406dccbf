"""The work of one chain of jobs, as plain data that passes through Snakemake's ``params``."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cutdg.mesh.domain import Domain

# The key, among a domain's keys, that holds the problem for which the mesh is refined adaptively.
ADAPTED_TO = "adapted_to"


@dataclass(frozen=True)
class Batch:
    """Some cases, each at every shift. Files are ordered by shift, and then by case.

    Attributes
    ----------
    domains
        The keys that define each distinct geometry.
    shifts
        δ for each position; the level set moves by δ times a cube's diagonal.
    cases
        For each case the index of its ``domain``, its problem's ``keys``, and its ``columns``.
        With a user's method it also has the ``method``, which all share, and its ``parameters``.
    """

    domains: list[dict[str, Any]]
    shifts: list[float]
    cases: list[dict[str, Any]]

    @classmethod
    def of(cls, job: Any) -> "Batch":
        return cls(**json.loads(job.params.batch))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @property
    def geometry(self) -> "Batch":
        """The batch without its cases, which is all that meshes and quadrature depend on."""
        return replace(self, cases=[])

    @property
    def label(self) -> str:
        """A hash of the batch. It is stored in each stage's file, to detect outdated files."""
        return hashlib.sha256(self.to_json().encode()).hexdigest()

    @property
    def method(self) -> str:
        """The name of the user's method, or "" for the built-in one."""
        return self.cases[0].get("method", "")

    @property
    def is_adaptive(self) -> bool:
        return any(ADAPTED_TO in keys for keys in self.domains)

    def shifted_domains(self) -> list[Domain]:
        own = [{k: v for k, v in keys.items() if k != ADAPTED_TO} for keys in self.domains]
        domains = [Domain.read(keys, Path()) for keys in own]
        return [
            replace(domain, shift=total_shift(domain, shift))
            for shift in self.shifts
            for domain in domains
        ]

    def runs(self) -> Iterator[tuple[int, int]]:
        """Yield the index of the shifted domain and of the case, for each case at each shift."""
        for position in range(len(self.shifts)):
            for index, case in enumerate(self.cases):
                yield position * len(self.domains) + case["domain"], index

    def related_runs(self) -> dict[tuple[int, int], dict[int, int]]:
        """Group the runs that differ at most in their ghost penalty.

        A group's key is the index of its shifted domain and of its first case. Its value maps each
        run to its case.
        """
        rest = [case["keys"] | {"ghost_penalty": None} for case in self.cases]
        families = [rest.index(keys) for keys in rest]
        groups: dict[tuple[int, int], dict[int, int]] = {}
        for run, (domain, case) in enumerate(self.runs()):
            groups.setdefault((domain, families[case]), {})[run] = case
        return groups


def total_shift(domain: Domain, delta: float) -> tuple[float, ...]:
    """Return the domain's own shift plus ``delta`` times a cube's diagonal."""
    return tuple(domain.shift + delta * np.ptp(domain.box, axis=1) / domain.cells)
