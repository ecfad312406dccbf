"""Our default PETSc options, and how a user's options override them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cutdg.linalg.interface import MAX_ITERATIONS

Options = Mapping[str, Any]
FACTORISATIONS = ("lu", "cholesky", "qr", "svd")
# The restart length of GMRES on a saddle point problem. With a short one, GMRES stalls.
_RESTART = 200


@dataclass(frozen=True)
class OptionGroup:
    """Default options that only work together, and the groups of options nested in them.

    A user who gives one of the ``choices`` another value gets PETSc's defaults for the whole group.
    """

    choices: tuple[str, ...]
    options: Options
    parts: tuple["OptionGroup", ...] = ()

    def is_replaced(self, given: Options) -> bool:
        return any(name in given and given[name] != self.options.get(name) for name in self.choices)

    def defaults(self, given: Options) -> dict[str, Any]:
        if self.is_replaced(given):
            return {}
        options = dict(self.options)
        for part in self.parts:
            options |= part.defaults(given)
        return options


FACTORISATION = OptionGroup(
    ("pc_type",),
    {
        "pc_type": "cholesky",  # for MUMPS this is a pivoted LDLᵀ, so it may be indefinite
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_13": 1,  # no ScaLAPACK, whose negative pivots MUMPS does not count
        "mat_mumps_icntl_14": 200,  # room for the pivots that tiny cuts delay
    },
)
# For definite matrices on one rank. It factorises in 2/3 of MUMPS's time, and solves in half.
CHOLESKY = OptionGroup(
    ("pc_type",),
    {
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "cholmod",
        "mat_cholmod_factor": "supernodal",  # the other kind accepts negative pivots
        "mat_cholmod_print": 0,  # or it reports each indefinite matrix
    },
)
LU = OptionGroup(("pc_type",), {**FACTORISATION.options, "pc_type": "lu", "mat_mumps_icntl_13": 0})
_ALGEBRAIC_SMOOTHER = OptionGroup(
    ("mg_coarse_mg_levels_ksp_type", "mg_coarse_mg_levels_pc_type"),
    {
        "mg_coarse_mg_levels_ksp_type": "richardson",
        "mg_coarse_mg_levels_ksp_max_it": 2,  # cheaper than a sweep over V_h, and saves iterations
        "mg_coarse_mg_levels_pc_type": "sor",
    },
)
_ALGEBRAIC = OptionGroup(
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
MULTILEVEL = OptionGroup(
    ("pc_type",),
    {"pc_type": "mg", "mg_coarse_ksp_type": "preonly", "ksp_max_it": MAX_ITERATIONS},
    (_ALGEBRAIC,),
)


def field_split(are_factorised: list[bool]) -> OptionGroup:
    """Return the options of block Gauss–Seidel over the fields. "none" stands for our cycle."""
    options = {**MULTILEVEL.options, "pc_type": "fieldsplit", "ksp_gmres_restart": _RESTART}
    for number, is_factorised in enumerate(are_factorised):
        own = {"ksp_type": "preonly", **(LU.options if is_factorised else {"pc_type": "none"})}
        options |= {f"fieldsplit_{number}_{name}": value for name, value in own.items()}
    return OptionGroup(("pc_type",), options, MULTILEVEL.parts)


def solver_defaults(
    preconditioners: tuple[OptionGroup, ...], given: Options, krylov: str = "cg"
) -> dict[str, Any]:
    """Return the defaults to add to a user's options, from the first preconditioner they allow."""
    ours = next(filter(None, (part.defaults(given) for part in preconditioners)), {})
    is_exact = given.get("pc_type", ours.get("pc_type")) in FACTORISATIONS
    defaults = {"ksp_type": "preonly" if is_exact else krylov, "ksp_atol": 0} | ours
    return {name: value for name, value in defaults.items() if name not in given}


def adjusted(defaults: Options, given: Options, dimension: int, ranks: int) -> dict[str, Any]:
    """Return the defaults that depend on the dimension, or on the number of ranks."""
    options: dict[str, Any] = {}
    if defaults.get("pc_factor_mat_solver_type") == "mumps" and dimension == 2:
        options["mat_mumps_icntl_7"] = 2  # in 2D, nested dissection costs more time than it saves
    if defaults.get("mg_coarse_mg_levels_ksp_type") == "richardson":
        if ranks > 1:
            # SOR is local to each rank. Without damping it can diverge where three ranks meet.
            options["mg_coarse_mg_levels_ksp_richardson_scale"] = 0.7
            options["mg_coarse_mg_levels_ksp_max_it"] = 3  # as effective as two undamped sweeps
        if dimension == 3:
            options["mg_coarse_mg_levels_ksp_max_it"] = 1  # the sweeps over V_h limit convergence
    return {name: value for name, value in options.items() if name not in given}
