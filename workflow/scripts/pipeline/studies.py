"""Expand a study into its cases, and pack them into batches that are each worth a job."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from cutdg.diffusion.problem import Problem, domain_keys
from cutdg.exceptions import InputError
from pipeline.answers import all_answers, main_answers
from pipeline.batch import ADAPTED_TO, Batch
from pipeline.cases import expand
from pipeline.configuration import Settings
from pipeline.methods import PENALTY, RUN
from pipeline.sizes import Size, size_of

# Sizes in unknowns: what each geometry adds to its own, and the capacity of a sweep's batch. A job
# holds all of its batch's matrices, which for Figure 2.8 then take 0.6 GB.
_OVERHEAD, _BATCH_WORK = 100, 600_000
_ERRORS = ("error_l2", "error_h1", "error_energy")
# The measures that bound the errors from below. They need the exact solution, and no solve.
BOUNDS = ("lower_bound", "best_approximation")
# The measures that do not keep a case from running on several ranks.
_BESIDE_RANKS = {*BOUNDS, "error_estimate"}

# The stage that takes each measurement, and the columns that it adds to a study's table.
MEASURES = {
    "errors": ("solve", [*_ERRORS, "integral", "volume", "surface", "entries"]),
    "iterations": ("solve", ["cg_iterations"]),
    "error_estimate": ("solve", ["error_estimate"]),
    "condition": ("condition", ["condition"]),
    "constants": ("stability", ["ep1", "ep3", "ep4"]),
    "consistency": ("stability", ["ep2"]),
    "smallest_beta": ("stability", ["smallest_beta"]),
    "lower_bound": ("approximation", ["lower_bound"]),
    "best_approximation": ("approximation", ["best_l2", "best_h1"]),
}


@dataclass(frozen=True)
class Study:
    """A study's batches by name, with the size of each of their domains.

    Of the table's ``columns``, the ``results`` are the numbers that are checked for drift.
    The batches in ``own_runs`` call a user's ``run``, whose columns are known only afterwards.
    """

    measure: list[str]
    columns: list[str]
    results: list[str]
    batches: dict[str, Batch]
    sizes: dict[str, list[Size]]
    distributed: set[str]
    unstabilised: list[list[str]]
    own_runs: set[str]

    @property
    def stages(self) -> list[str]:
        return list(dict.fromkeys(MEASURES[name][0] for name in self.measure))

    def rules(self, batch: str) -> list[str]:
        """Return the rules that measure a batch."""
        if batch in self.own_runs:
            return ["method"]
        on_ranks = batch in self.distributed
        return ["distributed" if on_ranks and stage == "solve" else stage for stage in self.stages]


def plan_study(entry: Settings, large: int, ranks: int) -> Study:
    """Return a study's batches. Each method has its own, so editing one reruns no other.

    A geometry with more than ``large`` unknowns gets jobs of its own, on ``ranks`` ranks.
    """
    measure = list(dict.fromkeys([*entry.get("measure", ["errors"]), *entry.get("bounds", [])]))
    unused = _BESIDE_RANKS - set(measure)  # released configs may vary these names
    expanded = expand(entry, {c for name in MEASURES.keys() - unused for c in MEASURES[name][1]})
    functions = {case.method: case.function for case in expanded}
    measure *= set(functions.values()) != {RUN}
    count = entry.get("shifts", 0)
    shifts = [k / count for k in range(1, count + 1)] or [0.0]
    domains: list[Settings] = []
    sizes: list[Size] = []
    cases: list[Settings] = []
    problems, unstabilised = [], []
    for one in expanded:
        columns, keys = dict(one.labels), one.keys
        problem = Problem(**keys)
        problems.append(problem)
        domain = domain_keys(keys) | ({ADAPTED_TO: keys} if problem.refinement else {})
        if domain not in domains:
            domains.append(domain)
            sizes.append(size_of(problem))
        if not problem.ghost_penalty.stabilises and one.function != PENALTY:
            case = *columns.values(), problem.domain.order, problem.domain.cells[0]
            unstabilised.append(list(map(str, case)))
        width = problem.domain.box[0][1] - problem.domain.box[0][0]
        columns |= {
            "order": problem.domain.order,
            "cells": problem.domain.cells[0],
            "h": width / problem.domain.cells[0],
        }
        cases.append({"domain": domains.index(domain), "keys": keys, "columns": columns})
        if one.method:
            cases[-1] |= {"method": one.method, "parameters": one.parameters}

    distributable = ranks > 1 and not count and set(measure) - _BESIDE_RANKS == {"errors"}
    groups = [[i] for i, size in enumerate(sizes) if size.known_unknowns > large]
    groups += filter(None, [[i for i, size in enumerate(sizes) if size.known_unknowns <= large]])
    known, results = _columns([*cases[0]["columns"], "shift"], measure, problems)
    study = Study(measure, known, results, {}, {}, set(), unstabilised, set())
    for group in groups:
        own: list[Settings] = [
            case | {"domain": group.index(case["domain"])}
            for case in cases
            if case["domain"] in group
        ]
        work = len(shifts) * sum(sizes[i].known_unknowns + _OVERHEAD for i in group)
        is_large = sizes[group[0]].known_unknowns > large
        stem = "n{cells}_k{order}_{}".format(group[0], **own[0]["columns"]) if is_large else "small"
        parts = np.array_split(shifts, min(math.ceil(work / _BATCH_WORK), len(shifts)))
        for (number, part), (method, function) in product(enumerate(parts), functions.items()):
            if not (chosen := [case for case in own if case.get("method", "") == method]):
                continue
            name = stem + f"_{number}" * (len(parts) > 1) + f"-{method}" * bool(method)
            study.batches[name] = Batch([domains[i] for i in group], part.tolist(), chosen)
            study.sizes[name] = [sizes[i] for i in group]
            if function == RUN:
                study.own_runs.add(name)
            elif distributable and is_large and len(chosen) == 1 and not method:
                study.distributed.add(name)
    return study


def _columns(
    labels: list[str], measure: list[str], problems: list[Problem]
) -> tuple[list[str], list[str]]:
    """Return all of a study's columns, and its results."""
    has_exact = all(problem.exact for problem in problems)
    if set(BOUNDS) & set(measure) and not has_exact:
        raise InputError("measure: a lower bound needs the problem's key 'exact'")
    results = ["unknowns", *(column for name in measure for column in MEASURES[name][1])]
    results = [column for column in results if has_exact or column not in _ERRORS]
    others = []
    for problem in problems if "errors" in measure else []:
        results += main_answers(problem)
        others += all_answers(problem)
    results = [column for column in dict.fromkeys(results) if column not in labels]
    return list(dict.fromkeys([*labels, *results, *others])), results
