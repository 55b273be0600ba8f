"""The decoders that `rl-relay` is set beside on circuits. Needs the `benchmark` extra."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from qldpc_gym import Problem, sinter_decoders
from qldpc_gym._checks import require
from qldpc_gym._types import Bits
from qldpc_gym.relay.graphs.mechanisms import find_mechanisms
from qldpc_gym.relay.graphs.sides import SideGraph
from reports.peers import relay_bp
from reports.timing import Predict

TESSERACT = "Tesseract, fastest preset"
TWO_PASS = "Tesseract, two-pass"
CORRELATED = "PyMatching, correlated"
_PRESET = "tesseract-short-beam"
_TWO_PASS_MODULE = "multi_pass_sinter_decoders"


def circuit_predictor(name: str, circuit: Any) -> Predict:
    """A peer, or one of ours by its name in sinter."""
    dem = circuit.detector_error_model(approximate_disjoint_errors=True)
    if name.startswith("PyMatching"):
        return _matching(circuit, correlated="correlated" in name)
    if name.startswith("relay-bp"):
        return _relay_bp_on_one_basis(Problem.from_dem(dem).merged())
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
    sides = _sides(circuit)
    peers = [TESSERACT]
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


def _relay_bp_on_one_basis(problem: Problem) -> Predict:
    """Relay-BP as it is usually run: on the detectors of the observables' basis."""
    sides = find_mechanisms(problem).sides
    kept = np.isin(
        sides.check_side, sides.check_side[sides.h[:, sides.signature != 0].nonzero()[0]]
    )
    alone = Problem.from_matrix(problem.h[kept], problem.priors[:, 1], problem.observables).merged()
    decode = relay_bp(alone)
    return lambda events: (alone.predict_observables(decode(events[:, kept])[0]), True)
