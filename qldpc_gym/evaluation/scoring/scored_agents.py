"""The agents that are scored, and the tasks that fit them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qldpc_gym._types import PathLike
from qldpc_gym.bp.policies.choice import Policy, ends_sweeps, load_policy
from qldpc_gym.decoder import Decoder
from qldpc_gym.decoders.registry import make_decoder, models_as_agents
from qldpc_gym.evaluation.scoring.tasks import LIVE_BASELINES, TASKS, Actions, Task
from qldpc_gym.files.archives import OtherKindError
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.model_agent import ModelAgent
from qldpc_gym.problems.partition import COLOURS, declared_groups
from qldpc_gym.problems.problem import Problem
from qldpc_gym.relay.policies.legs import LegPolicy
from qldpc_gym.relay.policies.stop import StopPolicy

_SIDES = {"QLDPC-SVNS-v0": 1, "QLDPC-QSVNS-v0": 2}
_ROLES: dict[str, Actions] = {"QLDPC-Relay-v0": "legs", "QLDPC-Stop-v0": "stop"}
_CHOICES = {
    "nodes": "a node or a guide",
    "groups": "a group of nodes",
    "legs": "a leg's memory strengths",
    "stop": "when to stop",
}
_DECLARATIONS = {
    "nodes": "has no `groups`, and no `env_id` of another environment",
    "groups": "has the attribute groups = 'colours'",
    "legs": "has the attribute env_id = 'QLDPC-Relay-v0'",
    "stop": "has the attribute env_id = 'QLDPC-Stop-v0'",
}


class ScoredAgent(NamedTuple):
    label: str
    seeds: list[Any]
    """One agent or policy of `rl-svns`, or several that were trained alike."""
    actions: Actions
    """The kind of task that it plays. An agent for guides plays those for nodes."""
    skips: bool


def as_scored_agent(label: str, *seeds: Any) -> ScoredAgent:
    """A seed may also be a stable-baselines3 model."""
    agents = [models_as_agents(seed, {})[0] for seed in seeds]
    kinds = {(_actions_of(label, agent), _skips(agent)) for agent in agents}
    if len(kinds) > 1:
        raise ValueError(
            f"the seeds of {label} differ in what they choose or in whether they skip, so they "
            "make no one row; score them apart"
        )
    actions, skips = kinds.pop()
    if label in LIVE_BASELINES.get(actions, ()):
        label += " (yours)"
    return ScoredAgent(label, agents, actions, skips)


def _actions_of(label: str, agent: Any) -> Actions:
    env_id = getattr(agent, "env_id", None)
    if isinstance(agent, type):
        raise TypeError(f"expected an agent, got its class; write {agent.__name__}()")
    if env_id in _ROLES:
        return _ROLES[env_id]
    if not callable(agent) and not isinstance(agent, Policy):
        raise TypeError(f"expected an agent, a model, a policy or a policy's path, got {agent!r}")
    if env_id is not None and env_id not in _SIDES:
        raise ValueError(f"{label} was made for {env_id}, and no task plays that environment")
    return "nodes" if declared_groups(agent) is None else "groups"


def _skips(agent: Any) -> bool:
    if isinstance(agent, Policy):
        return ends_sweeps(agent)
    return bool(getattr(agent, "skip", False))


def load_any_policy(path: PathLike) -> Any:
    """A file of another kind says which it is, so each reader hands it to the right one."""
    try:
        return load_policy(path)
    except OtherKindError as error:
        for ending, reader in ((" leg policy", LegPolicy), (" stop policy", StopPolicy)):
            if str(error.kind).endswith(ending):
                return reader.load(path)
        raise


def schedule_decoder(agent: Any, task: Task, problem: Problem) -> Decoder:
    """For a task of nodes or groups. It raises `ValueError` if the agent does not fit."""
    if isinstance(agent, Policy):
        options = {"policy": agent, "skip": ends_sweeps(agent)}
        return make_decoder("rl-svns", problem, max_iter=task.max_iter, **options)
    env_id = None if isinstance(agent, ModelAgent) else getattr(agent, "env_id", None)
    if env_id in _SIDES and _SIDES[env_id] != problem.sides:
        raise ValueError(f"it was made for {env_id}, which has another kind of noise")
    groups = COLOURS if task.actions == "groups" else None
    return make_decoder(agent, problem, max_iter=task.max_iter, groups=groups, remaining_set=True)


def fingerprint_in(settings: Mapping[str, Any], role: str) -> str:
    """What tells an agent's scores from another's, from the settings of the decoder that it was."""
    return "-".join(settings[key] for key in (role, f"{role}_actions") if key in settings)


def joint_fingerprint(fingerprints: Sequence[str]) -> str:
    """That of an agent's seeds together, in any order."""
    return fingerprints[0] if len(fingerprints) == 1 else object_digest(*sorted(fingerprints))


def assign(
    scored_agents: Sequence[ScoredAgent], names: Sequence[str]
) -> tuple[dict[str, list[ScoredAgent]], list[str]]:
    """The agents of each task, and a note on each task of an agent's kind that it cannot play.

    `names` are tasks or `"all"`; none stands for the quick ones. Without agents, those two give the
    tasks whose baselines are stored.
    """
    named = [name for name in names if name != "all"]
    usual = [name for name, task in TASKS.items() if "all" in names or (task.quick and not names)]
    if not scored_agents:
        stored = [name for name in usual if TASKS[name].actions in ("nodes", "groups")]
        return {name: [] for name in named + stored}, []
    plan: dict[str, list[ScoredAgent]] = {name: [] for name in named + usual}
    notes = []
    for scored in scored_agents:
        misfits = {name: _misfit(scored, TASKS[name]) for name in plan}
        for name, cause in misfits.items():
            if not cause:
                plan[name].append(scored)
            elif TASKS[name].actions == scored.actions:
                notes.append(f"{scored.label} cannot play {name}: {cause}")
        if all(misfits.values()):
            of_its_kind = [name for name in plan if TASKS[name].actions == scored.actions]
            name = (of_its_kind or named)[0]
            raise ValueError(f"{scored.label} cannot play {name}: {misfits[name]}")
    for name in named:
        if not plan[name]:
            cause = _misfit(scored_agents[0], TASKS[name])
            raise ValueError(f"{scored_agents[0].label} cannot play {name}: {cause}")
    return {name: own for name, own in plan.items() if own}, notes


def _misfit(scored: ScoredAgent, task: Task) -> str:
    """Why it cannot play, or nothing. Any other trouble shows when it does."""
    if scored.actions != task.actions:
        return (
            f"it chooses {_CHOICES[scored.actions]}, but an agent of that task chooses "
            f"{_CHOICES[task.actions]}, and {_DECLARATIONS[task.actions]}"
        )
    if task.actions in ("nodes", "groups"):
        try:
            problem = task.build()
            for agent in scored.seeds:
                schedule_decoder(agent, task, problem)
        except ValueError as error:
            return str(error) or "it raised ValueError"
        except Exception:
            return ""
    return ""
