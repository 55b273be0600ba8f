"""The command group, which turns a user's mistake into one line."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from qldpc_gym._checks import MissingExtraError
from qldpc_gym.cli.codes import codes
from qldpc_gym.cli.decode import decode
from qldpc_gym.cli.estimate import estimate
from qldpc_gym.cli.evaluate import evaluate
from qldpc_gym.cli.plot import plot
from qldpc_gym.cli.score import score
from qldpc_gym.cli.train import train
from qldpc_gym.jit.compile import JitDisabledError

_MISTAKES = (ValueError, OSError, MissingExtraError, JitDisabledError)


@click.group(
    commands=[codes, train, evaluate, estimate, score, decode, plot],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="qldpc-gym")
def app() -> None:
    """Train, evaluate and run decoders for quantum LDPC codes and stim circuits.

    For a first run, try:

        qldpc-gym evaluate --code BB72 --error-rate 0.03 --decoder rl-svns,bp

    `qldpc-gym COMMAND --help` explains each command.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a `qldpc-gym` command from Python.

    Args:
        arguments: The words after `qldpc-gym`, such as `["codes"]`. By default they are those of
            the process.

    Raises:
        SystemExit: If the command fails, after one line on standard error. With `QLDPC_GYM_DEBUG=1`
            in the environment, the error itself is raised.
    """
    mistakes = () if os.environ.get("QLDPC_GYM_DEBUG") else _MISTAKES
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app.main(arguments, "qldpc-gym", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C need not wait for workers
        _fail("interrupted", 130)
    except MemoryError as error:
        _fail(f"out of memory: {error}", 1)
    except mistakes as error:
        _fail(str(error), 1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"warning: {message}", err=True)


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"error: {' '.join(message.split())}", err=True)
    sys.exit(code)
