"""Which keyframes have descriptors like a query's: multi-index hashing (Norouzi et al. 2012).

Each 16 bits of a descriptor are its key in a table of their own. Two descriptors of one point share
one of their sixteen keys about every second time, and only such pairs are compared. Nothing is
learnt, so there is no vocabulary, and the tables are made anew when a map is opened.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numba import int64, types, uint64

from ffd_ros.kernels.jit import inline, kernel
from ffd_ros.kernels.simd import prefetch

#: So many of a keyframe's features are entered: the first, which are its best landmarks.
INDEXED = 400
_TABLES, _KEYS = 16, 1 << 16
_ALIKE_BITS = 64
#: Comparisons for one query at most, which bounds its time. Its best features come first.
_BUDGET = 400_000
_CROWDED = 8  # times the mean, from which a key says too little to be followed


class _Block:
    """The tables of some consecutive keyframes."""

    def __init__(self, descriptors: np.ndarray, owners: np.ndarray) -> None:
        self.descriptors, self.owners = descriptors, owners
        self.starts = np.zeros((_TABLES, _KEYS + 1), np.uint32)
        self.rows = np.empty((_TABLES, len(owners)), np.uint32)
        _sort(descriptors.view("<u2"), self.starts, self.rows)


class Index:
    """A new keyframe's block is merged with the one before while that is not much larger."""

    def __init__(self) -> None:
        self._blocks: list[_Block] = []
        self._count = 0

    def extend(self, keyframes: Sequence[np.ndarray]) -> None:
        """Add the next keyframes, each as its n x 32 descriptors."""
        parts = [each[:INDEXED] for each in keyframes]
        numbers = np.arange(self._count, self._count + len(parts), dtype=np.uint32)
        owners = [numbers.repeat([len(each) for each in parts])]
        self._count += len(parts)
        while self._blocks and _is_small(len(self._blocks[-1].owners), sum(map(len, owners))):
            block = self._blocks.pop()
            parts.insert(0, block.descriptors)
            owners.insert(0, block.owners)
        if parts:
            self._blocks.append(_Block(np.concatenate(parts), np.concatenate(owners)))

    def scores(self, descriptors: np.ndarray) -> np.ndarray:
        """For each keyframe, the sum over the query's descriptors of how alike its nearest is."""
        scores, entries = np.zeros(self._count), sum(len(each.owners) for each in self._blocks)
        most = _BUDGET * _KEYS // (2 * _TABLES * max(entries, 1))  # crowded keys are met more often
        query = np.ascontiguousarray(descriptors[:most])
        for block in self._blocks:
            tables = block.starts, block.rows, block.descriptors.view(np.uint64), block.owners
            crowded = _CROWDED * (len(block.owners) // _KEYS + 8)
            work = np.zeros((2, self._count), np.int64)
            _vote(query.view("<u2"), query.view(np.uint64), *tables, crowded, work, scores)
        return scores


def _is_small(block: int, new: int) -> bool:
    """No merge takes much over a tenth of a second, however large the map is."""
    return block <= 4 * new and block + new <= 1000 * INDEXED


@inline
def _set_bits(word: int) -> int:
    word -= (word >> uint64(1)) & uint64(0x5555555555555555)
    word = (word & uint64(0x3333333333333333)) + ((word >> uint64(2)) & uint64(0x3333333333333333))
    word = (word + (word >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
    return int64((word * uint64(0x0101010101010101)) >> uint64(56))


_WORDS, _ROWS = types.uint64[:, ::1], types.uint32[:, ::1]


@kernel(types.uint16[:, ::1], _ROWS, _ROWS)
def _sort(keys: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> None:
    """A counting sort for each table: a key's rows go from its start up to the next key's."""
    for table in range(_TABLES):
        own = starts[table]
        for row in range(len(keys)):
            own[keys[row, table]] += 1
        for key in range(_KEYS):
            own[key + 1] += own[key]
        for row in range(len(keys)):
            own[keys[row, table]] -= 1
            rows[table, own[keys[row, table]]] = row


@kernel(
    *(types.uint16[:, ::1], _WORDS, _ROWS, _ROWS, _WORDS, types.uint32[::1]),
    *(int64, int64[:, ::1], types.float64[::1]),
)
def _vote(
    keys: np.ndarray,
    query: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    words: np.ndarray,
    owners: np.ndarray,
    crowded: int,
    work: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Add to a keyframe's score by how much its nearest descriptor is under _ALIKE_BITS away."""
    voter, given = work[0], work[1]  # for each keyframe: the last descriptor to vote, and how much
    for at in range(len(query)):
        for table in range(_TABLES):
            prefetch(rows, table * rows.shape[1] + int64(starts[table, keys[at, table]]))
        for table in range(_TABLES):
            first, last = starts[table, keys[at, table]], starts[table, keys[at, table] + 1]
            last = last if last - first <= crowded else first
            for place in range(first, last):  # in a large map, the time goes on waiting for memory
                prefetch(words, 4 * int64(rows[table, place]))
            for place in range(first, last):
                row, vote = rows[table, place], _ALIKE_BITS
                for word in range(4):
                    vote -= _set_bits(query[at, word] ^ words[row, word])
                if vote > 0:
                    owner = owners[row]
                    before = given[owner] if voter[owner] == at else 0
                    voter[owner], given[owner] = at, max(vote, before)
                    scores[owner] += given[owner] - before
