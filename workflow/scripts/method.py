"""Call the function ``run`` of a user's method on each case of a batch, and store its results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pipeline.answers import RUN_BY
from pipeline.batch import Batch
from pipeline.calling import at_shift, imported, naming_case
from pipeline.jobs import run, write_json

from cutdg._runtime.messages import canonical, quoted
from cutdg._runtime.notices import collected
from cutdg.diffusion.problem import Problem
from cutdg.exceptions import InputError
from cutdg.fem import Solution, Space
from cutdg.io.storage import load, save

# Further column names that a study's table reserves.
_RESERVED = ("shift", "warnings", "solver", "fluxes", "contacts", "probes", "materials", RUN_BY)


def sorted_results(returned: Any, taken: set[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the result of ``run`` into numbers and functions, each keyed by its column's name."""
    if not isinstance(returned, Mapping) or not returned:
        raise InputError(f"run must return a dict of numbers and functions, not {quoted(returned)}")
    numbers, functions, taken = {}, {}, set(taken)
    for key, value in returned.items():
        if (name := canonical(key)) in taken or not name:
            raise InputError(f"run returned {quoted(key)}, which cannot be a column; rename it")
        taken.add(name)
        frames = value if isinstance(value, list) else [value]  # a list makes an animation
        if {*map(type, frames)} == {Solution}:
            functions[name] = value
        elif np.isscalar(value) or isinstance(value, np.ndarray):
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
                raise InputError(f"run returned {quoted(value)} as {name}, not one real number")
            numbers[name] = None if np.isnan(value) else 1 * np.asarray(value).item()
        else:
            kind = type(value).__name__
            raise InputError(f"run returned a {kind} as {name}, not a number or a function")
    return numbers, functions


def main(job: Any) -> None:
    batch = Batch.of(job)
    geometries = load(job.input.geometries, batch.geometry.label)
    problems = [Problem(**case["keys"]) for case in batch.cases]
    rows, stored = [], []
    for number, (domain, index) in enumerate(batch.runs()):
        problem, case = at_shift(batch, problems[index], number), batch.cases[index]
        with collected() as warnings, naming_case(batch, number):
            V = Space(problem.mesh_of(geometries[domain]), problem=problem)
            returned = imported(batch.method).run(V, **case["parameters"])
            numbers, functions = sorted_results(returned, {*case["columns"], *_RESERVED})
        notes = {RUN_BY: batch.method, "warnings": [*problem.warnings, *warnings]}
        rows.append({"unknowns": V.unknowns} | numbers | notes)
        stored += [functions] * (number < len(batch.cases))  # pictures show the first shift
    save(job.output.functions, stored, batch.label)
    write_json(job.output.measurements, rows)


run(main, globals())
