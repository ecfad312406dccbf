"""Keys: hashes that identify a vertex or a face, computed from the keys of its defining vertices.

Ranks, and neighbouring simplices, therefore agree on a key without communication.
"""

from functools import reduce

import numpy as np

from cutdg._runtime.arrays import Ints


def joint_key(*keys: Ints) -> Ints:
    """Return a 63-bit hash of some keys that is independent of their order."""
    return _finished(reduce(np.add, (_scrambled(key.astype(np.uint64)) for key in keys)))


def row_keys(rows: Ints) -> Ints:
    """Return a 64-bit hash of each row (n, m)."""
    total = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.T:
        total = _scrambled(total + column.astype(np.uint64))
    return total.view(np.int64)


def face_keys(keys: Ints) -> Ints:
    """Return the `joint_key` of each local face (n, v), given the simplices' vertex keys (n, v)."""
    scrambled = _scrambled(keys.astype(np.uint64))
    return _finished(scrambled.sum(axis=1, keepdims=True) - scrambled)


def twin_faces(keys: Ints) -> Ints:
    """Return, for each local face (n, v), its number in the neighbouring simplex, or −1 if none.

    ``keys`` (n, v) are the vertex keys. Local face i of simplex s has the number s v + i.
    """
    scrambled = _scrambled(keys.astype(np.uint64))
    names = (scrambled.sum(axis=1, keepdims=True) - scrambled).ravel()
    order = np.argsort(names)
    pairs = np.flatnonzero(names[order[:-1]] == names[order[1:]])
    twins = np.full(len(names), -1)
    twins[order[pairs]] = order[pairs + 1]
    twins[order[pairs + 1]] = order[pairs]
    return twins.reshape(keys.shape)


def _finished(total: np.ndarray) -> Ints:
    return (_scrambled(total) >> np.uint64(1)).astype(np.int64)


def _scrambled(values: np.ndarray) -> np.ndarray:
    """Apply the output function of Steele, Lea and Flood's SplitMix64."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
