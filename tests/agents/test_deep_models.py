"""Stable-baselines3 models as decoders, and their exports."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize
from torch import nn

from agents import FixedOrder, NewsFirst
from agents.deep import (
    LegPPOSettings,
    MaskedDQN,
    NativeVecEnv,
    NodePolicy,
    NodeQPolicy,
    ScorerAgent,
    export_scorer,
    export_table,
    load_agent,
    train_leg_ppo,
)
from agents.deep.legs import SharedLegPolicy
from qldpc_gym import Problem, StopPolicy, evaluate, make_decoder
from qldpc_gym.policies.model_agent import ModelAgent

torch.set_num_threads(1)
PROBLEM = Problem.bit_flip("BB72", 0.05)
PAULI = Problem.depolarizing("BB72", 0.05)
SYNDROMES = PROBLEM.sample(12, seed=1).syndromes
SHORT = {
    PPO: {"n_steps": 32, "n_epochs": 1},
    MaskablePPO: {"n_steps": 32, "n_epochs": 1},
    DQN: {"buffer_size": 200},
    QRDQN: {"buffer_size": 200},
    MaskedDQN: {"buffer_size": 200},
    SAC: {"buffer_size": 10},
}
NODE_MODELS = pytest.mark.parametrize(
    ("algorithm", "policy"), [(MaskablePPO, NodePolicy), (MaskedDQN, NodeQPolicy)]
)


def new(algorithm, policy, env, **policy_kwargs):
    return algorithm(policy, env, seed=1, policy_kwargs=policy_kwargs, **SHORT.get(algorithm, {}))


def copies(name, problem=PROBLEM, **arguments):
    return NativeVecEnv(f"QLDPC-{name}-v0", 2, problem=problem, **arguments)


def stop_observations():
    env = gym.make_vec("QLDPC-Stop-v0", 16, problem=PROBLEM)
    env.reset(seed=5)
    return np.concatenate([env.step(np.arange(16) % 4 > 0)[0] for _ in range(12)])


def assert_same_decoding(*decoders):
    first, second = (tuple(decoder.decode_detailed(SYNDROMES)) for decoder in decoders)
    assert data_equivalence(first, second, exact=True)


def by_hand(model, normalise=lambda seen: seen, **attributes):
    """The agent that a user would write."""

    def agent(seen):
        masks = {"action_masks": seen["action_mask"]} if isinstance(model, MaskablePPO) else {}
        return model.predict(normalise(seen), deterministic=True, **masks)[0]

    vars(agent).update(attributes, fingerprint="by hand")
    return agent


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN])
def test_a_stop_policy_keeps_the_statistics_of_vec_normalize(algorithm, tmp_path):
    env = VecNormalize(copies("Stop"), clip_obs=1.5)
    model, seen = new(algorithm, "MlpPolicy", env).learn(64), stop_observations()
    last = model.q_net.q_net[-1] if algorithm is DQN else model.policy.action_net
    last.bias.data[1] -= np.median(StopPolicy.from_agent(model).urge(seen)) + 1e-5
    policy, expected = StopPolicy.from_agent(model), by_hand(model, env.normalize_obs)
    policy.save(tmp_path / "stop.npz")
    loaded = StopPolicy.load(tmp_path / "stop.npz")
    assert np.array_equal(loaded(seen), expected(seen))
    assert not np.array_equal(expected(seen), by_hand(model)(seen))
    assert loaded.fingerprint == policy.fingerprint
    given = model, tmp_path / "stop.npz", expected
    decoders = [make_decoder("rl-relay", PROBLEM, stop_policy=one, effort=0.01) for one in given]
    assert [decoder.releases_gil for decoder in decoders] == [True, True, False]
    assert_same_decoding(*decoders[::2])
    assert_same_decoding(*decoders[1:])


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_loaded_model_that_has_lost_its_statistics_is_refused(algorithm, tmp_path):
    for env in (copies("Stop"), VecNormalize(copies("Stop"), norm_obs=False)):
        new(algorithm, "MlpPolicy", env).learn(64).save(tmp_path / "raw.zip")
        assert type(StopPolicy.from_agent(algorithm.load(tmp_path / "raw.zip"))) is StopPolicy
    env = VecNormalize(copies("Stop"))
    model = new(algorithm, "MlpPolicy", env).learn(64)
    model.save(tmp_path / "model.zip")
    for plain in (None, env.venv):
        with pytest.raises(ValueError, match=r"env=VecNormalize\.load"):
            make_decoder(algorithm.load(tmp_path / "model.zip", env=plain), PROBLEM)
    whole = algorithm.load(tmp_path / "model.zip", env=env)
    assert StopPolicy.from_agent(whole).fingerprint == StopPolicy.from_agent(model).fingerprint


def spread_scores(model):
    model.policy.scorer.node_net[-1].weight.data.normal_(generator=torch.Generator().manual_seed(1))
    return model


def assert_chooses_as(agent, model, env):
    """Equal scores may be ordered otherwise, so the model's own scores judge the choice."""
    agent.prepare(PROBLEM)
    env.training = False
    seen = env.reset()
    for _ in range(30):
        actions = agent(env.get_original_obs())
        features = model.policy.make_features_extractor()(model.policy.obs_to_tensor(seen)[0])
        scores = model.policy.scorer.forward_actor(features).detach().numpy()
        best = np.where(seen["action_mask"], scores, -np.inf).max(axis=1)
        assert scores[[0, 1], actions] == pytest.approx(best, abs=1e-4)
        seen = env.step(actions)[0]


@NODE_MODELS
@pytest.mark.parametrize("key", ["beliefs", "local_state"])
def test_a_scorer_under_vec_normalize_acts_as_its_model(algorithm, policy, key, tmp_path):
    env = VecNormalize(copies("SVNS", features={key} - {"local_state"}), norm_obs_keys=[key])
    model = spread_scores(new(algorithm, policy, env).learn(64))
    assert_chooses_as(ScorerAgent(model), model, env)
    with pytest.raises(ValueError, match=r"VecNormalize.*ScorerAgent\(model\)"):
        export_scorer(model)
    with pytest.raises(ValueError, match="statistics for each node"):
        make_decoder(ScorerAgent(model), Problem.bit_flip("BB144", 0.05))
    model.save(tmp_path / "model.zip")
    if key == "local_state":
        table = make_decoder("rl-svns", PROBLEM, policy=export_table(model, PROBLEM), max_iter=1)
        assert_same_decoding(table, make_decoder(ScorerAgent(model), PROBLEM, max_iter=1))
    for options in ({}, {"env": env.venv}):
        with pytest.raises(ValueError, match="statistics are not in its file"):
            ScorerAgent(algorithm.load(tmp_path / "model.zip", **options))
    fresh = VecNormalize(env.venv, norm_obs_keys=[key])
    with pytest.raises(ValueError, match="new VecNormalize"):
        ScorerAgent(algorithm.load(tmp_path / "model.zip", env=fresh))
    whole = ScorerAgent(algorithm.load(tmp_path / "model.zip", env=env))
    assert whole.fingerprint == ScorerAgent(model).fingerprint


@pytest.mark.parametrize("algorithm", [DQN, MaskedDQN, PPO])
def test_a_loaded_model_that_needs_no_statistics_decodes(algorithm, tmp_path):
    env = copies("SVNS", features=["beliefs", "belief_change", "progress"])
    model = new(algorithm, "MultiInputPolicy", env).learn(64)
    model.save(tmp_path / "model.zip")
    loaded = [algorithm.load(tmp_path / "model.zip", env=given) for given in (None, env)]
    if algorithm is DQN:
        with pytest.raises(ValueError, match=r"write DQN\.load\(path\)"):
            ModelAgent(loaded.pop())
    assert {ModelAgent(one).fingerprint for one in loaded} == {ModelAgent(model).fingerprint}


@pytest.mark.parametrize("algorithm", [PPO, DQN, QRDQN])
@pytest.mark.parametrize("groups", [None, "colours"])
def test_a_model_that_knows_no_masks_takes_its_best_allowed_action(algorithm, groups):
    env = copies("SVNS", groups=groups)
    model = new(algorithm, "MultiInputPolicy", env, net_arch=[])
    count = env.action_space.n
    order = np.random.default_rng(1).permutation(count)
    *_, last = (
        layer
        for name, layer in model.policy.named_modules()
        if isinstance(layer, nn.Linear) and "target" not in name and "value" not in name
    )
    last.weight.data[:] = 0
    last.bias.data.view(-1, count)[:] = -torch.tensor(np.argsort(order))
    fixed = make_decoder(FixedOrder(order), PROBLEM, groups=groups, max_iter=1)
    assert_same_decoding(make_decoder(model, PROBLEM, max_iter=1), fixed)


def halved(seen):
    return seen | {"beliefs": seen["beliefs"] / 2} if isinstance(seen, dict) else seen / 2


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("SVNS", {"features": ["beliefs"]}),
        ("SVNS", {"features": ["beliefs"], "groups": "colours"}),
        ("Stop", {}),
        ("Relay", {}),
    ],
)
def test_a_model_under_a_wrapper_that_changes_observations_is_refused(name, arguments, tmp_path):
    env = gym.make(f"QLDPC-{name}-v0", problem=PROBLEM, **arguments)
    policy = "MultiInputPolicy" if name == "SVNS" else "MlpPolicy"
    transformed = new(A2C, policy, gym.wrappers.TransformObservation(env, halved, None))
    new(A2C, policy, gym.wrappers.FrameStackObservation(env, 2)).save(tmp_path / "stacked.zip")
    for model in (transformed, A2C.load(tmp_path / "stacked.zip")):
        with pytest.raises(ValueError, match="a wrapper changed the observations"):
            make_decoder(model, PROBLEM)


def test_a_saved_model_that_saw_values_outside_its_space_is_refused(tmp_path):
    def shifted(seen):
        return seen | {"progress": seen["progress"] - 2}

    env = gym.make("QLDPC-SVNS-v0", problem=PROBLEM, features=["progress"])
    model = new(MaskedDQN, NodeQPolicy, gym.wrappers.TransformObservation(env, shifted, None))
    model.learn(4).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="a wrapper changed the observations"):
        load_agent(tmp_path / "model.zip")


class Eager(ActorCriticPolicy):
    def _get_action_dist_from_latent(self, latent_pi):
        logits = self.action_net(latent_pi) + torch.tensor([0, 1e-3])
        return self.action_dist.proba_distribution(action_logits=logits)


class Contrary(DQN):
    def predict(self, observation, *arguments, **options):
        return 1 - super().predict(observation, *arguments, **options)[0], None


@pytest.mark.parametrize(
    ("algorithm", "policy", "options", "cause"),
    [
        (PPO, Eager, {}, "probe observations"),
        (Contrary, "MlpPolicy", {}, "probe observations"),
        (PPO, "MlpPolicy", {"activation_fn": nn.ELU}, "ReLU or Tanh"),
        (A2C, "MlpPolicy", {"net_arch": [1024]}, "512 units"),
        (QRDQN, "MlpPolicy", {}, "plain layers"),
    ],
)
def test_a_stop_model_that_cannot_be_exported_decodes_in_torch(algorithm, policy, options, cause):
    model = new(algorithm, policy, copies("Stop"), **options)
    with pytest.raises(ValueError, match=f"{cause}.*stop_policy=model"):
        StopPolicy.from_agent(model)
    with pytest.warns(UserWarning, match=f"runs in torch.*{cause}"):
        decoder = make_decoder("rl-relay", PROBLEM, stop_policy=model, effort=0.005)
    own = make_decoder("rl-relay", PROBLEM, stop_policy=by_hand(model), effort=0.005)
    assert_same_decoding(decoder, own)


@pytest.mark.parametrize(("name", "value"), [("deviation", 0), ("mean", np.nan), ("limit", -1)])
def test_damaged_statistics_are_refused(name, value, tmp_path):
    path = tmp_path / "stop.npz"
    StopPolicy.from_agent(new(PPO, "MlpPolicy", VecNormalize(copies("Stop")))).save(path)
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {name: np.full_like(arrays[name], value)})
    with pytest.raises(ValueError, match="damaged normalised stop policy"):
        StopPolicy.load(path)


def test_a_sequential_with_a_hook_is_not_exported_but_decodes():
    network = nn.Sequential(nn.Linear(len(StopPolicy.features), 2))
    network.register_forward_hook(lambda _, __, outputs: outputs + torch.tensor([0, 100]))
    with pytest.warns(UserWarning, match="probe observations"):
        decoder = make_decoder("rl-relay", PROBLEM, stop_policy=network, effort=0.005)
    assert np.median(decoder.decode_detailed(SYNDROMES).rounds) == 6


class Leftward(NodePolicy):
    def _get_action_dist_from_latent(self, latent_pi):
        return super()._get_action_dist_from_latent(latent_pi - 0.01 * torch.arange(72))


def test_every_export_of_a_scorer_refuses_a_model_that_acts_otherwise():
    model = new(MaskablePPO, Leftward, copies("SVNS"))
    for export in (ScorerAgent, export_scorer, lambda model: export_table(model, PROBLEM)):
        with pytest.raises(ValueError, match=r"probe observations.*make_decoder\(model"):
            export(model)
    model = spread_scores(new(MaskablePPO, NodePolicy, copies("SVNS", features=["beliefs"])))
    model.policy.scorer.node_net[1] = nn.Tanh()
    ScorerAgent(model)
    with pytest.raises(ValueError, match="compiled scorer would act differently"):
        export_scorer(model)
    model = new(MaskablePPO, NodePolicy, copies("SVNS"))
    model.policy.scorer.score = lambda inputs: inputs[..., 0] - inputs[..., 0].roll(1, dims=1)
    with pytest.raises(ValueError, match="table would act differently"):
        export_table(model, PROBLEM)


def test_the_export_of_a_leg_policy_refuses_a_model_that_acts_otherwise(monkeypatch):
    usual = SharedLegPolicy._predict
    monkeypatch.setattr(SharedLegPolicy, "_predict", lambda *a, **k: usual(*a, **k) + 0.1)
    with pytest.raises(ValueError, match="leg policy would act differently"):
        train_leg_ppo(PROBLEM, LegPPOSettings(1, num_envs=1))


@pytest.mark.parametrize(
    ("algorithm", "name", "option"),
    [
        (PPO, "Stop", "stop_policy"),
        (A2C, "Stop", "stop_policy"),
        (DQN, "Stop", "stop_policy"),
        (QRDQN, "Stop", "stop_policy"),
        (SAC, "Relay", "leg_policy"),
        (MaskablePPO, "SVNS", "policy"),
    ],
)
def test_a_model_file_is_refused_with_the_line_that_opens_it(algorithm, name, option, tmp_path):
    policy = "MultiInputPolicy" if name == "SVNS" else "MlpPolicy"
    new(algorithm, policy, copies(name), net_arch=[4]).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match=rf"[=(]{algorithm.__name__}\.load\('.*model\.zip'\)"):
        make_decoder("rl-relay", PROBLEM, **{option: tmp_path / "model.zip"})


@pytest.mark.parametrize(
    ("algorithm", "arguments"),
    [(MaskablePPO, {}), (MaskablePPO, {"features": ["beliefs"], "skip": True})],
)
def test_a_stock_model_is_a_decoder_and_is_not_exported(algorithm, arguments):
    env = VecNormalize(copies("SVNS", **arguments), norm_obs_keys=["local_state"])
    model = new(algorithm, "MultiInputPolicy", env).learn(64)
    own = by_hand(model, env.normalize_obs, **arguments)
    ours, theirs = (
        evaluate(PROBLEM, one, max_iter=1, max_shots=6, workers=1)[0] for one in (model, own)
    )
    assert ours.decoder == algorithm.__name__
    assert_same_decoding(*(make_decoder(one, PROBLEM, max_iter=1) for one in (model, own)))
    assert (ours.errors, ours.mean("updates")) == (theirs.errors, theirs.mean("updates"))
    for other in (PAULI, Problem.bit_flip("BB144", 0.05)):
        with pytest.raises(ValueError, match="another graph or kind of noise"):
            make_decoder(model, other)
    for refuse in (export_scorer, lambda model: make_decoder("rl-svns", PROBLEM, policy=model)):
        with pytest.raises(TypeError, match=r"make_decoder\(model, problem\)"):
            refuse(model)


@pytest.mark.parametrize("chains", [1, 8])
def test_a_stock_model_is_a_leg_policy(chains):
    env = VecNormalize(copies("Relay", chains=chains, effort=0.003))
    model = new(PPO, "MlpPolicy", env, net_arch=[8]).learn(64)
    model.policy.action_net.weight.data *= 50

    def own(seen):
        return by_hand(model, env.normalize_obs)(seen).reshape(8, -1)

    own.batched, own.fingerprint = True, "by hand"
    expected = make_decoder("rl-relay", PROBLEM, leg_policy=own, effort=0.005)
    assert_same_decoding(make_decoder(model, PROBLEM, effort=0.005), expected)
    as_option = make_decoder("rl-relay", PROBLEM, leg_policy=model, effort=0.005)
    assert_same_decoding(as_option, expected)
    with pytest.raises(ValueError, match="trained on QLDPC-Relay-v0"):
        make_decoder("rl-relay", PROBLEM, stop_policy=model)


def test_a_model_that_no_agent_can_stand_for_is_refused():
    env = gym.make("QLDPC-Stop-v0", problem=PROBLEM)
    with pytest.raises(ValueError, match="a wrapper changed the observations"):
        StopPolicy.from_agent(PPO("MlpPolicy", gym.wrappers.NormalizeObservation(env)))
    with pytest.raises(TypeError, match="recurrent"):
        make_decoder(RecurrentPPO("MlpLstmPolicy", env), PROBLEM)


@NODE_MODELS
@pytest.mark.parametrize("features", [(), ("beliefs",)])
def test_sides_follow_from_the_spaces(algorithm, policy, features):
    six_checks = Problem.from_matrix(np.ones((6, 72)), 0.05)
    for problem in (PAULI, six_checks):
        env = gym.make("QLDPC-QSVNS-v0", problem=problem, features=features)
        assert export_scorer(new(algorithm, policy, env)).sides == problem.sides
    with pytest.raises(ValueError, match="sides is 2, but the environment has 1"):
        new(algorithm, policy, env, sides=2)


@NODE_MODELS
@pytest.mark.parametrize("sides", [1, 2])
def test_a_model_whose_spaces_state_no_sides_opens_as_it_was(algorithm, policy, sides, tmp_path):
    env = copies("QSVNS", PAULI)
    del env.observation_space["local_state"].sides
    model = new(algorithm, policy, env, **{"sides": 2} if sides == 2 else {})
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy")
    assert load_agent(tmp_path / "model.zip").scorer.sides == sides
    assert policy.load(tmp_path / "policy").scorer.sides == sides


@pytest.mark.parametrize(
    ("algorithm", "policy", "name"),
    [
        (MaskablePPO, NodePolicy, "QSVNS"),
        (MaskedDQN, NodeQPolicy, "QSVNS"),
        (PPO, SharedLegPolicy, "Relay"),
    ],
)
def test_a_saved_policy_loads_as_the_same_policy(algorithm, policy, name, tmp_path):
    env = copies(name, PAULI)
    saved, seen = new(algorithm, policy, env, hidden=8).policy, env.reset()
    saved.save(tmp_path / "policy")
    actions = [by_hand(one)(seen) for one in (saved, policy.load(tmp_path / "policy"))]
    assert np.array_equal(*actions)


IDS = """
import gymnasium as gym
from sb3_contrib import MaskablePPO
from agents.deep import NodePolicy, ScorerAgent
from qldpc_gym import Problem, make_decoder

class Tilted(ScorerAgent):
    def __init__(self, model, tilt):
        super().__init__(model)
        self.tilt = tilt

    def scores(self, observation):
        return self.tilt * super().scores(observation)

class Lowest(ScorerAgent):
    def scores(self, observation):
        return -super().scores(observation)

problem = Problem.bit_flip("Steane", 0.05)
env = gym.make("QLDPC-SVNS-v0", problem=problem)
kinds = (NodePolicy, 1), (NodePolicy, 2), ("MultiInputPolicy", 1), ("MultiInputPolicy", 2)
plain = {"ortho_init": False}  # its rounding depends on the number of threads
models = [MaskablePPO(policy, env, seed=seed, policy_kwargs=plain) for policy, seed in kinds]
model = models[0]
agents = [ScorerAgent(model), Lowest(model), Lowest(models[1]), Tilted(model, 2), Tilted(model, -2)]
ids = [make_decoder(agent, problem).settings["agent"] for agent in agents + models]
"""


def test_subclasses_and_models_have_their_own_ids_in_every_process():
    here = {"__name__": "__main__"}
    exec(IDS, here)
    assert len(set(here["ids"])) == 9
    there = subprocess.check_output([sys.executable, "-c", f"{IDS}\nprint(*ids)"], text=True)
    assert there.split() == here["ids"]
    agent = here["Lowest"](here["model"])
    agent.prepare(PROBLEM)
    assert agent.fingerprint == here["ids"][1]
    agent.fingerprint = "named"
    assert make_decoder(agent, PROBLEM).settings["agent"] == "named"


class Named:
    fingerprint = "named"

    def __call__(self, observation):
        return observation["action_mask"].argmax()


def test_a_subclass_does_not_inherit_a_fixed_or_forwarded_id():
    heirs = [type("Heir", (kind,), {"__call__": lambda *_: 0}) for kind in (Named, NewsFirst)]
    agents = Named(), NewsFirst(Named()), heirs[0](), heirs[1](Named())
    ids = [make_decoder(agent, PROBLEM).settings["agent"] for agent in agents]
    assert ids[:2] == ["named", "news-first-named"]
    assert len(set(ids)) == 4
