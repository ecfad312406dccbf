"""Each job's threads, memory and time, from the size of its batch.

`benchmarks/resources.py` compares these requests with what Snakemake's benchmark files record.
"""

import math

from cutdg.mesh.limits import REFINING_SHARE, listed_bytes, solve_bytes
from pipeline.sizes import Size
from pipeline.studies import Study

_INTERPRETER_MB = 450
SNAKEMAKE_MB = 260  # its two processes in each cluster job, which the benchmark files leave out
_MARGIN = 1.3
_THREADED = ("quadrature", "assembly", "solve")
# Seconds for each unknown on one core here; requests allow for a node several times slower.
_SECONDS = {
    "mesh": 1e-7,
    "quadrature": 1e-6,
    "assembly": 2e-6,
    "solve": 6e-6,
    "condition": 3e-5,
    "stability": 3e-4,
    "method": 3e-4,  # what a user's method does is unknown; this allows for 50 solves
}
_SLOWDOWN = 4
# Adaptive refinement costs about as much as this many solves on the final mesh.
_ROUNDS = 6


def threads(stage: str, study: Study, batch: str) -> int:
    """Return a job's threads. Below millions of unknowns, cores are better used for more jobs."""
    largest = max(size.unknowns for size in study.sizes[batch])
    return min(1 + int(largest / 4e6), 16) if stage in (*_THREADED, "method") else 1


def memory_mb(stage: str, study: Study, batch: str, attempt: int, ranks: int = 1) -> int:
    """Return the memory of a whole job."""
    sizes, spec = study.sizes[batch], study.batches[batch]
    cases = [sizes[case["domain"]] for case in spec.cases]
    points = quadrature_bytes(study, batch)
    matrices = len(spec.shifts) * sum(map(_matrix_bytes, cases))
    solving = max(map(_solving_bytes, cases))
    factors = max(map(_factor_bytes, cases))
    needed = {
        "mesh": points / 4,
        "quadrature": 2 * points,
        "assembly": 2 * points + matrices + solving / 3,
        "solve": points + matrices + solving + factors * any(size.order > 1 for size in cases) / 4,
        "condition": matrices + solving + factors,
        "method": 2 * points + matrices + solving + factors,
        "stability": points + max(60 * size.unknowns**2 for size in cases),
    }[stage]
    if spec.is_adaptive and stage in ("mesh", "solve"):  # on ranks, it is the solve that refines
        needed += solving / REFINING_SHARE
    own = _MARGIN * (ranks * _INTERPRETER_MB + needed / 1e6)
    return math.ceil(2 ** (attempt - 1) * own) + SNAKEMAKE_MB


def rank_memory_mb(study: Study, batch: str, attempt: int, ranks: int) -> int:
    """Return the memory of each task of an MPI job. Any task may have Snakemake on its node."""
    shared = memory_mb("solve", study, batch, attempt, ranks) - SNAKEMAKE_MB
    return math.ceil(shared / ranks) + SNAKEMAKE_MB


def runtime_minutes(stage: str, study: Study, batch: str, attempt: int) -> int:
    return 2 ** (attempt - 1) * math.ceil(3 + _SLOWDOWN * _seconds(stage, study, batch) / 60)


def priority(study: Study, batch: str) -> int:
    """Return the seconds of a batch's longest job. Long jobs start first, to keep cores busy."""
    stages = ["solve", *(rule for rule in study.rules(batch) if rule in _SECONDS)]
    return round(max(_seconds(stage, study, batch) for stage in stages))


def quadrature_bytes(study: Study, batch: str) -> float:
    return len(study.batches[batch].shifts) * sum(map(_geometry_bytes, study.sizes[batch]))


def _seconds(stage: str, study: Study, batch: str) -> float:
    sizes, spec = study.sizes[batch], study.batches[batch]
    own = [sizes[case["domain"]] for case in spec.cases]
    work = len(spec.shifts) * sum(
        size.unknowns * size.order**2 + size.cut_points / 4 + 2_000 for size in own
    )
    seconds = _SECONDS[stage]
    if spec.is_adaptive and stage in ("mesh", "solve"):
        seconds = _ROUNDS * sum(_SECONDS[own] for own in _THREADED)
    return seconds * work


def _geometry_bytes(size: Size) -> float:
    return 60 * size.cut_points + (1000 if size.is_listed else 100) * size.elements


def _solving_bytes(size: Size) -> float:
    counts = size.elements, size.dimension, size.order
    return listed_bytes(*counts, ranks=1) if size.is_listed else solve_bytes(*counts)


def _matrix_bytes(size: Size) -> float:
    return 8 * (size.dimension + 3) * size.unknowns**2 / size.elements


def _factor_bytes(size: Size) -> float:
    """Estimate the bytes of a sparse factorisation, from the fill-in of nested dissection."""
    fill = 10 * math.log2(size.unknowns) if size.dimension == 2 else 20 * size.unknowns ** (1 / 3)
    return 8 * size.unknowns * fill
