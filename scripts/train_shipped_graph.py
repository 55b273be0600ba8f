"""Train the graph network that ships, from nothing. It needs the `deep` extra.

It takes about 15 minutes of one core. On one kind of processor and one build of torch, it writes
the same weights each time. Elsewhere rounding differs, and so the weights do too.
"""

from pathlib import Path

import click
import torch
from reports.graph_problems import training_problems

from agents.deep import GraphSettings, train_graph
from agents.deep.graph.weights import SHIPPED


@click.command(help=__doc__)
@click.option("--steps", type=click.IntRange(1), default=22_000, help="Gradient steps.")
@click.option("--log-dir", type=click.Path(path_type=Path), help="A folder for TensorBoard logs.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=SHIPPED)
def main(steps: int, log_dir: Path | None, out: Path) -> None:
    torch.set_num_threads(1)
    settings = GraphSettings(max_seconds=None, steps=steps, seed=1)
    agent = train_graph(training_problems(), settings, device="cpu", log_dir=log_dir)
    agent.save(out)
    print(f"wrote {out}: {agent.fingerprint}")


if __name__ == "__main__":
    main()
