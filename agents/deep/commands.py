"""`qldpc-gym train ppo`, `train dqn` and `train legs-ppo`."""

from pathlib import Path
from typing import Any

import click
import torch

from agents.deep.inference import check_exportable, export_scorer, export_table
from agents.deep.legs import LegPPOSettings, train_leg_ppo
from agents.deep.scorer import NODE_FEATURES
from agents.deep.training import DeepSettings, save_model, train
from agents.legs.evolution import LegSettings, check_against_default
from agents.legs.frames import training_problems
from qldpc_gym import Problem
from qldpc_gym.cli.options import (
    OUTPUT,
    check_output,
    checkpointed,
    count,
    force_option,
    listed,
    problem_options,
)
from qldpc_gym.policies.table import table_shape

_LEAST_CHECK = 0.02
"""As a share of the check of `train legs`, which a run of the usual length gets whole."""


def _command(algorithm: str, summary: str) -> click.Command:
    details = (
        "The run is saved to OUT.checkpoint as it goes, and the same command resumes from there. "
        "Model files hold pickles: open only those you trust."
    )

    @click.command(algorithm, help=f"{summary}\n\n{details}")
    @problem_options
    @click.option("--steps", type=count, default=DeepSettings.steps, help="Environment steps.")
    @click.option("--seed", type=int, default=DeepSettings.seed, help="Seeds the whole run.")
    @click.option(
        "--features",
        multiple=True,
        callback=listed(str),
        help=f"What the network reads beside the local state: any of {', '.join(NODE_FEATURES)}.",
    )
    @click.option(
        "--max-iter",
        type=count,
        default=DeepSettings.max_iter,
        help="The most sweeps in an episode.",
    )
    @click.option(
        "--num-envs", type=count, default=DeepSettings.num_envs, help="Copies of the environment."
    )
    @click.option("--hidden", type=count, default=DeepSettings.hidden, help="The network's width.")
    @click.option(
        "--learning-rate",
        type=float,
        default=DeepSettings.learning_rate,
        help="The step size of Adam.",
    )
    @click.option(
        "--discount", type=float, default=DeepSettings.discount, help="The discount factor."
    )
    @click.option("--skip", is_flag=True, help="Also learn when to end a sweep early.")
    @click.option("--threads", type=click.IntRange(1), default=1, help="Threads for torch.")
    @click.option(
        "--log-dir", type=Path, help="A folder for TensorBoard logs.  [default: OUT.logs]"
    )
    @click.option("--export", type=OUTPUT, help="Also write a --policy that needs no torch.")
    @click.option("--out", type=OUTPUT, required=True, help="The model file to write.")
    @force_option
    def command(
        problem: Problem,
        error_rates: list[float],
        features: list[str],
        threads: int,
        log_dir: Path | None,
        export: Path | None,
        out: Path,
        force: bool,
        **rest: Any,
    ) -> None:
        check_output(out, force)
        if export:
            if export.resolve() == out.resolve():
                raise click.UsageError("--export needs a file of its own")
            check_output(export, force)
            check_exportable(features)
            if not features:
                table_shape(problem)
        settings = DeepSettings(
            algorithm, features=(*features,), error_rates=(*error_rates,), **rest
        )
        torch.set_num_threads(threads)
        logs = out.with_name(f"{out.name}.logs")
        with checkpointed(out) as checkpoint:
            model = train(problem, settings, checkpoint=checkpoint, log_dir=log_dir or logs)
            for path in filter(None, (out, export)):
                check_output(path, force)  # a file may have appeared there; the checkpoint stays
            save_model(model, out)
            if export:
                (export_scorer(model) if features else export_table(model, problem)).save(export)
        click.echo(
            f"wrote {out}{f' and {export}' if export else ''}; logs are in {log_dir or logs}"
        )

    return command


ppo = _command("ppo", "Learn a schedule by PPO, with one network for all nodes.")
dqn = _command("dqn", "Learn a schedule by DQN, with one network for all nodes.")


@click.command("legs-ppo")
@problem_options
@click.option(
    "--steps", type=count, default=LegPPOSettings.steps, help="Environment steps, one leg each."
)
@click.option("--seed", type=int, default=LegPPOSettings.seed, help="Seeds the whole run.")
@click.option("--hidden", type=count, default=LegPPOSettings.hidden, help="Hidden units.")
@click.option(
    "--learning-rate",
    type=float,
    default=LegPPOSettings.learning_rate,
    help="The step size of Adam.",
)
@click.option("--out", type=OUTPUT, required=True, help="The leg policy to write.")
@force_option
def legs_ppo(
    problem: Problem, error_rates: list[float], out: Path, force: bool, **settings: Any
) -> None:
    """Learn a leg policy for rl-relay by PPO.

    Use the result as --decoder rl-relay:leg_policy=OUT. It is checked on new shots, and the default
    policy is written if that is no worse.

    The run is saved to OUT.checkpoint as it goes, and the same command resumes from there. That
    file holds pickles; OUT holds none.
    """
    check_output(out, force)
    if len(error_rates) > 1:
        raise click.UsageError("give one --error-rate")
    (problem,) = training_problems(problem, error_rates)
    torch.set_num_threads(1)
    chosen = LegPPOSettings(**settings)
    budget = min(max(chosen.steps / LegPPOSettings.steps, _LEAST_CHECK), 1)
    with checkpointed(out) as checkpoint:
        learned = train_leg_ppo(problem, chosen, checkpoint=checkpoint)
        result = check_against_default(problem, learned, LegSettings(chosen.seed, budget))
        check_output(out, force)  # a file may have appeared there; the checkpoint then stays
        result.policy.save(out)
    click.echo(f"{result.report()}\nwrote {out}")
