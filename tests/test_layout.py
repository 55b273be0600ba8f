import ast
import subprocess
import sys
from pathlib import Path

import qldpc_gym

LAYERS = [
    "jit",
    "codes",
    "files",
    "problems",
    "kernels",
    "policies",
    "envs",
    "decoders",
    "stopping",
    "evaluation",
    "learning",
    "cli",
]
PACKAGE = Path(qldpc_gym.__file__).parent


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_a_package_imports_only_those_before_it_and_never_the_agents():
    for index, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            for top, *rest in imported(path):
                assert top not in ("agents", "torch"), path
                assert top != "qldpc_gym" or rest[0] not in LAYERS[index + 1 :], path


def test_importing_loads_no_extra_and_no_plotting():
    program = "import sys, qldpc_gym, agents; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"torch", "stim", "sinter", "ldpc", "distributed", "matplotlib"} & set(loaded)
