"""The exact minimum cut of a grid with four neighbours, by Boykov and Kolmogorov's (2004) two search trees.

SciPy's general solver takes about forty times as long on a grid. Here the graph is implicit: a node is a flat
index into a grid with a closed frame, and an edge is a node and one of four directions.
"""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.signal import Floats

Bytes = NDArray[np.int8]
Indices = NDArray[np.int32]

# What a node hangs from, where that is not the neighbour in direction 0 to 3. Direction d ^ 1 undoes d.
_TERMINAL, _NOTHING = 4, 5
_FAR = 1 << 30


def minimum_cut(gains: Floats, penalty: float) -> NDArray[np.bool_]:
    """The least set that maximises the sum of its gains less `penalty` for each neighbour left outside."""
    terminals = np.pad(gains, 1)
    edges = np.zeros((*terminals.shape, 4), np.float32)
    edges[1:-1, 1:-2, 0] = edges[1:-1, 2:-1, 1] = edges[1:-2, 1:-1, 2] = edges[2:-1, 1:-1, 3] = penalty
    sides = np.zeros(terminals.shape, np.int8)
    steps = np.array([1, -1, terminals.shape[1], -terminals.shape[1]])
    _saturate(terminals.reshape(-1), edges.reshape(-1, 4), steps, sides.reshape(-1))
    return np.asarray(sides[1:-1, 1:-1] > 0)


@inline
def _room(edges: Floats, node: int, other: int, direction: int, side: int) -> np.float32:
    """The capacity left for the tree of this side (1 source, -1 sink) to grow from `node` to `other`."""
    capacity: np.float32 = edges[node, direction] if side > 0 else edges[other, direction ^ 1]
    return capacity


@inline
def _bottleneck(
    terminals: Floats, edges: Floats, steps: Indices, parents: Bytes, node: int, side: int
) -> np.float32:
    least = np.float32(np.inf)
    while parents[node] != _TERMINAL:
        above = node + steps[parents[node]]
        least, node = min(least, _room(edges, above, node, parents[node] ^ 1, side)), above
    return np.float32(min(least, abs(terminals[node])))


@inline
def _push(
    terminals: Floats,
    edges: Floats,
    steps: Indices,
    parents: Bytes,
    node: int,
    flow: np.float32,
    orphans: Indices,
    count: int,
) -> int:
    """Move `flow` from a node's root to it; back if negative. Nodes cut off join the `count` orphans."""
    while parents[node] != _TERMINAL:
        direction = parents[node]
        above = node + steps[direction]
        edges[above, direction ^ 1] -= flow
        edges[node, direction] += flow
        if _room(edges, above, node, direction ^ 1, 1 if flow > 0 else -1) <= 0:
            parents[node], orphans[count], count = _NOTHING, node, count + 1
        node = above
    terminals[node] -= flow
    if terminals[node] == 0:
        parents[node], orphans[count], count = _NOTHING, node, count + 1
    return count


@inline
def _depth(steps: Indices, parents: Bytes, stamps: Indices, start: int, time: int) -> int:
    """A node's distance from its terminal, or `_FAR`. `stamps` hold when each was last found, and what."""
    node, depth = start, 0
    while stamps[node, 0] != time:
        if parents[node] == _NOTHING:
            return _FAR
        if parents[node] == _TERMINAL:
            stamps[node, 0], stamps[node, 1] = time, 1
        else:
            node, depth = node + steps[parents[node]], depth + 1
    depth += int(stamps[node, 1])
    node, left = start, depth
    while stamps[node, 0] != time:
        stamps[node, 0], stamps[node, 1] = time, left
        node, left = node + steps[parents[node]], left - 1
    return int(depth)


@inline
def _activate(queue: Indices, waiting: Bytes, end: int, node: int) -> int:
    if waiting[node]:
        return end
    queue[end], waiting[node] = node, 1
    return end + 1 if end + 1 < len(queue) else 0


@kernel("void(f4[::1], f4[:, ::1], i8[::1], i1[::1])")
def _saturate(terminals: Floats, edges: Floats, steps: Indices, sides: Bytes) -> None:
    """Push the greatest flow. `terminals` are capacities from the source, or if negative to the sink."""
    size = len(terminals)
    parents, waiting = np.full(size, _NOTHING, np.int8), np.zeros(size, np.int8)
    queue, orphans, stamps = np.empty(size, np.int32), np.empty(size, np.int32), np.zeros((size, 2), np.int32)
    head = end = time = 0
    for node in range(size):
        if terminals[node] != 0:
            sides[node], parents[node], stamps[node, 1] = 1 if terminals[node] > 0 else -1, _TERMINAL, 1
            end = _activate(queue, waiting, end, node)
    while head != end:
        node, meeting = int(queue[head]), -1
        side = sides[node]
        for direction in range(4 if side else 0):
            other = node + steps[direction]
            if _room(edges, node, other, direction, side) <= 0:
                continue
            if sides[other] == -side:
                meeting = direction
                break
            nearer = stamps[other, 0] <= stamps[node, 0] and stamps[other, 1] > stamps[node, 1]
            if sides[other] == 0:
                end = _activate(queue, waiting, end, other)
            if sides[other] == 0 or nearer:
                sides[other], parents[other] = side, direction ^ 1
                stamps[other, 0], stamps[other, 1] = stamps[node, 0], stamps[node, 1] + 1
        if meeting < 0:
            waiting[node], head = 0, head + 1 if head + 1 < size else 0
            continue

        source, direction = (node, meeting) if side > 0 else (node + steps[meeting], meeting ^ 1)
        sink, time = source + steps[direction], time + 1
        flow = min(edges[source, direction], _bottleneck(terminals, edges, steps, parents, source, 1))
        flow = min(flow, _bottleneck(terminals, edges, steps, parents, sink, -1))
        edges[source, direction] -= flow
        edges[sink, direction ^ 1] += flow
        count = _push(terminals, edges, steps, parents, source, flow, orphans, 0)
        count = _push(terminals, edges, steps, parents, sink, -flow, orphans, count)

        while count:
            orphan, count, least = int(orphans[count - 1]), count - 1, _FAR
            side, adopter = sides[orphan], _NOTHING
            for direction in range(4):
                other = orphan + steps[direction]
                if sides[other] == side and _room(edges, other, orphan, direction ^ 1, side) > 0:
                    depth = _depth(steps, parents, stamps, other, time)
                    if depth < least:
                        least, adopter = depth, direction
            if adopter != _NOTHING:
                parents[orphan], stamps[orphan, 0], stamps[orphan, 1] = adopter, time, least + 1
                continue
            sides[orphan] = 0
            for direction in range(4):
                other = orphan + steps[direction]
                if sides[other] == side:
                    if _room(edges, other, orphan, direction ^ 1, side) > 0:
                        end = _activate(queue, waiting, end, other)
                    if parents[other] == direction ^ 1:
                        parents[other], orphans[count], count = _NOTHING, other, count + 1
