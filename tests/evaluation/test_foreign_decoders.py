"""Decoders of other packages: miswired ones are refused, and weak ones are measured."""

import itertools
import zlib

import numpy as np
import pytest
import qldpc
import stim
from ldpc import BpDecoder, BpOsdDecoder
from ldpc.ckt_noise.dem_matrices import detector_error_model_to_check_matrices
from pymatching import Matching
from scipy import sparse, stats

from qldpc_gym import (
    CSSCode,
    Problem,
    estimate_error_rate,
    evaluate,
    get_code,
    make_decoder,
    read_estimates,
)
from qldpc_gym.evaluation.rare.noise import Noise
from qldpc_gym.evaluation.rare.under_test import DecoderUnderTest
from qldpc_gym.evaluation.rare.wiring import WiringCheck

pytestmark = pytest.mark.filterwarnings("ignore:the estimate for")

TORIC = Problem.bit_flip("toric5", 1e-4)


def estimate(problem, decoder, shots=5000, **options):
    return estimate_error_rate(problem, decoder, max_shots=shots, workers=1, **options)


def check(problem, decoder):
    WiringCheck(DecoderUnderTest(problem, decoder, 0, needs_id=False), Noise(problem)).check()


def repetition(bits, rate, observables=None):
    return Problem.from_matrix(
        np.eye(bits - 1, bits) + np.eye(bits - 1, bits, 1), rate, observables
    )


class Answers:
    def __init__(self, decode):
        self.decode = decode


def test_a_qldpc_code_keeps_its_logical_operators_and_another_basis_is_refused():
    theirs = qldpc.codes.SurfaceCode(5, rotated=True)
    hx, hz = np.asarray(theirs.matrix_x), np.asarray(theirs.matrix_z)
    # Old releases of qldpc give both halves of each operator.
    lz = np.asarray(theirs.get_logical_ops(qldpc.objects.Pauli.Z))[:, -25:]
    lx = np.asarray(theirs.get_logical_ops(qldpc.objects.Pauli.X))[:, :25]
    both = Problem.depolarizing(theirs, 0.1).observables.toarray()
    assert np.array_equal(both, sparse.block_diag([lz, lx]).toarray())
    matching = Matching(hz, faults_matrix=lz)
    triples = np.eye(25, dtype=np.uint8)[list(itertools.combinations(range(25), 3))].sum(axis=1)
    wrong = matching.decode_batch(triples @ hz.T % 2) != triples @ lz.T % 2
    found = estimate(Problem.bit_flip(theirs, 1e-4), matching, 100_000)
    low, high = found.interval(0.999)
    assert low < wrong.sum() * 1e-12 < high < 1e-9
    with pytest.raises(ValueError, match="other logical operators"):
        estimate(Problem.bit_flip(CSSCode(hx, hz), 1e-4), matching)


def other_operators():
    h, logicals = TORIC.h.toarray(), TORIC.observables.toarray()
    yield Matching(h, faults_matrix=logicals[::-1])
    yield Matching(h, faults_matrix=[logicals[0], logicals[0] ^ logicals[1]])
    yield Matching(h, faults_matrix=[logicals[0], logicals[1] ^ h[logicals[1] @ h.T > 0][0]])
    yield Matching(h[np.random.default_rng(0).permutation(25)], faults_matrix=logicals)
    yield Matching(get_code("toric5").hx, faults_matrix=get_code("toric5").lx)


@pytest.mark.parametrize("matching", list(other_operators()))
def test_predictions_of_other_operators_are_refused_and_no_file_is_written(tmp_path, matching):
    matching = Answers(matching.decode)
    matching.fingerprint = "mine"
    with pytest.raises(ValueError, match=r"does not fit .* problem\.observables"):
        estimate(TORIC, matching, out=tmp_path / "e.json")
    assert not (tmp_path / "e.json").exists()


@pytest.mark.parametrize("bits", [3, 4, 5, 9])
def test_the_other_end_of_a_repetition_code_is_another_operator(bits):
    problem = repetition(bits, 0.01, np.eye(1, bits))
    with pytest.raises(ValueError, match="other logical operators"):
        check(problem, Matching(problem.h, faults_matrix=np.eye(1, bits, bits - 1)))


def test_bp_osd_on_the_columns_of_ldpc_is_refused_and_fits_a_problem_of_those():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=5e-4
    )
    theirs = detector_error_model_to_check_matrices(
        circuit.detector_error_model(decompose_errors=True)
    )
    decoder = BpOsdDecoder(theirs.check_matrix, error_channel=list(theirs.priors), max_iter=10)
    with pytest.raises(ValueError, match="in another order"):
        estimate(Problem.from_circuit(circuit), decoder)
    with pytest.raises(TypeError, match="estimate_error_rate"):
        evaluate(Problem.from_circuit(circuit), decoder)
    check(
        Problem.from_matrix(theirs.check_matrix, theirs.priors, theirs.observables_matrix), decoder
    )


def test_two_swapped_columns_of_many_and_shuffled_checks_are_refused():
    problem = Problem.bit_flip("toric25", 1e-3)
    order = np.arange(problem.n)
    order[[7, 900]] = 900, 7
    swapped = Matching(problem.h[:, order])
    check(problem, swapped)  # the first sample misses them, but the search does not
    with pytest.raises(ValueError, match="in another order"):
        estimate(problem, swapped, 100_000)
    with pytest.raises(ValueError, match="in another order"):
        check(TORIC, Matching(TORIC.h[np.random.default_rng(0).permutation(25)]))


@pytest.mark.parametrize(
    "problem",
    [
        TORIC,
        Problem.bit_flip("Steane", 0.01),
        Problem.depolarizing("BB72", 0.01),
        Problem.bit_flip("toric2", 0.01),
        repetition(5, 0.01, np.eye(1, 5)),
        repetition(9, 0.01, np.eye(1, 9)),
        repetition(5, [0.1, 0.1, 0.1, 0.1, 1e-6], np.eye(1, 5)),
    ],
    ids=repr,
)
def test_weak_decoders_are_not_refused(problem):
    h, rng = problem.h.toarray().astype(int), np.random.default_rng(1)
    channel = list(problem.flip_chances)
    good = BpOsdDecoder(problem.h, error_channel=channel, max_iter=10).decode
    hasty = BpDecoder(problem.h, error_channel=channel, max_iter=1).decode
    one_bit = np.eye(h.shape[1], dtype=np.uint8)
    corrections = [
        hasty,
        lambda syndrome: 0 * one_bit[0],
        lambda syndrome: one_bit[(syndrome @ h).argmax()],
        lambda syndrome: syndrome @ h > 0,
        lambda syndrome: good(syndrome) ^ rng.choice(one_bit) * (rng.random() < 0.3),
        lambda syndrome: good(syndrome) * (zlib.crc32(syndrome) % 3 > 0),
    ]
    for correct in corrections:
        check(problem, Answers(correct))
    for correct in (*corrections[:2], *corrections[4:], good):
        check(problem, Answers(lambda s, correct=correct: problem.predict_observables(correct(s))))
    check(problem, Answers(lambda _: rng.integers(2, size=problem.observables.shape[0])))


def test_a_classical_code_gets_its_frame_error_rate():
    problem = repetition(5, 1e-3)
    for decoder in ("bp", make_decoder("bp", problem), Matching(problem.h), None):
        low, high = estimate(problem, decoder, 20_000).interval(0.999)
        assert low < stats.binom.sf(2, 5, 1e-3) < high < 4 * low


@pytest.mark.parametrize("seed", range(2))
def test_the_lower_bound_holds_for_a_decoder_that_breaks_ties_at_random(seed):
    rng = np.random.default_rng(seed)

    class Majority:
        def decode_batch(self, syndromes):
            bits = np.bitwise_xor.accumulate(np.pad(syndromes, ((0, 0), (1, 0))), axis=1)
            return bits ^ (bits.sum(axis=1) + rng.random(len(bits)) > 3.5)[:, None]

    rate = stats.binom.pmf(3, 6, 1e-4) / 2 + stats.binom.sf(3, 6, 1e-4)
    found = estimate(repetition(6, 1e-4, np.eye(1, 6)), Majority(), 60_000, seed=seed)
    low, high = found.interval(0.999)
    assert 0.5 * rate < found.lower_bound <= rate
    assert low < rate < high


def test_a_decoder_whose_answers_change_starts_a_run_of_its_own(tmp_path):
    weights, out = np.ones(TORIC.n), tmp_path / "e.json"
    decoder = Answers(None)
    decoder.fingerprint = "never changed"
    for heavy in (1, 1, 9):
        weights[:20] = heavy
        decoder.decode = Matching(TORIC.h, weights=weights).decode
        estimate(TORIC, decoder, 300, out=out)
    assert len(read_estimates(out)) == 2
