import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest
from clones import CLONES

from agents import FixedOrder, LargestResidual, MostUnsatisfied, RandomOrder, TabularQLearner
from qldpc_gym import Problem, QTable, evaluate
from qldpc_gym.bp.policies.training import train_table


def make(env_id="QLDPC-SVNS-v0", **arguments):
    return gym.make(env_id, **{"code": "BB72", "max_iter": 4} | arguments)


def train(env, episodes=40, **settings):
    return TabularQLearner(env, **{"seed": 1} | settings).learn(episodes).table


class Recorder(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.steps = []

    def reset(self, **arguments):
        self.last, info = super().reset(**arguments)
        return self.last, info

    def step(self, action):
        result = super().step(action)
        self.steps.append((self.last, action, *result))
        self.last = result[0]
        return result


@pytest.mark.parametrize(
    ("arguments", "settings"),
    [
        ({}, {}),
        ({"env_id": "QLDPC-QSVNS-v0"}, {}),
        ({"remaining_set": False, "logical_penalty": 3, "error_rate": [0, 0.1]}, {}),
        ({}, {"tied": True}),
        ({"skip": True, "max_iter": 6}, {}),
        ({"skip": True, "max_iter": 6, "remaining_set": False}, {"start": "shared"}),
    ],
)
def test_the_compiled_loop_gives_the_table_of_reset_and_step(arguments, settings):
    assert TabularQLearner(make(**arguments)).compiled
    assert not TabularQLearner(gym.Wrapper(make(**arguments))).compiled
    fast = train(make(**arguments), **settings)
    plain = train(gym.Wrapper(make(**arguments)), **settings)
    assert fast.values.any()
    assert np.array_equal(fast.values, plain.values)
    assert np.array_equal(fast.curve, plain.curve)


@pytest.mark.parametrize("epsilon", [0, 0.5])
def test_choices_and_updates_are_those_of_algorithm_1(epsilon):
    env = Recorder(make(error_rate=[0.01, 0.08]))
    table = train(env, 150, epsilon_start=epsilon, epsilon_min=epsilon)
    q, nodes, off_best, chance = np.zeros((8, 72), np.float32), np.arange(72), 0, 0

    def remaining_values(observation):
        return q[observation["local_state"], nodes][observation["action_mask"] > 0]

    for before, action, after, reward, _, _, info in env.steps:
        assert before["action_mask"][action]
        pair, values = (before["local_state"][action], action), remaining_values(before)
        off_best += q[pair] < values.max()
        chance += epsilon * (values < values.max()).mean()
        if before["local_state"].any():
            best_future = 0 if info["sweep_done"] else float(remaining_values(after).max())
            q[pair] = float(q[pair]) + 0.1 * (reward + 0.9 * best_future - float(q[pair]))
    assert np.array_equal(table.values, q)
    assert off_best == pytest.approx(chance, rel=0.05)
    stalled = sum(step[5] for step in env.steps)
    totals = [len(env.steps), 150 - stalled, len(env.steps) - stalled * 4 * 72]
    assert table.curve[:, [2, 4, 5]].sum(axis=0).tolist() == totals


def test_the_table_that_sinter_trains_is_the_learners():
    problem = Problem.bit_flip("BB72", 0.04)
    learned = train(gym.make("QLDPC-SVNS-v0", problem=problem, error_rate=0.04), 125)
    plain = train_table(problem, 125, seed=1)
    assert plain.values.any()
    assert np.array_equal(plain.values, learned.values)
    assert np.array_equal(plain.curve, learned.curve)


def test_ties_are_broken_uniformly():
    env = Recorder(make(code="Steane", error_rate=0))
    train(env, 2100, epsilon_start=0, epsilon_min=0)
    assert np.abs(np.bincount([step[1] for step in env.steps]) - 300).max() < 60


def test_exploration_decays_linearly_to_its_floor():
    learner, seen = TabularQLearner(make(), seed=1), []
    learner._play = lambda agent, seeds, epsilons, curve: seen.extend(epsilons)
    learner.learn(25)
    assert seen == pytest.approx([max(0.05, 0.6 * (1 - i / 24)) for i in range(25)])


def test_a_reward_wrapper_is_honoured():
    doubled = train(gym.wrappers.TransformReward(make(), lambda reward: 2 * reward))
    assert np.array_equal(doubled.values, 2 * train(make()).values)
    assert doubled.settings["environment"]["wrappers"] == ["TransformReward"]


def test_an_observation_wrapper_is_honoured_and_checked():
    def wrapped(change):
        env = make()
        return gym.wrappers.TransformObservation(
            env, lambda seen: seen | {"local_state": change(seen["local_state"])}, None
        )

    values = train(wrapped(np.bitwise_count)).values
    assert values[3].any()
    assert not values[4:].any()
    with pytest.raises(ValueError, match="allows 0 to 7"):
        train(wrapped(lambda states: states + 8))


def test_a_time_limit_or_a_patched_method_is_not_bypassed():
    assert train(make(max_episode_steps=3, error_rate=0.3)).curve[0, 2] == 3 * 40
    env = make()
    env.unwrapped.step = env.unwrapped.step
    assert not TabularQLearner(env).compiled


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("new_process", [False, True])
def test_an_interrupted_run_resumes_to_the_same_table(tmp_path, tied, new_process):
    class Interrupter(gym.Wrapper):
        steps = 0

        def step(self, action):
            self.steps += 1
            if self.steps == 1500:
                raise KeyboardInterrupt
            return super().step(action)

    env, checkpoint = Interrupter(make()), tmp_path / "run" if new_process else None
    learner = TabularQLearner(env, seed=1, tied=tied)
    with pytest.raises(KeyboardInterrupt):
        learner.learn(40, checkpoint=checkpoint)
    assert 0 < learner.table.settings["episodes"] < 40
    if new_process:
        learner = TabularQLearner(env, seed=1, tied=tied)
    resumed, whole = learner.learn(40, checkpoint=checkpoint).table, train(make(), tied=tied)
    assert np.array_equal(resumed.values, whole.values)
    assert np.array_equal(resumed.curve, whole.curve)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_process_resumes_to_the_same_table(tmp_path, stop):
    whole, path = train(make(), 100_000), tmp_path / "run.npz"
    program = (
        "import signal, sys, gymnasium as gym, agents;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "env = gym.make('QLDPC-SVNS-v0', code='BB72', max_iter=4);"
        "agents.TabularQLearner(env, seed=1).learn(checkpoint=sys.argv[1], checkpoint_seconds=0)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program, path], stderr=subprocess.DEVNULL
    ) as child:
        while not (path.exists() and QTable.load(path).settings["episodes"]):
            assert child.poll() is None
            time.sleep(0.002)
        child.send_signal(stop)
    assert QTable.load(path).settings["episodes"] < 100_000
    resumed = TabularQLearner(make(), seed=1).learn(checkpoint=path).table
    assert np.array_equal(resumed.values, whole.values)


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.npz"
    TabularQLearner(make(), seed=1).learn(10, checkpoint=path)
    saved = path.read_bytes()
    for env, seed, episodes, cause in [
        (make(), 2, 10, "seed is 1, not 2"),
        (make(max_iter=5), 1, 10, "environment"),
        (make(), 1, 20, "10 episodes, not 20"),
    ]:
        with pytest.raises(ValueError, match=cause):
            TabularQLearner(env, seed=seed).learn(episodes, checkpoint=path)
    assert path.read_bytes() == saved


def test_learning_again_goes_on_from_the_table():
    learner = TabularQLearner(make(), seed=1).learn(10).learn(10)
    assert learner.table.settings["episodes"] == learner.table.curve[0, 0] == 20


def test_a_tied_table_learns_b1_in_500_episodes():
    table = train(gym.make("QLDPC-SVNS-v0", code="B1"), 500, tied=True)
    decoders = [("rl-svns", {"policy": table}), "rl-svns"]
    tied, full = evaluate(Problem.bit_flip("B1", 0.05), decoders, max_shots=4000, workers=1)
    assert tied.mean("iterations") == pytest.approx(full.mean("iterations"), rel=0.04)


@pytest.mark.parametrize("build", [Problem.bit_flip, Problem.depolarizing])
def test_informed_schedules_need_fewer_updates_than_blind_ones(build):
    problem = build("BB72", 0.04)
    table = train(gym.make("QLDPC-SVNS-v0", problem=problem), 5000)
    decoders = [RandomOrder(), FixedOrder(), MostUnsatisfied(), LargestResidual()]
    results = evaluate(
        problem, [*decoders, ("rl-svns", {"policy": table})], max_shots=256, max_iter=5, workers=1
    )
    *blind, unsatisfied, residual, learned = (result.mean("updates") for result in results)
    assert max(unsatisfied, learned) < 0.7 * min(blind)
    assert residual < 0.9 * min(blind)


@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("wrap", [gym.Wrapper, lambda env: env])
def test_a_copy_of_a_learner_learns_as_the_original(clone, wrap):
    learner = TabularQLearner(wrap(make()), seed=1).learn(5)
    twin = clone(learner).learn(5)
    assert np.array_equal(twin.table.values, learner.learn(5).table.values)


def test_a_table_over_the_limit_is_refused():
    problem = Problem.from_matrix(np.column_stack([np.ones(40), np.eye(40)]), 0.05)
    with pytest.raises(ValueError, match=r"needs 2\^40 states"):
        TabularQLearner(gym.make("QLDPC-SVNS-v0", problem=problem))


@pytest.mark.parametrize("build", [Problem.bit_flip, Problem.depolarizing])
def test_a_short_run_from_the_shared_policy_is_level_with_counting(build):
    problem = build("BB144", 0.03)
    env = gym.make("QLDPC-SVNS-v0", problem=problem)
    policies = {"counting": "counting", "zeros": train(env), "shared": train(env, start="shared")}
    decoders = {name: ("rl-svns", {"policy": policy}) for name, policy in policies.items()}
    results = evaluate(problem, decoders, max_shots=4000, max_iter=5, workers=1)
    counting, zeros, shared = (result.mean("updates") for result in results)
    assert shared < 1.05 * counting < 0.7 * zeros


def test_the_start_is_part_of_a_run_and_new_options_are_not_at_their_defaults(cli):
    line = "train tabular --code BB72 --episodes 10"
    assert cli(f"{line} --start shared --skip --out a")[0] == cli(f"{line} --out b")[0] == 0
    started, plain = (QTable.load(name).settings for name in "ab")
    assert set(started) - set(plain) == {"start"}
    assert set(started["environment"]) - set(plain["environment"]) == {"skip", "update_cost"}
    learner = TabularQLearner(make(skip=True), seed=0, learning_rate=0.01)
    with pytest.raises(ValueError, match="its start is shared-"):
        learner.learn(10, checkpoint="a")


def test_an_environment_for_guides_is_refused():
    with pytest.raises(ValueError, match="guides; leave out actions="):
        TabularQLearner(gym.make("QLDPC-SVNS-v0", code="Steane", actions="guides"))
