"""A problem laid out for the kernels that sample its errors and judge corrections."""

from typing import NamedTuple

import numpy as np

from qldpc_gym._types import Array, Bits, Matrix
from qldpc_gym.limits import MAX_DENSE_BITS
from qldpc_gym.problems.frames import Columns, Noise, draw_frames


class Frames(NamedTuple):
    """Sampled errors and their syndromes, one shot a row."""

    errors: Bits
    syndromes: Bits


def build_columns(h: Matrix, observables: Matrix | None, nodes: int) -> Columns:
    by_column, (checks, count) = h.tocsc(), h.shape
    words = 0 if observables is None else max(1, -(-observables.shape[0] // 32))
    if words * count * 32 > MAX_DENSE_BITS:
        raise ValueError(f"too many observables for {count:,} columns: see qldpc_gym.limits")
    packed = np.zeros((words, count), np.int32)
    if observables is not None:
        rows, columns = observables.nonzero()
        np.bitwise_or.at(packed, (rows // 32, columns), np.int32(1) << rows % 32)
    start, check = by_column.indptr.astype(np.int32), by_column.indices.astype(np.int32)
    return Columns(nodes, count, checks, start, check, words, packed)


def build_noise(priors: Array) -> Noise:
    cumulative = np.cumsum(np.asarray(priors)[:, 1:], axis=1).reshape(1, -1)
    return Noise(cumulative.max(axis=1, initial=0), cumulative)


def sample_frames(columns: Columns, noise: Noise, shots: int, seed: int, first: int) -> Frames:
    errors = np.empty((shots, columns.width), np.uint8)
    syndromes = np.empty((shots, columns.checks), np.uint8)
    draw_frames(columns, noise, seed, first, np.zeros(1, np.uint64), errors, syndromes)
    return Frames(errors, syndromes)
