"""Working memory that is kept from one solve to the next.

The allocator gives large blocks back to the system, or not, by what the process did before. Fresh pages
then cost more than the solve that fills them.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from circuitsyn.devices.laws import Array

MOST_KEPT, LARGEST_KEPT = 4, 2**22  # blocks, and floats in one: 32 MB
_kept: deque[Array] = deque(maxlen=MOST_KEPT)


def aligned(count: int) -> Array:
    """Floats that start on a cache line, so that no vector load straddles two."""
    block = np.empty(count + 8)
    start = -(block.__array_interface__["data"][0] // 8) % 8
    return block[start : start + count]


@contextmanager
def borrowed(count: int) -> Iterator[Array]:
    """Floats of any value. After an error they are not lent again, as a thread may still write to them."""
    try:
        block = _kept.pop()
    except IndexError:
        block = None
    if block is None or len(block) < count:
        block = aligned(count)
    yield block[:count]
    if len(block) <= LARGEST_KEPT:
        _kept.append(block)
