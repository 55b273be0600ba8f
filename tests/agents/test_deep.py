import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
import torch
from gymnasium.utils.env_checker import data_equivalence
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.callbacks import MaskableEvalCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from agents.deep import (
    DeepSettings,
    LegPPOSettings,
    NativeVecEnv,
    ScorerAgent,
    export_scorer,
    export_table,
    load_agent,
    train,
    train_leg_ppo,
)
from agents.deep.scorer import NODE_FEATURES
from qldpc_gym import LegPolicy, Problem, QTable, evaluate, make_decoder, read_results

torch.set_num_threads(1)
algorithms = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
PROBLEM = Problem.bit_flip("BB72", 0.03)


@pytest.mark.parametrize("env_id", ["QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"])
@pytest.mark.filterwarnings("error")
def test_stable_baselines_accepts_the_environment(env_id):
    check_env(gym.make(env_id))


@pytest.mark.parametrize("processes", [False, True])
def test_stock_maskable_ppo_trains_and_obeys_the_masks(processes):
    name, strict = "qldpc_gym:QLDPC-SVNS-v0", {"invalid_action": "raise"}
    env = gym.make(name, **strict)
    if processes:
        env = make_vec_env(name, 2, env_kwargs=strict, vec_env_cls=SubprocVecEnv)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=128, n_epochs=1, seed=1)
    before = model.policy.parameters_to_vector()
    model.learn(256)
    env.close()
    assert (model.policy.parameters_to_vector() != before).any()


@pytest.mark.parametrize("limit", [None, 2])
def test_the_adapter_equals_dummy_vec_env(limit):
    arguments = {"code": "Steane", "max_iter": 2, "error_rate": 0.3, "max_episode_steps": limit}
    ours = NativeVecEnv("QLDPC-SVNS-v0", 3, **arguments)
    theirs = DummyVecEnv([lambda: gym.make("QLDPC-SVNS-v0", **arguments)] * 3)
    for envs in (ours, theirs):
        envs.seed(5)
        envs.set_options([{}, {"error_rate": 0.5}, {}])
    assert data_equivalence(ours.reset(), dict(theirs.reset()))
    truncations = 0
    for actions in np.random.default_rng(0).integers(0, 7, (200, 3)):
        mine, (observation, *rest) = ours.step(actions), theirs.step(actions)
        assert data_equivalence(mine, (dict(observation), *rest), exact=True)
        assert data_equivalence(ours.reset_infos, theirs.reset_infos)
        assert data_equivalence(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        truncations += sum(info["TimeLimit.truncated"] for info in mine[3])
    assert truncations


@pytest.mark.parametrize("frames", ["weighted", "all"])
@pytest.mark.parametrize("native", [False, True])
def test_a_success_is_logged_for_every_episode_that_is_played(frames, native):
    name, arguments = "QLDPC-Stop-v0", {"problem": PROBLEM, "frames": frames}
    env = VecMonitor(NativeVecEnv(name, 2, **arguments)) if native else gym.make(name, **arguments)
    model = stable_baselines3.PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=1).learn(64)
    assert model.ep_info_buffer
    assert len(model.ep_success_buffer) == len(model.ep_info_buffer)


def test_evaluation_under_a_time_limit_counts_the_cut_episodes_as_failures(tmp_path):
    env = gym.make("QLDPC-SVNS-v0", code="Steane", error_rate=0.1, max_episode_steps=2)
    env = Monitor(env, info_keywords=("is_success", "converged", "logical_error"))
    callback = MaskableEvalCallback(env, n_eval_episodes=40, eval_freq=8, log_path=tmp_path)
    MaskablePPO("MultiInputPolicy", env, n_steps=8, batch_size=8, seed=1).learn(8, callback)
    (successes,) = callback.evaluations_successes
    assert len(successes) == 40
    assert 0.2 < np.mean(successes) < 0.9


@algorithms
def test_a_short_run_beats_the_random_order_on_a_code_it_never_saw(algorithm):
    model = train(PROBLEM, DeepSettings(algorithm, steps=40_000, seed=1))
    larger = Problem.bit_flip("BB288", 0.03)
    decoders = [("rl-svns", {"policy": export_table(model, larger)}), "svns-shuffled"]
    learned, blind = evaluate(larger, decoders, max_iter=10, max_shots=2000, workers=1)
    assert learned.mean("updates") < 0.7 * blind.mean("updates")


def test_dqn_masks_its_actions_and_its_targets():
    model = train(PROBLEM, DeepSettings("dqn", steps=2000, num_envs=4))
    batch = model.replay_buffer.sample(1000)
    assert batch.observations["action_mask"].gather(1, batch.actions).all()
    best = model.q_net_target(batch.next_observations).argmax(dim=1, keepdim=True)
    assert batch.next_observations["action_mask"].gather(1, best).all()


@algorithms
@pytest.mark.parametrize("build", [Problem.bit_flip, Problem.depolarizing])
def test_an_exported_table_decodes_as_its_model(algorithm, build):
    problem = build("BB72", 0.05)
    model = train(problem, DeepSettings(algorithm, steps=500, num_envs=4))
    syndromes = problem.sample(20, seed=1).syndromes
    played = make_decoder(ScorerAgent(model), problem, max_iter=3)
    compiled = make_decoder("rl-svns", problem, policy=export_table(model, problem), max_iter=3)
    assert data_equivalence(played.decode_detailed(syndromes), compiled.decode_detailed(syndromes))


@algorithms
def test_a_seed_decides_the_model(algorithm):
    first, again, other = (
        ScorerAgent(train(PROBLEM, DeepSettings(algorithm, 500, seed, num_envs=4))).fingerprint
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_model_that_reads_progress_plays_but_does_not_export():
    problem = Problem.depolarizing("BB72", 0.01)
    model = train(problem, DeepSettings(steps=200, num_envs=2, features=NODE_FEATURES))
    (result,) = evaluate(problem, ScorerAgent(model), max_shots=20, max_iter=5, workers=1)
    assert result.errors <= 1
    with pytest.raises(ValueError, match="reads beliefs"):
        export_table(model, problem)
    with pytest.raises(ValueError, match="reads progress"):
        export_scorer(model)
    with pytest.raises(ValueError, match="trained on Pauli noise"):
        make_decoder(ScorerAgent(model), PROBLEM)


@algorithms
def test_an_interrupted_run_resumes_from_its_checkpoint(algorithm, tmp_path, monkeypatch):
    settings, path = DeepSettings(algorithm, steps=1024, num_envs=4), tmp_path / "run"
    real, steps = NativeVecEnv.step_wait, []

    def step_wait(self):
        steps.append(None)
        if len(steps) == 129:
            raise KeyboardInterrupt
        return real(self)

    monkeypatch.setattr(NativeVecEnv, "step_wait", step_wait)
    with pytest.raises(KeyboardInterrupt):
        train(PROBLEM, settings, checkpoint=path)
    with pytest.raises(ValueError, match="other settings"):
        train(PROBLEM, DeepSettings(algorithm), checkpoint=path)
    assert train(PROBLEM, settings, checkpoint=path).num_timesteps == 1024
    assert len(steps) == 1024 // 4 + 1


@algorithms
def test_the_command_writes_a_model_a_table_and_logs(algorithm, cli, tmp_path):
    train_line = f"train {algorithm} --code BB72 --steps 12000 --num-envs 16 --max-iter 2"
    assert cli(f"{train_line} --out m.zip --export t.npz")[0] == 0
    assert QTable.load("t.npz").settings["model"] == load_agent("m.zip").fingerprint
    (run,) = (tmp_path / "m.zip.logs").iterdir()
    assert "rollout/ep_len_mean" in EventAccumulator(str(run)).Reload().Tags()["scalars"]
    cli(
        "evaluate --code BB72 --error-rate 0.02 --max-shots 50 --max-iter 3 --workers 1 "
        "--out r.csv --decoder rl-svns --policy t.npz --agent agents.deep:load_agent:path=m.zip"
    )
    table, model = read_results("r.csv")
    assert table.mean("updates") == model.mean("updates")


@pytest.mark.parametrize(
    ("build", "settings"),
    [
        (Problem.bit_flip, {"features": ("beliefs", "belief_change")}),
        (Problem.bit_flip, {"features": ("belief_change", "decisions"), "hidden": 40}),
        (Problem.bit_flip, {"features": ("beliefs",), "skip": True, "algorithm": "dqn"}),
        (Problem.depolarizing, {"features": NODE_FEATURES[:-1], "hidden": 8}),
        (Problem.depolarizing, {"skip": True}),
    ],
)
def test_an_exported_scorer_decodes_as_its_model_up_to_rounding(build, settings):
    problem = build("BB72", 0.05).with_priors(np.random.default_rng(0).uniform(0.03, 0.07, 72))
    model = train(problem, DeepSettings(steps=300, num_envs=4, **settings))
    with torch.no_grad():  # scores far apart, and on both sides of zero
        last = model.policy.scorer.node_net[-1]
        last.weight.normal_(generator=torch.Generator().manual_seed(1))
        agent = ScorerAgent(model)
        agent.prepare(problem)
        last.bias -= float(np.median(agent.scores(model.env.reset()))) + 1e-3
    syndromes, skip = problem.sample(20, seed=1).syndromes, settings.get("skip", False)
    played = make_decoder(ScorerAgent(model), problem, max_iter=5).decode_detailed(syndromes)
    policies = [export_scorer(model)]
    if "features" not in settings:
        policies.append(export_table(model, problem))
    for policy in policies:
        compiled = make_decoder("rl-svns", problem, policy=policy, skip=skip, max_iter=5)
        assert (compiled.decode_detailed(syndromes).updates == played.updates).sum() >= 18
    assert (played.updates <= 72 * (played.iterations - 1)).any() == skip


def test_the_command_exports_a_scorer_that_decodes_without_torch(cli):
    line = "train dqn --code BB72 --steps 200 --num-envs 4 --features beliefs --skip"
    assert cli(f"{line} --out m.zip --export s.npz")[0] == 0
    program = (
        "import sys; from qldpc_gym import *; problem = Problem.bit_flip('BB144', 0.01);"
        "(result,) = evaluate(problem, 'rl-svns:policy=s.npz,skip=true', max_shots=50, workers=1);"
        "print(result.errors, result.metadata['skip'], 'torch' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.split() == ["0", "learned", "False"]


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
def test_stock_algorithms_train_on_the_relay_environment_and_then_decode(algorithm):
    problem = Problem.bit_flip("BB72", 0.06)
    options = {"n_steps": 64} if algorithm == "PPO" else {"learning_starts": 56}
    env = gym.make("QLDPC-Relay-v0", problem=problem, effort=0.003)
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=1, **options).learn(64)
    assert any(episode["l"] > 1 for episode in model.ep_info_buffer)

    def agent(observation):
        return model.predict(observation, deterministic=True)[0]

    agent.fingerprint = algorithm
    syndromes = problem.sample(30, seed=1).syndromes
    result = make_decoder("rl-relay", problem, leg_policy=agent, effort=0.005).decode_detailed(
        syndromes
    )
    assert result.rounds.max() > 1
    assert np.array_equal(problem.syndrome(result.corrections), syndromes)


def test_the_leg_policy_from_ppo_acts_as_its_actor_and_a_run_resumes(tmp_path):
    problem, settings = (
        Problem.bit_flip("BB72", 0.06),
        LegPPOSettings(256, num_envs=4, learning_rate=0.01),
    )
    policy = train_leg_ppo(problem, settings, checkpoint=tmp_path / "run")
    assert (
        train_leg_ppo(problem, settings, checkpoint=tmp_path / "run").fingerprint
        == policy.fingerprint
    )
    assert np.abs(policy.output[14:]).max() > 0.001
    observation = gym.make("QLDPC-Relay-v0", problem=problem, chains=8).reset(seed=1)[0]
    observation[..., 14:] = 0
    with (tmp_path / "run").open("rb") as stream:
        action = stable_baselines3.PPO.load(stream).predict(observation, deterministic=True)[0]
    assert policy(observation).ravel() == pytest.approx(action, abs=1e-5)


def test_legs_ppo_writes_the_default_unless_the_learned_policy_is_better(cli, monkeypatch):
    plain_bp = LegPolicy(np.zeros((14, 4)))
    monkeypatch.setattr("agents.deep.commands._LEAST_CHECK", 0.002)

    def learn_plain_bp(problem, settings, checkpoint):
        checkpoint.touch()
        return plain_bp

    monkeypatch.setattr("agents.deep.commands.train_leg_ppo", learn_plain_bp)
    line = "train legs-ppo --code BB144 --error-rate 0.04 --steps 1 --force --out p.npz"
    assert "The default is no worse" in cli(line)[1]
    default = LegPolicy.shipped(Problem.bit_flip("BB144", 0.04))
    assert LegPolicy.load("p.npz").fingerprint == default.fingerprint
    monkeypatch.setattr("agents.legs.check.Check.is_gain", True)
    assert "The learned policy is better" in cli(line)[1]
    assert LegPolicy.load("p.npz").fingerprint == plain_bp.fingerprint


def test_a_run_that_did_not_merge_twins_resumes_only_in_that_way(tmp_path):
    problem = Problem.from_matrix([[1, 1, 1, 0], [0, 0, 1, 1]], 0.05)
    settings, path = DeepSettings("dqn", 8, num_envs=2), tmp_path / "run"
    train(problem, settings, checkpoint=path, merge_twins=False)
    with pytest.raises(ValueError, match="merge_twins=False"):
        train(problem, settings, checkpoint=path)
    assert train(problem, settings, checkpoint=path, merge_twins=False).num_timesteps == 8
