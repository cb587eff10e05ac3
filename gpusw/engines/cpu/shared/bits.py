"""Names for the bit tricks of the kernels.

Lane i of a block is bit ``i % 64`` of word ``i // 64``. A cell is one word of one node in a plane.
"""

from typing import Any

import numpy as np

from gpusw._support.jit import inline


@inline
def low_bits(count: int) -> int:
    """A word with its lowest 0 to 64 bits set."""
    return (2 << (count - 1)) - 1 if count else 0


@inline
def lane_bit(lane: int) -> np.uint64:
    """A lane's bit within its word."""
    return np.uint64(1) << np.uint64(lane & 63)


@inline
def all_if(condition: bool) -> np.int64:
    """Every bit, or none: a mask that takes the place of a branch."""
    return -np.int64(condition)


@inline
def digit_mask(number: int, digit: int) -> np.uint64:
    """Every bit if this binary digit of the number is 1, and otherwise none."""
    return np.uint64(-(number >> digit & 1))


@inline
def round_up(number: int, power_of_two: int) -> int:
    return (number + power_of_two - 1) & -power_of_two


@inline
def node_of(cell: int) -> int:
    return cell >> 3


@inline
def word_of(cell: int) -> int:
    """Which of its node's eight words a cell is."""
    return cell & 7


@inline
def peak_key(height: Any, time: Any) -> Any:
    """The largest key is that of the first of the highest points, so one maximum finds both."""
    return height << 32 | ~time & 0xFFFFFFFF


@inline
def peak_of(key: Any) -> tuple[Any, Any]:
    return key >> 32, ~key & 0xFFFFFFFF
