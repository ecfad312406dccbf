"""Stabilised cut discontinuous Galerkin methods for Poisson boundary and interface problems."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cutdg.diffusion.norms import convergence_rates
    from cutdg.diffusion.problem import Problem
    from cutdg.diffusion.result import Result
    from cutdg.diffusion.solve import solve
    from cutdg.diffusion.solving import solve_system
    from cutdg.diffusion.system import assemble
    from cutdg.exceptions import CutDGWarning, InputError, SolveError
    from cutdg.io.storage import load, save
    from cutdg.linalg.condition import condition_number
    from cutdg.mesh.mesh import build_mesh
    from cutdg.quadrature.cutting import cut_mesh

__version__ = "0.1.0"
__all__ = [
    "CutDGWarning",
    "InputError",
    "Problem",
    "Result",
    "SolveError",
    "assemble",
    "build_mesh",
    "condition_number",
    "convergence_rates",
    "cut_mesh",
    "load",
    "save",
    "solve",
    "solve_system",
]

# The module of each name. It is imported on first use, so a job loads only the stages it runs.
_HOMES = {
    **dict.fromkeys(["CutDGWarning", "InputError", "SolveError"], "exceptions"),
    **dict.fromkeys(["load", "save"], "io.storage"),
    "Problem": "diffusion.problem",
    "Result": "diffusion.result",
    "assemble": "diffusion.system",
    "build_mesh": "mesh.mesh",
    "condition_number": "linalg.condition",
    "convergence_rates": "diffusion.norms",
    "cut_mesh": "quadrature.cutting",
    "solve": "diffusion.solve",
    "solve_system": "diffusion.solving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cutdg' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cutdg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
