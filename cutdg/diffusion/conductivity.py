"""Read κ: a scalar, or a symmetric positive definite tensor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.notices import place
from cutdg.exceptions import InputError
from cutdg.expressions.expression import ONE, ZERO, evaluate
from cutdg.expressions.field import TINY, Field
from cutdg.expressions.values import Keys

# The ratio of eigenvalues below which rounding hides the sign of the least.
_SINGULAR = 1e-14


@dataclass(frozen=True)
class Conductivity:
    """The tensor κ A. The scalar ``kappa`` is its mean eigenvalue.

    Attributes
    ----------
    anisotropy
        The entries of A, row after row. For a scalar it is the identity.
    """

    kappa: Field
    anisotropy: tuple[Field, ...]

    @classmethod
    def read(cls, key: str, given: Any, dimension: int) -> "Conductivity":
        pairs = list(product("xyz"[:dimension], repeat=2))
        if not isinstance(given, Mapping):
            identity = tuple(Field(key, (ONE if a == b else ZERO,)) for a, b in pairs)
            return cls(Field.read(key, given, dimension, positive=True), identity)
        keys = Keys(given, [a + b for a, b in pairs if a <= b])

        def entry(value: Any) -> Any:
            return Field.read(key, value, dimension).expression

        entries = [
            keys.need(a + b, entry) if a == b else keys.get(min(a + b, b + a), entry, ZERO)
            for a, b in pairs
        ]
        if None not in (values := [own.value for own in entries]):
            least = _least_eigenvalues(np.array([values]))[0]
            if least <= _SINGULAR * np.abs(np.array(values, dtype=float)).max():
                raise InputError(f"must be positive definite, but has the eigenvalue {least:.3g}")
        mean = sum(entries[:: dimension + 1], ZERO) / dimension
        return cls(Field(key, (mean,), True), tuple(Field(key, (own / mean,)) for own in entries))

    @property
    def is_isotropic(self) -> bool:
        return all(own.constant in (0, 1) for own in self.anisotropy)

    @property
    def is_constant(self) -> bool:
        return all(own.constant is not None for own in (self.kappa, *self.anisotropy))

    def is_definite(self, points: Floats) -> Mask:
        """Return whether it is positive definite at each of ``points`` (n, d)."""
        holds = self.kappa(points) > TINY
        if self.is_isotropic:
            return holds
        entries = evaluate(tuple(own.expression for own in self.anisotropy), points).T
        return holds & (_least_eigenvalues(np.nan_to_num(entries)) > _SINGULAR)

    def require_definite(self, points: Floats) -> None:
        if len(wrong := points[~self.is_definite(points)]):
            demand = "positive" if self.is_isotropic else "positive definite"
            raise InputError(
                f"{self.kappa.key}: must be {demand}, but is not at {place(wrong[0].tolist())}"
            )


def _least_eigenvalues(entries: Floats) -> Floats:
    size = math.isqrt(entries.shape[1])
    return np.linalg.eigvalsh(entries.reshape(-1, size, size))[:, 0].astype(float)
