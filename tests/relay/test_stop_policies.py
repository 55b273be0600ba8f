import json
from itertools import pairwise
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import accepting, colour_code
from scipy.special import expit

from qldpc_gym import LegPolicy, Problem, StopPolicy, evaluate, make_decoder

COUNT = len(StopPolicy.features)
PROBLEM = Problem.bit_flip("BB72", 0.06)
SYNDROMES = PROBLEM.sample(60, seed=1).syndromes


def random_layers(seed, units):
    rng, sizes = np.random.default_rng(seed), [COUNT, *units, 1]
    return [(rng.normal(0, a**-0.5, (a, b)), rng.normal(0, 0.3, b)) for a, b in pairwise(sizes)]


@given(st.integers(0, 99), st.lists(st.integers(1, 70), max_size=4), st.booleans())
def test_the_compiled_network_is_the_plain_one(seed, units, tanh):
    layers, values = (
        random_layers(seed, units),
        np.random.default_rng(seed).uniform(-1, 1, (5, COUNT)),
    )
    urges = StopPolicy(layers, "tanh" if tanh else "relu").urge(values)
    for weights, biases in layers[:-1]:
        values = values @ weights + biases
        values = np.tanh(values) if tanh else np.maximum(values, 0)
    assert urges == pytest.approx((values @ layers[-1][0] + layers[-1][1])[:, 0], abs=1e-4)


def test_a_file_gives_the_same_decoder(tmp_path):
    policy = StopPolicy(random_layers(1, [9]), "tanh", effort_weight=2, settings={"seed": 3})
    policy.save(tmp_path / "stop")
    loaded = StopPolicy.load(tmp_path / "stop")
    assert (loaded.fingerprint, loaded.settings) == (policy.fingerprint, {"seed": 3})
    by_path, by_name = (
        make_decoder("rl-relay", PROBLEM, stop_policy=tmp_path / "stop"),
        make_decoder(policy, PROBLEM),
    )
    assert by_path.settings == by_name.settings


def rewritten(path, change):
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    with path.open("wb") as stream:
        np.savez(
            stream, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header, _: header.update(version=2), "format 2"),
        (lambda header, _: header.update(features=["legs"]), "reads the features"),
        (lambda header, _: header.update(activation="gelu"), "activation"),
        (lambda header, _: header.update(layers=10**12), "damaged"),
        (lambda header, _: header.update(layers=1), "layer 0"),
        (lambda _, arrays: arrays.update(biases0=np.zeros(3)), "layer 0"),
        (lambda _, arrays: arrays["weights1"].fill(np.nan), "finite"),
        (lambda _, arrays: arrays.update(biases1=np.array([print])), "stop.npz"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(change, cause, tmp_path):
    StopPolicy(random_layers(1, [4])).save(tmp_path / "stop.npz")
    rewritten(tmp_path / "stop.npz", change)
    with pytest.raises(ValueError, match=cause):
        make_decoder("rl-relay", PROBLEM, stop_policy=tmp_path / "stop.npz")


def test_another_kind_of_policy_or_a_bad_action_is_refused(tmp_path):
    LegPolicy.random().save(tmp_path / "legs.npz")
    with pytest.raises(ValueError, match="is a qldpc-gym leg policy"):
        make_decoder("rl-relay", PROBLEM, stop_policy=tmp_path / "legs.npz")
    with pytest.raises(TypeError, match="stop_policy must be"):
        make_decoder("rl-relay", PROBLEM, stop_policy=3)
    with pytest.raises(ValueError, match=r"0 to accept or 1 to search on, got 0\.5"):
        make_decoder("rl-relay", PROBLEM, stop_policy=lambda seen: 0.5).decode_batch(SYNDROMES)


@pytest.mark.parametrize("name", ["PPO", "DQN"])
def test_a_stock_model_runs_compiled_and_acts_as_it_does_in_torch(name):
    algorithm = getattr(pytest.importorskip("stable_baselines3"), name)
    model = algorithm("MlpPolicy", gym.make("QLDPC-Stop-v0", problem=PROBLEM), seed=2)
    seen = np.random.default_rng(1).uniform(-3, 3, (300, COUNT)).astype(np.float32)
    actions = StopPolicy.from_agent(model)(seen)
    assert np.array_equal(actions, model.predict(seen, deterministic=True)[0])
    assert 0 < actions.mean() < 1
    assert make_decoder("rl-relay", PROBLEM, stop_policy=model).releases_gil


def test_a_network_that_cannot_run_compiled_is_refused():
    nn = pytest.importorskip("torch").nn
    for modules, cause in (
        ([nn.Linear(COUNT, 4), nn.GELU(), nn.Linear(4, 2)], "ReLU or Tanh"),
        ([nn.Linear(COUNT, 3)], "2 actions"),
        ([nn.Linear(5, 2)], "layer 0"),
    ):
        with pytest.raises(ValueError, match=cause):
            StopPolicy.from_agent(nn.Sequential(*modules))


class Contrary(StopPolicy):
    def __call__(self, observation):
        return int(observation[0] == -1)


def test_every_policy_has_its_own_rows_and_a_subclass_acts_in_its_own_way():
    rules = [None, "votes", accepting(), Contrary(accepting().layers), lambda seen: 0]
    specs = {str(n): ("rl-relay", {"stop_policy": rule}) for n, rule in enumerate(rules)}
    decoders = [make_decoder(name, PROBLEM, **options) for name, options in specs.values()]
    assert len({decoder.settings["stop_policy"] for decoder in decoders}) == len(rules)
    assert np.median(decoders[3].decode_detailed(SYNDROMES).rounds) == 2
    results = evaluate(PROBLEM, specs, max_shots=200, workers=1)
    assert results[2].errors == results[4].errors


@pytest.mark.parametrize(("code", "legs"), [("toric3", 3), ("toric9", 1)])
def test_a_single_fault_is_checked_for_a_rival_only_at_a_short_distance(code, legs):
    problem = Problem.bit_flip(code, 0.001)
    syndromes = problem.syndrome(np.eye(problem.n, dtype=np.uint8))
    decoder = make_decoder("rl-relay", problem, stop_policy=StopPolicy.shipped())
    assert (decoder.decode_detailed(syndromes).rounds == legs).all()


def test_effort_buys_fewer_failures_with_more_work():
    problem = Problem.bit_flip("BB144", 0.06)
    specs = [f"rl-relay:effort={effort}" for effort in (0.02, 4)]
    low, high = evaluate(problem, specs, max_shots=3000, workers=1)
    assert high.errors < low.errors
    assert high.mean("updates") > 1.5 * low.mean("updates")


@pytest.mark.parametrize(
    "problem",
    [
        Problem.bit_flip("BB144", 0.05),
        Problem.depolarizing(colour_code(7), 0.09),
        Problem.circuit_noise("Steane", 0.002, 4),
        Problem.circuit_noise("toric4", 0.005, 30),
        Problem.circuit_noise("toric3", 0.004, 8),
    ],
    ids=str,
)
def test_the_failures_above_any_confidence_are_within_three_times_those_predicted(problem):
    errors, syndromes = problem.sample(600 if problem.n > 5000 else 8000, seed=1)
    prediction = make_decoder("rl-relay", problem).predict(syndromes)
    failed = (prediction.observables != problem.predict_observables(errors)).any(axis=1)
    for threshold in (-np.inf, 1, 2, 4, 6, 12):
        kept = prediction.confidence >= threshold
        due = expit(-prediction.confidence[kept]).sum()
        assert due / 3 - 3 < failed[kept].sum() < 3 * due + 3
    assert failed.sum() > 20


def test_a_file_of_format_1_opens_whole():
    policy = StopPolicy.load(Path(__file__).parent.parent / "fixtures" / "stop1" / "stop.npz")
    assert (policy.fingerprint, policy.settings) == ("8f05017d615ded57", {"seed": 1})
