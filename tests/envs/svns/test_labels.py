import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from reference import Binary
from samples import irregular_binary

from qldpc_gym import get_code
from qldpc_gym.bp.features import FEATURES

every_id = pytest.mark.parametrize("env_id", ["QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"])


@every_id
@pytest.mark.parametrize("frames", ["all", "hard"])
def test_the_errors_and_the_corrections_explain_each_step(env_id, frames):
    arguments = {"code": "Steane", "error_rate": 0.2, "max_iter": 2, "frames": frames}
    envs = gym.make_vec(env_id, 6, features=FEATURES, **arguments)
    problem = envs.problem
    envs.reset(seed=1)
    envs.action_space.seed(1)
    for _ in range(40):
        observations, _, terminated, _, infos = envs.step(envs.action_space.sample())
        assert (problem.syndrome(envs.error) == observations["syndrome"]).all()
        assert (problem.syndrome(envs.error ^ envs.correction) == observations["residual"]).all()
        wrong = problem.logical_errors(envs.error, envs.correction)
        assert (infos["is_success"] == terminated & ~wrong).all()
    envs.error[:] = 1
    assert not envs.error.all()


@every_id
@pytest.mark.parametrize("option", ["error", "syndrome"])
def test_each_copy_can_be_given_its_own_frame(env_id, option):
    arguments = {"code": "Steane", "features": FEATURES}
    envs = gym.make_vec(env_id, 3, **arguments)
    errors, syndromes = envs.problem.with_error_rate(0.4).sample(3, seed=2)
    rows = errors if option == "error" else syndromes
    rates = [0.1, 0.2, 0.1]
    envs.reset(seed=1)
    untouched = envs.error[1]
    envs.reset(options={option: rows, "reset_mask": np.array([True, False, True])})
    assert (envs.batch.errors(1) == untouched).all()
    observations, _ = envs.reset(options={option: rows, "error_rate": rates})
    assert data_equivalence(envs.error, errors) if option == "error" else envs.error is None
    for copy in range(3):
        env = gym.make(env_id, **arguments)
        expected, _ = env.reset(options={option: rows[copy], "error_rate": rates[copy]})
        assert data_equivalence({key: all[copy] for key, all in observations.items()}, expected)
        assert data_equivalence(env.unwrapped.error, errors[copy] if option == "error" else None)


@pytest.mark.parametrize(
    ("errors", "cause"),
    [(np.zeros((2, 7)), "row for each copy"), (np.eye(3, 7) * [[1], [1], [2]], "row 2")],
)
def test_bad_rows_are_refused_before_any_copy_is_reset(errors, cause):
    envs = gym.make_vec("QLDPC-SVNS-v0", 3, code="Steane")
    envs.reset(seed=1)
    before = envs.get_state()
    with pytest.raises(ValueError, match=cause):
        envs.reset(options={"error": errors, "error_rate": [0.1, 0.2, 0.3]})
    assert envs.get_state() == before


@pytest.mark.parametrize("actions", ["nodes", "guides"])
def test_errors_that_differ_by_a_stabilizer_show_the_same(actions):
    env = gym.make("QLDPC-SVNS-v0", code="BB72", features=FEATURES, actions=actions)
    error = env.unwrapped.problem.with_error_rate(0.2).sample(1, seed=1).errors[0]
    env.action_space.seed(1)
    action = env.action_space.sample()
    shown = [
        [env.reset(seed=1, options={"error": one}), env.step(action)]
        for one in (error, error ^ get_code("BB72").hx.toarray()[0])
    ]
    assert data_equivalence(*shown, exact=True)


@pytest.mark.parametrize("max_degree", [4, 9])
def test_the_messages_are_the_papers_in_the_order_of_edge_index(max_degree):
    problem = irregular_binary(1, max_degree)
    arguments = {"features": FEATURES, "max_llr": 12, "merge_twins": False}
    env = gym.make("QLDPC-SVNS-v0", problem=problem, **arguments)
    syndrome = np.random.default_rng(0).integers(2, size=problem.h.shape[0])
    observation, _ = env.reset(options={"syndrome": syndrome})
    paper = Binary(problem, syndrome, max_llr=12)
    for node in np.flatnonzero(problem.degrees):
        expected = [paper.stream.message[tuple(edge)] for edge in env.unwrapped.edge_index.T]
        assert observation["messages"] == pytest.approx(expected, abs=1e-4)
        paper.update(node)
        observation = env.step(node)[0]


@pytest.mark.parametrize("env_id", ["QLDPC-Relay-v0", "QLDPC-Stop-v0"])
def test_the_searches_take_a_row_for_each_copy_too(env_id):
    envs = gym.make_vec(env_id, 3, code="BB72", error_rate=0.08)
    errors = envs.problem.sample(3, seed=1).errors
    observations, _ = envs.reset(seed=1, options={"error": errors})
    env = gym.make(env_id, code="BB72", error_rate=0.08)
    for copy, error in enumerate(errors):
        assert (env.reset(seed=1 + copy, options={"error": error})[0] == observations[copy]).all()
