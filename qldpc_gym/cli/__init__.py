"""The `qldpc-gym` command.

A package that adds a `train` command can take `problem_options` and `check_output` from here.
"""

from qldpc_gym.cli.app import main
from qldpc_gym.cli.options import problem_options
from qldpc_gym.cli.outputs import check_output

__all__ = ["check_output", "main", "problem_options"]
