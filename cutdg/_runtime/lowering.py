"""Implement the short vectors of `cutdg._runtime.lanes` for Numba.

LLVM splits a vector into scalars at every branch unless its width is a power of two. So a vector is
stored as a structure of *parts* with such widths, for example 10 = 8 + 2.
"""

import operator
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import make_anonymous_struct, unpack_tuple
from numba.extending import lower_builtin, models, register_model, type_callable

from cutdg._runtime.lanes import WIDTH, load, product, store, total, zeros

_FAST = ("contract", "reassoc")
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        rest = [1 << bit for bit in reversed(range(WIDTH)) if width % WIDTH >> bit & 1]
        self.parts = [WIDTH] * (width // WIDTH) + rest
        self.starts = [0, *accumulate(self.parts[:-1])]
        super().__init__(f"Lanes({width})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        parts = [ir.VectorType(ir.DoubleType(), width) for width in kind.parts]
        super().__init__(manager, kind, ir.LiteralStructType(parts))


def _is_plain(array: Any, *others: Any) -> bool:
    is_contiguous = isinstance(array, types.Array) and array.layout == "C"
    return is_contiguous and array.dtype in (types.float64, *others)


type_callable(zeros)(lambda _: lambda width: _Lanes(len(width)))
type_callable(load)(
    lambda _: (
        lambda array, start, width: _Lanes(len(width)) if _is_plain(array, types.float32) else None
    )
)
type_callable(store)(lambda _: lambda array, start, lanes: types.none if _is_plain(array) else None)
type_callable(total)(lambda _: lambda lanes: types.float64)
type_callable(product)(lambda _: lambda blocks, which, lanes: lanes if _is_plain(blocks) else None)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, scale: int = 1) -> Any:
    """Return the address of entry ``scale * arguments[1]`` of the array ``arguments[0]``."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    start = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [builder.mul(start, start.type(scale))])


def _places(builder: Any, address: Any, kind: _Lanes, number: Any) -> Iterable[Any]:
    """Yield a pointer to each part of the vector at ``address``, whose entries are ``number``."""
    for start, width in zip(kind.starts, kind.parts, strict=True):
        pointer = ir.VectorType(number, width).as_pointer()
        yield builder.bitcast(builder.gep(address, [_INDEX(start)]), pointer)


def _read(builder: Any, address: Any, kind: _Lanes, number: Any) -> list[Any]:
    return [builder.load(at, align=4) for at in _places(builder, address, kind, number)]


def _parts(builder: Any, lanes: Any) -> list[Any]:
    return unpack_tuple(builder, lanes, len(lanes.type.elements))


def _numbers(builder: Any, lanes: Any) -> list[Any]:
    parts = _parts(builder, lanes)
    return [builder.extract_element(p, _LANE(i)) for p in parts for i in range(p.type.count)]


def _repeated(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, vector.count)(None))


@lower_builtin(zeros, types.UniTuple)
def _zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.get_value_type(signature.return_type)(None)


@lower_builtin(load, types.Array, types.Integer, types.UniTuple)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    number = context.get_value_type(signature.args[0].dtype)
    parts = _read(builder, address, signature.return_type, number)
    if number != ir.DoubleType():
        parts = [builder.fpext(p, ir.VectorType(ir.DoubleType(), p.type.count)) for p in parts]
    return make_anonymous_struct(builder, parts)


@lower_builtin(total, _Lanes)
def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Sum a vector by adding the halves of each part repeatedly, which takes few instructions."""
    sums = []
    for part in _parts(builder, arguments[0]):
        while half := part.type.count // 2:
            choices = (ir.VectorType(_LANE, half)([*range(s, s + half)]) for s in (0, half))
            part = builder.fadd(*(builder.shuffle_vector(part, part, c) for c in choices))
        sums.append(builder.extract_element(part, _LANE(0)))
    while len(sums) > 1:
        sums.append(builder.fadd(sums.pop(0), sums.pop(0)))
    return sums[0]


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    places = _places(builder, address, signature.args[2], ir.DoubleType())
    for part, at in zip(_parts(builder, arguments[2]), places, strict=True):
        builder.store(part, at, align=8)
    return context.get_dummy_value()


@lower_builtin(product, types.Array, types.Integer, _Lanes)
def _product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[2]
    first = _address(context, builder, signature, arguments, kind.width**2)

    def added(left: list[Any], right: list[Any]) -> list[Any]:
        return [builder.fadd(*pair, flags=["contract"]) for pair in zip(left, right, strict=True)]

    sums: list[list[Any]] = []  # two partial sums, which the processor can overlap
    for column, factor in enumerate(_numbers(builder, arguments[2])):
        address = builder.gep(first, [_INDEX(column * kind.width)])
        terms = [
            builder.fmul(part, _repeated(builder, factor, part.type), flags=["contract"])
            for part in _read(builder, address, kind, ir.DoubleType())
        ]
        sums.append(terms if len(sums) < 2 else added(sums.pop(0), terms))
    return make_anonymous_struct(builder, added(*sums) if len(sums) > 1 else sums[0])


def _define(instruction: str, *functions: Callable[..., Any]) -> None:
    def result(left: Any, right: Any) -> Any:
        fits = isinstance(left, _Lanes) and (right == left or isinstance(right, types.Number))
        return left if fits else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left = _parts(builder, arguments[0])
        if isinstance(signature.args[1], _Lanes):
            right = _parts(builder, arguments[1])
        else:
            number = context.cast(builder, arguments[1], signature.args[1], types.float64)
            right = [_repeated(builder, number, part.type) for part in left]
        pairs, operation = zip(left, right, strict=True), getattr(builder, instruction)
        return make_anonymous_struct(builder, [operation(*pair, flags=_FAST) for pair in pairs])

    for function in functions:
        type_callable(function)(lambda _: result)
        for kind in (_Lanes, types.Number):
            lower_builtin(function, _Lanes, kind)(lower)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
