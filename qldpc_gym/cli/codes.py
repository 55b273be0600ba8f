"""`qldpc-gym codes`."""

from typing import Any

import click
import numpy as np

from qldpc_gym._types import Array
from qldpc_gym.cli.models import choose_model
from qldpc_gym.cli.options import load_problem, source_options
from qldpc_gym.codes.catalogue import CODE_NAMES
from qldpc_gym.evaluation.report import align
from qldpc_gym.problems.problem import Problem


@click.command()
@source_options
def codes(**source: Any) -> None:
    """List the built-in codes, or describe your own code or circuit.

    With no options, it lists the catalogue. Otherwise give one of --code, --hx with --hz, --matrix,
    --circuit or --dem.
    """
    listing = all(value is None for value in source.values())
    if listing:
        problems = [Problem.bit_flip(name, 0) for name in (*CODE_NAMES, "toric5")]
    else:
        given = load_problem(**source)
        problems = [choose_model(given, {})]
    header = ["name", "n", "k", "checks", "ones", "column weights", "row weights"]
    click.echo(align([header, *map(_describe, problems)], 1))
    if listing:
        click.echo("\nChecks and weights are those of hz. The toric code takes any distance.")
    elif problems[0].n != given.n:
        click.echo(f"\nWith twins merged; the model as given has {given.n} columns.")


def _describe(problem: Problem) -> list[str]:
    if problem.code is not None:
        logicals = str(problem.code.k)
    else:
        logicals = "-" if problem.observables is None else str(problem.observables.shape[0])
    sizes = [problem.name, str(problem.n), logicals, str(problem.h.shape[0]), str(problem.h.nnz)]
    return [*sizes, _span(problem.column_degrees), _span(np.diff(problem.h.indptr))]


def _span(weights: Array) -> str:
    distinct = np.unique(weights).tolist()
    return ", ".join(map(str, distinct)) if len(distinct) < 4 else f"{distinct[0]}-{distinct[-1]}"
