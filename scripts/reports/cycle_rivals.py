"""Cycles from elsewhere than the designer: play in the environment, and AlphaSyndrome."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from qldpc_gym import CSSCode, SyndromeCycle
from qldpc_gym.jit.compile import Array

PPO_STEPS = 40_000
_ALPHA_SHOTS = 1000


def play(env: Any, choose: Callable[[Array, Array], Any]) -> SyndromeCycle:
    """One episode. `choose` takes the observation and the mask."""
    observation, done = env.reset(seed=0)[0], False
    while not done:
        observation, _, done, _, _ = env.step(choose(observation, env.unwrapped.action_masks()))
    cycle: SyndromeCycle = env.unwrapped.cycle
    return cycle


def by_chance(code: CSSCode, rate: float, seed: int) -> SyndromeCycle:
    env, rng = gym.make("QLDPC-Cycle-v0", code=code, error_rate=rate), np.random.default_rng(seed)
    return play(env, lambda _, mask: rng.choice(np.flatnonzero(mask)))


def by_earliest(code: CSSCode, rate: float, seed: int) -> SyndromeCycle:
    """A rule that needs no learning: each gate takes its first allowed step."""
    return play(gym.make("QLDPC-Cycle-v0", code=code, error_rate=rate), lambda _, m: m.argmax())


def by_ppo(code: CSSCode, rate: float, seed: int) -> SyndromeCycle:
    """As scripts/train_cycle_agent.py does it."""
    import torch
    from sb3_contrib import MaskablePPO

    torch.set_num_threads(1)
    env = gym.make("QLDPC-Cycle-v0", code=code, error_rate=rate)
    model = MaskablePPO("MlpPolicy", env, seed=seed).learn(PPO_STEPS)
    return play(env, lambda seen, mask: model.predict(seen, None, None, True, mask)[0])


def by_alpha_syndrome(code: CSSCode, rate: float, seed: int, seconds: float) -> SyndromeCycle:
    """The `qldpc` package's tree search, with as many rollouts as fit in about that CPU time.

    It decodes by matching where it can. A first run with two rollouts for each gate is timed.
    """
    import qldpc

    theirs = qldpc.codes.CSSCode(code.hx.toarray().astype(int), code.hz.toarray().astype(int))
    is_graph = max(code.hx.getnnz(0).max(), code.hz.getnnz(0).max()) <= 2
    noise = qldpc.circuits.DepolarizingNoiseModel(rate, include_idling_error=True)
    options: dict[str, Any] = {"decoder": "pymatching"} if is_graph else {}

    def search(rollouts: int) -> Any:
        strategy = qldpc.circuits.AlphaSyndrome(
            noise,
            iters_per_step=rollouts,
            shots_per_iter=_ALPHA_SHOTS,
            verbose=False,
            seed=seed,
            **options,
        )
        return strategy.get_circuit(theirs)[0]

    search_began = time.process_time()
    circuit = search(2)
    rollouts = int(np.ceil(2 * seconds / (time.process_time() - search_began)))
    return _read_gates(code, search(rollouts) if rollouts > 2 else circuit)


def _read_gates(code: CSSCode, circuit: Any) -> SyndromeCycle:
    """From controlled X and Z gates whose controls are the ancillas, with the X checks' first."""
    rows: list[dict[int, int]] = [{} for _ in range(code.hx.shape[0] + code.hz.shape[0])]
    step, is_used = 0, False
    for instruction in circuit:
        if instruction.name == "TICK":
            step, is_used = step + is_used, False
        elif instruction.name in ("CX", "CZ"):
            for ancilla, qubit in instruction.target_groups():
                rows[ancilla.value - code.n][qubit.value], is_used = step, True
    return SyndromeCycle(code, rows[: code.hx.shape[0]], rows[code.hx.shape[0] :])
