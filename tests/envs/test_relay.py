import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from samples import surface_circuit

from qldpc_gym import LegPolicy, Problem, evaluate, make_decoder
from qldpc_gym.envs.relay.batch import MOST_DRAWS

ID = "QLDPC-Relay-v0"
PROBLEMS = {
    "bit flips": Problem.bit_flip("BB144", 0.06),
    "Pauli": Problem.pauli("BB72", 0.03, 0.06, 0.04),
    "joint circuit": Problem.from_circuit(surface_circuit(3, 12, 0.008)),
}
every_kind = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def some_policy(seed=0):
    rng = np.random.default_rng(seed)
    output = np.pad(LegPolicy.random().output, ((0, 5), (0, 0))) + rng.normal(0, 0.03, (19, 4))
    return LegPolicy(output, rng.normal(size=(14, 5)))


def play(env, observation, agent):
    steps = [env.step(np.ravel(agent(observation)))]
    while not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(np.ravel(agent(steps[-1][0]))))
    return steps


@every_kind
@pytest.mark.parametrize("chains", [1, 8])
def test_gymnasium_finds_nothing_to_warn_of(problem, chains):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, problem=problem, chains=chains).unwrapped)


@every_kind
@pytest.mark.parametrize("chains", [1, 8])
def test_the_environment_and_the_decoder_share_their_dynamics(problem, chains):
    policy, env = some_policy(), gym.make(ID, problem=problem, chains=chains, effort=0.5)
    syndromes = problem.sample(40, seed=1).syndromes
    options = {"effort": 0.5, "max_iter": 1}
    compiled = make_decoder("rl-relay", problem, leg_policy=policy, **options).decode_detailed(
        syndromes
    )
    in_python = make_decoder("rl-relay", problem, leg_policy=lambda seen: policy(seen), **options)
    assert data_equivalence(
        tuple(compiled), tuple(in_python.decode_detailed(syndromes)), exact=True
    )
    legs = compiled.rounds - (problem.noise != "circuit")
    assert legs.max() > 1
    for shot in np.flatnonzero(legs * syndromes.any(axis=1)):
        steps = play(env, env.reset(options={"syndrome": syndromes[shot]})[0], policy)
        assert len(steps) * chains == 8 * legs[shot]
        assert all(step[0] in env.observation_space for step in steps)
        assert np.array_equal(env.unwrapped.correction, compiled.corrections[shot])


@every_kind
def test_the_return_is_success_less_the_legs_and_the_label_explains_the_syndrome(problem):
    env, outcomes = gym.make(ID, problem=problem, leg_cost=0.01), set()
    nodes, checks = env.unwrapped.edge_index
    for seed in range(25):
        observation, _ = env.reset(seed=seed)
        error = env.unwrapped.batch.errors[0].copy()
        flipped = np.bincount(checks, env.unwrapped.true_error[nodes], problem.h.shape[0])
        assert np.array_equal(flipped % 2, problem.syndrome(error))
        steps = play(env, observation, LegPolicy.random())
        right = not problem.logical_errors([error], [env.unwrapped.correction])[0]
        assert sum(step[1] for step in steps) == pytest.approx(right - 0.01 * len(steps))
        assert steps[-1][4]["is_success"] == right != steps[-1][4]["logical_error"]
        outcomes.add(right)
    assert outcomes == {True, False}


def test_the_observation_depends_on_the_syndrome_and_not_on_the_error():
    problem = PROBLEMS["bit flips"]
    env, error = gym.make(ID, problem=problem), problem.sample(1, seed=3).errors[0]
    other = error ^ problem.code.lx[0].toarray()[0]
    first, second = (
        play(env, env.reset(options={"error": e})[0], some_policy()) for e in (error, other)
    )
    assert data_equivalence([step[0] for step in first], [step[0] for step in second], exact=True)
    assert first[-1][1] != second[-1][1]


def plain(observation):
    return np.zeros((*observation.shape[:-1], 2))


def test_hard_frames_and_their_counts_give_the_error_rate_of_all_frames():
    problem, totals = Problem.bit_flip("BB72", 0.05), {}
    for frames in ("hard", "all"):
        env, drawn, failed = gym.make(ID, problem=problem, frames=frames, chains=8), 0, 0
        while drawn < totals.get("hard", (400,))[0]:
            observation, info = env.reset(seed=None if drawn else 1)
            assert info["hard"] or frames == "all"
            agent = LegPolicy.random() if info["hard"] else plain
            drawn += info["draws"]
            failed += info["easy_failures"] + (
                not play(env, observation, agent)[-1][4]["is_success"]
            )
        totals[frames] = drawn, failed, info["hard_share"]
    assert totals["hard"] == pytest.approx(totals["all"], rel=0.1)
    assert 0.05 < totals["hard"][2] < 0.5


@pytest.mark.parametrize("rate", [0, 1e-4])
def test_low_noise_does_not_hang(rate):
    env = gym.make(ID, code="BB72", error_rate=rate)
    observation, info = env.reset(seed=1)
    assert (info["draws"], info["hard"], info["hard_share"]) == (MOST_DRAWS, False, 0)
    assert play(env, observation, LegPolicy.random())[-1][4]["is_success"]


def test_an_impossible_syndrome_is_truncated_soon():
    env = gym.make(ID, effort=1, chains=8)
    steps = play(env, env.reset(options={"syndrome": np.eye(72)[0]})[0], LegPolicy.random())
    assert len(steps) <= 3
    assert steps[-1][1:4] == (-0.004, False, True)
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.step(np.zeros(288))


def test_priors_for_an_episode_are_those_of_a_fresh_problem():
    problem, chances = PROBLEMS["bit flips"], np.linspace(0.02, 0.7, 144)
    hinted, fresh = (gym.make(ID, problem=one) for one in (problem, problem.with_priors(chances)))
    first, second = hinted.reset(seed=1, options={"priors": chances})[0], fresh.reset(seed=1)[0]
    assert np.array_equal(first, second)
    assert np.array_equal(hinted.reset(seed=2)[0], gym.make(ID, problem=problem).reset(seed=2)[0])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("constant", [True, False])
def test_the_native_copies_are_gymnasiums(mode, constant):
    arguments = {"code": "BB72", "effort": 0.01, "constant_info": constant}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **arguments)
    plain = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **arguments)
    results = native.reset(seed=1), plain.reset(seed=1)
    for _ in range(60):
        assert data_equivalence(*results, exact=True)
        actions = some_policy()(results[0][0])
        results = native.step(actions), plain.step(actions)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_as_the_original(clone):
    env = gym.make(ID, problem=PROBLEMS["joint circuit"], effort=1)
    env.reset(seed=1)
    observation = env.step(env.action_space.sample())[0]
    runs = [(play(one, observation, some_policy()), one.reset()) for one in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


def test_both_renderings_follow_the_legs():
    text, picture = (gym.make(ID, render_mode=mode) for mode in ("ansi", "rgb_array"))
    before = []
    for env in (text, picture):
        env.reset(seed=1)
        before.append(env.render())
        for _ in range(8):
            env.step(np.zeros(288))
    assert "leg 0" in before[0]
    assert "leg 1" in text.render()
    assert (before[1] != picture.render()).any()


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (np.zeros(144), "288 numbers"),
        (3, "288 numbers"),
        ([0] * 287 + [np.nan], "node 143"),
        ("a", "numbers"),
    ],
)
def test_a_bad_action_is_refused(action, cause):
    env = gym.make(ID).unwrapped
    env.reset(seed=1)
    with pytest.raises(ValueError, match=cause):
        env.step(action)


@pytest.mark.parametrize(
    "argument", [{"chains": 3}, {"frames": "easy"}, {"effort": 0}, {"leg_cost": -1}]
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        gym.make(ID, **argument)


def test_an_agent_with_a_higher_return_is_a_better_decoder():
    contrary = LegPolicy(-3 * np.outer(np.eye(14)[0], np.eye(4)[0]))  # a negative memory strength
    problem, agents = Problem.bit_flip("BB288", 0.06), [contrary, LegPolicy.random()]
    env = gym.make(ID, problem=problem, effort=0.02)
    returns = [
        sum(step[1] for seed in range(100) for step in play(env, env.reset(seed=seed)[0], agent))
        for agent in agents
    ]
    specs = [("rl-relay", {"leg_policy": agent, "effort": 0.02}) for agent in agents]
    worse, random = evaluate(problem, specs, max_shots=1500, workers=1)
    assert returns[0] < returns[1]
    assert worse.errors > random.errors
