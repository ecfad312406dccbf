"""Expand a study's entry into every combination of its variants, parameters, orders and meshes."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from cutdg._runtime.messages import canonical, quoted
from cutdg.exceptions import InputError
from pipeline.answers import RUN_BY
from pipeline.configuration import Settings, overridden, problem_of
from pipeline.methods import PENALTY, RUN, entry_point


@dataclass(frozen=True)
class Case:
    """One combination, before it is shifted.

    Attributes
    ----------
    labels
        The case's value in each column of ``vary`` and of ``parameters``.
    keys
        The keys of the case's problem.
    method, function
        The user's method and the function to call in it, or "" for the built-in method.
    parameters
        The keyword arguments of ``run``.
    """

    labels: Settings
    keys: Settings
    method: str
    function: str
    parameters: Settings


def expand(entry: Settings, measured: set[str]) -> list[Case]:
    """Return a study's cases. No label may have the name of a ``measured`` column."""
    base, vary, parameters = problem_of(entry), entry.get("vary", {}), entry.get("parameters", {})
    reserved = {"order", "cells", "h", "shift", "unknowns", "solver", "iterations", *measured}
    for name in vary.keys() & reserved:
        raise InputError(f"vary: '{name}' is the name of a measured column; choose another")
    _check_parameters(parameters, {*reserved, *vary, "warnings", RUN_BY})
    meshes = [
        [{key: value} for value in sorted(entry[plural])]
        for plural, key in (("orders", "order"), ("cells", "cells"))
        if plural in entry
    ]
    cases = []
    for labels in product(*vary.values()):
        variants = [own[label] for own, label in zip(vary.values(), labels, strict=True)]
        method, function = _method_of(entry, variants)
        for values, sizes in product(product(*parameters.values()), product(*meshes)):
            keys = base
            for changes in (*variants, *sizes):
                keys = overridden(keys, changes | {"method": None})
            columns = zip([*vary, *map(canonical, parameters)], labels + values, strict=True)
            given = dict(zip(parameters, values, strict=True))
            cases.append(Case(dict(columns), keys, method, function, given))
    if parameters and not any(case.function == RUN for case in cases):
        raise InputError("parameters: they go to the function run of a method, and there is none")
    if "measure" in entry and all(case.function == RUN for case in cases):
        raise InputError("measure: the method's function run decides the columns; remove this key")
    return cases


def _check_parameters(parameters: Settings, taken: set[str]) -> None:
    for name in parameters:
        if not (name.isascii() and name.isidentifier()):
            raise InputError(f"parameters: {quoted(name)} may have only letters, digits and '_'")
        if canonical(name) in taken:
            raise InputError(f"parameters: '{name}' is the name of another column; choose another")
        taken = taken | {canonical(name)}


def _method_of(entry: Settings, variants: list[Settings]) -> tuple[str, str]:
    """Return a case's method and its function. A variant's method overrides the study's."""
    chosen: list[Any] = [variant["method"] for variant in variants if "method" in variant]
    if (name := [entry.get("method"), *chosen][-1]) is None:
        return "", ""
    function = entry_point(str(name))
    if function == PENALTY and any(variant.get(PENALTY) is not None for variant in variants):
        if not chosen:
            return "", ""
        raise InputError(f"vary: a case has both ghost_penalty and the method {name}; choose one")
    return str(name), function
