"""What past releases pickled, and the names that they used, must keep working."""

import importlib
import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from clones import pickled
from released import given_syndrome, ids, outcome

import qldpc_gym
from qldpc_gym import LegPolicy, Problem, QTable, StopPolicy, _aliases, make_decoder
from qldpc_gym.decoders.upgrades import _first_policy
from qldpc_gym.envs import searches

STORED = {
    f"{name} of {path.stem}": pair
    for path in sorted((Path(__file__).parent / "fixtures" / "pickles").glob("*.xz"))
    for name, pair in pickle.loads(lzma.decompress(path.read_bytes())).items()
}
TORIC = Problem.bit_flip("toric4", 0.1)
TABLE = QTable(np.random.default_rng(0).normal(size=(4, TORIC.n)), TORIC)
RELAY_OPTIONS = {
    "table": {"policy": TABLE, "effort": 0.5, "seed": 3},
    "default": {},
    "circuit": {"leg_policy": "random"},
    "legs": {"leg_policy": LegPolicy(LegPolicy.random().output * 0.9), "policy": "counting"},
    "stop": {"stop_policy": StopPolicy([(np.ones((27, 1)), [-1.0])])},
}


def named(*kinds):
    return [name for name in STORED if name.startswith(kinds)]


def assert_same_decoding(first, second):
    syndromes = first.problem.sample(40, seed=1).syndromes
    results = first.decode_detailed(syndromes), second.decode_detailed(syndromes)
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize("name", sorted(STORED.keys() - named("relay", "search", "ids")))
def test_an_object_does_what_it_did(name):
    if "bp-osd" in name:
        pytest.importorskip("ldpc")
    stored, expected = STORED[name]
    assert outcome(name, pickle.loads(stored)) == expected


def test_ids_are_as_they_were():
    assert ids() == STORED["ids of e97106f"][1]


@pytest.mark.parametrize("name", named("relay"))
def test_rl_relay_is_rebuilt_from_its_options(name):
    old, options = pickle.loads(STORED[name][0]), RELAY_OPTIONS[name.split()[1]]
    new = make_decoder("rl-relay", old.problem, **options)
    assert_same_decoding(old, new)
    differing = {key for key, value in new.settings.items() if old.settings[key] != value}
    assert differing == ({"policy"} if options.get("policy") is TABLE else set())


def test_a_table_that_skips_is_rebuilt_from_its_ranks():
    table = QTable(TABLE.values, TORIC, settings={"skip": True})
    decoder = make_decoder("rl-svns", TORIC, policy=table, skip=True)
    rebuilt = _first_policy(TORIC, vars(decoder))
    assert_same_decoding(decoder, make_decoder("rl-svns", TORIC, policy=rebuilt, skip=True))


def test_a_new_pickle_of_rl_relay_holds_its_options_as_they_were_and_no_search(tmp_path):
    table, path = QTable(TABLE.values, TORIC), tmp_path / "legs.npz"
    RELAY_OPTIONS["legs"]["leg_policy"].save(path)
    decoder = make_decoder("rl-relay", TORIC, policy=table, leg_policy=path, seed=None)
    table.values *= -1
    path.unlink()
    stored = pickle.dumps(decoder)
    assert b"kernels" not in stored
    assert b"engines" not in stored
    assert pickle.loads(stored).settings == decoder.settings
    assert_same_decoding(pickle.loads(stored), decoder)


def assert_plays_from_the_start(env, kind, options):
    fresh = gym.make(f"QLDPC-{kind}-v0", code="toric4", error_rate=[0.1, 0.12])
    fresh.reset(seed=1, options=options)
    actions = iter([1, 0, 0] if kind == "Stop" else [np.zeros(env.action_space.shape)] * 1000)
    ended = False
    while not ended:
        action = next(actions)
        found, expected = env.step(action), fresh.step(action)
        assert np.array_equal(found[0], expected[0])
        ended = any(found[2:4])
    for key in ("legs", "converged", "is_success", "error_rate"):
        assert found[4][key] == expected[4][key]
    env.reset()


@pytest.mark.parametrize("name", named("search"))
def test_a_search_in_mid_episode_starts_its_frame_again(name):
    _, kind, start, *_ = name.split()
    if start == "new":
        assert pickle.loads(STORED[name][0]).reset(seed=1)[0].any()
        return
    with pytest.warns(UserWarning, match="starts again"):
        env = pickle.loads(STORED[name][0])
    if start == "vector":
        assert env.step(np.zeros_like(env.action_space.sample()))[0].any()
        return
    copies = env.unwrapped.copies
    syndrome = given_syndrome(TORIC) if start == "given" else copies._syndromes[0].copy()
    options = {"syndrome": syndrome}
    if start == "drawn" and kind == "Relay":
        options = {"error": copies.errors[0].copy()}
    elif start == "drawn":  # the draws follow the confidence, which may have changed
        episode = copies._episodes[0]
        frames = TORIC.with_error_rate(episode["error_rate"]).sample(episode["frames"], seed=1)
        options = {"error": frames.errors[(frames.syndromes == syndrome).all(axis=1)][0]}
    assert_plays_from_the_start(env, kind, options)


@pytest.mark.parametrize("kind", ["Relay", "Stop"])
def test_only_the_code_that_pickled_a_search_goes_on_with_it(kind, monkeypatch):
    env = gym.make(f"QLDPC-{kind}-v0", code="toric4", error_rate=[0.1, 0.12])
    options = {"syndrome": given_syndrome(TORIC)}
    env.reset(seed=1, options=options)
    env.step(1 if kind == "Stop" else np.zeros(env.action_space.shape))
    assert pickled(env).unwrapped.copies._episodes == env.unwrapped.copies._episodes
    stored = pickle.dumps(env)
    monkeypatch.setattr(searches, "_source_digest", lambda: "other")
    with pytest.warns(UserWarning, match="starts again"):
        assert_plays_from_the_start(pickle.loads(stored), kind, options)


@pytest.mark.parametrize(
    "old",
    [
        "codes.files.read_code",
        "codes.files.read.read_matrix",
        "envs.single.SVNSEnv",
        "learning.fit.learn_priors",
        "problems.circuits.memory_circuit",
    ],
)
def test_a_public_name_is_at_its_old_path(old):
    module, _, name = old.rpartition(".")
    assert getattr(importlib.import_module(f"qldpc_gym.{module}"), name) is getattr(qldpc_gym, name)


def test_every_alias_leads_somewhere_and_no_other_name_does():
    for old, new in (_aliases._MOVED | _aliases._MOVED_EARLIER).items():
        assert importlib.import_module(f"qldpc_gym.{old}").__all__, new
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("qldpc_gym.stopping.other")
    with pytest.raises(ImportError):
        from qldpc_gym.envs.single import Other  # noqa: F401


def test_an_old_module_is_loaded_only_when_it_is_asked_for():
    program = (
        "import sys, qldpc_gym as q; assert 'qldpc_gym.learning' not in sys.modules; "
        "assert q.learning.fit.learn_priors is q.learn_priors"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
