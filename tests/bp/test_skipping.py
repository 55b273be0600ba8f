"""Environment, learner and decoder under `skip=True`, against each other and a plain loop."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import plain_bp
from samples import irregular_binary, irregular_pauli, play, random_table

from agents import LargestResidual, NewsFirst, TabularQLearner
from qldpc_gym import Problem, QTable, make_decoder

BUILDERS = [irregular_binary, irregular_pauli, lambda seed: irregular_binary(seed, 9)]
IMPOSSIBLE = {"syndrome": np.eye(72)[0]}


def plain_skipping(problem, syndrome, values, learned, max_iter):
    bp, iterations, updates = plain_bp(problem, syndrome), 0, 0
    while bp.residual().any() and iterations < max_iter:
        iterations += 1
        remaining = [node for node in range(problem.n) if bp.degree(node)]
        while bp.residual().any():
            states = bp.states()
            scores = values[states, np.arange(problem.n)]
            wanted = scores >= 0 if learned else states != 0
            choices = [node for node in remaining if wanted[node] or iterations > 4]
            if not choices:
                break
            node = max(choices, key=scores.__getitem__)
            remaining.remove(node)
            bp.update(node)
            updates += 1
    return bp.correction().tolist(), not bp.residual().any(), iterations, 1, updates


@pytest.mark.parametrize("build", BUILDERS)
@settings(max_examples=6)
@given(seed=st.integers(0, 2**31), learned=st.booleans())
def test_the_decoder_equals_the_plain_loop(build, seed, learned):
    problem = build(seed)
    table = QTable(random_table(problem, seed).values, problem, settings={"skip": learned})
    syndromes = problem.sample(6, seed=seed).syndromes
    decoder = make_decoder(
        "rl-svns", problem, policy=table, skip=True, max_iter=6, merge_twins=False
    )
    result = decoder.decode_detailed(syndromes)
    for shot, syndrome in enumerate(syndromes):
        ours = tuple(field[shot].tolist() for field in result)
        assert ours == plain_skipping(problem, syndrome, table.values, learned, 6)


@pytest.mark.parametrize("build", [Problem.bit_flip, Problem.depolarizing])
@pytest.mark.parametrize("likely", [False, True])
def test_a_frame_leaves_nothing_behind_for_the_next(build, likely):
    """A batch undoes easy frames node by node, and resets after hard and failed ones."""
    problem = build("B1", 0.02)
    frames = [problem.with_error_rate(rate).sample(40, seed=1) for rate in (0.003, 0.02, 0.07, 0.2)]
    syndromes = np.random.default_rng(0).permutation(np.vstack([one.syndromes for one in frames]))
    if likely:
        problem = problem.with_priors(np.where(np.arange(882) == 5, 0.9, 0.02))
    decoder = make_decoder("rl-svns", problem, skip=True, max_iter=7)
    alone = zip(*map(decoder.decode_detailed, syndromes), strict=True)
    together = decoder.decode_detailed(syndromes)
    assert data_equivalence(list(together), [np.concatenate(field) for field in alone])
    assert {1, 2, 7} <= set(together.iterations)


@pytest.mark.parametrize("build", BUILDERS[:2])
def test_the_hand_made_rule_in_the_environment_is_the_decoders(build):
    problem = build(1)
    syndromes = problem.sample(40, seed=1).syndromes
    played = make_decoder(NewsFirst(), problem, max_iter=6).decode_detailed(syndromes)
    compiled = make_decoder("rl-svns", problem, policy="counting", skip=True, max_iter=6)
    assert data_equivalence(played, compiled.decode_detailed(syndromes))


def test_the_greedy_learner_the_environment_and_the_decoder_agree():
    problem = Problem.bit_flip("BB72", 0.05)
    env = gym.make("QLDPC-SVNS-v0", problem=problem, skip=True, max_iter=6)
    values = random_table(problem).values
    learner = TabularQLearner(env, seed=1, learning_rate=0, epsilon_start=0, epsilon_min=0)
    learner._run.values[:] = values.ravel()
    seeds, player = [], learner._play
    learner._play = lambda *given: (seeds.extend(given[1].tolist()), player(*given))
    table = learner.learn(30).table

    def greedy(observation):
        scores = np.append(values[observation["local_state"], np.arange(72)], 0)
        return np.where(observation["action_mask"], scores, -np.inf).argmax()

    syndromes = []
    for seed in seeds:
        env.reset(seed=seed)
        syndromes.append(env.unwrapped.batch.simulation.episode.syndrome[0].copy())
    played = make_decoder(greedy, problem, skip=True, max_iter=6).decode_detailed(syndromes)
    compiled = make_decoder("rl-svns", problem, policy=table, skip=True, max_iter=6)
    assert data_equivalence(played, compiled.decode_detailed(syndromes))
    played_steps = played.updates.sum() + (played.iterations == 0).sum()
    assert table.curve[0, 2:5].tolist() == [
        played_steps,
        played.iterations.sum(),
        played.converged.sum(),
    ]


@pytest.mark.parametrize("env_id", ["QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"])
def test_gymnasium_finds_nothing_to_warn_of(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, skip=True).unwrapped)


def test_ending_is_free_and_masked_from_the_fifth_sweep():
    env = gym.make("QLDPC-SVNS-v0", skip=True, max_iter=6)
    steps = play(env, env.reset(options=IMPOSSIBLE)[0], lambda _: 144)
    assert [(step[1], step[4]["sweep_done"]) for step in steps] == [(0, True)] * 6
    assert [step[4]["invalid_action"] for step in steps] == [False] * 4 + [True] * 2
    strict = gym.make("QLDPC-SVNS-v0", skip=True, invalid_action="raise")
    with pytest.raises(ValueError, match="only the first 4 sweeps"):
        play(strict, strict.reset(options=IMPOSSIBLE)[0], lambda _: 144)


def test_an_update_costs_and_news_marks_the_remaining_nodes_at_unsatisfied_checks():
    arguments = {"features": "residual", "error_rate": 0.08}
    plain = gym.make("QLDPC-SVNS-v0", **arguments)
    env = gym.make("QLDPC-SVNS-v0", skip=True, update_cost=0.25, **arguments)
    plain.reset(seed=1), env.reset(seed=1)
    for node in range(100):
        (seen, reward, *_), h = env.step(node), env.unwrapped.problem.h.toarray()
        assert reward == plain.step(node)[1] - 0.25
        assert np.array_equal(seen["news"], (seen["residual"] @ h > 0) & (np.arange(144) > node))


def test_news_reaches_a_node_whose_state_is_too_wide_to_show():
    problem = Problem.from_matrix(np.column_stack([np.ones(70), np.eye(70)]))
    env = gym.make("QLDPC-SVNS-v0", problem=problem, skip=True, features="beliefs")
    news = env.reset(options={"syndrome": np.arange(70) >= 68})[0]["news"]
    assert np.flatnonzero(news).tolist() == [0, 69, 70]


def test_the_rule_takes_on_the_needs_of_its_agent():
    problem = Problem.bit_flip("BB72", 0.02)
    decoder = make_decoder(NewsFirst(LargestResidual()), problem)
    assert (decoder.settings["features"], decoder.settings["skip"]) == (["belief_change"], True)
    assert decoder.decode_detailed(problem.sample(20, seed=1).syndromes).converged.all()


def test_skipping_saves_most_updates_on_b1_and_shows_in_the_settings_only_when_on():
    problem = Problem.bit_flip("B1", 0.02)
    errors, syndromes = problem.sample(500, seed=1)
    plain, skipping = (make_decoder("rl-svns", problem, skip=skip) for skip in (False, True))
    whole, short = (decoder.decode_detailed(syndromes) for decoder in (plain, skipping))
    assert short.updates.sum() < 0.1 * whole.updates.sum()
    assert not problem.logical_errors(errors, short.corrections).any()
    assert set(skipping.settings) - set(plain.settings) == {"skip"}
