import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from samples import accepting, play, searching, surface_circuit

from qldpc_gym import Problem, StopPolicy, make_decoder
from qldpc_gym.envs.stop.batch import MOST_DRAWS

ID = "QLDPC-Stop-v0"
PROBLEMS = {
    "bit flips": Problem.bit_flip("BB72", 0.05),
    "Pauli": Problem.depolarizing("toric5", 0.12),
    "long circuit": Problem.from_circuit(surface_circuit(3, 40, 0.005)),
    "no observables": Problem.from_matrix(Problem.bit_flip("BB72", 0.04).h, 0.04),
}
every_kind = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
SHIPPED = StopPolicy.shipped()


@every_kind
def test_gymnasium_finds_nothing_to_warn_of(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, problem=problem).unwrapped)


@every_kind
def test_the_environment_and_the_decoder_share_their_dynamics(problem):
    env, syndromes = gym.make(ID, problem=problem), problem.sample(40, seed=1).syndromes
    compiled, in_python = (
        make_decoder("rl-relay", problem, stop_policy=policy).decode_detailed(syndromes)
        for policy in (SHIPPED, lambda seen: SHIPPED(seen))
    )
    assert data_equivalence(tuple(compiled), tuple(in_python), exact=True)
    answers, lengths = compiled.corrections, []
    if problem.observables is not None:
        answers = problem.predict_observables(answers)
    for syndrome, answer, rounds in zip(syndromes, answers, compiled.rounds, strict=True):
        steps = play(env, env.reset(options={"syndrome": syndrome})[0], SHIPPED)
        assert np.array_equal(env.unwrapped.answer, answer)
        assert max(steps[-1][4]["legs"] + (problem.noise != "circuit"), 1) == rounds
        assert all(step[0] in env.observation_space for step in steps)
        lengths.append(len(steps))
    assert max(lengths) > min(lengths)


@every_kind
def test_the_return_is_the_weighted_cost_of_a_wrong_class_and_of_the_work(problem):
    env, outcomes = gym.make(ID, problem=problem, failure_cost=3), set()
    for episode in range(40):
        steps = play(env, env.reset(seed=None if episode else 1)[0], SHIPPED)
        info = steps[-1][4]
        cost = 3 * (not info["is_success"]) + 1e-6 * info["work"]
        assert sum(step[1] for step in steps) == pytest.approx(-info["weight"] * cost)
        assert steps[-1][2:4] == (True, False)
        outcomes.add(info["is_success"])
    assert outcomes == {True, False}


def test_weighted_frames_are_rich_in_failures_and_give_the_rates_of_all_frames():
    problem = Problem.bit_flip("BB72", 0.025)
    env, sums, episodes = gym.make(ID, problem=problem), np.zeros(5), 0
    while sums[0] < 20_000:
        info = play(env, env.reset(seed=None if episodes else 1)[0], SHIPPED)[-1][4]
        failed, episodes = not info["is_success"], episodes + 1
        weight = info["weight"]
        sums += info["draws"], failed, weight, weight * failed, weight * info["legs"]
    drawn, seen, frames, failures, legs = sums
    errors, syndromes = problem.sample(int(drawn), seed=1)
    result = make_decoder("rl-relay", problem).decode_detailed(syndromes)
    wrong = problem.logical_errors(errors, result.corrections)
    assert frames == pytest.approx(syndromes.any(axis=1).sum(), rel=0.1)
    assert failures == pytest.approx(wrong.sum(), rel=0.1)
    assert legs == pytest.approx((result.rounds - 1).sum(), rel=0.2)
    assert seen / episodes > 4 * wrong.mean()


def failure_rate(problem, rate):
    problem = problem.with_error_rate(rate)
    errors, syndromes = problem.sample(10_000, seed=1)
    decoder = make_decoder("rl-relay", problem, stop_policy=accepting())
    return problem.logical_errors(errors, decoder.decode_batch(syndromes)).mean()


@pytest.mark.parametrize(
    ("rates", "reset"),
    [
        ([0.08], lambda episode: {"seed": episode}),
        ([0.08], lambda episode: {"seed": None if episode else 1, "options": {"error_rate": 0.08}}),
        ([0.02, 0.12], lambda episode: {"seed": episode}),
        ([0.02, 0.12], lambda episode: {"seed": None if episode else 1}),
    ],
)
def test_weights_and_draws_give_the_decoders_error_rate_however_episodes_are_reset(rates, reset):
    problem = Problem.bit_flip("Steane", 0.1)
    env, rows = gym.make(ID, problem=problem, error_rate=rates), []
    for episode in range(700):
        info = play(env, env.reset(**reset(episode))[0], lambda _: 0)[-1][4]
        rows.append((info["error_rate"], info["draws"], info["weight"] * (not info["is_success"])))
    played, draws, failures = np.transpose(rows)
    expected = [failure_rate(problem, rate) for rate in rates]
    assert failures.sum() / draws.sum() == pytest.approx(np.mean(expected), rel=0.25)
    highest = played == rates[-1]
    assert failures[highest].sum() / draws[highest].sum() == pytest.approx(expected[-1], rel=0.25)


def test_neither_the_observation_nor_the_info_tells_of_the_error_before_the_end():
    problem = PROBLEMS["bit flips"]
    env, error = gym.make(ID, problem=problem), problem.sample(1, seed=3).errors[0]
    runs = []
    for own in (error, error ^ problem.code.lx[0].toarray()[0]):
        runs.append([env.reset(options={"error": own}), env.step(1)[::4], env.step(0)[4]])
    assert data_equivalence(runs[0][:2], runs[1][:2], exact=True)
    assert runs[0][2]["is_success"] != runs[1][2]["is_success"]


def test_no_policy_accepts_what_is_no_solution_or_searches_without_bound():
    problem = Problem.bit_flip("BB144", 0.09)
    syndromes = problem.sample(20, seed=1).syndromes
    hasty, endless = (
        make_decoder("rl-relay", problem, stop_policy=policy, effort=0.03).decode_detailed(
            syndromes
        )
        for policy in (accepting(), searching())
    )
    assert np.array_equal(problem.syndrome(hasty.corrections), syndromes)
    assert hasty.rounds.max() > 1
    assert (endless.rounds == 31).all()


@pytest.mark.parametrize("rate", [0, 1e-9])
def test_low_noise_does_not_hang(rate):
    env = gym.make(ID, code="Steane", error_rate=rate)
    assert env.reset(seed=1)[1]["draws"] == MOST_DRAWS
    _, reward, terminated, _, info = env.step(1)
    assert (reward, terminated, info["weight"], info["is_success"]) == (0, True, 0, True)


def test_priors_for_an_episode_are_those_of_a_fresh_problem():
    problem, chances = PROBLEMS["bit flips"], np.linspace(0.02, 0.1, 72)
    hinted, fresh = (gym.make(ID, problem=one) for one in (problem, problem.with_priors(chances)))
    first, second = hinted.reset(seed=1, options={"priors": chances})[0], fresh.reset(seed=1)[0]
    assert np.array_equal(first, second)
    assert np.array_equal(hinted.reset(seed=2)[0], gym.make(ID, problem=problem).reset(seed=2)[0])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("constant", [True, False])
def test_the_native_copies_are_gymnasiums(mode, constant):
    arguments = {"code": "BB72", "constant_info": constant}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **arguments)
    plain = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **arguments)
    results = native.reset(seed=1), plain.reset(seed=1)
    for actions in np.random.default_rng(1).integers(2, size=(40, 3)):
        assert data_equivalence(*results, exact=True)
        results = native.step(actions), plain.step(actions)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_as_the_original(clone):
    env = gym.make(ID, problem=PROBLEMS["long circuit"])
    env.reset(seed=1)
    observation = env.step(1)[0]
    runs = [(play(one, observation, SHIPPED), one.reset()) for one in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


def test_both_renderings_follow_the_search():
    text, picture = (gym.make(ID, render_mode=mode) for mode in ("ansi", "rgb_array"))
    before = []
    for env in (text, picture):
        env.reset(options={"error": np.arange(144) % 50 == 0})
        before.append(env.render())
        env.step(1)
    assert "leg 0, 3 faults" in before[0]
    assert "leg 1" in text.render()
    assert (before[1] != picture.render()).any()


@pytest.mark.parametrize("action", [2, -1, 0.5, "a", None, [0, 1], np.nan])
def test_a_bad_action_is_refused_and_the_episode_goes_on(action):
    env = gym.make(ID).unwrapped
    env.reset(seed=1)
    with pytest.raises(ValueError, match="0 to accept or 1 to search on"):
        env.step(action)
    assert env.step(np.array(0))[2]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize("argument", [{"frames": "hard"}, {"effort": 0}, {"failure_cost": -1}])
def test_a_bad_argument_is_named(argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        gym.make(ID, **argument)
