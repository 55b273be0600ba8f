import gymnasium as gym
import pytest

from agents import TabularQLearner
from qldpc_gym import Problem, make_decoder


def test_a_table_for_the_generic_cycle_names_it():
    env = gym.make("QLDPC-SVNS-v0", code="toric3", noise="circuit", rounds=2, cycle="generic")
    table = TabularQLearner(env, seed=1).learn(2).table
    with pytest.raises(ValueError, match=r'pass cycle="generic" \(--cycle generic\)'):
        make_decoder("rl-svns", Problem.circuit_noise("toric3", 0.001, 2), policy=table)
    with pytest.raises(ValueError, match="but the problem is"):
        make_decoder("rl-svns", Problem.circuit_noise("toric3", 0.001, 3), policy=table)
    generic = Problem.circuit_noise("toric3", 0.001, 2, cycle="generic")
    assert make_decoder("rl-svns", generic, policy=table).settings["policy"] == table.digest
