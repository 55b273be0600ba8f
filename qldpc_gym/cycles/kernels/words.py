"""Find the lightest logical errors of a cycle, leaving aside when their faults happen.

A *fault* here is an error on one data qubit, or a hook: an error on an ancilla that spreads to
several. A *word* is a set of faults that flips a logical operator and no check. A *move* is a set
of faults on one check's qubits that flips nothing, so it turns one word into another.
"""

from typing import NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.jit.bits import count_bits, lowest_bit
from qldpc_gym.jit.compile import kernel, outline
from qldpc_gym.jit.pointers import view

BUCKETS = 1 << 14
_BUCKETS_A_UNIT = 8.0


class Words(NamedTuple):
    faults: Array
    """A row of `width` places for each word."""
    length: Array
    width: int


class Moves(NamedTuple):
    start: Array
    fault: Array
    cost: Array
    """The sum over each move's faults."""
    start_of_fault: Array
    move_of_fault: Array


class Symmetry(NamedTuple):
    keys: Array
    """For each fault, a random number for its image under each of the `order` symmetries."""
    order: int


class Store(NamedTuple):
    """The words found so far, one of each orbit, in a queue with a bucket for each cost."""

    words: Words
    room: int
    cost: Array
    orbit: Array
    """The number of words that each one stands for."""
    seen: Array
    """A hash table with `slots` places, a power of two."""
    slots: int
    head: Array
    """The first word that waits in each bucket, or -1."""
    behind: Array
    filled: Array
    """The words in each bucket, whether or not they still wait."""
    counters: Array


class Scratch(NamedTuple):
    word: Array
    is_in: Array
    overlap: Array
    """For each move, the cost that it shares with the word."""
    touched: Array
    keys: Array


_STORED, _LOWEST, _CUTOFF, _BELOW_CUTOFF = range(4)


@kernel
def eliminate(
    columns: Array, orders: Array, table: Array, pivots: Array, masks: Array, out: Words, each: int
) -> int:
    """Take an information set in each of `orders`, and write its `each` shortest words.

    A column of `columns` holds the checks that a fault flips, as bits. Its last row is a hash of
    the logical operators that it flips. The result is the number of words.
    """
    rows, size = columns.shape
    given, cells, pivot, mask = view(columns), view(table), view(pivots), view(masks)
    order, words, found = view(orders), view(out), 0
    for attempt in range(orders.shape[0]):
        for row in range(rows):
            for place in range(size):
                cells[row * size + place] = given[row * size + order[attempt * size + place]]
        _reduce(cells, rows, size, pivot, mask)
        for place in range(size):
            mask[place] = 1 if cells[(rows - 1) * size + place] else size + words.width
            for row in range(rows - 1):
                mask[place] += count_bits(cells[row * size + place])
        for _ in range(each):
            best = 0
            for place in range(size):
                best = place if mask[place] < mask[best] else best
            if mask[best] > words.width:
                break
            words.length[found], mask[best] = mask[best], size + words.width
            at = found * words.width
            words.faults[at] = order[attempt * size + best]
            for row in range(rows - 1):
                bits = cells[row * size + best]
                while bits:
                    at += 1
                    words.faults[at] = order[attempt * size + pivot[64 * row + lowest_bit(bits)]]
                    bits &= bits - 1
            found += 1
    return found


@outline
def _reduce(cells: Array, rows: int, size: int, pivot: Array, mask: Array) -> None:
    """Write each column in terms of the pivots before it. The pivots' own columns become zero."""
    used = 64 * rows  # where `pivot` keeps a bit for each check that has one
    for row in range(rows):
        pivot[used + row] = 0
    for place in range(size):
        own = 0
        while own < rows - 1 and not cells[own * size + place] & ~pivot[used + own]:
            own += 1
        if own == rows - 1:
            continue
        bit = lowest_bit(cells[own * size + place] & ~pivot[used + own])
        pivot[used + own] |= 1 << bit
        pivot[64 * own + bit] = place
        cells[own * size + place] ^= 1 << bit
        for later in range(place + 1, size):
            mask[later] = -(cells[own * size + later] >> bit & 1)
        for row in range(rows):
            change, cells[row * size + place] = cells[row * size + place], 0
            for later in range(place + 1, size if change else 0):
                cells[row * size + later] ^= mask[later] & change


@kernel
def collect(
    seeds: Words,
    count: int,
    costs: Array,
    all_moves: Moves,
    group: Symmetry,
    space: Store,
    spare: Scratch,
    wanted: int,
) -> int:
    """Lighten each seed, and then follow moves from the lightest word until `wanted` are known.

    The result is the number of words in the store, some of which are heavier than those.
    """
    words, cost, moves, symmetry = view(seeds), view(costs), view(all_moves), view(group)
    store, scratch = view(space), view(spare)
    store.counters[_LOWEST] = store.counters[_CUTOFF] = BUCKETS - 1
    for seed in range(count):
        length = _load(words, seed, scratch.word)
        while True:
            best, saving = -1, 1e-9
            for index in range(_touch(scratch, length, cost, moves)):
                move = scratch.touched[index]
                gain, scratch.overlap[move] = 2 * scratch.overlap[move] - moves.cost[move], 0.0
                if gain > saving:
                    best, saving = move, gain
            if not _draft(store, scratch, length, moves, best) or best < 0:
                break
            length = _load(store.words, store.counters[_STORED], scratch.word)
        _keep(store, scratch.keys, cost, symmetry, wanted)
    while store.counters[_LOWEST] < store.counters[_CUTOFF]:
        parent = store.head[store.counters[_LOWEST]]
        if parent < 0:
            store.counters[_LOWEST] += 1
            continue
        store.head[store.counters[_LOWEST]] = store.behind[parent]
        length = _load(store.words, parent, scratch.word)
        for index in range(_touch(scratch, length, cost, moves)):
            move = scratch.touched[index]
            after = store.cost[parent] + moves.cost[move] - 2 * scratch.overlap[move]
            scratch.overlap[move] = 0.0
            if after * _BUCKETS_A_UNIT < store.counters[_CUTOFF]:
                _draft(store, scratch, length, moves, move)
                _keep(store, scratch.keys, cost, symmetry, wanted)
    stored: int = store.counters[_STORED]
    return stored


@outline
def _load(words: Words, index: int, word: Array) -> int:
    length: int = words.length[index]
    for place in range(length):
        word[place] = words.faults[index * words.width + place]
    return length


@outline
def _touch(scratch: Scratch, length: int, cost: Array, moves: Moves) -> int:
    """List the moves that share a fault with the word, and count them. Costs are positive."""
    count = 0
    for place in range(length):
        fault = scratch.word[place]
        for index in range(moves.start_of_fault[fault], moves.start_of_fault[fault + 1]):
            move = moves.move_of_fault[index]
            scratch.touched[count] = move
            count += scratch.overlap[move] == 0
            scratch.overlap[move] += cost[fault]
    return count


@outline
def _draft(store: Store, scratch: Scratch, length: int, moves: Moves, move: int) -> int:
    """Write the word plus a move, or plus none for -1, in the store's next row.

    Return its length. That is 0 if it does not fit.
    """
    first, stop = (moves.start[move], moves.start[move + 1]) if move >= 0 else (0, 0)
    for index in range(first, stop):
        scratch.word[length + index - first] = moves.fault[index]
    for place in range(length + stop - first):
        scratch.is_in[scratch.word[place]] ^= 1
    row, width, size = store.counters[_STORED], store.words.width, 0
    for place in range(length + stop - first):
        fault = scratch.word[place]
        store.words.faults[row * width + min(size, width - 1)] = fault
        size += scratch.is_in[fault]
        scratch.is_in[fault] = 0
    store.words.length[row] = size = size if size < width else 0
    return size


@outline
def _keep(store: Store, keys: Array, cost: Array, symmetry: Symmetry, wanted: int) -> None:
    """Keep the draft if it is light and its orbit is new, and lower the cutoff to suit."""
    counters, words, order = store.counters, store.words, symmetry.order
    row, total = counters[_STORED], 0.0
    for image in range(order):
        keys[image] = 1
    for place in range(words.length[row]):
        fault = words.faults[row * words.width + place]
        total += cost[fault]
        for image in range(order):
            keys[image] += symmetry.keys[fault * order + image]
    bucket = min(int(total * _BUCKETS_A_UNIT), BUCKETS - 2)
    if not words.length[row] or bucket >= counters[_CUTOFF] or row + 1 >= store.room:
        return
    least, fixed = keys[0], 0
    for image in range(order):
        least = min(least, keys[image])
    slot = least >> 1 & store.slots - 1
    while store.seen[slot]:
        if store.seen[slot] == least:
            return
        slot = slot + 1 & store.slots - 1
    for image in range(order):
        fixed += keys[image] == least
    store.seen[slot], store.cost[row], store.orbit[row] = least, total, order / fixed
    store.behind[row], store.head[bucket] = store.head[bucket], row
    store.filled[bucket] += 1
    counters[_STORED] += 1
    counters[_BELOW_CUTOFF] += 1
    counters[_LOWEST] = min(counters[_LOWEST], bucket)
    while counters[_BELOW_CUTOFF] - store.filled[counters[_CUTOFF] - 1] >= wanted:
        counters[_CUTOFF] -= 1
        counters[_BELOW_CUTOFF] -= store.filled[counters[_CUTOFF]]
