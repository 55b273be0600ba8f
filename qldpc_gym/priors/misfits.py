"""What recorded shots show that no choice of priors explains, in words that name the detectors."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array
from qldpc_gym.priors.errors import Errors
from qldpc_gym.priors.record import Record

_NAMED = 12
_PAIR_WORK = 10**8
_BLOCK_ENTRIES = 2**19
_MOST_FAULTY = 0.25
_TOLERATED = 1.3
"""Hardware strays from its best model by a tenth or so on some detectors."""


def before_learning(errors: Errors, record: Record, scaled: Array) -> Iterator[str]:
    """`scaled` are the starting chances, scaled to give as many events as were recorded."""
    fired, shots = record.fired, record.shots
    if not fired.any():
        yield f"no detector fires in any of the {shots:,} shots: were they post-selected on that?"
        return
    untouched = (errors.h.getnnz(axis=1) == 0) & ~errors.settled
    yield from _about(untouched & (fired > 0), "flipped by no error of the model, yet firing")
    expected = shots * errors.firing(scaled)
    yield from _about(
        (expected > 20) & (fired < expected / 50),
        "never or hardly ever firing: dead, or post-selected? If the shots were post-selected, the "
        "learned priors hold only for shots that are selected in the same way",
    )
    surely = fired / shots - 2 / np.sqrt(shots)  # four standard errors
    wild = (surely > 0.5) | ((surely > 0.4) & (errors.firing(errors.start) < 0.4))
    yield from _about_few(
        wild & ~errors.settled & ~untouched,
        "firing in about half of the shots or more: stuck, or not detection events?",
        "If the shots hold measurements, convert them with `stim m2d`",
    )
    yield from _about_few(
        _strangers(errors, record) & ~errors.settled,
        "most correlated with a detector that shares no error of the model: are the shots from "
        "another circuit, or in another order?",
        "Give the circuit that the device ran, without its noise if that lacks errors",
    )


def after_learning(record: Record, firing: Array, unexplained: float) -> Iterator[str]:
    """`firing` is by the learned model."""
    fired, expected = record.fired, record.shots * firing
    larger, smaller = np.maximum(fired, expected), np.minimum(fired, expected)
    # The model knows only the sample, whose counts are noisier than those of the whole record.
    noise = np.sqrt((larger + 1) * record.shots / len(record.sample))
    astray = (larger > _TOLERATED * smaller) & (larger - smaller > 5 * noise) & (firing > 0)
    yield from _about(astray, "firing at a rate that the learned model misses by 30% or more")
    if unexplained > 0.02 + 3 / np.sqrt(len(record.sample)):
        yield f"for {unexplained:.0%} of the shots, no errors of the model were found that fit"


def _about(chosen: Array, finding: str) -> Iterator[str]:
    numbers = np.flatnonzero(chosen)
    if len(numbers):
        more = f" and {len(numbers) - _NAMED:,} more" if len(numbers) > _NAMED else ""
        names = ", ".join(f"D{number}" for number in numbers[:_NAMED])
        yield f"{names}{more} {'is' if len(numbers) == 1 else 'are'} {finding}"


def _about_few(chosen: Array, finding: str, way_out: str) -> Iterator[str]:
    """A few such detectors are a device's faults. Many mean that the shots are not the model's."""
    for message in _about(chosen, finding):
        if chosen.sum() > max(_MOST_FAULTY * len(chosen), 2):
            raise ValueError(f"{message} {way_out}")
        yield message


def _strangers(errors: Errors, record: Record) -> Array:
    """The detectors whose closest partner in the shots is none in the model.

    Firing rates alone cannot show this, as some priors fit almost any of them.
    """
    detectors, events = len(record.fired), record.fired.sum() / record.shots
    shots = min(len(record.sample), 1 + int(_PAIR_WORK / (1 + events) ** 2))
    size = max(_BLOCK_ENTRIES // detectors, 1)
    parts = (record.rows(slice(at, min(at + size, shots))) for at in range(0, shots, size))
    by_shot = sparse.vstack([sparse.csr_matrix(part, dtype=np.float32) for part in parts], "csr")
    by_detector, rates = by_shot.T.tocsr(), by_shot.getnnz(axis=0) / shots
    variances, strange = rates * (1 - rates), np.zeros(detectors, bool)
    for start in range(0, detectors, size):
        block = np.arange(start, min(start + size, detectors))
        excess = (by_detector[block] @ by_shot).toarray() - shots * np.outer(rates[block], rates)
        # The 4 keeps a few chance meetings of quiet detectors from counting.
        sigmas = excess / np.sqrt(shots * np.outer(variances[block], variances) + 4)
        linked = (errors.h[block] @ errors.h.T).toarray() > 0
        sigmas[block - start, block] = 0
        apart, near = (np.where(side, sigmas, 0).max(axis=1) for side in (~linked, linked))
        strange[block] = apart > np.maximum(near + 3, 7)
    return strange
