"""Each kernel's least traffic and arithmetic, as shares of what this machine reaches."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from common import header, problem_keys, row

import cutdg
from cutdg._runtime.ranks import SERIAL
from cutdg._runtime.threads import thread_count, thread_map
from cutdg.diffusion.system import System
from cutdg.fem.assembly.broken import BrokenSpace
from cutdg.fem.assembly.local import sum_products
from cutdg.linalg.multigrid.block_smoother import DiscontinuousLevel
from cutdg.linalg.multigrid.continuous import continuous_nodes
from cutdg.linalg.multigrid.cycle import v_cycle
from cutdg.linalg.multigrid.galerkin import summand
from cutdg.linalg.multigrid.relaxation import Relaxation
from cutdg.linalg.multigrid.stars import find_stars
from cutdg.quadrature.rule import Rule

# Each kernel's name, a call of it, and the bytes and floating-point operations that it needs.
Work = list[tuple[str, Callable[[], Any], float, float]]


def kernel_rates() -> None:
    """The machine's speed changes, so its own rates are the best of several moments."""
    peaks, measured = [_peak_rates()], []
    for label, keys in {
        "flower, order 1": problem_keys("flower_3d", cells=96),
        "ellipsoid, order 3": problem_keys("ellipsoid", cells=32, order=3),
    }.items():
        problem = cutdg.Problem(**keys)
        geometry = cutdg.cut_mesh(problem.domain, cutdg.build_mesh(problem.domain))
        system = cutdg.assemble(problem, geometry)
        for name, call, *needs in _assembling(BrokenSpace(geometry)) + _solving(system):
            measured.append((label, name, _seconds(call), np.array(needs)))
            peaks.append(_peak_rates())
    bandwidth, arithmetic = best = np.max(peaks, axis=0)
    title = f"Kernels, against {bandwidth / 1e9:.0f} GB/s and {arithmetic / 1e9:.0f} Gflop/s"
    header(title, "problem", "kernel", "ms", "of the bandwidth", "of the arithmetic")
    for label, name, seconds, needed in measured:
        shares = needed / best / seconds
        row(label, name, f"{1e3 * seconds:.0f}", *(f"{share:.0%}" for share in shares))


def _peak_rates() -> tuple[float, float]:
    """Return the bytes and the floating-point operations a second."""
    parts = np.array_split(np.ones(2**27), thread_count())
    squares = [np.ones((1000, 1000))] * thread_count()
    return (
        2**30 / _seconds(lambda: thread_map(np.max, parts)),
        2e9 * len(squares) / _seconds(lambda: thread_map(lambda a: a @ a, squares)),
    )


def _assembling(space: BrokenSpace) -> Work:
    basis, whole = space.basis, space.geometry.cut_cells
    rules, (count, dimension) = whole.split(basis.size / 8), whole.points.shape

    def gradients(rule: Rule) -> Any:
        return basis.at(space.elements.cells[rule.owners[:, 0]], rule.counts, rule.points)[1]

    def tabulate() -> None:
        thread_map(lambda rule: gradients(rule).size, rules)

    first, axes = rules[0], np.arange(dimension)
    tables = np.ascontiguousarray(gradients(first).transpose(1, 2, 0))
    terms = 0 * axes, np.column_stack([axes, axes]), np.tile(first.weights, (dimension, 1))

    def products() -> None:
        thread_map(
            lambda _: sum_products(first.counts, tables, *terms, basis.size, True).size, rules
        )

    entries = count * basis.size * dimension
    return [
        ("basis on cut cells", tabulate, 8 * entries * (1 + 1 / dimension), 11 * entries),
        ("sums of its products", products, 8 * entries, 2 * entries * basis.size),
    ]


def _solving(system: System) -> Work:
    blocks, x, y = system.blocks, system.load, np.empty(len(system.load))
    nodes = continuous_nodes(system, system.order, SERIAL)
    own, count = nodes.of_element.ravel(), len(nodes.numbers)
    operator = DiscontinuousLevel(blocks, own, nodes.halo)
    smooth = partial(v_cycle, [operator], np.zeros_like, x, y)
    matrix = blocks.distinct.nbytes + blocks.which.nbytes + blocks.indices.nbytes
    work: Work = [
        ("product", lambda: operator.times(x, y), matrix + 2 * x.nbytes, 2 * blocks.entries),
        (
            "block Gauss–Seidel",
            smooth,
            2 * matrix + 8 * x.nbytes + 2 * own.nbytes,
            4 * blocks.entries,
        ),
    ]
    if system.order == 1:
        return work
    rows, vertices = summand(blocks, system.elements, nodes), continuous_nodes(system, 1, SERIAL)
    stars = find_stars(system.elements.is_cut, vertices.of_element, nodes.of_element, vertices.halo)
    relaxation = Relaxation.on_blocks(rows, nodes.halo, *stars)
    b, u, entries = np.ones(count), np.zeros(count), len(rows.columns)
    traffic = rows.distinct.nbytes + rows.columns.nbytes
    return [
        *work,
        ("continuous residual", lambda: relaxation.residual(b, u), traffic, 2 * entries),
        ("sweep with stars", lambda: relaxation.sweep(b, u, True), traffic, 2 * entries),
    ]


def _seconds(call: Callable[[], Any]) -> float:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)
