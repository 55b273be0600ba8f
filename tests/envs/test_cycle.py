import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from reports.cycle_codes import shuffled
from samples import irregular_matrix

from qldpc_gym import hypergraph_product, memory_circuit
from qldpc_gym.envs.cycle import draft

ID = "QLDPC-Cycle-v0"


def play(env, choose):
    """The return and the last info. `choose` takes the gate and its allowed steps."""
    env.reset(seed=1)
    total = 0
    for gate in env.gates:
        _, reward, terminated, truncated, info = env.step(
            choose(gate, np.flatnonzero(env.action_masks()))
        )
        total += reward
        assert (terminated, truncated) == (gate == env.gates[-1], False)
    return total, info


def test_gymnasium_finds_nothing_to_warn_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, code="Steane").unwrapped)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([0, 300]), st.sampled_from([1, 2, None]))
def test_any_masked_play_ends_in_a_cycle_that_stim_accepts(seed, tries, earliest):
    rng = np.random.default_rng(seed)
    code = hypergraph_product(irregular_matrix(rng, 2, 4, 2), irregular_matrix(rng, 3, 4, 3))
    code = shuffled("colour5", seed).code if seed % 2 else code
    env = gym.make(ID, code=code, invalid_action="raise").unwrapped
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(draft, "_MOST_TRIES", tries)
        total, info = play(env, lambda _, allowed: rng.choice(allowed[:earliest]))
    early = code.hz.getnnz(0).max() + code.hz.getnnz(1).max() - 1
    lateness = np.maximum(env.batch.drafts[0].steps + 1 - early, 0).mean()
    assert total == pytest.approx(np.log(info["gain"]) - lateness)
    assert env.cycle.depth == info["depth"]
    memory_circuit(code, 0.002, 2, cycle=env.cycle).detector_error_model()


@pytest.mark.parametrize(("name", "distance", "gain"), [("surface5", 5, 3), ("BB72", 6, 5)])
def test_the_mask_allows_the_cycle_from_the_literature_and_it_pays(name, distance, gain):
    code, by_hand = shuffled(name)
    env = gym.make(ID, code=code, invalid_action="raise").unwrapped
    steps = {"x": by_hand.x_steps, "z": by_hand.z_steps}
    total, info = play(env, lambda gate, _: steps[gate[0]][gate[1]][gate[2]])
    assert env.cycle == by_hand
    assert (info["z_distance"], info["x_distance"]) == (distance, distance)
    assert total == pytest.approx(np.log(info["gain"]))
    assert info["gain"] > gain


def test_a_masked_action_is_replaced_or_refused_and_the_observation_shows_the_state():
    env = gym.make(ID, code="Steane").unwrapped
    assert env.cycle is None
    env.reset(seed=1)
    env.step(np.int64(2))
    observation, *_, info = env.step(np.array(2))
    mask, taken, busy, present, steps = np.split(observation, [12, 24, 36, 60])
    assert info["invalid_action"]
    assert (
        np.flatnonzero(mask).tolist() == np.flatnonzero(env.action_masks()).tolist() == [0, 3, 4, 5]
    )
    assert (np.flatnonzero(taken).tolist(), busy.any(), present.argmax()) == ([1, 2], False, 2)
    assert (12 * steps[:3]).tolist() == pytest.approx([3, 2, 0])
    for action in (-1, 12, 1.5, [1, 2]):
        with pytest.raises(ValueError, match=r"action|whole number"):
            env.step(action)
    strict = gym.make(ID, code="Steane", invalid_action="raise").unwrapped
    strict.reset()
    with pytest.raises(ValueError, match=r"\(Z0, qubit 3\) cannot run in step 11"):
        strict.step(11)
    with pytest.raises(TypeError, match="Did you mean 'error_rate'"):
        gym.make(ID, eror_rate=0.1)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_version_and_its_pickle_play_as_single_environments_do(mode):
    native = gym.make_vec(ID, 2, code="Steane", autoreset_mode=mode)
    plain = gym.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, code="Steane")
    assert data_equivalence(native.reset(seed=4), plain.reset(seed=4), exact=True)
    for step, actions in enumerate(np.random.default_rng(0).integers(12, size=(52, 2))):
        if step == 9:
            native = pickle.loads(pickle.dumps(native))
        assert data_equivalence(native.step(actions), plain.step(actions), exact=True)
        assert np.array_equal(native.action_masks(), plain.call("action_masks"))
    assert native.cycles == [env.unwrapped.cycle for env in plain.envs] != [None, None]


def test_both_renderings_show_the_timetable_so_far():
    text, picture = (gym.make(ID, code="Steane", render_mode=m) for m in ("ansi", "rgb_array"))
    text.reset()
    text.step(1)
    assert "next gate (Z0, qubit 4)" in text.render()
    assert text.render().splitlines()[2].split() == ["Z0", "3"]
    picture.reset()
    empty = picture.render()
    play(picture.unwrapped, lambda _, allowed: allowed[0])
    assert picture.render().shape == empty.shape
    assert (picture.render() != empty).any()
