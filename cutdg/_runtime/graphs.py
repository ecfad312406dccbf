"""Searches in an undirected graph that is given by its ``links``: pairs of nodes, (m, 2)."""

import numpy as np

from cutdg._runtime.arrays import Ints, Mask
from cutdg._runtime.kernels import kernel
from cutdg._runtime.routines import accumulate


def components(size: int, links: Ints) -> Ints:
    """Return, for each node, the lowest node of its connected component."""
    return _lowest(size, _plain(links))


def hops_between(size: int, links: Ints, pairs: Ints, limit: int) -> Ints:
    """Return the length of the shortest path for each of ``pairs``, capped at ``limit`` + 1."""
    hops = np.empty(len(pairs), dtype=np.int64)
    if len(pairs):
        order = np.argsort(pairs[:, 0], kind="stable")
        hops[order] = _hops(*_adjacency(size, _plain(links)), _plain(pairs[order]), limit)
    return hops


def within_hops(selected: Mask, links: Ints, limit: int) -> Mask:
    """Return a mask of the nodes that are at most ``limit`` links from a ``selected`` node."""
    reached = selected.copy()
    for _ in range(limit):
        ends = reached[links]
        reached[links[ends[:, 0] != ends[:, 1]]] = True
        links = links[~(ends[:, 0] | ends[:, 1])]
    return reached


def _plain(array: Ints) -> Ints:
    return np.ascontiguousarray(array, dtype=np.int64)


@kernel
def _lowest(size: int, links: Ints) -> Ints:
    parent = np.arange(size)
    for link in range(len(links)):
        a, b = links[link, 0], links[link, 1]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        parent[max(a, b)] = min(a, b)
    for node in range(size):
        parent[node] = parent[parent[node]]
    return parent


@kernel
def _adjacency(size: int, links: Ints) -> tuple[Ints, Ints]:
    starts = np.zeros(size + 2, dtype=np.int64)
    for node in links.ravel():
        starts[node + 2] += 1
    accumulate(starts)
    neighbours = np.empty(links.size, dtype=np.int64)
    for link in range(len(links)):
        for end in range(2):
            neighbours[starts[links[link, end] + 1]] = links[link, 1 - end]
            starts[links[link, end] + 1] += 1
    return starts, neighbours


@kernel
def _hops(starts: Ints, neighbours: Ints, pairs: Ints, limit: int) -> Ints:
    """Return the path lengths. Consecutive pairs with one source share a breadth-first search."""
    hops = np.empty(len(pairs), dtype=np.int64)
    depth = np.full(len(starts), limit + 1)
    queue = np.empty(len(starts), dtype=np.int64)
    head = tail = 0
    for pair in range(len(pairs)):
        source, target = pairs[pair, 0], pairs[pair, 1]
        if pair == 0 or source != pairs[pair - 1, 0]:
            for position in range(tail):
                depth[queue[position]] = limit + 1
            queue[0], depth[source] = source, 0
            head, tail = 0, 1
        while depth[target] > limit and head < tail and depth[queue[head]] < limit:
            for position in range(starts[queue[head]], starts[queue[head] + 1]):
                if depth[neighbours[position]] > limit:
                    depth[neighbours[position]] = depth[queue[head]] + 1
                    queue[tail] = neighbours[position]
                    tail += 1
            head += 1
        hops[pair] = depth[target]
    return hops
