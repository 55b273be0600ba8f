"""Gauss-Jordan elimination over a set of checks that grows.

Each check that enters gets a row and a bit. While the bit is *free* it stands for the check; once a
node is the *pivot* there, it stands for that node. A check's row says what flips that check alone.
So the sum of a node's rows is either the cycle that it closes, or has a free bit to pivot at.
Row `TARGET` is the sum of the rows of the checks that are to be flipped.
"""

from typing import Any, NamedTuple

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import lowest_bit
from qldpc_gym.jit.compile import inline, outline
from qldpc_gym.jit.pointers import aligned_zeros

TARGET = 0
MOST_ROWS = 16384
"""Memory grows with its square, and is 32 MB."""


class Tableau(NamedTuple):
    room: int
    height: Array
    words: Array
    """Word w of row r is at `w * room + r`, as pivoting reads one word of every row."""
    hand: Array
    free: Array
    shared: Array
    """The free bits that are set in other rows than their own and the target."""
    row: Array
    """For each check, or 0."""
    check: Array
    pivot: Array
    rise: Array
    signature: Array
    flipped: Array
    """For the pivots: what flipping each costs, the class that it moves by, and a mask."""
    holders: Array


def new_tableau(checks: int, copies: int) -> Tableau:
    def zeros(size: int, dtype: Any) -> Array:
        return aligned_zeros((copies, size), dtype)

    room = min(checks, MOST_ROWS) + 1
    words = room // 64 + 1
    return Tableau(
        room=room,
        height=zeros(1, np.int64),
        words=zeros(words * room, np.int64),
        hand=zeros(words, np.int64),
        free=zeros(words, np.int64),
        shared=zeros(words, np.int64),
        row=zeros(checks, np.int32),
        check=zeros(room, np.int32),
        pivot=zeros(room, np.int32),
        rise=zeros(room, np.float32),
        signature=zeros(room, np.int64),
        flipped=zeros(words, np.int64),
        holders=zeros(room + 1, np.int32),
    )


@inline
def clear(tableau: Tableau) -> None:
    for row in range(1, tableau.height[0]):
        tableau.row[tableau.check[row]] = 0
    tableau.height[0] = 1
    tableau.words[TARGET] = tableau.free[0] = tableau.shared[0] = 0


@inline
def width(tableau: Tableau) -> int:
    """The words in use in each row."""
    count: int = (tableau.height[0] + 63) >> 6
    return count


@inline
def add_row(tableau: Tableau, check: int, wanted: bool) -> None:
    """There must be room."""
    row, words, room = tableau.height[0], tableau.words, tableau.room
    word, bit = row >> 6, 1 << (row & 63)
    if bit == 1:
        tableau.free[word] = tableau.shared[word] = 0
        for other in range(row):
            words[word * room + other] = 0
    for other in range(word):
        words[other * room + row] = 0
    words[word * room + row] = bit
    words[word * room + TARGET] |= bit * wanted
    tableau.free[word] |= bit
    tableau.row[check], tableau.check[row], tableau.height[0] = row, check, row + 1


@inline
def take(tableau: Tableau, checks: Array, first: int, stop: int) -> None:
    """Put the sum of the rows of `checks[first:stop]` in hand."""
    hand, words, room, count = tableau.hand, tableau.words, tableau.room, width(tableau)
    for word in range(count):
        hand[word] = 0
    for index in range(first, stop):
        row = tableau.row[checks[index]]
        for word in range(count):
            hand[word] ^= words[word * room + row]


@outline
def make_pivot(tableau: Tableau, node: int) -> bool:
    """Make the node in hand a pivot, unless it closes a cycle."""
    hand, words, room, count = tableau.hand, tableau.words, tableau.room, width(tableau)
    place, is_shared = -1, True
    for word in range(count):
        free = hand[word] & tableau.free[word]
        if free & ~tableau.shared[word]:
            place, is_shared = 64 * word + lowest_bit(free & ~tableau.shared[word]), False
        elif free and is_shared:
            place = 64 * word + lowest_bit(free)
    if place < 0:
        return False
    start, shift, holders = (place >> 6) * room, place & 63, tableau.holders
    held = 0
    if is_shared:
        for row in range(tableau.height[0]):
            holders[held] = row
            held += words[start + row] >> shift & 1
    else:
        holders[0], holders[1], held = place, TARGET, 1 + (words[start + TARGET] >> shift & 1)
    hand[place >> 6] ^= 1 << shift
    tableau.free[place >> 6] ^= 1 << shift
    tableau.pivot[place] = node
    for word in range(count):
        bits = hand[word]
        if bits:
            tableau.shared[word] |= bits
            for index in range(held):
                words[word * room + holders[index]] ^= bits
    return True


@inline
def is_solved(tableau: Tableau) -> bool:
    """Whether the pivots can flip just the wanted checks."""
    left = 0
    for word in range(width(tableau)):
        left |= tableau.words[word * tableau.room + TARGET] & tableau.free[word]
    return left == 0


@inline
def take_target(tableau: Tableau) -> None:
    for word in range(width(tableau)):
        tableau.hand[word] = tableau.words[word * tableau.room + TARGET]


@inline
def list_hand(tableau: Tableau) -> int:
    """Put the bits in hand in `holders`, and return their number."""
    count, holders = 0, tableau.holders
    for word in range(width(tableau)):
        bits = tableau.hand[word]
        while bits:
            holders[count] = 64 * word + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count
