"""Quadrature on many small pieces at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, take_rows
from cutdg._runtime.kernels import kernel
from cutdg._runtime.threads import chunks, thread_map
from cutdg.mesh.reference import simplex_rule
from cutdg.mesh.simplices import measure


@dataclass(frozen=True)
class Rule:
    """Quadrature points and weights on many pieces, stored one piece after another.

    Weights are positive, except where curved surfaces meet in a cell. There slivers may overlap,
    and negative weights cancel the overlap.

    Attributes
    ----------
    owners
        The elements that meet at each piece, (pieces, 1) or (pieces, 2).
    counts
        The number of points of each piece.
    points, weights
        (n, d) and (n,).
    normals
        Unit normals that point out of the first owner, (n, d); (n, 0) for a volume.
    """

    owners: Ints
    counts: Ints
    points: Floats
    weights: Floats
    normals: Floats

    @classmethod
    def from_pieces(
        cls,
        owners: Ints,
        points: Floats,
        weights: Floats,
        normals: Floats | None = None,
        signed: bool = False,
    ) -> "Rule":
        """Build a rule from arrays of shape (pieces, points, ...), omitting points of weight zero.

        Unless the rule is ``signed``, negative weights are rounding errors, and are omitted too.
        """
        if normals is None:
            normals = np.empty((len(points), 1, 0))
        normals = np.broadcast_to(normals, (*weights.shape, normals.shape[-1]))
        flat = [
            array.reshape(weights.size, *array.shape[2:]) for array in (points, weights, normals)
        ]
        rule = cls(owners, np.full(len(owners), weights.shape[1]), *flat)
        return rule.select(rule.weights != 0 if signed else rule.weights > 0)

    @classmethod
    def on_simplices(
        cls, owners: Ints, vertices: Floats, count: int, normals: Floats | None = None
    ) -> "Rule":
        """Return the Gauss rule of degree 2 count − 1 on flat simplices (n, vertices, d)."""
        points, weights = simplex_rule(vertices.shape[1], count)
        normals = None if normals is None else normals[:, None]
        return cls.from_pieces(
            owners, points @ vertices, np.outer(measure(vertices), weights), normals
        )

    @classmethod
    def join(cls, rules: Sequence["Rule"]) -> "Rule":
        names = ("owners", "counts", "points", "weights", "normals")
        parts = [[getattr(rule, name) for rule in rules] for name in names]
        return cls(*thread_map(np.concatenate, parts))

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def middles(self) -> Ints:
        """The index of one point well inside each piece."""
        return self.counts.cumsum() - 1 - self.counts // 2

    def select(self, kept: Mask) -> "Rule":
        """Return the rule with only some of its points."""
        if kept.all():
            return self
        counts = np.add.reduceat(kept, self.counts.cumsum() - self.counts, dtype=np.int64)
        arrays = (self.points, self.weights, self.normals)
        return Rule(
            self.owners[counts > 0], counts[counts > 0], *(take_rows(a, kept) for a in arrays)
        )

    def of_pieces(self, kept: Mask) -> "Rule":
        """Return the rule on only some of its pieces."""
        return self if kept.all() else self.select(self.spread(kept))

    def thinned(self, count: int) -> "Rule":
        """Return a rule with ``count`` points on each piece, sampled in proportion to the weights.

        The new weights are equal and sum to the piece's measure. This suffices for a rough
        integral, whose errors cancel over many pieces.
        """
        starts = self.counts.cumsum() - self.counts
        chosen, weights = _draw(starts, self.counts, self.weights, count)
        counts = np.full(len(self), count)
        points, normals = take_rows(self.points, chosen), take_rows(self.normals, chosen)
        return Rule(self.owners, counts, points, weights, normals)

    def split(self, cost: float = 1) -> list["Rule"]:
        """Return views of consecutive pieces, small enough for one chunk of work each."""
        parts = chunks(len(self), cost * len(self.weights) / max(len(self), 1))
        if len(parts) == 1:
            return [self]
        offsets = np.append(0, self.counts.cumsum())
        spans = [slice(offsets[part.start], offsets[part.stop]) for part in parts]
        return [
            Rule(self.owners[p], self.counts[p], self.points[s], self.weights[s], self.normals[s])
            for p, s in zip(parts, spans, strict=True)
        ]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Repeat one value for each piece at all of that piece's points."""
        return np.repeat(values, self.counts, axis=0)

    def integrate(self, values: Floats | float = 1.0) -> Floats:
        """Integrate ``values`` (n,) or (n, m) over each piece."""
        weighted = (self.weights * np.transpose(values)).T
        return np.add.reduceat(weighted, self.counts.cumsum() - self.counts, axis=0)


@kernel
def _draw(starts: Ints, counts: Ints, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """Return ``count`` points of each piece, chosen by stratified sampling, and their weights."""
    chosen, shares = np.empty(len(starts) * count, dtype=np.int64), np.empty(len(starts) * count)
    for piece in range(len(starts)):
        point, last = starts[piece], starts[piece] + counts[piece] - 1
        gross = net = 0.0
        for p in range(point, last + 1):
            gross, net = gross + abs(weights[p]), net + weights[p]
        passed = abs(weights[point])
        for draw in range(count):
            # Golden-ratio offsets avoid aliasing with the period of a tensor-product rule.
            goal = gross * (draw + (0.4 + draw * 0.6180339887) % 1) / count
            while passed < goal and point < last:
                point += 1
                passed += abs(weights[point])
            chosen[piece * count + draw], shares[piece * count + draw] = point, net / count
    return chosen, shares
