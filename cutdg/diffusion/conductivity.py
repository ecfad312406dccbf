"""The coefficient κ, a scalar or a symmetric positive definite tensor, and its flux in forms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Mask
from cutdg._runtime.messages import blaming
from cutdg._runtime.notices import place
from cutdg.diffusion.keys import Given
from cutdg.exceptions import InputError
from cutdg.expressions.expression import ONE, ZERO, Expression, evaluate, in_order
from cutdg.expressions.field import TINY, Field
from cutdg.expressions.intervals import bounds
from cutdg.expressions.values import Keys, listed
from cutdg.fem import At, CutMesh, dot
from cutdg.quadrature.peaks import may_peak

# The ratio of eigenvalues below which rounding hides the sign of the smallest.
_SINGULAR = 1e-14
# A cut element's κ is at least this fraction of its neighbour's.
_NEIGHBOURS_SHARE = 0.2
# For a tensor, the error estimate divides residuals by at most this times the smallest eigenvalue.
# The eigenvalue itself would give an upper bound, but one that is too large by the square root of
# the anisotropy unless u_h locks.
_WEAK_MARGIN = 1000


@dataclass(frozen=True)
class MaterialConductivity:
    """One material's conductivity κ A, where the scalar ``kappa`` is the mean eigenvalue.

    Attributes
    ----------
    anisotropy
        The entries of A, row after row. For a scalar it is the identity.
    """

    kappa: Field
    anisotropy: tuple[Field, ...]

    @classmethod
    def read(cls, key: str, given: Any, dimension: int) -> "MaterialConductivity":
        """Read a scalar formula, or a tensor as a mapping with the keys xx, xy, yy and so on."""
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
        """Return whether κ A is positive definite at each of ``points`` (n, d)."""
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


@dataclass(frozen=True)
class Conductivity:
    """The conductivity κ A of all ``materials``. For a scalar conductivity, A is the identity.

    The methods that take ``at`` are for use in forms. On a face they give a value for each side.
    """

    materials: tuple[MaterialConductivity, ...]

    @classmethod
    def read(cls, given: Given) -> "Conductivity":
        dimension = given.domain.dimension
        with blaming("kappa"):
            values = listed(given.keys.values.get("kappa", 1))
            common = [MaterialConductivity.read("kappa", value, dimension) for value in values]
        common *= given.domain.sides // len(common)

        def own(label: str, value: Any) -> MaterialConductivity:
            return MaterialConductivity.read(label, value, dimension)

        return cls(given.overridden("kappa", common, own))

    @cached_property
    def scalars(self) -> tuple[Field, ...]:
        """Each material's κ."""
        return tuple(own.kappa for own in self.materials)

    @cached_property
    def is_scalar(self) -> bool:
        return all(own.is_isotropic for own in self.materials)

    def entries(self, material: int) -> list[Expression]:
        """Return the entries of one material's κ A, row after row."""
        own = self.materials[material]
        return [own.kappa.expression * entry.expression for entry in own.anisotropy]

    @property
    def flux_coefficients(self) -> tuple[tuple[Field, ...], ...]:
        """κ, or else each entry of κ A, as a field for each material."""
        if self.is_scalar:
            return (self.scalars,)
        by_entry = zip(*map(self.entries, range(len(self.materials))), strict=True)
        return tuple(tuple(Field("kappa", (own,)) for own in entry) for entry in by_entry)

    def in_elements(self, mesh: CutMesh) -> Floats:
        """Return one value of κ for each element.

        A cut element gets at least a fraction of its neighbours' κ, since a sliver would otherwise
        have almost none where κ vanishes on Γ.
        """
        kappa = mesh.elements.evaluate(self.scalars)
        is_constant = all(field.constant is not None for field in self.scalars)
        for _ in range(0 if is_constant else mesh.dimension):
            own, beside = mesh.elements.neighbours(kappa, ghost=True)
            is_cut = mesh.elements.is_cut[own]
            np.maximum.at(kappa, own[is_cut], _NEIGHBOURS_SHARE * beside[is_cut])
        return kappa

    def weak_shares(self, mesh: CutMesh) -> Floats | None:
        """Return 1000 λ_min(A) for each element, or ``None`` for a scalar conductivity.

        The error estimate divides residuals by at most this multiple of κ.
        """
        if self.is_scalar:
            return None
        by_entry = zip(*(own.anisotropy for own in self.materials), strict=True)
        entries = np.transpose([mesh.elements.evaluate(fields) for fields in by_entry])
        return _WEAK_MARGIN * _least_eigenvalues(entries).clip(min=_SINGULAR)

    def narrow_features(self, box: Any) -> list[tuple[Field, ...]]:
        """Return the fields κ and 1 / κ, whose narrow peaks are the peaks and the dips of κ.

        A κ that jumps is left out, since it has a warning of its own. So is 1 / κ if κ may vanish.
        """
        peaks, dips, none = [], [], Field("kappa", (ZERO,))
        for kappa in self.scalars:
            is_smooth = may_peak(kappa) and all(
                n.head is not np.sign for n in in_order([kappa.expression])
            )
            is_positive = (
                is_smooth and bounds(kappa.expression, *np.transpose(box)[:, None])[0][0] > 0
            )
            peaks.append(kappa if is_smooth else none)
            dips.append(Field(kappa.key, (ONE / kappa.expression,)) if is_positive else none)
        return [tuple(peaks), tuple(dips)]

    def kappa(self, at: At) -> Any:
        """Return the scalar factor κ."""
        return at.evaluate(self.scalars)

    def turned(self, vector: Any, at: At) -> Any:
        """Return A times a vector."""
        if self.is_scalar:
            return vector
        by_entry = zip(*(own.anisotropy for own in self.materials), strict=True)
        entries, size = [at.evaluate(fields) for fields in by_entry], len(vector)
        return dot([entries[row * size : (row + 1) * size] for row in range(size)], vector)

    def slope(self, w: Any, at: At) -> Any:
        """Return n·A∇w."""
        return w.dn if self.is_scalar else dot(self.turned(at.n, at), w.grad)

    def across(self, at: At) -> Any:
        """Return n·An."""
        return 1.0 if self.is_scalar else dot(self.turned(at.n, at), at.n)

    def normal_flux(self, gradient: Any, at: At) -> Any:
        """Return n·κA∇w, given ∇w."""
        return self.kappa(at) * dot(self.turned(at.n, at), gradient)

    def require_scalar(self, user: str) -> None:
        """Raise `InputError` for a tensor. ``user`` names the feature that needs a scalar."""
        if not self.is_scalar:
            raise InputError(f"{user} needs a scalar kappa")


def _least_eigenvalues(entries: Floats) -> Floats:
    size = math.isqrt(entries.shape[1])
    return np.linalg.eigvalsh(entries.reshape(-1, size, size))[:, 0].astype(float)
