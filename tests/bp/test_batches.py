"""Batched agents, with and without memory, and agents for guides."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from qldpc_gym import Problem, estimate_error_rate, evaluate, make_decoder
from qldpc_gym.evaluation.chunks import batched_chunk_end

PROBLEM = Problem.bit_flip("BB72", 0.04)
PAULI = Problem.depolarizing("BB72", 0.06)
BATCHES = []


class OneFrame:
    """It turns through the nodes from a place that its seed gives."""

    def reset(self, seed):
        self.turn = seed

    def __call__(self, observation):
        self.turn += 1
        scores = (np.arange(72) + np.asarray(self.turn)[..., None]) % 72 + 1
        scores = scores + 100 * np.bitwise_count(observation["local_state"]).astype(int)
        return (scores * observation["action_mask"]).argmax(axis=-1)


class ManyFrames(OneFrame):
    batched = True

    def reset_rows(self, begins, seeds):
        self.turn = seeds if begins.all() else np.where(begins, seeds, self.turn)


class Guide:
    """Its guess depends on its seed and on the sweeps so far."""

    actions = "guides"
    features = ("beliefs",)

    def __init__(self, sign=1):
        self.sign = sign

    def reset(self, seed):
        self.turn = seed % 5

    def __call__(self, observation):
        self.turn += 1
        return self.sign * (np.asarray(self.turn)[..., None] - observation["beliefs"]) / 4


class BatchedGuide(Guide):
    batched = True
    fingerprint = "the same for every sign"

    def reset_rows(self, begins, seeds):
        self.turn = seeds % 5 if begins.all() else np.where(begins, seeds % 5, self.turn)


def plain_guide(observation):
    return 1 - observation["beliefs"] / 4


@pytest.mark.parametrize(("one", "many"), [(OneFrame(), ManyFrames()), (Guide(), BatchedGuide())])
def test_an_agent_with_memory_does_in_a_batch_what_it_does_alone(one, many):
    syndromes = PROBLEM.sample(150, seed=1).syndromes
    alone, batched = (make_decoder(agent, PROBLEM, max_iter=3) for agent in (one, many))
    assert data_equivalence(*(list(d.decode_detailed(syndromes)) for d in (alone, batched)))


@pytest.mark.parametrize("actions", ["nodes", "guides"])
def test_evaluate_keeps_the_rows_full_and_of_one_shape(actions):
    def agent(observation):
        BATCHES.append(len(observation["action_mask"]))
        if actions == "guides":
            return plain_guide(observation)
        counts = np.bitwise_count(observation["local_state"]) + 1
        return (counts * observation["action_mask"]).argmax(axis=-1)

    vars(agent).update(batched=True, actions=actions, fingerprint="counted")
    agent.features = ("beliefs",) if actions == "guides" else ()
    BATCHES.clear()
    make_decoder(agent, PROBLEM, max_iter=10)
    for_its_id = len(BATCHES)
    (result,) = evaluate(PROBLEM, agent, max_iter=10, max_shots=4200, workers=1)
    batches = BATCHES[2 * for_its_id :]
    steps = result.counts["iterations" if actions == "guides" else "updates"]
    assert set(batches) == {64}
    assert 0.8 < steps / sum(batches) <= 1


def test_a_run_that_may_stop_early_starts_with_small_chunks():
    def ends(shots, may_stop_early):
        found = [0]
        while found[-1] < shots:
            found.append(batched_chunk_end(found[-1], shots, 1000, may_stop_early))
        return found[1:]

    assert ends(3300, False) == [1100, 2200, 3300]
    assert ends(3300, True) == [128, 256, 512, 1024, 2162, 3300]
    (result,) = evaluate(PROBLEM, BatchedGuide(), max_iter=1, max_errors=5, workers=1)
    assert result.shots == 128


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(("env_id", "problem"), [("SVNS", PROBLEM), ("QSVNS", PAULI)])
def test_an_agent_for_guides_decodes_as_it_plays(env_id, problem, batched):
    def agent(observation):
        return plain_guide(observation)

    vars(agent).update(batched=batched, actions="guides", features=("beliefs",))
    syndromes = problem.sample(12, seed=2).syndromes
    result = make_decoder(agent, problem, max_iter=3).decode_detailed(syndromes)
    settings = {"actions": "guides", "features": ("beliefs",), "max_iter": 3}
    env = gym.make(f"QLDPC-{env_id}-v0", problem=problem, **settings)
    for shot, syndrome in enumerate(syndromes):
        observation, _ = env.reset(options={"syndrome": syndrome})
        terminated = truncated = False
        while not (terminated or truncated):
            observation, _, terminated, truncated, info = env.step(agent(observation))
        assert (terminated, info["iteration"]) == (result.converged[shot], result.iterations[shot])
        assert env.unwrapped.correction.tolist() == result.corrections[shot].tolist()
    assert len(set(result.iterations)) > 1


def test_the_id_of_an_agent_for_guides_follows_its_guides():
    first, again, other = (make_decoder(BatchedGuide(s), PROBLEM).settings for s in (1, 1, -1))
    assert first == again
    assert (first["agent"], first["actions"]) == (other["agent"], "guides")
    assert first["agent_actions"] != other["agent_actions"]


def test_an_agent_for_guides_has_an_estimate():
    problem = Problem.bit_flip("Steane", 0.02)
    spec = BatchedGuide(), {"max_iter": 3}
    estimate = estimate_error_rate(problem, spec, max_shots=3000, workers=1)
    errors = np.unpackbits(np.arange(128, dtype=np.uint8)[:, None], axis=1)[:, 1:]
    result = make_decoder(Guide(), problem, max_iter=3).decode_detailed(problem.syndrome(errors))
    failed = ~result.converged | problem.logical_errors(errors, result.corrections)
    exact = np.where(errors, 0.02, 0.98).prod(axis=1) @ failed
    assert estimate.error_rate == pytest.approx(exact, rel=0.5)


def agent_with(answer, **attributes):
    return type("Agent", (), {"__call__": lambda self, seen: answer, **attributes})()


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        (agent_with(np.zeros(71), actions="guides"), "shape"),
        (agent_with(np.full(72, np.nan), actions="guides"), "NaN"),
        (agent_with(np.zeros(72), actions="guides", batched=True), "shape"),
        (agent_with(np.zeros(72), actions="guides", skip=True), "skip"),
        (agent_with(np.zeros(72), actions="guides", groups="colours"), "groups"),
        (agent_with(np.zeros(72), actions="guide"), "Did you mean 'guides'"),
        (agent_with(np.zeros(72)), "set agent.actions = 'guides'"),
        (agent_with(0, reset_rows=print), "set agent.batched = True"),
    ],
)
def test_a_mistake_of_an_agent_is_named(agent, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(PROBLEM, agent, max_shots=5, workers=1)


def test_an_attribute_actions_that_is_no_text_is_the_agents_own_business():
    assert "actions" not in make_decoder(agent_with(0, actions=[1, 2]), PROBLEM).settings


@pytest.mark.parametrize("kept", [None, ["beliefs", "messages"]])
def test_a_stock_model_for_guides_decodes_as_it_plays(kept):
    stock = pytest.importorskip("stable_baselines3")
    problem = Problem.bit_flip("Steane", 0.1)
    features = "beliefs", "messages", "syndrome"
    env = gym.make("QLDPC-SVNS-v0", problem=problem, actions="guides", features=features)
    if kept:
        env = gym.wrappers.FilterObservation(env, kept)
    model = stock.PPO("MultiInputPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=1).learn(8)
    syndromes = problem.syndrome(np.eye(7, dtype=np.uint8))
    corrections = make_decoder(model, problem).decode_batch(syndromes)
    for syndrome, correction in zip(syndromes, corrections, strict=True):
        observation, _ = env.reset(options={"syndrome": syndrome})
        terminated = truncated = False
        while not (terminated or truncated):
            guide = model.predict(observation, deterministic=True)[0]
            observation, _, terminated, truncated, _ = env.step(guide)
        assert env.unwrapped.correction.tolist() == correction.tolist()
    with pytest.raises(ValueError, match="guides another graph"):
        make_decoder(model, PROBLEM)
    with pytest.raises(ValueError, match="trained on guides"):
        make_decoder(model, problem, actions="nodes")
