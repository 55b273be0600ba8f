"""Other packages' decoders, and the cases they are compared on. Needs the `benchmark` extra."""

import platform
from collections.abc import Callable
from importlib.metadata import distributions, version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qldpc_gym import Problem
from qldpc_gym._checks import require
from qldpc_gym._types import Bits
from qldpc_gym.codes import gf2
from qldpc_gym.decoders.osd import BinaryPart, binary_parts
from qldpc_gym.problems.stim.read import load_dem
from qldpc_gym.relay.graphs.mechanisms import find_mechanisms
from reports.cases import surface_circuit
from reports.timing import Predict

Decode = Callable[[Bits], tuple[Bits, int]]
"""From a batch of syndromes to corrections, and the node updates that it took."""

_PACKAGES = "numba", "ldpc", "relay-bp", "pymatching", "tesseract-decoder"


def ldpc_bp(problem: Problem, method: str, schedule: str) -> Decode:
    def build(part: BinaryPart) -> Decode:
        decoder = require("ldpc", "benchmark").BpDecoder(
            part.h,
            error_channel=part.priors.tolist(),
            max_iter=100,
            bp_method=method,
            schedule=schedule,
            ms_scaling_factor=0.8,
            input_vector_type="syndrome",
        )

        def decode(syndromes: Bits) -> tuple[Bits, int]:
            corrections = np.empty((len(syndromes), len(part.columns)), np.uint8)
            iterations = 0
            for shot, wanted in enumerate((syndromes.max(axis=1) > 0).tolist()):
                corrections[shot] = decoder.decode(syndromes[shot])
                iterations += decoder.iter * wanted  # stale on a zero syndrome
            return corrections, iterations * len(part.columns)

        return decode

    return _by_halves(problem, build)


def relay_bp(problem: Problem) -> Decode:
    """Relay-BP with 80 iterations, then up to 300 legs of 60, until 5 solutions."""

    def build(part: BinaryPart) -> Decode:
        decoder = require("relay_bp", "benchmark").RelayDecoderF32(
            part.h,
            part.priors,
            gamma0=0.1,
            pre_iter=80,
            num_sets=300,
            set_max_iter=60,
            gamma_dist_interval=(-0.24, 0.66),
            stop_nconv=5,
        )

        def decode(syndromes: Bits) -> tuple[Bits, int]:
            results = decoder.decode_detailed_batch(syndromes)
            iterations = sum(result.iterations for result in results)
            return np.array([result.decoding for result in results]), iterations * len(part.columns)

        return decode

    return _by_halves(problem, build)


def tesseract(problem: Problem) -> Callable[[Bits], Bits]:
    """From syndromes to observables, with a beam of 10. X, Y and Z are three independent errors."""
    mechanisms = find_mechanisms(problem, split=False)
    odds = (problem.priors[:, 1:] / problem.priors[:, :1]).T.ravel()
    columns = mechanisms.columns[:, np.flatnonzero(odds)]
    h, observables = (gf2.product(rows, columns) for rows in (problem.h, problem.observables))
    chances = np.minimum(odds / (1 + odds), 0.4999)[odds > 0]  # it refuses a cost of 0
    module = require("tesseract_decoder", "benchmark").tesseract
    dem = Problem.from_matrix(h, chances, observables).to_dem()
    decoder = module.TesseractDecoder(module.TesseractConfig(dem=dem, det_beam=10, pqlimit=200_000))
    return lambda syndromes: np.array([decoder.decode(row) for row in syndromes > 0], np.uint8)


def _by_halves(problem: Problem, build: Callable[[BinaryPart], Decode]) -> Decode:
    """The peers are binary, so under Pauli noise they decode the x and z halves apart."""
    parts = [(part, build(part)) for part in binary_parts(problem)]

    def decode(syndromes: Bits) -> tuple[Bits, int]:
        corrections = np.zeros((len(syndromes), problem.h.shape[1]), np.uint8)
        updates = 0
        for part, decode_part in parts:
            found, more = decode_part(np.ascontiguousarray(syndromes[:, part.checks]))
            corrections[:, part.columns] = found
            updates += more
        return corrections, updates

    return decode


def ours(decoder: Any) -> Decode:
    def decode(syndromes: Bits) -> tuple[Bits, int]:
        result = decoder.decode_detailed(syndromes)
        return result.corrections, int(result.updates.sum())

    return decode


def predictor(decoder: Any) -> Predict:
    def predict(events: Bits) -> tuple[Bits, Any]:
        prediction = decoder.predict(events)
        return prediction.observables, prediction.converged

    return predict


def failures(problem: Problem, errors: Bits, corrections: Bits) -> NDArray[np.bool_]:
    """One verdict for every decoder, from its corrections alone."""
    failed = problem.logical_errors(errors, corrections)
    if problem.needs_convergence:
        failed |= problem.syndrome(errors ^ corrections).any(axis=1)
    return failed


def circuit_case(path: Path | None) -> Problem:
    """The circuit in a file, or a surface-code memory."""
    if path is None:
        return Problem.from_circuit(surface_circuit(5, 5, 0.002), name="surface code circuit")
    return Problem.from_dem(load_dem(path, circuit=True), name=path.stem).merged()


def describe(problem: Problem) -> str:
    rate = problem.error_rate
    return problem.name if rate is None else f"{problem.name}, {problem.noise}, p = {rate:g}"


def _is_installed(name: str) -> bool:
    return any(distributions(name=name))


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES if _is_installed(name))
    processor = f"{len(names)} cores of {names[0]}" if names else platform.processor()
    return f"{processor}; Python {platform.python_version()}, {packages}"
