"""MPI: the time on two ranks, the iterations on up to eight, and a plan for a thousand."""

import math
import os
import shlex
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from against_peers import TWO_SIDES, stl_ring
from common import CUTDG, header, problem_file, problem_keys, row
from processes import Run, in_turns, measure

import cutdg
from cutdg._runtime.machine import usable_cores
from cutdg.mesh.mesh import halo_layers
from cutdg.mesh.partition import Blocks, Partition
from cutdg.mesh.sharing import costs
from cutdg.shapes.layout import UNDECIDED

# By order: cells that take one rank over ten seconds.
_TIMED_CELLS = {1: 112, 2: 60, 3: 34}
_COUNTED_CELLS = {1: 48, 2: 32, 3: 20}
_PLANNED = (96, 8), (680, 64), (680, 1024)


def two_ranks(folder: Path) -> None:
    """Two lone runs at once show what the machine's second core is worth."""
    columns = "unknowns", "one rank", "two", "times faster", "the machine's limit", "GB a rank"
    header("MPI, one thread a rank", "ellipsoid", *columns)
    for order, cells in _TIMED_CELLS.items():
        path = problem_file(folder, "ellipsoid", cells=cells, order=order)
        lone = shlex.join([*CUTDG, "solve", str(path)])
        both = partial(measure, ["sh", "-c", f"{lone} & {lone}; wait"], folder, OMP_NUM_THREADS="1")
        _solve(path, 2)  # to compile the kernels
        one, two, pair = in_turns(3, partial(_solve, path, 1), partial(_solve, path, 2), both)
        row(
            f"order {order}, N = {cells}",
            f"{one.result['unknowns']:,}",
            *(f"{run.seconds:.1f} s" for run in (one, two)),
            f"{one.seconds / two.seconds:.2f}",
            f"{2 * one.seconds / pair.seconds:.2f}",
            f"{one.largest:.2f}, {two.largest:.2f}",
        )


def iterations_on_ranks(folder: Path) -> None:
    header("CG on 1, 2, 4 and 8 ranks", "order", "N", "boundary", "interface", "STL ring", "spread")
    for order, cells in _COUNTED_CELLS.items():
        keys: dict[str, Any] = {"cells": cells, "order": order}
        paths = (
            partial(problem_file, folder, "ellipsoid", **keys),
            partial(problem_file, folder, "ellipsoid", **keys | TWO_SIDES),
            partial(stl_ring, folder, **keys),
        )
        results = [[_solve(path(), count).result for count in (1, 2, 4, 8)] for path in paths]
        counts = (", ".join(str(result["iterations"]) for result in own) for own in results)
        energies = np.array([[result["energy"] for result in own] for own in results])
        row(order, cells, *counts, f"{np.abs(energies / energies[:, :1] - 1).max():.0e}")


def plan(folder: Path) -> None:
    """Run the partitioner for one rank after another. Memory is scaled from two measured runs."""
    samples = []
    for cells in (48, 128):
        run = _solve(problem_file(folder, "flower_3d", cells=cells, safeguards=True), 2)
        samples.append((_loads(cells, 2)[0][:, 1, 2].max(), run.largest))
    gigabytes = np.poly1d(np.polyfit(np.array(samples)[:, 0], np.array(samples)[:, 1], 1))

    columns = "held / own cells", "the same, cut", "cost", "cut cells", "GB a rank", "blocks"
    header("The 3D flower at order 1: mean, and most", "N", "unknowns", "ranks", *columns)
    for cells, count in _PLANNED:
        loads, blocks = _loads(cells, count)
        own, held = loads.swapaxes(0, 1)
        row(
            cells,
            f"{24 * (own[:, 0].sum() - own[:, 1].sum() / 2):.1e}",  # half a cube near Γ is active
            count,
            f"{held[:, 0].sum() / own[:, 0].sum():.2f}, {(held[:, 0] / own[:, 0]).max():.2f}",
            f"{held[:, 1].sum() / own[:, 1].sum():.2f}",
            *(f"{held[:, kind].max() / held[:, kind].mean():.2f}" for kind in (2, 1)),
            f"{gigabytes(held[:, 2].mean()):.2f}, {gigabytes(held[:, 2].max()):.2f}",
            f"{math.prod(blocks.shape):,} of {blocks.width}³",
        )


def _loads(cells: int, count: int) -> tuple[np.ndarray, Blocks]:
    """Return (ranks, own and held, cubes and cut cubes and cost)."""
    domain = cutdg.Problem(**problem_keys("flower_3d", cells=cells, safeguards=True)).domain
    blocks, loads = Blocks(domain, count), np.zeros((count, 2, 3))
    census = [blocks.slab(rank).census for rank in range(count)]
    partition = Partition.of(blocks, np.concatenate(census))
    for sender in np.flatnonzero(list(map(len, census))).tolist():
        parcels = partition.parcels(blocks.slab(sender), halo_layers(domain, 1))
        for rank, (numbers, _, materials) in enumerate(map(np.transpose, parcels)):
            kinds = np.ones(len(numbers)), materials == UNDECIDED, costs(materials, domain)
            is_own = (numbers >= partition.bounds[rank]) & (numbers < partition.bounds[rank + 1])
            loads[rank] += np.dot(kinds, is_own), np.sum(kinds, axis=1)
    return loads, blocks


def _solve(path: Path, count: int) -> Run:
    launcher = ["mpiexec", *["--allow-run-as-root"] * (os.geteuid() == 0)]
    launcher += ["--oversubscribe"] * (count > usable_cores())  # which also unbinds the ranks
    command: list[str | Path] = [*launcher, "-n", str(count), *CUTDG, "solve", "--json", path]
    run = measure(command, path.parent, OMP_NUM_THREADS="1")
    assert run
    return run
