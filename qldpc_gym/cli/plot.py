"""`qldpc-gym plot`."""

import zipfile
from pathlib import Path

import click

from qldpc_gym.cli.options import INPUT, OUTPUT, check_output, force_option
from qldpc_gym.evaluation.plots import plot_error_rates, plot_learning_curves, save_figure
from qldpc_gym.evaluation.store import read_results
from qldpc_gym.policies.table import QTable


@click.command()
@click.argument("files", type=INPUT, nargs=-1, required=True)
@click.option("--out", type=OUTPUT, required=True, help="A .png, .svg or .pdf file.")
@click.option("--title", help="The plot's title.")
@force_option
def plot(files: tuple[Path, ...], out: Path, title: str | None, force: bool) -> None:
    """Draw error rates from result FILES, or learning curves from Q-table FILES."""
    check_output(out, force)
    tables = [path for path in files if zipfile.is_zipfile(path)]
    if not tables:
        figure = plot_error_rates(read_results(*files), title=title)
    elif len(tables) == len(files):
        figure = plot_learning_curves({str(path): QTable.load(path) for path in files}, title=title)
    else:
        raise click.UsageError("give result files or Q-tables, not both")
    save_figure(figure, out)
    click.echo(f"wrote {out}")
