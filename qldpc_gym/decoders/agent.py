"""Any callable from observation to action, as a decoder."""

import contextlib
import copy
import hashlib
import inspect
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import numpy as np

from qldpc_gym._aliases import with_old_names
from qldpc_gym._checks import as_flag, from_text, real_number, whole_number
from qldpc_gym.codes.binary import Bits
from qldpc_gym.decoders.base import Decoder
from qldpc_gym.engines.episodes import Episodes
from qldpc_gym.engines.features import FEATURES, check_features
from qldpc_gym.jit.compile import Array
from qldpc_gym.kernels.bp.outcome import Outcome
from qldpc_gym.kernels.bp.state import DEFAULT_MAX_LLR
from qldpc_gym.kernels.schedules import episode as codes
from qldpc_gym.kernels.schedules.simulation import new_rates
from qldpc_gym.kernels.schedules.soft import SKIP
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.problems.problem import Problem

_BATCH_NODES = 2**16


class AgentDecoder(Decoder):
    """Decode by letting `agent` play the environment on each syndrome.

    The agent may have these attributes:

    - `features`: the observation features it needs.
    - `skip`: if true, it plays the environment with `skip=True`.
    - `batched`: if true, it takes stacked observations and returns an action for each.
    - `prepare(problem)`: called once, before it first acts.
    - `reset(seed)`: called before each frame. An agent that has it keeps a state, and so gets one
      frame at a time even if it is batched.
    - `fingerprint`: a string that changes whenever its behaviour does.
    """

    releases_gil = False

    def __init__(
        self,
        problem: Problem,
        agent: Callable[[Any], Any],
        *,
        features: Sequence[str] | None = None,
        skip: bool | None = None,
        max_iter: int = 100,
        max_llr: float = DEFAULT_MAX_LLR,
    ) -> None:
        features = check_features(getattr(agent, "features", ()) if features is None else features)
        skip = getattr(agent, "skip", False) if skip is None else skip
        settings = {
            "max_iter": whole_number("max_iter", from_text(max_iter), 1),
            "max_llr": real_number("max_llr", from_text(max_llr), 1, 36),
            "features": [*features],
        }
        self._agent, self._batched = agent, bool(getattr(agent, "batched", False))
        if as_flag("skip", skip):
            settings["skip"] = True
        self._resets = hasattr(agent, "reset")
        if self._batched and self._resets:  # tells its rows from stored ones, reset once a batch
            settings["reset"] = "each frame"
        super().__init__(problem, settings | {"agent": agent_fingerprint(agent)})
        self._new_episodes(1)  # a problem that cannot be played says so now
        problem._warn_of_twins(stacklevel=3)
        self._workspaces.append(self._new_workspace())  # an agent that does not fit says so now

    def _new_workspace(self) -> Any:
        return prepared_copy(self._agent, self.problem)

    def _new_episodes(self, count: int) -> Episodes:
        names = "max_iter", "max_llr", "skip"
        settings = {name: self.settings[name] for name in names if name in self.settings}
        return Episodes([self.problem], count, self.settings["features"], **settings)

    def _decode(
        self, workspace: Any, syndromes: Bits, outcome: Outcome, priors: Array | None
    ) -> None:
        count = min(max(_BATCH_NODES // self.problem.n, 1), len(syndromes))
        count = count if self._batched and not self._resets else 1
        copies = self._new_episodes(count)
        world, rates, frame, episode = copies.simulation
        shots, waiting = np.full(count, -1), 0
        rewards, events = np.zeros(count), np.zeros(count, np.int64)
        while waiting < len(syndromes) or shots.max() >= 0:
            for index in np.flatnonzero(shots < 0)[: len(syndromes) - waiting]:
                syndrome = syndromes[waiting]
                if priors is not None:
                    rates = new_rates([self.problem.with_priors(priors[waiting])], world.graph)
                copies.begin(np.array([index]), np.zeros(1, np.int64), rates, syndrome)
                if self._resets:
                    workspace.reset(zlib.crc32(syndrome.tobytes()))
                shots[index], waiting = waiting, waiting + 1
            busy = shots >= 0
            nodes = np.full(count, SKIP)
            nodes[busy] = self._act(workspace, copies, np.flatnonzero(busy))
            outcome.updates[shots[busy]] += (frame.weight[busy, 0] > 0) & (
                nodes[busy] < self.problem.n
            )
            codes.step_all(world, frame, episode, nodes, rewards, events)
            copies.follow(nodes)
            for index in np.flatnonzero(busy & (events & codes.ENDED != 0)):
                shot, shots[index] = shots[index], -1
                outcome.corrections[shot] = frame.decision[index]
                outcome.converged[shot] = events[index] & codes.CONVERGED
                outcome.iterations[shot] = episode.counters[index, codes.ITERATION]
        outcome.rounds[:] = 1

    def _act(self, agent: Any, copies: Episodes, busy: Array) -> Any:
        try:
            answer = agent(copies.observer.read(busy if self._batched else 0))
        except KeyError as error:
            key = error.args[0] if error.args else None
            if key in FEATURES and key not in copies.features:
                error.add_note(
                    f"An observation has {key!r} only if the agent declares it: set agent.features "
                    f"= {(*copies.features, key)}, or give that as the option `features`."
                )
            raise
        nodes = np.asarray(answer)
        valid = nodes.dtype.kind in "iu" and nodes.shape == busy.shape * self._batched
        if not valid or nodes.min() < 0 or nodes.max() >= copies.actions:
            raise ValueError(
                f"the agent must return an integer from 0 to {copies.actions - 1} for each "
                f"observation, got {answer!r}"
            )
        return nodes.astype(np.int64)


def prepared_copy(agent: Any, problem: Problem) -> Any:
    """Playing a copy leaves the caller's agent, and so its fingerprint, as it was."""
    agent = copy.deepcopy(agent)
    if hasattr(agent, "prepare"):
        agent.prepare(problem)
    return agent


def agent_fingerprint(agent: Any) -> str:
    """Its own word, or a digest of its state and of its module's source."""
    if hasattr(agent, "fingerprint"):
        own = f"-{object_digest(type(agent))}" if _inherits_fingerprint(agent) else ""
        return f"{agent.fingerprint}{own}"
    try:
        digest = hashlib.sha256(with_old_names(cloudpickle.dumps(agent)))
    except Exception as error:
        raise ValueError(
            f"cannot pickle the agent to identify it ({error}); give it a `fingerprint` string"
        ) from error
    with contextlib.suppress(OSError, TypeError):  # typed at a prompt: the pickle holds its code
        digest.update(inspect.getsource(inspect.getmodule(agent) or agent).encode())
    return digest.hexdigest()[:16]


def _inherits_fingerprint(agent: Any) -> bool:
    """Whether it has only a parent class's word. A property is trusted to tell subclasses apart."""
    found = inspect.getattr_static(agent, "fingerprint", None)
    if "fingerprint" in getattr(agent, "__dict__", ()) or hasattr(found, "__get__"):
        return False
    return ("__getattr__" if found is None else "fingerprint") not in vars(type(agent))
