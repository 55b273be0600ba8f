"""Priors for each shot, and priors past one half, in the decoders that follow a schedule."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from agents import LargestResidual
from qldpc_gym import Problem, make_decoder

SCHEDULED = ["bp", "bpgd", "svns", "svns-shuffled", "rl-svns", "rl-svns-gd", LargestResidual()]


@pytest.mark.parametrize("name", SCHEDULED)
@pytest.mark.parametrize("sides", [1, 2])
def test_each_shot_decodes_as_a_fresh_problem_with_its_priors(name, sides):
    problem = (Problem.bit_flip, Problem.depolarizing)[sides - 1]("BB72", 0.06)
    generator = np.random.default_rng(1)
    rows = generator.uniform(0.01, 0.08, (4, 72, 3)[: sides + 1])
    rows[1, :3].T[:] = [0, 1, 0.6] if sides == 1 else [[0, 0, 0.1], [0, 1, 0.1], [0, 0, 0.6]]
    if sides == 1:
        fresh = [Problem.from_matrix(problem.h, row) for row in rows]
    else:
        fresh = [Problem.pauli("BB72", *row.T) for row in rows]
    others = [make_decoder(name, one, max_iter=2) for one in fresh]
    decoder = make_decoder(name, problem, max_iter=2)
    which, syndromes = [0, 0, 1, 2, 2, 2, 3, 0, 1], problem.sample(9, seed=1).syndromes
    before = decoder.decode_detailed(syndromes)
    result = decoder.decode_detailed(syndromes, priors=rows[which])
    for shot, index in enumerate(which):
        expected = others[index].decode_detailed(syndromes[shot])
        assert data_equivalence([field[shot : shot + 1] for field in result], list(expected))
    assert not data_equivalence(result, before)
    assert data_equivalence(decoder.decode_detailed(syndromes), before)


@pytest.mark.parametrize("name", SCHEDULED)
@pytest.mark.parametrize(("prior", "correction"), [(1, [1, 1]), (0.95, [1, 1]), (0.6, [0, 0])])
def test_a_zero_syndrome_gets_the_likelier_of_its_two_corrections(name, prior, correction):
    result = make_decoder(name, Problem.from_matrix([[1, 1]], [prior, 0.1])).decode_detailed([0])
    assert (result.corrections.tolist(), result.converged[0]) == ([correction], True)
