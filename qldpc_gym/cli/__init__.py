"""The `qldpc-gym` command.

A package that adds a `train` command can take `problem_options` and `check_output` from here.
"""

from qldpc_gym.cli.app import main
from qldpc_gym.cli.options import check_output, problem_options

__all__ = ["check_output", "main", "problem_options"]
