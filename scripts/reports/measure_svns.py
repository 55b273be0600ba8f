"""Print the figures on groups and hard frames in docs/svns.md and docs/tutorial.md.

The part `ppo` needs the `deep` extra. It trains its models unless they are in --models.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import gymnasium as gym
import numpy as np

from qldpc_gym import Problem, QTable, evaluate, make_decoder
from qldpc_gym.evaluation.report import format_rate, markdown_table
from qldpc_gym.jit.compile import Array
from reports.score_learners import group_model
from reports.timing import race

ID = "QLDPC-SVNS-v0"


def step(scale: float, _: Path) -> None:
    """Both play the same updates: sweeps of BB288 on a syndrome that no correction has."""

    def seconds(name: str) -> tuple[float, float, int]:
        together, apart = (gym.make(name, code="BB288", groups=g) for g in ("colours", None))
        groups, sweeps = together.get_wrapper_attr("groups"), max(int(100 * min(scale, 1)), 1)
        syndrome = np.eye(together.get_wrapper_attr("problem").h.shape[0])[0]

        def player(env: gym.Env[Any, Any], actions: list[int]) -> Callable[[], None]:
            def play() -> None:
                env.reset(seed=1, options={"syndrome": syndrome})
                for action in actions * sweeps:
                    env.step(action)

            return play

        nodes = [node for group in groups for node in group]
        times = race(player(together, [*range(len(groups))]), player(apart, nodes), passes=15)
        return times[0] / sweeps / len(groups), times[1] / sweeps / len(groups), len(groups)

    for name in (ID, "QLDPC-QSVNS-v0"):
        group, nodes, count = seconds(name)
        print(
            f"{name}, BB288, {count} colours: a group's step takes {1e6 * group:.1f} us, and its "
            f"nodes' steps {nodes / group:.1f} times as long"
        )


def ppo(scale: float, models: Path) -> None:
    count, generator = max(int(2000 * scale), 1), np.random.default_rng(0)
    envs = gym.make_vec(ID, count, code="BB144", error_rate=0.04, max_iter=10, groups="colours")

    def show(label: str, act: Callable[[Any, Array], Array]) -> None:
        seen, steps, failures, running = envs.reset(seed=10**6)[0], 0, 0, np.ones(count, bool)
        while running.any():
            seen, _, terminated, truncated, info = envs.step(act(seen, seen["action_mask"] != 0))
            ended, steps = running & (terminated | truncated), steps + running.sum()
            failures += (ended & ~info.get("is_success", ended)).sum()
            running &= ~ended
        print(f"{label}: {steps / count:.2f} steps an episode, and {failures} of {count:,} fail")

    show("Random", lambda _, mask: (mask * (1 + generator.random(mask.shape))).argmax(axis=1))
    models.mkdir(parents=True, exist_ok=True)
    for seed in (1, 2, 3):
        model = group_model(seed, models, scale)

        def greedy(seen: Any, mask: Array, model: Any = model) -> Array:
            return np.asarray(model.predict(seen, deterministic=True, action_masks=mask)[0])

        show(f"PPO, seed {seed}", greedy)


def hard(scale: float, _: Path) -> None:
    """One agent plays the episodes, and compiled decoders then meet the same errors."""
    problem, count = Problem.bit_flip("B2", 0.025), max(int(20_000 * scale), 1)
    env: Any = gym.make(ID, problem=problem, groups="colours", frames="hard").unwrapped
    errors, infos, resetting = [], [], 0.0
    for episode in range(count):
        started = time.process_time()
        (seen, info), done = env.reset(seed=None if episode else 11), False
        resetting += time.process_time() - started
        errors.append(env.copies.simulation.episode.error[0].copy())
        while not done:
            seen, _, terminated, truncated, info = env.step(seen["action_mask"].argmax())
            done = terminated or truncated
        infos.append((info["weight"], info["draws"], not info["is_success"]))
    weights, draws, played_and_failed = np.array(infos).T
    # As a table, this order has the environment's rounding, which can decide a long frame.
    in_turn = np.tile(-np.argsort(np.concatenate(env.groups)), (2**problem.state_bits, 1))
    decoders: dict[str, tuple[str, dict[str, Any]]] = {
        "The paper's table": ("rl-svns", {}),
        "Fraction rule": ("rl-svns", {"policy": "fraction"}),
        "Shared policy": ("rl-svns", {"policy": "shared"}),
        "A new random order each sweep": ("svns-shuffled", {}),
        "The colours in turn": ("rl-svns", {"policy": QTable(in_turn, problem)}),
    }
    shots = 50 * count
    rows = [["Agent", "Failed episodes", "Rate from them", f"`evaluate`: {shots:,} frames", "Gain"]]
    for label, (name, options) in decoders.items():
        result = make_decoder(name, problem, **options).decode_detailed(problem.syndrome(errors))
        failed = ~result.converged | problem.logical_errors(errors, result.corrections)
        rate = weights @ failed / draws.sum()
        error = np.linalg.norm(weights * failed - rate * draws) / draws.sum()
        (direct,) = evaluate(problem, (name, options), max_shots=shots, seed=12, workers=1)
        gain = rate / error**2 / count if error else np.nan
        found = f"{rate:.2e} ± {1.96 * error:.1e}", f"{direct.errors}: {format_rate(direct)}"
        rows.append([label, str(failed.sum()), *found, f"{gain:.0f}"])
    print(f"{count:,} episodes stand for {draws.sum():,.0f} frames.", end=" ")
    print(f"A reset takes {1000 * resetting / count:.1f} ms.\n\n{markdown_table(rows)}")
    if not np.array_equal(failed, played_and_failed):
        raise RuntimeError("the episodes and the decoder with the same order disagree")


PARTS = {"step": step, "ppo": ppo, "hard": hard}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice([*PARTS]))
@click.option("--scale", type=click.FloatRange(0), default=1.0, help="Times the usual work.")
@click.option("--models", type=click.Path(file_okay=False, path_type=Path), default="runs/models")
def main(parts: tuple[str, ...], scale: float, models: Path) -> None:
    for part in parts or PARTS:
        PARTS[part](scale, models)
