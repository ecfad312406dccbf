"""The problem's data at many points: formulas run as programs, on batches that stay in cache.

Sine, cosine and the exponential are our own, since the C library's take one number at a time. Their
error is that of rounding their argument. NumPy has the last word on any value that is not valid.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.problem.expression import ONE, Expression, apply, constant, evaluate, in_order
from cutdg.problem.field import Field
from cutdg.routines import routine

_BATCH = 128
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _SQRT, _SIN, _COS, _EXP = range(8)
_CODES: dict[Any, int] = {
    np.add: _ADD,
    np.subtract: _SUBTRACT,
    np.multiply: _MULTIPLY,
    np.divide: _DIVIDE,
    np.sqrt: _SQRT,
    np.sin: _SIN,
    np.cos: _COS,
    np.exp: _EXP,
}
_HIGHEST_POWER = 8
# Taylor's coefficients of sin(πt) / t in t², for |t| ≤ ½, and of eᵗ, for |t| ≤ ½ ln 2.
_OF_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11))
_OF_EXP = tuple(1 / math.factorial(n) for n in range(14))
_LN_2, _LARGEST_EXPONENT = math.log(2), 708.0


def sample(field: Field, points: Floats) -> Floats:
    """Return `Field.__call__`, more quickly."""
    if field.constant is not None:
        return np.full(points.shape[:-1], field.constant)
    flat = points.reshape(-1, points.shape[-1])
    return sample_components(field, flat)[0].reshape(points.shape[:-1])


def sample_components(field: Field, points: Floats) -> Floats:
    """Return `Field.all_components`, more quickly."""
    values, is_finite = run(field.components, points)
    if is_finite and not (field.positive and (values <= 0).any()):
        return values
    return field.all_components(points)


def run(roots: tuple[Expression, ...], points: Floats) -> tuple[Floats, bool]:
    """Return what `evaluate` does, and whether all of it is finite."""
    program, values = _Program.of(roots, points.shape[1]), np.empty((len(roots), len(points)))
    given = evaluate(program.foreign, points) if program.foreign else np.empty((0, 0))
    by_axes = points.flags.f_contiguous
    coordinates = np.ascontiguousarray(points.T if by_axes else points, float).reshape(-1)
    steps = program.steps, program.start, program.results
    return values, _run(*steps, coordinates, by_axes, given, values)


@dataclass(frozen=True)
class _Program:
    """Steps on registers. The first hold the coordinates, and the next the ``foreign`` values.

    Attributes
    ----------
    foreign
        The parts that end in a function which only NumPy or Python has.
    steps
        Each one's code, target and two operands.
    start, results
        What each register holds at first, and the register of each root.
    """

    foreign: tuple[Expression, ...]
    steps: Ints
    start: Floats
    results: Ints

    @staticmethod
    @lru_cache(maxsize=256)
    def of(roots: tuple[Expression, ...], dimension: int) -> "_Program":
        roots, native = _rewritten(roots)
        inputs = {*roots, *(argument for node in native for argument in node.arguments)}
        leaves = [node for node in in_order(roots) if node in inputs and node not in native]
        foreign = tuple(node for node in leaves if node.arguments)
        constants = [node for node in leaves if node.value is not None]
        places = {node: node.head for node in leaves if isinstance(node.head, int)}
        places |= {node: dimension + index for index, node in enumerate([*foreign, *constants])}
        start = [0.0] * (dimension + len(foreign)) + [node.value for node in constants]

        last_use = {argument: node for node in native for argument in node.arguments}
        steps, free = [], list[int]()
        for node in native:
            if not free:
                free.append(len(start))
                start.append(0.0)
            places[node], operands = free.pop(), (node.arguments[0], node.arguments[-1])
            steps.append((_CODES[node.head], places[node], *(places[a] for a in operands)))
            spent = {a for a in operands if a in native and last_use[a] is node and a not in roots}
            free += sorted(places[a] for a in spent)
        results = np.array([places[root] for root in roots])
        return _Program(foreign, np.array(steps, int).reshape(-1, 4), np.array(start), results)


def _rewritten(
    roots: tuple[Expression, ...],
) -> tuple[tuple[Expression, ...], dict[Expression, None]]:
    """Spell out signs and small powers. Also return, in order, the nodes that become steps."""
    new: dict[Expression, Expression] = {}
    for node in in_order(roots):
        arguments = [new[argument] for argument in node.arguments]
        if node.head is np.negative:
            new[node] = apply(np.multiply, arguments[0], constant(-1))
        elif node.head is np.power and (power := _power(*arguments)):
            new[node] = power
        else:
            new[node] = apply(node.head, *arguments) if _is_native(node) else node  # type: ignore[arg-type]
    roots = tuple(new[root] for root in roots)
    needed, nodes = set(roots), in_order(roots)
    for node in reversed(nodes):
        if node in needed and _is_native(node):
            needed.update(node.arguments)
    return roots, dict.fromkeys(node for node in nodes if node in needed and _is_native(node))


def _is_native(node: Expression) -> bool:
    return isinstance(node.head, np.ufunc) and node.head in _CODES


def _power(base: Expression, exponent: Expression) -> Expression | None:
    if exponent.value is None or (2 * exponent.value) % 1 or abs(exponent.value) > _HIGHEST_POWER:
        return None
    whole, half = divmod(abs(exponent.value), 1)
    result = apply(np.sqrt, base) if half else ONE
    for _ in range(int(whole)):
        result = result * base
    return ONE / result if exponent.value < 0 else result


@routine
def _sine(turns: float) -> float:
    """Return sin(π turns)."""
    nearest = np.rint(turns)
    rest, total = turns - nearest, 0.0
    for n in range(len(_OF_SINE) - 1, -1, -1):
        total = total * (rest * rest) + _OF_SINE[n]
    return float(total * (rest if nearest / 2 == np.floor(nearest / 2) else -rest))


@routine
def _exponential(x: float) -> float:
    doublings = np.rint(x * (1 / _LN_2))
    rest, total = x - doublings * _LN_2, 0.0
    for n in range(len(_OF_EXP) - 1, -1, -1):
        total = total * rest + _OF_EXP[n]
    bounded = doublings if abs(x) < _LARGEST_EXPONENT else 0.0
    power_of_two = np.int64((np.int64(np.int32(bounded)) + 1023) << 52).view(np.float64)
    if abs(x) < _LARGEST_EXPONENT:
        return float(total * power_of_two)
    return 0.0 if x < 0 else np.nan


@routine
def _step(code: int, target: Floats, a: Floats, b: Floats) -> None:
    if code == _MULTIPLY:
        for p in range(len(target)):
            target[p] = a[p] * b[p]
    elif code == _ADD:
        for p in range(len(target)):
            target[p] = a[p] + b[p]
    elif code == _SUBTRACT:
        for p in range(len(target)):
            target[p] = a[p] - b[p]
    elif code == _DIVIDE:
        for p in range(len(target)):
            target[p] = a[p] / b[p]
    elif code == _SQRT:
        for p in range(len(target)):
            target[p] = np.sqrt(a[p])
    elif code == _EXP:
        for p in range(len(target)):
            target[p] = _exponential(a[p])
    else:
        phase = 0.5 if code == _COS else 0.0
        for p in range(len(target)):
            target[p] = _sine(a[p] * (1 / math.pi) + phase)


@routine
def _run_steps(steps: Ints, registers: Floats) -> None:
    for n in range(len(steps)):
        _step(steps[n, 0], registers[steps[n, 1]], registers[steps[n, 2]], registers[steps[n, 3]])


@kernel
def _run(
    steps: Ints,
    start: Floats,
    results: Ints,
    coordinates: Floats,
    by_axes: bool,
    given: Floats,
    values: Floats,
) -> bool:
    """The ``coordinates`` come point by point, or ``by_axes``."""
    count = values.shape[1]
    dimension = len(coordinates) // max(count, 1)
    registers, invalid = np.empty((len(start), _BATCH)), 0
    for register in range(len(start)):
        for p in range(_BATCH):
            registers[register, p] = start[register]
    for first in range(0, count, _BATCH):
        at, length = np.uint64(first), np.uint64(min(_BATCH, count - first))
        for axis in range(dimension):
            if by_axes:
                for p in range(length):
                    registers[axis, p] = coordinates[np.uint64(axis * count) + at + p]
            else:
                for p in range(length):
                    place = (at + p) * np.uint64(dimension) + np.uint64(axis)
                    registers[axis, p] = coordinates[place]
        for part in range(len(given)):
            for p in range(length):
                registers[dimension + part, p] = given[part, at + p]
        _run_steps(steps, registers)
        for root, register in enumerate(results):
            for p in range(length):
                values[root, at + p] = registers[register, p]
                invalid += not abs(registers[register, p]) < np.inf
    return invalid == 0
