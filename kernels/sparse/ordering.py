"""Minimum-degree ordering of a sparse pattern, and the pattern of its factors."""

from typing import NamedTuple

import numpy as np

from ..codegen.compiled import compiled


class Elimination(NamedTuple):
    order: np.ndarray  # the original index of each pivot
    starts: np.ndarray  # pivot k touches `later[starts[k]:starts[k + 1]]`
    later: np.ndarray  # original indices, eliminated after pivot k


def eliminate(size: int, rows: np.ndarray, columns: np.ndarray) -> Elimination:
    """Order the symmetric closure of a pattern, given with repeats and in any order."""
    rows, columns = (np.ascontiguousarray(index, np.int64) for index in (rows, columns))
    room = 8 * (len(rows) + size) + 64
    while True:
        work = np.zeros((7, size + 1), np.int32)
        found = Elimination(*(np.empty(n, np.int64) for n in (size, size + 1, room)))
        found.starts[0] = 0
        if _minimum_degree(rows, columns, work, np.empty(room, np.uint32), *found):
            return found._replace(later=found.later[: found.starts[-1]])
        room *= 4


@compiled
def _minimum_degree(
    rows: np.ndarray,
    columns: np.ndarray,
    work: np.ndarray,
    pool: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    later: np.ndarray,
) -> bool:
    """Eliminate on explicit neighbour lists in `pool`. False if they outgrow it."""
    size = len(order)
    first, degree, capacity, seen = work[0], work[1], work[2], work[3]
    head, after, before = work[4], work[5], work[6]  # a doubly linked list per degree
    for k in range(len(rows)):
        capacity[rows[k]] += 1
        capacity[columns[k]] += 1
    used = 0
    for i in range(size):
        first[i], head[i], seen[i] = used, -1, -1
        used += capacity[i]
    for k in range(2 * len(rows)):
        i, j = (rows[k // 2], columns[k // 2]) if k % 2 else (columns[k // 2], rows[k // 2])
        pool[first[i] + degree[i]] = j
        degree[i] += 1
    for i in range(size - 1, -1, -1):
        kept, seen[i] = 0, i
        for k in range(first[i], first[i] + degree[i]):
            j = pool[k]
            if seen[j] != i:
                seen[j], pool[first[i] + kept] = i, j
                kept += 1
        degree[i], after[i], before[i] = kept, head[kept], -1
        before[head[kept]] = i
        head[kept] = i
    least, stamp = 0, size
    for step in range(size):
        while head[least] < 0:
            least += 1
        pivot = head[least]
        head[least] = after[pivot]
        before[after[pivot]] = -1
        count, begin = degree[pivot], starts[step]
        if begin + count > len(later):
            return False
        order[step], starts[step + 1] = pivot, begin + count
        for k in range(count):
            later[begin + k] = pool[first[pivot] + k]
        for n in range(begin, begin + count):
            i = later[n]
            if before[i] < 0:
                head[degree[i]] = after[i]
            else:
                after[before[i]] = after[i]
            before[after[i]] = before[i]
            source = first[i]
            if degree[i] + count > capacity[i]:
                first[i], capacity[i] = used, 2 * (degree[i] + count)
                used += capacity[i]
                if used > len(pool):
                    return False
            stamp += 1
            kept, seen[i], seen[pivot] = 0, stamp, stamp
            target, old, new = first[i], degree[i], first[pivot] - degree[i]
            for k in range(old + count):  # without a branch, which could not be foretold
                other = pool[np.uint64(k + (source if k < old else new))]
                pool[np.uint64(target + kept)] = other
                kept += seen[other] != stamp
                seen[other] = stamp
            degree[i], after[i], before[i] = kept, head[kept], -1
            before[head[kept]] = i
            head[kept] = i
            least = min(least, kept)
    return True


@compiled
def _join(parent: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for k in range(len(left)):
        a, b = left[k], right[k]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        parent[max(a, b)] = min(a, b)
    for k in range(len(parent)):
        parent[k] = parent[parent[k]]


def components(size: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Label each vertex with the lowest vertex that edges (left, right) connect it to."""
    parent = np.arange(size, dtype=np.int64)
    _join(parent, *(np.ascontiguousarray(np.ravel(index), np.int64) for index in (left, right)))
    return parent
