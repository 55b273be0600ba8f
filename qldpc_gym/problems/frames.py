"""Compiled sampling of errors, and the verdict on a correction."""

import math
from typing import NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.jit.compile import inline, kernel
from qldpc_gym.jit.pointers import row, view
from qldpc_gym.jit.random import mix, uniform


class Columns(NamedTuple):
    """The check matrix and the observables, column by column."""

    nodes: int
    width: int
    checks: int
    start: Array
    check: Array
    words: int
    observable: Array
    """`words` words a column, with a bit for each observable that it flips."""


class Noise(NamedTuple):
    """The error distribution. Row r of each array belongs to error rate r."""

    ceiling: Array
    """The largest chance of any error on a node."""
    cumulative: Array
    """For each node and value v >= 1, the chance of an error value from 1 to v."""


@inline
def _flip(columns: Columns, error: Array, syndrome: Array, column: int) -> None:
    error[column] = 1
    for edge in range(columns.start[column], columns.start[column + 1]):
        syndrome[columns.check[edge]] ^= 1


@inline
def draw_frame(
    columns: Columns, noise: Noise, stream: Array, error: Array, syndrome: Array
) -> None:
    """Draw an error and its syndrome, in time that grows with the error's weight.

    Geometric gaps find candidates at the rate of the noisiest node; each is then kept with the
    chance that gives it its own rate.
    """
    for column in range(columns.width):
        error[column] = 0
    for check in range(columns.checks):
        syndrome[check] = 0
    ceiling = noise.ceiling[0]
    if ceiling == 0:
        return
    values = 1 if columns.width == columns.nodes else 3
    scale = 1 / math.log1p(-ceiling) if ceiling < 1 else 0.0
    node = -1
    while True:
        gap = math.log(1 - uniform(stream)) * scale
        if not gap < columns.nodes - node - 1:
            return
        node += 1 + int(gap)
        chance = uniform(stream) * ceiling
        for value in range(1, values + 1):
            if chance < noise.cumulative[node * values + value - 1]:
                if value & 1:
                    _flip(columns, error, syndrome, node)
                if value & 2:
                    _flip(columns, error, syndrome, columns.nodes + node)
                break


@inline
def flips_observable(columns: Columns, error: Array, correction: Array) -> bool:
    """Whether the error and the correction differ on any observable."""
    different = 0
    for column in range(columns.width):
        different |= error[column] ^ correction[column]
    if not different:
        return False
    if columns.words == 0:  # no observables: only the error itself is a right answer
        return True
    for word in range(columns.words):
        flipped = 0
        for column in range(columns.width):
            mask = -int(error[column] ^ correction[column])
            flipped ^= columns.observable[word * columns.width + column] & mask
        if flipped:
            return True
    return False


@kernel
def draw_frames(
    columns: Columns,
    noise: Noise,
    seed: int,
    first: int,
    stream: Array,
    errors: Array,
    syndromes: Array,
) -> None:
    """Fill the rows with frames `first`, `first + 1`, ... of the sequence that `seed` names."""
    for shot in range(len(errors)):
        stream[0] = mix(seed, first + shot)
        draw_frame(
            view(columns), view(noise), view(stream), row(errors, shot), row(syndromes, shot)
        )


@kernel
def judge_frames(columns: Columns, errors: Array, corrections: Array, wrong: Array) -> None:
    for shot in range(len(errors)):
        wrong[shot] = flips_observable(view(columns), row(errors, shot), row(corrections, shot))
