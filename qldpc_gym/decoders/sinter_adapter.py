"""Our decoders for `sinter.collect`. Only `sinter_decoders` imports this module."""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from qldpc_gym._checks import real_number, require
from qldpc_gym._types import Bits
from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.bp.policies.training import train_table
from qldpc_gym.codes.binary import packed_size
from qldpc_gym.decoder import Decoder
from qldpc_gym.decoders.registry import check_options, make_decoder, parse_decoder, runs_on_table
from qldpc_gym.problems.problem import Problem

sinter: Any = require("sinter", "stim")


class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    def __init__(self, text: str, episodes: int | None, cache: Path) -> None:
        self.name, self.options = parse_decoder(text)
        threshold = self.options.pop("min_confidence", -math.inf)
        self.min_confidence = real_number("min_confidence", threshold, -math.inf, math.inf)
        check_options(self.name, self.options)  # here, and not later in each worker
        trains = runs_on_table(self.name) and "policy" not in self.options
        self.episodes, self.cache = episodes if trains else None, cache

    def compile_decoder_for_dem(self, *, dem: Any) -> "CompiledSinterDecoder":
        options = dict(self.options)
        problem = Problem.from_dem(dem)
        merges = options.get("merge_twins", True)
        problem = problem.merged() if merges else problem._with_merging(merges)
        if self.episodes is not None:
            options["policy"] = cached_table(problem, self.episodes, self.cache)
        decoder = make_decoder(self.name, problem, **options)
        return CompiledSinterDecoder(decoder, self.min_confidence)

    def decode_via_files(self, **files: Any) -> None:
        """What sinter's `predict_` functions call. They have no place for a discard."""
        if self.min_confidence > -math.inf:
            raise ValueError(
                "min_confidence discards shots, which only sinter.collect can do; leave it out, or "
                "read the confidence of each shot from make_decoder(...).predict(events)"
            )
        super().decode_via_files(**files)

    def __repr__(self) -> str:
        return f"<SinterDecoder {self.name} {self.options}>"


class CompiledSinterDecoder(sinter.CompiledDecoder):  # type: ignore[misc]
    def __init__(self, decoder: Decoder, min_confidence: float) -> None:
        self.decoder, self.min_confidence = decoder, min_confidence

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        packed, detectors = bit_packed_detection_event_data, self.decoder.problem.h.shape[0]
        width = packed_size(detectors)
        if packed.shape[1:] != (width,):
            raise ValueError(
                f"{detectors} detectors need shots of {width} bytes, got shape {packed.shape}"
            )
        prediction = self.decoder.predict(packed, bit_packed=True)
        answer = prediction.observables
        if self.min_confidence == -math.inf:
            return answer
        # Sinter discards a shot whose prediction has one more byte that is not zero.
        return np.column_stack([answer, prediction.confidence < self.min_confidence])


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
            notice = f"qldpc-gym: training {path} for {episodes:,} episodes on {problem}"
            print(notice, file=sys.stderr, flush=True)
            train_table(problem, episodes, seed=0).save(path)
    return QTable.load(path)
