"""What a pickle of the search holds, and who may read it."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from clones import pickled

from qldpc_gym import LegPolicy, Problem, QTable, make_decoder
from qldpc_gym.envs import searches

TORIC = Problem.bit_flip("toric4", 0.1)


def test_a_pickle_of_rl_relay_holds_its_options_as_they_were_and_no_search(tmp_path):
    table = QTable(np.random.default_rng(0).normal(size=(4, TORIC.n)), TORIC)
    path = tmp_path / "legs.npz"
    LegPolicy(LegPolicy.random().output * 0.9).save(path)
    decoder = make_decoder("rl-relay", TORIC, policy=table, leg_policy=path, seed=None)
    table.values *= -1
    path.unlink()
    stored = pickle.dumps(decoder)
    assert b"kernels" not in stored
    assert b"engines" not in stored
    loaded = pickle.loads(stored)
    assert loaded.settings == decoder.settings
    syndromes = TORIC.sample(40, seed=1).syndromes
    results = loaded.decode_detailed(syndromes), decoder.decode_detailed(syndromes)
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize("kind", ["Relay", "Stop"])
def test_only_the_code_that_pickled_a_search_goes_on_with_it(kind, monkeypatch):
    env = gym.make(f"QLDPC-{kind}-v0", code="toric4", error_rate=[0.1, 0.12])
    env.reset(seed=1)
    assert pickled(env).unwrapped.batch._episodes == env.unwrapped.batch._episodes
    stored = pickle.dumps(env)
    monkeypatch.setattr(searches, "_source_digest", lambda: "other")
    with pytest.raises(ValueError, match="pickled by another version"):
        pickle.loads(stored)
