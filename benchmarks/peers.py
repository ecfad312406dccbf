"""What both peers share: cutdg's problems and meshes in NGSolve's terms, and the timing."""

import json
import math
import time
from operator import add, mul, neg, sub, truediv
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from netgen import meshing

from cutdg._runtime.threads import thread_count
from cutdg.diffusion.problem import Problem
from cutdg.diffusion.terms.boundary import Dirichlet
from cutdg.diffusion.terms.source import Source
from cutdg.expressions.expression import Expression, in_order
from cutdg.expressions.field import Field
from cutdg.mesh.background import Background, strides
from cutdg.mesh.simplices import face_vertices

OPERATIONS: dict[Any, Any] = {
    np.add: add,
    np.subtract: sub,
    np.multiply: mul,
    np.divide: truediv,
    np.negative: neg,
    np.power: lambda base, power: base ** (int(power) if power == int(power) else power),
    np.exp: ng.exp,
    np.sin: ng.sin,
    np.cos: ng.cos,
    np.sqrt: ng.sqrt,
}


def coefficient(*expressions: Expression) -> Any:
    built: dict[Expression, Any] = {}
    for node in in_order(expressions):
        if node.arguments:
            built[node] = OPERATIONS[node.head](*(built[argument] for argument in node.arguments))
        else:
            built[node] = (ng.x, ng.y, ng.z)[node.head] if isinstance(node.head, int) else node.head
    return ng.CF(tuple(built[expression] for expression in expressions)).Compile()


class Side(NamedTuple):
    """One material's data. ``exact`` has u and then its gradient."""

    kappa: Field
    source: Field
    dirichlet: Field
    exact: Field | None


def sides_of(problem: Problem) -> list[Any]:
    (source,) = (term for term in problem.terms if isinstance(term, Source))
    (rest,) = (term for term in problem.terms if isinstance(term, Dirichlet))
    exact = problem.exact_jet or [None] * len(problem.names)
    return list(map(Side, problem.conductivity.scalars, source.f, rest.g, exact))


def kuhn_mesh(background: Background) -> tuple[Any, np.ndarray]:
    dimension, grid = background.dimension, tuple(n + 1 for n in background.cells)
    points = background.position(np.indices(grid).reshape(dimension, -1).T)
    cells = background.cells_of(np.arange(math.prod(background.cells)))
    simplices = (background.vertex_indices(cells) @ strides(grid)).astype(np.int32)
    rows, local = np.nonzero(background.on_wall(cells))
    walls = simplices[rows[:, None], face_vertices(dimension + 1)[local]]
    mesh = meshing.Mesh(dim=dimension)
    mesh.AddPoints(np.pad(points, ((0, 0), (0, 3 - dimension))))
    mesh.AddElements(dimension, mesh.AddRegion("box", dimension), simplices, base=0)
    mesh.AddElements(dimension - 1, mesh.AddRegion("wall", dimension - 1), walls, base=0)
    return ng.Mesh(mesh), points


def nitsche(jumps: list[Any], fluxes: list[Any], penalty: float) -> Any:
    return (penalty * jumps[0] * jumps[1] - fluxes[0] * jumps[1] - jumps[0] * fluxes[1]).Compile()


def start_ngsolve() -> Any:
    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(thread_count())
    ng.SetHeapSize(100_000_000)
    return ng.TaskManager()


def main(kind: Any, path: str, method: str) -> None:
    """Time the stages of a ``kind`` of peer, and print JSON like ``cutdg solve --json``."""
    seconds = {}

    def timed(stage: str, work: Any, *arguments: Any) -> Any:
        start = time.perf_counter()
        result = work(*arguments)
        seconds[stage] = time.perf_counter() - start
        return result

    with start_ngsolve():
        peer = timed("mesh", kind, Problem.from_file(path))
        timed("quadrature", peer.cut)
        timed("assembly", peer.assemble)
        iterations = timed("solve", peer.solve, method)
        errors = timed("errors", peer.errors)
    summary = {"unknowns": peer.space.ndof, "solver": method, "iterations": iterations}
    print(json.dumps(summary | errors | {"seconds": seconds}))
