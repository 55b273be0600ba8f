"""Small problems are solved exactly: against sums over every error."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reports.cases import residue_code
from reports.lattices import rotated_code
from scipy.special import expit

from qldpc_gym import Problem, make_decoder


def every_error(problem):
    """Each error, its chance, and numbers for its syndrome and its class."""
    values = np.array(list(itertools.product(range(2 * problem.sides), repeat=problem.n)), np.uint8)
    errors = values if problem.sides == 1 else np.hstack([values & 1, values >> 1])
    chances = np.asarray(problem.priors)[np.arange(problem.n), values].prod(axis=1)
    classes = errors if problem.observables is None else problem.predict_observables(errors)
    return errors, chances, number(problem.syndrome(errors)), number(classes)


def number(rows):
    return rows @ (1 << np.arange(rows.shape[1]))


def tiny_problem(seed):
    rng = np.random.default_rng(seed)
    if seed % 4 == 0:
        chances = rng.dirichlet([3, 1, 1, 1], 6) * (rng.random((6, 4)) < 0.8) + [1e-3, 0, 0, 0]
        return Problem.pauli(rotated_code(2, 3), *(chances / chances.sum(1, keepdims=True)).T[1:])
    checks, columns = rng.integers(1, 8), rng.integers(1, 12)
    h, observables = (rng.random((rows, columns)) < 0.4 for rows in (checks, rng.integers(1, 4)))
    priors = rng.choice(
        [0, 1e-9, 0.01, 0.2, 0.5, 0.8, 1], columns, p=[0.1, 0.1, 0.3, 0.2, 0.15, 0.1, 0.05]
    )
    return Problem.from_matrix(h, priors, observables if seed % 4 > 1 else None)


@given(st.integers(0, 10**6))
def test_the_answer_is_the_likeliest_error_of_the_likeliest_class(seed):
    problem = tiny_problem(seed)
    errors, chances, syndromes, classes = every_error(problem)
    possible = np.flatnonzero(chances)
    shots = problem.syndrome(errors[possible[np.unique(syndromes[possible], True)[1]]])
    decoder = make_decoder("rl-relay", problem)
    found = np.argsort(number(errors))[number(decoder.decode_batch(shots))]
    assert np.array_equal(syndromes[found], number(shots))
    for shot, index in zip(shots, found, strict=True):
        fits = syndromes == syndromes[index]
        totals = np.bincount(classes[fits], chances[fits])
        assert totals[classes[index]] == pytest.approx(totals.max(), rel=1e-6)
        assert chances[index] == pytest.approx(chances[fits & (classes == classes[index])].max())
        if problem.observables is not None:
            right = expit(decoder.predict(shot).confidence[0])
            assert right == pytest.approx(totals.max() / totals.sum())


@pytest.mark.parametrize("p", [0.06, 1e-6])
def test_the_golay_code_corrects_every_error_of_weight_three(p):
    problem = Problem.bit_flip(residue_code(23), p)
    errors = np.eye(23, dtype=np.uint8)[list(itertools.combinations(range(23), 3))].sum(axis=1)
    found = make_decoder("rl-relay", problem).decode_batch(problem.syndrome(errors))
    assert np.array_equal(found, errors)


def test_a_shot_that_the_priors_rule_out_is_still_explained_with_a_warning():
    problem = Problem.from_matrix([[1, 0], [0, 1]], [0.1, 0], [[1, 1]])
    decoder = make_decoder("rl-relay", problem)
    with pytest.warns(UserWarning, match="prior is 0"):
        prediction = decoder.predict([[1, 0], [1, 1]])
    assert prediction.converged.all()
    assert prediction.observables.tolist() == [[1], [0]]
