"""Our decoders for `sinter.collect`. Only `sinter_decoders` imports this module."""

from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from qldpc_gym._checks import require
from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.base import Decoder
from qldpc_gym.decoders.registry import decoder_options, make_decoder
from qldpc_gym.policies.table import QTable
from qldpc_gym.policies.training import train_table
from qldpc_gym.problems.problem import Problem

sinter: Any = require("sinter", "stim")


class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    def __init__(self, name: str, episodes: int, cache: Path) -> None:
        self.name, self.episodes, self.cache = name, episodes, cache

    def compile_decoder_for_dem(self, *, dem: Any) -> "CompiledSinterDecoder":
        problem = Problem.from_dem(dem)
        learned = "policy" in decoder_options(self.name)
        options = {"policy": cached_table(problem, self.episodes, self.cache)} if learned else {}
        return CompiledSinterDecoder(make_decoder(self.name, problem, **options))


class CompiledSinterDecoder(sinter.CompiledDecoder):  # type: ignore[misc]
    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        problem, packed = self.decoder.problem, bit_packed_detection_event_data
        syndromes = np.unpackbits(packed, axis=1, count=problem.h.shape[0], bitorder="little")
        predicted = problem.predict_observables(self.decoder.decode_batch(syndromes))
        return np.packbits(predicted, axis=1, bitorder="little")


def cached_table(problem: Problem, episodes: int, cache: Path) -> QTable:
    """The table for this graph and these priors. One worker trains it while the others wait.

    The priors are part of the key so that no result depends on which task came first.
    """
    if not problem.h.nnz:
        return QTable(np.zeros((1, problem.n)), problem)
    cache.mkdir(parents=True, exist_ok=True)
    path = cache / f"{problem.fingerprint}-{problem.digest()}-{episodes}.npz"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            train_table(problem, episodes, seed=0).save(path)
    return QTable.load(path)
