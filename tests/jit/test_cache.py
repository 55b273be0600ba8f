import os
import resource
import subprocess
import sys
from pathlib import Path

import pytest

import qldpc_gym
from qldpc_gym.jit.cache import compiled_sources

PACKAGE = Path(qldpc_gym.__file__).parent

# One kernel with code for each block shape. It prints its answers, then how often it compiled.
PROGRAM = """
import os, pathlib, sys, time
import numpy as np
from qldpc_gym.jit.compile import kernel
from qldpc_gym.jit.compile import outline
from qldpc_gym.jit.compile import rarely_runs
from qldpc_gym.jit.pointers import block_dtype
from qldpc_gym.jit.pointers import rows_of
from qldpc_gym.jit.pointers import view

@outline
def count(blocks):
    rarely_runs()
    return rows_of(view(blocks))

@kernel
def rows(blocks):
    return count(blocks)

def replace_after_the_other(draft, target, replace=os.replace):
    pathlib.Path(f"waiting{os.getpid()}").touch()
    deadline = time.monotonic() + 100
    while len(list(pathlib.Path().glob("waiting*"))) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    replace(draft, target)

mode, *shapes = sys.argv[1:]
if mode == "interleave":
    os.replace = replace_after_the_other
if mode == "die":
    os.replace = lambda *_: os._exit(9)
print(*(rows(np.zeros(1, block_dtype(int(shape), 1))) for shape in shapes), end=" ")
print(f"compiled={len(rows.stats.cache_misses)}")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(line, **options):
        return subprocess.Popen(
            [sys.executable, "-B", "program.py", *line.split()],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            stdout=subprocess.PIPE,
            text=True,
            **options,
        )

    return run


def output(process):
    return process.communicate()[0].strip()


def test_processes_that_compile_at_once_never_swap_their_code(start):
    # Each has compiled, and chosen its file, before either file is in place.
    cold = [start("interleave 3"), start("interleave 4")]
    assert list(map(output, cold)) == ["3 compiled=1", "4 compiled=1"]
    assert output(start("plain 3 4 3")) == "3 4 3 compiled=0"


def test_a_swapped_torn_or_unfinished_file_is_never_loaded(start, tmp_path):
    assert output(start("die 2")) == ""
    assert output(start("plain 2 3 4 5")) == "2 3 4 5 compiled=4"
    first, second, third, _ = tmp_path.glob("cache/*/program.rows*.kernel")
    contents = [path.read_bytes() for path in (first, second, third)]
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    third.write_bytes(contents[2][:-200] + bytes(200))
    assert output(start("plain 2 3 4 5")) == "2 3 4 5 compiled=3"


def test_an_index_of_numbas_own_is_never_read(start, tmp_path):
    output(start("plain 3"))
    (entry,) = tmp_path.glob("cache/*/program.rows*")
    entry.with_suffix("").with_suffix(".nbi").write_bytes(b"poisoned")
    assert output(start("plain 3 4")) == "3 4 compiled=1"


def test_a_full_cache_disk_only_leaves_the_kernel_uncached(start, tmp_path):
    full = start(
        "plain 3", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    )
    assert output(full) == "3 compiled=1"
    assert [path for path in (tmp_path / "cache").rglob("*") if path.is_file()] == []


def test_every_loaded_file_of_compiled_code_is_in_the_cache_key():
    from numba.core.dispatcher import Dispatcher

    compiled = {
        Path(value.py_func.__code__.co_filename)
        for name, module in list(sys.modules.items())
        if name.startswith("qldpc_gym.")
        for value in vars(module).values()
        if isinstance(value, Dispatcher)
    }
    assert PACKAGE / "problems" / "frames.py" in compiled
    assert compiled <= set(compiled_sources(PACKAGE))
    assert PACKAGE / "cli" / "app.py" not in compiled_sources(PACKAGE)


def test_compiled_code_and_its_constants_are_found_anywhere(tmp_path):
    (tmp_path / "new").mkdir()
    texts = {
        "new/fast.py": "from qldpc_gym.jit.compile import kernel\n"
        "from qldpc_gym.plain import helper\nfrom qldpc_gym.sizes import (\n    WIDTH,\n)\n"
        "from qldpc_gym.state import State\n@kernel\ndef run(): ...",
        "sizes.py": "WIDTH = 3",
        "state.py": "class State(NamedTuple): ...",
        "plain.py": "from qldpc_gym.jit.compile import Array\ndef helper(): ...",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    assert compiled_sources(tmp_path) == [tmp_path / name for name in list(texts)[:3]]


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "qldpc_gym", "evaluate", "--code", "Steane", "--error-rate", "0.1"],
        ["-c", "import qldpc_gym; qldpc_gym.SVNSEnv(code='Steane').reset()"],
    ],
)
def test_a_disabled_jit_is_named_as_the_cause(arguments):
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, *arguments], env=env, capture_output=True, text=True)
    assert "unset NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]
    assert ("Traceback" in done.stderr) == (arguments[0] == "-c")
