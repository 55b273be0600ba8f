"""One reading of recorded shots: how often each detector fired, and a sample of bounded size."""

import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array, Bits
from qldpc_gym.codes.binary import as_numbers, as_rows, pack, packed_size, read_with_hint, unpack
from qldpc_gym.files.appended import ShotFile, appended_hint, read_events

_BATCH_BYTES = 2**20
_MOST_SHOTS = 2**17
_MOST_BYTES = 2**24
_MOST_WORK = 150_000_000
"""Events times the errors on a detector, which decoding time follows: two minutes of one core."""

_FEWEST_SHOTS = 256
_SEED = 0x5A3B_71E5


class Record(NamedTuple):
    shots: int
    fired: Array
    """For each detector, the shots in which it fired."""
    sample: Bits
    """Packed shots from all over the record, in random order."""

    def rows(self, part: slice) -> Bits:
        return unpack(self.sample[part], len(self.fired))


def read_record(
    events: Any,
    degrees: Array,
    *,
    packed: bool,
    max_shots: int | None,
    format: str | None = None,
    appended: bool = False,
    expected: Array | None = None,
) -> Record:
    """`degrees` has the number of errors on each detector.

    For a problem with observables, `expected` is the chance that each detector, and then each
    observable, fires. Without `max_shots`, the sample is limited by its shots, its bytes and the
    work to decode it.
    """
    detectors = len(degrees)
    size = packed_size(detectors)
    room = max_shots or min(_MOST_SHOTS, _MOST_BYTES // size)
    shots, fired, rng = 0, np.zeros(detectors, np.int64), np.random.default_rng(_SEED)
    # The shots with the lowest random keys are a fair sample, however the batches are cut.
    keys, rows, held = [np.zeros(0)], [np.zeros((0, size), np.uint8)], 0
    step = min(max(_BATCH_BYTES // detectors, 1), 4096)
    expected = np.zeros(detectors) if expected is None else expected
    if appended and len(expected) == detectors:
        raise ValueError("the problem has no observables, so none can be appended to its shots")
    if isinstance(events, str | os.PathLike):
        batches = read_events(ShotFile(events, format, appended), expected, detectors, step)
    elif format is None:
        batches = _batches(events, detectors, len(expected), packed, appended, step)
    else:
        raise ValueError("in_format is the format of a file, but the events are not a path")
    for batch in (whole[:, :detectors] for whole in batches):
        shots, held = shots + len(batch), held + len(batch)
        fired += batch.sum(axis=0, dtype=np.int64)
        keys.append(rng.random(len(batch)))
        rows.append(pack(batch))
        if held > 1.5 * room:
            held = _keep_lowest(keys, rows, room)
    if not shots:
        raise ValueError("there are no shots, so there is nothing to learn from")
    if max_shots is None:
        room = min(room, max(_MOST_WORK * shots // max(int(fired @ degrees), 1), _FEWEST_SHOTS))
    _keep_lowest(keys, rows, room)
    return Record(shots, fired, rows[0])


def _keep_lowest(keys: list[Array], rows: list[Bits], room: int) -> int:
    every = np.concatenate(keys)
    kept = np.argsort(every, kind="stable")[:room]
    keys[:], rows[:] = [every[kept]], [np.concatenate(rows)[kept]]
    return len(kept)


def _batches(
    events: Any, detectors: int, both: int, packed: bool, appended: bool, step: int
) -> Iterator[Bits]:
    """Checked rows of an array or of an iterator. `both` counts detectors and observables."""
    if isinstance(events, tuple) and len(events) == 2 and np.ndim(events[0]) == 2:
        raise ValueError("got a pair of arrays; pass the detection events without the observables")
    done, width = 0, both if appended else detectors
    for part in events if isinstance(events, Iterator) else [events]:
        array = part.tocsr() if sparse.issparse(part) else as_numbers(part, "the record")
        slices = [array]
        if array.ndim == 2:
            slices = [array[at : at + step] for at in range(0, array.shape[0], step)]
        for given in slices:
            try:
                rows = read_with_hint(as_rows, given, width, "shot", packed)
            except ValueError as error:
                cause = f"from shot {done:,} on, {error}" if done else str(error)
                if not appended and _fits(given, both, packed):
                    cause += f". Each shot may hold {appended_hint(detectors, both - detectors)}"
                raise ValueError(cause) from None
            done += len(rows)
            yield unpack(rows, detectors) if packed else rows


def _fits(rows: Any, width: int, packed: bool) -> bool:
    try:
        as_rows(rows, width, "shot", packed=packed)
    except ValueError:
        return False
    return True
