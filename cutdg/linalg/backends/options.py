"""Our PETSc options, and how they give way to a user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cutdg.linalg.interface import MAX_ITERATIONS

Options = Mapping[str, Any]
FACTORISATIONS = ("lu", "cholesky", "qr", "svd")
# Of GMRES on a saddle point problem, which stalls if it restarts too early.
_RESTART = 200


@dataclass(frozen=True)
class Part:
    """A part of a solver: options that only suit one another, and the parts inside it.

    A user who sets one of ``choices`` to something else gets PETSc's defaults for the whole part.
    """

    choices: tuple[str, ...]
    options: Options
    parts: tuple["Part", ...] = ()

    def is_replaced(self, given: Options) -> bool:
        return any(name in given and given[name] != self.options.get(name) for name in self.choices)

    def defaults(self, given: Options) -> dict[str, Any]:
        if self.is_replaced(given):
            return {}
        options = dict(self.options)
        for part in self.parts:
            options |= part.defaults(given)
        return options


FACTORISATION = Part(
    ("pc_type",),
    {
        "pc_type": "cholesky",  # for MUMPS this is a pivoted LDLᵀ, so it may be indefinite
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_13": 1,  # ScaLAPACK would not count its share of the negative pivots
        "mat_mumps_icntl_14": 200,  # room for the pivots that tiny cuts delay
    },
)
LU = Part(("pc_type",), {**FACTORISATION.options, "pc_type": "lu", "mat_mumps_icntl_13": 0})
_ALGEBRAIC_SMOOTHER = Part(
    ("mg_coarse_mg_levels_ksp_type", "mg_coarse_mg_levels_pc_type"),
    {
        "mg_coarse_mg_levels_ksp_type": "richardson",
        "mg_coarse_mg_levels_ksp_max_it": 2,  # cheap beside a sweep over V_h, and saves iterations
        "mg_coarse_mg_levels_pc_type": "sor",
    },
)
_ALGEBRAIC = Part(
    ("mg_coarse_pc_type",),
    {
        "mg_coarse_pc_type": "gamg",
        # Without a threshold, aggregates straddle the interface and high contrast stalls.
        "mg_coarse_pc_gamg_threshold": 0.02,
        "mg_coarse_pc_gamg_aggressive_coarsening": 2,  # or the third level is nearly dense
        "mg_coarse_pc_gamg_coarse_eq_limit": 500,
    },
    (_ALGEBRAIC_SMOOTHER,),
)
# "mg" stands for our own cycle, of which PETSc runs the algebraic part.
MULTILEVEL = Part(
    ("pc_type",),
    {"pc_type": "mg", "mg_coarse_ksp_type": "preonly", "ksp_max_it": MAX_ITERATIONS},
    (_ALGEBRAIC,),
)


def field_split(are_factorised: list[bool]) -> Part:
    """Return block Gauss–Seidel over some fields. "none" stands for our cycle on a field."""
    options = {**MULTILEVEL.options, "pc_type": "fieldsplit", "ksp_gmres_restart": _RESTART}
    for number, is_factorised in enumerate(are_factorised):
        own = {"ksp_type": "preonly", **(LU.options if is_factorised else {"pc_type": "none"})}
        options |= {f"fieldsplit_{number}_{name}": value for name, value in own.items()}
    return Part(("pc_type",), options, MULTILEVEL.parts)


def solver_defaults(
    preconditioners: tuple[Part, ...], given: Options, krylov: str = "cg"
) -> dict[str, Any]:
    """Complete a user's options, with the first of our preconditioners that they leave in place."""
    ours = next(filter(None, (part.defaults(given) for part in preconditioners)), {})
    is_exact = given.get("pc_type", ours.get("pc_type")) in FACTORISATIONS
    defaults = {"ksp_type": "preonly" if is_exact else krylov, "ksp_atol": 0} | ours
    return {name: value for name, value in defaults.items() if name not in given}


def adjusted(defaults: Options, given: Options, dimension: int, ranks: int) -> dict[str, Any]:
    """Return the defaults that depend on the dimension, or on the number of ranks."""
    options: dict[str, Any] = {}
    if defaults.get("pc_factor_mat_solver_type") == "mumps" and dimension == 2:
        options["mat_mumps_icntl_7"] = 2  # dissecting a plane takes longer than it saves
    if defaults.get("mg_coarse_mg_levels_ksp_type") == "richardson":
        if ranks > 1:
            # Each rank's SOR ignores the others, and undamped can diverge where three of them meet.
            options["mg_coarse_mg_levels_ksp_richardson_scale"] = 0.7
            options["mg_coarse_mg_levels_ksp_max_it"] = 3  # which do as much as two undamped
        if dimension == 3:
            options["mg_coarse_mg_levels_ksp_max_it"] = 1  # there the sweeps over V_h set the pace
    return {name: value for name, value in options.items() if name not in given}
