"""Sum local matrices directly into a block matrix, and compute equal blocks only once.

Each slot gets a hash of the contributions that are added to it. Slots with equal hashes share one
block, which is summed only for the first of them.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask, aligned_zeros
from cutdg._runtime.kernels import kernel
from cutdg._runtime.lanes import Width, load, store
from cutdg._runtime.routines import routine
from cutdg._runtime.threads import slabs, thread_count, thread_map
from cutdg.linalg.blocks import BlockMatrix
from cutdg.linalg.local_matrices import Deferred, LocalMatrices, all_made

# The lowest bit of a slot's hash. It is set if the slot gets a local matrix that no other piece
# shares, so that the slot needs a block of its own.
_OWN = 1
# Each thread computes this many deferred terms at a time.
_TERMS_PER_THREAD = 6


def sum_terms(
    terms: Sequence[LocalMatrices | Deferred],
    size: int,
    rows: tuple[int, int],
    numbers_of: Callable[[Ints], Ints],
    columns: int,
) -> BlockMatrix:
    """Return block rows ``rows`` of the sum, with the columns numbered over all ranks."""
    terms = [term.plain() for term in terms if len(term.owners)]
    # Each thread passes over all pieces but writes only its own rows, so none needs a lock.
    parts = slabs(rows[1] - rows[0], 15 * (rows[1] - rows[0]) * size**2)
    spans = [(rows[0] + start, rows[0] + stop) for start, stop in parts]
    coupling = [term.owners for term in terms if term.owners.shape[1] > 1]
    lengths, listed = zip(*thread_map(partial(_pattern, coupling), spans), strict=True)
    indptr, indices = np.concatenate([[0], *lengths]).cumsum(), np.concatenate(listed)
    del listed
    pattern = indices, indptr, rows[0]

    def mix(span: tuple[int, int]) -> None:
        for number, term in enumerate(terms):
            if isinstance(term, LocalMatrices) and len(term.blocks) != len(term.owners):
                name, which, scales = number, term.which, term.scale.view(np.uint64)
            else:
                name, which, scales = -1, np.empty(0, np.int64), np.empty(0, np.uint64)
            _mix(hashes, *pattern, *span, term.owners, which, scales, name)

    def add(made: list[LocalMatrices], span: tuple[int, int]) -> None:
        for t in made:
            term = t.owners, t.blocks, t.which, t.scale, t.factored, *t.starts
            _add((distinct, which, is_first, is_needed), *pattern, *span, term, (0,) * t.size)

    hashes = np.zeros(len(indices), dtype=np.uint64)
    thread_map(mix, spans)
    which, is_first, is_needed = _distinguish(hashes, indptr)
    hashes = hashes[:0].copy()
    distinct = aligned_zeros(int(np.count_nonzero(is_first)), size, size)
    at_once = _TERMS_PER_THREAD * thread_count()
    for first in range(0, len(terms), at_once):
        thread_map(partial(add, all_made(terms[first : first + at_once])), spans)
    index: Any = np.int32 if max(columns, len(indices)) < 2**31 else np.int64
    numbers = numbers_of(indices.astype(index, copy=False)).astype(index, copy=False)
    return BlockMatrix(distinct, which, numbers, indptr.astype(index), columns)


def add_at(total: Floats, rows: Ints, values: Floats) -> None:
    """Add ``values`` to ``total[rows]``, like `np.add.at`, which is slow for wide rows."""
    _add_at(total.reshape(-1), rows.astype(np.int64), values.ravel(), math.prod(total.shape[1:]))


@kernel
def _add_at(total: Floats, rows: Ints, values: Floats, size: int) -> None:
    for index in range(len(rows)):
        for entry in range(size):
            total[rows[index] * size + entry] += values[index * size + entry]


def _pattern(owners: list[Ints], rows: tuple[int, int]) -> tuple[Ints, Ints]:
    """Return the sparsity pattern of some block ``rows``: their lengths, and their columns.

    Each element is coupled with itself, and with every element with which it shares a piece.
    """
    room, highest = np.ones(rows[1] - rows[0] + 1, dtype=np.int64), rows[1]
    room[0] = 0
    for own in owners:
        highest = max(highest, _count(own, *rows, room[1:]) + 1)
    starts = room.cumsum()
    ends, listed = starts[:-1] + 1, np.empty(starts[-1], dtype=np.int32 if highest < 2**31 else int)
    listed[starts[:-1]] = np.arange(*rows)
    for own in owners:
        _list(own, *rows, ends, listed)
    indptr = _sorted_sets(starts, listed, highest)
    return indptr[1:] - indptr[:-1], listed[: indptr[-1]]


@kernel
def _count(owners: Ints, first: int, last: int, counts: Ints) -> int:
    """Add each row's number of couplings to ``counts``, and return the highest element number."""
    highest = 0
    for piece in range(len(owners)):
        width = 0
        for a in range(owners.shape[1]):
            width, highest = width + (owners[piece, a] >= 0), max(highest, owners[piece, a])
        for a in range(width):
            if first <= owners[piece, a] < last:
                counts[owners[piece, a] - first] += width - 1
    return highest


@kernel
def _list(owners: Ints, first: int, last: int, ends: Ints, listed: Ints) -> None:
    for piece in range(len(owners)):
        for a in range(owners.shape[1]):
            if first <= owners[piece, a] < last:
                for b in range(owners.shape[1]):
                    if b != a and owners[piece, b] >= 0:
                        listed[ends[owners[piece, a] - first]] = owners[piece, b]
                        ends[owners[piece, a] - first] += 1


@kernel
def _sorted_sets(starts: Ints, listed: Ints, highest: int) -> Ints:
    """Sort each row of ``listed`` and drop its duplicates, in place. Return the new row starts."""
    seen_in, indptr, used = np.full(highest, -1), np.zeros(len(starts), dtype=np.int64), 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            column = listed[entry]
            if seen_in[column] != row:
                seen_in[column], slot = row, used
                while slot > indptr[row] and listed[slot - 1] > column:  # rows are short
                    listed[slot] = listed[slot - 1]
                    slot -= 1
                listed[slot] = column
                used += 1
        indptr[row + 1] = used
    return indptr


@routine
def _scrambled(value: Any) -> Any:
    value = (value ^ (value >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (value ^ (value >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)


@routine
def _slot(indices: Ints, indptr: Ints, row: int, column: int) -> int:
    """Return the slot of the block (``row``, ``column``), which must be in the pattern."""
    slot: int = indptr[row]
    while indices[slot] != column:
        slot += 1
    return slot


@kernel
def _mix(
    hashes: np.ndarray,
    indices: Ints,
    indptr: Ints,
    first: int,
    start: int,
    stop: int,
    owners: Ints,
    which: Ints,
    scales: np.ndarray,
    name: int,
) -> None:
    """Add a term to the slots' hashes. ``name`` is its number, or −1 if it shares no blocks."""
    width = owners.shape[1]
    for piece in range(len(owners)):
        for a in range(width):
            if not start <= owners[piece, a] < stop:
                continue
            base = np.uint64(0)
            if name >= 0:
                base = _scrambled(
                    _scrambled(scales[piece]) + np.uint64((name << 40) + which[piece])
                )
            for b in range(width):
                if owners[piece, b] < 0:
                    break
                slot = _slot(indices, indptr, owners[piece, a] - first, owners[piece, b])
                if name < 0:
                    hashes[slot] |= np.uint64(_OWN)
                else:
                    hashes[slot] += _scrambled(base + np.uint64(a * width + b)) & ~np.uint64(_OWN)


@kernel
def _distinguish(hashes: np.ndarray, indptr: Ints) -> tuple[Ints, Mask, Mask]:
    """Return each slot's block, a mask of each block's first slot, and a mask of rows with one.

    On a collision the hash table keeps only the latest hash. A block may then be stored twice,
    which does no harm.
    """
    which, is_first = np.empty(len(hashes), dtype=np.int32), np.zeros(len(hashes), dtype=np.bool_)
    is_needed = np.zeros(len(indptr) - 1, dtype=np.bool_)
    bits = min(int(np.log2(len(hashes) + 1)) + 4, 18)
    known, blocks = np.full(2**bits, _OWN, dtype=np.uint64), np.empty(2**bits, dtype=np.int64)
    count = 0
    for row in range(len(indptr) - 1):
        for slot in range(indptr[row], indptr[row + 1]):
            digest = hashes[slot]
            place, is_own = digest >> np.uint64(64 - bits), digest & np.uint64(_OWN)
            if not is_own and known[place] == digest:
                which[slot] = blocks[place]
                continue
            if not is_own:
                known[place], blocks[place] = digest, count
            which[slot], is_first[slot], is_needed[row] = count, True, True
            count += 1
    return which, is_first, is_needed


@kernel
def _add(
    sums: tuple[Floats, Ints, Mask, Mask],
    indices: Ints,
    indptr: Ints,
    first: int,
    start: int,
    stop: int,
    term: tuple[Ints, Floats, Ints, Floats, bool, int, int],
    width: Width,
) -> None:
    distinct, targets, is_first, is_needed = sums
    owners, blocks, which, scale, factored, top, left = term
    size, side = len(width), distinct.shape[1]
    for piece in range(len(owners)):
        block, factor = which[piece], scale[piece]
        for a in range(owners.shape[1]):
            if not (start <= owners[piece, a] < stop and is_needed[owners[piece, a] - first]):
                continue
            for b in range(owners.shape[1]):
                if owners[piece, b] < 0:
                    break
                slot = _slot(indices, indptr, owners[piece, a] - first, owners[piece, b])
                for j in range(size if is_first[slot] else 0):
                    at, row = (targets[slot] * side + left + j) * side + top, b * size + j
                    if factored:
                        column = distinct[targets[slot], left + j, top : top + size]
                        _add_products(column, factor, blocks[block], a * size, row)
                        continue
                    source = (block * blocks.shape[1] + row) * blocks.shape[2] + a * size
                    added = load(blocks, source, width) * factor
                    store(distinct, at, load(distinct, at, width) + added)


@routine
def _add_products(column: Floats, factor: float, rows: Floats, first: int, other: int) -> None:
    """Add ``factor`` · (rows[first + i] · rows[other]) to each ``column[i]``."""
    for i in range(len(column)):
        total = 0.0
        for k in range(rows.shape[1]):
            total += rows[first + i, k] * rows[other, k]
        column[i] += factor * total
