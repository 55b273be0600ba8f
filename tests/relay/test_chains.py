import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Binary
from samples import irregular_matrix

from qldpc_gym import Problem, StopPolicy, make_decoder
from qldpc_gym.relay.policies.stop import stopper_for
from qldpc_gym.relay.search.chains.policy import OFFSET_UNIT
from qldpc_gym.relay.search.graph.odds import MAX_LLR
from qldpc_gym.relay.search.settings import SearchSettings
from qldpc_gym.relay.searcher import FIRST_COPY, Searcher, plain_network
from qldpc_gym.relay.solver import Solver


def one_leg(problem, syndrome, actions, sweeps):
    """With all nodes awake: their beliefs after a leg as LLRs, their prior odds, and its order."""
    legs = Searcher(problem)
    rules = SearchSettings(sweeps=sweeps, legs=1, noisy=99.0, loud=99.0)
    job = legs.job(rules, plain_network(outside=True), stopper_for("votes"))
    search = legs.new_search(observed=True)
    legs.set_priors(search, problem.priors)
    legs.start(job, search, syndrome[None])
    ran = legs.run_legs(job, search, FIRST_COPY, np.float32(actions)[None, None]).records["sweeps"]
    chains, place = search.chains, search.awake.place[0, legs._number] - 1
    likelihood, prior, odds = (
        rows["values"][0, place, 0, 0] for rows in (chains.likelihood, chains.prior, chains.odds)
    )
    return (
        -np.log(likelihood * prior),
        odds,
        np.argsort(place)[chains.order[0, : len(place)]],
        ran[0],
    )


# The legs read logarithms off a float's bits, which is exact only where there is no action.
@pytest.mark.parametrize(("size", "sweeps", "tolerance"), [(0, 3, 0.02), (0.4, 2, 0.3)])
@pytest.mark.parametrize("seed", range(3))
def test_a_leg_is_the_papers_update_with_memory_and_offsets(size, sweeps, tolerance, seed):
    rng = np.random.default_rng(seed)
    h = irregular_matrix(rng, 14, 40, 8)
    h = h[:, h.any(axis=0)]
    problem = Problem.from_matrix(h, rng.uniform(0.05, 0.2, h.shape[1]))
    syndrome = problem.sample(1, seed=seed).syndromes[0]
    actions = rng.uniform(-size, size, (problem.n, 2))
    beliefs, _, order, ran = one_leg(problem, syndrome, actions, sweeps)
    plain = Binary(problem, syndrome, MAX_LLR)
    channel, (strength, offset) = plain.prior.copy(), actions.T
    for _ in range(ran):
        mixed = (1 - strength) * channel + strength * np.clip(plain.beliefs, -16.6, 16.6)
        plain.prior = mixed + OFFSET_UNIT * math.log(2) * offset
        for node in order:
            plain.update(node)
    assert beliefs == pytest.approx(plain.beliefs, abs=tolerance)


def test_a_link_tells_its_far_node_what_bayes_rule_does():
    # The x half of the one qubit is surely flipped, so its z half has the odds of Y against X.
    code = type("Code", (), {"hx": [[1, 1, 0, 0]], "hz": [[0, 0, 1, 0], [1, 1, 0, 0]]})
    problem = Problem.pauli(code, [0.02, 0, 0, 0], [0.01, 0, 0, 0], [0.001, 0.001, 0, 0])
    syndrome = problem.syndrome([1, 0, 0, 0, 0, 0, 0, 0])
    legs = Searcher(problem)
    node = legs.mechanisms.sides.parts[4].max()
    _, odds, _, _ = one_leg(problem, syndrome, np.zeros((legs.nodes, 2)), 1)
    assert odds[node] == pytest.approx(0.01 / 0.02, rel=0.02)


def joint_model(seed):
    """Two small sides with an observable each, and links between many pairs of their columns."""
    rng = np.random.default_rng(seed)
    sides = np.zeros((2, 8, 4), np.uint8)
    for side in range(2):
        sides[side, 3 * side : 3 * side + 3] = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]
        sides[side, 6 + side, 0] = 1
    pairs = rng.permutation([*itertools.product(range(4), repeat=2)])[:9]
    model = np.column_stack([*sides, *(sides[0, :, a] ^ sides[1, :, b] for a, b in pairs)])
    chances = np.append(rng.uniform(0.01, 0.04, 8), rng.uniform(0.001, 0.01, 9))
    return Problem.from_matrix(model[:6], chances, model[6:])


def class_chances(problem):
    """By brute force, the chance of each syndrome and logical class."""
    width = problem.h.shape[1]
    every = (np.arange(2**width)[:, None] >> np.arange(width) & 1).astype(np.uint8)
    values = (every.reshape(len(every), problem.sides, -1) * [[1], [2]][: problem.sides]).sum(
        axis=1
    )
    chances = problem.priors[np.arange(problem.n), values].prod(axis=1)
    table = np.zeros((2 ** problem.h.shape[0], 2 ** problem.observables.shape[0]))
    np.add.at(
        table, (word(problem.syndrome(every)), word(problem.predict_observables(every))), chances
    )
    return table


def word(bits):
    return bits @ (1 << np.arange(bits.shape[1]))


@pytest.mark.parametrize("seed", range(3))
def test_on_a_joint_model_the_class_and_the_gap_are_those_of_brute_force(seed):
    problem = joint_model(seed)
    decoder, table = make_decoder("rl-relay", problem, effort=4), class_chances(problem)
    assert len(Searcher(problem).plan.link_mechanism) == 18
    syndromes = np.arange(1, 64)[:, None] >> np.arange(6) & 1
    prediction, ranked = decoder.predict(syndromes), np.sort(table[1:], axis=1)
    gap = np.log(ranked[:, -1] / ranked[:, -2])
    chosen = table[np.arange(1, 64), word(prediction.observables)]
    assert (chosen == ranked[:, -1])[gap > 0.5].all()
    assert chosen.sum() > 0.995 * ranked[:, -1].sum()
    solver = Solver(problem, effort=4)
    workspace = solver.new_workspace(StopPolicy.shipped())
    stop_features = solver.start(
        workspace, workspace.jobs[True], syndromes, None, stop_features=True
    ).stop_features
    assert (
        np.median(np.abs(20 * (stop_features[:, StopPolicy.features.index("gap")] + 1) - gap)) < 0.5
    )
    assert np.median(np.abs(prediction.confidence - gap)) < math.log(3)
    corrections = decoder.decode_batch(syndromes)
    assert np.array_equal(problem.syndrome(corrections), syndromes)
    assert np.array_equal(problem.predict_observables(corrections), prediction.observables)


@pytest.mark.parametrize("joint", [False, True])
@given(st.integers(0, 10**6))
def test_extreme_priors_give_a_solution_and_on_one_side_a_possible_one(joint, seed):
    rng = np.random.default_rng(seed)
    problem = joint_model(seed) if joint else Problem.from_matrix(joint_model(seed).h[:3])
    problem = problem.with_priors(rng.choice([0, 1e-12, 0.01, 0.2, 0.5, 0.8, 1], 17))
    syndromes = problem.sample(20, seed=seed).syndromes
    result = make_decoder("rl-relay", problem, effort=20).decode_detailed(syndromes)
    assert result.converged.all()
    assert np.array_equal(problem.syndrome(result.corrections), syndromes)
    assert joint or problem.priors[np.arange(17), result.corrections].all()


@pytest.mark.parametrize(
    "chances", [(0.05, 0.05, 0.05), (0.1, 0, 0.1), (0.01, 0.2, 0.01), (0.1, 0.7, 0.1)]
)
def test_under_pauli_noise_it_finds_the_likeliest_error(chances):
    problem = Problem.pauli("Steane", *chances)
    every = (np.arange(2**14)[:, None] >> np.arange(14) & 1).astype(np.uint8)

    def chance(errors):
        return problem.priors[np.arange(7), errors[:, :7] + 2 * errors[:, 7:]].prod(axis=1)

    best = np.zeros(64)
    np.maximum.at(best, word(problem.syndrome(every)), chance(every))
    syndromes = np.arange(64)[:, None] >> np.arange(6) & 1
    found = make_decoder("rl-relay", problem, effort=30).decode_batch(syndromes)
    assert np.array_equal(problem.syndrome(found), syndromes)
    assert chance(found) == pytest.approx(best)
