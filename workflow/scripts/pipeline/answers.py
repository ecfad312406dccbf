"""The columns of a study's table that hold a solve's answers, under names that users chose."""

from typing import Any

from cutdg._runtime.messages import canonical, quoted
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.terms.boundary import REST
from cutdg.exceptions import InputError

SEPARATOR = " | "  # between the warnings of one case
RUN_BY = "run_by"  # the column that names the method whose `run` returned a row's numbers


def column(quantity: str, name: object) -> str:
    """Return a column's name, in the canonical spelling in which configurations are read."""
    return f"{quantity}_{canonical(name)}"


def flattened(measured: dict[str, Any]) -> dict[str, Any]:
    """Give each flux, probe and material columns of its own."""
    row = dict(measured)
    if "fluxes" in row:
        fluxes = row.pop("fluxes")
        fluxes.setdefault(REST, 0.0)  # the conditions may cover the whole boundary
        row |= {column("flux", name): flux for name, flux in fluxes.items()}
    row |= {column("contact", name): heat for name, heat in row.pop("contacts", {}).items()}
    row |= {column("probe", n): value for n, value in enumerate(row.pop("probes", []), 1)}
    for name, values in row.pop("materials", {}).items():
        row |= {column(quantity, name): value for quantity, value in values.items()}
    if "warnings" in row:
        row["warnings"] = SEPARATOR.join(dict.fromkeys(row.pop("warnings")))
    return row


def main_answers(problem: Problem) -> list[str]:
    """Return the answers that the problem asks for, which are shown and checked for drift."""
    probes = range(0 if problem.probes is None else len(problem.probes))
    materials = problem.names if problem.domain.materials else ()
    return [
        *["energy"] * (not problem.exact),  # otherwise the errors say more
        *_columns("flux", problem.flow_names("boundary")),
        *_columns("contact", problem.flow_names("contact")),
        *(column("probe", index + 1) for index in probes),
        *_columns("mean", list(materials)),
    ]


def all_answers(problem: Problem) -> list[str]:
    sides = list(problem.names)
    fluxes = _columns("flux", [*problem.flow_names("boundary"), REST])
    others = [*fluxes, *_columns("volume", sides), *_columns("mean", sides)]
    return [*main_answers(problem), *others, "energy", "minimum", "maximum", "warnings"]


def _columns(quantity: str, names: list[str]) -> list[str]:
    columns = [column(quantity, name) for name in names]
    for name, own in zip(names, columns, strict=True):
        if columns.count(own) > 1:
            raise InputError(f"name: {quoted(name)} would share the column {own}; choose another")
    return columns
