"""`qldpc-gym plot`."""

import zipfile
from pathlib import Path

import click

from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.cli.options import INPUT, OUTPUT, force_option
from qldpc_gym.cli.outputs import check_output
from qldpc_gym.evaluation.plots import (
    plot_error_rates,
    plot_learning_curves,
    plot_post_selection,
    save_figure,
)
from qldpc_gym.evaluation.rare.drawing import plot_lightest_errors
from qldpc_gym.evaluation.rare.store import holds_estimates, read_estimates
from qldpc_gym.evaluation.result_reader import read_results


@click.command()
@click.argument("files", type=INPUT, nargs=-1, required=True)
@click.option("--out", type=OUTPUT, required=True, help="A .png, .svg or .pdf file.")
@click.option("--title", help="The plot's title.")
@click.option("--post-selection", is_flag=True, help="Plot against the share of shots discarded.")
@click.option("--lightest", is_flag=True, help="Draw the lightest failing errors of estimates.")
@click.option("--per-round", is_flag=True, help="Plot the error rate per round.")
@click.option(
    "--rounds",
    type=click.IntRange(1),
    help="Plot per round, and assume this many rounds where a result records none.",
)
@force_option
def plot(
    files: tuple[Path, ...],
    out: Path,
    title: str | None,
    post_selection: bool,
    lightest: bool,
    per_round: bool,
    rounds: int | None,
    force: bool,
) -> None:
    """Plot error rates or learning curves.

    FILES are result files from `evaluate --out` or sinter, with any from `estimate --out`. They may
    instead be Q-tables from `train tabular`.
    """
    check_output(out, force)
    tables = [path for path in files if zipfile.is_zipfile(path)]
    estimated = [path for path in files if path.is_file() and holds_estimates(path)]
    estimates = read_estimates(*estimated)
    if lightest:
        if len(estimated) < len(files) or post_selection or per_round or rounds:
            raise click.UsageError(
                "--lightest needs files from `estimate --out`, and no other kind of plot"
            )
        figure = plot_lightest_errors(estimates, title=title)
    elif estimated and post_selection:
        raise click.UsageError("an estimate counts every shot, so it has no --post-selection")
    elif not tables:
        results = read_results(*(path for path in files if path not in estimated))
        for result in (*results, *(estimate._as_result() for estimate in estimates)):
            if rounds and result.syndrome_rounds is None:
                result.metadata["rounds"] = rounds
        per_round = per_round or bool(rounds)
        if post_selection:
            figure = plot_post_selection(results, title=title, per_round=per_round)
        else:
            figure = plot_error_rates([*results, *estimates], title=title, per_round=per_round)
    elif post_selection or per_round or rounds:
        raise click.UsageError("--post-selection, --per-round and --rounds need result files")
    elif len(tables) == len(files):
        figure = plot_learning_curves({str(path): QTable.load(path) for path in files}, title=title)
    else:
        raise click.UsageError("give result files or Q-tables, not both")
    save_figure(figure, out)
    click.echo(f"wrote {out}")
