"""The operators of a form that couple elements: jumps and means on faces, and patch projections."""

from typing import Any

from cutdg.exceptions import InputError
from cutdg.fem.assembly.arrays import BATCH, as_tensor, for_form
from cutdg.fem.assembly.symbols import (
    NO_SIDE,
    PROJECTION,
    VALUE,
    Argument,
    Factor,
    Integrand,
    Tensor,
    has_symbols,
    parts_of,
)


def jump(value: Any) -> Any:
    """Return [w]: w on the first element minus w on the second. On the boundary it is w."""
    return _across("jump", value, (1.0, -1.0))


def mean(value: Any) -> Any:
    """Return {w}: half the sum of w on the two elements. On the boundary it is w."""
    return _across("mean", value, (0.5, 0.5))


def first(value: Any) -> Any:
    """Return w on the element that n points out of."""
    return _across("first", value, (1.0, 0.0))


def second(value: Any) -> Any:
    """Return w on the element that n points into."""
    if BATCH.get().sides == 1:
        raise InputError("the form uses second on the boundary, which has one side")
    return _across("second", value, (0.0, 1.0))


def _across(name: str, value: Any, weights: tuple[float, float]) -> Any:
    if not (sides := BATCH.get().sides):
        raise InputError(f"the form uses {name} on cells; it belongs on faces, which have sides")
    if isinstance(value, Argument):
        Integrand.of(value)
    if sides == 1:
        return value
    if not has_symbols(value):
        value = as_tensor(value)
    elif (parts := parts_of(value)) is not None:
        return Tensor(_across(name, part, weights) for part in parts)
    summands = [_on_side(value, side) * weight for side, weight in enumerate(weights) if weight]
    return for_form(sum(summands[1:], summands[0]))


def _on_side(value: Any, side: int) -> Any:
    def placed(factor: Factor | None) -> Factor | None:
        return factor._replace(side=side) if factor and factor.side == NO_SIDE else factor

    if isinstance(value, Integrand):
        terms = value.terms.items()
        return Integrand(((placed(u), placed(v)), _on_side(own, side)) for (u, v), own in terms)
    has_two = getattr(value, "ndim", 0) > 1 and value.shape[-2] == 2
    return value[..., side : side + 1, :] if has_two else value


def projection(value: Any) -> Any:
    """Return π_P w, the L² projection of ``u.value`` or ``v.value`` onto a patch's polynomials."""

    def projected(factor: Factor | None) -> Factor | None:
        return factor and factor._replace(kind=PROJECTION)

    if isinstance(value, Tensor):
        return Tensor(map(projection, value))
    terms = Integrand.of(value).terms
    if not terms or any([factor[:3] for factor in pair if factor] != [VALUE[:3]] for pair in terms):
        raise InputError("projection: it takes u.value or v.value")
    return Integrand(((projected(u), projected(v)), own) for (u, v), own in terms.items())
