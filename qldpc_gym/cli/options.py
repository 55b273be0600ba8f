"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from qldpc_gym._checks import suggestion, whole_number
from qldpc_gym.cli.models import choose_model
from qldpc_gym.codes.catalogue import get_code
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.envs.config import NOISE_MODELS
from qldpc_gym.files.matrices import LAYOUTS, read_code, read_matrix
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.stim.read import load_with_origin, read_dem


class Choice(click.Choice[str]):
    """A choice whose error offers the nearest value."""

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        message = super().get_invalid_choice_message(value, ctx).removesuffix(".")
        return message + (suggestion(value, self.choices) or ".")


INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(dir_okay=False, path_type=Path)

force_option = click.option("--force", is_flag=True, help="Replace the output file if it exists.")
seed_option = click.option("--seed", type=int, default=0, help="Decides the whole run.")
threads_option = click.option(
    "--threads", type=int, help="Threads to use.  [default: one for each core]"
)
policy_option = click.option(
    "--policy",
    type=INPUT,
    help="A trained schedule for the rl- decoders.  "
    "[default: the shipped table for the graph, or else the shared policy]",
)


def count(text: Any) -> int:
    """A click type that takes 100000, 100_000 and 1e5."""
    try:
        return whole_number("a count", int(text))
    except ValueError:
        return whole_number("a count", float(text))


def listed(kind: Callable[[str], Any]) -> Callable[..., list[Any]]:
    """A callback for an option that may be repeated, or given as a list with commas."""

    def flatten(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[Any]:
        try:
            return [kind(item) for group in given for item in group.split(",")]
        except ValueError as error:
            raise click.BadParameter(str(error)) from error

    return flatten


def setting_option(settings: type, name: str, explanation: str) -> Callable[..., Any]:
    """The option for a field of a trainer's settings, whose default gives its type."""
    default = getattr(settings, name)
    flag = f"--{name.replace('_', '-')}"
    if isinstance(default, bool):
        return click.option(flag, is_flag=True, help=explanation)
    kind = float if isinstance(default, float) else count
    return click.option(flag, type=kind, default=default, help=explanation)


def output_options(explanation: str) -> Callable[..., Any]:
    """Add `--out`, which is required, and `--force`."""
    out_option = click.option("--out", type=OUTPUT, required=True, help=explanation)
    return lambda command: out_option(force_option(command))


_NOISES = list(dict.fromkeys([*NOISE_MODELS, "circuit"]))
_LAYOUT = click.option("--layout", type=Choice(LAYOUTS), help="How an alist file is written.")
_CODE_SOURCES = [
    click.option("--code", help="A built-in code, such as BB72. `qldpc-gym codes` lists them."),
    click.option("--hx", type=INPUT, help="The matrix of your code's X checks, with --hz."),
    click.option("--hz", type=INPUT, help="The matrix of your code's Z checks, with --hx."),
]
_SOURCES = [
    *_CODE_SOURCES,
    click.option(
        "--matrix", type=INPUT, help="One check matrix, whose columns flip independently."
    ),
    click.option("--observables", type=INPUT, help="The logical operators of --matrix."),
    _LAYOUT,
    click.option("--circuit", type=INPUT, help="A stim circuit."),
    click.option("--dem", type=INPUT, help="A stim detector error model."),
    click.option("--noise", type=Choice(_NOISES), help="The noise on a code.  [default: bit-flip]"),
    click.option(
        "--rounds",
        type=count,
        help="Rounds of syndrome extraction. With --noise circuit, the default is the code's "
        "distance if known, or else 6. With --circuit or --dem, say how many the file holds to get "
        "the error rate per round.",
    ),
    click.option(
        "--basis",
        type=Choice(["z", "x"], case_sensitive=False),
        help="The basis of the memory experiment, with --noise circuit.  [default: z]",
    ),
    click.option(
        "--cycle",
        metavar="FILE",
        help="The syndrome cycle, with --noise circuit: a file from `train cycle`, or the word "
        "generic.  [default: the published cycle, or else a designed one]",
    ),
    click.option(
        "--allow-gauge-detectors",
        is_flag=True,
        default=None,  # as for every other source that is not given
        help="Let --circuit have detectors that are random without noise.",
    ),
]


def code_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that `load_code` takes."""
    for option in reversed([*_CODE_SOURCES, _LAYOUT]):
        command = option(command)
    return command


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options that `load_problem` takes."""
    for option in reversed(_SOURCES):
        command = option(command)
    return command


def problem_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a click command the options that say what is decoded, such as `--code` and `--circuit`.

    A circuit or an error model has its repeated columns merged, unless the command's `policy` or
    the checkpoint of its `out` is a Q-table for the model as it is.

    Args:
        command: The command's function. It receives `problem`, and `error_rates`, a list that is
            empty if none was given. A problem that takes an error rate is at 0 until the command
            sets one.

    Returns:
        The function with those options, for `click.command`.
    """

    @functools.wraps(command)
    def run(problem: Problem, **given: Any) -> Any:
        return command(problem=choose_model(problem, given), **given)

    return given_problem_options(run)


def given_problem_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """As `problem_options`, but a circuit or an error model keeps its columns."""

    @source_options
    @click.option(
        "--merge-twins/--no-merge-twins",
        default=None,
        help="Whether belief propagation treats repeated columns as one. Plain belief propagation "
        "stalls on them.  [default: merge]",
    )
    @click.option(
        "--error-rate",
        "error_rates",
        multiple=True,
        metavar="P[,P...]",
        callback=listed(float),
        help="The physical error rate. A --circuit or --dem has its own.",
    )
    @functools.wraps(command)
    def run(merge_twins: bool | None, **given: Any) -> Any:
        has_rates = given["error_rates"] or given["circuit"] or given["dem"]
        if given["noise"] == "circuit" and not has_rates:
            raise click.UsageError("--noise circuit needs --error-rate, such as 0.003")
        source = {name: given.pop(name) for name in inspect.signature(load_problem).parameters}
        problem = load_problem(**source)
        if given["error_rates"] and problem.error_rate is None:
            raise click.UsageError("a circuit has its own error rates: leave out --error-rate")
        if merge_twins is not None:
            problem = problem._with_merging(merge_twins)
        return command(problem=problem, **given)

    return run


def load_problem(
    *,
    code: str | None,
    hx: Path | None,
    hz: Path | None,
    matrix: Path | None,
    observables: Path | None,
    layout: str | None,
    circuit: Path | None,
    dem: Path | None,
    noise: str | None,
    rounds: int | None,
    basis: str | None,
    cycle: str | None,
    allow_gauge_detectors: bool | None,
) -> Problem:
    if sum(source is not None for source in (code, hx or hz, matrix, circuit, dem)) != 1:
        raise click.UsageError("give one of --code, --hx with --hz, --matrix, --circuit or --dem")
    if observables and not matrix:
        raise click.UsageError("--observables goes with --matrix")
    if basis and noise != "circuit":
        raise click.UsageError("--basis goes with --noise circuit")
    if cycle is not None and noise != "circuit":
        raise click.UsageError("--cycle goes with a code and --noise circuit")
    if allow_gauge_detectors and not circuit:
        raise click.UsageError("--allow-gauge-detectors goes with --circuit")
    if model := circuit or dem:
        if noise:
            raise click.UsageError("a circuit has its own noise: leave out --noise")
        errors, origin = load_with_origin(
            model, circuit=dem is None, gauges=bool(allow_gauge_detectors)
        )
        labels = {"noise": "circuit", "name": model.stem, "rounds": rounds}
        return Problem._from_mechanisms(read_dem(errors), origin, **labels)
    if rounds is not None and noise != "circuit":
        raise click.UsageError("--rounds goes with --noise circuit, --circuit or --dem")
    if matrix:
        if noise in ("depolarizing", "circuit"):
            raise click.UsageError(f"{noise} noise needs both --hx and --hz")
        logicals = observables and read_matrix(observables, layout=layout)
        return Problem.from_matrix(
            read_matrix(matrix, layout=layout), 0, logicals, name=matrix.stem
        )
    css = load_code(code, hx, hz, layout)
    if noise == "circuit":
        return Problem.circuit_noise(css, 0, rounds, basis or "z", cycle=cycle)
    return NOISE_MODELS[noise or "bit-flip"](css, 0)


def load_code(code: str | None, hx: Path | None, hz: Path | None, layout: str | None) -> CSSCode:
    if code is not None:
        return get_code(code)
    if hx is None or hz is None:
        raise click.UsageError("--hx and --hz go together; for one check matrix, use --matrix")
    return read_code(hx, hz, layout=layout)
