"""The result of `cutdg.solve`."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from cutdg.fem import Solution

RESULT_VERSION = 1
# For each kind of heat flow: its JSON key, its label in the summary, and whether the heat leaves
# the domain.
FLOWS = {"boundary": ("fluxes", "flux", True), "contact": ("contacts", "contact", False)}
FLOW_KEYS = {key: kind for kind, (key, _, _) in FLOWS.items()}


@dataclass(frozen=True)
class Result:
    """A solution and the numbers computed from it, whose names are the keys of ``--json``."""

    solution: Solution
    unknowns: int
    volume: float
    surface: float
    integral: float
    solver: str
    iterations: int
    ranks: int
    unresolved_cells: int
    seconds: dict[str, float]
    error_l2: float | None = None
    error_h1: float | None = None
    error_energy: float | None = None
    condition: float | None = None
    condition_resolved: bool | None = None
    file_volume: float | None = None
    energy: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    fluxes: dict[str, float] = field(default_factory=dict)
    probes: list[float | None] = field(default_factory=list)
    materials: dict[str, dict[str, float | None]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error_estimate: float | None = None
    refinements: int | None = None
    graded_cells: int | None = None
    length_unit: str | None = None
    error_bars: dict[str, Any] | None = None
    order: int | None = None
    contacts: dict[str, float] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """Return what ``cutdg solve --json`` prints."""
        values = {key.name: getattr(self, key.name) for key in fields(self)[1:]}
        return {"version": RESULT_VERSION} | {k: v for k, v in values.items() if v is not None}

    def save(self, path: str | Path) -> None:
        """Store the result with its solution; `cutdg.load` returns it."""
        from cutdg.io.storage import save

        save(path, self)

    def write_vtu(self, path: str | Path) -> None:
        """Write the solution on the physical domain, for ParaView."""
        self.solution.write_vtu(path)

    def plot(self, path: str | Path) -> None:
        """Draw the solution to a PNG file, with no display needed."""
        self.solution.plot(path)
