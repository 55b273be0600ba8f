import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import qldpc_gym

PACKAGE = Path(qldpc_gym.__file__).parent
INTERNALS = Path(__file__).parent.parent / "docs" / "internals.md"
LAYERS = re.findall(r"^\| `qldpc_gym/([\w/]+)` \|", INTERNALS.read_text(), re.MULTILINE)
ENVIRONMENTS = sorted(path.parent.name for path in PACKAGE.glob("envs/*/__init__.py"))


def imported(paths):
    """Each file with each name that it imports, inside functions too."""
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)


def test_the_docs_list_every_package():
    packages = [path.parent.name for path in PACKAGE.glob("*/__init__.py")]
    assert sorted(LAYERS) == sorted([*packages, "decoder"])


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_those_before_it_and_never_the_agents(layer):
    shared = {path.stem for path in PACKAGE.glob("*.py")} - set(LAYERS)
    allowed = shared.union(LAYERS[: LAYERS.index(layer) + 1])
    own = [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert own
    for path, name in imported(own):
        top, *rest = name.split(".")
        assert top not in ("agents", "torch"), path
        assert top != "qldpc_gym" or rest[0] in allowed, f"{path} imports {name}"


@pytest.mark.parametrize("environment", ENVIRONMENTS)
def test_what_the_environments_share_is_outside_their_folders(environment):
    others = [path for path in PACKAGE.glob("envs/**/*.py") if path.parent.name != environment]
    for path, name in imported(others):
        assert not name.startswith(f"qldpc_gym.envs.{environment}."), path


def test_importing_loads_no_extra_and_no_plotting():
    program = "import sys, qldpc_gym, agents; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"torch", "stim", "sinter", "ldpc", "distributed", "matplotlib"} & set(loaded)
