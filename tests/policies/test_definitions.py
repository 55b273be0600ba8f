"""Code that behaves differently never shares an id, and other ids stay as they were stored."""

import os
import subprocess
import sys
import types

import numpy as np
import pytest

from qldpc_gym import LegPolicy, Problem, evaluate
from qldpc_gym.policies.definitions import rule_digest

IMPORTS = "import math, numba, numpy as np\nfrom math import exp\nfrom qldpc_gym import LegPolicy\n"


def defined(source, name, scale):
    config = types.ModuleType("config")
    config.inner = types.ModuleType("config.inner")
    config.SCALE = config.inner.SCALE = scale
    namespace = {"__name__": "mine", "SCALE": scale, "config": config}
    exec(IMPORTS + source, namespace)
    return namespace[name]


@pytest.mark.parametrize(
    "source",
    [
        "def rule(degree): return sum([SCALE * degree for _ in range(2)])",
        "def rule(degree): return (lambda: (lambda: SCALE)())() * degree",
        "def rule(degree): return sum([config.SCALE for _ in range(2)])",
        "def rule(degree): return config.inner.SCALE",
        "helper = numba.njit(lambda: SCALE)\ndef rule(degree): return (lambda: helper())()",
        "helper = numba.vectorize(lambda x: SCALE * x)\ndef rule(degree): return helper(degree)",
    ],
)
def test_a_rule_is_known_by_all_that_it_reads(source):
    first, again, other = (rule_digest(defined(source, "rule", scale)) for scale in (1, 1, -1))
    assert first == again != other


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest covers the bytecode")
@pytest.mark.parametrize(
    ("body", "stored"),
    [
        ("SCALE * config.SCALE * np.exp(degree)", "2270d9cfca1b3218"),
        ("sum([exp(degree) * math.pi + np.sum(np.ones(2)) for _ in range(2)])", "f25ebd3cdc2194fa"),
        ("SCALE + sum([SCALE * degree for _ in range(2)])", "51b2fe62250c94e7"),
    ],
)
def test_a_rule_whose_id_was_right_keeps_it(body, stored):
    assert rule_digest(defined(f"def rule(degree): return {body}", "rule", 2)) == stored


def subclass(body, scale):
    source = f"def helper(): return [SCALE for _ in 'ab'][0]\nclass Mine(LegPolicy):\n    {body}"
    return defined(source, "Mine", scale).random()


@pytest.mark.parametrize(
    "body",
    [
        "def __call__(self, seen): return helper() * super().__call__(seen)",
        "scale = {'a': [SCALE]}\n    def __call__(self, seen): return self.scale",
        "def prepare(self, problem, *, scale=SCALE): pass",
        "more = staticmethod(helper)\n    def reset(self, seed): self.more()",
    ],
)
def test_a_leg_policy_that_acts_in_its_own_way_has_its_own_id(body):
    first, again, other, changed = (subclass(body, scale) for scale in (1, 1, 0, 1))
    changed.temperature = np.ones(2)
    assert first.fingerprint == again.fingerprint
    assert len({policy.fingerprint for policy in (first, other, changed, LegPolicy.random())}) == 4


def test_a_leg_policy_that_acts_by_its_weights_keeps_their_id():
    assert subclass("def describe(self): pass", 1).fingerprint == LegPolicy.random().fingerprint
    assert subclass("fingerprint = 'mine'; __call__ = helper", 1).fingerprint == "mine"


def test_a_subclass_has_the_same_id_in_another_process():
    body = "def __call__(self, seen): return helper() * (seen in {'a', 'b', 'c', 'd'})"
    source = f"def helper(): return [SCALE for _ in 'ab'][0]\nclass Mine(LegPolicy):\n    {body}"
    program = f"{IMPORTS}SCALE = 1\n{source}\nprint(Mine.random().fingerprint)"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    assert printed.strip() == subclass(body, 1).fingerprint


def test_a_resumed_run_does_not_give_a_subclass_the_counts_of_its_weights(tmp_path):
    problem, out = Problem.bit_flip("BB72", 0.05), tmp_path / "r.csv"
    idle = subclass("def __call__(self, seen): return 0 * super().__call__(seen)", 1)
    evaluate(problem, ("rl-relay", {"leg_policy": LegPolicy.random()}), max_shots=4, out=out)
    (own,) = evaluate(problem, ("rl-relay", {"leg_policy": idle}), max_shots=0, out=out, workers=1)
    assert own.shots == 0
