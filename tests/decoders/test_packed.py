import tracemalloc

import numpy as np
import pytest
from samples import memory_circuit

from qldpc_gym import Problem, make_decoder

CIRCUIT = memory_circuit(0.05)  # 20 detectors, so the last byte is half used


def sample(shots, **options):
    return CIRCUIT.compile_detector_sampler(seed=1).sample(shots, **options)


def packed(bits):
    return np.packbits(bits, axis=-1, bitorder="little")


@pytest.mark.parametrize("name", ["bp", "rl-relay"])
@pytest.mark.parametrize(("shots", "threads"), [(0, 1), (1, 1), (70, 1), (70, 2)])
def test_stims_packed_shots_decode_as_its_plain_ones(name, shots, threads):
    decoder = make_decoder(name, Problem.from_circuit(CIRCUIT))
    plain, given = sample(70)[:shots], sample(70, bit_packed=True)[:shots]
    expected, options = decoder.predict(plain), {"bit_packed": True, "threads": threads}
    found = decoder.predict(given, **options)
    assert np.array_equal(found.observables, packed(expected.observables))
    assert np.array_equal(found.confidence, expected.confidence)
    corrections = packed(decoder.decode_batch(plain))
    assert np.array_equal(decoder.decode_batch(given.tolist(), **options), corrections)
    assert np.array_equal(decoder.decode_detailed(given, **options).corrections, corrections)
    for shot, correction in zip(given, corrections, strict=True):
        assert np.array_equal(decoder.decode(shot, bit_packed=True), correction)


@pytest.mark.parametrize("name", ["bp", "rl-relay"])
def test_one_shot_at_a_time_is_predicted_as_in_a_batch(name):
    decoder, events = make_decoder(name, Problem.from_circuit(CIRCUIT)), sample(30)
    singles = [vars(decoder.predict(shot)) for shot in np.asfortranarray(events)]
    for field, values in vars(decoder.predict(events)).items():
        assert np.array_equal(np.concatenate([one[field] for one in singles]), values)


@pytest.mark.parametrize(
    ("shots", "bit_packed", "cause"),
    [
        ([[0, 0, 0]], False, "length 3, but this problem needs 20; .* pass bit_packed=True"),
        ([[0] * 20], True, "20 bytes, but this problem needs 3 .* leave out bit_packed"),
        ([[0, 0]], True, "needs 3 for its 20 bits$"),
        ([[0, 0, 0], [0, 0, 16]], True, "past its 20 bits in row 1"),
        ([[0, 256, 0]], True, "bytes from 0 to 255"),
        ([[0, 0.5, 0]], True, "bytes from 0 to 255"),
        (np.full((1, 20), 2, np.uint8), False, "position 0 is 2"),
        (np.full((1, 20), -1, np.int8), False, "position 0 is -1"),
    ],
)
def test_shots_in_another_form_are_refused_with_a_hint(shots, bit_packed, cause):
    decoder = make_decoder("bp", Problem.from_circuit(CIRCUIT))
    with pytest.raises(ValueError, match=cause):
        decoder.predict(shots, bit_packed=bit_packed)


def test_packed_shots_are_not_all_unpacked_at_once():
    checks, shots = 8000, 5000
    problem = Problem.from_matrix(np.eye(checks, 4), 0.1, np.ones((1, 4)))
    decoder, events = make_decoder("bp", problem), np.zeros((shots, checks // 8), np.uint8)
    decoder.predict(events[:2], bit_packed=True)
    tracemalloc.start()
    decoder.predict(events, bit_packed=True)
    decoder.decode_batch(events, bit_packed=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < shots * checks / 4
