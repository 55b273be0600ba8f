"""The walk between two classes, against sums over every error."""

import numpy as np
import pytest
from samples import accepting, colour_code, searching, surface_circuit

from qldpc_gym import Problem
from qldpc_gym.relay.search.state import MOST_MOVES
from qldpc_gym.relay.solver import Solver


def answers(problem, syndromes, *, predict=True, legs=6, **rules):
    """After just so many legs. Only a walk, or a logical error's cost, lowers the confidence."""
    solver = Solver(problem)
    workspace = solver.new_workspace(searching())
    stopper = workspace.jobs[predict].stopper._replace(confidence=accepting(60.0).compiled())
    rules = solver.settings._replace(legs=legs, **rules)
    job = workspace.jobs[predict]._replace(settings=rules, stopper=stopper)
    return solver.searcher.start(job, workspace.search, syndromes)


def as_numbers(rows):
    return np.asarray(rows, np.int64) @ (1 << np.arange(rows.shape[1]))


def class_chances(problem, syndromes):
    """For each syndrome, the chance of each value of the observables."""
    checks = problem.h.shape[0]
    effects = as_numbers(np.vstack([problem.h.toarray(), problem.observables.toarray()]).T)
    outcomes = np.arange(2 ** (checks + problem.observables.shape[0]))
    chances = (outcomes == 0).astype(float)
    for node, priors in enumerate(problem.priors):
        x, z = effects[node], effects[-problem.n + node]
        flips = (0, x) if problem.sides == 1 else (0, x, x ^ z, z)
        chances = sum(p * chances[outcomes ^ flip] for p, flip in zip(priors, flips, strict=True))
    joint = chances.reshape(-1, 2**checks).T[as_numbers(syndromes)]
    return joint / joint.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "problem",
    [Problem.bit_flip("toric4", 0.09), Problem.depolarizing(colour_code(5), 0.14)],
    ids=str,
)
def test_a_walk_brings_the_answers_closer_to_the_likeliest_classes(problem):
    syndromes = problem.sample(1500, seed=1).syndromes
    chances, rows = class_chances(problem, syndromes), np.arange(len(syndromes))
    without, walked = (
        chances.max(axis=1)
        - chances[rows, as_numbers(answers(problem, syndromes, **rules).effects)]
        for rules in ({"walked_gap": 0.0}, {})
    )
    assert walked.sum() < 0.7 * without.sum()


@pytest.mark.parametrize(
    "problem",
    [Problem.bit_flip(colour_code(5), 0.12), Problem.from_circuit(surface_circuit(3, 2, 0.025))],
    ids=str,
)
def test_the_time_spent_in_a_class_is_its_chance(problem):
    syndromes = problem.sample(500, seed=1).syndromes
    found, chances = (
        answers(problem, syndromes, walk_sweeps=2000),
        class_chances(problem, syndromes),
    )
    exact = np.log(chances[:, 0] / chances[:, 1]) * (1 - 2.0 * found.effects[:, 0])
    unwalked = answers(problem, syndromes, walked_gap=0.0).records["confidence"]
    walked = (found.records["confidence"] < unwalked) & (exact < 2)
    assert walked.sum() > 40
    assert np.abs(found.records["confidence"] - exact)[walked].mean() < 0.12


@pytest.mark.parametrize(
    "problem",
    [Problem.depolarizing("toric6", 0.15), Problem.circuit_noise("toric3", 0.005, 40)],
    ids=str,
)
def test_a_walk_leaves_a_solution(problem):
    syndromes = problem.sample(40 if problem.n > 5000 else 300, seed=1).syndromes
    without, walked = (
        answers(problem, syndromes, predict=False, **rules) for rules in ({"walked_gap": 0.0}, {})
    )
    assert (walked.effects != without.effects).any()
    assert np.array_equal(problem.syndrome(walked.effects), syndromes)


def test_a_region_with_too_many_cycles_keeps_its_answer():
    problem = Problem.bit_flip("toric40", 0.11)
    assert problem.n > 2 * MOST_MOVES
    syndromes = problem.sample(4, seed=1).syndromes
    without, walked = (
        answers(problem, syndromes, judged_gap=99.0, walked_gap=gap) for gap in (0.0, 99.0)
    )
    assert (walked.records["work"] > without.records["work"]).any()
    assert np.array_equal(walked.effects, without.effects)
    assert np.array_equal(walked.records["confidence"], without.records["confidence"])
