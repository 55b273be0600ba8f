"""Scoring rules and scorer files. tests/agents/test_deep.py holds scorers equal to their models."""

import json
import types

import numba
import numpy as np
import pytest
from clones import CLONES
from gymnasium.utils.env_checker import data_equivalence
from samples import irregular_binary, irregular_pauli

from agents import NewsFirst
from qldpc_gym import Problem, evaluate, make_decoder
from qldpc_gym.bp.policies.scorer import Scorer
from qldpc_gym.bp.policies.shared import tie_order

PROBLEM = Problem.bit_flip("BB72", 0.04)
SYNDROMES = PROBLEM.sample(20, seed=1).syndromes


@numba.njit
def count(unsatisfied):
    return unsatisfied


def of_everything(prior, belief_change, column, degree, belief, decision, unsatisfied):
    return (
        abs(belief_change)
        - 0.1 * belief
        + prior / (1 + degree)
        + column % 3
        - decision
        + unsatisfied
    )


class OfEverything:
    features = ("beliefs", "belief_change", "priors", "decisions", "residual")

    def prepare(self, problem):
        self.h, self.ties = problem.h.toarray(), tie_order(problem.n)

    def __call__(self, seen):
        columns, unsatisfied = np.arange(self.h.shape[1]), seen["residual"] @ self.h
        soft = [seen[key].astype(float) for key in ("priors", "belief_change", "beliefs")]
        degrees = self.h.sum(axis=0)
        scores = of_everything(*soft[:2], columns, degrees, soft[2], seen["decisions"], unsatisfied)
        scores = scores.reshape(-1, len(self.ties)).sum(axis=0).astype(np.float32)
        return self.ties[np.where(seen["action_mask"], scores, -np.inf)[self.ties].argmax()]


@pytest.mark.parametrize("build", [irregular_binary, irregular_pauli])
@pytest.mark.parametrize("skip", [False, True])
def test_a_rule_decodes_as_an_agent_that_scores_every_node_at_every_step(build, skip):
    problem = build(1)
    syndromes = problem.sample(20, seed=1).syndromes
    priors = np.random.default_rng(0).uniform(0.02, 0.2, (20, problem.n))
    agent = NewsFirst(OfEverything()) if skip else OfEverything()
    options = {"skip": skip, "max_iter": 6}
    for rule, other in [
        (of_everything, make_decoder(agent, problem, **options)),
        (count, make_decoder("rl-svns", problem, policy="counting", **options)),
    ]:
        ours = make_decoder("rl-svns", problem, policy=rule, **options)
        results = (one.decode_detailed(syndromes, priors=priors) for one in (ours, other))
        assert data_equivalence(*results)


def test_a_rule_survives_copies_and_threads():
    decoder = make_decoder("rl-svns", PROBLEM, policy=lambda belief, degree: -belief / degree)
    expected = decoder.decode_detailed(SYNDROMES)
    for clone in CLONES:
        assert data_equivalence(clone(decoder).decode_detailed(SYNDROMES, threads=2), expected)


def test_rules_that_differ_in_a_constant_get_rows_of_their_own():
    def weighted(weights):
        return lambda unsatisfied, column: unsatisfied * weights[int(column)]

    rules = [weighted(weights) for weights in (np.ones(72), np.ones(72), np.arange(72.0))]
    first, same, other = (
        evaluate(PROBLEM, "rl-svns", policy=rule, max_shots=10, workers=1)[0] for rule in rules
    )
    assert first.strong_id == same.strong_id != other.strong_id


def test_a_constant_in_a_module_is_part_of_a_rule():
    tuning, digests = types.ModuleType("tuning"), set()
    for tuning.weight in (1.0, -1.0):
        decoder = make_decoder("rl-svns", PROBLEM, policy=lambda degree: tuning.weight * degree)
        digests.add(decoder.settings["policy"])
    assert len(digests) == 2


TOO_SHORT = np.ones(3)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda observation: 0, "argument of a scoring rule, 'observation'"),
        (lambda degree: json.dumps(degree), "numba cannot compile"),
        (lambda degree: np.nan * degree, "gave NaN"),
        (lambda column: TOO_SHORT[int(column)], "raised an error"),
    ],
)
def test_a_faulty_rule_is_reported(rule, cause):
    with pytest.raises(ValueError, match=cause):
        make_decoder("rl-svns", PROBLEM, policy=rule).decode_batch(SYNDROMES)


def write_scorer(path, **changes):
    """Format 1, spelled out: a network whose score is 100 times the count."""
    header = {"kind": "qldpc-gym scorer", "version": 1, "features": [], "sides": 1, "settings": {}}
    layer = np.array([[10], [0]], np.float32)
    arrays = {"first": layer / 10, "second": layer, "last": layer}
    for key, value in changes.items():
        (header if key in header else arrays)[key] = value
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return path


def test_a_scorer_file_of_format_1_decodes_and_saves_again(tmp_path):
    path = write_scorer(tmp_path / "a.npz")
    Scorer.load(path).save(tmp_path / "b")
    first, again = (make_decoder("rl-svns", PROBLEM, policy=one) for one in (path, tmp_path / "b"))
    assert first.settings == again.settings
    single_errors = PROBLEM.syndrome(np.eye(72))
    assert first.decode_detailed(single_errors).updates.tolist() == [1] * 72


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "format 2.*upgrade"),
        ({"features": ["beliefs"]}, "damaged.*shapes"),
        ({"features": ["luck"]}, "damaged.*unknown scorer feature"),
        ({"second": np.float32(1)}, "damaged.*shapes"),
        ({"last": np.full((2, 1), np.nan, np.float32)}, "not finite"),
        ({"last": np.array([[{}], [{}]])}, "pickled"),
        ({"sides": 2, "first": np.ones((3, 1), np.float32)}, "trained on Pauli noise"),
    ],
)
def test_a_bad_scorer_file_is_refused(tmp_path, changes, cause):
    with pytest.raises(ValueError, match=cause):
        make_decoder("rl-svns", PROBLEM, policy=write_scorer(tmp_path / "a.npz", **changes))
