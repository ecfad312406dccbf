"""The keys of ``solver``."""

from dataclasses import dataclass
from typing import Any

from cutdg.exceptions import InputError
from cutdg.expressions.values import Keys, as_mapping, one_of, positive


@dataclass(frozen=True)
class SolverSettings:
    """How to solve the linear system. ``options`` are PETSc's."""

    method: str = "auto"
    library: str = "auto"
    tolerance: float | None = None
    options: str = ""

    @classmethod
    def read(cls, given: Any) -> "SolverSettings":
        keys = Keys(as_mapping(given, "method"), ("method", "library", "tolerance", "options"))
        tolerance = keys.get("tolerance", positive, None)
        if tolerance is not None and tolerance >= 1:
            raise InputError("tolerance: must be below 1")
        return cls(
            keys.get("method", one_of("auto", "direct", "cg"), "auto"),
            keys.get("library", one_of("auto", "petsc", "scipy"), "auto"),
            tolerance,
            str(keys.values.get("options", "")),
        )


def default_tolerance(order: int, dimension: int) -> float:
    """Return a solver tolerance that does not affect the first four digits of the errors."""
    return 1e-9 if order == 1 else 1e-12 if dimension == 2 else 1e-10  # 3D meshes are coarser
