import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from clones import CLONES
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from samples import irregular_binary, irregular_pauli, play

from agents import LargestFraction, MostUnsatisfied, NewsFirst, RandomOrder, TabularQLearner
from qldpc_gym import Problem, evaluate, make_decoder
from qldpc_gym.bp.features import FEATURES
from qldpc_gym.problems.partition import colour_classes

ID = "QLDPC-SVNS-v0"
BB72 = Problem.bit_flip("BB72", 0.06)
HALVES = [[0, 2, 4, 6], [5, 3, 1]]
# Each form of episode is compiled anew, so there are two.
PLAIN = irregular_binary(1), {"features": ("local_state", "decisions", "residual")}
RICH = irregular_pauli(1), {"features": FEATURES, "memory": (0, 0.4), "skip": True}


def plain_group_state(problem, groups, residual):
    h, state = problem.h.toarray().astype(int), np.zeros((len(groups), 3), int)
    for index, group in enumerate(groups):
        for column in [node + side * problem.n for node in group for side in range(problem.sides)]:
            unsatisfied, degree = residual @ h[:, column], h[:, column].sum()
            if unsatisfied:
                level = 2 if unsatisfied == degree else 1 if unsatisfied > degree / 2 else 0
                state[index, level] += 1
    return state


@pytest.mark.parametrize(("problem", "arguments"), [PLAIN, RICH])
@given(seed=st.integers(0, 2**32), count=st.integers(0, 12))
def test_a_groups_step_is_its_nodes_steps_one_by_one(problem, arguments, seed, count):
    rng = np.random.default_rng(seed)
    groups = np.array_split(rng.permutation(problem.n), count) if count else "colours"
    arguments = arguments | {"problem": problem, "max_iter": 3, "logical_penalty": 3}
    together, apart = gym.make(ID, groups=groups, **arguments), gym.make(ID, **arguments)
    groups, (seen, _), _ = (
        together.unwrapped.groups,
        *(e.reset(seed=seed) for e in (together, apart)),
    )
    ended = False
    while not ended:
        assert np.array_equal(
            seen["group_state"], plain_group_state(problem, groups, seen["residual"])
        )
        action = rng.choice(np.flatnonzero(seen["action_mask"]))
        seen, reward, *ends, info = together.step(action)
        nodes = [problem.n]
        if action < len(groups):
            nodes = [node for node in groups[action] if problem.degrees[node]]
        total = 0
        for node in nodes:
            expected, part, *expected_ends, expected_info = apart.step(node)
            total += part
            if ended := any(expected_ends):
                break
        assert (reward, ends) == (pytest.approx(total), expected_ends)
        for key in set(arguments["features"]) - {"progress"}:
            assert np.array_equal(seen[key], expected[key]), key
        for key in ("iteration", "converged", "is_success", "logical_error"):
            assert info.get(key) == expected_info.get(key)
        for key in {"action_mask", "news"} & seen.keys() if not ended else ():
            assert seen[key][: len(groups)].tolist() == [expected[key][g].any() for g in groups]


@given(seed=st.integers(0, 2**32), pauli=st.booleans())
def test_each_node_has_the_first_colour_that_no_earlier_neighbour_has(seed, pauli):
    problem = (irregular_pauli if pauli else irregular_binary)(seed)
    on_node = problem.h.toarray().reshape(-1, problem.sides, problem.n).sum(axis=1, dtype=int)
    classes, meets = colour_classes(problem), on_node.T @ on_node > 0
    assert sorted(node for own in classes for node in own) == list(range(problem.n))
    colour = {node: index for index, own in enumerate(classes) for node in own}
    for node in range(problem.n):
        taken = {colour[other] for other in range(node) if meets[node, other]}
        assert colour[node] == min(set(range(problem.n)) - taken)


def test_the_order_inside_a_colour_does_not_matter():
    classes = colour_classes(BB72)
    envs = [
        gym.make(ID, problem=BB72, groups=groups, max_iter=3)
        for groups in (classes, [own[::-1] for own in classes])
    ]
    runs = [play(env, env.reset(seed=4, options={"error_rate": 0.15})[0]) for env in envs]
    assert len(runs[0]) > len(classes)
    assert data_equivalence(*runs)


def test_gymnasium_finds_nothing_to_warn_of_and_a_spec_survives_json():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(ID, code="Steane", groups=HALVES, render_mode="ansi")
        check_env(env.unwrapped)
    assert set(env.observation_space) == {"action_mask", "group_state"}
    env.unwrapped.groups[0].clear()
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert env.unwrapped.groups == again.unwrapped.groups == HALVES
    assert json.loads(json.dumps(env.unwrapped.groups)) == HALVES
    assert gym.make(ID).unwrapped.groups is None


def test_a_masked_group_uses_a_step_or_is_refused():
    arguments = {"code": "BB72", "groups": [range(36), range(36, 72)], "render_mode": "ansi"}
    lenient, strict = gym.make(ID, **arguments), gym.make(ID, invalid_action="raise", **arguments)
    for env in (lenient, strict):
        env.reset(options={"syndrome": np.eye(36)[0]})
        assert env.step(1)[0]["action_mask"].tolist() == [1, 0]
    assert strict.render().splitlines()[2].replace("X", ".") == "o" * 36 + "." * 36
    info = lenient.step(1)[4]
    assert (info["invalid_action"], info["sweep_done"]) == (True, True)
    with pytest.raises(ValueError, match="group 1 is not in the remaining set"):
        strict.step(1)
    with pytest.raises(ValueError, match="from 0 to 1, got 2"):
        lenient.step(2)


@pytest.mark.parametrize("clone", CLONES)
def test_a_copy_in_mid_episode_goes_on_as_the_original(clone):
    env = gym.make(ID, problem=RICH[0], groups="colours", **RICH[1])
    env.reset(seed=1, options={"error": np.arange(2 * RICH[0].n) % 3 == 0})
    observation = env.step(1)[0]
    assert data_equivalence(play(clone(env), observation), play(env, observation), exact=True)


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ([[0, 1, 2], [4, 5, 6]], "miss node 3;"),
        ([], "miss nodes 0, 1, 2, 3, 4 and 2 more"),
        ([[0, 1, 2, 3], [3, 4, 5, 6]], "node 3 is repeated: it is in group 0 and in group 1"),
        ([[0, 1, 2, 3, 4, 5, 6, 5]], "node 5 is repeated: it is in group 0 twice"),
        ([range(7), [7]], "group 1 holds 7, but a node is an integer from 0 to 6"),
        ([[-1, 0, 1, 2, 3, 4, 5]], "holds -1"),
        ([[0, 1.5]], "holds 1.5"),
        (np.eye(7, dtype=bool), "holds True"),
        ([range(7), []], "group 1 is empty"),
        ([0, 1, 0, 1, 0, 1, 0], "list of lists of nodes, but group 0 is 0"),
        ("colors", "Did you mean 'colours'"),
        (3, "got 3"),
        ({0: range(7)}, "list of lists"),
    ],
)
def test_a_bad_partition_is_refused_with_its_cause(groups, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(ID, code="Steane", groups=groups)


class Busiest:
    groups = "colours"

    def __init__(self, batched=False):
        self.batched = batched

    def __call__(self, observation):
        scores = observation["group_state"] @ [0, 1, 100]
        return np.where(observation["action_mask"], scores, -1).argmax(axis=-1)


@pytest.mark.parametrize("batched", [False, True])
def test_an_agent_decodes_as_it_plays_and_counts_each_nodes_update(batched):
    syndromes = np.vstack([BB72.sample(12, seed=1).syndromes, np.zeros((1, 36), np.uint8)])
    result = make_decoder(Busiest(batched), BB72, max_iter=3).decode_detailed(syndromes)
    env = gym.make(ID, problem=BB72, groups="colours", max_iter=3)
    paid = gym.make(ID, problem=BB72, groups="colours", max_iter=3, skip=True, update_cost=1)
    for shot, syndrome in enumerate(syndromes):
        actions, options = [], {"syndrome": syndrome}

        def choose(observation, actions=actions):
            actions.append(Busiest()(observation))
            return actions[-1]

        steps = play(env, env.reset(options=options)[0], choose)
        paid.reset(options=options)
        cost = sum(step[1] - paid.step(a)[1] for step, a in zip(steps, actions, strict=True))
        assert np.array_equal(result.corrections[shot], env.unwrapped.correction)
        assert result.converged[shot] == steps[-1][2]
        assert result.iterations[shot] == steps[-1][4]["iteration"]
        assert result.updates[shot] == round(cost)
    assert 0 < result.converged.sum() < len(syndromes)


def test_groups_of_one_node_decode_as_nodes_do_with_skipping_too():
    syndromes, options = BB72.sample(6, seed=2).syndromes, {"max_iter": 6}
    alone = {"groups": np.arange(72)[:, None], "features": ["local_state"]}
    results = [
        make_decoder(NewsFirst(), BB72, **options | more).decode_detailed(syndromes)
        for more in ({}, alone)
    ]
    assert data_equivalence(*results)


def test_each_partition_has_results_of_its_own():
    specs = [(RandomOrder(), {"groups": groups}) for groups in (None, HALVES, HALVES[::-1])]
    results = evaluate(Problem.bit_flip("Steane", 0.1), specs, max_shots=5, workers=1)
    assert len({result.strong_id for result in results}) == 3
    assert "groups" not in results[0].metadata


def test_only_our_own_forms_of_the_attribute_change_an_agents_actions():
    steane, agent = Problem.bit_flip("Steane", 0.1), RandomOrder()
    agent.groups = HALVES
    assert "groups" not in make_decoder(agent, steane).settings
    agent.groups = gym.make(ID, problem=steane, groups=HALVES).unwrapped.groups
    assert make_decoder(agent, steane).settings["groups"] == agent.groups.digest
    with pytest.raises(ValueError, match="made for 2 groups of its own"):
        make_decoder(agent, steane, groups="colours")


@pytest.mark.parametrize(
    ("agent", "groups", "cause"),
    [
        (MostUnsatisfied(), "colours", "made for nodes does, but here an action is one of"),
        (LargestFraction(), "colours", "made for nodes"),
        (lambda seen: 71, "colours", r"got 71; here an action is one of \d+ groups"),
        (lambda seen: Busiest()(seen), None, "made for groups, but here an action is a node"),
    ],
)
def test_an_agent_for_another_action_space_is_named_as_such(agent, groups, cause):
    with pytest.raises(ValueError, match=cause):
        make_decoder(agent, BB72, groups=groups).decode(np.eye(36)[0])


def test_the_table_learner_refuses_groups():
    with pytest.raises(ValueError, match="actions of this environment are groups"):
        TabularQLearner(gym.make(ID, groups="colours", features="local_state"))


def test_a_saved_model_knows_its_groups(tmp_path):
    ppo = pytest.importorskip("sb3_contrib").MaskablePPO
    from agents.deep import NodePolicy

    steane = Problem.bit_flip("Steane", 0.2)
    env = gym.make(ID, problem=steane, groups=HALVES)
    ppo("MultiInputPolicy", env, seed=1).save(tmp_path / "model.zip")
    model = ppo.load(tmp_path / "model.zip")
    decoder = make_decoder(model, steane)

    def greedy(seen):
        return model.predict(seen, deterministic=True, action_masks=seen["action_mask"])[0]

    for syndrome in steane.syndrome(np.eye(7)):
        play(env, env.reset(options={"syndrome": syndrome})[0], greedy)
        assert np.array_equal(decoder.decode(syndrome), env.unwrapped.correction)
    with pytest.raises(ValueError, match="trained on groups of 7 nodes"):
        make_decoder(model, BB72)
    with pytest.raises(ValueError, match="made for nodes, so it cannot play these 2 groups"):
        make_decoder(ppo("MultiInputPolicy", gym.make(ID, problem=steane)), steane, groups=HALVES)
    with pytest.raises(ValueError, match="scores nodes, but the actions"):
        ppo(NodePolicy, env)


def test_a_group_without_checks_is_never_remaining():
    problem = Problem.from_matrix([[1, 1, 0, 0], [0, 1, 0, 1]], 0.1)
    env = gym.make(ID, problem=problem, groups=[[2], [0, 1, 3]], features="progress")
    steps = play(env, env.reset(options={"error": [0, 1, 0, 0]})[0])
    assert {(*step[0]["action_mask"], step[4]["sweep_done"]) for step in steps} == {(0, 1, True)}
    assert steps[-1][4]["is_success"]
