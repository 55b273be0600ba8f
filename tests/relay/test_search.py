"""Each part of the search, on a case that needs it."""

import hashlib
import itertools

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from samples import accepting, colour_code, searching, surface_circuit

from qldpc_gym import LegPolicy, Problem, StopPolicy, make_decoder, memory_circuit
from qldpc_gym.problems.priors import log_odds
from qldpc_gym.relay.decoder import _SEARCH_VERSION
from qldpc_gym.relay.search.candidates.tableau import MOST_ROWS
from qldpc_gym.relay.searcher import Searcher
from qldpc_gym.relay.solver import Solver

PLAIN = LegPolicy(np.zeros((14, 4)))
STUCK = LegPolicy(np.outer(np.eye(14)[0], [0, 0, 1, 0]))
"""It pushes every node toward no flip, so that BP solves next to nothing."""

COLOUR = Problem.bit_flip(colour_code(9), 0.07)


def searched(problem, syndromes, legs, policy=PLAIN, **rules):
    """The answers after just so many legs, with no first leg, and the search after the last."""
    solver = Solver(problem, leg_policy=policy)
    workspace = solver.new_workspace(searching())
    job = workspace.jobs[False]._replace(settings=solver.settings._replace(legs=legs, **rules))
    return solver.searcher.start(
        job, workspace.search, syndromes, stop_features=True
    ), workspace.search


def sign(answers, name):
    return answers.stop_features[:, StopPolicy.features.index(name)]


def test_the_results_are_those_of_this_version_of_the_search():
    """If a change was meant to alter them, raise `_SEARCH_VERSION` and add its digest."""
    digests = {
        3: "cc223d46d091d81c",
        4: "73b1fd89696a418b",
        5: "fa3b897da0e30731",
        6: "245d431780bd31e6",
        7: "739b6a816161eeb1",
    }
    digest = hashlib.sha256()
    for problem, shots in (
        (COLOUR, 60),
        (Problem.bit_flip("toric9", 0.09), 60),
        (Problem.depolarizing("BB72", 0.1), 60),
        (Problem.circuit_noise("BB72", 0.005, 2), 40),
        (Problem.circuit_noise("toric3", 0.004, 40, cycle="generic"), 20),
    ):
        syndromes = problem.sample(shots, seed=1).syndromes
        for rule in (None, "votes"):
            found = make_decoder("rl-relay", problem, stop_policy=rule).predict(syndromes)
            for field in (found.observables, found.updates, np.round(found.confidence, 1) + 0.0):
                digest.update(field.astype("<f8").tobytes())
    assert digest.hexdigest()[:16] == digests[_SEARCH_VERSION]


def test_elimination_gives_a_solution_where_bp_is_stuck():
    syndromes = COLOUR.sample(100, seed=1).syndromes
    answers, _ = searched(COLOUR, syndromes, 1, STUCK)
    assert (sign(answers, "solved") == -1).mean() > 0.5
    assert np.array_equal(COLOUR.syndrome(answers.effects), syndromes)


def test_a_stuck_chain_that_is_completed_casts_a_vote():
    answers, _ = searched(COLOUR, COLOUR.sample(100, seed=1).syndromes, 6, STUCK)
    unsolved = sign(answers, "against") + sign(answers, "solved") == -2
    assert unsolved.mean() > 0.5
    assert (sign(answers, "votes")[unsolved] > -1).mean() > 0.7


def test_a_probe_finds_the_rival_that_no_chain_does():
    problem = Problem.from_matrix(np.eye(6, 7) + np.eye(6, 7, 1), 0.01, np.eye(1, 7))
    answers, _ = searched(problem, problem.syndrome([[1, 1, 0, 0, 0, 0, 0]]), 2)
    assert 20 * (sign(answers, "gap")[0] + 1) == pytest.approx(3 * np.log(99), rel=1e-4)


def test_the_other_side_answers_a_rival_and_so_makes_it_the_likelier():
    problem = Problem.depolarizing(colour_code(13), 0.12)
    syndromes = problem.sample(300, seed=1).syndromes
    alone, answered = (
        log_odds(
            searched(problem, syndromes, 6, STUCK, turns=turns)[0].effects, problem.priors[None]
        )
        for turns in (0, 3)
    )
    assert (answered > alone + 1).sum() > 2 * (answered < alone - 1).sum() > 0


def test_no_bonus_outlasts_its_answer():
    problem = Problem.depolarizing(colour_code(13), 0.12)
    _, search = searched(problem, problem.sample(20, seed=1).syndromes, 4)
    assert not search.growth.bonus.any()


@pytest.mark.parametrize(("rule", "off"), [("blur", 0.0), ("later_sweeps", 8)])
def test_a_rule_for_later_legs_leaves_the_first_alone(rule, off):
    problem = Problem.circuit_noise("BB72", 0.005, 2)
    syndromes = problem.sample(40, seed=1).syndromes
    for legs, is_same in ((1, True), (3, False)):
        usual, other = (searched(problem, syndromes, legs, **r)[0] for r in ({}, {rule: off}))
        assert np.array_equal(usual.stop_features, other.stop_features) == is_same


def test_more_legs_never_make_the_correction_heavier():
    syndromes = COLOUR.with_error_rate(0.14).sample(300, seed=1).syndromes
    weights = [
        searched(COLOUR, syndromes, legs, LegPolicy.random(), walked_gap=0.0)[0].effects.sum(axis=1)
        for legs in (1, 2, 8)
    ]
    for before, after in itertools.pairwise(weights):
        assert (after <= before).all()
        assert (after < before).any()


@pytest.mark.parametrize("circuit", [False, True])
def test_the_first_answer_on_a_graph_weighs_what_a_matching_does(circuit):
    pymatching = pytest.importorskip("pymatching")
    h = Problem.bit_flip("toric15", 0.1).h
    chances = np.random.default_rng(1).uniform(0.05, 0.15, h.shape[1])
    priors, costs = np.column_stack([1 - chances, chances]), np.log(1 / chances - 1)
    problem = Problem(h, priors, noise="circuit" if circuit else "matrix", name="toric")
    syndromes = problem.sample(50, seed=1).syndromes
    ours = make_decoder("rl-relay", problem, stop_policy=accepting()).decode_batch(syndromes)
    theirs = pymatching.Matching(h, weights=costs).decode_batch(syndromes)
    assert ours @ costs == pytest.approx(theirs @ costs, abs=1e-3)


def test_a_class_of_many_errors_outweighs_one_slightly_likelier_error():
    # One event has two ways to the boundary: through one edge, or through any of six pairs.
    h = np.zeros((7, 13), np.uint8)
    h[0, :7], h[1:, 1:7], h[1:, 7:] = 1, np.eye(6), np.eye(6)
    problem = Problem.from_matrix(h, [0.012] + [0.09] * 12, np.eye(1, 13))
    event = np.eye(1, 7, dtype=np.uint8)
    assert searched(problem, event, 3, walked_gap=0.0)[0].effects[0, 0] == 1
    assert searched(problem, event, 3)[0].effects[0, 0] == 0


def test_the_work_follows_the_faults_and_not_the_graph():
    work = []
    for rounds in (6, 60):
        problem = Problem.circuit_noise("BB72", 0.001, rounds)
        errors = np.zeros((30, problem.n), np.uint8)
        np.put_along_axis(
            errors, np.random.default_rng(1).integers(3000, 13000, size=(30, 3)), 1, 1
        )
        answers, search = searched(problem, problem.syndrome(errors), 1)
        assert np.array_equal(problem.syndrome(answers.effects), problem.syndrome(errors))
        assert np.count_nonzero(search.awake.place) < 400
        work.append(answers.records["work"].mean())
    assert work[1] < 1.3 * work[0]


def test_nodes_wake_along_a_long_error_until_bp_explains_it():
    problem = Problem.from_matrix(np.eye(40, 41) + np.eye(40, 41, 1), 0.01, np.eye(1, 41))
    error = (np.arange(41) // 3 == 6)[None]
    answers, search = searched(problem, problem.syndrome(error), 1, sweeps=40)
    assert sign(answers, "solved")[0] == 1
    assert 3 <= np.count_nonzero(search.awake.place) < 30


@pytest.mark.parametrize(
    ("problem", "distance", "is_long"),
    [
        (Problem.bit_flip("toric31", 0.01), 31, False),
        (Problem.bit_flip("BB144", 0.01), 12, False),
        (Problem.bit_flip(colour_code(11), 0.01), 11, False),
        (Problem.from_circuit(surface_circuit(5, 60)), 5, True),
    ],
)
def test_the_distance_is_found_and_only_a_long_memory_has_regions(problem, distance, is_long):
    plan = Searcher(problem).plan
    assert distance <= plan.distance <= distance + 2
    assert (plan.regions > 2) == is_long


@pytest.mark.parametrize(
    "problem", [Problem.from_circuit(memory_circuit("Steane", 0.004, 50)), COLOUR], ids=str
)
def test_a_result_depends_on_its_own_shot_alone(problem):
    decoder, syndromes = make_decoder("rl-relay", problem), problem.sample(150, seed=1).syndromes
    forward, backward = decoder.predict(syndromes), decoder.predict(syndromes[::-1])
    for name, values in vars(forward).items():
        assert np.array_equal(values, getattr(backward, name)[::-1])


@pytest.mark.parametrize("code", ["toric9", "BB144", "B1"])
def test_a_shot_with_no_explanation_is_seen_at_once_and_the_rest_is_decoded(code):
    problem = Problem.bit_flip(code, 0.01)
    errors, syndromes = problem.sample(50, seed=1)
    spoiled = syndromes ^ np.eye(50, problem.h.shape[0], dtype=np.uint8)
    result = make_decoder("rl-relay", problem).decode_detailed(spoiled)
    assert not result.converged.any()
    assert result.rounds.mean() < 6
    assert np.median((problem.syndrome(result.corrections) ^ spoiled).sum(axis=1)) == 1
    assert problem.logical_errors(errors, result.corrections).mean() < 0.9


def test_a_detector_that_no_error_touches_is_set_aside():
    model = surface_circuit(3, 3).detector_error_model()
    problem = Problem.from_dem(model + stim.DetectorErrorModel("detector D99"))
    decoder, syndromes = make_decoder("rl-relay", problem), problem.sample(100, seed=1).syndromes
    usual = decoder.predict(syndromes)
    syndromes[:, -1] = 1
    spoiled = decoder.predict(syndromes)
    assert usual.converged.all()
    assert not spoiled.converged.any()
    assert np.isneginf(spoiled.confidence).all()
    assert np.array_equal(spoiled.observables, usual.observables)
    assert np.array_equal(spoiled.updates, usual.updates)


@pytest.mark.parametrize("chance", [0.3, 0.7])
def test_an_error_that_no_detector_sees_bounds_the_confidence(chance):
    problem = Problem.from_dem(stim.DetectorErrorModel(f"error({chance}) L0\nerror(0.01) D0"))
    prediction = make_decoder("rl-relay", problem).predict([[0], [1]])
    assert (prediction.observables == (chance > 0.5)).all()
    assert (np.log(7 / 3) - 0.05 < prediction.confidence).all()
    assert (prediction.confidence <= np.log(7 / 3)).all()


def test_a_graph_with_more_checks_than_an_elimination_holds_is_solved():
    problem = Problem.circuit_noise("Steane", 0.001, MOST_ROWS // 6 + 20)
    syndromes = problem.sample(2, seed=1).syndromes
    corrections = make_decoder("rl-relay", problem).decode_batch(syndromes)
    assert np.array_equal(problem.syndrome(corrections), syndromes)


@given(st.integers(0, 10**6))
def test_any_syndrome_of_any_matrix_converges_just_if_it_has_a_solution(seed):
    rng = np.random.default_rng(seed)
    checks, columns = rng.integers(1, 9), rng.integers(1, 11)
    h = (rng.random((checks, columns)) < rng.uniform(0.1, 0.7)).astype(np.uint8)
    priors = np.column_stack([1 - (chances := 10 ** rng.uniform(-9, -0.1, columns)), chances])
    problem = Problem(h, priors, noise="circuit", name="any", observables=np.eye(1, columns))
    every = np.arange(2**columns)[:, None] >> np.arange(columns) & 1
    syndromes = np.arange(2**checks)[:, None] >> np.arange(checks) & 1
    possible = np.isin(np.arange(2**checks), (every @ h.T & 1) @ (1 << np.arange(checks)))
    result = make_decoder("rl-relay", problem).decode_detailed(syndromes)
    assert np.array_equal(result.converged, possible)
    assert np.array_equal(problem.syndrome(result.corrections)[possible], syndromes[possible])
    assert result.rounds.max() < 500


def test_no_policy_accepts_an_impossible_answer_at_once():
    problem = Problem.pauli("Steane", 0.1, 0, 0.1)
    syndromes = np.arange(64)[:, None] >> np.arange(6) & 1
    found = make_decoder("rl-relay", problem, stop_policy=accepting()).decode_batch(syndromes)
    assert not (found[:, :7] & found[:, 7:]).any()
