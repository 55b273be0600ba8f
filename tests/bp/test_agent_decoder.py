import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from agents import LargestResidual, MostUnsatisfied, RandomOrder
from qldpc_gym import Problem, evaluate, make_decoder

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


def greedy(batched, **attributes):
    """It takes the node with the most unsatisfied checks, whether or not that is masked."""

    def agent(observation):
        return np.bitwise_count(observation["local_state"]).argmax(axis=-1)

    vars(agent).update(attributes, batched=batched)
    return agent


@pytest.mark.parametrize("batched", [False, True])
def test_a_masked_action_is_an_error_that_names_the_mask(batched):
    with pytest.raises(ValueError, match=r"masked in observation\['action_mask'\].*remaining_set"):
        evaluate(PROBLEM, greedy(batched), max_shots=50, workers=1)


@pytest.mark.parametrize("batched", [False, True])
def test_an_agent_may_declare_that_it_plays_without_the_remaining_set(batched):
    agent = greedy(batched, remaining_set=False)
    decoder = make_decoder(agent, PROBLEM, max_iter=2)
    env = gym.make("QLDPC-SVNS-v0", problem=PROBLEM, remaining_set=False, max_iter=2)
    for syndrome, updates in zip(
        SYNDROMES, decoder.decode_detailed(SYNDROMES).updates, strict=True
    ):
        observation, _ = env.reset(options={"syndrome": syndrome})
        for step in range(1, updates + 1):
            observation, _, terminated, truncated, _ = env.step(agent(observation))
            assert (terminated or truncated) == (step == updates)
    assert decoder.settings["remaining_set"] is False


def test_ending_a_sweep_that_may_not_end_is_an_error():
    with pytest.raises(ValueError, match="action 72, which is masked"):
        make_decoder(lambda _: 72, PROBLEM, skip=True, remaining_set=False).decode_batch(SYNDROMES)
