import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from agents import LargestResidual, MostUnsatisfied, RandomOrder
from qldpc_gym import Problem, make_decoder

PROBLEM = Problem.bit_flip("BB72", 0.04)
SYNDROMES = PROBLEM.sample(8, seed=1).syndromes


class Rotating:
    """Batched, with a state that each call changes."""

    batched = True

    def reset(self, seed):
        self.turn = seed

    def __call__(self, observation):
        self.turn += 1
        return (np.roll(np.arange(1, 73), self.turn) * observation["action_mask"]).argmax(axis=1)


@pytest.mark.parametrize("agent", [RandomOrder(), Rotating(), MostUnsatisfied(), LargestResidual()])
def test_a_batched_agents_result_depends_on_its_syndrome_alone(agent):
    decoder = make_decoder(agent, PROBLEM, max_iter=3)
    whole, last = decoder.decode_detailed(SYNDROMES), decoder.decode_detailed(SYNDROMES[4:])
    assert data_equivalence([field[4:] for field in whole], list(last))
