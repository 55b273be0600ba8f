"""Sum a word over the times at which its faults can happen.

A check sees an error on a data qubit from some round onwards. Where two faults cancel on a check
but are first seen in different rounds, its measurement must be wrong in each round between. So
each check has a *history*: an integer with a bit for each round, negative while it has not ended.
"""

from typing import NamedTuple

from qldpc_gym._types import Array
from qldpc_gym.cycles.kernels.words import Words
from qldpc_gym.jit.bits import count_bits, lowest_bit
from qldpc_gym.jit.compile import kernel, outline
from qldpc_gym.jit.pointers import view
from qldpc_gym.jit.random import uniform

POWERS, NEAR_ROUNDS = 64, 4
_MIDDLE, _LAST = 30, 58


class Faults(NamedTuple):
    """A fault has up to `moments` times within a round, and meets up to `reach` checks."""

    check_count: Array
    checks: Array
    amplitude: Array
    """For each fault and moment; 0 for a moment that it does not have."""
    history: Array
    """For each fault, moment and check: what the fault adds, if it happens in round 0."""
    misread: Array
    """For each check, the first `POWERS` powers of the amplitude of a wrong measurement."""
    moments: int
    reach: int


@kernel
def weigh(
    found: Words,
    samples: Array,
    model: Faults,
    histories: Array,
    choices: Array,
    random: Array,
    out: Array,
) -> int:
    """Estimate each word's sum by sequential importance sampling, with its first fault in round 0.

    Return the fewest faults, wrong measurements included, in any logical error that was drawn.
    """
    words, faults, history = view(found), view(model), view(histories)
    choice, stream, fewest = view(choices), view(random), 1 << 30
    for index in range(len(samples)):
        first, stop = index * words.width, index * words.width + words.length[index]
        _connect(words.faults, first, stop, faults, history)
        total = 0.0
        for _ in range(samples[index]):
            weight, count = 1.0, stop - first
            for place in range(first, stop):
                factor, misread = _place(words.faults[place], faults, history, choice, stream)
                weight, count = weight * factor, count + misread
            total, fewest = total + weight, min(fewest, count)
        out[index] = total / samples[index]
    return fewest


@outline
def _connect(word: Array, first: int, stop: int, faults: Faults, history: Array) -> None:
    """Order the faults so that each ends as many histories as it can. All end in the end."""
    for place in range(first, stop):
        best, most = place, 0
        for other in range(place, stop):
            ended = 0
            for at in range(faults.check_count[word[other]]):
                ended -= history[faults.checks[word[other] * faults.reach + at]]
            if ended > most:
                best, most = other, ended
        fault = word[best]
        word[best], word[place] = word[place], fault
        for at in range(faults.check_count[fault]):
            added = faults.history[fault * faults.moments * faults.reach + at]
            history[faults.checks[fault * faults.reach + at]] ^= added >> 63


@outline
def _place(
    fault: int, faults: Faults, history: Array, choice: Array, stream: Array
) -> tuple[float, int]:
    """Draw a fault's time. Return the sum over its choices, and the wrong measurements needed."""
    earliest, rounds, count = _MIDDLE, 1, faults.check_count[fault]
    for at in range(count):
        seen = history[faults.checks[fault * faults.reach + at]]
        if seen:
            earliest, rounds = min(max(lowest_bit(seen) - 2, 0), _LAST), NEAR_ROUNDS
    total = 0.0
    for moment in range(faults.moments):
        own = fault * faults.moments + moment
        for shift in range(NEAR_ROUNDS):
            weight = faults.amplitude[own] if shift < rounds else 0.0
            for at in range(count if weight else 0):
                check = faults.checks[fault * faults.reach + at]
                after = history[check] ^ faults.history[own * faults.reach + at] << earliest + shift
                weight *= faults.misread[check * POWERS + count_bits(max(after, 0))]
            total += weight
            choice[moment * NEAR_ROUNDS + shift] = total
    drawn, chosen, misread = uniform(stream) * total, 0, 0
    while choice[chosen] <= drawn and choice[chosen] < total:
        chosen += 1
    own, start = fault * faults.moments + chosen // NEAR_ROUNDS, earliest + chosen % NEAR_ROUNDS
    for at in range(count):
        check = faults.checks[fault * faults.reach + at]
        after = history[check] ^ faults.history[own * faults.reach + at] << start
        history[check] = min(after, 0)
        misread += count_bits(max(after, 0))
    return total, misread
