import warnings

import gymnasium as gym
import numpy as np
import pytest
import stim
from clones import CLONES
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from samples import first_remaining, play

from qldpc_gym import Problem, get_code
from qldpc_gym.bp.features import FEATURES

IDS = [name for name in gym.registry if name.endswith("SVNS-v0")]
every_id = pytest.mark.parametrize("env_id", IDS)
IMPOSSIBLE = {"syndrome": np.eye(72)[0]}  # the checks of BB144 are not independent


def test_both_ids_are_registered():
    assert IDS == ["QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"]


@every_id
@pytest.mark.parametrize("features", [(), FEATURES])
def test_gymnasium_finds_nothing_to_warn_of(env_id, features):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(env_id, features=features)
        check_env(env.unwrapped)
    assert set(env.observation_space) == {"local_state", "action_mask", *features}


@pytest.mark.parametrize(("code", "dtype"), [("BB144", np.uint8), ("B2", np.uint16)])
def test_local_state_has_the_smallest_type(code, dtype):
    assert gym.make("QLDPC-QSVNS-v0", code=code).observation_space["local_state"].dtype == dtype


@every_id
def test_a_seed_names_a_whole_run_of_episodes(env_id):
    def two_episodes(seed):
        env = gym.make(env_id)
        return [play(env, env.reset(seed=given)[0]) for given in (seed, None)]

    first, second = two_episodes(1)
    assert data_equivalence([first, second], two_episodes(1))
    assert not data_equivalence(first, second)
    assert not data_equivalence(first, two_episodes(2)[0])


def test_an_assigned_generator_decides_the_episodes():
    env, starts = gym.make("QLDPC-SVNS-v0").unwrapped, []
    for seed in (3, 3, 4):
        env.np_random = np.random.default_rng(seed)
        starts.append(env.reset()[0]["local_state"].tolist())
    assert starts[0] == starts[1] != starts[2]


@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("arguments", [{}, {"features": FEATURES, "memory": (-0.2, 0.6)}])
def test_a_copy_in_mid_episode_goes_on_as_the_original(clone, arguments):
    env = gym.make("QLDPC-SVNS-v0", error_rate=0.08, max_iter=3, **arguments)
    env.reset(seed=1)
    observation = [env.step(node)[0] for node in range(30)][-1]
    twin = clone(env)
    assert data_equivalence(play(env, observation), play(twin, observation))
    assert data_equivalence(env.reset(), twin.reset())


def test_the_mask_empties_and_refills_until_truncation():
    env = gym.make("QLDPC-SVNS-v0", max_iter=2, features="progress")
    steps = play(env, env.reset(options=IMPOSSIBLE)[0])
    infos = [step[4] for step in steps]
    assert [info["action_mask"].sum() for info in infos] == [*range(143, 0, -1), 144] * 2
    assert [info["iteration"] for info in infos] == [1] * 144 + [2] * 144
    assert np.flatnonzero([info["sweep_done"] for info in infos]).tolist() == [143, 287]
    assert steps[71][0]["progress"].tolist() == [0.5, 0.5]
    assert steps[-1][2:4] == (False, True)
    assert infos[-1]["converged"] is False
    assert "is_success" not in infos[-1]
    assert env.unwrapped.action_masks().all()


def test_a_zero_syndrome_terminates_at_once_with_no_reward():
    env = gym.make("QLDPC-SVNS-v0", error_rate=0)
    ((_, reward, terminated, _, info),) = play(env, env.reset(seed=1)[0])
    assert (reward, terminated, info["iteration"], info["is_success"]) == (0, True, 0, True)


@pytest.mark.parametrize(("added", "logical"), [("hx", False), ("lx", True)])
def test_a_stabilizer_is_a_success_and_a_logical_operator_is_penalised(added, logical):
    error = getattr(get_code("BB144"), added).toarray()[0] ^ np.eye(144, dtype=np.uint8)[5]
    env = gym.make("QLDPC-SVNS-v0", logical_penalty=5)
    env.reset(options={"error": error, "error_rate": 0.01})
    _, reward, terminated, _, info = env.step(5)
    assert terminated
    assert info["logical_error"] is logical
    assert info["is_success"] is not logical
    assert reward == 2 - 5 * logical


def test_on_a_circuit_a_right_prediction_succeeds_without_convergence():
    problem = Problem.from_dem(stim.DetectorErrorModel("error(0.1) D0\n" * 3 + "error(0.1) D1 L0"))
    env = gym.make("QLDPC-SVNS-v0", problem=problem, max_iter=2, merge_twins=False)
    info = play(env, env.reset(options={"error": [1, 0, 0, 1]})[0])[-1][4]
    assert (info["converged"], info["is_success"]) == (False, True)


def test_a_masked_action_is_flagged_and_uses_a_step():
    env = gym.make("QLDPC-SVNS-v0")
    env.reset(options=IMPOSSIBLE)
    infos = [env.step(0)[4] for _ in range(144)]
    assert [info["invalid_action"] for info in infos] == [False] + [True] * 143
    assert infos[-1]["sweep_done"]


def test_a_masked_action_can_raise_instead():
    env = gym.make("QLDPC-SVNS-v0", invalid_action="raise")
    env.reset(options=IMPOSSIBLE)
    env.step(0)
    with pytest.raises(ValueError, match="node 0 is not in the remaining set"):
        env.step(0)


def test_without_a_remaining_set_no_node_is_masked():
    env = gym.make("QLDPC-SVNS-v0", remaining_set=False, max_iter=1)
    steps = play(env, env.reset(options=IMPOSSIBLE)[0])
    assert len(steps) == 144
    assert all(info["action_mask"].all() and not info["invalid_action"] for *_, info in steps)


def test_a_node_without_checks_is_never_in_the_remaining_set():
    env = gym.make("QLDPC-SVNS-v0", problem=Problem.from_matrix([[1, 0, 1], [1, 0, 1]]), max_iter=3)
    env.reset(options={"syndrome": [1, 0]})
    observation, reward, *_ = env.step(1)
    assert reward == 0
    assert not any(step[0]["action_mask"][1] for step in play(env, observation))


def test_actions_are_checked():
    env = gym.make("QLDPC-SVNS-v0", max_iter=1)
    env.reset(options=IMPOSSIBLE)
    env.step(np.int64(0))
    observation = env.step(np.array(1))[0]
    assert first_remaining(observation) == 2
    for action in (-1, 144, 1.5, None, [3]):
        with pytest.raises(ValueError, match="integer from 0 to 143"):
            env.step(action)
    play(env, observation)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


def test_error_rates_are_drawn_from_the_papers_grid_or_the_option():
    env = gym.make("QLDPC-SVNS-v0", features=("priors",))
    drawn = {env.reset(seed=seed)[1]["error_rate"] for seed in range(60)}
    assert drawn == {0.03, 0.04, 0.05, 0.06, 0.07}
    observation, _ = env.reset(options={"error_rate": 0.2})
    np.testing.assert_allclose(observation["priors"], np.log(4), rtol=1e-6)


def test_a_range_of_memory_strengths_is_drawn_anew_each_episode():
    env = gym.make("QLDPC-SVNS-v0", features=FEATURES, memory=(-0.2, 0.6), error_rate=0.05)
    strengths, channel = [], np.log(19)
    for seed in (1, 2):
        env.reset(seed=seed, options=IMPOSSIBLE)
        observation = [env.step(node)[0] for node in range(144)][-1]
        strengths.append((observation["priors"] - channel) / (observation["beliefs"] - channel))
    assert -0.201 < np.min(strengths) < -0.15
    assert 0.55 < np.max(strengths) < 0.601
    assert abs(np.corrcoef(strengths)[0, 1]) < 0.3


def test_the_edge_index_is_the_tanner_graph():
    env = gym.make("QLDPC-QSVNS-v0", code="Steane").unwrapped
    graph = np.zeros((6, 7))
    graph[env.edge_index[1], env.edge_index[0]] = 1
    assert np.array_equal(graph, np.vstack([get_code("Steane").hx.toarray()] * 2))


def test_a_state_too_wide_for_an_integer_leaves_the_features():
    problem = Problem.from_matrix(np.column_stack([np.ones(70), np.eye(70)]))
    with pytest.raises(ValueError, match="70 bits"):
        gym.make("QLDPC-SVNS-v0", problem=problem)
    env = gym.make("QLDPC-SVNS-v0", problem=problem, features=("beliefs",))
    assert set(env.reset(options={"syndrome": np.ones(70)})[0]) == {"action_mask", "beliefs"}
    assert env.step(0)[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"code": "B9"}, "unknown code"),
        ({"error_rate": []}, "empty"),
        ({"error_rate": 2}, "error_rate must be"),
        ({"rounds": 3}, "noise='circuit'"),
        ({"update_cost": 0.5}, "only with skip"),
        ({"skip": True, "update_cost": -1}, "update_cost must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"features": ["luck"]}, "unknown feature"),
        ({"invalid_action": "skip"}, "unknown invalid_action"),
        ({"memory": (0.5, 0.1)}, "low at most high"),
        ({"memory": [0.1, 0.2, 0.3]}, "144 numbers"),
        ({"problem": Problem.from_matrix([[0, 0]])}, "nothing to schedule"),
        ({"problem": Problem.from_matrix([[1]]), "code": "B1"}, "not both"),
        ({"problem": Problem.from_matrix([[1]], [0.1]), "error_rate": 0.1}, "takes no error rate"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("QLDPC-SVNS-v0", **arguments)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"eror": 1}, "unknown reset option"),
        ({"priors": [0.1] * 143 + [np.nan]}, "column 143 is nan"),
        ({"priors": 0.1, "error_rate": 0.1}, "not both"),
        ({"error": [0] * 72}, "length 72"),
        ({"error": [0] * 144, "syndrome": [0] * 72}, "not both"),
    ],
)
def test_bad_reset_options_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("QLDPC-SVNS-v0").reset(options=options)


def test_text_shows_nodes_checks_and_history():
    env = gym.make("QLDPC-QSVNS-v0", code="Steane", render_mode="ansi")
    env.reset(options={"error": np.tile(np.eye(7)[6], 2)})
    assert "\n######\n" in env.render()
    env.step(6)
    assert env.render().splitlines()[2::2] == ["ooooooY", "......", "90"]


def test_a_video_is_recorded(tmp_path):
    env = gym.make("QLDPC-SVNS-v0", code="BB72", render_mode="rgb_array", max_iter=1)
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), disable_logger=True)
    observation, _ = env.reset(seed=3)
    first = env.render()
    play(env, observation)
    assert (env.render() != first).any()
    env.close()
    (video,) = (tmp_path / "videos").iterdir()
    assert video.stat().st_size > 5000


def test_text_is_ascii_whatever_the_name():
    problem = Problem.from_matrix(get_code("BB72").hz, 0.1, name="\N{GREEK SMALL LETTER PSI}")
    env = gym.make("QLDPC-SVNS-v0", problem=problem, render_mode="ansi", max_iter=2)
    play(env, env.reset(seed=1)[0])
    assert env.render().encode("cp1252").isascii()


@pytest.mark.parametrize("memory", [(-0.2, 0.5), ([0.1] * 72, 0.5), [0.1] * 72])
def test_a_spec_that_went_through_json_gives_the_same_environment(memory):
    env = gym.make("QLDPC-SVNS-v0", code="BB72", memory=memory, features=FEATURES, max_iter=2)
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(*(play(one, one.reset(seed=1)[0]) for one in (env, twin)), exact=True)


def test_numbers_and_switches_may_be_the_text_that_yaml_makes_of_them():
    written = {"error_rate": ["5e-2", 0.1], "max_iter": "1e1", "remaining_set": "False"}
    meant = {"error_rate": [0.05, 0.1], "max_iter": 10, "remaining_set": False}
    envs = [gym.make("QLDPC-SVNS-v0", features=None, **given) for given in (written, meant)]
    assert envs[0].unwrapped.batch.describe() == envs[1].unwrapped.batch.describe()
    with pytest.raises(ValueError, match="remaining_set, 'maybe'"):
        gym.make("QLDPC-SVNS-v0", remaining_set="maybe")


def test_on_two_nodes_a_list_of_two_strengths_is_one_for_each():
    problem = Problem.from_matrix([[1, 1]])
    each, both = (
        gym.make("QLDPC-SVNS-v0", problem=problem, memory=memory).unwrapped.batch.describe()
        for memory in ([0.1, 0.5], (0.1, 0.5))
    )
    assert (each["memory"], both["memory"]) == ([[0.1, 0.5]] * 2, [0.1, 0.5])


def test_constant_info_has_every_key_each_time_and_agrees_with_the_usual_info():
    infos = []
    for constant in (True, False):
        env = gym.make("QLDPC-SVNS-v0", code="BB72", constant_info=constant)
        observation, info = env.reset(seed=1)
        infos.append([info, *(step[4] for step in play(env, observation))])
    for full, usual in zip(*infos, strict=True):
        assert set(full) == {*infos[1][0], *infos[1][-1]}
        assert data_equivalence({key: full[key] for key in usual}, usual)
    assert [info["is_success"] for info in infos[0][-2:]] == [False, True]


@pytest.mark.parametrize("arguments", [{}, {"features": FEATURES, "memory": (-0.2, 0.6)}])
@pytest.mark.parametrize(("prior", "correction"), [(1, [1, 1]), (0.95, [1, 1]), (0.6, [0, 0])])
def test_a_zero_syndrome_is_decoded_where_an_error_is_likelier_than_not(
    arguments, prior, correction
):
    env = gym.make(
        "QLDPC-SVNS-v0", problem=Problem.from_matrix([[1, 1]], [prior, 0.1]), **arguments
    )
    observation, _, terminated, *_ = play(env, env.reset(seed=1, options={"syndrome": [0]})[0])[-1]
    assert terminated
    assert observation in env.observation_space
    assert env.unwrapped.correction.tolist() == correction


@pytest.mark.parametrize(("env_id", "shape"), [(IDS[0], (72,)), (IDS[1], (72, 3))])
def test_the_priors_option_plays_as_a_problem_with_those_priors_for_one_episode(env_id, shape):
    priors, arguments = np.random.default_rng(0).uniform(0, 0.1, shape), {"features": FEATURES}
    arguments["constant_info"] = False  # only `env` has an error rate to report
    env, usual = (gym.make(env_id, code="BB72", max_iter=2, **arguments) for _ in range(2))
    problem = env.unwrapped.problem.with_priors(priors)
    fresh = gym.make(env_id, problem=problem, max_iter=2, **arguments)
    for other, options in [(fresh, {"priors": priors}), (usual, None)]:
        ours, theirs = env.reset(seed=1, options=options), other.reset(seed=1)
        assert data_equivalence([ours, *play(env, ours[0])], [theirs, *play(other, theirs[0])])


def test_circuit_noise_plays_the_codes_memory_circuit():
    env = gym.make("QLDPC-SVNS-v0", code="Steane", noise="circuit", rounds=2, basis="x")
    assert env.unwrapped.problem.digest() == Problem.circuit_noise("Steane", 0.003, 2, "x").digest()
    env = gym.make("QLDPC-SVNS-v0", code="Steane", noise="circuit", error_rate=[0.001, 0.01])
    assert {env.reset(seed=seed)[1]["error_rate"] for seed in range(20)} == {0.001, 0.01}
