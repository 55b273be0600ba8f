from fractions import Fraction

import numpy as np
import pytest
import stim
from gymnasium.utils.env_checker import data_equivalence
from reference import plain_decode
from samples import irregular_binary, irregular_pauli

from agents import LargestFraction, MostUnsatisfied
from qldpc_gym import Problem, evaluate, make_decoder
from qldpc_gym.bp.policies import choice
from qldpc_gym.bp.policies.shared import SHAPE, CountPolicy, kinds, shared_policy, tie_order

PROBLEMS = [irregular_binary(1), irregular_pauli(1), irregular_binary(2, 9)]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_counting_decodes_as_the_python_heuristic(problem):
    syndromes = problem.sample(30, seed=1).syndromes
    compiled = make_decoder("rl-svns", problem, policy="counting", max_iter=4)
    played = make_decoder(MostUnsatisfied(), problem, max_iter=4)
    assert data_equivalence(compiled.decode_detailed(syndromes), played.decode_detailed(syndromes))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_fraction_rule_is_the_same_in_the_plain_loop_compiled_and_as_an_agent(problem):
    h, ties = problem.h.toarray().astype(int), tie_order(problem.n).tolist()

    def choose(bp, remaining):
        shares = [*map(Fraction, (bp.residual() @ h).tolist(), np.maximum(h.sum(0), 1).tolist())]
        return max(remaining, key=lambda node: (sum(shares[node :: problem.n]), -ties.index(node)))

    syndromes = problem.sample(20, seed=1).syndromes
    compiled = make_decoder("rl-svns", problem, policy="fraction", max_iter=3, merge_twins=False)
    played = make_decoder(LargestFraction(), problem, max_iter=3, merge_twins=False)
    assert compiled.settings["policy"] == "fraction"
    assert data_equivalence(compiled.decode_detailed(syndromes), played.decode_detailed(syndromes))
    for syndrome in syndromes[:3]:
        ours = tuple(field[0].tolist() for field in compiled.decode_detailed(syndrome))
        assert ours == plain_decode(problem, syndrome, 3, choose)


def test_the_fraction_rule_becomes_a_scorer_where_a_table_cannot_count_every_check(monkeypatch):
    assert isinstance(choice.choose_policy("fraction", irregular_binary(3, 15)), CountPolicy)
    assert not isinstance(choice.choose_policy("fraction", irregular_binary(3, 16)), CountPolicy)
    problem, syndromes = PROBLEMS[1], PROBLEMS[1].sample(30, seed=1).syndromes
    table = make_decoder("rl-svns", problem, policy="fraction")
    monkeypatch.setattr(choice, "COUNTED_CHECKS", 0)
    scorer = make_decoder("rl-svns", problem, policy="fraction")
    assert scorer.settings == table.settings
    assert data_equivalence(scorer.decode_detailed(syndromes), table.decode_detailed(syndromes))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_shared_policy_follows_the_counts_of_the_plain_loop(problem):
    h, policy = problem.h.toarray().astype(int), shared_policy()

    def choose(bp, remaining):
        counts = (bp.residual() @ h).reshape(problem.sides, problem.n)
        scores = policy.values_at(problem, counts).diagonal()
        return max(remaining, key=scores.__getitem__)

    decoder = make_decoder("rl-svns", problem, max_iter=3, merge_twins=False)
    for syndrome in problem.sample(5, seed=2).syndromes:
        ours = tuple(field[0].tolist() for field in decoder.decode_detailed(syndrome))
        assert ours == plain_decode(problem, syndrome, 3, choose)


@pytest.mark.parametrize(
    ("counts", "kind"),
    [([3, 0], (1, 3, 0)), ([1, 2], (2, 2, 1)), ([0, 1], (1, 1, 1)), ([3, 3], (3, 3, 0))],
)
def test_a_qubits_kind_is_led_by_its_likelier_column(counts, kind):
    found = kinds(Problem.depolarizing("BB72", 0.1), np.array(counts)[:, None])
    assert set(found[0]) == {np.ravel_multi_index(kind, SHAPE)}


def test_results_say_which_policy_ran():
    named = {name: ("rl-svns", {"policy": name}) for name in ("shared", "counting")}
    problems = [Problem.bit_flip(code, 0.02) for code in ("BB72", "toric4")]
    results = evaluate(problems, {"default": "rl-svns"} | named, max_shots=10, workers=1)
    table, shared, counting, default, *_ = (result.metadata["policy"] for result in results)
    assert (counting, default, shared[:7], len(table)) == ("counting", shared, "shared-", 16)


@pytest.mark.parametrize("text", ["", "detector D3", "error(0.1) L0"])
def test_a_graph_without_edges_needs_no_table(text):
    problem = Problem.from_dem(stim.DetectorErrorModel(text))
    syndrome = np.ones(problem.h.shape[0])
    result = make_decoder("rl-svns", problem).decode_detailed(syndrome)
    assert (result.converged[0], result.updates[0]) == (not len(syndrome), 0)


def test_on_a_circuit_that_it_never_saw_it_needs_fewer_updates_than_counting():
    problem = Problem.circuit_noise("BB144", 0.0003, rounds=2)
    decoders = {"shared": "rl-svns", "counting": "rl-svns:policy=counting"}
    shared, counting = evaluate(problem, decoders, max_shots=300, max_iter=5, workers=1)
    assert shared.mean("updates") < 0.8 * counting.mean("updates")
