"""Train the tables that ship in qldpc_gym/policies/tables, with the paper's settings."""

import time
from pathlib import Path

import click
import gymnasium as gym

from agents import TabularQLearner
from qldpc_gym.bp.policies.shipped import FOLDER, shipped_path
from qldpc_gym.codes.catalogue import CODE_NAMES


@click.command(help=__doc__)
@click.option("--code", "codes", multiple=True, default=CODE_NAMES, help="Only these codes.")
@click.option("--episodes", type=click.IntRange(1), default=100_000)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default=FOLDER)
def main(codes: tuple[str, ...], episodes: int, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for code in codes:
        for env_id in ("QLDPC-SVNS-v0", "QLDPC-QSVNS-v0"):
            env = gym.make(env_id, code=code)
            started = time.perf_counter()
            table = TabularQLearner(env, seed=1).learn(episodes=episodes).table
            path = out / shipped_path(env.get_wrapper_attr("problem")).name
            table.save(path)
            print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
