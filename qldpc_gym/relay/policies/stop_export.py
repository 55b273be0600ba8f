"""From a torch model to the layers of a stop policy, and the proof that they act alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.policies.models import ExportError, Scalings, check_agreement, greedy_actions
from qldpc_gym.policies.observations import COUNT

ACTIVATIONS = {"ReLU": "relu", "Tanh": "tanh"}
ADVICE = "make_decoder('rl-relay', problem, stop_policy=model) runs the model itself, in torch"

_PROBES = 1024
_HALVINGS = 6
_ROUNDING = 1e-4


def read_layers(model: Any) -> tuple[list[tuple[Array, Array]], str]:
    """The layers, whose one output is the second action's lead, and the activation."""
    modules = _modules_of(model)
    names = [type(module).__name__ for module in modules]
    between = set(names[1::2]) or {"ReLU"}
    alternate = set(names[::2]) == {"Linear"} and len(names) % 2 and len(between) == 1
    if not alternate or not between <= ACTIVATIONS.keys():
        raise ExportError(
            f"a stop policy is Linear layers with either ReLU or Tanh between them, got {names}; "
            + ADVICE
        )
    layers = [_read_linear(module) for module in modules[::2]]
    weights, biases = layers.pop()
    if len(biases) != 2:
        raise ValueError(f"a stop policy chooses between 2 actions, got {len(biases)} outputs")
    return [*layers, (np.diff(weights, axis=1), np.diff(biases))], ACTIVATIONS[between.pop()]


def check_export(search_on_score: Callable[[Array], Array], model: Any, scalings: Scalings) -> None:
    """Compare the two all over the box, and close to where the export changes its mind."""
    generator = np.random.default_rng(0)
    spread = generator.uniform(-1, 1, (_PROBES, COUNT))
    near_ends = np.clip(3 * generator.uniform(-1, 1, spread.shape), -1, 1)
    probes = [spread, near_ends]
    for mean, deviation, _ in scalings.values():
        probes.append(np.clip(generator.normal(mean, 2 * deviation, spread.shape), -1, 1))
    seen = np.concatenate(probes).astype(np.float32)
    seen = np.concatenate([seen, *_near_boundary(search_on_score, seen)])
    scores = search_on_score(seen)
    is_tie = np.abs(scores) <= _ROUNDING * max(np.abs(scores).mean(), 0.01)
    differs = (scores > 0) != greedy_actions(model, seen, scalings)
    check_agreement(differs & ~is_tie, "stop policy", ADVICE)


def _near_boundary(search_on_score: Callable[[Array], Array], seen: Array) -> tuple[Array, Array]:
    """Bisect between observations with opposite actions, where a small change shows."""
    goes_on = search_on_score(seen) > 0
    pairs = min(goes_on.sum(), (~goes_on).sum(), _PROBES // 4)
    above = seen[goes_on][:pairs]
    below = seen[~goes_on][:pairs]
    for _ in range(_HALVINGS if pairs else 0):
        middle = (above + below) / 2
        is_above = search_on_score(middle)[:, None] > 0
        above = np.where(is_above, middle, above)
        below = np.where(is_above, below, middle)
    return above, below


def _modules_of(model: Any) -> list[Any]:
    if not hasattr(model, "predict"):
        return list(model)
    policy = getattr(model, "policy", model)
    extractor = getattr(getattr(policy, "q_net", policy), "features_extractor", None)
    if type(extractor).__name__ == "FlattenExtractor":
        if hasattr(getattr(policy, "q_net", None), "q_net"):
            return list(policy.q_net.q_net)
        actor = getattr(getattr(policy, "mlp_extractor", None), "policy_net", None)
        if type(actor).__name__ == "Sequential" and not hasattr(policy, "lstm_actor"):
            return [*policy.mlp_extractor.policy_net, policy.action_net]
    raise ExportError(f"cannot read plain layers from {type(policy).__name__}; {ADVICE}")


def _read_linear(module: Any) -> tuple[Array, Array]:
    weights = module.weight.detach().cpu().numpy().T
    biases = (
        np.zeros(weights.shape[1]) if module.bias is None else module.bias.detach().cpu().numpy()
    )
    return weights, biases
