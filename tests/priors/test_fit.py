"""Learning from simulated devices, whose true priors stim knows."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from samples import memory_circuit, surface_circuit

from qldpc_gym import Problem, learn_priors, make_decoder
from qldpc_gym.priors import record
from qldpc_gym.priors.likeness import repeats, surroundings
from qldpc_gym.priors.pooling import shrunk_ratios
from qldpc_gym.problems.stim.noise import with_generic_noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CHAIN = memory_circuit(0.03)


def shots(circuit, count, seed=1, **options):
    return circuit.compile_detector_sampler(seed=seed).sample(count, **options)


def divergence(true, other):
    """Nats a shot, by which errors drawn from `true` are less likely under `other`."""
    p, q = true.priors, other.priors
    return (p * np.log(p / q)).sum()


def with_bad_qubits(circuit, qubits):
    device = stim.Circuit()
    for step in circuit.flattened():
        device.append(step)
        if step.name == "MR":
            device.append("X_ERROR", qubits, 0.1)
    return device


def test_a_noiseless_circuit_learns_to_decode_an_uneven_device_as_its_true_priors_do():
    even = surface_circuit(3, 3, 0.005)
    device = with_bad_qubits(even, [10])
    with pytest.warns(UserWarning, match="no noise, so learning starts from generic noise"):
        fitted = learn_priors(Problem.from_circuit(even.without_noise()), shots(device, 6000))
    events, flips = shots(device, 30_000, seed=2, separate_observables=True)
    learned, true, unlearned = (
        (make_decoder("rl-relay", problem).predict(events).observables != flips).sum()
        for problem in (fitted, Problem.from_circuit(device), Problem.from_circuit(even))
    )
    assert learned < 1.1 * true < 0.8 * unlearned
    assert fitted.flip_chances.min() > 0
    matching = pytest.importorskip("pymatching").Matching.from_detector_error_model(
        fitted.to_dem(), enable_correlations=True
    )
    assert (matching.decode_batch(events, enable_correlations=True) != flips).sum() < 1.25 * true


def test_an_error_that_two_bad_qubits_imitate_is_not_lost():
    device = with_bad_qubits(surface_circuit(3, 3, 0.005), [10, 19])
    true, start = map(Problem.from_circuit, (device, with_generic_noise(device)))
    fitted = learn_priors(start, shots(device, 20_000))
    common = true.flip_chances > 0.01
    assert (fitted.flip_chances[common] > true.flip_chances[common] / 2).all()


def test_the_chances_estimate_the_device_where_the_decoder_finds_too_few_errors():
    circuit = memory_circuit(0.12)
    true, events = Problem.from_circuit(circuit), shots(circuit, 2000)
    total = true.flip_chances.sum()
    assert make_decoder("rl-relay", true).decode_batch(events).sum() < 0.92 * total * 2000
    fitted = learn_priors(true.with_priors(0.001), events)
    assert fitted.flip_chances.sum() == pytest.approx(total, rel=0.04)


@pytest.mark.parametrize("count", [1, 30, 1000])
def test_few_shots_leave_a_correct_start_as_it_is(count):
    circuit = surface_circuit(3, 3)
    true = Problem.from_circuit(circuit)
    events = shots(circuit, 2000)
    fitted = learn_priors(true, events[events.any(axis=1).argmax() :][:count])
    assert divergence(true, fitted) < 3 / count


def test_rounds_share_their_strength():
    long = stim.Circuit.generated("repetition_code:memory", distance=4, rounds=60)
    h = Problem.from_circuit(with_bad_qubits(long, range(7))).h
    label = repeats(h)
    rates = np.random.default_rng(1).lognormal(-4, 1, label.max() + 1)[label]
    true = Problem.from_matrix(h, rates)
    fitted = learn_priors(true.with_priors(0.02), true.sample(100, seed=1)[1])
    assert divergence(true, fitted) < 0.1 * true.n / (2 * 100)  # a tenth of counting each alone


@pytest.mark.parametrize("kind", ["repetition_code:memory", "surface_code:rotated_memory_z"])
def test_like_errors_are_those_that_differ_by_rounds_in_stims_coordinates(kind):
    circuit = stim.Circuit.generated(kind, distance=5, rounds=8, after_clifford_depolarization=0.01)
    problem, coordinates = Problem.from_circuit(circuit), circuit.get_detector_coordinates()
    pairs = set()
    for label, detectors in zip(repeats(problem.h), problem.h.T.tolil().rows, strict=True):
        places = np.array([coordinates[detector] for detector in detectors])
        if places[:, -1].min() > 0 and places[:, -1].max() < 8:
            places[:, -1] -= places[:, -1].min()
            pairs.add((label, places.tobytes()))
    labels, shapes = map(set, zip(*pairs, strict=True))
    assert len(labels) == len(shapes) == len(pairs)


def test_like_places_share_their_strength_in_any_order_of_the_detectors():
    chain = np.eye(4, 3) + np.eye(4, 3, -1)
    h = np.random.default_rng(1).permutation(np.kron(np.eye(60), chain))
    true = Problem.from_matrix(h, np.tile([0.003, 0.03, 0.003], 60))
    fitted = learn_priors(true.with_priors(0.01), true.sample(100, seed=1)[1])
    assert divergence(true, fitted) < 0.1 * true.n / (2 * 100)


def test_like_surroundings_follow_a_codes_symmetry():
    problem = Problem.circuit_noise("BB72", 0.001, rounds=2)
    label = surroundings(problem.h.astype(float))
    assert not (np.bincount(label) % 36).any()
    means = np.bincount(label, problem.flip_chances) / np.bincount(label)
    one_rate = problem.with_priors(problem.flip_chances.mean())
    assert (
        divergence(problem, problem.with_priors(means[label])) < divergence(problem, one_rate) / 9
    )


@given(st.integers(0, 1000), st.sampled_from([0, 0.3, 1]), st.sampled_from([0.3, 3, 300]))
def test_shrinking_is_about_as_good_as_knowing_the_spread(seed, spread, mean):
    rng = np.random.default_rng(seed)
    true = rng.gamma(1 / spread, spread, 4000) if spread else np.ones(4000)
    expected = mean * rng.uniform(0.5, 2, 4000)
    counts = rng.poisson(true * expected)
    found, best = shrunk_ratios(counts, expected, expected), 1 + spread * counts
    best = best / (1 + spread * expected)
    assert found.min() > 0
    assert np.mean((found - true) ** 2) < 1.15 * np.mean((best - true) ** 2) + 0.01 / mean


def test_pauli_noise_learns_its_bias():
    true = Problem.pauli("BB72", 0.002, 0.006, 0.02)
    fitted = learn_priors(Problem.depolarizing("BB72", 0.001), true.sample(500, seed=1)[1])
    assert np.allclose(fitted.priors.mean(axis=0), true.priors[0], rtol=0.3)


def test_columns_stay_with_their_twins_gauges_and_unseen_errors():
    model = "error({}) D0\nerror({}) D0\nerror(0.5) D1 D2\nerror(0.07) L0\nerror({}) D3"
    true, start = (stim.DetectorErrorModel(model.format(*p)) for p in [[0.1] * 3, (0.01, 0.03, 0)])
    events, *_ = true.compile_sampler(seed=1).sample(4000)
    fitted = learn_priors(Problem.from_dem(start), events)
    assert fitted.fingerprint == Problem.from_dem(start).fingerprint
    first, second, gauge, unseen, new = fitted.flip_chances
    assert (gauge, unseen) == (0.5, 0.07)
    assert (first + second - 2 * first * second, new) == pytest.approx((0.18, 0.1), abs=0.02)
    assert second / first == pytest.approx(3, rel=0.1)


def test_the_result_depends_on_the_shots_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "_MOST_SHOTS", 600)
    start, events = Problem.from_circuit(memory_circuit(0.01)), shots(CHAIN, 1500)
    stim.write_shot_data_file(data=events, path=tmp_path / "e.r8", format="r8", num_detectors=20)
    fits = [
        learn_priors(start, events, threads=1),
        learn_priors(start, shots(CHAIN, 1500, bit_packed=True), bit_packed=True, threads=3),
        learn_priors(start, iter(np.array_split(events, 40))),
        learn_priors(start, tmp_path / "e.r8", max_shots=600),
    ]
    assert len({fit.digest() for fit in fits}) == 1


def test_a_long_record_is_sampled_throughout_in_bounded_memory():
    def batches():
        for index in range(200):
            yield np.full((1000, 400), index >= 150)

    tracemalloc.start()
    found = record.read_record(batches(), np.ones(400), packed=False, max_shots=2000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (found.shots, found.fired[0], len(found.sample)) == (200_000, 50_000, 2000)
    assert found.rows(slice(500)).mean() == pytest.approx(0.25, abs=0.06)
    assert peak < 200_000 * 400 / 8 / 4


def spoiled(events, how):
    events = events.copy()
    if how == "shuffled":
        return events[:, np.random.default_rng(1).permutation(events.shape[1])]
    if how == "swapped":
        events[:, [0, 19]] = events[:, [19, 0]]
        return events
    if how == "measurements":
        events[:, ::2] = np.random.default_rng(1).random((len(events), 1)) < 0.5
        return events
    events[:, 7] = np.random.default_rng(1).random(len(events)) < how
    return events


@pytest.mark.parametrize(
    ("how", "finding"),
    [
        (0, "^D7 is never or hardly ever firing: dead, or post-selected"),
        (1, "^D7 is firing in about half of the shots or more"),
        (0.5, "^D7 is firing in about half"),
        (0.35, "D7.* firing at a rate that the learned model misses"),
        (0.35, "% of the shots, no errors of the model were found"),
        ("swapped", r"^D\d+.* another circuit"),
    ],
)
def test_detectors_that_the_model_cannot_explain_are_named(how, finding):
    problem = Problem.from_circuit(CHAIN)
    if how == 0.35:  # every error on D7 then flips another detector too
        problem = Problem.from_matrix(problem.h[:, problem.column_degrees == 2], 0.03)
    with warnings.catch_warnings(record=True, action="always") as caught:
        learn_priors(problem, spoiled(shots(CHAIN, 2000), how))
    assert any(re.search(finding, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("how", "cause"), [("shuffled", "another circuit.* Give the"), ("measurements", "stim m2d")]
)
def test_shots_that_are_not_the_problems_are_refused(how, cause):
    with pytest.raises(ValueError, match=cause):
        learn_priors(Problem.from_circuit(CHAIN), spoiled(shots(CHAIN, 2000), how))


def test_a_detector_with_no_error_and_a_silent_record_are_pointed_out():
    problem = Problem.from_dem(stim.DetectorErrorModel("error(0.1) D0\ndetector D1"))
    with pytest.warns(UserWarning, match="D1 is flipped by no error"):
        fitted = learn_priors(problem, np.tile(np.eye(5, 2), (100, 1)))
    assert fitted.flip_chances[0] == pytest.approx(0.2, abs=0.02)
    with pytest.warns(
        UserWarning, match="no detector fires in any of the 500 shots.*post-selected"
    ):
        assert 0 < learn_priors(problem, np.zeros((500, 2))).flip_chances[0] < 0.01


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([], "no shots"),
        (np.zeros((0, 20)), "no shots"),
        ([[0] * 20, [0]], "not a rectangular array"),
        (np.zeros((5, 21)), "length 21, but this problem needs 20"),
        (np.zeros((5, 3), np.uint8), "bit_packed=True"),
        (np.eye(5000, 20, -4990) * 2, "from shot 4,096 on, .* row 894, position 0 is 2"),
        ((np.zeros((5, 20)), np.zeros((5, 1))), "without the observables"),
    ],
)
def test_bad_shots_are_refused(events, cause):
    with pytest.raises(ValueError, match=cause):
        learn_priors(Problem.from_circuit(CHAIN), events)


@pytest.mark.parametrize("form", ["b8", "named format", "array", "packed", "batches"])
def test_appended_observables_are_passed_over(tmp_path, form):
    circuit = surface_circuit(3, 3)
    both, path = shots(circuit, 300, append_observables=True), tmp_path / "shots.b8"
    packed = np.packbits(both, axis=1, bitorder="little")
    for name in (path, tmp_path / "shots.bin"):
        packed.tofile(name)
    events, options = {
        "b8": (path, {}),
        "named format": (tmp_path / "shots.bin", {"in_format": "b8"}),
        "array": (both, {}),
        "packed": (packed, {"bit_packed": True}),
        "batches": (iter([both[:100], both[100:]]), {}),
    }[form]
    problem = Problem.from_circuit(circuit)
    fitted = learn_priors(problem, events, appended_observables=True, **options)
    assert fitted.digest() == learn_priors(problem, both[:, :-1]).digest()


@pytest.mark.parametrize("noisy", [True, False])
def test_appended_observables_that_were_not_declared_are_noticed(tmp_path, noisy):
    circuit = surface_circuit(3, 3)
    problem = Problem.from_circuit(circuit if noisy else circuit.without_noise())
    both, hint = shots(circuit, 300, append_observables=True), "appended_observables=True"
    packed = np.packbits(both, axis=1, bitorder="little")
    packed.tofile(tmp_path / "fits_both.b8")
    packed[:299].tofile(tmp_path / "fits_one.b8")
    with warnings.catch_warnings(action="ignore"):  # of the generic noise
        for events in (tmp_path / "fits_both.b8", tmp_path / "fits_one.b8", both, packed):
            with pytest.raises(ValueError, match=f"24 detectors and then 1 observable.*{hint}"):
                learn_priors(problem, events, bit_packed=events is packed)


def test_options_that_do_not_fit_the_shots_are_refused():
    problem = Problem.from_matrix([[1, 1]], 0.1)
    with pytest.raises(ValueError, match="no observables"):
        learn_priors(problem, [[1]], appended_observables=True)
    with pytest.raises(ValueError, match="not a path"):
        learn_priors(problem, [[1]], in_format="b8")
