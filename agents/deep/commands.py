"""`qldpc-gym train ppo`, `train dqn` and `train legs-ppo`."""

from functools import partial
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
from qldpc_gym.bp.policies.table import table_shape
from qldpc_gym.cli import check_output, problem_options
from qldpc_gym.cli.options import OUTPUT, listed, output_options, seed_option, setting_option
from qldpc_gym.cli.outputs import checkpointed, write_outputs

_LEAST_CHECK = 0.02
"""As a share of the check of `train legs`, which a run of the usual length gets whole."""


def _command(algorithm: str, summary: str) -> click.Command:
    details = (
        "The run is saved to OUT.checkpoint as it goes, and the same command resumes from there. "
        "Model files hold pickles: open only those you trust."
    )

    @click.command(algorithm, help=f"{summary}\n\n{details}")
    @problem_options
    @setting_option(DeepSettings, "steps", "Environment steps.")
    @seed_option
    @click.option(
        "--features",
        multiple=True,
        callback=listed(str),
        help=f"What the network reads beside the local state: any of {', '.join(NODE_FEATURES)}.",
    )
    @setting_option(DeepSettings, "max_iter", "The most sweeps in an episode.")
    @setting_option(DeepSettings, "num_envs", "Copies of the environment.")
    @setting_option(DeepSettings, "hidden", "The network's width.")
    @setting_option(DeepSettings, "learning_rate", "The step size of Adam.")
    @setting_option(DeepSettings, "discount", "The discount factor.")
    @setting_option(DeepSettings, "skip", "Also learn when to end a sweep early.")
    @click.option("--threads", type=click.IntRange(1), default=1, help="Threads for torch.")
    @click.option(
        "--log-dir", type=Path, help="A folder for TensorBoard logs.  [default: OUT.logs]"
    )
    @click.option("--export", type=OUTPUT, help="Also write a --policy that needs no torch.")
    @output_options("The model file to write.")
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
            algorithm, features=tuple(features), error_rates=tuple(error_rates), **rest
        )
        torch.set_num_threads(threads)
        logs = log_dir or out.with_name(f"{out.name}.logs")
        with checkpointed(out) as checkpoint:
            model = train(problem, settings, checkpoint=checkpoint, log_dir=logs)

            def write_export(path: Path) -> None:
                policy = export_scorer(model) if features else export_table(model, problem)
                policy.save(path)

            write_outputs({out: partial(save_model, model), export: write_export}, force)
        written = f"{out} and {export}" if export else out
        click.echo(f"wrote {written}; logs are in {logs}")

    return command


ppo = _command("ppo", "Learn a schedule by PPO, with one network for all nodes.")
dqn = _command("dqn", "Learn a schedule by DQN, with one network for all nodes.")


@click.command("legs-ppo")
@problem_options
@setting_option(LegPPOSettings, "steps", "Environment steps, one leg each.")
@seed_option
@setting_option(LegPPOSettings, "hidden", "Hidden units.")
@setting_option(LegPPOSettings, "learning_rate", "The step size of Adam.")
@output_options("The leg policy to write.")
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
        write_outputs({out: result.policy.save}, force)
    click.echo(f"{result.report()}\nwrote {out}")
