"""Teach Numba the short vectors of `cutdg.lanes`."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from cutdg.lanes import load, product, store, total, zeros


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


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

_FAST = ("contract", "reassoc")


def _address(context: Any, builder: Any, signature: Any, arguments: Any, scale: int = 1) -> Any:
    """Return the address of the position in the second argument, within the first."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    start = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [builder.mul(start, start.type(scale))])


def _read(builder: Any, address: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4, typ=vector)


def _repeated(builder: Any, lanes: Any, lane: int) -> Any:
    count = lanes.type.count
    choice = ir.Constant(ir.VectorType(ir.IntType(32), count), [lane] * count)
    return builder.shuffle_vector(lanes, lanes, choice)


@lower_builtin(zeros, types.UniTuple)
def _zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.get_value_type(signature.return_type)(None)


@lower_builtin(load, types.Array, types.Integer, types.UniTuple)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = context.get_value_type(signature.return_type)
    stored = ir.VectorType(context.get_value_type(signature.args[0].dtype), vector.count)
    lanes = _read(builder, _address(context, builder, signature, arguments), stored)
    return lanes if stored == vector else builder.fpext(lanes, vector)


@lower_builtin(total, _Lanes)
def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = arguments[0]
    sums = [builder.extract_element(lanes, ir.IntType(32)(i)) for i in range(lanes.type.count)]
    while len(sums) > 1:
        sums.append(builder.fadd(sums.pop(0), sums.pop(0)))
    return sums[0]


@lower_builtin(store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, lanes = _address(context, builder, signature, arguments), arguments[2]
    builder.store(lanes, builder.bitcast(address, lanes.type.as_pointer()), align=8)
    return context.get_dummy_value()


@lower_builtin(product, types.Array, types.Integer, _Lanes)
def _product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = arguments[2]
    size = lanes.type.count
    first = _address(context, builder, signature, arguments, size * size)
    sums: list[Any] = []  # two of them, so that one need not wait for the other
    for column in range(size):
        address = builder.gep(first, [ir.IntType(64)(column * size)])
        values = _read(builder, address, lanes.type)
        term = builder.fmul(values, _repeated(builder, lanes, column), flags=["contract"])
        sums.append(term if len(sums) < 2 else builder.fadd(sums.pop(0), term, flags=["contract"]))
    return builder.fadd(*sums)


def _define(instruction: str, *functions: Callable[..., Any]) -> None:
    def result(left: Any, right: Any) -> Any:
        fits = isinstance(left, _Lanes) and (right == left or isinstance(right, types.Number))
        return left if fits else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if not isinstance(signature.args[1], _Lanes):
            number = context.cast(builder, right, signature.args[1], types.float64)
            right = builder.insert_element(left.type(None), number, ir.IntType(32)(0))
            right = _repeated(builder, right, 0)
        return getattr(builder, instruction)(left, right, flags=_FAST)

    for function in functions:
        type_callable(function)(lambda _: result)
        for kind in (_Lanes, types.Number):
            lower_builtin(function, _Lanes, kind)(lower)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
