"""Agents that behave differently never share an id, and an unchanged one keeps its id."""

import json
import os
import random
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from agents import FixedOrder, LargestFraction, MostUnsatisfied, NewsFirst, RandomOrder
from qldpc_gym import LegPolicy, Problem, StopPolicy, evaluate, make_decoder
from qldpc_gym.bp.policies.rules import ScoringRule
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.models import Scaling
from qldpc_gym.relay.agents import leg_policy_settings, stop_policy_settings

PROBLEM = Problem.bit_flip("BB72", 0.05)
IMPORTS = """
import dataclasses, functools, math, random, time, numba, numpy as np
from qldpc_gym import LegPolicy

def best(scores, seen):
    return int(np.where(seen["action_mask"], scores, -np.inf).argmax())
"""


def defined(source, name, scale):
    config = types.ModuleType("config")
    config.inner = types.ModuleType("config.inner")
    config.SCALE = config.inner.SCALE = scale
    namespace = {"__name__": "__main__", "SCALE": scale, "config": config}
    exec(compile(IMPORTS + source, "<no source>", "exec"), namespace)
    return namespace[name]


def settings(agent, problem=PROBLEM):
    return dict(make_decoder(agent, problem).settings)


@pytest.mark.parametrize(
    "source",
    [
        "def rule(degree): return (lambda: SCALE)() * degree",
        "def rule(column): return config.inner.SCALE * (column == 70)",
        "helper = numba.njit(lambda x: SCALE * (x > 99))\ndef rule(degree): return helper(degree)",
        "helper = numba.vectorize(lambda x: SCALE * x)\ndef rule(prior): return helper(prior)",
    ],
)
def test_a_rule_is_known_by_all_that_it_reads(source):
    first, again, other = (defined(source, "rule", scale) for scale in (1, 1, -1))
    assert object_digest(first) == object_digest(again) != object_digest(other)


def test_a_rule_without_source_is_known_by_its_scores():
    sources = [f"def rule(degree, belief): return degree {sign} belief" for sign in "++-"]
    first, again, other = (ScoringRule(defined(text, "rule", 1)).digest for text in sources)
    assert first == again != other


RARELY = "* (seen['local_state'] == 7).all() * np.arange(72)"


@pytest.mark.parametrize(
    "source",
    [
        f"W = np.full(72, SCALE)\ndef agent(seen): return best(W {RARELY}, seen)",
        f"def agent(seen): return best(config.inner.SCALE {RARELY}, seen)",
        f"def f(w, seen): return best(w {RARELY}, seen)\nagent = functools.partial(f, SCALE)",
        f"""
@dataclasses.dataclass(slots=True)
class Agent:
    weights: dict
    def __call__(self, seen): return best(self.weights["a"][0] {RARELY}, seen)
agent = Agent({{"a": [SCALE]}})""",
        f"""
class Agent:
    def prepare(self, problem): self.weight = eval("SCALE")
    def __call__(self, seen): return best(self.weight {RARELY}, seen)
agent = Agent()""",
        """
def agent(seen): return best(SCALE * np.arange(72) * (seen["progress"][1] > 0.9), seen)
agent.features, agent.fingerprint = ["progress"], "mine" """,
        """
def agent(seen): return best(SCALE * seen["group_state"].sum(axis=1), seen)
agent.groups, agent.fingerprint = "colours", "mine" """,
        """
def agent(seen): return best(SCALE * np.arange(72) + 50 * np.random.random(72), seen)
agent.fingerprint = "mine" """,
        """
class Agent:
    fingerprint, turn, generator = "mine", 0, np.random.default_rng()
    def __call__(self, seen):
        self.turn += SCALE
        return best(np.roll(np.arange(72), self.turn) + 9 * self.generator.random(72), seen)
agent = Agent()""",
        "def agent(seen): return best(SCALE + np.random.default_rng().random(72), seen)",
    ],
    ids=range(10),
)
def test_a_change_shows_in_the_id_even_if_it_is_rarely_played_or_hidden_by_chance(source):
    first, again, other = (settings(defined(source, "agent", scale)) for scale in (1, 1, -1))
    assert first == again != other


@pytest.mark.parametrize("fingerprint", ["", "agent.fingerprint = 'mine'"])
def test_leg_and_stop_agents_are_known_by_their_actions(fingerprint):
    legs = "def agent(seen): return (eval('SCALE') * seen[:, 6:8]).ravel()\n"
    stop = "def agent(seen): return int(seen[0] < 0.3 * eval('SCALE'))\n"
    for source, read in (
        (legs, lambda agent: leg_policy_settings(agent, PROBLEM, 72)),
        (stop, lambda agent: stop_policy_settings(agent, PROBLEM)),
    ):
        first, again, other = (read(defined(source + fingerprint, "agent", s)) for s in (1, 1, -1))
        assert first == again != other


def test_compiled_policies_keep_the_ids_in_stored_results():
    policy = StopPolicy([(np.ones((27, 1)), np.zeros(1))])
    policy._scale(Scaling(np.zeros(27), np.ones(27), 10))
    assert stop_policy_settings(policy, PROBLEM) == {"stop_policy": "e8bc4004065fb564"}
    assert leg_policy_settings(LegPolicy.random(), PROBLEM, 72) == {
        "leg_policy": "56c9e05dc82986b1"
    }


def test_the_built_in_agents_are_told_apart_and_named_alike_at_every_error_rate():
    agents = [RandomOrder(), RandomOrder(1), FixedOrder(), FixedOrder(seed=1), MostUnsatisfied()]
    agents += [LargestFraction(), NewsFirst(), NewsFirst(LargestFraction())]
    names = [settings(agent)["agent"] for agent in agents]
    assert len(set(names)) == len(agents)
    assert names == [settings(agent, PROBLEM.with_error_rate(0.01))["agent"] for agent in agents]


def test_taking_an_id_draws_nothing_from_the_users_generators():
    generator = np.random.default_rng(5)

    def agent(seen):
        return int(generator.random() + random.random() + np.random.random() < 0)  # noqa: NPY002

    def states():
        return repr((generator.bit_generator.state, random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = states()
    settings(agent)
    assert states() == before


RESTLESS = """
calls, log, unseeded = 0, [], np.random.default_rng()

class Restless:
    def __init__(self):
        self.generator, self.names = random.Random(), {"a", "b", "c", "d"}

    def __call__(self, seen):
        global calls
        calls += 1
        log.append({"at": time.time()})
        return best(unseeded.random(72) + self.generator.random() * np.random.random(72), seen)

agent = Restless()
"""


def test_an_agent_with_chance_and_a_history_has_the_same_id_later_and_in_another_process():
    # From Python 3.13, the text of a program given with -c counts as its source.
    program = f"""
exec(compile({IMPORTS + RESTLESS!r}, "<no source>", "exec"))
import json, qldpc_gym
print(json.dumps(qldpc_gym.make_decoder(agent, qldpc_gym.Problem.bit_flip("BB72", 0.05)).settings))
"""
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    agent = defined(RESTLESS, "agent", 1)
    first = settings(agent)
    make_decoder(agent, PROBLEM, max_iter=1).decode(PROBLEM.sample(1, seed=1).syndromes[0])
    assert json.loads(printed) == first == settings(agent)


MINE = """
import numpy as np
import tuning

WEIGHTS = np.load("weights.npy")

def agent(seen):
    scores = WEIGHTS[0] * tuning.score(seen["local_state"]) + np.load("late.npy")[0] * tuning.BIAS
    return int(np.where(seen["action_mask"], scores, -np.inf).argmax())
"""


def test_changed_weights_or_an_edited_import_never_meet_old_counts(cli, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("qldpc_gym.evaluation.scoring.run.save_figure", lambda *_, **__: None)
    monkeypatch.delitem(sys.modules, "mine", raising=False)  # another test has a module so named
    Path("mine.py").write_text(MINE)
    tuning = "import numpy as np\nBIAS = np.arange(144) / 99\nscore = lambda s: 1.0 * (s {} 0)"
    runs = [(">", 1, 1), (">", 1, 1), ("==", 1, 1), (">", 2, 1), (">", 1, -1)]
    for comparison, weight, late in runs:
        Path("tuning.py").write_text(tuning.format(comparison))
        np.save("weights.npy", [weight])
        np.save("late.npy", [late])
        run = "evaluate --code BB144 --error-rate 0.01 --max-iter 1 --max-shots 1 --workers 1"
        assert cli(f"{run} --agent mine:agent --out r.csv")[0] == 0
        del sys.modules["mine"], sys.modules["tuning"]
    rows = Path("r.csv").read_text().splitlines()[1:]
    assert len(rows) == len({row.split(",")[5] for row in rows}) == 4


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


def test_a_resumed_run_does_not_give_a_subclass_the_counts_of_its_weights(tmp_path):
    problem, out = Problem.bit_flip("BB72", 0.05), tmp_path / "r.csv"
    idle = subclass("def __call__(self, seen): return 0 * super().__call__(seen)", 1)
    evaluate(problem, ("rl-relay", {"leg_policy": LegPolicy.random()}), max_shots=4, out=out)
    (own,) = evaluate(problem, ("rl-relay", {"leg_policy": idle}), max_shots=0, out=out, workers=1)
    assert own.shots == 0
