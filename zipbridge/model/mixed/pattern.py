"""Where the Cholesky factor of the random effects' precision matrix is not zero.

Two effects meet in that matrix if some row has both. With the largest grouping first, nested groupings add nothing to
that pattern, and crossed ones fill in only a last block. The factor is therefore kept as sparse columns followed by one
dense block, which LAPACK handles (Davis 2006, Direct Methods for Sparse Linear Systems, chapter 4).
"""

from typing import NamedTuple

import numpy as np

from zipbridge.compiled import kernel
from zipbridge.errors import DataError

_DENSE_SPEED = 15.0  # multiplications in LAPACK, in the time of one in a sparse column
_DENSE_OVERHEAD = 10_000.0  # the calls into LAPACK, likewise in sparse multiplications
# A fit factors the matrix about a hundred times. These keep it to some minutes, and to a gigabyte or two.
_MOST_WORK = 1.5e9
_MOST_ENTRIES = 40_000_000
_MOST_ROW_PAIRS = 200_000_000


class Pattern(NamedTuple):
    """A symmetric matrix's lower triangle as one vector: the sparse columns, then the dense block column by column."""

    starts: np.ndarray  # where each sparse column begins, with its diagonal; the last is where the dense block does
    rows: np.ndarray  # of each sparse entry, ascending within a column
    dense: int  # the order of the dense block

    @property
    def sparse(self) -> int:
        return len(self.starts) - 1

    @property
    def entries(self) -> int:
        return len(self.rows) + self.dense**2

    def dense_block(self, matrix: np.ndarray) -> np.ndarray:
        """A view of it."""
        return matrix[len(self.rows) :].reshape(self.dense, self.dense).T

    def positions(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of these entries, which are in the pattern."""
        size = self.sparse + self.dense
        keys = np.repeat(np.arange(self.sparse) * size, np.diff(self.starts)) + self.rows
        in_dense = len(self.rows) + (columns - self.sparse) * self.dense + rows - self.sparse
        return np.where(columns < self.sparse, np.searchsorted(keys, columns * size + rows), in_dense)


def analyse_pattern(index: np.ndarray, size: int) -> Pattern:
    """`index` has a column for each observation, with the ascending numbers of its effects among `size`."""
    slots, observations = index.shape
    if slots * (slots + 1) // 2 * observations > _MOST_ROW_PAIRS:
        raise _too_large(f"{slots} random effects on each of {observations:,} rows")
    # An observation's effects all meet its first, and eliminating that one fills in the rest.
    meetings = np.unique(index[1:].astype(np.int64) * size + index[0])
    firsts, columns = np.searchsorted(meetings, np.arange(size + 1) * size), meetings % size
    counts, nowhere = np.zeros(size, np.int64), np.empty(0, np.int64)
    if not _trace_rows(firsts, columns, counts, 0, nowhere, _MOST_ENTRIES):
        raise _too_large(f"{size:,} crossed random effects")
    left = np.arange(size, -1, -1.0)
    dense_work = np.where(left > 0, left**3 / (3 * _DENSE_SPEED) + _DENSE_OVERHEAD, 0.0)
    work = np.append(0.0, np.cumsum(counts.astype(float) ** 2)) + dense_work
    sparse = int(work.argmin())
    if work[sparse] > _MOST_WORK:
        raise _too_large(f"{size:,} crossed random effects")
    starts = np.append(0, np.cumsum(counts[:sparse]))
    rows, counts[:sparse] = np.empty(starts[-1], np.int64), starts[:-1]
    _trace_rows(firsts, columns, counts, sparse, rows, _MOST_ENTRIES)
    return Pattern(starts, rows, size - sparse)


def _too_large(cause: str) -> DataError:
    return DataError(
        f"The model is too large to fit: it has {cause}. Leave out a random term or a slope, or merge some groups."
    )


@kernel
def _trace_rows(
    firsts: np.ndarray, columns: np.ndarray, ends: np.ndarray, written: int, rows: np.ndarray, most: int
) -> bool:
    """Add each of the factor's entries to its column's `ends`, and in the first `written` columns to `rows`.

    A row's entries are the paths up the elimination tree from its entries in the matrix. False beyond `most` of them.
    """
    size, total = len(ends), 0
    parent, seen = np.empty(size, np.int64), np.empty(size, np.int64)
    for row in range(size):
        parent[row] = seen[row] = -1
        for place in range(firsts[row] - 1, firsts[row + 1]):
            column = row if place < firsts[row] else columns[place]
            while seen[column] != row:
                seen[column], total = row, total + 1
                if column < written:
                    rows[ends[column]] = row
                ends[column] += 1
                if column < row:
                    if parent[column] < 0:
                        parent[column] = row
                    column = parent[column]
        if total > most:
            return False
    return True
