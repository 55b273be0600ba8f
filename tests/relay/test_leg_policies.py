import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import random_table

from qldpc_gym import LegPolicy, Problem, make_decoder

FEATURES = (
    "live unsatisfied history neighbours decision doubt belief wavering prior degree chains "
    "trouble fresh age strength_noise offset_noise"
)


def write(path, **changes):
    """Format 1, spelled out."""
    header = {
        "kind": "qldpc-gym leg policy",
        "version": 1,
        "features": FEATURES.split(),
        "settings": {"a": 1},
    }
    arrays = {"hidden": np.ones((14, 2), np.float32), "output": np.full((16, 4), 0.01, np.float32)}
    header = {key: changes.get(key, value) for key, value in header.items()}
    arrays = {key: changes.get(key, value) for key, value in arrays.items()}
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return path


@given(st.integers(0, 9), st.integers(0, 10**6))
def test_the_compiled_network_is_the_documented_formula(units, seed):
    rng = np.random.default_rng(seed)
    hidden, output = rng.normal(size=(14, units)), rng.normal(0, 0.2, (14 + units, 4))
    seen = rng.uniform(-1, 1, (3, 7, 16))
    seen[..., 0] = rng.random((3, 7)) < 0.8
    x = seen[..., :14]
    y = np.concatenate([x, np.maximum(x @ hidden, 0)], axis=-1) @ output
    expected = np.clip(y[..., ::2] + y[..., 1::2] * seen[..., 14:], -1, 1) * seen[..., :1]
    assert LegPolicy(output, hidden)(seen) == pytest.approx(expected.reshape(3, 14), abs=1e-4)


def test_format_1_opens_and_is_what_is_written(tmp_path):
    policy = LegPolicy.load(write(tmp_path / "old.npz"))
    policy.save(tmp_path / "new")
    old, new = (np.load(tmp_path / name, allow_pickle=False) for name in ("old.npz", "new"))
    assert json.loads(new["header"].tobytes()) == json.loads(old["header"].tobytes())
    assert all(np.array_equal(old[name], new[name]) for name in ("hidden", "output"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 2}, "format 2.*upgrade"),
        ({"features": ["live"]}, "damaged leg policy: it reads"),
        ({"output": np.zeros((14, 4))}, "damaged.*shape"),
        ({"output": np.full((16, 4), np.nan)}, "damaged.*finite"),
        ({"hidden": np.array([None])}, "pickle"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, changes, cause):
    with pytest.raises(ValueError, match=cause):
        LegPolicy.load(write(tmp_path / "bad.npz", **changes))


def test_a_table_is_not_taken_for_a_leg_policy(tmp_path):
    problem = Problem.bit_flip("Steane", 0.05)
    random_table(problem).save(tmp_path / "table.npz")
    with pytest.raises(ValueError, match="is a qldpc-gym Q-table, but a leg policy is needed"):
        make_decoder("rl-relay", problem, leg_policy=tmp_path / "table.npz")


def test_the_weights_cannot_change_under_their_fingerprint():
    with pytest.raises(ValueError, match="read-only"):
        LegPolicy.random().output[0, 0] = 1
