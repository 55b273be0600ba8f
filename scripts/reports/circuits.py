"""`rl-relay` on whole circuits, beside Tesseract, PyMatching and Relay-BP."""

from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from qldpc_gym import Problem, make_decoder, memory_circuit, sinter_decoders
from qldpc_gym._checks import require
from qldpc_gym.codes.binary import Bits
from qldpc_gym.problems.mechanisms import find_mechanisms
from qldpc_gym.problems.sides import SideGraph
from reports import families, uneven
from reports.cases import surface_circuit
from reports.duel import OURS, Predict, duel, table
from reports.lattices import rotated_code
from reports.peers import relay_bp
from reports.timing import SEED, Ratios, race

TESSERACT = "Tesseract, fastest preset"
TWO_PASS, CORRELATED = "Tesseract, two-pass", "PyMatching, correlated"
_PRESET, _TWO_PASS_MODULE = "tesseract-short-beam", "multi_pass_sinter_decoders"


def contender(name: str, circuit: Any) -> Predict:
    """A peer, or one of ours by its name in sinter."""
    dem = circuit.detector_error_model(approximate_disjoint_errors=True)
    if name.startswith("PyMatching"):
        return _matching(circuit, correlated="correlated" in name)
    if name.startswith("relay-bp"):
        return _one_side(Problem.from_dem(dem).merged())
    if name == TWO_PASS:
        decoder = _two_pass(circuit)
    elif name.startswith("Tesseract"):
        presets = require("tesseract_decoder", "benchmark").make_tesseract_sinter_decoders_dict()
        like = "surface" if _sides(circuit).h.getnnz(axis=0).mean() < 2 else "color"
        decoder = presets[f"{_PRESET}-sparsify-{like}-code-like" if name == TESSERACT else _PRESET]
    else:
        decoder = sinter_decoders(name)[name]
    compiled = decoder.compile_decoder_for_dem(dem=dem)

    def predict(events: Bits) -> tuple[Bits, Any]:
        packed = np.packbits(events, axis=1, bitorder="little")
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        return np.unpackbits(flips, axis=1, count=dem.num_observables, bitorder="little"), True

    return predict


def usual_peers(circuit: Any) -> list[str]:
    sides, peers = _sides(circuit), [TESSERACT]
    if sides.check_side.any() and find_spec(_TWO_PASS_MODULE):
        peers.append(TWO_PASS)
    if sides.h.getnnz(axis=0).max(initial=0) <= 2:
        peers += ["PyMatching", CORRELATED]
    return peers


def _sides(circuit: Any) -> SideGraph:
    return find_mechanisms(Problem.from_circuit(circuit)).sides


def _two_pass(circuit: Any) -> Any:
    """It needs each detector's basis: from a fourth coordinate, or else as `rl-relay` finds it."""
    build = import_module(_TWO_PASS_MODULE).MultiPassSinterDecoder
    if all(len(place) > 3 for place in circuit.get_detector_coordinates().values()):
        return build()
    side = _sides(circuit).check_side
    return build(detector_basis_classifier=lambda detector, *_: "ZX"[side[detector]])


def _matching(circuit: Any, *, correlated: bool) -> Predict:
    matching = require("pymatching", "benchmark").Matching.from_detector_error_model(
        circuit.detector_error_model(decompose_errors=True), enable_correlations=correlated
    )
    return lambda events: (matching.decode_batch(events, enable_correlations=correlated), True)


def _one_side(problem: Problem) -> Predict:
    """Relay-BP as it is usually run: on the detectors of the observables' basis."""
    sides = find_mechanisms(problem).sides
    kept = np.isin(
        sides.check_side, sides.check_side[sides.h[:, sides.signature != 0].nonzero()[0]]
    )
    alone = Problem.from_matrix(problem.h[kept], problem.priors[:, 1], problem.observables).merged()
    decode = relay_bp(alone)
    return lambda events: (alone.predict_observables(decode(events[:, kept])[0]), True)


def circuits(scale: float, circuit: Path | None) -> Ratios:
    cases = {
        "Surface code, d = 5, p = 0.004": (surface_circuit(5, 5, 0.004), 20_000),
        "BB72, 6 rounds, p = 0.003": (memory_circuit("BB72", 0.003, rounds=6), 4000),
    }
    for title, (case, shots) in cases.items():
        decoders = {name: contender(name, case) for name in (OURS, *usual_peers(case))}
        records = duel(Problem.from_circuit(case), decoders, int(shots * scale) + 10, 30 * scale)
        print(f"### {title}\n\n{table(records)}\n", flush=True)
        for peer in list(records)[1:]:
            yield (
                f"`rl-relay` against {peer}: {title}",
                f"{records[peer].pace / records[OURS].pace:.3g}x",
            )


def memories(scale: float, circuit: Path | None) -> Ratios:
    """Each length decodes the same number of rounds in all."""
    surface, bicycle = (
        partial(surface_circuit, 5, noise=0.004),
        partial(memory_circuit, "BB72", 0.003),
    )
    for title, build, every, rounds in (
        ("the d = 5 surface code at p = 0.004", surface, (10, 100, 1000), 250_000),
        ("BB72 at p = 0.003", bicycle, (12, 120), 36_000),
    ):
        lengths = [length for length in every if length < 0.5 * rounds * scale]
        runs, rates = [], []
        for length in lengths:
            case, shots = build(rounds=length), max(int(rounds * scale) // length, 10)
            sampler = case.compile_detector_sampler(seed=SEED)
            events, flips = sampler.sample(shots, separate_observables=True)
            decoder = make_decoder(OURS, Problem.from_circuit(case))
            failed = int((decoder.predict(events).observables != flips).any(axis=1).sum())
            rates.append(f"{failed:,} of {shots:,}")
            runs.append((partial(decoder.predict, events[: shots // 10]), shots // 10))
        seconds = np.divide(race(*(run for run, _ in runs)), [count for _, count in runs])
        for at in range(1, len(lengths)):
            measure = f"Time for {lengths[at]:,} rounds of {title} against {lengths[at - 1]}"
            counts = f"{rates[at]} fail against {rates[at - 1]}"
            yield measure, f"{seconds[at] / seconds[at - 1]:.1f}x ({counts})"


def priors(scale: float, circuit: Path | None) -> Ratios:
    """What it costs `rl-relay` to be given uneven priors for each shot."""
    surface = families.from_circuit(surface_circuit(5, 5, 0.003), "surface")
    repeated = families.repeated_flips(rotated_code(9, 9), 9, 0.01)
    for title, instance in {
        "surface circuit, soft readout": uneven.soft_readout(surface, 0.02),
        "surface circuit, 4% erased and no other noise": uneven.erasures(surface, 0.04, 0),
        "surface circuit, 1% erased": uneven.erasures(surface, 0.01),
        "phenomenological noise, 10% erased": uneven.erasures(repeated, 0.1),
    }.items():
        problem, shots = instance.problem, int(1000 * scale) + 10
        errors, rows = uneven.sample(instance, shots, SEED)
        predict, usual = make_decoder(OURS, problem).predict, problem.sample(shots, seed=SEED)
        slow, even, own = race(
            partial(predict, problem.syndrome(errors), priors=rows),
            partial(predict, usual.syndromes, priors=np.tile(problem.priors, (shots, 1, 1))),
            partial(predict, usual.syndromes),
        )
        ratios = f"{slow / even:.1f}x even ones for each shot, {slow / own:.1f}x the problem's own"
        yield f"Time with uneven priors: {title}", f"{ratios} ({1e6 * slow / shots:,.0f} µs)"
