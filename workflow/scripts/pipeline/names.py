"""The display names of columns: in LaTeX and on axes, and in plain text."""

from collections.abc import Callable

_NAMES = {
    "cells": ("$N$", "N"),
    "h": ("mesh size $h$", "h"),
    "order": ("order $k$", "order"),
    "shift": (r"shift $\delta$", "shift"),
    "error_l2": (r"$\|e\|_{L^2(\Omega)}$", "L² error"),
    "error_h1": (r"$\|e\|_{H^1(\Omega)}$", "H¹ error"),
    "error_energy": (r"$\|\kappa^{1/2}\nabla e\|_{\Omega}$", "energy error"),
    "error_estimate": ("error estimate", "error estimate"),
    "lower_bound": ("lower bound", "lower bound"),
    "best_l2": ("best $L^2$ error", "best L² error"),
    "best_h1": ("best $H^1$ error", "best H¹ error"),
    "integral": (r"$\int_\Omega u_h$", "integral"),
    "entries": ("matrix entries", "matrix entries"),
    "cg_iterations": ("CG iterations", "CG iterations"),
    "condition": ("condition number", "condition number"),
    "ep1": ("constant in EP1", "EP1 constant"),
    "ep2": (r"$|\pi_h u|_{g_h}$", "|πu| in g"),
    "ep3": ("constant in EP3", "EP3 constant"),
    "ep4": ("constant in EP4", "EP4 constant"),
    "smallest_beta": (r"smallest stable $\beta$", "smallest β"),
    "contrast": (r"contrast $\kappa_2/\kappa_1$", "contrast"),
    "gamma": (r"weight $\gamma$", "γ"),
}


def typeset(column: str, escape: Callable[[str], str]) -> str:
    """Return a column's LaTeX name. ``escape`` keeps a user's name from being read as markup."""
    return _NAMES[column][0] if column in _NAMES else escape(plain(column))


def plain(column: str) -> str:
    return _NAMES[column][1] if column in _NAMES else column.replace("_", " ")
