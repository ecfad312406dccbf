"""Integrate a form over each of some pieces: its local matrices, vectors or numbers."""

from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import EIGHT, WIDTH, load, store, zeros
from cutdg.exceptions import InputError
from cutdg.fem.assembly.form import TWO_VALUES, Form, require_finite
from cutdg.fem.assembly.points import Points
from cutdg.fem.assembly.symbols import NO_SIDE, PARTIAL, PROJECTION, Factor

# The number of points whose values `sum_products` keeps in the L1 cache at one time.
_BATCH = 64


def local_matrices(form: Form, at: Points) -> Floats:
    """Return a block for each piece, by columns: (pieces, trial unknowns, test unknowns)."""
    terms, (count, sides) = _sided(form, at), at.owners.shape
    is_symmetric = all(np.array_equal(own, terms.get((v, u), ())) for (u, v), own in terms.items())
    if len(form.bases) == 1 and terms:
        return _between_components(terms, form, at, is_symmetric)
    by_components: dict[tuple[int, int], dict[Any, Floats]] = {}
    for (u, v), own in terms.items():
        by_components.setdefault((u.component, v.component), {})[u, v] = own
    blocks, size = np.zeros((count, sides, form.width, sides, form.width)), form.basis.size
    for (trial, test), own_terms in by_components.items():
        if is_symmetric and trial > test:
            continue
        made = _between_components(own_terms, form, at, is_symmetric and trial == test)
        made = made.reshape(count, sides, size, sides, size)
        made = made[:, :, : form.bases[trial].size, :, : form.bases[test].size]
        columns, rows = (slice(*form.starts[own : own + 2]) for own in (trial, test))
        blocks[:, :, columns, :, rows] = made
        if is_symmetric and trial != test:
            blocks[:, :, rows, :, columns] = made.transpose(0, 3, 4, 1, 2)
    return blocks.reshape(count, sides * form.width, -1)


def _between_components(
    terms: dict[Any, Floats], form: Form, at: Points, is_symmetric: bool
) -> Floats:
    """Return the local matrices of one trial and one test component.

    A basis of a lower order than the form's highest is padded with functions that are zero.
    """
    # A symmetric matrix is computed as H + Hᵀ, since H takes fewer products.
    if is_symmetric:
        terms = {(u, v): own / 2 if u == v else own for (u, v), own in terms.items() if v <= u}
    pairs, basis = sorted(terms, key=lambda pair: pair[::-1]), form.basis
    weights, counts = np.empty((len(pairs), at.count)), at.counts
    for row, pair in zip(weights, pairs, strict=True):
        np.multiply(terms[pair], at.weights, out=row)

    # Derivatives come first, since tabulating them gives the values too.
    factors = sorted({factor for pair in pairs for factor in pair}, reverse=True)
    if basis.order == 1 and all(factor.kind == PARTIAL for factor in factors):
        # The gradients are constant, so one point a piece will do.
        slopes, shapes = basis.background.barycentric_gradients.T, at.geometry.shapes[at.owners]
        tables = np.array([slopes[f.which].take(shapes[:, f.side], axis=1) for f in factors])
        weights = np.add.reduceat(weights, counts.cumsum() - counts, axis=1)
        counts = np.ones_like(counts)
    else:
        tables = np.empty((len(factors), basis.size, at.count))
        for table, factor in zip(tables, factors, strict=True):
            own = form.bases[factor.component]
            table[: own.size], table[own.size :] = at.table(own, factor, factor.side), 0
    sides, width = np.array([f.side for f in factors]), at.owners.shape[1] * basis.size
    places = np.array([[factors.index(factor) for factor in pair] for pair in pairs])
    return sum_products(counts, tables, sides, places, weights, width, is_symmetric)


def local_vectors(form: Form, at: Points) -> Floats:
    """Return the local vector of each piece, (pieces, test unknowns)."""
    sums = np.zeros((*at.owners.shape, form.width))
    for (_, v), coefficient in sorted(
        _sided(form, at).items(), key=lambda t: t[0][1], reverse=True
    ):
        rows = slice(*form.starts[v.component : v.component + 2])
        sums[:, v.side, rows] += at.moments(form.bases[v.component], v, v.side, coefficient)
    return sums.reshape(len(sums), -1)


def local_integrals(form: Form, at: Points, by_piece: bool) -> Floats:
    """Return the integral of each entry of a tensor over each piece, or over all of them.

    The last axis has the pieces, or else has length one.
    """
    entries = form(at)
    shape = tuple(max(own) + 1 for own in zip(*entries, strict=True))
    sums = np.empty((*shape, len(at.owners) if by_piece else 1))
    starts = at.counts.cumsum() - at.counts if by_piece else None
    with np.errstate(invalid="ignore", over="ignore"):
        for index, values in entries.items():
            if starts is not None:
                sums[index] = np.add.reduceat(values * at.weights, starts)
            else:
                sums[index] = values @ at.weights if values.ndim else values * at.weights.sum()
    require_finite(sums)
    return sums


def _sided(form: Form, at: Points) -> dict[tuple[Any, Any], Floats]:
    """Return a form's coefficients, with a side for each factor."""

    def placed(factor: Factor | None) -> Factor | None:
        if factor and factor.kind == PROJECTION:
            raise InputError("the form uses projection, which needs a region of patches")
        if factor and factor.side == NO_SIDE and at.sides == 2:
            raise InputError(TWO_VALUES.format("u and v have"))
        return factor and factor._replace(side=max(factor.side, 0))

    terms = {(placed(u), placed(v)): own for (u, v), own in form(at).items()}
    for coefficient in terms.values():
        require_finite(coefficient)
    return terms


@kernel
def sum_products(
    counts: Ints,
    tables: Floats,
    sides: Ints,
    pairs: Ints,
    weights: Floats,
    width: int,
    is_half: bool,
) -> Floats:
    """Sum weights × trial table ⊗ test table over each piece's points and over the ``pairs``.

    The pairs (trial, test) are sorted by their test table, and all pairs with the same test table
    are combined into one matrix product. If ``is_half``, each block H is returned as H + Hᵀ.
    """
    size = tables.shape[1]
    padded = -(-size // WIDTH) * WIDTH
    blocks, sums = (
        np.empty((len(counts), width, width)),
        np.empty((width // size, width + 4, padded)),
    )
    rows, columns = np.zeros((width + 4, _BATCH)), np.zeros((_BATCH, padded))
    stop = 0
    for piece in range(len(counts)):
        first, stop, last = stop, stop + counts[piece], 0
        sums[:] = 0.0
        while last < len(pairs):
            begin, test, low, high = last, pairs[last, 1], width, 0
            while last < len(pairs) and pairs[last, 1] == test:
                offset = sides[pairs[last, 0]] * size
                low, high, last = min(low, offset), max(high, offset + size), last + 1
            for start in range(first, stop, _BATCH):
                at, length = np.uint64(start), np.uint64(min(_BATCH, stop - start))
                for i in range(low, high + 3):
                    for k in range(length):
                        rows[i, k] = 0.0
                for term in range(begin, last):
                    trial = pairs[term, 0]
                    for i in range(size):
                        row = sides[trial] * size + i
                        for k in range(length):
                            rows[row, k] += weights[term, at + k] * tables[trial, i, at + k]
                for j in range(size):
                    for k in range(length):
                        columns[k, j] = tables[test, j, at + k]
                for i in range(low, high, 4):
                    for j in range(0, size, WIDTH):
                        a = b = c = d = zeros(EIGHT)
                        for m in range(np.int64(length)):
                            values = load(columns, m * padded + j, EIGHT)
                            a, b = a + values * rows[i, m], b + values * rows[i + 1, m]
                            c, d = c + values * rows[i + 2, m], d + values * rows[i + 3, m]
                        to = (sides[test] * (width + 4) + i) * padded + j
                        store(sums, to, load(sums, to, EIGHT) + a)
                        store(sums, to + padded, load(sums, to + padded, EIGHT) + b)
                        store(sums, to + 2 * padded, load(sums, to + 2 * padded, EIGHT) + c)
                        store(sums, to + 3 * padded, load(sums, to + 3 * padded, EIGHT) + d)
        for side in range(width // size):
            for i in range(width):
                for j in range(size):
                    blocks[piece, i, side * size + j] = sums[side, i, j]
        for i in range(width if is_half else 0):
            for j in range(i + 1):
                blocks[piece, i, j] = blocks[piece, j, i] = (
                    blocks[piece, i, j] + blocks[piece, j, i]
                )
    return blocks
