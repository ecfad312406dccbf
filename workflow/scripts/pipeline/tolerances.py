"""Tolerances for drift: how far a number may vary with the BLAS, solver library or rank count."""

import numpy as np
import pandas as pd

from cutdg.linalg.condition import RESOLVED_BELOW

RELATIVE, UNSTABILISED = 1e-5, 1e-3
# The error that rounding and CG leave in a solution of size one. It is larger in a signed value
# that cancels to zero than in the norm of an error.
ABSOLUTE, ABSOLUTE_IF_SIGNED = 1e-10, 1e-7
NOISE_IN_ESTIMATE = 1e-7
REFINED = 0.01
_SIGNED = ("integral", "flux_", "contact_", "probe_", "mean_")
_COUNTS = ("unknowns", "entries")
_QUOTIENTS = ("condition", "ep1", "ep3", "ep4")


def agrees(column: str, ours: pd.Series, table: pd.DataFrame, unstabilised: pd.Series) -> pd.Series:
    """Return which values are within the column's tolerance of those in the accepted ``table``."""
    accepted = table[column]
    same = (ours == accepted) | (ours.isna() & accepted.isna())
    distance = (ours - accepted).abs()
    size = accepted.abs().replace(np.inf, np.nan)  # nothing finite is near infinity
    if column in _COUNTS:
        return same
    if column == "cg_iterations":
        # The libraries' coarse solvers differ. On an indefinite matrix CG converges by chance.
        return same | (distance <= 2 + size / 4) | unstabilised
    if column == "smallest_beta":
        return same | (distance <= 0.015 * size)  # one step of its bisection
    if column in _QUOTIENTS:
        # Rounding moves the smallest eigenvalue by a multiple of ε times the largest.
        rounding = (100 * np.finfo(float).eps * size).clip(upper=0.9)
        unresolved = (accepted >= RESOLVED_BELOW) & (ours >= RESOLVED_BELOW / 10)
        return same | (distance <= (RELATIVE + rounding) * size) | unresolved
    if column == "ep2":  # with a projection, ep2² is a small difference of terms of size one
        rounding = 1000 * np.finfo(float).eps / (ours + size)
        return same | (distance <= ABSOLUTE + RELATIVE * size + rounding)
    if column == "error_estimate":  # if u_h is exact, the estimate is the solver's noise
        return same | (distance <= NOISE_IN_ESTIMATE + UNSTABILISED * size)
    if column.startswith("flux_"):  # a small flux may be the difference of large ones
        size = table.filter(regex="^flux_").abs().max(axis=1)
    relative = np.where(unstabilised, UNSTABILISED, RELATIVE)
    absolute = ABSOLUTE_IF_SIGNED if column.startswith(_SIGNED) else ABSOLUTE
    return same | (distance <= absolute + relative * size)


def agrees_if_refined(ours: pd.Series, accepted: pd.Series) -> pd.Series:
    """Compare more loosely, as the solver's noise decides whether a few cells are bisected."""
    return (ours - accepted).abs() <= REFINED * accepted.abs().replace(np.inf, np.nan)
